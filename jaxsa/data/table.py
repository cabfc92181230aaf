"""A table of values by year and age that remembers where it came from."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxsa.data.text import span
from jaxsa.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# The most years, and ages or lengths, in a table; and years x ages x sexes in a model.
MAX_YEARS, MAX_BINS, _MAX_CELLS = 1000, 500, 50_000


def hull(ranges: Iterable[range]) -> range:
    """Give the range from the first to the last year, or age, of any of these."""
    starts, stops = zip(*((extent.start, extent.stop) for extent in ranges), strict=True)
    return range(min(starts), max(stops))


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def require_modest(years: range, ages: range, sexes: int = 1) -> None:
    if len(years) > MAX_YEARS or len(years) * len(ages) * sexes > _MAX_CELLS:
        raise InputError(
            f"The model has years {span(years)} and ages {span(ages)}. The limits are "
            f"{MAX_YEARS:,} years, and {_MAX_CELLS:,} for years times ages times sexes. Look for "
            "a mistyped year, or use a plus group."
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Values by year and age, with NaN where missing.

    Attributes:
        years: Calendar years, such as `range(1963, 2015)`.
        ages: Ages, or None for a series without ages, which has one column.
        values: Anything that broadcasts to year x age.
        lengths: In place of ages, the midpoints of length bins.
        file, lines: The file, and the line of each year or of each cell in it, for messages.
    """

    years: range
    ages: range | None
    values: np.ndarray
    file: str = ""
    lines: tuple[int | tuple[int, ...], ...] = ()
    lengths: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for axis in (self.years,) if self.ages is None else (self.years, self.ages):
            if not isinstance(axis, range) or axis.step != 1 or not axis:
                raise InputError(f"Years and ages must be ranges such as range(1, 7), not {axis}.")
        if self.lengths is not None:
            object.__setattr__(self, "lengths", tuple(map(float, self.lengths)))
        shape = len(self.years), len(self.bins)
        values = np.array(self.values, dtype=float)
        if shape[1] == 1 and values.ndim == 1:
            values = values[:, None]
        try:
            object.__setattr__(self, "values", np.broadcast_to(values, shape))
        except ValueError:
            raise InputError(
                f"A table of {shape[0]} years and {shape[1]} ages has values of shape "
                f"{values.shape}. Give one row for each year and one column for each age."
            ) from None

    @property
    def bins(self) -> np.ndarray:
        """The age or length of each column; a single 0 for a series without either."""
        return np.array(self.ages or self.lengths or [0], dtype=float)

    def to_frame(self, name: str = "value") -> "pd.DataFrame":
        """A long DataFrame of the values that are not missing, in the column `name`."""
        import pandas as pd

        rows, columns = np.nonzero(~np.isnan(self.values))
        labels = {"year": np.array(self.years)[rows]}
        labels |= {"age": np.array(self.ages)[columns]} if self.ages else {}
        labels |= {"length": self.bins[columns]} if self.lengths else {}
        return pd.DataFrame(labels | {name: self.values[rows, columns]})

    def cell(self, row: int, column: int, what: str) -> str:
        """The start of a message about one cell."""
        numbers = self.lines[row] if self.lines else 0
        number = numbers[column] if isinstance(numbers, tuple) else numbers
        line = f", line {number}" if number else ""
        kind = "age" if self.ages else "length" if self.lengths else ""
        age = f" at {kind} {self.bins[column]:g}" if kind else ""
        return f"{self.file}{line}{': ' if self.file else ''}{what} in {self.years[row]}{age}"

    def over(self, years: range, ages: range | None, what: str, needed_by: str) -> "Table":
        """The part of the table for these years and ages, which it must cover."""
        place = f"{self.file}: " if self.file else ""
        if (ages is None) != (self.ages is None):
            raise InputError(f"{place}{what} must have the same ages as {needed_by}.")
        cuts = []
        for kind, covered, wanted in (("years", self.years, years), ("ages", self.ages, ages)):
            if covered is None or wanted is None:
                cuts.append(slice(None))
                continue
            absent = [value for value in (wanted[0], wanted[-1]) if value not in covered]
            if absent:
                raise InputError(
                    f"{place}{what} covers {kind} {span(covered)}, but {needed_by} {kind} "
                    f"{span(wanted)}. Extend the table to {absent[0]}, or shorten the data."
                )
            cuts.append(slice(wanted.start - covered.start, wanted.stop - covered.start))
        values = self.values[cuts[0], cuts[1]]
        lines = tuple(x[cuts[1]] if isinstance(x, tuple) else x for x in self.lines[cuts[0]])
        return Table(years, ages, values, self.file, lines, self.lengths)

    def extended(self, years: range, ages: range) -> "Table":
        """The table over other years and ages, with its edges repeated where it has none."""
        pairs = (years, self.years), (ages if self.ages else range(1), self.ages or range(1))
        index = (np.clip(np.array(new) - old[0], 0, len(old) - 1) for new, old in pairs)
        return Table(years, ages if self.ages else None, self.values[np.ix_(*index)], self.file)

    def padded(self, years: range, ages: range | None, value: float = np.nan) -> "Table":
        """The table over other years and ages, with `value` where it has none."""
        extended = self.extended(years, ages or range(1))
        inside = np.isin(years, self.years)[:, None] & np.isin(extended.bins, self.bins)
        return extended.with_values(np.where(inside, extended.values, value))

    def without_negatives(self) -> "Table":
        """Put NaN in place of negative values, which mark missing ones in many files."""
        return self.with_values(np.where(self.values < 0, np.nan, self.values))

    def with_values(self, values: np.ndarray) -> "Table":
        return dataclasses.replace(self, values=values)

    def require(self, acceptable: np.ndarray, what: str, remedy: str) -> None:
        """Refuse the first cell that is not acceptable."""
        for row, column in np.argwhere(~acceptable):
            value = self.values[row, column]
            shown = "missing" if np.isnan(value) else f"{value:g}"
            raise InputError(f"{self.cell(row, column, what)} is {shown}. {remedy}")
