"""Expected recruitment, on the log scale.

A curve is any pytree that maps `Parents` to log recruits. Below, S is the parents' SSB.
"""

from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsa._types import Leaf

Yearly = Float[Array, "*year"]


class Parents(NamedTuple):
    """What a year's recruitment can depend on.

    Attributes:
        ssb: Spawning biomass in the year that the recruits were born.
        log_previous: Log recruits of the year before.
        year: The year of recruitment, counted from the model's first year, which is 0.
        unfished_spr: Unfished SSB per recruit in the first year, for curves given by steepness.
    """

    ssb: Yearly
    log_previous: Yearly
    year: Int[Leaf, "*year"]
    unfished_spr: Leaf = None


class Curve(Protocol):
    def __call__(self, parents: Parents, /) -> Yearly: ...


class RandomWalk(eqx.Module):
    """Last year's recruitment."""

    def __call__(self, parents: Parents) -> Yearly:
        return parents.log_previous


class ConstantByPeriod(eqx.Module):
    """A mean for each period. `period` gives the period of each model year."""

    log_mean: Float[Leaf, " period"]
    period: Int[Leaf, " year"]

    def __call__(self, parents: Parents) -> Yearly:
        return jnp.asarray(self.log_mean)[jnp.asarray(self.period)[parents.year]]


class Autoregressive(eqx.Module):
    """AR(1) about a mean, with correlation `2 logistic(logit_correlation) - 1`."""

    log_mean: Leaf
    logit_correlation: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        correlation = jnp.tanh(self.logit_correlation / 2)
        return self.log_mean + correlation * (parents.log_previous - self.log_mean)


class Ricker(eqx.Module):
    """`alpha S exp(-beta S)`."""

    log_alpha: Leaf
    log_beta: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        return self.log_alpha + jnp.log(parents.ssb) - jnp.exp(self.log_beta) * parents.ssb


class BevertonHolt(eqx.Module):
    """`alpha S / (1 + beta S)`."""

    log_alpha: Leaf
    log_beta: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        crowding = jnp.exp(self.log_beta) * parents.ssb
        return self.log_alpha + jnp.log(parents.ssb) - jnp.log1p(crowding)


class HockeyStick(eqx.Module):
    """Proportional to S below the breakpoint, and level at the maximum above it."""

    log_maximum: Leaf
    log_breakpoint: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        log_ssb = jnp.log(parents.ssb)
        # The last term is lost in rounding. It ties recruits to their parents on the level part
        # too, so that the Hessian's pattern stays the same when a year crosses the breakpoint.
        return self.log_maximum + jnp.minimum(log_ssb - self.log_breakpoint, 0.0) + 1e-30 * log_ssb


class BentHyperbola(eqx.Module):
    """A smooth hockey stick: `half_slope (S + sqrt(b^2 + c) - sqrt((S - b)^2 + c))`.

    `b` is the breakpoint, and `c` a quarter of the square of `smoothness`.
    """

    log_breakpoint: Leaf
    log_half_slope: Leaf
    log_smoothness: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        s = parents.ssb
        b = jnp.exp(self.log_breakpoint)
        c = jnp.exp(2 * self.log_smoothness) / 4
        near, far = jnp.sqrt(b**2 + c), jnp.sqrt((s - b) ** 2 + c)
        return self.log_half_slope + jnp.log(s + near - far)


class CompensatoryPower(eqx.Module):
    """`alpha S^power`, with the power between 0 and 1."""

    log_alpha: Leaf
    logit_power: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        return self.log_alpha + jax.nn.sigmoid(self.logit_power) * jnp.log(parents.ssb)


class DepensatoryPower(eqx.Module):
    """`alpha S^(1.0001 + excess)`."""

    log_alpha: Leaf
    log_excess: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        return self.log_alpha + (1.0001 + jnp.exp(self.log_excess)) * jnp.log(parents.ssb)


class Shepherd(eqx.Module):
    """`alpha S / (1 + (S / scale)^shape)`."""

    log_alpha: Leaf
    log_scale: Leaf
    log_shape: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        log_s = jnp.log(parents.ssb)
        log_crowding = jnp.exp(self.log_shape) * (log_s - self.log_scale)
        return self.log_alpha + log_s - jax.nn.softplus(log_crowding)


class HassellDeriso(eqx.Module):
    """`alpha S / (1 + beta shape S)^shape`."""

    log_alpha: Leaf
    log_beta: Leaf
    log_shape: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        crowding = jnp.exp(self.log_beta + self.log_shape) * parents.ssb
        return self.log_alpha + jnp.log(parents.ssb) - jnp.exp(self.log_shape) * jnp.log1p(crowding)


class SailaLorda(eqx.Module):
    """`alpha S^shape exp(-beta S)`."""

    log_alpha: Leaf
    log_beta: Leaf
    log_shape: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        log_power = jnp.exp(self.log_shape) * jnp.log(parents.ssb)
        return self.log_alpha + log_power - jnp.exp(self.log_beta) * parents.ssb


class SigmoidalBevertonHolt(eqx.Module):
    """`alpha S^shape / (1 + beta S^shape)`."""

    log_alpha: Leaf
    log_beta: Leaf
    log_shape: Leaf

    def __call__(self, parents: Parents) -> Yearly:
        log_power = jnp.exp(self.log_shape) * jnp.log(parents.ssb)
        return self.log_alpha + log_power - jax.nn.softplus(self.log_beta + log_power)
