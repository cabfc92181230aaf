"""Roots found by bisection, with the derivatives of the implicit function theorem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import eval_jaxpr

from jaxsa.population.arrays import only_derivative


def without_derivatives(function: Callable[..., Array], *arguments: Array) -> Array:
    """Call a function as a constant. `stop_gradient` would trace derivatives, then drop them."""
    traced = jax.make_jaxpr(function)(*arguments)
    constants, arguments = lax.stop_gradient((traced.consts, arguments))
    return eval_jaxpr(traced.jaxpr, constants, *arguments)[0]


def implicit(function: Callable[[Array], Array], root: Array) -> Array:
    """Give `root` the first derivatives of a root of the elementwise `function`."""
    value = function(root := lax.stop_gradient(root))
    slope = without_derivatives(lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1], root)
    return root - only_derivative(value / slope)


def bisect(function: Callable[[Array], Array], above: Array, below: Array) -> Array:
    """Elementwise, between a point where `function` is above zero and one where it is not."""

    def halve(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        middle = (ends[0] + ends[1]) / 2
        positive = function(middle) > 0
        return (jnp.where(positive, middle, ends[0]), jnp.where(positive, ends[1], middle)), None

    return without_derivatives(lambda *ends: lax.scan(halve, ends, length=44)[0][0], above, below)


def first_fall(function: Callable[[Array], Array], grid: Array, values: Array) -> Array:
    """For each column of `values`, where `function` first falls through zero. NaN if it does not.

    The result has no derivatives until it is passed to `implicit`.

    Args:
        values: Those of `function` on the grid, which is the first axis.
    """
    first = jnp.argmax(~(values > 0), axis=0)
    root = bisect(function, grid[jnp.maximum(first - 1, 0)], grid[first])
    return jnp.where(first > 0, root, jnp.nan)
