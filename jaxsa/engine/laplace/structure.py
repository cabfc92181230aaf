"""Index tables that turn a few Hessian-vector products into a block matrix, and back.

Columns that share no row get one colour, and the product of the Hessian with a colour's indicator
vector (its seed) holds all of those columns. Each border column has a colour to itself.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsa.engine.laplace import cholesky
from jaxsa.engine.laplace.cholesky import Blocks, Factor
from jaxsa.engine.laplace.ordering import Ordering, order
from jaxsa.engine.laplace.sparsity import Pattern

# Products are taken this many at a time at most, which bounds their memory.
MAX_SEEDS_AT_ONCE = 128


def _take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Structure(NamedTuple):
    """The tables, as data for compiled functions. `n` counts the random effects.

    Attributes:
        seeds: The seeds in batches. The very last is a random vector that checks the pattern.
        source: For each entry of the blocks, its place among the products followed by (0, 1).
        target: For each entry of the products, its place among the blocks laid end to end.
        multiplicity: How many entries of the Hessian each entry of the products stands for.
        check: Coefficients that make each column of the products sum to zero if the pattern holds.
        member: The random effect at each place of the block order; `n` in the padding.
        place: The place of each random effect in the block order.
        diagonal: The place of each random effect's own entry among the products.
        slack: The share of a column that may lie outside the pattern.
    """

    seeds: Float[Array, "batch seed n"]
    source: Blocks
    target: Int[Array, "batch seed n"]
    multiplicity: Float[Array, "batch seed n"]
    check: Float[Array, "batch seed n"]
    member: Int[Array, " size"]
    place: Int[Array, " n"]
    diagonal: Int[Array, " n"]
    slack: Any

    def blank_factor(self) -> Factor:
        """Zeros in the shape of a factor."""
        n_blocks, b, k = self.source.edge.shape
        shapes = (n_blocks, b, b), (n_blocks, b, b), (n_blocks * b, k), (k, k)
        return Factor._make(np.broadcast_to(0.0, shape) for shape in shapes)

    def assemble(self, products: Array) -> Blocks:
        flat = jnp.concatenate([products.ravel(), jnp.array([0.0, 1.0])])
        return Blocks(*(_take(flat, index) for index in self.source))

    def compress(self, matrix: Blocks) -> Array:
        """Weights `w` for which `sum(w * products)` is the inner product of H with `matrix`."""
        flat = jnp.concatenate([part.ravel() for part in matrix])
        return self.multiplicity * _take(flat, self.target)

    def diagonal_of(self, products: Array) -> Float[Array, " n"]:
        return _take(products.ravel(), self.diagonal)

    def holds(self, products: Array) -> Bool[Array, ""]:
        """Say whether the Hessian behind these products lies within the pattern."""
        terms = self.check * products
        outside = abs(terms.sum(axis=(0, 1)))
        column_size = abs(terms).sum(axis=(0, 1))
        return ~(outside > self.slack * column_size).any()

    def solve(self, factor: Factor, right: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        return _take(cholesky.solve(factor, self._in_block_order(right)), self.place)

    def correlate(self, factor: Factor, noise: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return _take(cholesky.correlate(factor, self._in_block_order(noise)), self.place)

    def _in_block_order(self, values: Array) -> Array:
        return _take(jnp.concatenate([values, jnp.zeros((1, *values.shape[1:]))]), self.member)


def analyse(
    pattern: Pattern, time: np.ndarray, min_block: int = 8, seeds_at_once: int = MAX_SEEDS_AT_ONCE
) -> Structure:
    """Order and colour a pattern. The tables are NumPy arrays.

    Blocks of 1 need no LAPACK, and are the fastest for a tridiagonal chain in optimised code.
    """
    ordering = order(pattern, time, min_block)
    n = pattern.size
    b = ordering.block
    k = len(ordering.border)
    n_chain = ordering.n_blocks * b
    member = np.full(n_chain + k, n)
    member[: len(ordering.chain)], member[n_chain:] = ordering.chain, ordering.border
    place = np.argsort(member, kind="stable")[:n]
    colour = _colour(pattern, ordering)

    # The entries that are read from the products. Border rows follow from border columns.
    inner = (place[pattern.rows] < n_chain) & (place[pattern.columns] < n_chain)
    rows = np.concatenate([pattern.rows[inner], np.tile(np.arange(n), k)])
    columns = np.concatenate([pattern.columns[inner], np.repeat(ordering.border, n)])
    product = colour[columns] * n + rows

    n_seeds = int(colour.max(initial=-1)) + 2
    batches = -(-n_seeds // seeds_at_once)
    shape = (batches, -(-n_seeds // batches), n)
    total = int(np.prod(shape))
    probe = np.random.default_rng(0).uniform(1, 2, n)
    seeds = np.zeros(total)
    seeds[colour * n + np.arange(n)] = 1
    seeds[total - n :] = probe

    shapes = [(ordering.n_blocks, b, b)] * 2 + [(ordering.n_blocks, b, k), (k, k)]
    offsets = np.cumsum([0, *(int(np.prod(part)) for part in shapes)])
    i, j = place[rows], place[columns]
    stored = np.select(
        [i >= n_chain, j >= n_chain, i // b == j // b],
        [
            offsets[3] + (i - n_chain) * k + j - n_chain,
            offsets[2] + i * k + j - n_chain,
            i * b + j % b,
        ],
        offsets[1] + (np.maximum(i, j) - b) * b + np.minimum(i, j) % b,
    )
    source = np.full(offsets[-1], total, dtype=np.int32)
    padding = np.arange(len(ordering.chain), n_chain)
    source[padding * b + padding % b] = total + 1
    source[stored] = product

    def table(values: np.ndarray, dtype: type = float) -> np.ndarray:
        flat = np.zeros(total, dtype)
        flat[product] = values
        return flat.reshape(shape)

    check = table(probe[columns] * (i < n_chain))
    check[-1, -1] = np.where(place < n_chain, -1.0, 0.0)
    parts = np.split(source, offsets[1:-1])
    tables = (
        seeds.reshape(shape),
        Blocks._make(part.reshape(size) for part, size in zip(parts, shapes, strict=True)),
        table(stored, np.int32),
        table(np.where((i < n_chain) & (j >= n_chain), 2.0, 1.0)),
        check,
        member.astype(np.int32),
        place.astype(np.int32),
        (colour * n + np.arange(n)).astype(np.int32),
        np.array(1e-9),
    )
    return Structure._make(tables)


def _colour(pattern: Pattern, ordering: Ordering) -> np.ndarray:
    """Greedy colours along the chain, then one for each border column."""
    colour = np.zeros(pattern.size, int)
    inside = np.ones(pattern.size, dtype=bool)
    inside[ordering.border] = False
    chain = pattern.restricted(inside)
    rows = chain.columns.tolist()
    starts = chain.row_starts.tolist()
    used = [0] * chain.size  # for each row, a bit for each colour that it has seen
    chain_colours = []
    for column in (np.cumsum(inside) - 1)[ordering.chain].tolist():
        touched = rows[starts[column] : starts[column + 1]]
        taken = 0
        for row in touched:
            taken |= used[row]
        lowest_free = ~taken & (taken + 1)
        for row in touched:
            used[row] |= lowest_free
        chain_colours.append(lowest_free.bit_length() - 1)
    colour[ordering.chain] = chain_colours
    colour[ordering.border] = max(chain_colours, default=-1) + 1 + np.arange(len(ordering.border))
    return colour
