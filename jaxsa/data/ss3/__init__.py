"""Reads a model of Stock Synthesis 3.30 (Methot and Wetzel 2013), and describes it."""
