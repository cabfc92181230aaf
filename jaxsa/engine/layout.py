"""The map between named parameter arrays and the flat vectors that the solvers see.

`theta` holds the free fixed effects and `u` the free random effects.
"""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.parameters import Parameter
from jaxsa.errors import InputError


class Layout:
    """The free values of a set of parameters, on the host.

    The parameters' elements are laid end to end. `index[i]` is the free value that element `i`
    takes, or -1 if it is fixed, and `first[j]` is the first element that takes free value `j`.
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self.parameters = dict(parameters)
        self.offsets = np.cumsum([0, *(int(np.prod(p.shape)) for p in parameters.values())])
        self.values = self._join("value")
        lower, upper = self._join("lower"), self._join("upper")
        self._check_values(lower, upper)
        fixed = self._join("fixed", bool).astype(bool)
        owner, self._labels = self._owners()
        self._check_shared_alike(owner, fixed)

        free = ~fixed
        self.first, slots = np.unique(owner[free], return_inverse=True)
        self.size = len(self.first)
        self.index = np.full(len(owner), -1)
        self.index[free] = slots
        self.start = self.pack(self.values)
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(self.lower, slots, lower[free])
        np.minimum.at(self.upper, slots, upper[free])
        for j in np.flatnonzero((self.start < self.lower) | (self.start > self.upper)).tolist():
            raise InputError(
                f"Parameter {self.name(j)} is shared, and its start {self.start[j]:g} is outside "
                "the bounds of one of its elements. Give them the same start and bounds."
            )

    @property
    def labels(self) -> set[str]:
        """The string labels in use."""
        return set(self._labels.values())

    def pack(self, elements: np.ndarray) -> np.ndarray:
        """Free values from all elements: the mean over those that share one."""
        free = self.index >= 0
        slots, base = self.index[free], elements[self.first]
        spread = np.bincount(slots, elements[free] - base[slots], self.size)
        return base + spread / np.bincount(slots, minlength=self.size)

    def unpack(self, free: np.ndarray, fixed: float | None = None) -> dict[str, np.ndarray]:
        """Named arrays from free values, which may have leading axes.

        Fixed elements get their own values, or the number `fixed`.
        """
        batch = free.shape[:-1]
        elements = np.empty((*batch, len(self.values)))
        elements[...] = self.values if fixed is None else fixed
        elements[..., self.index >= 0] = free[..., self.index[self.index >= 0]]
        return {
            name: elements[..., start:stop].reshape((*batch, *parameter.shape))
            for name, parameter, start, stop in self._spans()
        }

    def name(self, j: int) -> str:
        """Free value `j`'s string label, or else the name of its first element."""
        element = int(self.first[j])
        return self._labels.get(element) or self._element_name(element)

    def describe(self, j: int) -> str:
        """Everything that free value `j` stands for, in the user's terms."""
        parts = []
        for _, parameter, start, stop in self._spans():
            positions = np.flatnonzero(self.index[start:stop] == j)
            if len(positions):
                parts.append(parameter.describe(positions.tolist()))
        return "; ".join(part for part in dict.fromkeys(parts) if part)

    def title(self, j: int) -> str:
        """Name and description together, for messages."""
        description = self.describe(j)
        return f"{self.name(j)} ({description})" if description else self.name(j)

    def position_along_first_axis(self) -> np.ndarray:
        """The index of each free value along its array's first axis, which is often time."""
        rows = [
            np.arange(stop - start) // max(int(np.prod(parameter.shape[1:])), 1)
            for _, parameter, start, stop in self._spans()
        ]
        return np.concatenate([np.zeros(0, int), *rows])[self.first]

    def expander(self) -> "Expander":
        """The traceable form of `unpack`, with the priors."""
        pieces, takes = [], []
        for name, parameter, start, stop in self._spans():
            index = self.index[start:stop]
            where = np.flatnonzero(index >= 0)
            prior = parameter.prior
            counted = None
            if prior is not None:
                counted = np.isin(np.arange(start, stop), self._first_with_prior())
                counted = counted.reshape(parameter.shape)
            complete = len(where) == stop - start
            pieces.append(
                _Piece(
                    name=name,
                    shape=parameter.shape,
                    size=len(where),
                    known=None if complete else self.values[start:stop],
                    where=None if complete else where,
                    prior=prior,
                    counted=counted,
                )
            )
            takes.append(index[where])
        take = np.concatenate([np.zeros(0, int), *takes])
        return Expander(tuple(pieces), None if len(take) == self.size else take)

    def _first_with_prior(self) -> np.ndarray:
        """For each free value that has a prior, the one element at which it is counted."""
        has_prior = np.repeat(
            [p.prior is not None for p in self.parameters.values()], np.diff(self.offsets)
        )
        elements = np.flatnonzero(has_prior & (self.index >= 0))
        return elements[np.unique(self.index[elements], return_index=True)[1]]

    def _spans(self) -> list[tuple[str, Parameter, int, int]]:
        return [
            (name, parameter, int(self.offsets[k]), int(self.offsets[k + 1]))
            for k, (name, parameter) in enumerate(self.parameters.items())
        ]

    def _join(self, field: str, dtype: type = float) -> np.ndarray:
        flat = [p.flat(field, name, dtype) for name, p in self.parameters.items()]
        return np.concatenate([np.zeros(0), *flat])

    def _element_name(self, element: int) -> str:
        k = int(np.searchsorted(self.offsets, element, side="right")) - 1
        name, parameter, start, _ = self._spans()[k]
        return parameter.element(name, element - start)

    def _owners(self) -> tuple[np.ndarray, dict[int, str]]:
        """For each element, the first one with its label; and the string labels by that element."""
        owner = np.arange(len(self.values))
        seen: dict[Any, int] = {}
        for name, parameter, start, _ in self._spans():
            if parameter.share is None:
                continue
            for i, label in enumerate(parameter.flat("share", name, None).tolist(), start):
                if label != "":
                    owner[i] = seen.setdefault(
                        label if isinstance(label, str) else (name, label), i
                    )
        return owner, {i: label for label, i in seen.items() if isinstance(label, str)}

    def _check_values(self, lower: np.ndarray, upper: np.ndarray) -> None:
        for i in np.flatnonzero(~np.isfinite(self.values)).tolist():
            raise InputError(
                f"Parameter {self._element_name(i)} has the value {self.values[i]}. "
                "Give it a finite value."
            )
        for i in np.flatnonzero(~((lower <= self.values) & (self.values <= upper))).tolist():
            raise InputError(
                f"Parameter {self._element_name(i)} has the value {self.values[i]:g}, outside its "
                f"bounds {lower[i]:g} to {upper[i]:g}. Change the value or the bounds."
            )

    def _check_shared_alike(self, owner: np.ndarray, fixed: np.ndarray) -> None:
        differs = (fixed != fixed[owner]) | (fixed & (self.values != self.values[owner]))
        for i in np.flatnonzero(differs).tolist():
            raise InputError(
                f"Parameters {self._element_name(owner[i])} and {self._element_name(i)} share a "
                "label, but are not fixed alike. Fix both at one value, free both, or label them "
                "differently."
            )


class _Piece(eqx.Module):
    name: str = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)
    known: Any
    where: Any
    prior: Any
    counted: Any


class Expander(eqx.Module):
    """Builds named arrays from free values inside a traced function.

    Indices are data, so models that differ only in which elements they share have one compiled
    form. Arrays with nothing shared or fixed are plain slices, which differentiate fastest.
    """

    pieces: tuple[_Piece, ...]
    take: Any

    def __call__(self, free: Array) -> dict[str, Array]:
        if self.take is not None:
            free = free.at[self.take].get(mode="promise_in_bounds", wrap_negative_indices=False)
        parts = jnp.split(free, np.cumsum([piece.size for piece in self.pieces])[:-1])
        arrays = {}
        for piece, part in zip(self.pieces, parts, strict=False):
            if piece.known is not None:
                part = (
                    jnp.asarray(piece.known)
                    .at[piece.where]
                    .set(part, unique_indices=True, mode="promise_in_bounds")
                )
            arrays[piece.name] = part.reshape(piece.shape)
        return arrays

    def log_prior(self, arrays: Mapping[str, Array]) -> Array | float:
        total = 0.0
        for piece in self.pieces:
            if piece.prior is None:
                continue
            density = jnp.asarray(piece.prior(arrays[piece.name]))
            if density.shape == piece.shape:
                total += jnp.where(piece.counted, density, 0.0).sum()
            elif density.shape == ():
                total += density
            else:
                raise InputError(
                    f'The prior of "{piece.name}" returned shape {density.shape}. Return one log '
                    f"density, or one for each element (shape {piece.shape})."
                )
        return total
