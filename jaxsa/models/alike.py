"""Computes alike parts together, so that a program's size follows the kinds of part in use.

Two parts are alike if they differ only in their numbers, as two logistic curves do. The arrays of
alike parts are stacked into a table with a row for each part, and the function is traced once for
the whole table. The function must not keep what it computes, say in a cache: it sees one row.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa.population.arrays import columns

Name = TypeVar("Name", bound=Hashable)
Part = TypeVar("Part")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Padded:
    """Marks an array whose first axis may be longer in other parts of the same kind.

    Attributes:
        first: How many rows of padding come before the array's first row.
        with_zeros: The padding is zero. Otherwise it repeats the nearest row.
    """

    values: Any
    first: int = 0
    with_zeros: bool = False


def _kind_of_leaf(leaf: Any) -> Any:
    if isinstance(leaf, Padded):
        return Padded, leaf.values.shape[1:], leaf.values.dtype
    if eqx.is_array(leaf):
        return leaf.shape, leaf.dtype
    if isinstance(leaf, float):
        return float
    return (type(leaf), leaf) if isinstance(leaf, str | int) else id(leaf)


def groups(parts: Mapping[Name, Any]) -> list[list[Name]]:
    """Sort the names of some parts into groups of alike ones."""
    kinds: list[Any] = []
    names_by_kind: list[list[Name]] = []
    for name, part in parts.items():
        leaves, structure = jax.tree.flatten(part)
        kind = [_kind_of_leaf(leaf) for leaf in leaves], structure
        if kind not in kinds:
            kinds.append(kind)
            names_by_kind.append([])
        names_by_kind[kinds.index(kind)].append(name)
    return names_by_kind


def _padded_table(arrays: Sequence[Padded]) -> Array:
    """Lay the arrays end to end, and then pick each one's rows. That is two operations for all."""
    counts = np.array([len(array.values) for array in arrays])[:, None]
    firsts = np.array([array.first for array in arrays])[:, None]
    rows = np.arange((firsts + counts).max()) - firsts
    nearest = np.clip(rows, 0, counts - 1)
    positions = nearest + np.cumsum(counts)[:, None] - counts
    blocks = [array.values for array in arrays]
    if arrays[0].with_zeros:
        blocks.append(np.zeros((1, *blocks[0].shape[1:]), blocks[0].dtype))
        positions = np.where(rows == nearest, positions, counts.sum())
    joined = jnp.concatenate(blocks)
    return joined.at[positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _column(leaves: Sequence[Any]) -> Any:
    """Stack the same leaf of several parts. Return None if it is the same in all of them."""
    first = leaves[0]
    if isinstance(first, Padded):
        return _padded_table(leaves)
    if eqx.is_array(first):
        return None if all(leaf is first for leaf in leaves) else jnp.stack(leaves)
    if isinstance(first, float) and len(set(leaves)) > 1:
        return np.array(leaves)
    return None


def together(function: Callable[[Part], Result], parts: Sequence[Part]) -> Result:
    """Apply a function to alike parts. Each array of the result has a first axis for the parts."""
    shared, structure = jax.tree.flatten(parts[0])
    table = [_column(leaves) for leaves in zip(*map(jax.tree.leaves, parts), strict=True)]

    def of_row(row: list[Any]) -> Result:
        leaves = (same if cell is None else cell for same, cell in zip(shared, row, strict=True))
        return function(structure.unflatten(leaves))

    return eqx.filter_vmap(of_row, axis_size=len(parts))(table)


def separate(result: Result, count: int) -> list[Result]:
    """Split a result of `together` into those of its parts."""
    leaves, structure = jax.tree.flatten(result)
    by_part = [jnp.unstack(leaf) if eqx.is_array(leaf) else [leaf] * count for leaf in leaves]
    return [structure.unflatten(values[k] for values in by_part) for k in range(count)]


def for_each(function: Callable[[Part], Result], parts: Mapping[Name, Part]) -> dict[Name, Result]:
    """Apply a function to each of some parts, and to the alike ones together."""
    results = {}
    for names in groups(parts):
        if len(names) == 1:
            results[names[0]] = function(parts[names[0]])
        else:
            stacked = together(function, [parts[name] for name in names])
            results.update(zip(names, separate(stacked, len(names)), strict=True))
    return {name: results[name] for name in parts}


def table(function: Callable[[Part], Result], parts: Sequence[Part], axes: int) -> Result:
    """Apply a function to each part, and stack the results along a new first axis.

    They are broadcast to one shape with so many `axes`. A plain number that is the same for all
    parts stays as it is.
    """
    by_group = groups(dict(enumerate(parts)))
    results = []
    for positions in by_group:
        if len(positions) == 1:
            alone = function(parts[positions[0]])
            results.append(jax.tree.map(lambda x: x[None] if eqx.is_array(x) else x, alone))
        else:
            results.append(together(function, [parts[k] for k in positions]))
    counts = [len(positions) for positions in by_group]
    order = np.argsort(np.concatenate(by_group)).tolist()

    def column(*blocks: Any) -> Any:
        if not any(map(eqx.is_array, blocks)) and len(set(blocks)) == 1:
            return blocks[0]
        return select(joined(blocks, counts, axes), order)

    return jax.tree.map(column, *results)


def joined(blocks: Sequence[Any], counts: Sequence[int], axes: int) -> Array:
    """Join blocks of rows, after broadcasting their other axes to one shape."""
    shapes = [np.shape(block)[1:] for block in blocks]
    shape = np.broadcast_shapes((1,) * axes, *shapes)
    widened = []
    for block, row_shape, count in zip(blocks, shapes, counts, strict=True):
        aligned = jnp.reshape(block, (-1, *[1] * (axes - len(row_shape)), *row_shape))
        widened.append(jnp.broadcast_to(aligned, (count, *shape)))
    return jnp.concatenate(widened)


def select(rows: Any, positions: Sequence[int]) -> Any:
    """Pick some rows of a table. A plain number holds for every row."""
    if not eqx.is_array(rows) or list(positions) == list(range(len(rows))):
        return rows
    if isinstance(rows, np.ndarray):
        return rows[list(positions)]
    if (np.diff(positions) != 1).sum() > 4:
        return rows.at[np.array(positions)].get(mode="promise_in_bounds", unique_indices=True)
    return columns(rows.T, positions).T
