"""A quantity as a base and the terms that change it: blocks, trends, deviations and offsets."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa.models.fields import ByYearAndAge, Field, Grid, evaluate
from jaxsa.models.processes import accumulate
from jaxsa.population.growth import rough_normal_integral


def _add_to_logit(share: Array, change: Array) -> Array:
    moved = share * jnp.exp(change)
    return moved / (1 - share + moved)


# What a term does to the value so far.
EFFECTS: dict[str, Callable[[Array, Array], Array]] = {
    "adds": jnp.add,
    "adds_to_log": lambda value, change: value * jnp.exp(change),
    "adds_to_logit": _add_to_logit,
    "multiplies": jnp.multiply,
    "divides": jnp.divide,
    "replaces": lambda value, change: change,
}
# The effect that moves a quantity on each scale.
ON_SCALE = {"identity": "adds", "log": "adds_to_log", "logit": "adds_to_logit"}
LINKS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda value: value,
    "exp": jnp.exp,
    "log": jnp.log,
    "logistic": jax.nn.sigmoid,
}


def _years(grid: Grid) -> Float[np.ndarray, "year 1 1"]:
    """Give the position of each year among those of the model."""
    return np.arange(grid.n_years, dtype=float)[:, None, None]


class Term(eqx.Module):
    """A change to a quantity, in some years and categories.

    Attributes:
        effect: One of `EFFECTS`.
        years: The positions of its first and last year. None for all years.
        within: The areas, growth patterns and sexes in which it acts. An axis of which none is
            named is not restricted.
        accumulates: The change is summed over the years so far, as in a random walk.
        persists: After its last year it goes on, with the change of that year.
        correlation: If it accumulates, the share of the sum that each year passes on. None for 1.
        bounds: Between which the logit is taken, if not 0 and 1.
    """

    change: Field
    effect: str = eqx.field(static=True)
    years: tuple[float, float] | None = None
    within: tuple[str, ...] = eqx.field(static=True, default=())
    accumulates: bool = eqx.field(static=True, default=False)
    persists: bool = eqx.field(static=True, default=False)
    correlation: Field = None
    bounds: tuple[float, float] | None = None

    def _accumulated(self, change: ByYearAndAge, grid: Grid) -> ByYearAndAge:
        if self.correlation is None:
            return jnp.cumsum(change, axis=0)
        return accumulate(change, evaluate(self.correlation, grid)[0, 0, 0])

    def _changed(self, values: ByYearAndAge, change: ByYearAndAge) -> ByYearAndAge:
        if self.bounds is None:
            return EFFECTS[self.effect](values, change)
        low, high = self.bounds
        logit = jnp.log((values - low + 1e-7) / (high - values + 1e-7))
        return low + (high - low) * jax.nn.sigmoid(logit + change)

    def applied_to(self, values: ByYearAndAge, grid: Grid) -> ByYearAndAge:
        change, year = evaluate(self.change, grid), _years(grid)
        acts = grid.dimensions.in_all_of(self.within) if self.within else True
        if self.years is not None:
            first, last = self.years
            acts = acts & (year >= first) & (self.persists | (year <= last))
        if self.accumulates:
            is_counted = year >= (0 if self.years is None else self.years[0])
            change = self._accumulated(change * is_counted, grid)
        if self.persists and self.years is not None:
            last = self.years[1]
            change = jnp.where(year > last, (change * (year == last)).sum(axis=0), change)
        changed = self._changed(values, change)
        return changed if acts is True else jnp.where(acts, changed, values)


class Trend(eqx.Module):
    """A move to the value `end`, along a normal integral, as in Methot and Wetzel (2013).

    Attributes:
        middle, sd: Of the normal distribution, in years.
        between: The calendar years in which the move starts and ends.
        first_year: That of the model.
    """

    end: Field
    middle: Field
    sd: Field
    between: tuple[float, float]
    first_year: int = eqx.field(static=True)

    def applied_to(self, values: ByYearAndAge, grid: Grid) -> ByYearAndAge:
        middle, sd = evaluate(self.middle, grid), evaluate(self.sd, grid)
        year = jnp.clip(self.first_year + _years(grid), *self.between)
        now, first, last = (rough_normal_integral((x - middle) / sd) for x in (year, *self.between))
        return values + (evaluate(self.end, grid) - values) * (now - first) / (last - first)


class WithTerms(eqx.Module):
    """The `base`, changed by each term in turn, and then put through one of the `LINKS`."""

    base: Field
    terms: tuple[Term | Trend, ...] = ()
    link: str = eqx.field(static=True, default="identity")

    def __call__(self, grid: Grid) -> ByYearAndAge:
        values = evaluate(self.base, grid)
        for term in self.terms:
            values = term.applied_to(values, grid)
        return LINKS[self.link](values)


class Listed(eqx.Module):
    """Single values side by side, such as one for each age or for each knot of a spline."""

    items: tuple[Field, ...]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        values = jnp.broadcast_arrays(*(evaluate(item, grid) for item in self.items))
        return jnp.concatenate(values, axis=-1)


def without_terms(field: Field) -> Field:
    """Strip a quantity down to its base and its links."""
    if not isinstance(field, WithTerms):
        return field
    return WithTerms(without_terms(field.base), (), field.link)


def varying(base: Field, change: Field, scale: str) -> WithTerms:
    """Make a quantity that is moved by `change` on its scale: identity, log or logit."""
    return WithTerms(base, (Term(change, ON_SCALE[scale]),))


def in_blocks(values: Sequence[Field], later_starts: Sequence[int], years: range) -> WithTerms:
    """Make a quantity that has one of the `values` in each block of years."""
    first, *later = values
    blocks = (
        Term(value, "replaces", (float(start - years[0]), np.inf))
        for value, start in zip(later, later_starts, strict=True)
    )
    return WithTerms(first, tuple(blocks))
