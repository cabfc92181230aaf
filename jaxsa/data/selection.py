"""Cuts a description down to the chosen surveys, years and ages."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxsa.data import conversion, loading
from jaxsa.data.choices import Choices
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.data.table import Table, overlap
from jaxsa.data.text import names, span
from jaxsa.errors import nearest
from jaxsa.messages import Message

_OBSERVED = (*loading.CATCHES, "index", "index_at_age", "ages", "lengths")
_BY_AGE = ("catch_at_age", "index_at_age", "ages")
# Known values by age. In a weight, a zero stands for an age at which no fish was seen.
_WEIGHTS = ("weight", "spawning_weight", "landed_weight")
_MEANS = (*_WEIGHTS, "maturity", "f_before_spawning", "m_before_spawning", "m", "retention")


class Selection:
    """Each method changes the description in place, and says in `notes` what it left out."""

    def __init__(self, description: Description, loader: loading.Loader) -> None:
        # A section of its own, so that the keys asked for here are still refused if unread.
        self.root, self.loader = Section(description), loader
        self.notes: list[str] = []

    def _owners(self) -> list[Section]:
        groups = (self.root.child(group) for group in ("fleets", "surveys", "summed_catches"))
        return [owner for group in groups for _, owner in group.children()]

    def _change_observed(self, keys: tuple[str, ...], change: Callable[[Table, str], Any]) -> None:
        """Change the tables of observations. Any for which `change` gives None is removed."""
        for owner in self._owners():
            had_data = any(key in owner.entries for key in _OBSERVED)
            for key in (key for key in keys if key in owner.entries):
                entry = loading.entry(owner, key)
                tables = self.loader.tables(entry, by_length=key == "lengths")
                changed = {sex: change(table, str(owner.keys[1])) for sex, table in tables.items()}
                left = {k: t for k, t in changed.items() if t and np.isfinite(t.values).any()}
                entry.entries["data"] = left
                if not left:
                    del owner.entries[key]
            if had_data and not any(key in owner.entries for key in _OBSERVED):
                del self.root.entries[str(owner.keys[0])][owner.keys[1]]
                self.notes.append(
                    Message('"{name}" has no data left, and is not used.', name=owner.keys[1])
                )

    def keep_surveys(self, choices: Choices) -> None:
        surveys, chosen = self.root.child("surveys").entries, choices.surveys or []
        for name in chosen:
            if name not in surveys:
                problem = f'has "{name}", which is not a survey. {nearest(name, surveys)}'
                raise choices.section.error("surveys", problem)
        if others := [name for name in surveys if name not in chosen]:
            self.notes.append(
                Message("As chosen, these surveys are not used: {surveys}.", surveys=names(others))
            )
        for name in others:
            del surveys[name]

    def keep_years(self, choices: Choices, years: range) -> None:
        model = self.root.child("production" if "production" in self.root else "population")
        years = overlap(years, model.span("years", years))
        if len(years) < 3:
            raise choices.section.error("years", "leaves under 3 years of data. Widen them.")

        def cut(table: Table, _: str = "") -> Table | None:
            kept = overlap(table.years, years)
            return table.over(kept, table.ages, "", "") if kept else None

        self._change_observed(_OBSERVED, cut)
        for entries, key in _places(self.root.entries):
            value = entries[key]
            if isinstance(value, Table):
                entries[key] = cut(value) or value
            elif isinstance(value, list) and value and all(isinstance(x, dict) for x in value):
                entries[key] = _blocks_within(value, years)
        if "years" in model.entries:
            model.entries["years"] = [years[0], years[-1]]
        self.notes.append(Message("As chosen, only the years {years} are used.", years=span(years)))

    def keep_ages(self, ages: range, plus_group: bool) -> None:
        """Younger fish are left out. Older ones join the last age, if that is a plus group."""
        population = self.root.child("population")
        before = population.span("ages")
        if (ages := overlap(ages, before)) == before:
            return
        if len(ages) < 2:
            raise population.error("ages", "has under 2 of the chosen ages. Widen those.")
        summed = plus_group and ages[-1] < before[-1]
        if summed:
            self._average(ages[-1], before)

        def cut(table: Table, owner: str) -> Table | None:
            if not table.ages or not (kept := overlap(table.ages, ages)):
                return None if table.ages else table
            part = table.over(table.years, kept, "", "")
            if not summed or kept[-1] < ages[-1]:
                return part
            if table.ages[-1] < before[-1]:
                self.notes.append(
                    Message(
                        '"{name}" ends at age {age}, so its plus group lacks older fish.',
                        name=owner,
                        age=table.ages[-1],
                    )
                )
            oldest = table.values[:, ages[-1] - table.ages[0] :]
            total = np.where(np.isnan(oldest).all(axis=1), np.nan, np.nansum(oldest, axis=1))
            return part.with_values(np.column_stack([part.values[:, :-1], total]))

        self._change_observed(_BY_AGE, cut)
        for entries, key in _places(self.root.entries):
            value = entries[key]
            if isinstance(value, Table) and value.ages:
                entries[key] = value.over(
                    value.years, overlap(value.ages, ages) or value.ages, "", ""
                )
            elif key in (*_MEANS, "start", "value", "fixed") and _is_by_age(value, before):
                entries[key] = entries[key][ages[0] - before[0] : ages.stop - before[0]]
        population.entries["ages"] = [ages[0], ages[-1]]
        self.notes.append(
            Message("Only the ages {used} are used, of {all}.", used=span(ages), all=span(before))
        )
        if summed:
            self.notes.append(
                Message(
                    "Age {age} is a plus group: numbers are summed, and means are weighted by the "
                    "catch in numbers.",
                    age=ages[-1],
                )
            )

    def _average(self, plus_age: int, ages: range) -> None:
        """Put the means over the plus group at its age, in all known values by age."""
        reader = conversion.TableReader(self.root, self.loader)
        caught = {
            name: reader.catch_at_age(fleet).padded(reader.years, ages, 0.0)
            for name, fleet in self.root.child("fleets").children()
            if "catch_at_age" in fleet.entries or "ages" in fleet.entries
        }
        if not caught:
            raise self.root.error("fleets", "has no catch at age to weight a plus group by.")
        total = Table(reader.years, ages, np.nansum([t.values for t in caught.values()], axis=0))
        sections = [self.root.child("population"), self.root.child("mortality"), *self._owners()]
        for section in sections:
            numbers = caught.get(str(section.keys[-1]), total)
            tables = {
                key: reader.known(section, key)
                for key in _MEANS
                if loading.has_data(section, key) or _is_by_age(section.get(key, None), ages)
            }
            share = tables.get("retention", numbers.with_values(np.ones(())))
            landed = numbers.with_values(
                numbers.values * share.padded(reader.years, ages, 1).values
            )
            for key, table in tables.items():
                weighting = landed if key == "landed_weight" else numbers
                entry = section.entries[key] if section.is_table(key) else {}
                section.entries[key] = entry | {
                    "data": _with_mean(table, weighting, plus_age, key in _WEIGHTS)
                }


def _with_mean(table: Table, numbers: Table, plus_age: int, is_weight: bool) -> Table:
    """A year without fish at those ages is weighted by the catch of all years."""
    if not table.ages or plus_age not in table.ages:
        return table
    first = plus_age - table.ages[0]
    values = table.values[:, first:]
    known = values > 0 if is_weight else values >= 0
    counts = np.nan_to_num(numbers.padded(table.years, table.ages).values[:, first:])
    weights = counts * known
    for fallback in (counts.sum(axis=0) * known, known):
        weights = np.where(weights.any(axis=1, keepdims=True), weights, fallback)
    total = weights.sum(axis=1)
    mean = (weights * np.where(known, values, 0.0)).sum(axis=1) / np.where(total > 0, total, 1.0)
    changed = table.values.copy()
    changed[:, first] = np.where(total > 0, mean, values[:, 0])
    return table.with_values(changed)


def _is_by_age(value: Any, ages: range) -> bool:
    return isinstance(value, list) and len(value) == len(ages) and not isinstance(value[0], dict)


def _places(entries: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Every key within the settings, with the table that holds it."""
    for key in list(entries):
        if key not in ("sam", "ageing_error"):
            yield entries, key
            inner = entries[key] if isinstance(entries[key], list) else [entries[key]]
            for item in inner:
                yield from _places(item) if isinstance(item, dict) else ()


def _blocks_within(blocks: list[dict[str, Any]], years: range) -> list[dict[str, Any]]:
    starts = [block.get("from", 0) for block in blocks]
    if not all(isinstance(start, int) for start in starts):
        return blocks
    ends = [*starts[1:], years.stop]
    runs = zip(blocks, starts, ends, strict=True)
    return [block for block, start, end in runs if start < years.stop and end > years.start]


def oldest_complete_age(stock_weight: Table) -> int | None:
    """Find the age before the oldest ones, if those lack a stock weight in some years."""
    is_complete = np.asarray((stock_weight.values > 0).all(axis=0))
    if not stock_weight.ages or is_complete[-1] or is_complete.sum() < 2:
        return None
    return stock_weight.ages[np.flatnonzero(is_complete)[-1]]
