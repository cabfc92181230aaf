"""What a fleet or a survey is expected to see, in every model year."""

from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, Grid, Pattern, Shares, evaluate, log_by_column
from jaxsa.models.history import History
from jaxsa.models.observations import TINY, Prediction, Values, safe_log
from jaxsa.population import dynamics
from jaxsa.population.arrays import columns, product, summed

# Added to every expected proportion, so that an empty cell has a finite likelihood.
MIN_PROPORTION = 1e-15


class Source(Protocol):
    """The fish that are sampled."""

    def at_age(self, history: History, by_weight: bool, /) -> ByYearAndAge: ...

    def at_length(self, history: History, /) -> Float[Array, "year category length"]: ...


class Caught(eqx.Module):
    """A fleet's "catch", "landings" or "releases"."""

    fleet: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)

    def at_age(self, history: History, by_weight: bool) -> ByYearAndAge:
        return history.taken(self.fleet, self.kind, by_weight)

    def at_length(self, history: History) -> Array:
        grid = history.schedules.grid_of(self.fleet)
        selected, kept = history.schedules.shares[self.fleet]
        met = product(history.met(self.fleet), history.schedules.gears[self.fleet].areas)
        if self.kind == "catch":
            return selected.at_length(met, grid)
        landed = selected.times(kept).at_length(met, grid)
        return landed if self.kind == "landings" else selected.at_length(met, grid) - landed


class Surveyed(eqx.Module):
    """The selected fish in some `areas` at the fraction `timing` of a season, with a `weight`.

    It meets them at the lengths that they have at the fraction `growth_time` of the year.
    """

    name: str = eqx.field(static=True)
    selectivity: Pattern
    timing: Leaf
    weight: Field = None
    season: int = eqx.field(static=True, default=0)
    areas: tuple[str, ...] = eqx.field(static=True, default=("",))
    growth_time: float = eqx.field(static=True, default=0.0)

    def grid(self, history: History) -> Grid:
        return history.schedules.grid_at(self.growth_time)

    def _alive_and_shares(self, history: History) -> tuple[ByYearAndAge, Shares]:
        def compute() -> tuple[ByYearAndAge, Shares]:
            dimensions, alive = history.dimensions, history.cycle.alive(self.season, self.timing)
            inside = dimensions.among(self.areas) if len(dimensions.areas) > 1 else None
            return product(alive, inside), self.selectivity.shares(self.grid(history))

        return history.once((self.name, "alive"), compute)

    def at_age(self, history: History, by_weight: bool) -> ByYearAndAge:
        grid, (alive, shares) = self.grid(history), self._alive_and_shares(history)
        seen = history.once((self.name, "seen"), lambda: product(alive, shares.at_age(grid)))
        if not by_weight:
            return seen
        return seen * (grid.weight if self.weight is None else evaluate(self.weight, grid))

    def at_length(self, history: History) -> Array:
        alive, shares = self._alive_and_shares(history)
        return shares.at_length(alive, self.grid(history))


class Binned(eqx.Module):
    """A source's amounts in the columns of a table.

    Attributes:
        fold: For each age or length of the model, the share that is recorded in each column. It
            covers plus groups, fish that are left out, ageing error and totals.
        sex: The position of one sex, or None for both together.
    """

    source: Source
    fold: Float[Leaf, "bin column"]
    by_length: bool = eqx.field(static=True, default=False)
    by_weight: bool = eqx.field(static=True, default=False)
    sex: int | None = eqx.field(static=True, default=None)

    def __call__(self, history: History) -> Values:
        source = self.source
        fish = (
            source.at_length(history) if self.by_length else source.at_age(history, self.by_weight)
        )
        return (fish if self.sex is None else fish[:, self.sex :: 2]).sum(axis=1) @ self.fold


class LogAmounts(eqx.Module):
    of: Binned

    def __call__(self, history: History) -> Values:
        return safe_log(self.of(history))


class Proportions(eqx.Module):
    of: Binned

    def __call__(self, history: History) -> Values:
        amounts = self.of(history)
        total = amounts.sum(axis=1, keepdims=True)
        return amounts / jnp.where(total < TINY, 1.0, total) + MIN_PROPORTION


class CatchAtAge(eqx.Module):
    """A fleet's log catch in numbers, from its log F at some `ages`.

    Like `NumbersAtAge`, it is a quicker `LogAmounts` for a stock of one category.
    """

    fleet: str = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        log_n, z = columns(history.log_n, self.ages), columns(history.cycle.z[0], self.ages)
        return dynamics.log_catch(log_n, history.log_f(self.fleet, self.ages), z)[:, 0]


class NumbersAtAge(eqx.Module):
    """Log numbers at the fraction `timing` of the year. A plus group takes in all older ages."""

    timing: Leaf
    ages: tuple[int, ...] = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        alive = history.cycle.log_alive(0, self.timing)[:, 0]
        if not self.plus_group:
            return columns(alive, self.ages)
        oldest = jnp.log(jnp.exp(alive[:, self.ages[-1] :]).sum(axis=1, keepdims=True))
        return columns(jnp.concatenate([alive[:, : self.ages[-1]], oldest], axis=1), self.ages)


class StockTotal(eqx.Module):
    """The log of the stock's "ssb" or "fbar", or of the "catch" or "landings" of all fleets."""

    quantity: str = eqx.field(static=True)
    fbar_ages: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        if self.quantity in ("catch", "landings"):
            return safe_log(history.total_taken(self.quantity))[:, None]
        total = history.ssb if self.quantity == "ssb" else history.fbar(self.fbar_ages)
        return safe_log(total)[:, None]


class FishableBiomass(eqx.Module):
    """Mid-year biomass at catch weights, with each age weighted by its share of the summed F."""

    def __call__(self, history: History) -> Values:
        gears, middle = history.schedules.gears, history.dimensions.season_at(0.5)
        weight = summed(rate * gears[name].take("catch") for name, rate in history.rates.items())
        share = weight / history.f.sum(axis=-1, keepdims=True)
        return jnp.log((history.cycle.alive(*middle) * share).sum(axis=(1, 2)))[:, None]


class Misreported(eqx.Module):
    """The log of a reported catch, where `of` gives that of the true one, `scale` times as much."""

    of: Prediction
    scale: Field

    def __call__(self, history: History) -> Values:
        return self.of(history) - log_by_column(self.scale, history.grid)


class Index(eqx.Module):
    """`log(q x^power)`, where `of` gives `log x`."""

    of: Prediction
    catchability: Field
    power: Field = None

    def unscaled(self, history: Any) -> Values:
        log_x = self.of(history)
        return log_x if self.power is None else evaluate(self.power, history.grid)[:, 0] * log_x

    def __call__(self, history: Any) -> Values:
        return log_by_column(self.catchability, history.grid) + self.unscaled(history)
