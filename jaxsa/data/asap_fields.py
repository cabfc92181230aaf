"""The fields of an ASAP3 `.dat` file, in their order and each with its line."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsa.data.dialects import plain_numbers
from jaxsa.data.table import MAX_BINS, MAX_YEARS, Table
from jaxsa.data.text import Line, is_number, read_lines

_CHECK = -23456


class Number(NamedTuple):
    """A number that is checked only once it is used, since files hold placeholders elsewhere."""

    value: float
    line: Line
    what: str

    def integer(self, low: int, high: int) -> int:
        if not low <= self.value <= high or self.value % 1:
            raise self.line.error(
                f"{self.what} is {self.value:g}. Write a whole number from {low} to {high}, or "
                "look above for a value that is missing or extra."
            )
        return int(self.value)


class Selectivity(NamedTuple):
    """A block. `rows` has a start and a phase for each age, then for 2 and 4 curve parameters."""

    form: Number
    rows: np.ndarray
    lines: list[Line]


def _after_titles(lines: list[Line]) -> list[Line]:
    rows = [line for line in lines if line.words]
    return rows[
        next((k for k, line in enumerate(rows[:4]) if all(map(is_number, line.words))), 0) :
    ]


class _Stream:
    """The numbers in a file, in order. Comments may stand anywhere."""

    def __init__(self, path: Path) -> None:
        self.lines = plain_numbers(read_lines(path))
        self.words = [(word, line) for line in _after_titles(self.lines) for word in line.words]
        self.position = 0
        self.years = range(0)

    @property
    def line(self) -> Line:
        """The line of the last number taken."""
        return self.words[self.position - 1][1] if self.position else self.lines[0]

    def take(self, what: str, *shape: int) -> np.ndarray:
        count = int(np.prod(shape))
        block = self.words[self.position : self.position + count]
        self.position += len(block)
        if len(block) < count:
            raise self.line.error(
                f"the file ends within {what}, so it is cut short or is not an ASAP3 file. "
                "Check the counts at its top."
            )
        values = np.array([line.parse(word, what) for word, line in block]).reshape(shape)
        # A block that ends within a row of a table means that a value is missing or extra.
        rest = self.words[self.position : self.position + 1]
        if len(shape) == 2 and count and shape[1] > 4 and rest and rest[0][1] is self.line:
            widths = [(line, len(list(g))) for line, g in itertools.groupby(ln for _, ln in block)]
            line = next((line for line, width in widths if width != shape[1]), self.line)
            raise line.error(
                f"{what} needs {shape[0]} rows of {shape[1]} values, and does not have them. "
                "Look here for a value that is missing or extra."
            )
        return values

    def numbers(self, what: str, count: int) -> list[Number]:
        places = self.words[self.position : self.position + count]
        pairs = zip(self.take(what, count).tolist(), places, strict=True)
        return [Number(value, line, what) for value, (_, line) in pairs]

    def pairs(self, what: str, count: int) -> list[tuple[Number, Number]]:
        return list(zip(self.numbers(what, count), self.numbers(what, count), strict=True))

    def selectivity(self, what: str, form: Number, n_ages: int) -> Selectivity:
        places = self.words[self.position : self.position + 4 * (n_ages + 6) : 4]
        return Selectivity(form, self.take(what, n_ages + 6, 4), [line for _, line in places])

    def integers(self, what: str, count: int, low: int, high: int) -> list[int]:
        return [number.integer(low, high) for number in self.numbers(what, count)]

    def integer(self, what: str, low: int, high: int) -> int:
        return self.integers(what, 1, low, high)[0]

    def rows(self, what: str, width: int) -> Table:
        """A row for each year. Its columns are counted as if they were ages."""
        start = self.position
        values = self.take(what, len(self.years), width)
        lines = tuple(line.number for _, line in self.words[start : self.position : width])
        return Table(self.years, range(1, width + 1), values, self.line.file, lines)

    def names(self, count: int) -> list[str]:
        """Read the names of the fleets and indices, if they follow the check value."""
        texts = [line.text.strip() for line in self.lines[self.line.number :]]
        names = [
            t.removeprefix("#$").strip() for t in texts if t.startswith("#$") or t[:1] not in "#"
        ]
        return names if len(names) == len(set(names)) == count and all(names) else []


def looks_like_asap(path: Path) -> bool:
    return all(
        is_number(line.words[0]) for line in _after_titles(plain_numbers(read_lines(path)))[:6]
    )


class Fleet(NamedTuple):
    """A fleet, whose `catch` and `discards` have the numbers at age, then their total weight."""

    name: str
    catch: Table
    discards: Table
    weight_matrix: Number
    discard_weight_matrix: Number
    block_of_year: list[int]
    ages: tuple[Number, Number]
    cv: Table
    sample_size: Table


class Index(NamedTuple):
    """An index, whose `data` has the year, total, CV, values at age and their sample size."""

    name: str
    is_used: Number
    has_ages: Number
    units: Number
    age_units: Number
    weight_matrix: Number
    month: Number
    fleet: Number
    ages: tuple[Number, Number]
    selectivity: Selectivity
    data: Table


class Fields:
    """The fields of an ASAP3 file that a model can use. The others are passed over."""

    def __init__(self, path: Path) -> None:
        s = _Stream(path)
        n_years = s.integer("the number of years", 3, MAX_YEARS)
        first = s.integer("the first year", 0, 2999)
        n_ages = s.integer("the number of ages", 2, MAX_BINS)
        n_fleets = s.integer("the number of fleets", 1, 100)
        n_blocks = s.integer("the number of selectivity blocks", 1, 2000)
        n_indices = s.integer("the number of indices", 0, 500)
        self.top, self.ages = s.line, range(1, n_ages + 1)
        self.years = s.years = range(first, first + n_years)
        fleets, indices = range(1, n_fleets + 1), range(1, n_indices + 1)

        self.m = s.rows("natural mortality", n_ages)
        self.fecundity = s.integer("the fecundity option", 0, 1)
        (self.spawning_time,) = s.numbers("the time of spawning", 1)
        self.maturity = s.rows("maturity", n_ages)
        n_weights = s.integer("the number of weight matrices", 1, 1000)
        self.weights = [s.rows(f"weight matrix {k + 1}", n_ages) for k in range(n_weights)]
        pointers = s.numbers("a weight pointer", 2 * n_fleets + 4)
        self.spawning_weight_matrix, self.stock_weight_matrix = pointers[-2:]
        block_of_year = [s.integers(f"a block of fleet {f}", n_years, 1, n_blocks) for f in fleets]
        forms = s.numbers("a selectivity form", n_blocks)
        self.blocks = [s.selectivity("a selectivity block", form, n_ages) for form in forms]
        fleet_ages = s.pairs("a fleet's first or last age", n_fleets)
        self.fbar = s.numbers("an age of average F", 2)
        (self.fbar_weighting,) = s.numbers("the weighting of average F", 1)
        s.take("the options for constants and release mortality", 1 + n_fleets)
        catches = [s.rows(f"the catch of fleet {f}", n_ages + 1) for f in fleets]
        discards = [s.rows(f"the discards of fleet {f}", n_ages + 1) for f in fleets]
        s.take("the proportions released", n_fleets * n_years, n_ages)

        units, age_units, matrices, months, links, forms = (
            s.numbers(f"the {what} of an index", n_indices)
            for what in ("units", "units", "weight matrix", "month", "fleet", "selectivity form")
        )
        index_ages = s.pairs("an index's first or last age", n_indices)
        has_ages, is_used = (s.numbers("a flag to use an index", n_indices) for _ in range(2))
        curves = [
            s.selectivity(f"the selectivity of index {i}", forms[i - 1], n_ages) for i in indices
        ]
        data = [s.rows(f"index {i}", n_ages + 4) for i in indices]

        s.take("the phases, recruitment CVs and lambdas", 8 + n_years + n_indices + 2 * n_fleets)
        cv, _, sample_size, _ = (
            s.rows(what, n_fleets)
            for what in ("catch CVs", "discard CVs", "catch sample sizes", "discard sample sizes")
        )
        s.take("the lambdas, CVs and start values", 5 * n_fleets + 5 * n_indices + n_ages + 13)
        s.take("the projection flags", 1 + n_fleets)
        last = s.integer("the final year of projections", -9999, 9999)
        s.take("the projections", max(last - s.years[-1], 0), 5)
        s.take("the MCMC and AGEPRO settings", 9)
        if s.take("the check value", 1)[0] != _CHECK:
            raise s.line.error(
                f"the check value {_CHECK} should be here, so a block above has too many or too "
                "few values. Compare the blocks with the counts at the top of the file."
            )

        names = s.names(n_fleets + n_indices)
        names = names or [*(f"Fleet {f}" for f in fleets), *(f"Index {i}" for i in indices)]
        errors = ([columns(table, f) for f in range(n_fleets)] for table in (cv, sample_size))
        by_fleet = catches, discards, pointers[::2], pointers[1::2], block_of_year, fleet_ages
        self.fleets = list(map(Fleet, names, *by_fleet, *errors))
        by_index = is_used, has_ages, units, age_units, matrices, months, links, index_ages
        self.indices = list(map(Index, names[n_fleets:], *by_index, curves, data))


def columns(table: Table, which: int | slice, ages: range | None = None) -> Table:
    return Table(table.years, ages, table.values[:, which], table.file, table.lines)
