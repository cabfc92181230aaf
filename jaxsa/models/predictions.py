"""What a fleet or a survey is expected to see, in every model year."""

from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, Pattern, Shares, YearSexAge, evaluate
from jaxsa.models.history import History
from jaxsa.models.observations import TINY, Prediction, Values, safe_log

# Added to every expected proportion, so that an empty cell has a finite likelihood.
MIN_PROPORTION = 1e-15


class Source(Protocol):
    """The fish that are sampled."""

    def at_age(self, history: History, by_weight: bool, /) -> YearSexAge: ...

    def at_length(self, history: History, /) -> Float[Array, "year sex length"]: ...


class Caught(eqx.Module):
    """A fleet's "catch", "landings" or "releases"."""

    fleet: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)

    def at_age(self, history: History, by_weight: bool) -> YearSexAge:
        return history.taken(self.fleet, self.kind, by_weight)

    def at_length(self, history: History) -> Array:
        met = history.met(self.fleet)
        shares = history.conditions.gears[self.fleet].shares
        if self.kind != "releases":
            return shares[self.kind].at_length(met, history.grid)
        caught, landed = (
            shares[kind].at_length(met, history.grid) for kind in ("catch", "landings")
        )
        return caught - landed


class Surveyed(eqx.Module):
    """The selected fish alive at the fraction `timing` of the year, with their own `weight`."""

    name: str = eqx.field(static=True)
    selectivity: Pattern
    timing: Leaf
    weight: Field = None

    def _alive_and_shares(self, history: History) -> tuple[YearSexAge, Shares]:
        def compute() -> tuple[YearSexAge, Shares]:
            return jnp.exp(history.log_alive(self.timing)), self.selectivity.shares(history.grid)

        return history.once((self.name, "alive"), compute)

    def at_age(self, history: History, by_weight: bool) -> YearSexAge:
        grid, (alive, shares) = history.grid, self._alive_and_shares(history)
        seen = history.once((self.name, "seen"), lambda: alive * shares.at_age(grid))
        if not by_weight:
            return seen
        return seen * (grid.weight if self.weight is None else evaluate(self.weight, grid))

    def at_length(self, history: History) -> Array:
        alive, shares = self._alive_and_shares(history)
        return shares.at_length(alive, history.grid)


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
        return (fish.sum(axis=1) if self.sex is None else fish[:, self.sex]) @ self.fold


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


class Index(eqx.Module):
    """`log(q x^power)`, where `of` gives `log x`."""

    of: Prediction
    catchability: Field
    power: Field = None

    def unscaled(self, history: Any) -> Values:
        log_x = self.of(history)
        return log_x if self.power is None else evaluate(self.power, history.grid)[:, 0] * log_x

    def __call__(self, history: Any) -> Values:
        return jnp.log(evaluate(self.catchability, history.grid)[:, 0]) + self.unscaled(history)
