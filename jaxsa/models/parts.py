"""How parts declare parameters.

A part is an `eqx.Module`. Where it holds an array, that value is known. Where it holds a
`Parameter`, the value is estimated, and is by default named by its path: `recruitment.log_alpha`.
By the time a part's methods run, every `Parameter` has been replaced by an array.
"""

import itertools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxsa.engine.parameters.declaration import Parameter

Tree = TypeVar("Tree")


@dataclass(frozen=True, eq=False, kw_only=True)
class Named(Parameter):
    """A parameter with a name of its own. Parts that hold the same name share its values.

    Attributes:
        default_prior: For MCMC. See `Model.default_priors`.
    """

    name: str = ""
    default_prior: str = ""


class RandomEffect(Named):
    """A parameter to integrate out. Put years on its first axis."""


@dataclass(frozen=True)
class Slot:
    """The place of a parameter in a part."""

    name: str


def extract(part: Tree) -> tuple[dict[str, Parameter], Tree]:
    """A part's parameters by name, and the part with slots in their places."""
    parameters = {}

    def vacate(path: Any, leaf: Any) -> Any:
        if not isinstance(leaf, Parameter):
            return leaf
        name = getattr(leaf, "name", "") or jax.tree_util.keystr(path, simple=True, separator=".")
        parameters[name] = leaf
        return Slot(name)

    return parameters, jax.tree.map_with_path(vacate, part)


def fill(part: Tree, p: Mapping[str, Any]) -> Tree:
    """The part with the arrays of `p` in its slots."""
    return jax.tree.map(lambda leaf: p[leaf.name] if isinstance(leaf, Slot) else leaf, part)


def find(part: Any, kind: type[Tree]) -> list[Tree]:
    """The parts of one kind within a part."""
    leaves = jax.tree.leaves(part, is_leaf=lambda node: isinstance(node, kind))
    return [leaf for leaf in leaves if isinstance(leaf, kind)]


def key_for(key: Array, name: str) -> Array:
    """Random numbers that belong to a name, and so do not change when other parts are added."""
    return jax.random.fold_in(key, zlib.crc32(name.encode()))


def columns(array: Array, index: Sequence[int]) -> Array:
    """`array[..., index]`, with 0 where the index is -1.

    It is built from slices, because the derivative of a gather is a scatter, which is slow.
    """
    runs: list[list[int]] = []  # first column, width, repeats
    for column, group in itertools.groupby(index):
        repeats = len(list(group))
        last = runs[-1] if runs else [-1, 0, 0]
        if repeats == last[2] == 1 and last[0] >= 0 and column == last[0] + last[1]:
            last[1] += 1
        else:
            runs.append([column, 1, repeats])
    pieces = [
        jnp.broadcast_to(
            array[..., first : first + width] if first >= 0 else 0.0,
            (*array.shape[:-1], width * repeats),
        )
        for first, width, repeats in runs
    ]
    return jnp.concatenate(pieces, axis=-1)
