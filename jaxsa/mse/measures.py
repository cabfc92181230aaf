"""Performance measures: one number from each replicate, and their summary over replicates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.projection.rebuilding import ends_of_runs
from jaxsa.mse.loop import Paths, StockDraw

BY_STOCK = (
    "ssb",
    "biomass",
    "recruitment",
    "catch",
    "landings",
    "retained",
    "fbar",
    "rate",
    "u",
    "estimate",
    "short",
)
OF_FISHERY = ("advice", "change", "failed")
SUMMED = ("ssb", "biomass", "recruitment", "catch", "landings", "retained")
OVER_YEARS = ("mean", "sum", "min", "max", "last", "any", "all", "aav", "quantile", "mean_when")


class Replicate(NamedTuple):
    """What a measure is taken from. Its lists are by stock."""

    paths: Paths
    drawn: Sequence[StockDraw]
    last_catches: Sequence[Mapping[str, Leaf]]


class Measure(eqx.Module):
    """A statistic of one quantity over some years.

    Attributes:
        stock: Its position, or None for the sum over the stocks.
        over_years: "" leaves a value for each year, to be summarised over the replicates first.
        test: "above" or "below" turns each year into 1 or 0; "relative_to" divides by the level.
        level: The name of a reference point, or "" for `number`, or "year" for its own value then.
    """

    of: str = eqx.field(static=True)
    stock: int | None = eqx.field(static=True)
    over_years: str = eqx.field(static=True)
    test: str = eqx.field(static=True)
    level: str = eqx.field(static=True)
    years: Leaf
    number: Leaf
    probability: Leaf

    @property
    def is_share_of_years(self) -> bool:
        return self.test in ("above", "below") and self.over_years == "mean"

    def _stocks(self, replicate: Replicate) -> list[int]:
        return list(range(len(replicate.drawn))) if self.stock is None else [self.stock]

    def by_year(
        self, replicate: Replicate, softness: Any = None
    ) -> tuple[Array, Array, Array, Array]:
        """The quantity, its value after any test, its gap to the level, and the years that count.

        `softness` smooths each threshold over that share of its level, for a gradient.
        """
        raw: Any = replicate.paths[self.of].astype(float)
        years = jnp.asarray(self.years)
        stocks = self._stocks(replicate)
        if raw.ndim == 2:
            by_stock = raw[:, np.array(stocks)]
            raw = by_stock.max(axis=1) if self.of == "short" else by_stock.sum(axis=1)
        if self.of == "change":
            years = years & ~jnp.isnan(raw)
            raw = jnp.nan_to_num(raw)
        level: Any = self.number
        if self.level == "year":
            level = raw[level.astype(int)]
        elif self.level:
            level = sum(replicate.drawn[i].levels[self.level] for i in stocks)
        gap = (raw - level) / (jnp.abs(level) + 1e-100) * (-1 if self.test == "below" else 1)
        values = raw / level if self.test == "relative_to" else raw
        if self.test in ("above", "below"):
            values = (gap > 0).astype(float)
            if softness is not None:
                soft = jax.nn.sigmoid(gap / softness)
                values += soft - jax.lax.stop_gradient(soft)
        return raw, values, gap, years

    def __call__(self, replicate: Replicate, softness: Any = None) -> Array:
        """Compute the measure for one replicate. It is NaN if no year counts."""
        raw, values, gap, years = self.by_year(replicate, softness)
        match self.over_years:
            case "":
                return jnp.where(years, values, jnp.nan)
            case "min" | "max" | "all" | "any":
                # The year nearest to its threshold is the one to take a gradient from.
                order = values if self.over_years in ("min", "max") else gap
                sign = -1 if self.over_years in ("min", "all") else 1
                value = values[jnp.argmax(jnp.where(years, sign * order, -jnp.inf))]
            case "last":
                value = values[len(years) - 1 - jnp.argmax(years[::-1])]
            case "aav":
                value = self._variation(replicate, values, years)
            case "quantile":
                value = jnp.nanquantile(jnp.where(years, values, jnp.nan), self.probability)
            case "mean_when":
                value = (raw * values) @ years / (values @ years)
            case _:
                value = (
                    values
                    @ years
                    / (jnp.maximum(years.sum(), 1) if self.over_years == "mean" else 1)
                )
        return jnp.where(years.any(), value, jnp.nan)

    def _variation(self, replicate: Replicate, values: Array, years: Array) -> Array:
        """The changes into these years, over their sum. Only a catch has one into the first."""
        kind = "retained" if self.of == "advice" else self.of
        before = values[0]
        if kind in replicate.last_catches[0] and not self.test:
            before = sum(replicate.last_catches[i][kind] for i in self._stocks(replicate))
        else:
            years = years.at[0].set(False)
        changes = jnp.abs(values - jnp.append(before, values[:-1]))
        total = values @ years
        return jnp.where(total > 0, changes @ years / jnp.where(total > 0, total, 1.0), 0.0)


class OwnMeasure(eqx.Module):
    function: Callable[[Paths], Any] = eqx.field(static=True)

    def __call__(self, replicate: Replicate, softness: Any = None) -> Array:
        return jnp.asarray(self.function(replicate.paths), float).reshape(())


class Rebuilding(NamedTuple):
    """A share of the replicates that is to pass a test for some years running."""

    probability: float
    running: int
    first_year: int


class Summary(NamedTuple):
    """How replicates are combined, and any objective.

    Attributes:
        quantile: Of the replicates; None for their mean.
        worst: 1 if the worst year is the one with the highest value, and -1 if the lowest.
        every_model: The objective must be met in each model that has a weight.
        rebuilding: If set, the measure is the year in which this is achieved.
    """

    quantile: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    worst: int = 0
    every_model: bool = False
    rebuilding: Rebuilding | None = None

    @property
    def objective(self) -> str:
        limits = (">=", self.at_least), ("<=", self.at_most)
        return " and ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)

    def is_met(self, value: float) -> bool | None:
        low, high = self.at_least, self.at_most
        return (
            bool((low is None or value >= low) and (high is None or value <= high))
            if self.objective
            else None
        )

    def worst_year(self, values: np.ndarray, weights: np.ndarray) -> int:
        """Find the position of the worst year, in values by operating model, replicate and year."""
        if self.rebuilding is not None:
            return -1
        by_year = np.array([self.of(values[..., t], weights)[0] for t in range(values.shape[-1])])
        return int(np.nan_to_num(self.worst * by_year, nan=-np.inf).argmax())

    def of(self, values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """The weighted mean over operating models (rows), and its Monte Carlo error.

        NaN stands for a replicate in which the measure has no meaning, as a mean over no years.
        Of values that have a further axis of years, it is that of the worst year.
        """
        if self.rebuilding is not None:
            probability, running, first_year = self.rebuilding
            chances = weights @ values.mean(axis=1) / weights.sum()
            ends = ends_of_runs(chances, probability, running)
            return (float(first_year + ends[0]) if len(ends) else np.nan), np.nan
        if values.ndim == 3:
            values = values[..., self.worst_year(values, weights)]
        terms = np.zeros(values.shape[1])
        total = 0.0
        for row, weight in zip(values, weights / weights.sum(), strict=True):
            if not weight:
                continue
            if not (known := ~np.isnan(row)).any():
                return np.nan, np.nan
            if (q := self.quantile) is None:
                centre = row[known].mean()
                influence = row - centre
            else:
                # A quantile errs by the share below it, over the density there.
                reach = min(2 * np.sqrt(q * (1 - q) / known.sum()), q, 1 - q) + 1e-12
                low, centre, high = np.quantile(
                    row[known], np.clip([q - reach, q, q + reach], 0, 1)
                )
                influence = (q - (row <= centre)) * (high - low) / (2 * reach)
            # The models meet the same random numbers, so their errors are summed by replicate.
            total += weight * centre
            terms += weight * np.where(known, influence, 0.0) / known.sum()
        count = len(terms)
        return float(total), float(
            np.sqrt(terms @ terms * count / (count - 1))
        ) if count > 1 else np.nan
