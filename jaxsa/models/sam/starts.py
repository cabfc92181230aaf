"""Rough numbers and fishing mortality from the catches, for start values only.

They come from Pope's (1972) cohort analysis. They scale with the data, so the search is the same
whatever the units.
"""

from dataclasses import dataclass

import numpy as np

from jaxsa.data.stock import Stock
from jaxsa.data.table import Table

_FIRST_F, _MIN_F, _MAX_F = 0.3, 1e-5, 2.0


@dataclass(frozen=True)
class Guess:
    """Arrays are year x age. `f` and `catch` have the catch fleets as a first axis."""

    n: np.ndarray
    f: np.ndarray
    z: np.ndarray
    catch: np.ndarray


def on_model_grid(stock: Stock, table: Table) -> np.ndarray:
    """A table over all model years, with its edges repeated, and all ages, with 0 at others."""
    years, ages = table.years, table.ages or stock.ages
    before, after = years[0] - stock.years[0], stock.years[-1] - years[-1]
    values = np.pad(table.values, [(before, after), (0, 0)], mode="edge")
    return np.pad(values, [(0, 0), (ages[0] - stock.ages[0], stock.ages[-1] - ages[-1])])


def _without_gaps(catch: np.ndarray) -> np.ndarray:
    filled, year = np.zeros_like(catch), np.arange(len(catch))
    for age in np.flatnonzero((catch > 0).any(axis=0)):
        seen = catch[:, age] > 0
        filled[:, age] = np.exp(np.interp(year, year[seen], np.log(catch[seen, age])))
    return filled


def guess(stock: Stock) -> Guess:
    by_fleet = np.array(
        [_without_gaps(on_model_grid(stock, c.observations)) for c in stock.catches]
    )
    catch, m = by_fleet.sum(axis=0), stock.natural_mortality.values
    oldest = np.flatnonzero(catch[0])[-1]
    n, f = np.empty_like(catch), np.full_like(catch, _FIRST_F)
    # The catch as it would have been on 1 January, had it all been taken at mid-year.
    taken = catch * np.exp(m / 2)
    for _ in range(4):
        # Cohorts end in the last year or at the oldest ages, and there F has to be assumed.
        last_year = np.median(f, axis=0)
        last_age = f[:, max(oldest - 2, 0) : oldest + 1].mean(axis=1)
        for age in range(oldest, -1, -1):
            if not catch[0, age]:
                n[:, age] = n[:, age + 1] * np.exp(m[:, age])
            elif age >= oldest - 1:
                n[:, age] = taken[:, age] / -np.expm1(-np.maximum(last_age, 0.05))
                continue
            else:
                n[-1, age] = taken[-1, age] / -np.expm1(-last_year[age])
            n[:-1, age] = n[1:, age + 1] * np.exp(m[:-1, age]) + taken[:-1, age]
        share = np.minimum(taken[:, : oldest + 1] / n[:, : oldest + 1], -np.expm1(-_MAX_F))
        f[:, : oldest + 1] = np.maximum(-np.log1p(-share), _MIN_F)
    f[:, oldest + 1 :] = _MIN_F
    for age in range(oldest + 1, catch.shape[1]):
        n[:, age] = n[:, age - 1] * np.exp(-m[:, age - 1] - f[:, age - 1])
    shares = by_fleet / np.where(catch > 0, catch, 1.0)
    return Guess(n, np.maximum(f * shares, _MIN_F), f + m, by_fleet)
