"""Roots found by bisection, with the derivatives of the implicit function theorem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def implicit(function: Callable[[Array], Array], root: Array) -> Array:
    """`root` itself, with the first derivatives of a root of the elementwise `function`."""
    root = lax.stop_gradient(root)
    value, slope = jax.jvp(function, (root,), (jnp.ones_like(root),))
    return root - (value - lax.stop_gradient(value)) / lax.stop_gradient(slope)


def bisect(function: Callable[[Array], Array], above: Array, below: Array) -> Array:
    """Elementwise, between a point where `function` is above zero and one where it is not."""

    def halve(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        middle = (ends[0] + ends[1]) / 2
        positive = lax.stop_gradient(function(middle)) > 0
        return (jnp.where(positive, middle, ends[0]), jnp.where(positive, ends[1], middle)), None

    return lax.scan(halve, lax.stop_gradient((above, below)), length=44)[0][0]


def first_fall(function: Callable[[Array], Array], grid: Array, values: Array) -> Array:
    """For each column of `values`, where `function` first falls through zero. NaN if it does not.

    Args:
        values: Those of `function` on the grid, which is the first axis.
    """
    first = jnp.argmax(~(values > 0), axis=0)
    root = bisect(function, grid[jnp.maximum(first - 1, 0)], grid[first])
    return jnp.where(first > 0, implicit(function, root), jnp.nan)
