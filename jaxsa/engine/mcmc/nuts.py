"""blackjax's NUTS in the preconditioned coordinates, as a kernel that advances some chains."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc import hmc, nuts
from jax import Array, lax

from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.structure import Structure
from jaxsa.engine.mcmc.preconditioning import Geometry

STEPS = 25
MAX_DOUBLINGS = 10


class Tuning(NamedTuple):
    """How to advance: for `count` iterations, with a step size that changes if it `adapts`."""

    variances: Any
    target: Any
    adapts: Any
    count: Any


def first_step_size(step_size: float) -> Any:
    """The state of dual averaging."""
    state = dual_averaging_adaptation(0.8)[0](step_size)
    return state._replace(log_step_size_avg=state.log_step_size)


def advance(
    program: Any,
    log_jacobian: Any,
    arrays: Any,
    structure: Structure,
    geometry: Geometry,
    tuning: Tuning,
    positions: Array,
    step_sizes: Any,
    seeds: Array,
    *,
    marginal: bool,
) -> Any:
    """For each chain, its new position and step size, and a record of up to `STEPS` iterations."""
    p, n = len(geometry.theta), len(geometry.u)

    def joint(theta: Array, u: Array) -> Array:
        return program(theta, u, arrays) - log_jacobian(theta, u, arrays)

    def mode_at(theta: Array) -> approximation.Mode:
        return approximation.find_mode(
            joint, structure, theta, geometry.expected_mode(theta), 1e-6, 40
        )

    @jax.custom_vjp
    def marginal_nll(theta: Array) -> Array:
        return with_gradient(theta)[0]

    def with_gradient(theta: Array) -> tuple[Array, Array]:
        """The marginal to first order only, which spares a Hessian and some iterations."""
        mode = mode_at(theta)
        slopes = approximation.slopes(joint, structure, theta, mode.u, mode.factor)
        has_mode = mode.status == approximation.Status.FOUND
        return jnp.where(has_mode, mode.nll - mode.slope @ slopes.skew, jnp.inf), slopes.gradient

    marginal_nll.defvjp(with_gradient, lambda gradient, weight: (weight * gradient,))

    def log_density(position: Array) -> Array:
        theta, density = geometry.fixed_effects(position[:p])
        if marginal:
            return density - marginal_nll(theta)
        u, log_scale = geometry.random_effects(structure, theta, position[p:])
        return density + log_scale - joint(theta, u)

    def values(position: Any, key: Array) -> tuple[Array, Array]:
        theta = geometry.fixed_effects(position[:p])[0]
        if not marginal:
            return theta, geometry.random_effects(structure, theta, position[p:])[0]
        mode = mode_at(theta)
        return theta, mode.u + structure.correlate(mode.factor, jax.random.normal(key, (n, 1)))[
            :, 0
        ]

    def iterate(state: hmc.HMCState, sizes: Any, key: Array) -> tuple[Any, Any, dict[str, Any]]:
        size: Any = jnp.exp(jnp.where(tuning.adapts, sizes.log_step_size, sizes.log_step_size_avg))
        keys = jax.random.split(key)
        state, info = nuts.build_kernel()(
            keys[0], state, log_density, size, tuning.variances, MAX_DOUBLINGS
        )
        adapted = dual_averaging_adaptation(tuning.target)[1](sizes, info.acceptance_rate)
        sizes = jax.tree.map(lambda new, old: jnp.where(tuning.adapts, new, old), adapted, sizes)
        theta, u = values(state.position, keys[1])
        record = {"theta": theta, "u": u, "position": state.position, "lp": state.logdensity}
        record |= {"diverging": info.is_divergent, "energy": info.energy, "step_size": size}
        record |= {"n_steps": info.num_integration_steps, "acceptance_rate": info.acceptance_rate}
        return state, sizes, record | {"tree_depth": info.num_trajectory_expansions}

    def chain(position: Array, sizes: Any, seed: Array) -> Any:
        state, keys = hmc.init(position, log_density), jax.random.split(jax.random.key(seed), STEPS)
        shapes = jax.eval_shape(step := jax.jit(iterate), state, sizes, keys[0])[2]

        def body(i: Array, carried: tuple) -> tuple:
            state, sizes, record = step(*carried[:2], keys[i])
            return state, sizes, {k: rows.at[i].set(record[k]) for k, rows in carried[2].items()}

        blank = {k: jnp.zeros((STEPS, *x.shape), x.dtype) for k, x in shapes.items()}
        state, sizes, records = lax.fori_loop(0, tuning.count, body, (state, sizes, blank))
        return state.position, sizes, state.logdensity, records

    if len(positions) > 1:
        return jax.vmap(chain)(positions, step_sizes, seeds)
    one = chain(*jax.tree.map(lambda x: x[0], (positions, step_sizes, seeds)))
    return jax.tree.map(lambda x: x[None], one)
