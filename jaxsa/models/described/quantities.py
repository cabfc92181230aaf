"""Reads a quantity in any of the ways in which it can be given. docs/stock.md lists them."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jaxsa.data import loading, unused
from jaxsa.data.section import REQUIRED, Section
from jaxsa.data.table import Table
from jaxsa.data.text import span
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import nearest
from jaxsa.messages import Message, listed
from jaxsa.models import fields, formula, noise, terms
from jaxsa.models.described import modelled
from jaxsa.models.described.kinds import CORRELATION, SD, Kind, read_prior
from jaxsa.models.described.terms import TermReader
from jaxsa.models.fields import Field
from jaxsa.models.labels import age_label, setting_label
from jaxsa.models.observations import Series
from jaxsa.models.parts import Named, RandomEffect, Transformed, find
from jaxsa.models.processes import Autoregression, Latent
from jaxsa.population.dimensions import SEXES, Dimensions

_PROCESSES = ("blocks", "covariate", "independent", "random_walk", "ar1", "age_year_ar1")
_CORRELATIONS = ("ar1", "exchangeable", "unstructured")


class Reader:
    """What the readers of all sections share.

    Attributes:
        penalised: Deviations are fixed effects with a penalty, and are not integrated out.
        lengths, rough_length: The length bins and the length at each age, once growth is read.
        unstarted: The parameters that still need a start from the data.
        declared: The parameters that terms and formulas can name.
        uses: For each of those, its first use in words.
        series: The tables of the quantities that have a process, which are observations of it.
    """

    def __init__(
        self, dimensions: Dimensions, years: range, penalised: bool, loader: loading.Loader
    ) -> None:
        self.dimensions, self.years, self.penalised = dimensions, years, penalised
        self.ages: Any = dimensions.ages
        self.n_sexes, self.loader = dimensions.n_sexes, loader
        self.lengths: np.ndarray | None = None
        self.edges: np.ndarray | None = None
        self.has_weight_at_length = self.has_recruit_deviations = self.grows_in_year = False
        self.has_seasonal_weight = False
        self.rough_length: np.ndarray | None = None
        self.notes: list[str] = []
        self.unstarted: set[str] = set()
        self.declared: dict[str, Field] = {}
        self.uses: dict[str, str] = {}
        self.series: dict[str, Series] = {}

    def field(self, section: Section, key: str, kind: Kind) -> Field:
        given = section.get(key, REQUIRED if kind.default is None else None)
        if callable(given):
            return given
        if section.is_table(key) and "formula" in section.get(key):
            return self._formula(section.child(key))
        if names := self.categories_in(section, key):
            if not kind.by_sex:
                what = "sex" if names == SEXES else "area or growth pattern"
                raise section.error(key, f"cannot differ by {what}. Give one value.")
            return fields.ByCategory({k: self.field(section.child(key), k, kind) for k in names})
        if section.is_table(key) and "base" in section.get(key):
            count = len(self.ages) if kind.by_age else 1
            return self.term_reader(kind, count).read(section, key)
        if loading.has_data(section, key):
            entry = loading.entry(section, key)
            if "process" in entry:
                field, self.series[entry.name()] = modelled.read(entry, self)
                return field
            known = self.table(entry, kind)
            return self._varied(entry, known, known.shape[-1], kind) if kind.by_year else known
        if not section.is_table(key):
            values = self._values(section, key, kind, self.ages) if key in section else None
            axes = (
                [[age_label(age) for age in self.ages]]
                if values is not None and values.ndim
                else None
            )
            fixed = key in section or kind.start is None
            label = setting_label((*section.keys, key))
            return self._named(section.name(key), kind, values, fixed, axes=axes, label=label)
        return self.quantity(section.child(key), kind)

    def term_reader(self, kind: Kind, count: int | None) -> TermReader:
        return TermReader(self.declared, self.uses, self.dimensions, self.years, kind, count)

    def _formula(self, entry: Section) -> Field:
        """Read a formula. One that is by length is averaged over the lengths of each age."""
        text, categories = (
            entry.text("formula"),
            {x for category in self.dimensions.categories for x in category},
        )
        try:
            names = formula.names_in(text, categories - {""})
        except ValueError as error:
            raise entry.error("formula", f"cannot be read: {error}.") from None
        for name in names:
            if name not in self.declared and name not in formula.VARIABLES:
                hint = nearest(name, [*formula.VARIABLES, *self.declared])
                raise entry.error("formula", f'has "{name}", which is not in [parameters]. {hint}')
            if name.endswith("length") and name in formula.VARIABLES and self.lengths is None:
                raise entry.error("formula", "is by length, which needs [growth] with its bins.")
        used = {name: self.declared[name] for name in names if name in self.declared}
        if any(len(parameter.shape) > 1 for parameter in find(used, Named)):
            raise entry.error("formula", "has a parameter with rows. Use that in `terms`.")
        for name in used:
            self.uses.setdefault(name, setting_label(entry.keys))
        field = formula.Formula.of(text, used, self.years[0])
        return fields.OverLengths(field) if "length" in names else field

    def categories_in(self, section: Section, key: str) -> tuple[str, ...]:
        """The sexes, the areas or the growth patterns, if a setting is a table of those."""
        given = set(section.get(key)) if section.is_table(key) else set()
        if given & set(SEXES) and self.n_sexes == 1:
            raise section.error(
                key, "is given by sex. Set population.sexes = 2, or give one value."
            )
        return next((names for names in self.dimensions.names.values() if given & set(names)), ())

    def over(self, ages: Sequence[int]) -> Self:
        """A reader of quantities that have a value for each of these ages alone."""
        other = copy.copy(self)
        if ages:
            other.ages = range(ages[0], ages[-1] + 1) if (np.diff(ages) == 1).all() else ages
        return other

    def by_column(
        self, section: Section, key: str, kind: Kind, ages: Sequence[int], scale: str = "identity"
    ) -> Any:
        """A constant for one value, or for each of `ages`, which its part receives on `scale`."""
        field = self.over(ages).field(section, key, dataclasses.replace(kind, by_age=bool(ages)))
        if isinstance(field, fields.Exp):
            return field.log_values if scale == "log" else field
        index = None
        if isinstance(field, fields.ByGroup):
            field, index = field.groups, field.group_of_age
        if not isinstance(field, Named):
            or_by_age = " or one for each age" * bool(ages)
            raise section.error(key, f"must be one number{or_by_age}, known or estimated.")
        if scale == "identity" and index is None:
            return field
        return Transformed(
            field, scale, index or (None if field.shape else (0,) * len(ages) or None)
        )

    def read_noise(
        self, section: Section, count: int, correlated: bool = False
    ) -> noise.Noise | None:
        """The correlation and the tails of `count` errors at age. None if they are plain normal."""
        form, correlation = section.entries.get("correlation_form"), None
        if callable(form):
            correlation = section.get("correlation_form")
        elif count > 1 and (correlated or form or "age_correlation" in section):
            correlation = self._correlation(section, count)
        tail = np.float64(section.number("heavy_tail", 0.0, 0, 1))
        if correlation is None and not tail:
            return None
        return noise.Noise(correlation or noise.Independent(), tail or None)

    def _correlation(self, section: Section, count: int) -> noise.Correlation:
        form = section.choice("correlation_form", _CORRELATIONS, "ar1")
        if form == "unstructured":
            below, name = np.zeros(count * (count - 1) // 2), section.name("correlation_factors")
            label = setting_label((*section.keys, "age_correlation"))
            return noise.Unstructured(Named(below, name=name, label=label, lower=-10.0, upper=10.0))
        least = -0.99999 / (count - 1 if form == "exchangeable" else 1)
        kind = dataclasses.replace(CORRELATION, low=least)
        rho = self.by_column(section, "age_correlation", kind, (), "atanh")
        return noise.Autoregressive(rho) if form == "ar1" else noise.Exchangeable(rho)

    def optional(self, section: Section, key: str, kind: Kind) -> Field:
        return self.field(section, key, kind) if key in section else None

    def table(self, entry: Section, kind: Kind) -> np.ndarray:
        """Known values, as year x sex x age."""
        tables = self.loader.tables(entry, years=self.years)
        sexes = ["both"] if list(tables) == ["both"] else SEXES
        if set(tables) != set(sexes) or len(sexes) > (self.n_sexes if kind.by_sex else 1):
            wanted = "both sexes, or none" if kind.by_sex and self.n_sexes == 2 else "no sexes"
            raise entry.error("", f"has values for {' and '.join(tables)}. Give it {wanted}.")
        values = np.stack([self._covering(entry, tables[sex], kind) for sex in sexes], axis=1)
        if not kind.by_year and (values != values[:1]).any():
            raise entry.error("", "cannot vary over the years. Give one value.")
        return values[:1] if (values == values[:1]).all() else values

    def _covering(self, entry: Section, table: Table, kind: Kind) -> np.ndarray:
        if table.ages and not kind.by_age:
            raise entry.error("", "cannot differ by age. Give one value for each year.")
        self.notes += unused.of_part(table, self.years, table.ages and self.ages)
        if entry.flag("extend", False):
            table = table.extended(self.years, self.ages)
        table = table.over(self.years, table.ages and self.ages, entry.name(), "the model has")
        table.require(kind.allows(table.values), entry.name(), kind.remedy)
        return table.values

    def _values(self, section: Section, key: str, kind: Kind, groups: Any) -> np.ndarray:
        if kind.by_age and np.ndim(np.asarray(section.get(key), dtype=object)):
            meaning = (
                f"one for each of the ages {span(groups)}"
                if isinstance(groups, range)
                else "one for each age group"
            )
            values = section.numbers(key, len(groups), meaning)
        else:
            values = np.array(section.number(key))
        for value in values[~kind.allows(values)]:
            raise section.error(key, f"is {value:g}. {kind.remedy}")
        return values

    def _named(self, name: str, kind: Kind, values: Any, fixed: Any, **more: Any) -> Named:
        if values is None:
            values = kind.default
        if np.isnan(values).any():
            self.unstarted.add(name)
            values = np.ones(np.shape(values))
        lower = kind.default_lower(values)
        limits: dict[str, Any] = {"lower": lower, "upper": kind.limits[1]} | more
        return Named(
            values,
            name=name,
            fixed=fixed,
            scale=kind.scale,
            default_prior=kind.scale if kind.default_prior else "",
            is_switchable=kind.is_smooth_at(values),
            **limits,
        )

    def quantity(self, entry: Section, kind: Kind) -> Field:
        """A table with a known `value` or a `start`, and whatever goes with those."""
        groups: Any = self.ages
        if grouped := kind.by_age and "age_groups" in entry:
            groups = entry.members("age_groups", self.ages, "ages, the first of each group,")
            if groups[0] != self.ages[0]:
                raise entry.error("age_groups", f"must begin with the first age, {self.ages[0]}.")
        key = "value" if "value" in entry else "start"
        given = key in entry or (kind.default is None)
        values: Any = self._values(entry, key, kind, groups) if given else kind.default
        values = np.resize(values, len(groups)) if grouped else np.asarray(values)
        field: Field = self._parameter(entry, entry.name(), kind, values, key == "value", groups)
        if kind.by_year:
            field = self._varied(entry, field, values.size, kind, groups)
        if not grouped:
            return field
        group_of_age = np.searchsorted(groups, self.ages, side="right") - 1
        return fields.ByGroup(field, tuple(group_of_age.tolist()))

    def _parameter(
        self, entry: Section, name: str, kind: Kind, values: np.ndarray, known: bool, groups: Any
    ) -> Named:
        more: dict[str, Any] = {"label": setting_label(entry.keys)}
        if values.ndim and isinstance(groups, range):
            more["axes"] = [[age_label(age) for age in groups]]
        elif values.ndim:
            more["axes"] = [[Message("from age {age}", age=age) for age in groups]]
        if known:
            return self._named(name, kind, values, True, **more)
        flags = np.array(entry.get("fixed", False), dtype=object)
        fixed = flags.astype(bool)
        if not all(x in (True, False) for x in flags.flat) or flags.shape not in ((), values.shape):
            raise entry.error(
                "fixed", "must be true or false, or a list of those as long as `start`."
            )
        more["lower"] = entry.number("lower", kind.default_lower(values), *kind.limits)
        more["upper"] = entry.number("upper", kind.limits[1], *kind.limits)
        scale = SCALES[kind.scale]
        outside = (values < more["lower"]) | (values > more["upper"])
        for value in values[
            outside | (~fixed & ((values <= scale.lower) | (values >= scale.upper)))
        ]:
            raise entry.error(
                "start",
                f"is {value:g}, but an estimate must start between {more['lower']:g} and "
                f"{more['upper']:g}. Change it, or give a known `value`.",
            )
        if label := entry.text("share", None):
            label += name.removeprefix(entry.name())
            more["share"] = [f"{label}[{i}]" for i in range(values.size)] if values.ndim else label
        return self._named(name, kind, values, fixed, prior=read_prior(entry, "prior"), **more)

    def _varied(
        self, entry: Section, base: Field, width: int, kind: Kind, groups: Any = None
    ) -> Field:
        if "vary" not in entry:
            return base
        vary = entry.child("vary")
        if vary.choice("type", _PROCESSES) != "blocks":
            return terms.varying(base, self.change(vary, width), kind.scale)
        if not isinstance(base, Named):
            raise vary.error("type", "cannot be blocks for a table. Use a `multiplier` in blocks.")
        years = vary.members("years", self.years[1:], "years, the first of each later block,")
        known = (
            vary.numbers("values", len(years), "one for each later block")
            if "values" in vary
            else None
        )
        if known is not None and not kind.allows(known).all():
            raise vary.error("values", f"has an impossible value. {kind.remedy}")
        blocks = [base]
        for i, year in enumerate(years):
            name, start = f"{entry.name()} from {year}", np.asarray(base.value)
            values = start if known is None else np.full(start.shape, known[i])
            block = self._parameter(entry, name, kind, values, known is not None, groups)
            label = listed([block.label, Message("from {year}", year=year)])
            blocks.append(dataclasses.replace(block, label=label))
            if base.name in self.unstarted and known is None:
                self.unstarted.add(name)
        return terms.in_blocks(blocks, years, self.years)

    def change(self, vary: Section, width: int) -> Field:
        """What a covariate or a process adds to each of `width` values, on their scale."""
        kind = vary.choice("type", _PROCESSES[1:])
        if kind == "covariate":
            covariate = self.table(vary, Kind("identity", by_year=True))
            return fields.Product(
                (covariate, self.field(vary, "effect", Kind("identity", start=0.0)))
            )
        walks = kind == "random_walk"
        years = vary.span("years", self.years[walks:], self.years)
        if kind == "age_year_ar1" and width == 1:
            raise vary.error(
                "type", 'needs values by age. Give a list or `age_groups`, or use "ar1".'
            )
        if width > 1 and kind != "age_year_ar1" and vary.flag("together", False):
            width = 1
        process = Autoregression(
            self.process_sd(vary, "sd", dataclasses.replace(SD, start=0.1)),
            self.field(vary, "correlation", CORRELATION) if "ar1" in kind else None,
            self.read_noise(vary, width, kind == "age_year_ar1") or noise.Noise(),
            walks,
        )
        name = vary.name("deviations")
        values = self.states(name, np.zeros((len(years), width)), years, Message("deviation"))
        values = dataclasses.replace(values, label=setting_label(vary.keys[:-1]))
        return fields.Deviations(Latent(values, process, name), years[0] - self.years[0], walks)

    def process_sd(self, section: Section, key: str, kind: Kind) -> Field:
        return self.checked_sd(section, key, self.field(section, key, kind))

    def checked_sd(self, section: Section, key: str, sd: Any) -> Any:
        if self.penalised and any(not np.all(p.fixed) for p in find(sd, Named)):
            raise section.error(
                key,
                "cannot be estimated while deviations are penalised, since the penalty is least at "
                'zero. Give it a value, or set deviations = "random".',
            )
        return sd

    def states(self, name: str, values: np.ndarray, times: Any, what: str, *axes: Any) -> Named:
        labels = [[str(time) for time in times], *axes]
        labels += [[""] * length for length in values.shape[len(labels) :]]
        kind = Named if self.penalised else RandomEffect
        return kind(values, name=name, description=what, axes=labels)
