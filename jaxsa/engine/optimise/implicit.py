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

from jaxsa.engine.laplace import approximation, cholesky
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


def _of_both(joint: JointOfInputs, both: tuple[Array, Any], u: Array) -> Array:
    return joint(both[0], u, both[1])


def _gradient(
    joint: JointOfInputs, structure: Structure, solution: Solution, theta: Array, inputs: Any
) -> Array:
    """Compute the marginal's gradient at a solution, in a form that can be differentiated."""
    u = approximation.following_mode(
        partial(_of_both, joint), structure, (theta, inputs), solution.u
    )
    if not len(u):
        return jax.grad(joint)(theta, u, inputs)

    def of_theta(theta: Array, u: Array) -> Array:
        return joint(theta, u, inputs)

    factor = approximation.factor_at(of_theta, structure, theta, u)
    return approximation.slopes(of_theta, structure, theta, u, factor).gradient


def hessian(
    joint: JointOfInputs, structure: Structure, solution: Solution, theta: Array, inputs: Any
) -> Array:
    """Compute the marginal's exact Hessian, a column at a time so that memory stays small."""
    _, along = jax.linearize(partial(_gradient, joint, structure, solution, inputs=inputs), theta)
    columns = lax.map(along, jnp.eye(len(theta)))
    return (columns + columns.T) / 2


def inverse_among(is_free: Array, matrix: Array) -> Array:
    """Invert the part of a matrix that is free. It is NaN unless that is positive definite."""
    inside, identity = jnp.outer(is_free, is_free), jnp.eye(len(matrix))
    whiten = cholesky.inverse_root(jnp.where(inside, matrix, identity))
    return jnp.where(inside, whiten.T @ whiten, 0.0)


@eqx.filter_custom_jvp
def _fixed_effects(inputs: Any, structure: Structure, solution: Solution, *, joint: Any) -> Array:
    return solution.theta


@_fixed_effects.def_jvp
def _move_fixed_effects(primals: Any, tangents: Any, *, joint: Any) -> tuple[Array, Array]:
    (inputs, structure, solution), change = primals, tangents[0]
    theta = _fixed_effects(*primals, joint=joint)
    gradient = partial(_gradient, joint, structure, solution, theta)
    _, push = approximation.push_forward(gradient, inputs, change)
    if solution.covariance is None:
        covariance = _measured_covariance(joint, structure, solution, theta, inputs)
    else:
        covariance = _known_covariance((theta, inputs), structure, solution, joint=joint)
    return theta, -covariance @ jnp.where(solution.is_free, push, 0.0)


def _measured_covariance(
    joint: JointOfInputs, structure: Structure, solution: Solution, theta: Array, inputs: Any
) -> Array:
    return inverse_among(solution.is_free, hessian(joint, structure, solution, theta, inputs))


@eqx.filter_custom_jvp
def _known_covariance(both: Any, structure: Structure, solution: Solution, *, joint: Any) -> Any:
    return solution.covariance


@_known_covariance.def_jvp
def _move_covariance(primals: Any, tangents: Any, *, joint: Any) -> tuple[Array, Array]:
    """Only a second derivative of the optimum comes here."""
    (both, structure, solution), change = primals, tangents[0]
    measure = partial(_measured_covariance, joint, structure, solution)
    return approximation.push_forward(lambda both: measure(*both), both, change)


def following(
    joint: JointOfInputs, structure: Structure, solution: Solution, inputs: Any
) -> tuple[Array, Array]:
    """Give a solution's `theta` and `u` their derivatives by the inputs, of any order."""
    solution = approximation.constant(solution)
    theta, of_both = solution.theta, partial(_of_both, joint)
    if len(theta):
        theta = _fixed_effects(inputs, structure, solution, joint=joint)
    return theta, approximation.following_mode(of_both, structure, (theta, inputs), solution.u)


def following_nll(
    joint: JointOfInputs, structure: Structure, solution: Solution, theta: Array, inputs: Any
) -> Array:
    """Do the same for its `nll`, given the `theta` of `following`."""
    known = solution.u, solution.nll
    return approximation.following_marginal(
        partial(_of_both, joint), structure, (theta, inputs), *known
    )


@jax.custom_jvp
def with_nan_derivatives(values: Array, is_sound: Array) -> Array:
    """Return the values. Their derivatives are NaN unless `is_sound`."""
    return values


@with_nan_derivatives.defjvp
def _spoil(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return with_nan_derivatives(*primals), tangents[0] * jnp.where(primals[1], 1.0, jnp.nan)
