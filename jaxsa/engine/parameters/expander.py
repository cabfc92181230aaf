"""The traceable form of a `Layout`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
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
        sizes = [piece.size for piece in self.pieces if piece.size]
        parts = iter(jnp.split(free, np.cumsum(sizes, dtype=int)[:-1]))
        arrays = {}
        for piece in self.pieces:
            part = SCALES[piece.scale].natural(jnp, next(parts)) if piece.size else None
            if piece.known is not None:
                known = jnp.asarray(piece.known)
                places = {"unique_indices": True, "mode": "promise_in_bounds"}
                part = known if part is None else known.at[piece.where].set(part, **places)
            arrays[piece.name] = (jnp.zeros(0) if part is None else part).reshape(piece.shape)
        return arrays

    def log_prior(self, arrays: Mapping[str, Array]) -> Array | float:
        total = 0.0
        alike = defaultdict(list)
        for piece in (piece for piece in self.pieces if piece.prior is not None):
            leaves, structure = jax.tree.flatten(piece.prior)
            is_plain = not piece.shape and all(getattr(x, "shape", None) == () for x in leaves)
            alike[structure if is_plain and leaves else piece.name].append(piece)
        for piece, *others in alike.values():
            if others:
                # Many single numbers with priors of one form compile faster as a vector.
                rows = [
                    (member.prior, arrays[member.name], member.counted)
                    for member in (piece, *others)
                ]
                priors, values, counted = jax.tree.map(lambda *x: jnp.stack(x), *rows)
                densities = jax.vmap(lambda prior, x: jnp.sum(prior(x)))(priors, values)
                total += jnp.where(counted, densities, 0.0).sum()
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
