"""Reads a quantity that is given by its `base` and `terms`. docs/samples.md lists the keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.errors import nearest
from jaxsa.models import fields
from jaxsa.models.described.kinds import Kind
from jaxsa.models.fields import Field
from jaxsa.models.terms import EFFECTS, LINKS, Listed, Term, Trend, WithTerms
from jaxsa.population.dimensions import Dimensions

_ANY_YEARS = range(-10_000, 10_000)


class TermReader:
    """Reads one quantity.

    Args:
        declared: The parameters that it can name.
        count: How many values a list must have. None if the first list may have any number.
    """

    def __init__(
        self,
        declared: Mapping[str, Field],
        dimensions: Dimensions,
        years: range,
        kind: Kind,
        count: int | None,
    ) -> None:
        self.declared, self.dimensions, self.years = declared, dimensions, years
        self.kind, self.count = kind, count

    def quantity(self, entry: Section) -> WithTerms:
        base = self.value(entry, "base")
        rows = entry.get("terms", [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise entry.error("terms", 'must be a list of tables, as in [{ adds = "NAME" }].')
        terms = tuple(map(self._term, entry.items("terms"))) if rows else ()
        return WithTerms(base, terms, entry.choice("link", LINKS, "identity"))

    def value(self, entry: Section, key: str) -> Field:
        """Read a number, a parameter's name, a table with a `base`, or a list of any of those."""
        given = entry.get(key)
        if isinstance(given, dict):
            return self.quantity(entry.child(key))
        if not isinstance(given, list | np.ndarray):
            return self._single(entry, key, given)
        self._require_count(entry, key, len(given))
        if not any(isinstance(item, str | dict) for item in given):
            return entry.numbers(key, None, "its values")
        single = TermReader(self.declared, self.dimensions, self.years, self.kind, 1)
        items = []
        for position, item in enumerate(given):
            if isinstance(item, dict):
                items.append(single.quantity(entry.item(key, position, item)))
            else:
                items.append(single._single(entry, key, item))
        return Listed(tuple(items))

    def _single(self, entry: Section, key: str, given: Any) -> Field:
        if not isinstance(given, str):
            return entry.as_number(key, given, -np.inf)
        if given not in self.declared:
            hint = nearest(given, self.declared)
            raise entry.error(key, f'has "{given}", which is not in [parameters]. {hint}')
        parameter = self.declared[given]
        if isinstance(parameter, fields.InYears):
            self._require_by_year(entry, key)
        elif parameter.shape:
            self._require_count(entry, key, parameter.shape[0])
        return parameter

    def _require_count(self, entry: Section, key: str, count: int) -> None:
        self.count = self.count or max(count, 1)
        if count != self.count:
            raise entry.error(key, f"has {count} values, but needs {self.count}.")

    def _require_by_year(self, entry: Section, key: str) -> None:
        if not self.kind.by_year:
            raise entry.error(key, "would let the quantity vary over the years, which it cannot.")

    def _term(self, row: Section) -> Term | Trend:
        effects = [effect for effect in (*EFFECTS, "trends_to") if effect in row]
        if len(effects) != 1:
            raise row.error("", f"needs one of {', '.join(EFFECTS)} or trends_to.")
        if effects == ["trends_to"]:
            return self._trend(row)
        change = self.value(row, effects[0])
        if "times" in row:
            change = fields.Product((change, self.value(row, "times")))
        for key in ("years", "accumulates"):
            if key in row:
                self._require_by_year(row, key)
        positions, persists = None, False
        if years := row.span("years", None, _ANY_YEARS):
            positions = float(years[0] - self.years[0]), float(years[-1] - self.years[0])
            persists = row.flag("persists", False)
        accumulates = row.flag("accumulates", False)
        return Term(change, effects[0], positions, self._within(row), accumulates, persists)

    def _trend(self, row: Section) -> Trend:
        self._require_by_year(row, "trends_to")
        between = row.span("between")
        if len(between) < 2:
            raise row.error("between", "needs two different years.")
        end, middle, sd = (self.value(row, key) for key in ("trends_to", "middle", "sd"))
        return Trend(end, middle, sd, (float(between[0]), float(between[-1])), self.years[0])

    def _within(self, row: Section) -> tuple[str, ...]:
        names = row.texts("within", ())
        known = [name for axis in self.dimensions.names.values() for name in axis if name]
        for name in names:
            if name not in known:
                problem = f'has "{name}", which is not a sex, an area or a growth pattern.'
                raise row.error("within", f"{problem} {nearest(name, known)}")
        if names and not self.kind.by_sex:
            raise row.error("within", "would let the quantity differ by group, which it cannot.")
        return tuple(names)
