"""Scenarios: changes to future M, growth, maturity, selectivity, recruitment and catchability."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsa._types import Leaf
from jaxsa.advice.stock.basis import Basis
from jaxsa.data.section import REQUIRED, Section
from jaxsa.population.year import Year

_BY_AGE = ("m", "weight", "maturity", "selectivity", "discard_mortality")


class Change(NamedTuple):
    """A change by year and age. `values` replace the old ones where not NaN, then `factor` acts."""

    factor: Leaf
    values: Leaf

    def of(self, old: Leaf) -> Leaf:
        return jnp.where(jnp.isnan(self.values), old, self.values) * self.factor


class Density(NamedTuple):
    """A factor of `(B / biomass) ** power`, for the biomass B on 1 January at the usual weights.

    Attributes:
        power: By year and age.
        biomass: By year. NaN stands for the biomass at which the stock's biology was measured.
    """

    power: Leaf
    biomass: Leaf

    def factor(self, biomass: Leaf, usual: Leaf) -> Leaf:
        reference = jnp.where(jnp.isnan(self.biomass), usual, self.biomass)
        return jnp.maximum(biomass / reference, 1e-6) ** self.power


class Changes(NamedTuple):
    """A scenario's changes to biology and fishing, by year. None stands for no change."""

    log_recruitment: Leaf
    log_catchability: Leaf = None
    log_kill_ratio: Leaf = None
    log_length: Leaf = None
    m: Change | None = None
    weight: Change | None = None
    maturity: Change | None = None
    selectivity: Change | None = None
    discard_mortality: Change | None = None
    m_by_density: Density | None = None
    weight_by_density: Density | None = None

    @property
    def depends_on_density(self) -> bool:
        return self.m_by_density is not None or self.weight_by_density is not None

    def at_density(self, year: Year, biomass: Leaf, usual: Leaf) -> Year:
        new = {}
        if self.m_by_density is not None:
            new["m"] = year.m * self.m_by_density.factor(biomass, usual)
        if self.weight_by_density is not None:
            factor = self.weight_by_density.factor(biomass, usual)
            new |= {name: factor * old for name, old in year.weights().items()}
        return year.changed(**new)

    def undone(self) -> "Changes":
        """Return changes of the same shape that have no effect."""

        def neutral(change: Change | Leaf) -> Change | Leaf:
            if isinstance(change, Change):
                return Change(jnp.ones_like(change.factor), jnp.full_like(change.values, jnp.nan))
            if isinstance(change, Density):
                return change._replace(power=jnp.zeros_like(change.power))
            return None if change is None else jnp.zeros_like(change)

        return Changes._make(map(neutral, self))

    def applied(self, year: Year) -> Year:
        new = {}
        if self.m is not None:
            new["m"] = self.m.of(year.m)
        if self.weight is not None:
            new |= {name: self.weight.of(old) for name, old in year.weights().items()}
        if self.maturity is not None:
            new["maturity"] = jnp.minimum(self.maturity.of(year.maturity), 1.0)
        if self.selectivity is not None:
            new["selectivity"] = self.selectivity.of(year.selectivity)
        if self.discard_mortality is not None:
            released = 1 - year.gears.landed
            dying = (year.gears.lethal - year.gears.landed) / jnp.maximum(released, 1e-12)
            new["lethal"] = year.gears.landed + released * self.discard_mortality.of(dying)
        return year.changed(**new)


def tables_in(section: Section, key: str) -> list[Section]:
    """The tables of a list that may be absent."""
    given = section.get(key, [])
    if not isinstance(given, list) or not all(isinstance(item, dict) for item in given):
        raise section.error(key, f"must be a list of tables, each under [[{section.name(key)}]].")
    return section.items(key) if given else []


def read(entries: list[Section], years: range, basis: Basis, in_loop: bool = False) -> Changes:
    """Read a scenario. The "recruitment" of a production model is its r."""
    ages = basis.ages
    totals = (
        "recruitment",
        *["length"] * (bool(ages) or in_loop),
        *["catchability", "kill_ratio"] * in_loop,
    )
    changes = {what: Change(np.ones((len(years), 1)), None) for what in totals}
    densities: dict[str, Any] = {}
    for entry in entries:
        what = entry.choice(
            "what", [*totals, *_BY_AGE] if ages else [k for k in totals if k != "length"]
        )
        when = entry.span("years", years)
        if when.start >= years.stop or when.stop <= years.start:
            raise entry.error("years", f"is outside the years to come, {years[0]} to {years[-1]}.")
        during = np.isin(years, when)[:, None]
        chosen = True
        shape = (len(years), len(ages))
        if what in _BY_AGE:
            chosen = np.isin(ages, changed_ages := entry.span("ages", ages, ages))
            changes.setdefault(what, Change(np.ones(shape), np.full(shape, np.nan)))
            if "values" in entry:
                one = not np.ndim(np.asarray(entry.get("values"), dtype=object))
                values = (
                    entry.number("values")
                    if one
                    else entry.numbers("values", len(changed_ages), "one for each age")
                )
                if np.min(values) < (1e-9 if what == "m" else 0):
                    raise entry.error("values", "is too low. Give M above 0, and others 0 or more.")
                changes[what].values[np.ix_(during[:, 0], chosen)] = values
        if what in ("m", "weight") and "density_power" in entry:
            blank = Density(np.zeros(shape), np.full(len(years), np.nan))
            density = densities.setdefault(f"{what}_by_density", blank)
            density.power[...] += during * chosen * entry.number("density_power", low=-3, high=3)
            density.biomass[during[:, 0]] = entry.number(
                "at_biomass", np.nan if "surplus" in basis.has else REQUIRED, 1e-100
            )
        elif not any(key in entry.entries for key in ("factor", "each_year", "values")):
            raise entry.error("what", "is not changed. Add `factor`, `each_year` or `values`.")
        least = 0 if what in ("selectivity", "maturity", "discard_mortality") else 1e-6
        elapsed = np.clip(np.array(years) - when[0] + 1, 0, len(when))[:, None]
        factor = np.where(during, entry.number("factor", 1.0, least, 1e6), 1.0)
        factor = factor * entry.number("each_year", 1.0, 0.01, 100) ** elapsed
        changes[what].factor[...] *= np.where(chosen, factor, 1.0)
        if what == "length":
            weight = changes.setdefault("weight", Change(np.ones(shape), np.full(shape, np.nan)))
            weight.factor[...] *= factor ** entry.number("exponent", 3.0, 0, 5)
    logs = {f"log_{what}": np.log(changes.pop(what).factor[:, 0]) for what in totals}
    return Changes(**logs, **changes, **densities)
