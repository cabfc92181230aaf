"""Series of observations.

A series has a row for each year, or for each sample. Its values are the logs of amounts, or else
proportions.
"""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsa._types import Leaf
from jaxsa.models.noise import normal_nll

Values = Float[Leaf, "year column"]

# Amounts are floored here, where the third derivative of their log is still finite.
TINY = 1e-60


def safe_log(amount: Array) -> Array:
    return jnp.log(jnp.where(amount < TINY, TINY, amount))


class Context(NamedTuple):
    """The cells in use, sample sizes and other inputs of a likelihood besides its values.

    Attributes:
        used: False for the cells to leave out. Their values are finite, but mean nothing.
        sample_size: For compositions, in each year.
        years: The series' rows among the years of `history`.
    """

    used: Bool[Array, "year column"]
    sample_size: Leaf
    years: Any
    history: Any


@runtime_checkable
class HasDensity(Protocol):
    def nll(self, observed: Values, expected: Values, context: Context, /) -> Float[Array, " year"]:
        """The negative log density of each year, with all its constants."""
        ...


@runtime_checkable
class HasResiduals(Protocol):
    def cells(self, observed: Values, expected: Values, context: Context, /) -> Any:
        """The density of each cell, given those before it: see `models.cells`."""
        ...


class Likelihood(HasDensity, Protocol):
    """The distribution of a series' observations. For residuals it also needs `HasResiduals`."""

    def simulate(self, key: Array, expected: Values, context: Context, /) -> Values:
        """Observations with that density."""
        ...


class Prediction(Protocol):
    def __call__(self, history: Any, /) -> Values:
        """The expected values in every model year, whichever observations exist."""
        ...


class Pooling(eqx.Module):
    """Merges some of each year's proportions, and then adds `constant` to all that are used.

    Attributes:
        members: 1 for the cells in each pool.
        hosts: 1 for the member that stands for the pool.
    """

    members: Float[Leaf, "year pool column"]
    hosts: Float[Leaf, "year pool column"]
    constant: Float[Leaf, "year column"]

    def __call__(self, proportions: Any) -> Any:
        totals = (self.members * proportions[:, None]).sum(axis=2, keepdims=True)
        merged = proportions * (1 - self.members.sum(axis=1)) + (self.hosts * totals).sum(axis=1)
        return (merged + self.constant) / (1 + self.constant.sum(axis=1, keepdims=True))


class Columns(NamedTuple):
    """What the columns of a series stand for. A total has neither ages nor lengths."""

    ages: tuple[int, ...] | None = None
    lengths: tuple[float, ...] | None = None
    sexes: tuple[str, ...] | None = None

    def age(self, column: int) -> float:
        return self.ages[column] if self.ages else np.nan

    def length(self, column: int) -> float:
        return self.lengths[column] if self.lengths else np.nan


class Series(eqx.Module):
    """One kind of observation from one fleet, over a run of years.

    Attributes:
        observed: False for a cell that was not observed, or is pooled into another.
        first_year: The first row's position among the model's years.
        missing: Stands in for the values that were not observed, in all model years. These are
            random effects, which is exact for every correlation between the cells.
        weight: Multiplies the series' term of the likelihood.
        sample_size, size_multiplier: Their product is the size of a composition's sample.
        kept: Multiplies each year's term. A 0 leaves the year out, with nothing to compile.
        rows: If there is not one row for each year, the position of each row's year. `expected`
            then gives those rows alone.
        floats: The level of the expected values is the one that fits best. See `level`.
        level_prior: The log density of that level, which is a log catchability.
        is_signed: The values are amounts that may be negative, and not their logs.
    """

    values: Values
    observed: Bool[Leaf, "year column"]
    expected: Prediction
    errors: Likelihood
    first_year: int = eqx.field(static=True)
    columns: Columns = eqx.field(static=True)
    missing: Leaf = None
    weight: Leaf = None
    sample_size: Leaf = None
    size_multiplier: Leaf = None
    pooling: Pooling | None = None
    kept: Float[Leaf, " year"] = None
    rows: Leaf = None
    floats: bool = eqx.field(static=True, default=False)
    level_prior: Any = None
    is_signed: bool = eqx.field(static=True, default=False)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.values)) if self.kept is None else self.kept

    @property
    def years(self) -> Any:
        """Picks the series' rows from an array with one for each model year."""
        run = slice(self.first_year, self.first_year + len(self.values))
        return run if self.rows is None else self.rows

    @property
    def year_of_row(self) -> np.ndarray:
        """The year of each row, as a position among the model's years."""
        return self.first_year + np.arange(len(self.values)) if self.rows is None else self.rows

    @property
    def is_composition(self) -> bool:
        return self.sample_size is not None

    def unpooled(self, history: Any) -> Values:
        """The expected values before any pooling, and before a level is fitted."""
        expected = self.expected(history)
        return expected[self.years] if self.rows is None else expected

    def level(self, unpooled: Values, history: Any) -> Array:
        """Find the log catchability of a series that floats, from its `unpooled` values."""
        errors: Any = self.errors
        used = self.observed * self.kept[:, None]
        return errors.best_level(self.values, unpooled, used, history)

    def predict(self, history: Any) -> Values:
        expected = self.unpooled(history)
        if self.floats:
            expected += self.level(expected, history)
        return expected if self.pooling is None else self.pooling(expected)

    def context(self, history: Any) -> Context:
        size = self.sample_size * self.size_multiplier if self.is_composition else None
        return Context(self.observed, size, self.years, history)

    def natural(self, values: np.ndarray) -> np.ndarray:
        """Values like the series' own as amounts or proportions, with NaN where none was seen."""
        with np.errstate(over="ignore"):
            is_natural = self.is_composition or self.is_signed
            return np.where(self.observed, values if is_natural else np.exp(values), np.nan)

    def filled(self) -> Values:
        if self.missing is None:
            return self.values
        return jnp.where(self.observed, self.values, self.missing[self.years])

    def nll(self, history: Any) -> Float[Array, " year"]:
        terms = self.errors.nll(self.filled(), self.predict(history), self.context(history))
        terms *= self.kept
        if self.missing is not None:
            # In a year that is left out, missing values need a density that integrates to 1.
            idle = ~self.observed & (self.kept == 0)[:, None]
            terms += jnp.where(idle, normal_nll(self.missing[self.years], 1.0), 0.0).sum(axis=1)
        if self.weight is None:
            return terms
        return self.weight * jnp.where(self.observed.any(axis=1), terms, 0.0)

    def simulate(self, key: Array, history: Any) -> Values:
        """New values for the cells that were observed."""
        drawn = self.errors.simulate(key, self.predict(history), self.context(history))
        return jnp.where(self.observed, drawn, self.values)
