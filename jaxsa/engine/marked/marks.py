"""`mark`: a term of a likelihood that also says which array has which distribution."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsa.engine.marked.elementwise import Elementwise
from jaxsa.errors import InputError


class Mark(NamedTuple):
    """An array and its distribution. `position` is among the data's leaves, if it is one."""

    values: Array
    distribution: Any
    position: int | None
    nll: Array


class _Recording(NamedTuple):
    places: dict[int, tuple[str, int | None]]
    is_counted: Mapping[str, Array]
    marks: dict[str, Mark]


_recording: ContextVar[_Recording | None] = ContextVar("recording", default=None)


def mark(values: Any, distribution: Any) -> Array:
    """Return the negative log density of an array, for `joint_nll` to add up.

    The array can then be simulated, and has residuals if it is an observation. Where the
    elements are independent, NaN is a missing value.

    Args:
        values: One whole array of the parameters or of the data, as `joint_nll` was given it.
        distribution: One of `jaxsa.distributions`, or any object with their `nll` and `draw`.
    """
    recording = _recording.get()
    if recording is None:
        return _nll(jnp.asarray(values), distribution, True)
    if id(values) not in recording.places:
        raise InputError(
            "`mark` was given something other than a whole array of the parameters or the data. "
            "Slice or transform data before building the model, use `Markov` for a chain, and "
            "call `mark` outside any `jit`, `vmap` or `scan`."
        )
    name, position = recording.places[id(values)]
    if name in recording.marks:
        raise InputError(f'"{name}" is marked twice. Give it one distribution.')
    nll = _nll(values, distribution, recording.is_counted.get(name, True))
    recording.marks[name] = Mark(values, distribution, position, nll)
    return nll


def _nll(values: Array, distribution: Any, is_counted: Any) -> Array:
    if not isinstance(distribution, Elementwise):
        return jnp.sum(distribution.nll(values))
    is_counted &= ~jnp.isnan(values)
    terms = distribution.nll(jnp.where(is_counted, values, distribution.placeholder()))
    if terms.shape != values.shape:
        raise InputError(
            f"An array of shape {values.shape} has a distribution of shape {terms.shape}, so its "
            "elements would count several times."
        )
    return jnp.where(is_counted, terms, 0.0).sum()


def recorded(
    joint_nll: Callable[[dict[str, Array], Any], Any],
    p: Mapping[str, Array],
    data: Any,
    is_counted: Mapping[str, Array] | None = None,
) -> tuple[Array, dict[str, Mark]]:
    """Run a likelihood, and return it with its marks in order. The data's are named "data...".

    Args:
        is_counted: For some arrays of independent elements, which of those are to count.
    """
    places: dict[int, tuple[str, int | None]] = {id(x): (name, None) for name, x in p.items()}
    for position, (path, leaf) in enumerate(jax.tree.leaves_with_path(data)):
        if isinstance(leaf, Array):
            words = [jax.tree_util.keystr((step,), simple=True) for step in path]
            places[id(leaf)] = ".".join(["data", *words]), position
    recording = _Recording(places, is_counted or {}, {})
    token = _recording.set(recording)
    try:
        nll = joint_nll(dict(p), data)
    finally:
        _recording.reset(token)
    if all(marked.position is None for marked in recording.marks.values()):
        raise InputError(
            "The model marks no observations. In `joint_nll`, write the term of each as "
            "`jaxsa.mark(values, distribution)`, and do not `jit` the function."
        )
    return nll, recording.marks
