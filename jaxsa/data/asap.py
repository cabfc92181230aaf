"""Turns an ASAP3 `.dat` file into a description of the model that WHAM would fit to it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import unused
from jaxsa.data.asap_fields import Fields, Fleet, Index, Number, Selectivity, columns
from jaxsa.data.choices import Choices
from jaxsa.data.description import Description, Keys
from jaxsa.data.table import MAX_BINS, Table
from jaxsa.data.text import Line, ages_in_words, listing
from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural

_UNUSED = Message(
    "the fecundity option; weights of discards and of the total catch; the first and last ages of "
    "fleets; the flag for likelihood constants; release mortality and the proportions released; "
    "links from indices to fleets; phases, but for those of selectivity; every lambda; every CV "
    "but those of the catch and the indices; start values, but for those of selectivity; the "
    "largest F; projections, MCMC and AGEPRO"
)
# ASAP3 and WHAM put this in place of a CV of zero or less.
_WIDE_CV = 100.0
# A missing weight is guessed if that bears on no more than this share of its year's total.
_NEGLIGIBLE = 0.01


def read_asap(path: Path, choices: Choices | None = None) -> Description:
    discards = choices and choices.section.choice("discards", ["add", "ignore"], None)
    return _Describer(Fields(path), discards).description(path)


class _Describer:
    """Builds the settings, and their notes.

    Attributes:
        discards: What the settings say to do with any: "add" them to the catch, or "ignore" them.
        places: The line of each setting, for messages.
    """

    def __init__(self, fields: Fields, discards: str | None) -> None:
        self.fields, self.discards = fields, discards
        self.notes: list[str] = []
        self.places: dict[Keys, Line | None] = {(): fields.top}
        by_fleet = (fleet.block_of_year for fleet in fields.fleets)
        self._runs = [block for blocks in by_fleet for block, _ in itertools.groupby(blocks)]

    def description(self, path: Path) -> Description:
        fields = self.fields
        self.notes.append(
            Message(
                "{file}: as in WHAM, these fields are not used: {fields}.",
                file=path.name,
                fields=_UNUSED,
            )
        )
        settings = {
            "name": path.stem,
            "population": self._population(),
            "mortality": {"m": {"data": fields.m}},
            "recruitment": {"form": "mean"},
            "fleets": {fleet.name: self._fleet(fleet) for fleet in fields.fleets},
            "surveys": {x.name: self._survey(x) for x in fields.indices if self._is_used(x)},
        }
        return Description(settings, self.places, tuple(self.notes))

    def _population(self) -> dict[str, Any]:
        fields = self.fields
        if fields.fecundity:
            self.notes.append(
                Message("The fecundity option is 1, but SSB is weight times maturity all the same.")
            )
        fbar = [age.integer(1, len(fields.ages)) for age in fields.fbar]
        if fbar[0] < fbar[1] and fields.fbar_weighting.value in (2, 3):
            by = Message("numbers") if fields.fbar_weighting.value == 2 else Message("biomass")
            self.notes.append(
                Message(
                    "The file asks for an average F weighted by {by}, but Fbar here is unweighted.",
                    by=by,
                )
            )
        self.places["population", "fbar"] = fields.fbar[0].line
        self.places["population", "spawning_time"] = fields.spawning_time.line
        return {
            "years": [fields.years[0], fields.years[-1]],
            "ages": [1, fields.ages[-1]],
            "fbar": fbar,
            "start": "free",
            "spawning_time": fields.spawning_time.value,
            "weight": {"data": self._weight(fields.stock_weight_matrix, 0.0)},
            "spawning_weight": {
                "data": self._weight(fields.spawning_weight_matrix, fields.maturity.values > 0)
            },
            "maturity": {"data": fields.maturity},
        }

    def _weight(self, pointer: Number, shares: Any) -> Table:
        """A weight matrix, with its neighbours' value in a placeholder that hardly matters.

        Args:
            shares: How much of its year's total rests on each cell, by number.
        """
        number = pointer.integer(1, len(self.fields.weights))
        table = self.fields.weights[number - 1]
        known, values, years = table.values >= 0, table.values.copy(), np.array(table.years)
        for age, is_known in enumerate(known.T):
            near = (
                np.interp(years, years[is_known], values[is_known, age]) if is_known.any() else 0.0
            )
            values[:, age] = np.where(is_known, values[:, age], near)
        table.require(
            known | (shares <= _NEGLIGIBLE),
            f"weight matrix {number}",
            "The model needs this weight. Give it.",
        )
        if not known.all():
            self.notes.append(
                Plural(
                    "Weight matrix {matrix}: {count} missing value that hardly bears on the fit "
                    "is taken from the nearest years ({years}).",
                    "Weight matrix {matrix}: {count} missing values that hardly bear on the fit "
                    "are taken from the nearest years ({years}).",
                    (~known).sum(),
                    matrix=number,
                    years=listing(years[~known.all(axis=1)]),
                )
            )
        return table.with_values(values)

    def _total(self, name: str, total: Table, cv: Table, units: str) -> dict[str, Any]:
        if (wide := (total.values > 0) & ~(cv.values > 0)).any():
            self.notes.append(
                Message(
                    '"{name}" has a CV of 0 or less ({years}), which is taken as 100, as in ASAP3 '
                    "and WHAM.",
                    name=name,
                    years=listing(np.array(cv.years)[wide[:, 0]]),
                )
            )
        cv = cv.with_values(np.where(wide, _WIDE_CV, cv.values))
        return {"data": total, "cv": {"data": cv}, "units": units, "bias_correction": True}

    def _ages(self, name: str, table: Table, size: Table, units: str) -> dict[str, Any]:
        values = np.where(table.values > 0, table.values, 0.0)
        dropped = ((values > 0).sum(axis=1) < 2) | ~(size.values[:, 0] > 0)
        if (lost := dropped & values.any(axis=1)).any():
            self.notes.append(
                Message(
                    '"{name}": ages are not used in years with no sample size, or with one age '
                    "({years}).",
                    name=name,
                    years=listing(np.array(table.years)[lost]),
                )
            )
        values[dropped] = np.nan
        entry = {"data": table.with_values(values), "sample_size": {"data": size}, "units": units}
        return {} if dropped.all() else {"ages": entry | {"likelihood": "multinomial"}}

    def _fleet(self, fleet: Fleet) -> dict[str, Any]:
        name, ages, catch = fleet.name, self.fields.ages, fleet.catch
        self.places["fleets", name] = Line(catch.file, catch.lines[0], "")  # pyright: ignore
        caught = _shares(catch.values[:, :-1], ~(catch.values[:, -1] == 0))
        weight = self._weight(fleet.weight_matrix, caught)
        if (fleet.discards.values > 0).any():
            catch, weight = self._with_discards(fleet, weight)
        if (fleet.ages[0].value, fleet.ages[1].value) != (ages[0], ages[-1]):
            self.notes.append(
                Message(
                    'Fleet "{name}" has a first or last age, but all ages count, as in WHAM.',
                    name=name,
                )
            )
        # A catch of 0 is a year without fishing. A negative one was not observed.
        total = columns(catch, -1).without_negatives()
        return {
            "catch": self._total(name, total, fleet.cv, "weight"),
            **self._ages(name, columns(catch, slice(-1), ages), fleet.sample_size, "numbers"),
            **({"f": "free"} if np.isnan(total.values).any() else {}),
            "weight": {"data": weight},
            "selectivity": self._in_blocks(fleet),
        }

    def _with_discards(self, fleet: Fleet, weight: Table) -> tuple[Table, Table]:
        """The catch, and its mean weight."""
        catch, discards = fleet.catch, np.where(fleet.discards.values > 0, fleet.discards.values, 0)
        if self.discards is None:
            row = int(np.flatnonzero(discards.any(axis=1))[0])
            raise unused.unused_catch(
                f"{catch.file}, line {fleet.discards.lines[row]}",
                f'fleet "{fleet.name}" has discards',
                'In a file of settings, under [data], write discards = "add" to count them in its '
                'catch, or "ignore" to leave them out as WHAM does.',
            )
        if self.discards == "ignore":
            self.notes.append(
                Message('Fleet "{name}" has discards, which are NOT counted.', name=fleet.name)
            )
            return catch, weight
        self.notes.append(
            Message('Fleet "{name}": discards are added to the catch.', name=fleet.name)
        )
        discarded = _shares(discards[:, :-1], discards[:, -1] > 0)
        weights = weight, self._weight(fleet.discard_weight_matrix, discarded)
        parts = np.where(catch.values > 0, catch.values, 0), discards
        # Values at age may be proportions, so each part is scaled to its total weight.
        numbers = []
        for part, part_weight in zip(parts, weights, strict=True):
            summed = (part[:, :-1] * part_weight.values).sum(axis=1, keepdims=True)
            numbers.append(part[:, :-1] * part[:, -1:] / np.where(summed > 0, summed, np.inf))
        both = numbers[0] + numbers[1]
        share = numbers[1] / np.where(both > 0, both, 1.0)
        # The ages of one part alone do not describe the whole.
        is_aged = np.all([(x[:, -1] == 0) | x[:, :-1].any(axis=1) for x in parts], axis=0)
        total = np.where(catch.values[:, -1] >= 0, catch.values[:, -1] + discards[:, -1], np.nan)
        mean = (1 - share) * weights[0].values + share * weights[1].values
        with_total = np.column_stack([both * is_aged[:, None], total])
        return catch.with_values(with_total), weight.with_values(mean)

    def _in_blocks(self, fleet: Fleet) -> Any:
        """One table for each run of years. A block that is used twice shares its parameters."""
        groups = [
            (block, len(list(years))) for block, years in itertools.groupby(fleet.block_of_year)
        ]
        runs, first = [], self.fields.years[0]
        for k, (block, length) in enumerate(groups):
            label = f"selectivity block {block}" if self._runs.count(block) > 1 else None
            keys = ("fleets", fleet.name, "selectivity", *[k] * (len(groups) > 1))
            curve = self._selectivity(self.fields.blocks[block - 1], keys, self.fields.ages, label)
            runs.append({"from": first} | curve if len(groups) > 1 else curve)
            first += length
        return runs if len(runs) > 1 else runs[0]

    def _selectivity(
        self, block: Selectivity, keys: Keys, ages: range, label: str | None = None
    ) -> dict[str, Any]:
        """A phase of 0 or less is fixed. Outside `ages`, nothing is selected."""
        form, rows, n_ages = block.form.integer(1, 3), block.rows, len(self.fields.ages)
        shared = (lambda name: {"share": f"{label} {name}"}) if label else (lambda name: {})
        self.places[keys] = block.lines[0]
        if form == 1:
            inside = np.isin(self.fields.ages, ages)
            start = np.where(inside, rows[:n_ages, 0], 0.0)
            fixed = ~inside | (rows[:n_ages, 1] <= 0)
            start = np.where(fixed, start, np.clip(start, 0.01, 0.99))
            values = {"start": start.tolist(), "fixed": fixed.tolist()} | shared("at age")
            return {"form": "free", "values": values}
        curve: dict[str, Any] = (
            {"form": "logistic", "normalise": True} if form == 2 else {"form": "double_logistic"}
        )
        curve |= {} if ages == self.fields.ages else {"first": ages[0], "last": ages[-1]}
        names = ["midpoint", "width", "falling_midpoint", "falling_width"][: 2 * (form - 1)]
        for row, name in enumerate(names, n_ages + 2 * (form - 2)):
            start, phase = rows[row, :2].tolist()
            curve[name] = start if phase <= 0 else {"start": start} | shared(name)
            self.places[*keys, name] = block.lines[row]
        return curve

    def _is_used(self, index: Index) -> bool:
        if not index.is_used.integer(0, 1):
            self.notes.append(
                Message('Index "{name}" is switched off in the file.', name=index.name)
            )
        return bool(index.is_used.value)

    def _survey(self, index: Index) -> dict[str, Any]:
        name, data, all_ages = index.name, _by_year(index), self.fields.ages
        self.places["surveys", name] = Line(data.file, data.lines[0], "")  # pyright: ignore
        first = index.ages[0].integer(1, all_ages[-1])
        ages = range(first, index.ages[1].integer(first, MAX_BINS) + 1)[: all_ages.stop - first]
        total = columns(data, 1)
        total = total.with_values(np.where(total.values > 0, total.values, np.nan))
        entries = {"index": self._total(name, total, columns(data, 2), _units(index.units))}
        at_age = columns(data, slice(3, -1), all_ages)
        if ages != all_ages:
            entries["index"]["range"] = [ages[0], ages[-1]]
            self.notes.append(
                Message(
                    'Index "{name}" counts {ages} only, as in ASAP3.',
                    name=name,
                    ages=ages_in_words(ages),
                )
            )
        if index.has_ages.integer(0, 1) and len(ages) > 1:
            counted = at_age.over(at_age.years, ages, "", "")
            entries |= self._ages(name, counted, columns(data, -1), _units(index.age_units))
        elif (at_age.values > 0).any() and len(ages) > 1:
            self.notes.append(
                Message('The ages of index "{name}" are switched off in the file.', name=name)
            )
        if "ages" in entries and ages[-1] < all_ages[-1]:
            entries["ages"]["plus_group"] = False
        if any(entry["units"] == "weight" for entry in entries.values()):
            seen = total.values[:, 0] > 0
            if "ages" in entries:
                seen |= np.isfinite(entries["ages"]["data"].values).any(axis=1)
            shares = _shares(at_age.values, seen) * np.isin(all_ages, ages)
            entries["weight"] = {"data": self._weight(index.weight_matrix, shares)}
        return entries | {"timing": self._timing(index)} | self._survey_selectivity(index, ages)

    def _timing(self, index: Index) -> float:
        month = index.month.value
        if month == -1:
            self.notes.append(
                Message('Index "{name}" has month -1, and is taken at mid-year.', name=index.name)
            )
            return 0.5
        if not 0 <= month <= 13:
            raise index.month.line.error(
                f'the month of index "{index.name}" is {month:g}. Write 1 to 12, or -1 for the '
                "year's average."
            )
        if month < 1:
            self.notes.append(
                Message(
                    'Index "{name}" has month {month:g}. As in ASAP3 and WHAM, it is taken before '
                    "1 January, at (month - 1) / 12.",
                    name=index.name,
                    month=month,
                )
            )
        return (month - 1) / 12

    def _survey_selectivity(self, index: Index, ages: range) -> dict[str, Any]:
        if index.fleet.value > 0 and not index.selectivity.rows[:, 0].any():
            fleet = self.fields.fleets[index.fleet.integer(1, len(self.fields.fleets)) - 1]
            self.notes.append(
                Message(
                    'Index "{index}" has the selectivity of fleet "{fleet}".',
                    index=index.name,
                    fleet=fleet.name,
                )
            )
            return {"same_selectivity_as": fleet.name}
        if index.fleet.value > 0:
            self.notes.append(
                Message(
                    'Index "{name}" is linked to a fleet, but keeps its own selectivity here.',
                    name=index.name,
                )
            )
        keys = "surveys", index.name, "selectivity"
        return {"selectivity": self._selectivity(index.selectivity, keys, ages)}


def _units(code: Number) -> str:
    return ("weight", "numbers")[code.integer(1, 2) - 1]


def _shares(at_age: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """Compute each age's share in the years that are seen. Without ages, any may hold all fish."""
    values = np.where(at_age > 0, at_age, 0.0)
    totals = values.sum(axis=1, keepdims=True)
    return np.where(totals > 0, values / np.where(totals > 0, totals, 1), 1.0) * is_seen[:, None]


def _by_year(index: Index) -> Table:
    """An index's rows carry their years, and so may stand in any order."""
    data = index.data
    order = np.argsort(data.values[:, 0])
    if np.array_equal(data.values[order, 0], data.years):
        lines = tuple(data.lines[row] for row in order)
        return Table(data.years, data.ages, data.values[order], data.file, lines)
    is_empty = ~(data.values[:, 1:] > 0).any(axis=1)
    for row in np.flatnonzero((data.values[:, 0] != np.array(data.years)) & ~is_empty).tolist():
        raise InputError(
            f'{data.file}, line {data.lines[row]}: index "{index.name}" has the year '
            f"{data.values[row, 0]:g} where {data.years[row]} should be. Give one row for each "
            "year, and look above for a value that is missing or extra."
        )
    return data
