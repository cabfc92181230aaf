"""New data from a model whose arrays are marked."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.marked.marks import recorded
from jaxsa.engine.model import Model
from jaxsa.errors import InputError


def _draw(joint_nll: Any, process: bool, p: dict[str, Array], data: Any, seed: Array) -> Any:
    """Draw the marked parameters and then the data, each given all that was drawn before it.

    It also returns how far each one's nll moved after it was drawn, which should be not at all.
    """
    leaves, layout = jax.tree.flatten(data)
    marks = recorded(joint_nll, p, data)[1]
    order = [name for name in marks if marks[name].position is None and process]
    order += [name for name in marks if marks[name].position is not None]
    when_drawn, observed = {}, {}
    for k, name in enumerate(order):
        values, distribution, position, _ = marks[name]
        drawn = distribution.draw(jax.random.fold_in(jax.random.key(seed), k), values)
        drawn = jnp.where(jnp.isnan(values), values, drawn).astype(float)
        if position is None:
            p = p | {name: drawn}
        else:
            observed[position], leaves[position] = drawn, drawn.astype(values.dtype)
        marks = recorded(joint_nll, p, layout.unflatten(leaves))[1]
        when_drawn[name] = marks[name].nll
    return p, observed, {name: marks[name].nll - when_drawn[name] for name in order}


def _program(model: Model, process: bool) -> Any:
    draw = partial(_draw, model.joint_nll, process)
    return model.trace_once(draw, np.int64(0), key=(_draw, process))


def unmarked_effects(model: Model) -> list[str]:
    """Name the random effects that have no distribution to be drawn from."""
    return [name for name in model.random if name not in _program(model, True).result[2]]


def simulated(
    model: Model, theta: np.ndarray, u: np.ndarray, *, seed: int, process: bool
) -> tuple[Model, dict[str, np.ndarray]]:
    """Return the model with new data, and the true parameters."""
    for name in unmarked_effects(model) if process else ():
        raise InputError(
            f'The random effect "{name}" is not marked, so it cannot be drawn. Mark it, or keep '
            "its values with `process=False`."
        )
    p, observed, moves = model.evaluate(_program(model, process), theta, u, np.int64(seed))
    for name, move in moves.items():
        if not abs(move) < 1e-6:
            raise InputError(
                f'"{name}" cannot be drawn. Its density is not finite, or depends on an array '
                "that is drawn after it. Parameters are drawn first, in the order of their marks."
            )
        if name in p:
            _require_free(model, name, p[name])
    leaves, layout = jax.tree.flatten(model.data)
    for position, drawn in observed.items():
        leaves[position] = drawn.astype(np.asarray(leaves[position]).dtype)
        if np.asarray(leaves[position]).dtype.kind != "f" and (leaves[position] != drawn).any():
            raise InputError("An array of integers has a continuous distribution. Give floats.")
    return model.with_data(layout.unflatten(leaves)), p


def _require_free(model: Model, name: str, drawn: np.ndarray) -> None:
    parameter = model.parameters[name]
    if (
        parameter.share is not None
        or (np.asarray(parameter.fixed) & (drawn != parameter.value)).any()
    ):
        raise InputError(
            f'"{name}" has fixed or shared elements, which its distribution does not know of. '
            "Mark only free values, or keep them all with `process=False`."
        )
