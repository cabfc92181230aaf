"""What SAM's fleets are expected to be, on the log scale, in every model year."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from jaxsa._types import Leaf
from jaxsa.models.history import History
from jaxsa.models.observations import Prediction, Values
from jaxsa.models.parts import columns
from jaxsa.population import dynamics


class CatchAtAge(eqx.Module):
    """A fleet's reported catch in numbers: the true catch divided by `exp(log_scale)`."""

    fleet: str = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    log_scale: Float[Leaf, "year age"] | None = None

    def __call__(self, history: History) -> Values:
        log_n, z = columns(history.log_n, self.ages), columns(history.z, self.ages)
        caught = dynamics.log_catch(log_n, history.log_f(self.fleet, self.ages), z)[:, 0]
        return caught if self.log_scale is None else caught - self.log_scale


class LogIndex(eqx.Module):
    """`q x^power`, where `x` is another prediction. Without `log_power` the power is 1."""

    of: Prediction
    log_q: Float[Leaf, " column"]
    log_power: Float[Leaf, " column"] | None = None

    def __call__(self, history: History) -> Values:
        log_x = self.of(history)
        return self.log_q + (log_x if self.log_power is None else jnp.exp(self.log_power) * log_x)


class NumbersAtAge(eqx.Module):
    """Numbers at the fraction `timing` of the year. A plus group takes in all older ages."""

    timing: Leaf
    ages: tuple[int, ...] = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        alive = history.log_alive(self.timing)[:, 0]
        if not self.plus_group or self.ages[-1] == alive.shape[1] - 1:
            return columns(alive, self.ages)
        oldest = jnp.log(jnp.exp(alive[:, self.ages[-1] :]).sum(axis=1, keepdims=True))
        return columns(jnp.concatenate([alive[:, : self.ages[-1]], oldest], axis=1), self.ages)


class Abundance(eqx.Module):
    """Total numbers or biomass at the fraction `timing` of the year."""

    timing: Leaf
    by_weight: bool = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        weight = history.grid.weight if self.by_weight else 1.0
        return jnp.log(dynamics.total(history.log_alive(self.timing), weight))[:, None]


class SpawningBiomass(eqx.Module):
    def __call__(self, history: History) -> Values:
        return jnp.log(history.ssb)[:, None]


class FishableBiomass(eqx.Module):
    """Mid-year biomass at catch weights, with each age weighted by its share of the summed F."""

    def __call__(self, history: History) -> Values:
        gears = history.conditions.gears
        weight = sum(rate * gears[name].weights["catch"] for name, rate in history.rates.items())
        share = weight / history.f.sum(axis=-1, keepdims=True)
        return jnp.log(dynamics.total(history.log_alive(0.5), share))[:, None]


class Yield(eqx.Module):
    """The weight caught, or landed, by all fleets."""

    kind: str = eqx.field(static=True, default="catch")

    def __call__(self, history: History) -> Values:
        return jnp.log(history.total_taken(self.kind))[:, None]


class MeanF(eqx.Module):
    ages: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> Values:
        return jnp.log(history.fbar(self.ages))[:, None]
