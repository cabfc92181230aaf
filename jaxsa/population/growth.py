"""Length and weight at age. Lengths are in the user's units."""

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float


def von_bertalanffy(age: Array, linf: Array, k: Array, t0: Array) -> Array:
    return -linf * jnp.expm1(-k * (age - t0))


def von_bertalanffy_from_age_1(age: Array, linf: Array, k: Array, length_at_1: Array) -> Array:
    return linf + (length_at_1 - linf) * jnp.exp(-k * (age - 1))


def length_key(
    mean: Float[Array, "*year sex age"], sd: Float[Array, "*year sex age"], bins: Array
) -> Float[Array, "*year sex age length"]:
    """P(length bin | age) for normal lengths. `bins` are midpoints; the end bins take the tails."""
    below = ndtr(((bins[1:] + bins[:-1]) / 2 - mean[..., None]) / sd[..., None])
    return jnp.diff(below, axis=-1, prepend=0.0, append=1.0)
