"""The traceable form of a `Layout`."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError


class Piece(eqx.Module):
    name: str = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)
    scale: str = eqx.field(static=True)
    known: Any
    where: Any
    prior: Any
    counted: Any


class Expander(eqx.Module):
    """Builds named arrays from free values inside a traced function.

    Indices are data, so models that differ only in which elements they share have one compiled
    form. Arrays with nothing shared or fixed are plain slices, which differentiate fastest.
    """

    pieces: tuple[Piece, ...]
    take: Any

    def __call__(self, free: Array) -> dict[str, Array]:
        if self.take is not None:
            free = free.at[self.take].get(mode="promise_in_bounds", wrap_negative_indices=False)
        parts = jnp.split(free, np.cumsum([piece.size for piece in self.pieces])[:-1])
        arrays = {}
        for piece, part in zip(self.pieces, parts, strict=False):
            part = SCALES[piece.scale].natural(jnp, part)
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
