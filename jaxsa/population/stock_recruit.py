"""Recruitment curves by their parameters on the natural scale. Each returns log recruits.

Steepness is the share of unfished recruitment that a fifth of the unfished SSB gives. Where SSB
per recruit changes over time, the curve keeps the shape that the first year gave it.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsa.population import recruitment
from jaxsa.population.recruitment import Parents


def mean(parents: Parents, mean: Array) -> Array:
    return jnp.log(mean) + jnp.zeros_like(parents.ssb)


def random_walk(parents: Parents) -> Array:
    return recruitment.RandomWalk()(parents)


def beverton_holt(parents: Parents, alpha: Array, beta: Array) -> Array:
    return recruitment.BevertonHolt(jnp.log(alpha), jnp.log(beta))(parents)


def beverton_holt_by_steepness(parents: Parents, r0: Array, steepness: Array) -> Array:
    b0, weight = r0 * parents.unfished_spr, (1 - steepness) / (4 * steepness)
    return jnp.log(r0) - jnp.log1p(weight * (b0 / parents.ssb - 1))


def ricker(parents: Parents, alpha: Array, beta: Array) -> Array:
    return recruitment.Ricker(jnp.log(alpha), jnp.log(beta))(parents)


def ricker_by_steepness(parents: Parents, r0: Array, steepness: Array) -> Array:
    depletion = _depletion(parents, r0)
    return jnp.log(r0 * depletion) + 1.25 * (1 - depletion) * jnp.log(5 * steepness)


def _depletion(parents: Parents, r0: Array) -> Array:
    return parents.ssb / (r0 * parents.unfished_spr)


def flat_beverton_holt(parents: Parents, r0: Array, steepness: Array) -> Array:
    """Beverton and Holt's curve, which stays at `r0` above the unfished SSB."""
    ssb = jnp.minimum(parents.ssb, r0 * parents.unfished_spr)
    return beverton_holt_by_steepness(parents._replace(ssb=ssb), r0, steepness)


def shepherd(parents: Parents, r0: Array, steepness: Array, shape: Array) -> Array:
    """Shepherd's curve. A `steepness` of 1 stands for the greatest that its `shape` allows."""
    x, at_a_fifth = _depletion(parents, r0), 0.2**shape
    ratio = 1 + 1.25 * (steepness - 0.2) * (1 / at_a_fifth - 1)
    return jnp.log(
        ratio * r0 * (1 - at_a_fifth) * x / (1 - ratio * at_a_fifth + (ratio - 1) * x**shape)
    )


def power_ricker(parents: Parents, r0: Array, steepness: Array, shape: Array) -> Array:
    """Ricker's curve with a power (Punt and Cope 2019). It is level above the unfished SSB."""
    room = 1 - _depletion(parents, r0)
    room = jnp.where(room >= 1e-7, room, 1e-7 / (2 - jnp.minimum(room, 1e-7) / 1e-7))
    return jnp.log(r0) + jnp.log1p(-room) + (room / 0.8) ** shape * jnp.log(5 * steepness)


def survival(parents: Parents, r0: Array, compensation: Array, shape: Array) -> Array:
    """Recruits are the survivors of an SSB that counts the young (Taylor et al. 2013).

    In an empty sea, their mortality is lower than when unfished by the share `compensation`.
    """
    relief = compensation * (1 - _depletion(parents, r0) ** shape)
    return jnp.log(parents.ssb) - (1 - relief) * jnp.log(parents.unfished_spr)


def hockey_stick_by_depletion(parents: Parents, r0: Array, depletion: Array, least: Array) -> Array:
    """A line from the share `least` of `r0`, which reaches all of it at this `depletion`."""
    x = _depletion(parents, r0)
    is_below = jax.nn.sigmoid(1000 * (depletion - x))
    return jnp.log(r0 * (is_below * (least + (1 - least) * x / depletion) + 1 - is_below))


def hockey_stick(parents: Parents, maximum: Array, breakpoint: Array) -> Array:
    return recruitment.HockeyStick(jnp.log(maximum), jnp.log(breakpoint))(parents)


def smooth_hockey_stick(parents: Parents, maximum: Array, breakpoint: Array) -> Array:
    """The corner is rounded over about a tenth of the breakpoint."""
    half_slope = maximum / (breakpoint * (1 + jnp.sqrt(1 + 0.1**2 / 4)))
    logs = jnp.log(breakpoint), jnp.log(half_slope), jnp.log(0.1 * breakpoint)
    return recruitment.BentHyperbola(*logs)(parents)


def depensatory_beverton_holt(parents: Parents, maximum: Array, half: Array, shape: Array) -> Array:
    """`maximum / (1 + (half / S)^shape)`, which is depensatory if the shape is above 1."""
    log_beta = -shape * jnp.log(half)
    logs = jnp.log(maximum) + log_beta, log_beta, jnp.log(shape)
    return recruitment.SigmoidalBevertonHolt(*logs)(parents)


def depensatory_ricker(parents: Parents, maximum: Array, peak: Array, shape: Array) -> Array:
    """`alpha S^shape exp(-beta S)`, with its maximum at an SSB of `peak`."""
    log_alpha = jnp.log(maximum) + shape * (1 - jnp.log(peak))
    return recruitment.SailaLorda(log_alpha, jnp.log(shape / peak), jnp.log(shape))(parents)
