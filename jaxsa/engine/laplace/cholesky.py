"""Cholesky factor, solves and selected inverse of a block-tridiagonal matrix with a border.

    H = | A   B |     A is block tridiagonal: the chain.
        | B'  C |     B is the edge and C the corner.

Vectors list the chain, block by block, and then the border. Everything here is plain JAX, so it
can be batched and differentiated. A matrix that is not positive definite gives NaN.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float


class Blocks(NamedTuple):
    """A symmetric matrix. `below[t]` joins block `t + 1` to block `t`; the last is zero."""

    diagonal: Float[Array, "block b b"]
    below: Float[Array, "block b b"]
    edge: Float[Array, "block b border"]
    corner: Float[Array, "border border"]


class Factor(NamedTuple):
    """H as `L D L'`, with `L` block unit lower triangular.

    Attributes:
        root: Inverse Cholesky factors of the chain's pivots, so `D[t]^-1 = root[t]' root[t]`.
        gain: `L[t + 1, t]`.
        reach: `A^-1 B`.
        corner_root: The inverse Cholesky factor of `C - B' A^-1 B`.
    """

    root: Float[Array, "block b b"]
    gain: Float[Array, "block b b"]
    reach: Float[Array, "chain border"]
    corner_root: Float[Array, "border border"]


def _inverted_factor(matrix: Array) -> Array:
    lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(lower, jnp.eye(len(matrix)), left_side=True, lower=True)


@custom_vmap
def _in_turn(matrix: Array) -> Array:
    """On a CPU, a batch is factorised in turn, since two batches at once can deadlock XLA."""
    return _inverted_factor(matrix)


@_in_turn.def_vmap
def _of_a_batch(size: int, is_batched: list[bool], matrices: Array) -> tuple[Array, bool]:
    if not is_batched[0]:
        return _inverted_factor(matrices), False
    ways = {"cpu": partial(lax.map, _in_turn), "default": jax.vmap(_inverted_factor)}
    return lax.platform_dependent(matrices, **ways), True


@jax.custom_jvp
def _dense_inverse_root(matrix: Array) -> Array:
    return _in_turn(matrix)


@_dense_inverse_root.defjvp
def _move_root(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = _dense_inverse_root(*primals)
    halved = jnp.asarray(np.tri(len(root)) - np.eye(len(root)) / 2)
    lower = halved * tangents[0]
    return root, -(halved * (root @ (lower + lower.T) @ root.T)) @ root


def inverse_root(matrix: Array) -> Array:
    """Invert the Cholesky factor of a matrix, of which only the lower triangle is read."""
    if len(matrix) == 1:
        return lax.rsqrt(jnp.where(matrix > 0, matrix, jnp.nan))
    return _dense_inverse_root(matrix)


def factorise(matrix: Blocks) -> Factor:
    def eliminate(fill: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        diagonal, below = blocks
        root = inverse_root(diagonal - fill)
        half = below @ root.T
        return half @ half.T, (root, half @ root)

    n_blocks, block, n_border = matrix.edge.shape
    _, (root, gain) = lax.scan(eliminate, jnp.zeros((block, block)), matrix[:2])
    edge = matrix.edge.reshape(n_blocks * block, n_border)
    if n_border == 0:
        return Factor(root, gain, edge, matrix.corner)
    reach = _solve_chain(root, gain, edge)
    return Factor(root, gain, reach, inverse_root(matrix.corner - edge.T @ reach))


def log_determinant(factor: Factor) -> Float[Array, ""]:
    chain = jnp.log(jnp.diagonal(factor.root, axis1=1, axis2=2)).sum()
    return -2 * (chain + jnp.log(jnp.diagonal(factor.corner_root)).sum())


def _sweep_back(gain: Array, right: Array) -> Array:
    def back(following: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        value = step[1] - step[0].T @ following
        return value, value

    return lax.scan(back, jnp.zeros_like(right[0]), (gain, right), reverse=True)[1]


def _solve_chain(root: Array, gain: Array, right: Array) -> Array:
    def forward(carried: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        root, gain, right = step
        value = right - carried
        return gain @ value, root.T @ (root @ value)

    blocks = right.reshape(*root.shape[:2], *right.shape[1:])
    _, scaled = lax.scan(forward, jnp.zeros_like(blocks[0]), (root, gain, blocks))
    return _sweep_back(gain, scaled).reshape(right.shape)


def solve(factor: Factor, right: Float[Array, "size ..."]) -> Float[Array, "size ..."]:
    """`H^-1 right`, for a vector or for the columns of a matrix."""
    n_chain, n_border = factor.reach.shape
    chain = _solve_chain(factor.root, factor.gain, right[:n_chain])
    if n_border == 0:
        return chain
    residual = right[n_chain:] - factor.reach.T @ right[:n_chain]
    border = factor.corner_root.T @ (factor.corner_root @ residual)
    return jnp.concatenate([chain - factor.reach @ border, border])


def correlate(factor: Factor, noise: Float[Array, "size k"]) -> Float[Array, "size k"]:
    """`R noise`, where `R R' = H^-1`: standard normal columns become draws of precision H."""
    n_chain = len(factor.reach)
    blocks = noise[:n_chain].reshape(*factor.root.shape[:2], -1)
    chain = _sweep_back(factor.gain, factor.root.mT @ blocks).reshape(n_chain, -1)
    border = factor.corner_root.T @ noise[n_chain:]
    return jnp.concatenate([chain - factor.reach @ border, border])


def selected_inverse(factor: Factor) -> Blocks:
    """The entries of `H^-1` in the places that H stores, by Takahashi's recursion."""

    def back(following: Array, step: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        root, gain = step
        below = -following @ gain
        diagonal = root.T @ root - gain.T @ below
        return diagonal, (diagonal, below)

    start = jnp.zeros_like(factor.root[0])
    _, (diagonal, below) = lax.scan(back, start, (factor.root, factor.gain), reverse=True)
    reach = factor.reach.reshape(*factor.root.shape[:2], factor.reach.shape[1])
    if reach.shape[2] == 0:
        return Blocks(diagonal, below, reach, factor.corner_root)
    corner = factor.corner_root.T @ factor.corner_root
    edge = -reach @ corner
    following = jnp.concatenate([edge[1:], jnp.zeros_like(edge[:1])])
    return Blocks(diagonal - edge @ reach.mT, below - following @ reach.mT, edge, corner)
