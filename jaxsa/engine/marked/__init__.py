"""Distributions for a model of the user's own, and what follows from marking arrays with them."""
