"""The values of a model's parameters by name."""

import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsa.engine.parameters.declaration import Parameter

# For each position in a labelled vector, a parameter and one of its flat positions.
Places = dict[int, tuple[str, int]]


def labelled_vectors(parameters: Mapping[str, Parameter]) -> dict[str, Places]:
    """Elements with the labels `name[0]`, `name[1]` and so on make up the vector `name`."""
    vectors: dict[str, Places] = {}
    for owner, parameter in parameters.items():
        labels = () if parameter.share is None else parameter.flat("share", owner, None)
        for element, label in enumerate(labels):
            if (match := re.fullmatch(r"(.+)\[(\d+)\]", str(label))) and match[1] not in parameters:
                vectors.setdefault(match[1], {}).setdefault(int(match[2]), (owner, element))
    return vectors


class ValuesByName(dict[str, Any]):
    """Arrays by the names of their parameters.

    It also gives a labelled vector, such as SAM's "logFpar", or one element, "logFpar[3]". Those
    are not among its keys, so that a loop over it meets each parameter once.
    """

    def __init__(self, arrays: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> None:
        super().__init__(arrays)
        self._parameters = parameters

    def __missing__(self, key: str) -> Any:
        match = re.fullmatch(r"(.+?)(?:\[(\d+)\])?", str(key))
        places = labelled_vectors(self._parameters).get(match[1]) if match else None
        if not match or not places or (match[2] and int(match[2]) not in places):
            raise KeyError(key)
        elements = {k: self._element(*place) for k, place in places.items()}
        if match[2]:
            return elements[int(match[2])]
        # A position that no element takes keeps the others in their places.
        gap = np.nan * next(iter(elements.values()))
        stack = jnp.stack if isinstance(gap, jax.Array) else np.stack
        return stack([elements.get(k, gap) for k in range(max(places) + 1)], axis=-1)

    def _element(self, owner: str, position: int) -> Any:
        index = np.unravel_index(position, self._parameters[owner].shape)
        return self[owner][..., *index][()]


def by_name(arrays: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Order arrays as `parameters` are, in a dictionary that also gives any labelled vectors."""
    ordered = {name: arrays[name][()] for name in parameters}
    return ValuesByName(ordered, parameters) if labelled_vectors(parameters) else ordered


def _flatten(values: ValuesByName) -> tuple[list[Any], tuple[str, ...]]:
    return [values[name] for name in sorted(values)], tuple(sorted(values))


def _as_plain_dictionary(names: tuple[str, ...], leaves: list[Any]) -> Any:
    return dict(zip(names, leaves, strict=True))


# JAX takes a subclass of `dict` for a leaf, unless it is registered.
jax.tree_util.register_pytree_node(ValuesByName, _flatten, _as_plain_dictionary)
