"""The Monte Carlo error of a median, and the digits that it supports."""

import math

import numpy as np


def error_of_median(draws: np.ndarray) -> float:
    """The rank of the true median among n draws is binomial, with an sd of half the root of n."""
    reach = min(1 / math.sqrt(len(draws)), 0.5)
    lower, upper = np.quantile(draws, [0.5 - reach, 0.5 + reach])
    return float(upper - lower) / 4


def last_place(value: float, error: float | None) -> int:
    """Give the power of ten of the last digit to print. Its unit is at least 0.3 of the error.

    A number without error is printed whole, or to three digits if that is more.
    """
    first = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    exact = min(first - 2, 0)
    if error is None or not 0 < error < math.inf:
        return exact
    return min(max(math.floor(math.log10(3 * error)), exact), first)
