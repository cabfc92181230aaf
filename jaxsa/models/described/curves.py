"""Reads curves of age or length, such as selectivity, retention and maturity."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.models import fields, registry, terms
from jaxsa.models.biology import LorenzenWithinYear
from jaxsa.models.described.kinds import POSITIVE, SHARE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.described.terms import TermReader
from jaxsa.models.fields import Field, Pattern
from jaxsa.models.labels import age_label, setting_label
from jaxsa.models.parts import Named
from jaxsa.population import curves

# A field, and whether it is by length.
Read = tuple[Field, bool]
_ARGUMENT = Kind("identity", by_sex=True, by_year=True)


def parameter_names(function: Callable[..., Any], entry: Section) -> list[str]:
    """List a curve's arguments after the first. One that has a default counts if it is given."""
    _, *arguments = inspect.signature(function).parameters.values()
    return [x.name for x in arguments if x.default is x.empty or x.name in entry]


def by_age(section: Section, key: str, reader: Reader, kind: Kind) -> Field:
    """Read a quantity that may also be a curve. One of length is averaged over each age."""
    if not (section.is_table(key) and "form" in section.get(key)):
        return reader.field(section, key, kind)
    return CurveReader(reader, kind=kind).at_age(section, key)


class CurveReader:
    """Reads the curves of one fleet, or one of the stock's.

    Attributes:
        kind: Of a quantity that is given in place of a curve.
        seen: A small and a middling "age" and "length" in the samples, for start values.
    """

    def __init__(
        self, reader: Reader, seen: dict[str, np.ndarray] | None = None, kind: Kind = SHARE
    ) -> None:
        self.reader, self.seen, self.kind = reader, seen or {}, kind

    def pattern(self, section: Section, key: str) -> Pattern:
        if section.is_table(key) and {"age", "length"} & set(section.get(key)):
            entry, by_axis = section.child(key), {}
            for axis in (axis for axis in ("age", "length") if axis in entry):
                by_axis[f"by_{axis}"], by_length = self._read(entry, axis)
                if by_length and axis == "age":
                    raise entry.error(axis, "is a curve by length. Put it under `length`.")
                if axis == "length" and not by_length:
                    raise entry.error(axis, 'is not by length. Add by = "length" to it.')
            return Pattern(**by_axis)
        field, by_length = self._read(section, key)
        return Pattern(by_length=field) if by_length else Pattern(by_age=field)

    def by_length(self, section: Section, key: str) -> Field:
        field, by_length = self._read(section, key)
        if not by_length:
            raise section.error(key, "must be a curve or a formula by length.")
        return field

    def at_age(self, section: Section, key: str) -> Field:
        field, by_length = self._read(section, key)
        return fields.OverLengths(field) if by_length else field

    def _read(self, section: Section, key: str) -> Read:
        given, reader = section.get(key), self.reader
        if isinstance(given, list) and given and all(isinstance(item, dict) for item in given):
            blocks = section.items(key)
            starts = [block.integer("from", low=0) for block in blocks[1:]]
            first = blocks[0].integer("from", reader.years[0])
            if (
                first > reader.years[0]
                or not set(starts) <= set(reader.years[1:])
                or starts != sorted(set(starts))
            ):
                raise section.error(
                    key, "needs a `from` in each block: rising years, from the first."
                )
            parts, by_length = self._alike(section, key, [self._curve(block) for block in blocks])
            return terms.in_blocks(parts, starts, reader.years), by_length
        if names := reader.categories_in(section, key):
            curves = [self._read(section.child(key), name) for name in names]
            parts, by_length = self._alike(section, key, curves)
            return fields.ByCategory(dict(zip(names, parts, strict=True))), by_length
        if section.is_table(key) and "form" in section.child(key):
            return self._curve(section.child(key))
        field = reader.field(section, key, self.kind)
        return (field.by_length, True) if isinstance(field, fields.OverLengths) else (field, False)

    def _alike(
        self, section: Section, key: str, curves: list[Read]
    ) -> tuple[tuple[Field, ...], bool]:
        if len({by_length for _, by_length in curves}) > 1:
            raise section.error(
                key, "mixes curves by age and by length. Add `average = true` to those by length."
            )
        return tuple(field for field, _ in curves), curves[0][1]

    def _curve(self, entry: Section) -> Read:
        reader = self.reader
        form = registry.resolved(entry.get("form"))
        if not callable(form):
            form = entry.choice(
                "form", [*curves.FORMS, *registry.COMPOSED_FORMS, *registry.names()]
            )
        if form == "product":
            factors = [self._read(entry, key) for key in ("curve", "factor")]
            parts, by_length = self._alike(entry, "factor", factors)
            field = fields.Product(parts)
            return fields.Normalised(field) if entry.flag("normalise", False) else field, by_length
        if form == "lorenzen":
            return self._lorenzen(entry), False
        by = "length" if form == "size_limit" else "age"
        if form != "free":
            by = entry.choice("by", ["age", "length", "weight", "mean_length"], by)
        if by == "weight" and not reader.has_weight_at_length:
            raise entry.error("by", "needs the stock's weight as a curve or a formula of length.")
        if by == "mean_length" and not reader.grows_in_year and reader.rough_length is None:
            raise entry.error("by", "needs [growth]. Add it.")
        axis = "age" if by in ("age", "mean_length") else "length"
        x = reader.lengths if axis == "length" else np.array(reader.ages, dtype=float)
        if x is None:
            raise entry.error("", "is by length, which needs [growth] with its `bins`. Add those.")
        field = self._free(entry) if form == "free" else self._of_form(entry, form, by, x)
        inside = np.ones(len(x), bool)
        if by != "weight":
            inside = (x >= entry.number("first", x[0])) & (x <= entry.number("last", x[-1]))
        if not inside.any():
            raise entry.error("first", f"and `last` leave no {axis} selected. Widen them.")
        if not inside.all():
            field = fields.Product((field, inside))
        if axis == "length" and entry.flag("average", False):
            field, axis, x = fields.OverLengths(field), "age", reader.ages
        if "vary" in entry:
            field = terms.varying(field, reader.change(entry.child("vary"), len(x)), "log")
        return field, axis == "length"

    def _of_form(self, entry: Section, form: Any, axis: str, x: np.ndarray) -> Field:
        function: Any = form if callable(form) else curves.FORMS[form]
        if function is curves.logistic and "at_95" in entry:
            function = curves.logistic_95
        elif function is curves.logistic and "slope" in entry:
            function = curves.logistic_by_slope
        spread = x[-1] - x[0]
        small, middle = np.maximum(self.seen.get(axis, np.quantile(x, [0.2, 0.35])), 0.5)
        width = max(0.7, small / 8) if axis == "age" else small / 12
        starts = {
            "midpoint": small,
            "width": width * (1 if "logistic" in str(form) else 4),
            "falling_midpoint": (middle + 3 * x[-1]) / 4,
            "falling_width": spread / (8 if function is curves.double_logistic else 2),
            "peak": middle,
            "scale": middle / 8,
        }
        parameters = {}
        lists = self.reader.term_reader(_ARGUMENT, None)
        by_x = self.reader.term_reader(_ARGUMENT, len(x))
        for name in parameter_names(function, entry):
            if not callable(form) and name in (*curves.LISTS, *curves.BY_X):
                parameters[name] = self._list(entry, name, lists if name in curves.LISTS else by_x)
                continue
            positive = not callable(form) and ("width" in name or function is curves.gamma)
            kind = Kind(
                "log" if positive else "identity",
                start=None if callable(form) else starts.get(name),
                low=POSITIVE if positive else None,
                # Any narrower, a curve is a knife edge, and its width has no effect.
                floor=0.1 * (x[1] - x[0]) if positive and "width" in name else -np.inf,
                by_sex=True,
                by_year=True,
            )
            is_by_x = (
                name in ("height", "is_mature")
                and entry.is_table(name)
                and "base" in entry.get(name)
            )
            parameters[name] = (
                by_x.read(entry, name) if is_by_x else self.reader.field(entry, name, kind)
            )
        ends = [parameters.get(name) for name in ("midpoint", "at_95")]
        if (
            all(isinstance(end, Named) for end in ends)
            and not np.diff([e.value for e in ends if e]) > 0
        ):
            raise entry.error("at_95", "must be above the midpoint. Correct one of the two.")
        if entry.is_table("shift") and "base" in entry.get("shift"):
            shift = by_x.read(entry, "shift")
        else:
            shift = self.reader.optional(entry, "shift", _ARGUMENT) or 0.0
        reference = ()
        if "scaled_over" in entry:
            first, last = entry.numbers("scaled_over", 2, "the first and the last")
            if not (reference := tuple(np.flatnonzero((x >= first) & (x <= last)).tolist())):
                raise entry.error("scaled_over", "holds no age or length. Widen it.")
        normalise = not reference and entry.flag("normalise", False)
        is_timed = axis == "mean_length" and self.reader.grows_in_year
        time = entry.number("time", 0.5, 0, 1) if is_timed else 0.0
        return fields.Curve(function, parameters, axis, normalise, shift, reference, time)

    def _list(self, entry: Section, key: str, lists: TermReader) -> Field:
        """Read an argument that is a list, a quantity whose base is one, or a formula."""
        given = entry.get(key)
        if isinstance(given, list) or (isinstance(given, dict) and "base" in given):
            field = lists.read(entry, key)
            if key == "knots" and isinstance(field, np.ndarray) and (np.diff(field) <= 0).any():
                raise entry.error(key, "must rise.")
            return field
        return self.reader.field(entry, key, _ARGUMENT)

    def _lorenzen(self, entry: Section) -> Field:
        if not self.reader.grows_in_year:
            raise entry.error("form", "needs [growth] with its `first_length`. Add that.")
        ages = self.reader.ages
        reference = entry.span("reference_ages", within=range(ages[0], 3 * ages.stop))
        time = entry.number("time", 0.5, 0, 1)
        return LorenzenWithinYear(
            self.reader.field(entry, "height", Kind(low=POSITIVE, by_sex=True, by_year=True)),
            time,
            tuple(age - ages[0] for age in reference),
            entry.number("reference_time", time, 0, 1),
        )

    def _free(self, entry: Section) -> Field:
        """A value from 0 to 1 for each age, or for each group of ages."""
        if "values" in entry:
            return self.reader.field(entry, "values", SHARE)
        ages = self.reader.ages
        groups = entry.members("age_groups", ages, "ages") if "age_groups" in entry else list(ages)
        group_of_age = np.maximum(np.searchsorted(groups, ages, side="right") - 1, 0)
        full = np.array(entry.members("full", ages, "ages, at which selectivity is 1,"))
        fixed = np.isin(np.arange(len(groups)), group_of_age[full - ages[0]])
        selected = (np.array(ages) >= entry.number("first", 0)) & (
            np.array(ages) <= entry.number("last", np.inf)
        )
        unseen = ~np.isin(np.arange(len(groups)), group_of_age[selected])
        values = Named(
            np.where(fixed, 1.0, 0.5),
            name=entry.name("values"),
            label=setting_label(entry.keys),
            fixed=fixed | unseen,
            scale="logit",
            axes=[[age_label(age) for age in groups]],
        )
        return fields.ByGroup(values, tuple(group_of_age.tolist()))
