"""Distributions for `jaxsa.mark`. Each has `nll(values)`, with all of its constants."""

from jaxsa.engine.marked.correlated import AR1, GMRF, Markov, Separable, SparseMatrices
from jaxsa.engine.marked.elementwise import Binomial, LogNormal, NegativeBinomial, Normal, Poisson

__all__ = [
    "AR1",
    "GMRF",
    "Binomial",
    "LogNormal",
    "Markov",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Separable",
    "SparseMatrices",
]
