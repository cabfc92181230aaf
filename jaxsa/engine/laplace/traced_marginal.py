"""The marginal likelihood inside a user's own `jit`, `grad` or `vmap`.

The Hessian's pattern must be chosen while the function is traced, when the values of traced data
are not known. Most data have no bearing on it. Indices, masks and design matrices may have, so for
those the traced code also holds a dense Hessian, and takes that if the usual pattern fails.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer, eval_context
from jax.custom_batching import custom_vmap

from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.solver import Solver
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.laplace.structure import Structure, analyse

# The memory for a dense Hessian is set aside whether or not it is used.
MAX_DENSE_SIZE = 1000


def marginal_nll(solver: Solver, theta: Array, arrays: list[Any]) -> Array:
    """Compute the Laplace approximation for these arrays, any of which may be traced."""
    with eval_context():
        program = solver.program

    def joint(inputs: tuple[Array, list[Array]], u: Array) -> Array:
        return program(inputs[0], u, inputs[1])

    def marginal(structure: Structure) -> Array:
        start = jnp.asarray(solver.random.start)
        return approximation.marginal(joint, structure, (theta, arrays), start)

    return with_structure(solver, arrays, marginal)


def with_structure(solver: Solver, arrays: list[Any], compute: Callable[[Structure], Any]) -> Any:
    """Call a function with a structure that suits these arrays, any of which may be traced."""
    traced = [i for i, array in enumerate(arrays) if isinstance(array, Tracer)]
    with eval_context():
        concrete = [solver.arrays[i] if i in traced else array for i, array in enumerate(arrays)]
        solver = solver.rebound(concrete, solver.fixed, solver.random).checked()
        program = solver.program
        dense = _dense_structure(solver) if _may_change_pattern(solver, traced) else None
    if dense is None:
        return compute(solver.structure)
    nearby = solver.random.start + np.random.default_rng(0).normal(0, 0.1, solver.random.size)
    _, _, products = approximation.expand(
        lambda theta, u: program(theta, u, approximation.constant(arrays)),
        solver.fixed.start,
        jnp.asarray(nearby),
        solver.structure.seeds,
    )
    pattern_holds = _in_every_member(solver.structure.holds(products))
    return lax.cond(pattern_holds, lambda: compute(solver.structure), lambda: compute(dense))


def _is_numeric(array: Any) -> bool:
    """Tell numbers and masks from random keys."""
    return not jnp.issubdtype(array.dtype, jax.dtypes.extended)


def _dense_structure(solver: Solver) -> Structure:
    time = solver.random.position_along_first_axis()
    return jax.device_put(analyse(Pattern.full(solver.random.size), time))


def _may_change_pattern(solver: Solver, traced: list[int]) -> bool:
    """Say whether other values in any of the traced arrays would break the pattern."""
    if solver.random.size > MAX_DENSE_SIZE:
        return False
    rng = np.random.default_rng(0)
    for i in traced:
        if not _is_numeric(solver.arrays[i]):
            continue
        arrays = list(solver.arrays)
        arrays[i] = _scrambled(np.asarray(arrays[i]), rng)
        if not solver.pattern_holds_for(arrays):
            return True
    return False


def _scrambled(array: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make an array like this one, in which indices point elsewhere and nothing is masked."""
    if array.dtype == bool:
        return ~array
    if array.dtype.kind in "iu":
        return rng.integers(0, array.max(initial=1), array.shape, array.dtype, endpoint=True)
    filled = np.where(array == 0, 0.5, array)
    return rng.permutation(filled.ravel()).reshape(array.shape)


@custom_vmap
def _in_every_member(condition: Array) -> Array:
    """Under `vmap`, give the whole batch one answer, so that `lax.cond` runs only one branch."""
    return condition


@_in_every_member.def_vmap
def _over_the_batch(size: int, is_batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return _in_every_member(condition.all()), False
