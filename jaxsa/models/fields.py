"""Values by year, category and age (or length): M, weight, selectivity, catchability and so on.

A field is an array, or a part that maps a `Grid` to one. Its axes are year x category x age, and
it has length 1 along any axis that it does not vary along. A category is one sex of one growth
pattern in one area. Fields nest, so that any parameter of any curve can differ by sex, growth
pattern or area, or vary in time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.processes import Latent
from jaxsa.population.arrays import columns, greatest, product
from jaxsa.population.dimensions import Dimensions

Field = Any
OUTSIDE = ("zero", "nearest", "mean")
ByYearAndAge = Float[Leaf, "year category age"]


class Grid(NamedTuple):
    """The ages, lengths and weights that a curve can be a function of. Lengths may be None.

    Attributes:
        lengths: The midpoints of the length bins.
        key: P(length bin | age), as year x category x age x length.
        time: The fraction of the year for which the lengths hold, if fish grow within it.
        mean_length_at: Gives the mean lengths at any other such time.
        growth_rate: Von Bertalanffy's K, likewise only if fish grow within the year.
    """

    n_years: int
    ages: np.ndarray
    lengths: Leaf = None
    mean_length: Leaf = None
    asymptotic_length: Leaf = None
    key: Leaf = None
    weight: Leaf = None
    dimensions: Dimensions = Dimensions(0, range(1))
    time: float = 0.0
    weight_at_length: Leaf = None
    mean_length_at: Callable[[float], Array] | None = None
    growth_rate: Leaf = None

    def over_lengths(self, by_length: Float[Array, "year category length"]) -> ByYearAndAge:
        """The mean, for each age, of something that depends on length."""
        return jnp.einsum("ysal,ysl->ysa", self.key, by_length)


def evaluate(field: Field, grid: Grid) -> ByYearAndAge:
    values = jnp.asarray(field(grid) if callable(field) else field)
    values = values.reshape((1,) * (3 - values.ndim) + values.shape)
    if 1 < len(values) < grid.n_years:
        # In a forecast, a table keeps the values of its last year.
        values = jnp.pad(values, ((0, grid.n_years - len(values)), (0, 0), (0, 0)), "edge")
    given, wanted = values.shape[1], grid.dimensions.n_categories
    # Values for the two sexes hold in every growth pattern and area.
    return jnp.tile(values, (1, wanted // given, 1)) if 1 < given < wanted else values


class Known(eqx.Module):
    """An array that is taken as it is."""

    values: Leaf

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return self.values


class Exp(eqx.Module):
    """A quantity whose parameter is its logarithm, as SAM's are."""

    log_values: Leaf

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return jnp.exp(self.log_values)


class Logistic(eqx.Module):
    """A share whose parameter is its logit."""

    logits: Leaf

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return 1 / (1 + jnp.exp(-self.logits))


class ByYear(eqx.Module):
    values: Float[Leaf, " year"]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return self.values[:, None, None]


class ByCategory(eqx.Module):
    """A field for each sex, for each growth pattern or for each area, by its name."""

    fields: dict[str, Field]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        first, *others = self.fields
        values = evaluate(self.fields[first], grid)
        for name in others:
            of_category = evaluate(self.fields[name], grid)
            values = jnp.where(grid.dimensions.among([name]), of_category, values)
        return values


class BySeason(eqx.Module):
    """A field for each season. That of the grid's time is taken."""

    fields: tuple[Field, ...]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        values = evaluate(self.fields[0], grid)
        for season, field in enumerate(self.fields[1:], 1):
            has_begun = grid.time >= grid.dimensions.time_in(season, 0.0) - 1e-9
            values = jnp.where(has_begun, evaluate(field, grid), values)
        return values


class ByGroup(eqx.Module):
    """Spreads a value for each group of ages over the ages."""

    groups: Field
    group_of_age: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return columns(evaluate(self.groups, grid), self.group_of_age)


class Product(eqx.Module):
    factors: tuple[Field, ...]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return product(*(evaluate(field, grid) for field in self.factors))


class InYears(eqx.Module):
    """A value, or a row of values, for each year from `first_year` on.

    Attributes:
        before, after: For rows, what the other years have: one of `OUTSIDE`. Otherwise they have 0.
        first_column, n_columns: Where the rows lie among some ages or lengths, and how many those
            are. The others have 0.
    """

    values: Float[Leaf, "year *column"]
    first_year: int = eqx.field(static=True)
    before: str = eqx.field(static=True, default="zero")
    after: str = eqx.field(static=True, default="zero")
    first_column: int = eqx.field(static=True, default=0)
    n_columns: int = eqx.field(static=True, default=1)

    def __call__(self, grid: Grid) -> ByYearAndAge:
        if self.values.ndim == 1:
            return over_years(self.values, self.first_year, range(grid.n_years))[:, None, None]
        rows, year = len(self.values), np.arange(grid.n_years)[:, None] - self.first_year
        nearest = (np.clip(year, 0, rows - 1) == np.arange(rows)).astype(float)
        weights = {"zero": 0.0, "nearest": nearest, "mean": 1 / rows}
        outside = np.where(year < 0, weights[self.before], weights[self.after])
        by_year = np.where((year >= 0) & (year < rows), nearest, outside) @ self.values
        return over_years(by_year, self.first_column, range(self.n_columns))[:, None]


def over_years(values: Array, first_year: int, years: range) -> Array:
    """Values that start in `first_year`, cut or padded with zeros to other years."""
    positions = (year - first_year for year in years)
    return columns(values, [k if 0 <= k < values.shape[-1] else -1 for k in positions])


class Normalised(eqx.Module):
    """A curve that is scaled so that its greatest value, in either sex, is 1 in each year."""

    curve: Field

    def __call__(self, grid: Grid) -> ByYearAndAge:
        values = evaluate(self.curve, grid)
        return values / greatest(values, 2)


class Curve(eqx.Module):
    """`function(x - shift, **parameters)`, where `x` is the "age", "length" or "weight".

    Attributes:
        by: Or `x` is the "mean_length" of each age, at the fraction `time` of the year.
        normalise: Rescale the curve to a maximum of 1.
        reference: Or else to a geometric mean of 1 over these positions.
    """

    function: Callable[..., Array]
    parameters: dict[str, Field]
    by: str = eqx.field(static=True, default="age")
    normalise: bool = eqx.field(static=True, default=False)
    shift: Field = 0.0
    reference: tuple[int, ...] = eqx.field(static=True, default=())
    time: float = eqx.field(static=True, default=0.0)

    def __call__(self, grid: Grid) -> ByYearAndAge:
        axes = {"age": grid.ages, "length": grid.lengths, "weight": grid.weight_at_length}
        if self.by == "mean_length":
            lengths_at = grid.mean_length_at
            axes[self.by] = grid.mean_length if lengths_at is None else lengths_at(self.time)
        x = axes[self.by] - evaluate(self.shift, grid)
        values = self.function(x, **{k: evaluate(v, grid) for k, v in self.parameters.items()})
        values = values + jnp.zeros_like(x)
        if self.reference:
            logs = jnp.log(columns(values, self.reference))
            return values / jnp.exp(logs.mean(axis=-1, keepdims=True))
        return values / greatest(values) if self.normalise else values


class OverLengths(eqx.Module):
    """A field by length, averaged over the lengths of each age."""

    by_length: Field

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return grid.over_lengths(evaluate(self.by_length, grid))


class Deviations(eqx.Module):
    """Latent values from `first_year` on. Outside their years they are 0, or else `persist`."""

    latent: Latent
    first_year: int = eqx.field(static=True)
    persist: bool = eqx.field(static=True)

    def __call__(self, grid: Grid) -> ByYearAndAge:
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
        return Shares(product(self.by_age, other.by_age), product(*lengths) if lengths else None)

    def among(self, selected: "Shares", grid: Grid) -> ByYearAndAge:
        """At each age, the share of the `selected` fish that these take."""
        if self.by_length is None or selected.by_length is None:
            return self.at_age(grid)
        met = grid.over_lengths(selected.by_length)
        both = grid.over_lengths(selected.by_length * self.by_length)
        return product(self.by_age, both / jnp.where(met > 1e-30, met, 1.0))

    def at_age(self, grid: Grid) -> ByYearAndAge:
        if self.by_length is None:
            return self.by_age
        return product(self.by_age, grid.over_lengths(self.by_length))


class Pattern(eqx.Module):
    """Selectivity or retention. By default it takes every fish."""

    by_age: Field = None
    by_length: Field = None

    @property
    def is_flat(self) -> bool:
        return self.by_age is None and self.by_length is None

    def shares(self, grid: Grid) -> Shares:
        return Shares(
            1.0 if self.by_age is None else evaluate(self.by_age, grid),
            None if self.by_length is None else evaluate(self.by_length, grid),
        )
