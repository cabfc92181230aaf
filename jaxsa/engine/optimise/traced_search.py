"""The search of `descent` as one JAX loop, which can be batched or put inside a simulation.

It has no remedies for a hard case, and says so in its result.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.solver import MAX_SKEWNESS, SINGULAR
from jaxsa.engine.laplace.structure import Structure
from jaxsa.engine.optimise import trust_region
from jaxsa.engine.optimise.descent import average_information, typical_size

Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]


class Start(NamedTuple):
    """Where a search starts, what is known of the Hessian beyond its guess, and the bounds."""

    theta: Any
    u: Any
    learned: Any
    lower: Any
    upper: Any

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return self.lower, self.upper


class Iterate(NamedTuple):
    """The approximation at `theta`.

    Attributes:
        guess: That of `descent.guess_hessian`.
        is_skewed: The mode is about to vanish, and the approximation has broken down.
    """

    theta: Vector
    u: Float[Array, " n"]
    nll: Float[Array, ""]
    gradient: Vector
    guess: Matrix
    motion: Float[Array, "n p"]
    is_skewed: Bool[Array, ""]


class Search(NamedTuple):
    """The state of a search. `point.nll` is infinite if the start could not be evaluated.

    Attributes:
        learned: What the search has added to the guess of the Hessian.
        arrived: The gradient is under the tolerance, and a step promises nothing.
    """

    point: Iterate
    learned: Matrix
    radius: Float[Array, ""]
    iterations: Int[Array, ""]
    arrived: Bool[Array, ""]


def _free(point: Iterate, bounds: Any) -> Array:
    return trust_region.free_to_move(point.theta, point.gradient, *bounds)


def _step(gradient: Vector, hessian: Matrix, radii: Vector) -> Vector:
    """Propose a step within the radii, without bounds. A radius of zero holds a parameter."""
    scaled = hessian * jnp.outer(radii, radii) + jnp.diag(radii == 0)
    values, vectors, along, first = trust_region.spectrum(jnp, radii * gradient, scaled)
    shift = lax.fori_loop(
        0, 8, lambda _, x: trust_region.longer_shift(jnp, values, along, x), first
    )
    return -radii * (vectors @ (along / (values + shift)))


def _step_within(point: Iterate, hessian: Matrix, radii: Vector, bounds: Any) -> Vector:
    """Propose a step, and hold any parameter that it would push through the bound that it is on."""

    def propose(carried: tuple[Vector, Vector, Array]) -> tuple[Vector, Vector, Array]:
        radii = carried[1]
        step = _step(point.gradient, hessian, radii)
        is_blocked = (radii > 0) & ~trust_region.free_to_move(point.theta, -step, *bounds)
        return step, jnp.where(is_blocked, 0.0, radii), is_blocked.any()

    return lax.while_loop(lambda carried: carried[2], propose, (radii, radii, jnp.array(True)))[0]


def search(
    joint_of_inputs: Callable[[Vector, Array, Any], Array],
    structure: Structure,
    inputs: Any,
    start: Start,
    tolerance: Array | float,
    max_iterations: Array | int,
) -> Search:
    theta, u, learned, *bounds = start

    def joint(theta: Vector, u: Array) -> Array:
        return joint_of_inputs(theta, u, inputs)

    def evaluate(theta: Vector, start: Array, precision: Array) -> Iterate:
        mode = approximation.find_mode(joint, structure, theta, start, precision, 60)
        slopes = approximation.slopes(joint, structure, theta, mode.u, mode.factor)
        motion, conditional, profiled = approximation.response(
            joint, structure, theta, mode.u, mode.factor
        )
        guess = average_information(slopes.log_det_gradient, conditional, profiled)
        nll = mode.nll - mode.slope @ slopes.skew
        usable = mode.status == approximation.Status.FOUND
        usable &= jnp.isfinite(nll + slopes.gradient.sum() + guess.sum())
        usable &= (slopes.variance * mode.curvature < SINGULAR).all()
        nll = jnp.where(usable, nll, jnp.inf)
        is_skewed = (slopes.skew**2 > MAX_SKEWNESS**2 * slopes.variance).any()
        guess = (guess + guess.T) / 2
        return Iterate(theta, mode.u, nll, slopes.gradient, guess, motion, is_skewed)

    def propose(state: Search) -> tuple[Vector, Array]:
        point, hessian = state.point, state.point.guess + state.learned
        radii = state.radius * typical_size(point.theta) * _free(point, bounds)
        step = _step_within(point, hessian, radii, bounds) if len(radii) else radii
        theta = jnp.clip(point.theta + step, *bounds)
        return theta, trust_region.decrease(point.gradient, hessian, theta - point.theta)

    def iterate(carried: tuple[Search, Vector, Array]) -> tuple[Search, Vector, Array]:
        state, theta, expected = carried
        point, step, first = state.point, theta - state.point.theta, state.iterations < 0
        precision = jnp.clip(1e-6 * expected, approximation.TIGHT, 1e-3)
        trial = evaluate(theta, point.u + point.motion @ step, precision)
        ratio = trust_region.gain_ratio(jnp, step, expected, point, trial)
        accepted = first | (ratio > trust_region.MIN_RATIO)
        length = jnp.linalg.norm(step / typical_size(theta))
        radius = trust_region.next_radius(jnp, state.radius, length, ratio, accepted)

        hessian = (point.guess + trial.guess) / 2 + state.learned
        unexplained = trial.gradient - point.gradient - hessian @ step
        learns = (accepted | (length < 0.5)) & (len(u) > 0) & jnp.isfinite(point.nll - trial.nll)
        update = trust_region.rank_one_update(jnp, step, unexplained, hessian)
        learned = state.learned + jnp.where(learns, update, 0.0)

        point = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, point)
        radius = jnp.where(first, state.radius, radius)
        state = Search(point, learned, radius, state.iterations + 1, state.arrived)
        theta, expected = propose(state)
        level = (jnp.abs(point.gradient * _free(point, bounds)) < tolerance).all()
        arrived = level & (expected < tolerance) & jnp.isfinite(point.nll)
        return state._replace(arrived=arrived), theta, expected

    def searching(carried: tuple[Search, Any, Any]) -> Array:
        state = carried[0]
        hopeful = jnp.isfinite(state.point.nll) & (state.radius > 1e-12) & ~state.arrived
        return (state.iterations < 0) | (hopeful & (state.iterations < max_iterations))

    theta, p = jnp.clip(theta, *bounds), len(theta)
    slopes = jnp.zeros(p), jnp.zeros((p, p)), jnp.zeros((len(u), p))
    blank = Iterate(theta, u, jnp.array(jnp.inf), *slopes, jnp.array(False))
    radius = jnp.array(trust_region.FIRST_RADIUS)
    first = Search(blank, learned, radius, jnp.array(-1), jnp.array(False))
    return lax.while_loop(searching, iterate, (first, theta, jnp.zeros(())))[0]
