"""Reads a quantity in any of the ways in which it can be given. docs/stock.md lists them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsa.data import loading, unused
from jaxsa.data.section import REQUIRED, Section
from jaxsa.data.table import Table
from jaxsa.data.text import span
from jaxsa.engine.parameters import priors
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError
from jaxsa.models import fields, noise
from jaxsa.models.fields import Field
from jaxsa.models.parts import Named, RandomEffect, find
from jaxsa.models.processes import Autoregression, Latent

SEXES = ("female", "male")
_PROCESSES = ("blocks", "covariate", "independent", "random_walk", "ar1", "age_year_ar1")


@dataclass(frozen=True)
class Kind:
    """A quantity's scale, limits and default, and whether it may vary by age, sex or year.

    Attributes:
        start: It is then estimated, from this value. NaN asks for a start from the data.
        known: Or else it has this value. With neither, it must be given.
        low, high: The possible values, if they are fewer than those of the scale.
        floor: The default lower bound on an estimate.
        by_age, by_sex, by_year: How it may differ.
        default_prior: It is a standard deviation or a correlation. See `Model.default_priors`.
    """

    scale: str = "log"
    start: float | None = None
    known: float | None = None
    low: float | None = None
    high: float | None = None
    floor: float = -math.inf
    by_age: bool = False
    by_sex: bool = False
    by_year: bool = False
    default_prior: bool = False

    @property
    def default(self) -> Any:
        return self.known if self.start is None else self.start

    @property
    def limits(self) -> tuple[float, float]:
        scale = SCALES[self.scale]
        return (
            scale.lower if self.low is None else self.low,
            scale.upper if self.high is None else self.high,
        )

    @property
    def remedy(self) -> str:
        low, high = self.limits
        if math.isinf(low):
            return "Give a number."
        if math.isinf(high):
            return (
                "Give a value above 0." if 0 < low < 1e-9 else f"Give a value of {low:g} or more."
            )
        return f"Give a value from {low:g} to {high:g}."

    def default_lower(self, values: np.ndarray) -> float:
        """The `floor`, unless the start is below it already."""
        return max(self.limits[0], min(self.floor, np.min(values)))

    def allows(self, values: np.ndarray) -> np.ndarray:
        return np.isfinite(values) & (values >= self.limits[0]) & (values <= self.limits[1])


POSITIVE = 1e-100
SD = Kind(low=POSITIVE, start=0.3, default_prior=True)
CORRELATION = Kind("atanh", start=0.3, low=-0.99999, high=0.99999, default_prior=True)


def read_prior(section: Section, key: str) -> Any:
    given = section.get(key, None)
    if given is None or callable(given):
        return given
    entry = section.child(key)
    forms = {
        "normal": (priors.Normal, "the mean and sd"),
        "lognormal": (lambda *x: priors.LogNormal(*x, of_log=True), "the median and log sd"),
        "range": (_lognormal_between, "the limits of a lognormal's central 95%"),
        "beta": (priors.Beta, "the two shapes"),
        "gamma": (priors.Gamma, "the shape and rate"),
    }
    chosen = [name for name in (*forms, "power") if name in entry]
    if len(chosen) != 1:
        raise section.error(
            key, f"needs one of {', '.join(forms)} or power, as in {{ normal = [0.2, 0.05] }}."
        )
    if chosen == ["power"]:
        return priors.Power(entry.number("power"))
    make, meaning = forms[chosen[0]]
    values = entry.numbers(chosen[0], 2, meaning)
    try:
        return make(*values)
    except InputError as error:
        raise entry.error(chosen[0], f"is impossible. {error}") from None


def _lognormal_between(low: float, high: float) -> priors.LogNormal:
    if not 0 < low < high:
        raise InputError("A range needs two positive limits, the lower first.")
    return priors.LogNormal(math.sqrt(low * high), math.log(high / low) / 3.919928, of_log=True)


class Reader:
    """What the readers of all sections share.

    Attributes:
        penalised: Deviations are fixed effects with a penalty, and are not integrated out.
        lengths, rough_length: The length bins and the length at each age, once growth is read.
        unstarted: The parameters that still need a start from the data.
    """

    def __init__(
        self, years: range, ages: range, n_sexes: int, penalised: bool, loader: loading.Loader
    ) -> None:
        self.years, self.ages, self.n_sexes, self.penalised = years, ages, n_sexes, penalised
        self.loader = loader
        self.lengths: np.ndarray | None = None
        self.rough_length: np.ndarray | None = None
        self.notes: list[str] = []
        self.unstarted: set[str] = set()

    def field(self, section: Section, key: str, kind: Kind) -> Field:
        given = section.get(key, REQUIRED if kind.default is None else None)
        if callable(given):
            return given
        if self.is_by_sex(section, key):
            if not kind.by_sex:
                raise section.error(key, "cannot differ by sex. Give one value.")
            return fields.BySex(*(self.field(section.child(key), sex, kind) for sex in SEXES))
        if loading.has_data(section, key):
            entry = loading.entry(section, key)
            known = self.table(entry, kind)
            return self._varied(entry, known, known.shape[-1], kind) if kind.by_year else known
        if not section.is_table(key):
            values = self._values(section, key, kind, self.ages) if key in section else None
            axes = (
                [[f"age {age}" for age in self.ages]]
                if values is not None and values.ndim
                else None
            )
            fixed = key in section or kind.start is None
            return self._named(section.name(key), kind, values, fixed, axes=axes)
        return self.quantity(section.child(key), kind)

    def is_by_sex(self, section: Section, key: str) -> bool:
        by_sex = section.is_table(key) and bool(set(SEXES) & set(section.get(key)))
        if by_sex and self.n_sexes == 1:
            raise section.error(
                key, "is given by sex. Set population.sexes = 2, or give one value."
            )
        return by_sex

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
            each = (
                f"one for each of the ages {span(groups)}"
                if isinstance(groups, range)
                else "one for each age group"
            )
            values = section.numbers(key, len(groups), each)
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
        default_prior = kind.scale * kind.default_prior
        return Named(
            values, name=name, fixed=fixed, scale=kind.scale, default_prior=default_prior, **limits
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
        values = np.broadcast_to(values, len(groups)) if grouped else np.asarray(values)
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
        more: dict[str, Any] = {}
        if values.ndim:
            word = "age" if isinstance(groups, range) else "from age"
            more["axes"] = [[f"{word} {age}" for age in groups]]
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
            return fields.Varying(base, self.change(vary, width), kind.scale)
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
            blocks.append(self._parameter(entry, name, kind, values, known is not None, groups))
            if base.name in self.unstarted and known is None:
                self.unstarted.add(name)
        return fields.Blocks(tuple(blocks), self.block_of_year(years))

    def block_of_year(self, later_starts: list[int]) -> tuple[int, ...]:
        return tuple(np.searchsorted(later_starts, self.years, side="right").tolist())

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
            noise.Noise(noise.Neighbours(self.field(vary, "age_correlation", CORRELATION)))
            if kind == "age_year_ar1"
            else noise.Noise(),
            walks,
        )
        name = vary.name("deviations")
        values = self.states(name, np.zeros((len(years), width)), years, "deviation")
        return fields.Deviations(Latent(values, process, name), years[0] - self.years[0], walks)

    def process_sd(self, section: Section, key: str, kind: Kind) -> Field:
        sd = self.field(section, key, kind)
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
