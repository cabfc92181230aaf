"""Joins the Lowestoft files of a stock into a description of its data."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import unused
from jaxsa.data.description import Description
from jaxsa.data.lowestoft import parsing
from jaxsa.data.lowestoft.roles import OF_FLEETS, ROLES, Roles
from jaxsa.data.stock import Survey
from jaxsa.data.table import Table, hull
from jaxsa.data.text import listing, names, read_lines, span
from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural


class Folder:
    """Reads every file that it needs when it is made.

    Attributes:
        description: The tables as they are in the files, with no choice of model.
        used: For each file that was read, what it was taken to hold.
    """

    def __init__(self, roles: Roles, name: str) -> None:
        self.roles, self.notes = roles, list(roles.notes)
        self.used: dict[Path, str] = {}
        self._tables: dict[Path, Table] = {}
        numbers = {n for role in ("catch_numbers", "landed_numbers") for n in roles.files[role]}
        numbers = sorted(n for n in numbers if n is not None) or [None]
        fleets = {"Catch" if n is None else f"Catch {n}": self._fleet(n) for n in numbers}
        surveys, members = self._surveys(), list(fleets)
        labels = [f"Summed catch {k}" for k, _ in enumerate(roles.sums, 1)]
        labels = ["Summed catch"] if len(labels) == 1 else labels
        sums = {
            k: self._sum_of(path, members)
            for k, path in zip(labels, sorted(roles.sums), strict=True)
        }
        observed = [fleet["catch_at_age"] for fleet in (fleets | sums).values()]
        observed += [survey.observations for survey in surveys]
        years = hull(table.years for table in observed)
        ages = hull(table.ages for table in observed if table.ages)
        m = self._need("natural_mortality")
        population = {
            "years": [years[0], years[-1]],
            "ages": [ages[0], ages[-1]],
            "weight": self._need("stock_weight"),
            "maturity": self._need("maturity"),
        }
        for role in ("f_before_spawning", "m_before_spawning"):
            population[role] = self._table(role) or self._default(role, None, "0", 0.0)
        settings = {"name": name, "population": population, "mortality": {"m": m}}
        settings |= {"fleets": fleets, "surveys": {s.name: _describe(s) for s in surveys}}
        settings |= {"summed_catches": sums} if sums else {}
        self.description = Description(settings, notes=tuple(self.notes))

    @property
    def has_sams_names(self) -> bool:
        return all(path.name.lower() == _sams_name(role) for path, role in self.used.items())

    def note_on_roles(self) -> str:
        return unused.of_roles({path: ROLES[role][0] for path, role in self.used.items()})

    def _table(self, role: str, fleet: int | None = None) -> Table | None:
        """A fleet's own, or else the one that all share."""
        files = self.roles.files[role]
        if (path := files.get(fleet, files.get(None))) is None:
            return None
        if path not in self._tables:
            self._tables[path] = parsing.read_table(path, ROLES[role][0], self.notes)
        self.used.setdefault(path, role)
        return self._tables[path]

    def _absent(self, role: str, fleet: int | None = None) -> InputError:
        others = [path.name for path in self.roles.others() if path not in self.used]
        return InputError(
            f"{self.roles.folder} has no {_sams_name(role, fleet)}, nor another file that is "
            f"recognised as {ROLES[role][0]}. Add one, or name it in a file of settings, with "
            f'{role} = "..." under [data.files].'
            + (f" Not read so far: {names(others)}." if others else "")
        )

    def _need(self, role: str, fleet: int | None = None) -> Table:
        if (table := self._table(role, fleet)) is None:
            raise self._absent(role, fleet)
        return table

    def _default(self, role: str, fleet: int | None, words: str, value: Any) -> Any:
        name, what = _sams_name(role, fleet), ROLES[role][0]
        self.notes.append(
            Message(
                "There is no {file}, so {what} is taken as {default}.",
                file=name,
                what=what,
                default=words,
            )
        )
        return value

    def _sum_of(self, path: Path, fleets: list[str]) -> dict[str, Any]:
        """The fleets are named after the values, by their numbers."""
        table = parsing.read_table(path, "a sum of catches", self.notes).without_negatives()
        self.used[path], lines = "catch_numbers", read_lines(path)
        texts = [line.text for line in lines]
        if (mark := next((k for k, text in enumerate(texts) if "@sumof" in text), None)) is None:
            raise InputError(
                f"{path} does not say which fleets it sums. End it with a line #'@sumof, and then "
                "one such as ##' 1:4."
            )
        text, numbers = re.sub(r"[#'\sL]|c\(|\)", "", " ".join(texts[mark + 1 :])), []
        for part in text.split(","):
            match = re.fullmatch(r"(\d{1,4})(?::(\d{1,4}))?", part)
            numbers += range(int(match[1]), int(match[2] or match[1]) + 1) if match else [0]
        if not numbers or not set(numbers) <= set(range(1, len(fleets) + 1)):
            raise lines[mark].error(
                f"the next line must name fleets from 1 to {len(fleets)}, as 1:2 or c(1, 2) does."
            )
        return {"catch_at_age": table, "fleets": [fleets[k - 1] for k in numbers]}

    def with_gaps(self, table: Any) -> Any:
        """A table as it was in its file, before any missing value was filled."""
        same = (
            original
            for original in self._tables.values()
            if original.file == getattr(table, "file", None)
        )
        return next(same, table)

    def _surveys(self) -> list[Survey]:
        surveys: list[Survey] = []
        for path in self.roles.files["surveys"].values():
            surveys, self.used[path] = parsing.read_surveys(path, surveys, self.notes), "surveys"
        if not self.roles.files["surveys"]:
            raise self._absent("surveys")
        return surveys

    def _numbers(self, role: str, fleet: int | None) -> Table | None:
        """Numbers are never shared among fleets."""
        table = self._table(role, fleet) if fleet in self.roles.files[role] else None
        return table and table.without_negatives()

    def _fleet(self, n: int | None) -> dict[str, Any]:
        total, landed, discarded = (
            self._numbers(role, n) for role in OF_FLEETS if "numbers" in role
        )
        if None in self.roles.files["discard_numbers"] and n is not None:
            raise unused.unused_catch(
                str(self.roles.files["discard_numbers"][None]),
                "these discards belong to none of the numbered fleets",
                "Give the file a fleet's number, or leave it out with `ignore` under [data].",
            )
        if (catch := total or landed) is None:
            raise self._absent("catch_numbers", n)
        if total is None and discarded is not None:
            catch = _sum(catch, discarded, self.notes)
        parts = [part and part.padded(catch.years, catch.ages, 0.0) for part in (landed, discarded)]
        if total is not None and (landed or discarded):
            _check_parts(total, parts, self.notes)
        share = None
        with np.errstate(divide="ignore", invalid="ignore"):
            if parts[0]:
                share = parts[0].values / catch.values
            elif parts[1]:
                share = 1 - parts[1].values / catch.values

        fraction = self._table("landed_fraction", n)
        if fraction is None and share is not None:
            fraction = catch.with_values(np.where(np.isfinite(share), share.clip(0, 1), 1.0))
        weight = self._table("catch_weight", n)
        if weight is None and fraction is not None and share is not None:
            weight = self._mean_weight(catch, fraction, n)
        weight = self._filled(
            weight or self._need("catch_weight", n), catch.with_values(catch.values > 0)
        )
        landed_weight = self._table("landed_weight", n)
        nowhere = catch.with_values(np.zeros(()))
        return {
            "catch_at_age": catch,
            "weight": weight,
            "retention": self._filled(fraction, nowhere)
            if fraction
            else self._default("landed_fraction", n, "1", 1.0),
            "landed_weight": self._filled(landed_weight, nowhere)
            if landed_weight
            else self._default("landed_weight", n, Message("catch weight"), weight),
        }

    def _mean_weight(self, catch: Table, fraction: Table, fleet: int | None) -> Table:
        """Average the weights of landings and discards. Each is needed only where it has fish."""
        mean = np.zeros(catch.values.shape)
        landed = fraction.padded(catch.years, catch.ages, 1.0).values
        for role, share in (("landed_weight", landed), ("discard_weight", 1 - landed)):
            if role == "landed_weight" or share.any():
                table = self._need(role, fleet)
                weight = table.padded(catch.years, catch.ages)
                is_needed = (share > 0) & (catch.values > 0)
                weight.require(~is_needed | (weight.values >= 0), ROLES[role][0], "Give it.")
                mean += share * np.where(weight.values >= 0, weight.values, 0.0)
        return Table(catch.years, catch.ages, mean)

    def _filled(self, table: Table, needed: Table) -> Table:
        """Put its age's mean in place of a missing value, except in the `needed` cells."""
        known = table.values >= 0
        gaps = ~known & (needed.padded(table.years, table.ages, 0.0).values == 0)
        if not gaps.any() or not known.any():
            return table
        values = np.where(known, table.values, 0.0)
        counts = known.sum(axis=0)
        means = np.where(
            counts, values.sum(axis=0) / np.maximum(counts, 1), values.sum() / known.sum()
        )
        self.notes.append(
            Plural(
                "{file}: {count} missing value is taken as the mean of its age ({years}).",
                "{file}: {count} missing values are taken as the mean of their age ({years}).",
                gaps.sum(),
                file=unused.short(table.file),
                years=listing(np.array(table.years)[gaps.any(axis=1)]),
            )
        )
        return table.with_values(np.where(gaps, means, table.values))


def _sams_name(role: str, fleet: int | None = None) -> str:
    return f"{ROLES[role][2]}{'' if fleet is None else f'_{fleet}'}.dat"


def _describe(survey: Survey) -> dict[str, Any]:
    key = "index_at_age" if survey.ages else "index"
    return {key: {"data": survey.observations}, "timing": survey.timing}


def _sum(landed: Table, discarded: Table, notes: list[str]) -> Table:
    """Outside their table's ages and years, there are no discards."""
    ages = hull(table.ages for table in (landed, discarded) if table.ages)
    if hull([landed.years, discarded.years]) != landed.years:
        raise InputError(
            f"{discarded.file} has discards in {span(discarded.years)}, but {landed.file} has "
            f"landings in {span(landed.years)} only. Give the landings of those years."
        )
    if discarded.years != landed.years:
        notes.append(
            Message(
                "{file}: outside {years}, discards are taken as zero.",
                file=unused.short(discarded.file),
                years=span(discarded.years),
            )
        )
    parts = (table.padded(landed.years, ages, 0.0).values for table in (landed, discarded))
    notes.append(Message("The catch is the sum of landings and discards."))
    return Table(landed.years, ages, np.add(*parts), landed.file, landed.lines)


def _check_parts(total: Table, parts: list[Table | None], notes: list[str]) -> None:
    """A file that is taken as the whole catch may hold the landings alone."""
    known = [part for part in parts if part is not None]
    amounts = np.sum([np.nan_to_num(part.values) for part in known], axis=0)
    excess = np.maximum(amounts - np.nan_to_num(total.values), 0)
    if excess.sum() > 0.02 * np.nansum(total.values):
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        raise unused.unused_catch(
            total.cell(int(row), int(column), "the whole catch"),
            f"{' and '.join(unused.short(part.file) for part in known)} have more fish than that",
            "If this file holds landings alone, name it as landed_numbers under [data.files] in "
            "the settings. Or leave the others out with `ignore` under [data].",
        )
    notes.append(
        Message(
            "{file} is taken as the whole catch, with landings and discards in it.",
            file=unused.short(total.file),
        )
    )
