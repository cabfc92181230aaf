"""Curves of age or length `x`, from 0 to 1, for selectivity, retention and maturity.

Any function of this kind can take their place. Parameters broadcast against `x`.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array


def logistic(x: Array, midpoint: Array, width: Array) -> Array:
    """`1 / (1 + exp(-(x - midpoint) / width))`."""
    return jax.nn.sigmoid((x - midpoint) / width)


def logistic_95(x: Array, midpoint: Array, at_95: Array) -> Array:
    """The logistic that reaches 0.95 at `at_95`."""
    return logistic(x, midpoint, (at_95 - midpoint) / math.log(19))


def double_logistic(
    x: Array, midpoint: Array, width: Array, falling_midpoint: Array, falling_width: Array
) -> Array:
    return logistic(x, midpoint, width) * logistic(-x, -falling_midpoint, falling_width)


def normal(x: Array, peak: Array, width: Array) -> Array:
    """A dome: `exp(-((x - peak) / width)^2)`."""
    return jnp.exp(-(((x - peak) / width) ** 2))


def double_normal(x: Array, peak: Array, width: Array, falling_width: Array) -> Array:
    return normal(x, peak, jnp.where(x < peak, width, falling_width))


def gamma(x: Array, peak: Array, scale: Array) -> Array:
    """A skewed dome, `x^(peak / scale) exp(-x / scale)`, rescaled to 1 at its peak."""
    return jnp.exp((peak * jnp.log(jnp.maximum(x, 1e-10) / peak) + peak - x) / scale)


def size_limit(x: Array, limit: Array) -> Array:
    """The share of each bin that lies above a limit. `x` holds evenly spaced midpoints."""
    return jnp.clip((x - limit) / (x[..., 1:2] - x[..., :1]) + 0.5, 0.0, 1.0)
