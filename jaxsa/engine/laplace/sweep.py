"""The approximation at a run of nearby fixed effects, in one compiled loop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa.engine.compile.kernels import Kernel, Program
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.solver import Solver
from jaxsa.engine.laplace.structure import Structure

_AT_ONCE, _CHEAP_STEPS = 32, 3
# A search that follows one that ran out of iterations goes on from there, for only so many more.
_AFTER_A_FAILURE = 30


class Stops(NamedTuple):
    """The results of a sweep, with a row for each point and NaN where there is no mode.

    Attributes:
        mean, sd: Of one quantity, by the delta method over the random effects.
    """

    nll: Any
    gradient: Any
    mean: Any
    sd: Any


def _sweep(
    program: Any,
    quantity: Any,
    arrays: Any,
    structure: Structure,
    thetas: Array,
    count: Array,
    tolerance: Array,
    u: Array,
) -> tuple[Array, Stops]:
    def joint(theta: Array, u: Array) -> Array:
        return program(theta, u, arrays)

    most = np.int64(approximation.MAX_ITERATIONS)

    def visit(i: Array, carried: tuple) -> tuple:
        (start, factor, limit, stops), theta = carried, thetas[i]

        def approach(_: Array, u: Array) -> Array:
            """The last factor gives a direction, and one product with the Hessian its length."""
            (value, slope), along = jax.linearize(jax.value_and_grad(lambda u: joint(theta, u)), u)
            step = structure.solve(factor, slope)
            moved = u - step * (slope @ step) / (step @ along(step)[1])
            return jnp.where(joint(theta, moved) < value, moved, u)

        near = lax.fori_loop(0, jnp.where(i > 0, _CHEAP_STEPS, 0), approach, start)
        mode = approximation.find_mode(joint, structure, theta, near, tolerance, limit)
        slopes = approximation.slopes(joint, structure, theta, mode.u, mode.factor)
        mean, by_u = jax.value_and_grad(quantity, 1)(theta, mode.u, arrays)
        sd = jnp.sqrt(by_u @ structure.solve(mode.factor, by_u))
        stop = Stops(mode.nll - mode.slope @ slopes.skew, slopes.gradient, mean, sd)
        has_mode = mode.status == approximation.Status.FOUND
        stops = jax.tree.map(
            lambda rows, x: rows.at[i].set(jnp.where(has_mode, x, jnp.nan)), stops, stop
        )
        goes_on = mode.status == approximation.Status.SEARCHING
        limit = jnp.where(goes_on, _AFTER_A_FAILURE, most)
        return jnp.where(has_mode | goes_on, mode.u, start), mode.factor, limit, stops

    blank = jnp.zeros(len(thetas))
    start = u, structure.blank_factor(), most, Stops(blank, jnp.zeros_like(thetas), blank, blank)
    u, _, _, stops = lax.fori_loop(0, count, visit, start)
    return u, stops


class Sweep:
    """A compiled sweep, which also follows `quantity`, a program of one number."""

    def __init__(self, solver: Solver, quantity: Program) -> None:
        self.solver = solver
        example = (
            np.zeros((_AT_ONCE, solver.fixed.size)),
            np.int64(0),
            np.float64(0),
            solver.random.start,
        )
        # With many series and few states, optimising takes minutes and saves seconds.
        is_long = solver.program.operations > 800 and solver.random.size < 200
        self.kernel = Kernel(
            _sweep,
            (solver.program, quantity),
            solver.arrays,
            solver.structure,
            *example,
            quick=solver.quick or (is_long and solver.is_small),
        )

    def __call__(self, thetas: np.ndarray, tolerance: float) -> Stops:
        """The first search begins at the start values, and each other at the last mode."""
        solver, u = self.solver, self.solver.random.start

        def sweep(rows: np.ndarray) -> Stops:
            nonlocal u
            count = np.int64(rows[-1] - rows[0] + 1)
            limit = np.float64(tolerance)
            u, stops = self.kernel(solver.arrays, solver.structure, thetas[rows], count, limit, u)
            return stops

        return in_batches(sweep, len(thetas), _AT_ONCE)
