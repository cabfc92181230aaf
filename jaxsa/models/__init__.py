"""Likelihoods assembled from parts, and presets that configure them."""
