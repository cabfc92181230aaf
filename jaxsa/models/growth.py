"""Growth that goes on within the year, given by the lengths at two ages (Methot and Wetzel 2013).

Where the curve holds throughout, lengths are read from it. Otherwise they are carried forward from
one season to the next, and from year to year if growth varies in time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, Grid, evaluate
from jaxsa.population import growth
from jaxsa.population.arrays import product, summed

# As the second age, it says that the second length is the asymptotic one.
ASYMPTOTIC = 999


class _Rates(NamedTuple):
    """The parameters of growth, by year, category and age.

    Attributes:
        young: The length at the first age.
        k: On average over the year. `k_by_season` has that of each season.
        cohort: A factor on each step of growth.
        shape: Of Richards's curve, or None.
    """

    young: Leaf
    linf: Leaf
    k: Leaf
    k_by_season: tuple[Leaf, ...]
    cohort: Leaf
    shape: Leaf

    def raised(self, lengths: Array) -> Array:
        """Raise lengths to the power in which they follow von Bertalanffy's curve."""
        return lengths if self.shape is None else lengths**self.shape

    def lowered(self, powers: Array) -> Array:
        # The curve is not used under the first age, where it may fall below zero.
        return powers if self.shape is None else jnp.maximum(powers, 1e-30) ** (1 / self.shape)

    def grown(self, lengths: Array, kt: Array, damped: bool = False) -> Array:
        """Grow fish for a time, which is given times K. Damping stops them from shrinking."""
        gap = self.raised(self.linf) - self.raised(lengths)
        if damped and self.shape is None:
            gap *= jnp.where(gap < 1, jax.nn.sigmoid(50 * gap / (1 + abs(gap))), 1.0)
        return self.lowered(self.raised(lengths) - product(self.cohort, gap) * jnp.expm1(-kt))


class GrowthBetweenAges(eqx.Module):
    """Von Bertalanffy's curve, Richards's, or growth that ceases.

    Before the first age, length rises in a line from the first edge.

    Attributes:
        k: If growth ceases, its greatest rate.
        spread_young, spread_old: At the two ages, with a line between them.
        edges: The lower edges of the length bins.
        ages: Counted from settlement.
        plus_group: How its length on 1 January is found: "curve", "decay" or a mortality rate.
        spread: What the spreads are: the "cv", the "sd" or the "log_sd" of length.
        platoon: If the lengths of an age are split among growth patterns, how many of the sd
            between them each lies from the mean. `platoon_ratio` is the sd within over that sd.
        shape: The power of length that follows the curve, as in Richards's.
        cessation: How sharply growth ceases (Maunder et al. 2018), if it does.
        k_by_age, k_by_season, cohort: Factors on K, and on the growth of each year class.
        curve_until: Up to this age, counted from 1 January, lengths are read from the curve.
        varies_from: The position of the first year whose growth is not that of the first.
        plus_group_weights: If growth varies, the share that the plus group has in its next length,
            beside the age that joins it. It is by year and category.
    """

    first_length: Field
    second_length: Field
    k: Field
    spread_young: Field
    spread_old: Field
    edges: Leaf
    ages: tuple[float, float] = eqx.field(static=True)
    plus_group: str | float = eqx.field(static=True)
    spread: str = eqx.field(static=True)
    spread_by_age: bool = eqx.field(static=True)
    added_sd: float = eqx.field(static=True)
    rough_integral: bool = eqx.field(static=True)
    platoon: Field = None
    platoon_ratio: Field = None
    shape: Field = None
    cessation: Field = None
    k_by_age: Field = None
    k_by_season: tuple[Field, ...] = ()
    cohort: Field = None
    curve_until: float = eqx.field(static=True, default=0.0)
    varies_from: int | None = eqx.field(static=True, default=None)
    plus_group_weights: Leaf = None

    @property
    def bins(self) -> Leaf:
        widths = self.edges[1:] - self.edges[:-1]
        return self.edges + widths[np.minimum(np.arange(len(self.edges)), len(widths) - 1)] / 2

    @property
    def needs_numbers(self) -> bool:
        """Say whether the plus group's length follows the numbers that join it."""
        return self.varies_from is not None and self.plus_group_weights is None

    def _rates(self, grid: Grid) -> _Rates:
        young, old, k = (evaluate(x, grid) for x in (self.first_length, self.second_length, self.k))
        k = k if self.k_by_age is None else k * evaluate(self.k_by_age, grid)
        by_season = [k] * len(grid.dimensions.seasons)
        if self.k_by_season:
            by_season = [k * evaluate(factor, grid) for factor in self.k_by_season]
            k = summed(map(product, by_season, grid.dimensions.seasons))
        shape = None if self.shape is None else evaluate(self.shape, grid)
        rates = _Rates(young, old, k, tuple(by_season), None, shape)
        first, second = self.ages
        if second == ASYMPTOTIC:
            return rates
        rise = (rates.raised(old) - rates.raised(young)) / -jnp.expm1(
            -k[..., -1:] * (second - first)
        )
        return rates._replace(linf=rates.lowered(rates.raised(young) + rise))

    def _age(self, grid: Grid, time: Any) -> Any:
        """Give the years since settlement, at a fraction of the year."""
        return jnp.maximum(grid.ages + time - grid.dimensions.settlement_times, 0)

    def _curve(self, age: Any, rates: _Rates, k: Array) -> Array:
        if self.cessation is None:
            return rates.grown(rates.young, k * (age - self.ages[0]))
        steepness = rates.shape
        turning = jnp.log(jnp.expm1((rates.linf - rates.young) * steepness / k))
        bend = jax.nn.softplus(-turning) - jax.nn.softplus(steepness * age - turning)
        return rates.young + k * (age + bend / steepness)

    def _with_linear_piece(self, lengths: Array, age: Any, rates: _Rates) -> Array:
        if (first := self.ages[0]) <= 0:
            return lengths
        early = self.edges[0] + (rates.young - self.edges[0]) * age / first
        return jnp.where(age < first, early, lengths)

    def _with_plus_group(self, lengths: Array, rates: _Rates, grid: Grid) -> Array:
        """Replace the oldest age's length on 1 January by the mean of all older ages."""
        if self.plus_group == "curve":
            return lengths
        oldest = grid.ages[-1]
        if self.plus_group == "decay":
            later = np.arange(oldest + 1)
            left = 1 - np.average(later / oldest, weights=np.exp(-0.2 * later))
        else:
            later = np.arange(2 * oldest + 1)
            weights = np.exp(-float(self.plus_group) * later)
            shares = jnp.exp(-rates.k[..., -1:] * later) * weights / weights.sum()
            left = shares.sum(axis=-1, keepdims=True)
        return jnp.where(grid.ages < oldest, lengths, rates.linf + (lengths - rates.linf) * left)

    def _first_january(self, rates: _Rates, grid: Grid) -> Array:
        age = self._age(grid, 0.0)
        lengths = self._curve(age, rates, rates.k[..., :1])
        if self.k_by_age is not None:
            last_on_curve = int(np.ceil(self.curve_until - 1e-9)) - 1
            k = rates.k * (grid.ages >= last_on_curve)
            older = rates.grown(lengths[..., [last_on_curve]], jnp.cumsum(k, axis=-1) - k)
            lengths = jnp.where(grid.ages > last_on_curve, older, lengths)
        return self._with_plus_group(lengths, rates, grid)

    def _in_season(
        self, lengths: Array, season: int, elapsed: Any, rates: _Rates, grid: Grid, damped: bool
    ) -> Array:
        """Grow the lengths of a season's start for a part of the year."""
        start = grid.dimensions.time_in(season, 0.0)
        age, k = self._age(grid, start + elapsed), rates.k_by_season[season]
        if self.cessation is not None:
            # A whole season adds the yearly step of 1 January, and a part that of its own age.
            is_whole = isinstance(elapsed, float) and elapsed == grid.dimensions.seasons[season]
            age = self._age(grid, 0.0) if is_whole else age
            return lengths + elapsed * (self._curve(age + 1, rates, k) - self._curve(age, rates, k))
        is_on_curve = grid.ages + start < self.curve_until - 1e-9
        carried = rates.grown(lengths, k * elapsed, damped)
        return jnp.where(is_on_curve, self._curve(age, rates, k), carried)

    def _through_year(
        self, january: Array, time: Any, rates: _Rates, grid: Grid, damped: bool = False
    ) -> tuple[Array, Array]:
        """Grow the lengths of 1 January to a fraction of the year, and to its end."""
        lengths = at_time = january
        for season, duration in enumerate(grid.dimensions.seasons):
            elapsed = jnp.maximum(time - (start := grid.dimensions.time_in(season, 0.0)), 0)
            grown = self._in_season(lengths, season, elapsed, rates, grid, damped)
            at_time = jnp.where(time >= start - 1e-9, grown, at_time)
            lengths = self._in_season(lengths, season, float(duration), rates, grid, damped)
        return self._with_linear_piece(at_time, self._age(grid, time), rates), lengths

    def _constant(self, rates: _Rates, grid: Grid) -> Array:
        """Compute the mean lengths at the grid's time, if every year grows alike."""
        january = self._first_january(rates, grid)
        if self.cessation is not None or self.k_by_age is not None or self.k_by_season:
            return self._through_year(january, grid.time, rates, grid)[0]
        age = self._age(grid, grid.time)
        on_curve = self._with_linear_piece(self._curve(age, rates, rates.k), age, rates)
        of_oldest = rates.grown(january[..., -1:], rates.k * grid.time)
        return jnp.where(grid.ages < grid.ages[-1], on_curve, of_oldest)

    def _of_cohorts(self, by_year: Array, grid: Grid) -> Float[Array, "year category age"]:
        """Give each age the value of its year of birth, or of the first year if that is later."""
        born = np.maximum(np.arange(grid.n_years)[:, None] - grid.ages.astype(int), 0)
        return jnp.broadcast_to(by_year, (grid.n_years, *by_year.shape[1:]))[born, :, 0].mT

    def _varying(self, rates: _Rates, constant: Array, grid: Grid) -> Array:
        """Carry each cohort's length forward, from the year in which growth first changes."""
        start, shape = self.varies_from or 1, grid.dimensions.shape
        january = self._first_january(jax.tree.map(lambda x: x[:1], rates), grid)
        rates = rates._replace(young=self._of_cohorts(rates.young, grid))
        if self.cohort is not None:
            is_born_later = np.arange(grid.n_years)[:, None, None] >= grid.ages
            factors = self._of_cohorts(evaluate(self.cohort, grid), grid)
            rates = rates._replace(cohort=jnp.where(is_born_later, factors, 1.0))
        rates = jax.tree.map(lambda x: jnp.broadcast_to(x, shape)[start:], rates)
        weights = 0.5 if self.plus_group_weights is None else self.plus_group_weights
        weights = jnp.broadcast_to(evaluate(weights, grid), (*shape[:2], 1))[start:]

        def advance(lengths: Array, year: tuple[_Rates, Array]) -> tuple[Array, Array]:
            grown = self._through_year(lengths, 0.0, year[0], grid, damped=True)[1]
            oldest = year[1] * grown[:, -1:] + (1 - year[1]) * grown[:, -2:-1]
            oldest = lengths[:, -1:] if self.plus_group == "curve" else oldest
            return jnp.concatenate([lengths[:, :1], grown[:, :-2], oldest], axis=1), lengths

        first_lengths = jnp.broadcast_to(january[0], shape[1:])
        _, by_year = jax.lax.scan(advance, first_lengths, (rates, weights))
        later = self._through_year(by_year, grid.time, rates, grid, damped=True)[0]
        return jnp.concatenate([jnp.broadcast_to(constant, (start, *shape[1:])), later])

    def _lengths(self, grid: Grid) -> tuple[Array, Array, _Rates]:
        """Compute the mean and the sd at each age. The spread of an age is the first year's."""
        rates = self._rates(grid)
        if self.cessation is not None:
            rates = rates._replace(shape=evaluate(self.cessation, grid))
        first_rates = jax.tree.map(lambda x: x[:1], rates)
        mean = self._constant(first_rates, grid)
        age = self._age(grid, grid.time)
        first, last = self.ages[0], min(self.ages[1], grid.ages[-1])
        share = (age - first) / (last - first)
        if not self.spread_by_age:
            young, old = first_rates.young, evaluate(self.second_length, grid)[:1]
            share = (mean - young) / (old - young)
        share = jnp.where(age < first, 0.0, jnp.where(age >= last, 1.0, share))
        low, high = evaluate(self.spread_young, grid), evaluate(self.spread_old, grid)
        mean = mean if self.varies_from is None else self._varying(rates, mean, grid)
        sd = product(low + (high - low) * share, mean if self.spread == "cv" else None)
        return mean, self.added_sd + sd, rates

    def sd(self, grid: Grid) -> ByYearAndAge:
        mean, sd, _ = self._lengths(grid)
        return mean * jnp.sqrt(jnp.expm1(sd**2)) if self.spread == "log_sd" else sd

    def mean_length(self, grid: Grid) -> ByYearAndAge:
        return self._lengths(grid)[0]

    def extend(self, grid: Grid, averaged: Callable[[Array], Array] = jnp.asarray) -> Grid:
        """Add lengths to a grid. The mean lengths are those of all platoons together.

        Args:
            averaged: Takes a mean over years. The key is made from the mean of the lengths.
        """
        mean, sd, rates = self._lengths(grid)
        mean, sd = averaged(mean), averaged(sd)
        centre, edges = mean, self.edges[1:]
        if self.platoon is not None:
            ratio = evaluate(self.platoon_ratio, grid)
            between = sd / jnp.sqrt(1 + ratio**2)
            centre, sd = mean + evaluate(self.platoon, grid) * between, ratio * between
        if self.spread == "log_sd":
            centre, edges = jnp.log(centre) - sd**2 / 2, jnp.log(edges)
        integral = growth.rough_normal_integral if self.rough_integral else growth.ndtr
        return grid._replace(
            mean_length=mean,
            asymptotic_length=rates.linf,
            growth_rate=rates.k[..., -1:],
            key=growth.length_key(centre, sd, self.bins, edges, integral),
        )
