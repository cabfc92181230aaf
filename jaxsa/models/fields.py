"""Values by year, sex and age (or length): M, weight, selectivity, catchability and so on.

A field is an array, or a part that maps a `Grid` to one. Its axes are those of year x sex x age,
and it has length 1 along any axis that it does not vary along. Fields nest, so that any parameter
of any curve can differ by sex, or vary in time.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.parts import columns
from jaxsa.models.processes import Latent

Field = Any
YearSexAge = Float[Leaf, "year sex age"]


class Grid(NamedTuple):
    """The ages, lengths and weights that a curve can be a function of. Lengths may be None.

    Attributes:
        lengths: The midpoints of the length bins.
        key: P(length bin | age), as year x sex x age x length.
    """

    n_years: int
    ages: np.ndarray
    lengths: Leaf = None
    mean_length: Leaf = None
    asymptotic_length: Leaf = None
    key: Leaf = None
    weight: Leaf = None

    def over_lengths(self, by_length: Float[Array, "year sex length"]) -> YearSexAge:
        """The mean, for each age, of something that depends on length."""
        return jnp.einsum("ysal,ysl->ysa", self.key, by_length)


def evaluate(field: Field, grid: Grid) -> YearSexAge:
    values = jnp.asarray(field(grid) if callable(field) else field)
    return values.reshape((1,) * (3 - values.ndim) + values.shape)


class ByYear(eqx.Module):
    values: Float[Leaf, " year"]

    def __call__(self, grid: Grid) -> YearSexAge:
        return self.values[:, None, None]


class BySex(eqx.Module):
    female: Field
    male: Field

    def __call__(self, grid: Grid) -> YearSexAge:
        both = jnp.broadcast_arrays(evaluate(self.female, grid), evaluate(self.male, grid))
        return jnp.concatenate([both[0][:, :1], both[1][:, -1:]], axis=1)


class ByGroup(eqx.Module):
    """Spreads a value for each group of ages over the ages."""

    groups: Field
    group_of_age: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, grid: Grid) -> YearSexAge:
        return columns(evaluate(self.groups, grid), self.group_of_age)


class Blocks(eqx.Module):
    """A field for each block of years."""

    fields: tuple[Field, ...]
    block_of_year: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, grid: Grid) -> YearSexAge:
        block = np.array(self.block_of_year)[:, None, None]
        terms = ((block == k) * evaluate(field, grid) for k, field in enumerate(self.fields))
        return functools.reduce(operator.add, terms)


class Product(eqx.Module):
    factors: tuple[Field, ...]

    def __call__(self, grid: Grid) -> YearSexAge:
        return functools.reduce(operator.mul, (evaluate(field, grid) for field in self.factors))


class Curve(eqx.Module):
    """`function(x - shift, **parameters)`, where `x` is age or length.

    Attributes:
        normalise: Rescale the curve to a maximum of 1.
    """

    function: Callable[..., Array]
    parameters: dict[str, Field]
    by_length: bool = eqx.field(static=True, default=False)
    normalise: bool = eqx.field(static=True, default=False)
    shift: Field = 0.0

    def __call__(self, grid: Grid) -> YearSexAge:
        x = (grid.lengths if self.by_length else grid.ages) - evaluate(self.shift, grid)
        values = self.function(x, **{k: evaluate(v, grid) for k, v in self.parameters.items()})
        values = values + jnp.zeros_like(x)
        return values / values.max(axis=-1, keepdims=True) if self.normalise else values


class OverLengths(eqx.Module):
    """A field by length, averaged over the lengths of each age."""

    by_length: Field

    def __call__(self, grid: Grid) -> YearSexAge:
        return grid.over_lengths(evaluate(self.by_length, grid))


class Varying(eqx.Module):
    """A field that is moved by `change` on its scale: identity, log or logit."""

    base: Field
    change: Field
    scale: str = eqx.field(static=True)

    def __call__(self, grid: Grid) -> YearSexAge:
        base, change = evaluate(self.base, grid), evaluate(self.change, grid)
        if self.scale == "identity":
            return base + change
        moved = base * jnp.exp(change)
        return moved if self.scale == "log" else moved / (1 - base + moved)


class Deviations(eqx.Module):
    """Latent values from `first_year` on. Outside their years they are 0, or else `persist`."""

    latent: Latent
    first_year: int = eqx.field(static=True)
    persist: bool = eqx.field(static=True)

    def __call__(self, grid: Grid) -> YearSexAge:
        values = self.latent.values
        later = grid.n_years - self.first_year - len(values)
        last = jnp.broadcast_to(values[-1] * self.persist, (later, values.shape[1]))
        return jnp.pad(jnp.concatenate([values, last]), ((self.first_year, 0), (0, 0)))[:, None]


class Shares(NamedTuple):
    """The share of the fish that a gear takes or keeps: a factor by age times one by length."""

    by_age: Leaf = 1.0
    by_length: Leaf = None

    def times(self, other: "Shares") -> "Shares":
        lengths = [x for x in (self.by_length, other.by_length) if x is not None]
        by_length = functools.reduce(operator.mul, lengths) if lengths else None
        return Shares(self.by_age * other.by_age, by_length)

    def at_age(self, grid: Grid) -> YearSexAge:
        if self.by_length is None:
            return self.by_age
        return self.by_age * grid.over_lengths(self.by_length)

    def at_length(self, numbers: YearSexAge, grid: Grid) -> Float[Array, "year sex length"]:
        """How many of these fish are taken in each length bin."""
        taken = jnp.einsum("ysa,ysal->ysl", numbers * self.by_age, grid.key)
        return taken if self.by_length is None else taken * self.by_length


class Pattern(eqx.Module):
    """Selectivity or retention. By default it takes every fish."""

    by_age: Field = None
    by_length: Field = None

    def shares(self, grid: Grid) -> Shares:
        return Shares(
            1.0 if self.by_age is None else evaluate(self.by_age, grid),
            None if self.by_length is None else evaluate(self.by_length, grid),
        )
