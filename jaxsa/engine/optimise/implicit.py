"""Derivatives of a fitted result by the model's inputs, through the optimum and with no refit.

With marginal `m`, covariance `V` and inputs `a`, the optimum moves by `-V m_theta,a` and the mode
by `-H^-1 g_ua`. So a result `h`, with total derivative `J` by the fixed effects, has

    dh/da = h_a - h_u H^-1 g_ua - J V m_theta,a.

The last term is a central difference of the exact `m_a` along the one direction `V J'`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.compile.kernels import Kernel, Program, one_blas_thread
from jaxsa.engine.laplace import approximation
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.uncertainty import flattened
from jaxsa.messages import Message

# As a share of a standard error.
_STEP = 3e-3


def _merged(arrays: list[Array], chosen: dict[int, Array]) -> list[Array]:
    return [chosen.get(i, array) for i, array in enumerate(arrays)]


def _marginal_slopes(
    program: Any, arrays: Any, chosen: Any, structure: Any, theta: Array, u: Array, factor: Any
) -> Any:
    def joint(chosen: Any, u: Array) -> Array:
        return program(theta, u, _merged(arrays, chosen))

    return approximation.slopes(joint, structure, chosen, u, factor).gradient


def _with_theta_held(
    program: Any,
    quantity: Any,
    arrays: Any,
    chosen: Any,
    structure: Any,
    theta: Array,
    u: Array,
    factor: Any,
    pick: Array,
) -> Any:
    def result(theta: Array, u: Array, chosen: Any) -> Array:
        return flattened(quantity, theta, u, _merged(arrays, chosen)) @ pick

    def joint_slopes(u: Array) -> Any:
        return jax.grad(lambda chosen: program(theta, u, _merged(arrays, chosen)))(chosen)

    value, (by_theta, by_u, direct) = jax.value_and_grad(result, (0, 1, 2))(theta, u, chosen)
    through_mode = jax.jvp(joint_slopes, (u,), (structure.solve(factor, by_u),))[1]
    return value, by_theta, by_u, jax.tree.map(jnp.subtract, direct, through_mode)


def by_inputs(
    fit: Fit, quantity: Program, indices: list[int]
) -> list[tuple[float, dict[int, np.ndarray]]]:
    """Each number of `quantity`, with its derivatives by the model's arrays at `indices`."""
    fit.require_converged(Message("for sensitivities"))
    normal = fit.uncertainty
    solver, point = normal.solver, normal.point
    common = solver.arrays, {i: solver.arrays[i] for i in indices}, solver.structure
    here = (point.theta, point.u, point.factor)
    picks = np.eye(quantity.size)
    marginal = Kernel(_marginal_slopes, (solver.program,), *common, *here, quick=True)
    with_theta_held = Kernel(
        _with_theta_held, (solver.program, quantity), *common, *here, picks[0], quick=True
    )

    def slopes_at(step: np.ndarray) -> dict[int, np.ndarray]:
        moved = solver.at(point.theta + step, point.u + normal.motion @ step)
        return jax.device_get(marginal(*common, moved.theta, moved.u, moved.factor))

    results = []
    with one_blas_thread(), np.errstate(invalid="ignore"):
        for pick in picks:
            value, by_theta, by_u, slopes = jax.device_get(with_theta_held(*common, *here, pick))
            total = by_theta + by_u @ normal.motion
            direction = normal.covariance @ total
            if (variance := total @ direction) > 0:
                length = _STEP / np.sqrt(variance)
                up, down = slopes_at(length * direction), slopes_at(-length * direction)
                slopes = {i: slopes[i] - (up[i] - down[i]) / (2 * length) for i in indices}
            results.append((float(value), slopes))
    return results
