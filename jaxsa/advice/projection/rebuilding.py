"""When a stock counts as rebuilt, and what a plan needs besides (DFO Res. Doc. 2024/053)."""

import numpy as np
from scipy import special

# The cost of a catch is measured after so many years.
YEARS_OF_COST = 10


def ends_of_runs(chances: np.ndarray, probability: float, years: int) -> np.ndarray:
    """Find the positions that complete so many years running at this probability or more."""
    runs = np.convolve(chances >= probability, np.ones(years, int))[: len(chances)]
    return np.flatnonzero(runs == years)


def target_ssb(limit: float, log_se: float, probability: float) -> float:
    """Give the estimate of SSB at which the stock is over a limit with this probability.

    `log_se` is the error of the log of their ratio today.
    """
    return limit * float(np.exp(special.ndtri(probability) * log_se))
