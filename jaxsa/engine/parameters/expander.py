"""The traceable form of a `Layout`: from free values to named arrays, and their priors."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsa._types import Leaf
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError


class Piece(eqx.Module):
    """One parameter. It takes the next `size` values of its scale.

    Attributes:
        known, where: If it has further elements: all of its values, and the places of those taken.
    """

    name: str = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)
    scale: str = eqx.field(static=True)
    known: Float[Leaf, " element"] | None
    where: Int[Leaf, " size"] | None


class ScaleTable(eqx.Module):
    """The values that the parameters of one scale take, with a row for each.

    Attributes:
        take: The position of each among the free values. None if they are all those, in order.
        is_free, known: Where `is_free` is false, the value is `known`. None if all are free.
    """

    take: Int[Leaf, " row"] | None
    is_free: Bool[Leaf, " row"] | None
    known: Float[Leaf, " row"] | None

    def values(self, scale: str, free: Array) -> Array:
        """Give the values on their natural scale."""
        if self.take is not None:
            # A known row takes the first free value, even where there is none.
            free = free if len(free) else jnp.zeros(1)
            free = free.at[self.take].get(mode="promise_in_bounds", wrap_negative_indices=False)
        natural = SCALES[scale].natural
        if self.is_free is None or self.known is None:
            return natural(jnp, free)
        # A known row has taken some other parameter's value, which might overflow on this scale.
        free = jnp.where(self.is_free, free, 0.0)
        return jnp.where(self.is_free, natural(jnp, free), self.known)


class Expander(eqx.Module):
    """Builds named arrays from free values inside a traced function.

    Indices are data, so models that differ only in which elements they share have one compiled
    form. Arrays with nothing shared or fixed are plain slices, which differentiate fastest.
    """

    pieces: tuple[Piece, ...]
    tables: dict[str, ScaleTable]

    def __call__(self, free: Array) -> dict[str, Array]:
        supplies: dict[str, Iterator[Array]] = {}
        for scale, table in self.tables.items():
            sizes = [piece.size for piece in self.pieces if piece.size and piece.scale == scale]
            supplies[scale] = iter(jnp.split(table.values(scale, free), np.cumsum(sizes)[:-1]))
        arrays = {}
        for piece in self.pieces:
            part = next(supplies[piece.scale]) if piece.size else None
            if piece.known is not None:
                known = jnp.asarray(piece.known)
                places = {"unique_indices": True, "mode": "promise_in_bounds"}
                part = known if part is None else known.at[piece.where].set(part, **places)
            arrays[piece.name] = (jnp.zeros(0) if part is None else part).reshape(piece.shape)
        return arrays


class PriorTerm(eqx.Module):
    """One parameter's prior. `counted` marks the elements at which an elementwise prior counts."""

    name: str = eqx.field(static=True)
    prior: Any
    counted: Bool[Leaf, "..."]


def log_prior(terms: tuple[PriorTerm, ...], arrays: Mapping[str, Array]) -> Array | float:
    """Sum the log densities of some priors, at these values of their parameters."""
    terms_by_form = defaultdict(list)
    for term in terms:
        leaves, form = jax.tree.flatten(term.prior)
        is_plain = all(getattr(x, "shape", None) == () for x in (term.counted, *leaves))
        terms_by_form[form if is_plain and leaves else term.name].append(term)
    total = 0.0
    for alike in terms_by_form.values():
        if len(alike) == 1:
            total += _log_density(alike[0], arrays[alike[0].name])
            continue
        # Many single numbers with priors of one form compile faster as a vector.
        rows = [(term.prior, arrays[term.name], term.counted) for term in alike]
        priors, values, counted = jax.tree.map(lambda *column: jnp.stack(column), *rows)
        densities = jax.vmap(lambda prior, value: jnp.sum(prior(value)))(priors, values)
        total += jnp.where(counted, densities, 0.0).sum()
    return total


def _log_density(term: PriorTerm, values: Array) -> Array:
    density = jnp.asarray(term.prior(values))
    if density.shape == values.shape:
        return jnp.where(term.counted, density, 0.0).sum()
    if density.shape == ():
        return density
    raise InputError(
        f'The prior of "{term.name}" returned shape {density.shape}. Return one log '
        f"density, or one for each element (shape {values.shape})."
    )
