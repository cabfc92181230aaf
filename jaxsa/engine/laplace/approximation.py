"""The Laplace approximation and its exact gradient, as pure JAX functions.

With joint negative log density `g(theta, u)`, mode `u*` and Hessian `H` in `u` there,

    nll(theta) = g(theta, u*) + 0.5 log det H - 0.5 n log(2 pi).

Nothing is differentiated through the iterations or the factorisation (Kristensen et al. 2016).
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsa.engine.laplace import cholesky
from jaxsa.engine.laplace.cholesky import Factor
from jaxsa.engine.laplace.structure import Structure

# g(theta, u). `theta` may be any pytree of the things to differentiate by.
Joint = Callable[[Any, Array], Array]

# The Newton decrement is the squared distance to the mode, in standard deviations.
TIGHT = 1e-20
MAX_ITERATIONS = 300
# Under this decrement a full step is safe, and rounding may hide the decrease that it brings.
_NEAR = 1e-7
_MIN_RIDGE = 1e-9


class Status(IntEnum):
    FOUND = 0
    SEARCHING = 1
    NOT_FINITE = 2
    NOT_A_MINIMUM = 3
    OUTSIDE_PATTERN = 4


class Mode(NamedTuple):
    """Where the inner search ended.

    The gradient and the Hessian's diagonal (`slope` and `curvature`), `nll` and `factor` belong
    to `u`, whatever the status.
    """

    u: Float[Array, " n"]
    slope: Float[Array, " n"]
    curvature: Float[Array, " n"]
    nll: Float[Array, ""]
    factor: Factor
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def _over_batches(function: Callable[..., Array], *batches: Array) -> Array:
    if len(batches[0]) == 1:
        return function(*(batch[0] for batch in batches))[None]
    return lax.map(lambda arrays: function(*arrays), batches)


def expand(joint: Joint, theta: Any, u: Array, seeds: Array) -> tuple[Array, Array, Array]:
    """The value and gradient of `g` in `u`, and its Hessian times batches of seeds."""
    (value, slope), along = jax.linearize(jax.value_and_grad(lambda u: joint(theta, u)), u)
    return value, slope, _over_batches(jax.vmap(lambda seed: along(seed)[1]), seeds)


def factor_at(joint: Joint, structure: Structure, theta: Any, u: Array) -> Factor:
    return cholesky.factorise(structure.assemble(expand(joint, theta, u, structure.seeds)[2]))


def _marginal(value: Array, factor: Factor, n: int) -> Array:
    return value + 0.5 * cholesky.log_determinant(factor) - 0.5 * n * math.log(2 * math.pi)


def find_mode(
    joint: Joint,
    structure: Structure,
    theta: Any,
    start: Array,
    tolerance: Array | float = TIGHT,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Mode:
    """Minimise `g` over `u` by Newton's method, damped by a line search and a ridge.

    The search ends when the Newton decrement is under `tolerance`, or is small and has stopped
    falling. With `max_iterations = 1` this only evaluates the approximation at `start`.
    """
    on_diagonal = jnp.where(structure.multiplicity == 1, structure.seeds, 0.0)

    def iterate(state: tuple[Mode, Array, Array, Array]) -> tuple[Mode, Array, Array, Array]:
        last, u, ridge, last_decrement = state
        value, slope, products = expand(joint, theta, u, structure.seeds)
        scale = jnp.abs(structure.diagonal_of(products))
        scale = jnp.where(scale > 0, scale, 1.0)
        damped = products + on_diagonal * (ridge * scale)[None, None]
        factor = cholesky.factorise(structure.assemble(damped))
        step = -structure.solve(factor, slope)
        decrement = -slope @ step

        definite = jnp.isfinite(decrement)
        stalled = (decrement < _NEAR * 1e-3) & (decrement > 0.25 * last_decrement)
        arrived = (decrement <= tolerance) | stalled
        status = jnp.select(
            [
                ~jnp.isfinite(value + slope.sum() + scale.sum()),
                ~structure.holds(products),
                arrived & (ridge == 0),
                (ridge > 1e12) | (arrived & (ridge > 0) & (last_decrement <= tolerance)),
            ],
            [Status.NOT_FINITE, Status.OUTSIDE_PATTERN, Status.FOUND, Status.NOT_A_MINIMUM],
            Status.SEARCHING,
        ).astype(int)

        def too_long(length: Array) -> Array:
            enough = joint(theta, u + length * step) <= value - 1e-4 * length * decrement
            return ~enough & (length > 1e-6)

        def search() -> Array:
            return lax.while_loop(too_long, lambda length: 0.4 * length, jnp.ones(()))

        length = lax.cond(definite & (decrement > _NEAR), search, lambda: jnp.ones(()))
        moved = definite & (length > 1e-6)
        relaxed = jnp.where((ridge < _MIN_RIDGE) | arrived, 0.0, ridge / 10)
        stiffened = jnp.where(ridge > 0, ridge * 10, 1e-5)
        ridge = jnp.where(moved, jnp.where(length > 0.1, relaxed, ridge), stiffened)
        mode = Mode(
            u, slope, scale, _marginal(value, factor, len(u)), factor, status, last.iterations + 1
        )
        decrement = jnp.where(definite, decrement, last_decrement)
        return mode, jnp.where(moved, u + length * step, u), ridge, decrement

    def searching(state: tuple[Mode, Array, Array, Array]) -> Array:
        return (state[0].status == Status.SEARCHING) & (state[0].iterations < max_iterations)

    blank = structure.blank_factor()
    mode = Mode(
        start, start, start, jnp.zeros(()), blank, jnp.array(int(Status.SEARCHING)), jnp.array(0)
    )
    return lax.while_loop(searching, iterate, (mode, start, jnp.zeros(()), jnp.array(jnp.inf)))[0]


class Slopes(NamedTuple):
    """Derivatives at the mode.

    Attributes:
        gradient: Of the marginal `nll`, by `theta`.
        log_det_gradient: The part of `gradient` that comes from `0.5 log det H`.
        skew: `H^-1` times the derivative of `0.5 log det H` by `u`: the mode less the mean.
        variance: The diagonal of `H^-1`.
    """

    gradient: Any
    log_det_gradient: Any
    skew: Float[Array, " n"]
    variance: Float[Array, " n"]


def slopes(joint: Joint, structure: Structure, theta: Any, u: Array, factor: Factor) -> Slopes:
    """The exact gradient of the marginal, given the mode and its factor.

    With `Z` the entries of `H^-1` on the pattern, held constant, `0.5 <Z, H>` has the derivative
    of `0.5 log det H`. One solve then carries the part that acts through the mode.
    """
    weights = structure.compress(cholesky.selected_inverse(factor))

    def slope_in_u(theta: Any, u: Array) -> Array:
        return jax.grad(joint, argnums=1)(theta, u)

    def pull_back(seeds: Array, weights: Array) -> tuple[Any, Array]:
        def half_trace(theta: Any, u: Array) -> Array:
            along = jax.vmap(lambda seed: jax.jvp(lambda u: slope_in_u(theta, u), (u,), (seed,))[1])
            return 0.5 * (weights * along(seeds)).sum()

        return jax.grad(half_trace, argnums=(0, 1))(theta, u)

    if len(weights) == 1:
        direct, by_u = pull_back(structure.seeds[0], weights[0])
    else:
        parts = lax.map(lambda batch: pull_back(*batch), (structure.seeds, weights))
        direct, by_u = jax.tree.map(lambda part: part.sum(axis=0), parts)
    # The Newton step that is left cancels rounding in the residuals, which a variance near zero
    # would magnify. So it must come from the same evaluation as the derivative by `theta`.
    (plain, slope), along = jax.linearize(lambda u: jax.grad(joint, (0, 1))(theta, u), u)
    moves = structure.solve(factor, jnp.stack([by_u, slope], axis=1)).T
    effects = jax.vmap(lambda move: along(move)[0])(moves)
    log_det_gradient = jax.tree.map(lambda direct, effect: direct - effect[0], direct, effects)
    gradient = jax.tree.map(
        lambda a, b, effect: a + b - effect[1], plain, log_det_gradient, effects
    )
    return Slopes(gradient, log_det_gradient, moves[0], structure.diagonal_of(weights))


def response(
    joint: Joint, structure: Structure, theta: Array, u: Array, factor: Factor
) -> tuple[Float[Array, "n p"], Float[Array, "p p"], Float[Array, "p p"]]:
    """Compute how the mode and the joint density respond to the fixed effects.

    The results are `du*/dtheta`, the Hessian of `g` in `theta` with `u` held, and that with `u` at
    its mode.
    """

    def along(direction: Array) -> tuple[Array, Array]:
        both = jax.grad(joint, argnums=(0, 1))
        return jax.jvp(lambda theta: both(theta, u), (theta,), (direction,))[1]

    p = len(theta)
    if p == 0:
        return jnp.zeros((len(u), 0)), jnp.zeros((0, 0)), jnp.zeros((0, 0))
    batches = -(-p // 128)
    directions = jnp.eye(batches * -(-p // batches), p).reshape(batches, -1, p)
    rows = _over_batches(jax.vmap(lambda d: jnp.concatenate(along(d))), directions)
    conditional, cross = jnp.split(rows.reshape(-1, p + len(u))[:p], [p], axis=1)
    motion = -structure.solve(factor, cross.T)
    return motion, conditional, conditional + cross @ motion


def constant(tree: Any) -> Any:
    """Stop the derivatives of a pytree's arrays. Its other leaves stay as they are."""
    return jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, Array) else x, tree)


def _parted(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Split a pytree into the leaves that have a tangent, and the rest."""
    has_tangent = jax.tree.map(lambda _, tangent: tangent is not None, primals, tangents)
    return eqx.partition(primals, has_tangent)


def push_forward(function: Callable[[Any], Any], primals: Any, change: Any) -> tuple[Any, Any]:
    """Do as `jax.jvp` does, where `change` has None for the leaves that do not move."""
    moving, still = _parted(primals, change)
    return jax.jvp(lambda moving: function(eqx.combine(moving, still)), (moving,), (change,))


def _linearised(joint: Joint, structure: Structure, theta: Any, change: Any, u: Array) -> tuple:
    """Give `g` as a function of what moves in `theta`, that part itself, and the factor."""
    moving, still = _parted(theta, change)

    def of_moving(moving: Any, u: Array) -> Array:
        return joint(eqx.combine(moving, still), u)

    return of_moving, moving, factor_at(of_moving, structure, moving, u)


@eqx.filter_custom_jvp
def _known_mode(theta: Any, structure: Structure, u: Array, *, joint: Joint) -> Array:
    return u


@_known_mode.def_jvp
def _move_mode(primals: Any, tangents: Any, *, joint: Joint) -> tuple[Array, Array]:
    theta, structure, _ = primals
    u, change = _known_mode(*primals, joint=joint), tangents[0]
    of_moving, moving, factor = _linearised(joint, structure, theta, change, u)
    _, push = jax.jvp(lambda x: jax.grad(of_moving, argnums=1)(x, u), (moving,), (change,))
    return u, -structure.solve(factor, push)


@eqx.filter_custom_jvp
def _known_marginal(
    theta: Any, structure: Structure, u: Array, nll: Array, *, joint: Joint
) -> Array:
    return nll


@_known_marginal.def_jvp
def _move_marginal(primals: Any, tangents: Any, *, joint: Joint) -> tuple[Array, Array]:
    theta, structure, u, _ = primals
    u, change = following_mode(joint, structure, theta, u), tangents[0]
    if len(u):
        of_moving, moving, factor = _linearised(joint, structure, theta, change, u)
        gradient = slopes(of_moving, structure, moving, u, factor).gradient
        rise = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, change)), jnp.zeros(()))
    else:
        _, rise = push_forward(lambda theta: joint(theta, u), theta, change)
    return _known_marginal(*primals, joint=joint), rise


def following_mode(joint: Joint, structure: Structure, theta: Any, u: Array) -> Array:
    """Give the known mode at `theta` its exact derivatives by that, of any order.

    `joint` must not close over anything that is traced.
    """
    return _known_mode(theta, structure, constant(u), joint=joint) if len(u) else u


def following_marginal(
    joint: Joint, structure: Structure, theta: Any, u: Array, nll: Array
) -> Array:
    """Do the same for the known marginal `nll`."""
    return _known_marginal(theta, structure, *constant((u, nll)), joint=joint)


def marginal(joint: Joint, structure: Structure, theta: Any, start: Array) -> Float[Array, ""]:
    """Compute the marginal `nll`, which can be differentiated. It is NaN without a mode."""
    mode = find_mode(joint, structure, constant(theta), start)
    has_mode = mode.status == Status.FOUND
    known = jnp.where(has_mode, mode.u, jnp.nan), jnp.where(has_mode, mode.nll, jnp.nan)
    return following_marginal(joint, structure, theta, *known)
