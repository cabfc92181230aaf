"""The fish that a gear samples, once a year or on any other occasions.

Samples from the same fish, such as the ages of each length, share one occasion. So the work follows
the number of occasions and of rows.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsa._types import Leaf
from jaxsa.models.ageing import EstimatedAgeing
from jaxsa.models.fields import ByYearAndAge, Field, evaluate
from jaxsa.models.gears import FishMet, FishPresent, GearCurves, LengthKeys, Lookup
from jaxsa.models.history import History
from jaxsa.models.observations import Values
from jaxsa.population.arrays import product, summed

Positions = Int[Leaf, " row"]
AtAge = Float[Array, "occasion category age"]
# For each part of a catch, the factors on all fish that are selected, and on those that are kept.
PARTS = {"catch": (1.0, 0.0), "landings": (0.0, 1.0), "releases": (1.0, -1.0)}


@jax.jit
def rows_of(values: Array, *positions: Positions) -> Array:
    """Select `values[positions]`, without the checks that lengthen compilation."""
    return values.at[positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def in_years(values: Leaf, years: Positions | None) -> Leaf:
    """Select the given years, or all for None. A value that never varies stays as it is."""
    varies = np.ndim(values) == 3 and len(values) > 1
    return rows_of(values, years) if varies and years is not None else values


def by_sex(values: Array, history: History) -> Array:
    """Sum the second axis over growth patterns and areas."""
    n_sexes = history.dimensions.n_sexes
    return values.reshape(len(values), -1, n_sexes, *values.shape[2:]).sum(axis=1)


class SeasonTables(Lookup):
    """The numbers at the start of each season, its Z, and the numbers that it offers a fleet."""

    def __call__(self, history: History) -> list[Float[Array, "season year category age"]]:
        def stacked() -> list[Array]:
            dimensions, cycle = history.dimensions, history.cycle
            seasons = range(len(dimensions.seasons))
            lengths = [1.0] * len(seasons) if dimensions.discrete else dimensions.seasons
            means = map(product, cycle.mean_numbers, lengths)
            starts = map(cycle.numbers, seasons)
            return [jnp.stack(list(arrays)) for arrays in (starts, cycle.z, means)]

        return history.once(("seasons",), stacked)


class Occasions(eqx.Module):
    """The fish in some `areas`, at each of the times at which one gear meets them.

    Attributes:
        time: The fraction of the season that has passed, or -1 for the whole season.
        growth: The position among the gear's growth times at which the fish have their lengths.
        settled: False for the fish that have not settled by then. None if all always have.
    """

    year: Positions
    season: Positions
    time: Float[Leaf, " occasion"]
    growth: Positions
    settled: Bool[Leaf, "occasion category age"] | None
    areas: tuple[str, ...] = eqx.field(static=True)
    seasons: SeasonTables = SeasonTables()

    def __call__(self, history: History) -> AtAge:
        n, z, mean = (rows_of(table, self.season, self.year) for table in self.seasons(history))
        time = self.time[:, None, None]
        n = jnp.where(time < 0, mean, n * jnp.exp(-jnp.maximum(time, 0) * z))
        return product(n, history.dimensions.inside(self.areas), self.settled)


class WeightsAtAge(Lookup):
    """A gear's weights in each season or in all, at its growth `times`. None is the stock's."""

    by_season: tuple[Field, ...]
    times: tuple[float, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> list[list[ByYearAndAge]]:
        def by_time(weight: Field) -> list[ByYearAndAge]:
            grids = [history.grid_at(time) for time in self.times]
            if weight is None:
                return [grid.weight for grid in grids]
            return [evaluate(weight, grid) for grid in (grids if callable(weight) else grids[:1])]

        return [by_time(weight) for weight in self.by_season]


class WeightsAtLength(Lookup):
    """The stock's weight at each length, at some fractions of the year."""

    times: tuple[float, ...] = eqx.field(static=True)

    def __call__(self, history: History) -> list[list[Float[Array, "year category length"]]]:
        return [[history.grid_at(time).weight_at_length for time in self.times]]


class Sampler(eqx.Module):
    """The fish that a gear selects from those that it meets.

    Attributes:
        met: Unless these are `Occasions`, there is one occasion in each year.
        part: Whether the sample is of the "catch", the "landings" or the "releases".
    """

    curves: GearCurves
    keys: LengthKeys
    met: Occasions | FishPresent | FishMet
    part: str = eqx.field(static=True, default="catch")

    @property
    def years(self) -> Positions | None:
        return self.met.year if isinstance(self.met, Occasions) else None

    def _sampled(self, history: History) -> list[tuple[AtAge, Leaf]]:
        """Give the sample as a sum of numbers at age, each with any further share by length."""
        selected, kept = jax.tree.map(lambda x: in_years(x, self.years), self.curves(history))
        numbers = product(self.met(history), selected.by_age)
        of_all, of_kept = PARTS[self.part]
        if not of_kept:
            return [(numbers, selected.by_length)]
        if kept.by_length is None:
            return [(numbers * (of_all + of_kept * kept.by_age), selected.by_length)]
        if isinstance(kept.by_age, float):
            share = of_all + of_kept * product(kept.by_age, kept.by_length)
            return [(numbers, product(selected.by_length, share))]
        landed = of_kept * numbers * kept.by_age, product(selected.by_length, kept.by_length)
        return [landed, (numbers, selected.by_length)] if of_all else [landed]

    def _through_keys(self, history: History, subscripts: str, *operands: Array) -> Array:
        """Contract arrays with each occasion's key, as `einsum` would.

        The axes are `n` for the occasion, and `c`, `a` and `l` for category, age and length.
        """
        keys, met = self.keys(history), self.met
        n_times, n_years = keys.shape[:2]
        if n_times == n_years == 1:
            return jnp.einsum(f"cal,{subscripts}", keys[0, 0], *operands)
        if not isinstance(met, Occasions):
            return jnp.einsum(f"ncal,{subscripts}", keys[0], *operands)
        if n_years > 1:
            return jnp.einsum(f"ncal,{subscripts}", rows_of(keys, met.growth, met.year), *operands)
        is_its_time = jax.nn.one_hot(met.growth, n_times)
        return jnp.einsum(f"tcal,nt,{subscripts}", keys[:, 0], is_its_time, *operands)

    def at_length(self, history: History) -> Float[Array, "occasion category length"]:
        return summed(
            product(self._through_keys(history, "nca->ncl", numbers), by_length)
            for numbers, by_length in self._sampled(history)
        )

    def at_age(self, history: History, size: Leaf = None) -> AtAge:
        """Count the fish of each age. Each is multiplied by any `size` of its length."""
        terms = []
        for numbers, by_length in self._sampled(history):
            if by_length is not None or size is not None:
                by_length = product(by_length, size)
                numbers *= self._through_keys(history, "ncl->nca", by_length)
            terms.append(numbers)
        return summed(terms)

    def sums_over_lengths(
        self, history: History, weights: Float[Leaf, "sum length"]
    ) -> Float[Array, "occasion category age sum"]:
        """Sum the fish of each age over their lengths, with each row of `weights`."""
        terms = []
        for numbers, by_length in self._sampled(history):
            by_length = jnp.ones((1, 1, weights.shape[1])) if by_length is None else by_length
            shares = self._through_keys(history, "ncl,kl->ncak", by_length, weights)
            terms.append(numbers[..., None] * shares)
        return summed(terms)

    def on_occasions(self, by_season_and_time: list[list[ByYearAndAge]]) -> AtAge:
        """Select the value of each occasion. A list of one holds for all seasons, or all times."""
        if not isinstance(met := self.met, Occasions):
            return by_season_and_time[0][0]

        def chosen(choices: list[Array], positions: Positions) -> Array:
            if len(choices) == 1:
                return choices[0]
            return summed((positions[:, None, None] == k) * x for k, x in enumerate(choices))

        in_rows = jax.tree.map(lambda values: in_years(values, met.year), by_season_and_time)
        return chosen([chosen(by_time, met.growth) for by_time in in_rows], met.season)


class SampledAtLength(eqx.Module):
    """The numbers in a sample, by length."""

    sampler: Sampler

    def __call__(self, history: History) -> Float[Array, "occasion category length"]:
        return self.sampler.at_length(history)


class SampledAtAge(eqx.Module):
    """The "numbers" in a sample by age, or their summed "length" or "weight".

    Attributes:
        weights, weights_at_length: Fish are weighed either by their ages or by their lengths.
    """

    sampler: Sampler
    measure: str = eqx.field(static=True, default="numbers")
    weights: WeightsAtAge | None = None
    weights_at_length: WeightsAtLength | None = None

    def __call__(self, history: History) -> AtAge:
        sampler, size = self.sampler, None
        if self.weights is not None:
            return sampler.at_age(history) * sampler.on_occasions(self.weights(history))
        if self.weights_at_length is not None:
            size = sampler.on_occasions(self.weights_at_length(history))
        elif self.measure == "length":
            size = history.grid.lengths[None, None]
        return sampler.at_age(history, size)


class AgesAsRead(eqx.Module):
    """The ages in each row as they are read, of all fish or of those in a range of lengths.

    Attributes:
        ranges: 1 for the lengths in each range. None if every row is of all lengths.
        misreading: For each kind of ageing error, the share of each age that falls in each bin.
        estimated: The error of the rows whose kind is -1.
    """

    sampler: Sampler
    occasion: Positions
    ranges: Float[Leaf, "range length"] | None
    range_of_row: Positions
    misreading: Float[Leaf, "kind age bin"]
    kind_of_row: Positions
    estimated: EstimatedAgeing | None = None

    def __call__(self, history: History) -> Values:
        """Give the females' bins, and then any males'."""
        if self.ranges is None:
            sums = self.sampler.at_age(history)[..., None]
        else:
            sums = self.sampler.sums_over_lengths(history, self.ranges)
        by_range = jnp.moveaxis(by_sex(sums, history), -1, 1)
        read = self.as_read(rows_of(by_range, self.occasion, self.range_of_row), history)
        return read.reshape(len(read), -1)

    def as_read(
        self, true_ages: Float[Array, "row *any age"], history: History
    ) -> Float[Array, "row *any bin"]:
        """Apply each row's ageing error. One product for all kinds is the quickest way."""
        misreading, kinds = self.misreading, self.kind_of_row
        if self.estimated is not None:
            by_year = self.estimated(history.grid)
            year = jnp.minimum(rows_of(self.sampler.years, self.occasion), len(by_year) - 1)
            kinds = jnp.where(kinds < 0, len(misreading) + year, kinds)
            misreading = jnp.concatenate([misreading, by_year])
        by_kind = jnp.einsum("r...a,kab->rk...b", true_ages, misreading)
        return rows_of(by_kind, np.arange(len(by_kind)), kinds)


class SizeAtAge(eqx.Module):
    """The log mean length, or weight, of each sex at each age as it is read. Or else their sd."""

    ages: AgesAsRead
    name: str = eqx.field(static=True)
    weights: WeightsAtLength | None = None
    gives_sd: bool = eqx.field(static=True, default=False)

    def _moments(self, history: History) -> Float[Array, "3 row column"]:
        grid, sampler = history.grid, self.ages.sampler
        if self.weights is not None:
            weight = sampler.on_occasions(self.weights(history))
            # As in SS3, all growth patterns have the weight at length of the first.
            weight = evaluate(weight[:, : history.dimensions.n_sexes], grid)
            by_category = jnp.stack([sampler.at_age(history, weight**k) for k in range(3)], -1)
        else:
            by_category = sampler.sums_over_lengths(history, grid.lengths ** np.arange(3)[:, None])
        sums = by_sex(by_category, history)[self.ages.occasion]
        read = self.ages.as_read(sums.swapaxes(2, 3), history).transpose(2, 0, 1, 3)
        return read.reshape(3, len(sums), -1) + 1e-6

    def __call__(self, history: History) -> Values:
        count, total, squares = history.once((self.name, "moments"), lambda: self._moments(history))
        if not self.gives_sd:
            return jnp.log(total / count)
        return jnp.sqrt(jnp.maximum((squares - total**2 / count) / count, 1e-30)) + 1e-6
