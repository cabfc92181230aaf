"""Reads a quantity that is given by its `base` and `terms`. docs/samples.md lists the keys."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.data.text import span
from jaxsa.errors import nearest
from jaxsa.messages import Message, listed
from jaxsa.models import fields
from jaxsa.models.described.kinds import Kind
from jaxsa.models.fields import Field
from jaxsa.models.labels import category_label, setting_label
from jaxsa.models.terms import EFFECTS, LINKS, Listed, Term, Trend, WithTerms
from jaxsa.population.dimensions import Dimensions

_ANY_YEARS = range(-10_000, 10_000)
_BEFORE_LINK = {"exp": Message("on the log scale"), "logistic": Message("on the logit scale")}
_OF_TREND = {
    "trends_to": Message("end of the trend"),
    "middle": Message("middle of the trend"),
    "sd": Message("sd of the trend"),
}


@dataclass
class TermReader:
    """Reads one quantity. Each method's `label` says in words what it is reading.

    Attributes:
        declared: The parameters that it can name.
        uses: It notes there the label of each parameter's first use.
        count: How many values a list must have. None if the first list may have any number.
    """

    declared: Mapping[str, Field]
    uses: dict[str, str]
    dimensions: Dimensions
    years: range
    kind: Kind
    count: int | None

    def read(self, section: Section, key: str) -> Field:
        return self._value(section, key, setting_label((*section.keys, key)))

    def _quantity(self, entry: Section, label: str) -> WithTerms:
        link = entry.choice("link", LINKS, "identity")
        label = listed([label, _BEFORE_LINK.get(link, "")])
        base = self._value(entry, "base", label)
        rows = entry.get("terms", [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise entry.error("terms", 'must be a list of tables, as in [{ adds = "NAME" }].')
        terms = [self._term(row, label) for row in entry.items("terms")] if rows else []
        return WithTerms(base, tuple(terms), link)

    def _value(self, entry: Section, key: str, label: str) -> Field:
        """Read a number, a parameter's name, a table with a `base`, or a list of any of those."""
        given = entry.get(key)
        if isinstance(given, dict):
            return self._quantity(entry.child(key), label)
        if not isinstance(given, list | np.ndarray):
            return self._single(entry, key, given, label)
        self._require_count(entry, key, len(given))
        if not any(isinstance(item, str | dict) for item in given):
            return entry.numbers(key, None, "its values")
        of_item, items = replace(self, count=1), []
        for position, item in enumerate(given):
            place = listed([label, Message("value {number}", number=position + 1)])
            if isinstance(item, dict):
                items.append(of_item._quantity(entry.item(key, position, item), place))
            else:
                items.append(of_item._single(entry, key, item, place))
        return Listed(tuple(items))

    def _single(self, entry: Section, key: str, given: Any, label: str) -> Field:
        if not isinstance(given, str):
            return entry.as_number(key, given, -np.inf)
        if given not in self.declared:
            hint = nearest(given, self.declared)
            raise entry.error(key, f'has "{given}", which is not in [parameters]. {hint}')
        parameter = self.declared[given]
        if isinstance(parameter, fields.InYears):
            self._require_by_year(entry, key)
            if row_shape := parameter.values.shape[1:]:
                if parameter.first_column + row_shape[0] > (self.count or 0):
                    raise entry.error(key, f'has "{given}", whose rows are too long for it.')
                parameter = replace(parameter, n_columns=self.count)
        elif parameter.shape:
            self._require_count(entry, key, parameter.shape[0])
        self.uses.setdefault(given, label)
        return parameter

    def _require_count(self, entry: Section, key: str, count: int) -> None:
        self.count = self.count or max(count, 1)
        if count != self.count:
            raise entry.error(key, f"has {count} values, but needs {self.count}.")

    def _require_by_year(self, entry: Section, key: str) -> None:
        if not self.kind.by_year:
            raise entry.error(key, "would let the quantity vary over the years, which it cannot.")

    def _term(self, row: Section, label: str) -> Term | Trend:
        effects = [effect for effect in (*EFFECTS, "trends_to") if effect in row]
        if len(effects) != 1:
            raise row.error("", f"needs one of {', '.join(EFFECTS)} or trends_to.")
        (effect,) = effects
        if effect == "trends_to":
            return self._trend(row, label)
        for key in ("years", "accumulates"):
            if key in row:
                self._require_by_year(row, key)
        within, years = self._within(row), row.span("years", None, _ANY_YEARS)
        words = [label, *map(category_label, within), span(years) if years else ""]
        label = listed([*words, "" if effect == "replaces" else Message("change")])
        change = self._value(row, effect, label)
        if "times" in row:
            factor = self._value(row, "times", listed([label, Message("factor")]))
            change = fields.Product((change, factor))
        positions, persists = None, False
        if years:
            positions = float(years[0] - self.years[0]), float(years[-1] - self.years[0])
            persists = row.flag("persists", False)
        accumulates, correlation, bounds = row.flag("accumulates", False), None, None
        if accumulates and "correlation" in row:
            correlation = self._value(row, "correlation", listed([label, Message("correlation")]))
        if effect == "adds_to_logit" and "bounds" in row:
            low, high = bounds = tuple(row.numbers("bounds", 2, "the lower and the upper").tolist())
            if low >= high:
                raise row.error("bounds", "must rise.")
        return Term(change, effect, positions, within, accumulates, persists, correlation, bounds)

    def _trend(self, row: Section, label: str) -> Trend:
        self._require_by_year(row, "trends_to")
        between = row.span("between")
        if len(between) < 2:
            raise row.error("between", "needs two different years.")
        end, middle, sd = (self._value(row, k, listed([label, x])) for k, x in _OF_TREND.items())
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
