"""How parts declare parameters.

A part is an `eqx.Module`. Where it holds an array, that value is known. Where it holds a
`Parameter`, the value is estimated, and is by default named by its path: `recruitment.log_alpha`.
By the time a part's methods run, every `Parameter` has been replaced by an array.
"""

import abc
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.messages import listed
from jaxsa.population.arrays import columns

Tree = TypeVar("Tree")


@dataclass(frozen=True, eq=False, kw_only=True)
class Named(Parameter):
    """A parameter with a name of its own. Parts that hold the same name share its values.

    Attributes:
        default_prior: For MCMC. See `Model.default_priors`.
        is_switchable: If it is one number, it can be fixed or freed with the same compiled code.
        label: The setting that it stands for, in words.
    """

    name: str = ""
    label: str = ""
    default_prior: str = ""
    is_switchable: bool = False

    def describe(self, positions: Sequence[int]) -> str:
        return listed([self.label, super().describe(positions)])


class RandomEffect(Named):
    """A parameter to integrate out. Put years on its first axis."""


@dataclass(frozen=True)
class Slot:
    """The place of a parameter in a part."""

    name: str


class FromParameters(eqx.Module):
    """Stands in a part for an array that is computed from the parameters."""

    @abc.abstractmethod
    def value(self, p: Mapping[str, Any]) -> Array:
        """Compute the array."""


class Transformed(FromParameters):
    """Stands in a part for a parameter's "log" or "atanh", or for its value ("identity").

    Attributes:
        index: For a parameter with a value for each group of ages, the group of each age.
    """

    of: Any
    scale: str = eqx.field(static=True)
    index: tuple[int, ...] | None = eqx.field(static=True, default=None)

    def value(self, p: Mapping[str, Any]) -> Array:
        functions = {"identity": jnp.asarray, "log": jnp.log, "atanh": jnp.arctanh}
        values = functions[self.scale](p[self.of.name])
        return values if self.index is None else columns(jnp.atleast_1d(values), self.index)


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

    def value(leaf: Any) -> Any:
        if isinstance(leaf, FromParameters):
            return leaf.value(p)
        return p[leaf.name] if isinstance(leaf, Slot) else leaf

    return jax.tree.map(value, part, is_leaf=lambda node: isinstance(node, FromParameters))


def find(part: Any, kind: type[Tree]) -> list[Tree]:
    """The parts of one kind within a part."""
    leaves = jax.tree.leaves(part, is_leaf=lambda node: isinstance(node, kind))
    return [leaf for leaf in leaves if isinstance(leaf, kind)]


def key_for(key: Array, name: str) -> Array:
    """Random numbers that belong to a name, and so do not change when other parts are added."""
    return jax.random.fold_in(key, zlib.crc32(name.encode()))
