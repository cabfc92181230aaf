"""Builds a model from a description: a `stock.toml`, or the same settings in Python."""
