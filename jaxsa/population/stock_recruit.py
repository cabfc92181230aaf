"""Recruitment curves by their parameters on the natural scale. Each returns log recruits.

Steepness is the share of unfished recruitment that a fifth of the unfished SSB gives. Where SSB
per recruit changes over time, the curve keeps the shape that the first year gave it.
"""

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
    depletion = parents.ssb / (r0 * parents.unfished_spr)
    return jnp.log(r0 * depletion) + 1.25 * (1 - depletion) * jnp.log(5 * steepness)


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
