"""Laplace fits of any joint likelihood written in JAX. Knows no fish."""
