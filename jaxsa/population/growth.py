"""Length and weight at age. Lengths are in the user's units."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float


def von_bertalanffy(age: Array, linf: Array, k: Array, t0: Array) -> Array:
    return -linf * jnp.expm1(-k * (age - t0))


def von_bertalanffy_from_age_1(age: Array, linf: Array, k: Array, length_at_1: Array) -> Array:
    return linf + (length_at_1 - linf) * jnp.exp(-k * (age - 1))


def rough_normal_integral(t: Any, xp: Any = jnp) -> Any:
    """Formula 26.2.17 of Abramowitz and Stegun (1964), which is good to 1e-7. SS3 uses it."""
    u = 1 / (1 + 0.2316419 * abs(t))
    series = 0.0
    for coefficient in (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530):
        series = (series + coefficient) * u
    tail = 0.3989422804 * xp.exp(-0.5 * t * t) * series
    return xp.where(t >= 0, 1 - tail, tail)


def length_key(
    mean: Float[Array, "*year category age"],
    sd: Float[Array, "*year category age"],
    bins: Array,
    edges: Array | None = None,
    integral: Callable[[Array], Array] = ndtr,
) -> Float[Array, "*year category age length"]:
    """P(length bin | age) for normal lengths. The end bins take the tails.

    Args:
        bins: Their midpoints.
        edges: Those between the bins; by default, half way between the midpoints.
    """
    edges = (bins[1:] + bins[:-1]) / 2 if edges is None else edges
    below = integral((edges - mean[..., None]) / sd[..., None])
    return jnp.diff(below, axis=-1, prepend=0.0, append=1.0)
