"""The derivatives of an optimum by a model's inputs, with no refit.

The gradient `m_theta` of the marginal stays zero as the inputs `a` change, so the optimum moves by
`-V m_theta,a`, where `V` is its covariance. A parameter that a bound holds back does not move.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.structure import Structure

# The joint nll of `(theta, u, inputs)`. It must not close over anything that is traced.
JointOfInputs = Callable[[Array, Array, Any], Array]


class Solution(NamedTuple):
    """An optimum that has been found.

    Attributes:
        is_free: Marks the fixed effects that follow the inputs.
        covariance: Of `theta`, with zeros for the others. If None, a derivative measures it.
    """

    theta: Array
    u: Array
    nll: Array
    is_free: Array
    covariance: Array | None = None


def _at_mode(
    joint: JointOfInputs, structure: Structure, solution: Solution, theta: Array, inputs: Any
) -> tuple[Array, Array]:
    def of_both(both: tuple[Array, Any], u: Array) -> Array:
        return joint(both[0], u, both[1])

    return approximation.at_mode(of_both, structure, (theta, inputs), solution.nll, solution.u)


def _gradient(
    joint: JointOfInputs, structure: Structure, solution: Solution, theta: Array, inputs: Any
) -> Array:
    return jax.grad(lambda theta: _at_mode(joint, structure, solution, theta, inputs)[0])(theta)


def hessian(joint: JointOfInputs, structure: Structure, solution: Solution, inputs: Any) -> Array:
    """Compute the marginal's exact Hessian, a column at a time so that memory stays small."""
    gradient = partial(_gradient, joint, structure, solution, inputs=inputs)
    _, along = jax.linearize(gradient, solution.theta)
    columns = lax.map(along, jnp.eye(len(solution.theta)))
    return (columns + columns.T) / 2


def inverse_among(is_free: Array, matrix: Array) -> Array:
    """Invert the part of a matrix that is free. It is NaN unless that is positive definite."""
    inside, identity = jnp.outer(is_free, is_free), jnp.eye(len(matrix))
    root = jnp.linalg.cholesky(jnp.where(inside, matrix, identity))
    whiten = lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
    return jnp.where(inside, whiten.T @ whiten, 0.0)


@eqx.filter_custom_jvp
def _fixed_effects(inputs: Any, structure: Structure, solution: Solution, *, joint: Any) -> Array:
    return solution.theta


@_fixed_effects.def_jvp
def _move_fixed_effects(primals: Any, tangents: Any, *, joint: Any) -> tuple[Array, Array]:
    inputs, structure, solution = primals
    theta = _fixed_effects(*primals, joint=joint)
    moving, still, change = approximation.parted(inputs, tangents[0])
    gradient = partial(_gradient, joint, structure, solution)
    is_free, covariance = solution.is_free, solution.covariance
    if covariance is None:
        measured = hessian(joint, structure, solution, approximation.constant(inputs))
        is_free &= jnp.diagonal(measured) != 0
        covariance = inverse_among(is_free, measured)

    def times_hessian(vector: Array) -> Array:
        """This is never run for a first derivative. Higher ones differentiate it."""
        _, product = jax.jvp(partial(gradient, inputs=inputs), (theta,), (is_free * vector,))
        return jnp.where(is_free, product, 0.0)

    _, push = jax.jvp(lambda x: gradient(theta, eqx.combine(x, still)), (moving,), (change,))
    move = lax.custom_linear_solve(
        times_hessian, jnp.where(is_free, push, 0.0), lambda _, x: covariance @ x, symmetric=True
    )
    return theta, -move


def following(
    joint: JointOfInputs, structure: Structure, solution: Solution, inputs: Any
) -> tuple[Array, Array, Array]:
    """Give a solution's `theta`, `u` and `nll` their derivatives by the inputs, of any order."""
    solution = approximation.constant(solution)
    theta = solution.theta
    if len(theta):
        theta = _fixed_effects(inputs, structure, solution, joint=joint)
    nll, u = _at_mode(joint, structure, solution, theta, inputs)
    return theta, u, nll


@jax.custom_jvp
def with_nan_derivatives(values: Array, is_sound: Array) -> Array:
    """Return the values. Their derivatives are NaN unless `is_sound`."""
    return values


@with_nan_derivatives.defjvp
def _spoil(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return with_nan_derivatives(*primals), tangents[0] * jnp.where(primals[1], 1.0, jnp.nan)
