"""Sampling from the posterior by NUTS, and importance sampling of the random effects."""
