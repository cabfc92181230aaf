"""What a series of observations is expected to be, on the log scale, in every model year.

Predictions do not depend on which observations exist.
"""

from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.history import History
from jaxsa.models.parts import columns
from jaxsa.population import dynamics

Predicted = Float[Leaf, "year column"]


class Prediction(Protocol):
    def __call__(self, history: History, /) -> Predicted: ...


def _over_sexes(log_numbers: Float[Array, "year sex age"]) -> Predicted:
    total = log_numbers[:, 0]
    for sex in range(1, log_numbers.shape[1]):
        total = dynamics.log_add(total, log_numbers[:, sex])
    return total


class CatchAtAge(eqx.Module):
    """A fleet's reported catch in numbers: the true catch divided by `exp(log_scale)`."""

    fleet: str = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    log_scale: Float[Leaf, "year age"] | None = None

    def __call__(self, history: History) -> Predicted:
        caught = _over_sexes(history.log_catch(self.fleet, self.ages))
        return caught if self.log_scale is None else caught - self.log_scale


class Index(eqx.Module):
    """`q x^power`, where `x` is another prediction. Without `log_power` the power is 1."""

    of: Prediction
    log_q: Float[Leaf, " column"]
    log_power: Float[Leaf, " column"] | None = None

    def __call__(self, history: History) -> Predicted:
        log_x = self.of(history)
        return self.log_q + (log_x if self.log_power is None else jnp.exp(self.log_power) * log_x)


class NumbersAtAge(eqx.Module):
    """Numbers at the fraction `timing` of the year. A plus group takes in all older ages."""

    timing: Leaf
    ages: tuple[int, ...] = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Predicted:
        alive = _over_sexes(history.log_alive(self.timing))
        if not self.plus_group or self.ages[-1] == alive.shape[1] - 1:
            return columns(alive, self.ages)
        oldest = jnp.log(jnp.exp(alive[:, self.ages[-1] :]).sum(axis=1, keepdims=True))
        return columns(jnp.concatenate([alive[:, : self.ages[-1]], oldest], axis=1), self.ages)


class Abundance(eqx.Module):
    """Total numbers or biomass at the fraction `timing` of the year."""

    timing: Leaf
    by_weight: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Predicted:
        weight = history.biology.stock_weight if self.by_weight else 1.0
        return jnp.log(dynamics.total(history.log_alive(self.timing), weight))[:, None]


class SpawningBiomass(eqx.Module):
    def __call__(self, history: History) -> Predicted:
        return jnp.log(history.ssb)[:, None]


class FishableBiomass(eqx.Module):
    """Mid-year biomass at catch weights, with each age weighted by its share of the summed F."""

    def __call__(self, history: History) -> Predicted:
        weight = sum(fleet.f() * fleet.catch_weight for fleet in history.fisheries.values())
        share = weight / history.f.sum(axis=-1, keepdims=True)
        return jnp.log(dynamics.total(history.log_alive(0.5), share))[:, None]


class Yield(eqx.Module):
    """The weight caught, or landed, by all fleets."""

    landed: bool = eqx.field(static=True, default=False)

    def __call__(self, history: History) -> Predicted:
        return jnp.log(history.yield_at_age(self.landed).sum(axis=(1, 2)))[:, None]


class MeanF(eqx.Module):
    def __call__(self, history: History) -> Predicted:
        return jnp.log(history.fbar())[:, None]
