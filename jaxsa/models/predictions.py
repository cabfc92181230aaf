"""From the fish that are caught or sampled to the values that a series is expected to hold.

A part gives a row for each year, unless it is told the `year` or the `occasion` of its rows.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Exp, Field, evaluate
from jaxsa.models.history import History
from jaxsa.models.observations import TINY, Prediction, Values, safe_log
from jaxsa.models.samples import Positions, by_sex, in_years, rows_of
from jaxsa.population.arrays import product

# Added to every expected proportion, so that an empty cell has a finite likelihood.
MIN_PROPORTION = 1e-15

# Gives the fish that are caught or sampled, by occasion, by category, and by age or length.
Source = Callable[[History], Float[Array, "occasion category bin"]]


class Binned(eqx.Module):
    """A source's amounts in the columns of a table.

    Attributes:
        fold: For each age or length of the model, the share that is recorded in each column. It
            covers plus groups, fish that are left out, ageing error and totals. None if each
            has a column to itself. With a first axis for the sexes, those stand side by side.
        sex: The position of one sex, or None for both.
    """

    source: Source
    fold: Float[Leaf, "*sex bin column"] | None
    sex: int | None = eqx.field(static=True, default=None)
    occasion: Positions | None = None

    def __call__(self, history: History) -> Values:
        fish = self.source(history)
        if self.fold is not None and self.fold.ndim == 3:
            values = jnp.einsum("nsl,slb->nsb", by_sex(fish, history), self.fold)
            values = values.reshape(len(values), -1)
        else:
            values = (fish if self.sex is None else fish[:, self.sex :: 2]).sum(axis=1)
            values = values if self.fold is None else values @ self.fold
        return values if self.occasion is None else rows_of(values, self.occasion)


class InRows(eqx.Module):
    """Some rows of a prediction, such as some of its years."""

    of: Prediction
    year: Positions

    def __call__(self, history: History) -> Values:
        return rows_of(self.of(history), self.year)


class Averaged(eqx.Module):
    """Rows that each stand for several samples.

    Attributes:
        averaging: The weight of each sample in each row.
        undoes_logs: The values are logs, and the mean is that of their amounts.
    """

    of: Prediction
    averaging: Float[Leaf, "row sample"]
    undoes_logs: bool = eqx.field(static=True, default=False)

    def __call__(self, history: History) -> Values:
        if self.undoes_logs:
            return safe_log(self.averaging @ jnp.exp(self.of(history)))
        return self.averaging @ self.of(history)


class LogAmounts(eqx.Module):
    """The log of some amounts, which may be `per` others, as a mean size is."""

    of: Prediction
    per: Prediction | None = None

    def __call__(self, history: History) -> Values:
        amounts = self.of(history)
        return safe_log(amounts if self.per is None else amounts / self.per(history))


class Proportions(eqx.Module):
    """The share of each column in its row.

    Attributes:
        merged: If the sexes are side by side, 1 for the bins whose males count with the females.
        counted: 1 for the cells of a row. None for all.
    """

    of: Prediction
    merged: Float[Leaf, "row bin"] | None = None
    counted: Float[Leaf, "row column"] | None = None

    def __call__(self, history: History) -> Values:
        amounts = self.of(history)
        if self.merged is not None:
            females, males = jnp.split(amounts, 2, axis=1)
            amounts = jnp.concatenate([females + self.merged * males, males], axis=1)
        amounts = product(amounts, self.counted)
        total = amounts.sum(axis=1, keepdims=True)
        return amounts / jnp.where(total < TINY, 1.0, total) + MIN_PROPORTION


def log_by_column(field: Field, history: Any, year: Positions | None = None) -> Array:
    """Give the log of a field that has one category, by row and column or by column alone."""
    if isinstance(field, Exp):
        return field.log_values
    return safe_log(in_years(evaluate(field, history.grid), year)[:, 0])


class Misreported(eqx.Module):
    """The log of a reported catch, where `of` gives that of the true one, `scale` times as much."""

    of: Prediction
    scale: Field

    def __call__(self, history: History) -> Values:
        return self.of(history) - log_by_column(self.scale, history)


def log_contraction(amount: Array, ratio: Array, threshold: Array) -> Array:
    """Give the log factor on catchability when a stock's range contracts (DFO Res. Doc. 2021/066).

    It is 1 from the `threshold` up, and 1 / `ratio` with no fish left.
    """
    return -jnp.log(ratio + (1 - ratio) * jnp.minimum(amount / threshold, 1.0))


class Index(eqx.Module):
    """`log(catchability ((x + addend)^power + offset))`, where `of` gives `log x`.

    Attributes:
        contraction: The ratio and the threshold of `log_contraction`, for the sum of `x` in a row.
    """

    of: Prediction
    catchability: Field
    power: Field = None
    addend: Field = None
    offset: float = eqx.field(static=True, default=0.0)
    year: Positions | None = None
    contraction: tuple[Field, Field] | None = None

    def unscaled(self, history: Any) -> Values:
        """Compute the log index at a catchability of 1."""

        def by_column(field: Field) -> Array:
            return in_years(evaluate(field, history.grid), self.year)[:, 0]

        logs = amounts = self.of(history)
        if self.addend is not None:
            logs = safe_log(jnp.exp(logs) + by_column(self.addend))
        if self.power is not None:
            logs = by_column(self.power) * logs
        if self.contraction is not None:
            total = jnp.exp(amounts).sum(axis=1, keepdims=True)
            logs = logs + log_contraction(total, *map(by_column, self.contraction))
        return jnp.log(jnp.exp(logs) + self.offset) if self.offset else logs

    def __call__(self, history: Any) -> Values:
        if self.catchability is None:
            return self.unscaled(history)
        return log_by_column(self.catchability, history, self.year) + self.unscaled(history)


class SignedIndex(eqx.Module):
    """`catchability (x + addend)`, which may be negative.

    Attributes:
        of: Gives `log x`. Without it, `x` is the `quantity`.
    """

    of: Prediction | None
    quantity: Field
    catchability: Field
    addend: Field
    year: Positions

    def __call__(self, history: Any) -> Values:
        def in_rows(field: Field) -> Array:
            return in_years(evaluate(field, history.grid), self.year)[:, 0]

        x = in_rows(self.quantity) if self.of is None else jnp.exp(self.of(history))
        x = x if self.addend is None else x + in_rows(self.addend)
        x = x if self.catchability is None else x * in_rows(self.catchability)
        return jnp.broadcast_to(x, (len(self.year), 1))
