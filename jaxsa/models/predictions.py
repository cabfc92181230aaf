"""What a fleet or a survey is expected to see, in every model year."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, evaluate, log_by_column
from jaxsa.models.gears import FishPresent, GearCurves, Lookup
from jaxsa.models.history import History
from jaxsa.models.observations import TINY, Prediction, Values, safe_log
from jaxsa.population import dynamics
from jaxsa.population.arrays import columns, product

# Added to every expected proportion, so that an empty cell has a finite likelihood.
MIN_PROPORTION = 1e-15


# Gives the fish that are sampled, by year, by category, and by age or length.
Source = Callable[[History], Float[Array, "year category bin"]]


class Caught(Lookup):
    """A fleet's "catch", "landings" or "releases" at age."""

    fleet: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)

    def __call__(self, history: History) -> ByYearAndAge:
        return history.taken(self.fleet, self.kind, self.by_weight)


class FishMet(Lookup):
    """The numbers that a fleet would catch in its areas, if it selected every fish."""

    fleet: str = eqx.field(static=True)
    areas: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> ByYearAndAge:
        return product(history.met(self.fleet), history.dimensions.inside(self.areas))


class CaughtAtLength(eqx.Module):
    """A fleet's "catch", "landings" or "releases", at the lengths of its `growth_time`."""

    met: FishMet
    curves: GearCurves
    kind: str = eqx.field(static=True)
    growth_time: float = eqx.field(static=True)

    def __call__(self, history: History) -> Float[Array, "year category length"]:
        grid = history.grid_at(self.growth_time)
        met = self.met(history)
        selected, kept = self.curves(history)
        if self.kind == "catch":
            return selected.at_length(met, grid)
        landed = selected.times(kept).at_length(met, grid)
        return landed if self.kind == "landings" else selected.at_length(met, grid) - landed


class Surveyed(eqx.Module):
    """The fish that a survey selects, with a `weight`, at the lengths of its `growth_time`."""

    curves: GearCurves
    present: FishPresent
    weight: Field
    growth_time: float = eqx.field(static=True)
    by_length: bool = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Float[Array, "year category bin"]:
        grid = history.grid_at(self.growth_time)
        alive = self.present(history)
        selected = self.curves(history).selected
        if self.by_length:
            return selected.at_length(alive, grid)
        weight = None
        if self.by_weight:
            weight = grid.weight if self.weight is None else evaluate(self.weight, grid)
        return product(alive, selected.at_age(grid), weight)


class Binned(eqx.Module):
    """A source's amounts in the columns of a table.

    Attributes:
        fold: For each age or length of the model, the share that is recorded in each column. It
            covers plus groups, fish that are left out, ageing error and totals. None if each
            has a column to itself.
        sex: The position of one sex, or None for both together.
    """

    source: Source
    fold: Float[Leaf, "bin column"] | None
    sex: int | None = eqx.field(static=True, default=None)

    def __call__(self, history: History) -> Values:
        fish = self.source(history)
        by_bin = (fish if self.sex is None else fish[:, self.sex :: 2]).sum(axis=1)
        return by_bin if self.fold is None else by_bin @ self.fold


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


class CatchAtAge(Lookup):
    """A fleet's log catch in numbers, from its log F at some `ages`.

    Like `NumbersAtAge`, it is a quicker `LogAmounts` for a stock of one category.
    """

    fleet: str = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        log_n, z = columns(history.log_n, self.ages), columns(history.cycle.z[0], self.ages)
        return dynamics.log_catch(log_n, history.log_f(self.fleet, self.ages), z)[:, 0]


class NumbersAtAge(Lookup):
    """Log numbers at the fraction `timing` of the year.

    Attributes:
        pooled: True for the ages in a survey's plus group, which are summed. None if it has none.
    """

    timing: Leaf
    ages: tuple[int, ...] = eqx.field(static=True)
    pooled: Leaf

    def __call__(self, history: History) -> Values:
        alive = history.cycle.log_alive(0, self.timing)[:, 0]
        if self.pooled is not None:
            together = (jnp.exp(alive) * self.pooled).sum(axis=1, keepdims=True)
            alive = jnp.where(self.pooled, jnp.log(together), alive)
        return columns(alive, self.ages)


class StockTotal(Lookup):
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
        middle = history.dimensions.season_at(0.5)
        weight = (history.rates * history.schedules.gears.take("catch")).sum(axis=0)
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
