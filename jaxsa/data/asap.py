"""Reads an ASAP3 `.dat` file into a description of the model that WHAM would fit to it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data.description import Description
from jaxsa.data.dialects import plain_numbers
from jaxsa.data.table import MOST_BINS, MOST_YEARS, Table
from jaxsa.data.text import Line, is_number, read_lines
from jaxsa.errors import InputError

_CHECK = -23456
_UNUSED = (
    "the fecundity option; weights of discards and of the total catch; the first and last ages of "
    "fleets and indices; the weighting of average F; the flag for likelihood constants; release "
    "mortality; discards and the proportions released; links from indices to fleets; phases, but "
    "for those of selectivity; every lambda; every CV but those of the catch and the indices; "
    "start values, but for those of selectivity; the largest F; projections, MCMC and AGEPRO"
)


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
        """That of the last number taken."""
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

    def integers(self, what: str, count: int, low: int, high: int) -> list[int]:
        values = self.take(what, count)
        for value in values:
            if value % 1 or not low <= value <= high:
                raise self.line.error(
                    f"{what} is {value:g}. Write a whole number from {low} to {high}, or look "
                    "above for a value that is missing or extra."
                )
        return values.astype(int).tolist()

    def integer(self, what: str, low: int, high: int) -> int:
        return self.integers(what, 1, low, high)[0]

    def rows(self, what: str, width: int) -> Table:
        """A row for each year. Its columns are counted as if they were ages."""
        start = self.position
        values = self.take(what, len(self.years), width)
        lines = tuple(line.number for _, line in self.words[start : self.position : width])
        return Table(self.years, range(1, width + 1), values, self.line.file, lines)

    def names(self, count: int) -> list[str]:
        """Those of the fleets and indices, if they follow the check value."""
        texts = [line.text.strip() for line in self.lines[self.line.number :]]
        names = [
            t.removeprefix("#$").strip() for t in texts if t.startswith("#$") or t[:1] not in "#"
        ]
        return names if len(names) == len(set(names)) == count and all(names) else []


def looks_like_asap(path: Path) -> bool:
    return all(
        is_number(line.words[0]) for line in _after_titles(plain_numbers(read_lines(path)))[:6]
    )


def _part(table: Table, columns: int | slice, ages: range | None = None) -> Table:
    return Table(table.years, ages, table.values[:, columns], table.file, table.lines)


def _total(table: Table, cv: Table, units: str) -> dict[str, Any]:
    positive = np.where(table.values > 0, table.values, np.nan)
    data = Table(table.years, None, positive, table.file, table.lines)
    return {"data": data, "cv": {"data": cv}, "units": units, "bias_correction": True}


def _ages(table: Table, size: Table, units: str) -> dict[str, Any]:
    values = np.maximum(table.values, 0)
    values[((values > 0).sum(axis=1) < 2) | ~(size.values[:, 0] > 0)] = np.nan
    data = Table(table.years, table.ages, values, table.file, table.lines)
    entry = {"data": data, "sample_size": {"data": size}, "units": units}
    return {"ages": entry | {"likelihood": "multinomial"}} if np.isfinite(values).any() else {}


def _selectivity(form: int, rows: np.ndarray, label: str | None = None) -> dict[str, Any]:
    """`rows` has a start and a phase for each age, then for 2 and for 4 parameters of curves."""
    n_ages = len(rows) - 6
    shared = (lambda name: {"share": f"{label} {name}"}) if label else (lambda name: {})
    if form == 1:
        start, fixed = rows[:n_ages, 0], rows[:n_ages, 1] < 0
        start = np.where(fixed, start, np.clip(start, 0.01, 0.99))
        values = {"start": start.tolist(), "fixed": fixed.tolist()} | shared("at age")
        return {"form": "free", "values": values}
    names = ["midpoint", "width", "falling_midpoint", "falling_width"][: 2 * (form - 1)]
    own = rows[n_ages : n_ages + 2] if form == 2 else rows[n_ages + 2 :]
    curve = {"form": "logistic", "normalise": True} if form == 2 else {"form": "double_logistic"}
    return curve | {
        name: start if phase < 0 else {"start": start} | shared(name)
        for name, (start, phase, *_) in zip(names, own.tolist(), strict=True)
    }


def _in_blocks(
    block_of_year: list[int],
    blocks: list[tuple[int, np.ndarray]],
    years: range,
    all_runs: list[int],
) -> Any:
    """One table for each run of years. A block that is used twice shares its parameters."""
    runs, first = [], years[0]
    for block, group in itertools.groupby(block_of_year):
        label = f"selectivity block {block}" if all_runs.count(block) > 1 else None
        runs.append({"from": first} | _selectivity(*blocks[block - 1], label=label))
        first += len(list(group))
    return runs if len(runs) > 1 else {k: v for k, v in runs[0].items() if k != "from"}


def read_asap(path: Path) -> Description:
    s = _Stream(path)
    n_years, first = (
        s.integer("the number of years", 3, MOST_YEARS),
        s.integer("the first year", 0, 2999),
    )
    n_ages, n_fleets = (
        s.integer("the number of ages", 2, MOST_BINS),
        s.integer("the number of fleets", 1, 100),
    )
    n_blocks = s.integer("the number of selectivity blocks", 1, 2000)
    n_indices = s.integer("the number of indices", 0, 500)
    s.years, ages = range(first, first + n_years), range(1, n_ages + 1)
    fleets, indices = range(1, n_fleets + 1), range(1, n_indices + 1)

    m = s.rows("natural mortality", n_ages)
    fecundity = s.integer("the fecundity option", 0, 1)
    spawning_time = float(s.take("the time of spawning", 1)[0])
    maturity = s.rows("maturity", n_ages)
    n_weights = s.integer("the number of weight matrices", 1, 1000)
    weights = [{"data": s.rows(f"weight matrix {k + 1}", n_ages)} for k in range(n_weights)]
    pointed = [
        weights[k - 1] for k in s.integers("a weight pointer", 2 * n_fleets + 4, 1, n_weights)
    ]
    block_of_year = [s.integers(f"a block of fleet {f}", n_years, 1, n_blocks) for f in fleets]
    forms = s.integers("a selectivity form", n_blocks, 1, 3)
    blocks = [(form, s.take("a selectivity block", n_ages + 6, 4)) for form in forms]
    s.take("the fleets' first and last ages", 2 * n_fleets)
    fbar = s.integers("an age of average F", 2, 1, n_ages)
    s.take("the options for F, constants and release mortality", 2 + n_fleets)
    catches = [s.rows(f"the catch of fleet {f}", n_ages + 1) for f in fleets]
    discards = [s.rows(f"the discards of fleet {f}", n_ages + 1) for f in fleets]
    s.take("the proportions released", n_fleets * n_years, n_ages)

    units, age_units = (s.integers("the units of an index", n_indices, 1, 2) for _ in range(2))
    index_weights = s.integers("the weight matrix of an index", n_indices, 1, n_weights)
    months, links = s.take("the months of the indices", n_indices), s.take("the links", n_indices)
    index_forms = s.integers("the selectivity form of an index", n_indices, 1, 3)
    s.take("the indices' first and last ages", 2 * n_indices)
    use_ages, use_index = (s.integers("a flag to use an index", n_indices, 0, 1) for _ in range(2))
    index_blocks = [s.take(f"the selectivity of index {i}", n_ages + 6, 4) for i in indices]
    index_data = [_by_year(s.rows(f"index {i}", n_ages + 4)) for i in indices]

    s.take("the phases, recruitment CVs and lambdas", 8 + n_years + n_indices + 2 * n_fleets)
    catch_cv, _, sample_size, _ = (
        s.rows(what, n_fleets)
        for what in ("catch CVs", "discard CVs", "catch sample sizes", "discard sample sizes")
    )
    s.take("the lambdas, CVs and start values", 5 * n_fleets + 5 * n_indices + n_ages + 13)
    s.take("the projection flags", 1 + n_fleets)
    last = s.integer("the final year of projections", 0, 9999)
    s.take("the projections", max(last - s.years[-1], 0), 5)
    s.take("the MCMC and AGEPRO settings", 9)
    if s.take("the check value", 1)[0] != _CHECK:
        raise s.line.error(
            f"the check value {_CHECK} should be here, so a block above has too many or too few "
            "values. Compare the blocks with the counts at the top of the file."
        )

    names = s.names(n_fleets + n_indices)
    names = names or [*(f"Fleet {f}" for f in fleets), *(f"Index {i}" for i in indices)]
    notes = [f"{path.name}: as in WHAM, these fields are not used: {_UNUSED}."]
    if fecundity:
        notes.append("The fecundity option is 1, but SSB is weight times maturity all the same.")
    settings: dict[str, Any] = {
        "name": path.stem,
        "population": {
            "years": [first, s.years[-1]],
            "ages": [1, n_ages],
            "fbar": fbar,
            "start": "free",
            "spawning_time": spawning_time,
            "weight": dict(pointed[-1]),
            "spawning_weight": dict(pointed[-2]),
            "maturity": {"data": maturity},
        },
        "mortality": {"m": {"data": m}},
        "recruitment": {"form": "mean"},
        "fleets": {},
        "surveys": {},
    }
    runs = [block for own in block_of_year for block, _ in itertools.groupby(own)]
    for f, (name, catch) in enumerate(zip(names, catches, strict=False)):
        total = _total(_part(catch, -1), _part(catch_cv, f), "weight")
        # An ASAP3 fleet with no catch did not fish.
        total["data"] = Table(
            s.years, None, np.maximum(catch.values[:, -1], 0), catch.file, catch.lines
        )
        settings["fleets"][name] = {
            "catch": total,
            **_ages(_part(catch, slice(-1), ages), _part(sample_size, f), "numbers"),
            "weight": dict(pointed[2 * f]),
            "selectivity": _in_blocks(block_of_year[f], blocks, s.years, runs),
        }
        if (discards[f].values > 0).any():
            notes.append(
                f'Fleet "{name}" has discards, which are NOT counted. Add them to its catch.'
            )
    for i, (name, data) in enumerate(zip(names[n_fleets:], index_data, strict=True)):
        _check_years(data, name)
        if not use_index[i]:
            notes.append(f'Index "{name}" is switched off in the file.')
            continue
        if links[i] > 0:
            notes.append(
                f'Index "{name}" is linked to a fleet, but keeps its own selectivity here.'
            )
        if months[i] == -1:
            notes.append(f'Index "{name}" has month -1, and is taken at mid-year.')
        kinds = [("weight", "numbers")[code[i] - 1] for code in (units, age_units)]
        at_age = (
            _ages(_part(data, slice(3, -1), ages), _part(data, -1), kinds[1]) if use_ages[i] else {}
        )
        uses_weight = "weight" in kinds[: 1 + len(at_age)]
        settings["surveys"][name] = {
            "index": _total(_part(data, 1), _part(data, 2), kinds[0]),
            **at_age,
            **({"weight": dict(weights[index_weights[i] - 1])} if uses_weight else {}),
            "timing": 0.5 if months[i] == -1 else float(months[i] - 1) / 12,
            "selectivity": _selectivity(index_forms[i], index_blocks[i]),
        }
    return Description(settings, notes=tuple(notes))


def _by_year(data: Table) -> Table:
    """An index's rows carry their years, and so may stand in any order."""
    order = np.argsort(data.values[:, 0])
    if not np.array_equal(data.values[order, 0], data.years):
        return data
    lines = tuple(data.lines[row] for row in order)
    return Table(data.years, data.ages, data.values[order], data.file, lines)


def _check_years(data: Table, name: str) -> None:
    for row in np.flatnonzero(data.values[:, 0] != np.array(data.years)).tolist():
        raise InputError(
            f'{data.file}, line {data.lines[row]}: index "{name}" has the year '
            f"{data.values[row, 0]:g} where {data.years[row]} should be. Give one row for each "
            "year, and look above for a value that is missing or extra."
        )
