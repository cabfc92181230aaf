"""Compiled kernels, their cache on disk, and running them on several threads."""
