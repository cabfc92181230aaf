"""Operations on short arrays, written so that they are quick to compile and to differentiate."""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def product(*factors: Any) -> Any:
    """A factor that is None, or the plain number 1, costs nothing."""
    used = [x for x in factors if x is not None and not (type(x) is float and x == 1)]
    return functools.reduce(operator.mul, used or [1.0])


@jax.custom_jvp
def only_derivative(x: Array) -> Array:
    """Give zeros that have the derivatives of `x`. Where none is taken, `x` is never computed."""
    return jnp.zeros_like(x)


@only_derivative.defjvp
def _only_derivative_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.zeros_like(primals[0]), tangents[0]


def summed(terms: Iterable[Any]) -> Any:
    """Add up some terms, without first adding one of them to zero as `sum` does."""
    return functools.reduce(operator.add, list(terms) or [0.0])


def greatest(values: Array, axes: int = 1) -> Array:
    """The maximum over the last `axes`, which stay with a length of 1.

    The derivative of `jnp.max` seeks the elements that equal it. XLA may compute them a second
    time with other rounding, so that none does.
    """
    flat = values.reshape(*values.shape[:-axes], -1)
    is_top = jnp.arange(flat.shape[-1]) == flat.argmax(axis=-1, keepdims=True)
    return jnp.where(is_top, flat, 0.0).sum(axis=-1).reshape(*flat.shape[:-1], *[1] * axes)


def columns(array: Array, index: Sequence[int]) -> Array:
    """Select `array[..., index]`, with 0 where the index is -1.

    It is built from slices, because the derivative of a gather is a scatter, which is slow.
    """
    runs: list[list[int]] = []  # first column, width, repeats
    for column, group in itertools.groupby(index):
        repeats = len(list(group))
        last = runs[-1] if runs else [-1, 0, 0]
        if repeats == last[2] == 1 and last[0] >= 0 and column == last[0] + last[1]:
            last[1] += 1
        else:
            runs.append([column, 1, repeats])
    pieces = [
        jnp.broadcast_to(
            array[..., first : first + width] if first >= 0 else 0.0,
            (*array.shape[:-1], width * repeats),
        )
        for first, width, repeats in runs
    ]
    return jnp.concatenate(pieces, axis=-1)


def inverse(matrix: Float[Array, "n n"]) -> Array:
    """Invert a matrix whose diagonal dominates, by Gauss-Jordan elimination without pivoting.

    For a few rows, that costs less than a call to LAPACK in every year.
    """
    identity = jnp.eye(len(matrix))
    rows = jnp.concatenate([matrix, identity], axis=1)
    for k, unit in enumerate(identity):
        rows -= jnp.outer(rows[:, k] - unit, rows[k] / rows[k, k])
    return rows[:, len(matrix) :]


def whitened(
    matrix: Float[Array, "*batch n n"], right: Float[Array, "*batch n k"]
) -> tuple[Array, Array]:
    """Compute `L^-1 right` and the logs of the diagonal of `L`, where `L L'` is the `matrix`.

    It does without LAPACK, whose batches are slow to differentiate, and can deadlock on threads.
    """
    size = matrix.shape[-1]

    def eliminate(rows: Array, masks: tuple[Array, Array]) -> tuple[Array, Array]:
        unit, below = masks
        row = (rows * unit[:, None]).sum(axis=-2, keepdims=True)
        pivot = (row[..., :size] * unit).sum(axis=-1, keepdims=True)
        column = (rows[..., :size] * unit).sum(axis=-1, keepdims=True)
        return rows - below[:, None] * column / pivot * row, pivot[..., 0, 0]

    masks = jnp.eye(size), jnp.triu(jnp.ones((size, size)), 1)
    rows, pivots = lax.scan(eliminate, jnp.concatenate([matrix, right], axis=-1), masks)
    pivots = jnp.moveaxis(pivots, 0, -1)
    return rows[..., size:] * lax.rsqrt(pivots)[..., None], 0.5 * jnp.log(pivots)
