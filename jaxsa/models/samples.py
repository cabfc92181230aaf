"""What is expected in series that have a row for each sample, and not one for each year.

Samples from the same fish, such as the ages of each length, share one occasion. So the work follows
the number of occasions and of rows.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, evaluate
from jaxsa.models.gears import GearCurves, LengthKeys, Lookup
from jaxsa.models.history import History
from jaxsa.models.observations import TINY, Values, safe_log
from jaxsa.models.predictions import MIN_PROPORTION
from jaxsa.population.arrays import product, summed

Positions = Int[Leaf, " row"]
BySex = Float[Array, "row sex bin"]


@jax.jit
def _rows(values: Array, *positions: Positions) -> Array:
    """`values[positions]`, without the checks that lengthen compilation."""
    return values.at[positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _in_years(values: Any, years: Positions) -> Any:
    """Select the given years. A value that does not vary by year is returned as it is."""
    return _rows(values, years) if np.ndim(values) == 3 and len(values) > 1 else values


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
    """When one gear meets the stock, and which part of its catch is sampled.

    Attributes:
        time: The fraction of the season that has passed, or -1 for the whole season.
        growth: The position among the times of `keys` at which the fish have their lengths.
        settled: False for the fish that have not settled by then. None if all always have.
        part: With its `(a, b)`, a sample is of `a + b retention` of the fish that are selected.
    """

    curves: GearCurves
    keys: LengthKeys
    year: Positions
    season: Positions
    time: Leaf
    growth: Positions
    settled: Bool[Leaf, "occasion category age"] | None
    areas: tuple[str, ...] = eqx.field(static=True)
    part: tuple[float, float] = eqx.field(static=True)
    seasons: SeasonTables = SeasonTables()

    def _sampled_numbers(self, history: History) -> tuple[Array, Leaf]:
        """The numbers that are sampled by age, and any further share by length."""
        selected, kept = self.curves(history)
        n, z, mean = (_rows(table, self.season, self.year) for table in self.seasons(history))
        time = self.time[:, None, None]
        n = jnp.where(time < 0, mean, n * jnp.exp(-jnp.maximum(time, 0) * z))
        inside = history.dimensions.inside(self.areas)
        n = product(n, _in_years(selected.by_age, self.year), inside, self.settled)
        by_length = _in_years(selected.by_length, self.year)
        caught, landed = self.part
        if not landed:
            return n, by_length
        if kept.by_length is not None:
            share = _in_years(product(kept.by_length, kept.by_age), self.year)
            return n, product(by_length, caught + landed * share)
        return n * (caught + landed * _in_years(kept.by_age, self.year)), by_length

    def _through_keys(self, history: History, subscripts: str, *operands: Array) -> Array:
        """Contract arrays with each occasion's key, as `einsum` would.

        The axes are `n` for the occasion, and `c`, `a` and `l` for category, age and length.
        """
        keys = self.keys(history)
        n_times, n_years = keys.shape[:2]
        if n_years > 1:
            return jnp.einsum(f"ncal,{subscripts}", _rows(keys, self.growth, self.year), *operands)
        if n_times == 1:
            return jnp.einsum(f"cal,{subscripts}", keys[0, 0], *operands)
        is_its_time = jax.nn.one_hot(self.growth, n_times)
        return jnp.einsum(f"tcal,nt,{subscripts}", keys[:, 0], is_its_time, *operands)

    def at_length(self, history: History) -> Float[Array, "occasion category length"]:
        n, by_length = self._sampled_numbers(history)
        return product(self._through_keys(history, "nca->ncl", n), by_length)

    def at_age(
        self, history: History, weights: Leaf, factor: Leaf = None
    ) -> Float[Array, "occasion category age sum"]:
        """Sums over lengths, with each row of `weights`. Without them there is one plain sum.

        Any `factor`, by year, category and length, multiplies each fish.
        """
        n, by_length = self._sampled_numbers(history)
        if factor is not None:
            by_length = product(by_length, _in_years(factor, self.year))
        if weights is None and by_length is None:
            return n[..., None]
        weights = jnp.ones((1, len(history.grid.lengths))) if weights is None else weights
        by_length = jnp.ones((1, 1, weights.shape[1])) if by_length is None else by_length
        return n[..., None] * self._through_keys(history, "ncl,kl->ncak", by_length, weights)


def _by_sex(values: Array, history: History) -> Array:
    """Sums the second axis over growth patterns and areas."""
    return values.reshape(len(values), -1, history.dimensions.n_sexes, *values.shape[2:]).sum(
        axis=1
    )


class SampledSizes(eqx.Module):
    """`fold` is the share of each sex's length bins that is recorded in each bin of the data."""

    occasions: Occasions
    occasion: Positions
    fold: Float[Leaf, "sex length bin"]

    def __call__(self, history: History) -> BySex:
        by_sex = _by_sex(self.occasions.at_length(history), history)
        return _rows(jnp.einsum("nsl,slb->nsb", by_sex, self.fold), self.occasion)


class SampledAges(eqx.Module):
    """The ages as they are read, of all fish or of those in a range of lengths.

    Attributes:
        ranges: 1 for the lengths in each range. None if every row is of all lengths.
        misreading: For each kind of ageing error, the share of each age that falls in each bin.
    """

    occasions: Occasions
    occasion: Positions
    ranges: Float[Leaf, "range length"] | None
    range_of_row: Positions
    misreading: Float[Leaf, "kind age bin"]
    kind_of_row: Positions

    def __call__(self, history: History) -> BySex:
        sums = _by_sex(self.occasions.at_age(history, self.ranges), history)
        by_range = jnp.moveaxis(sums, -1, 1)
        return self.as_read(_rows(by_range, self.occasion, self.range_of_row))

    def as_read(self, true_ages: Float[Array, "row *any age"]) -> Float[Array, "row *any bin"]:
        """One large product for all kinds is quicker than a small one for each row."""
        by_kind = jnp.einsum("r...a,kab->rk...b", true_ages, self.misreading)
        return _rows(by_kind, np.arange(len(by_kind)), self.kind_of_row)


class RowProportions(eqx.Module):
    """The sexes side by side, females first.

    Attributes:
        averaging: The weight of each sample in each row, if some rows stand for several.
        merged: 1 for the bins whose males are counted with the females.
        counted: 1 for the cells of a row.
    """

    of: SampledSizes | SampledAges
    averaging: Leaf
    merged: Leaf
    counted: Leaf

    def __call__(self, history: History) -> Values:
        fish = self.of(history)
        fish = fish if self.averaging is None else jnp.tensordot(self.averaging, fish, 1)
        if fish.shape[1] == 2:
            fish = jnp.stack([fish[:, 0] + self.merged * fish[:, 1], fish[:, 1]], axis=1)
        fish = fish.reshape(self.counted.shape) * self.counted
        total = fish.sum(axis=1, keepdims=True)
        return fish / jnp.where(total < TINY, 1.0, total) + MIN_PROPORTION


class SizeAtAge(eqx.Module):
    """The log mean length, or weight, of each sex at each age as it is read. Or else their sd."""

    ages: SampledAges
    name: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True, default=False)
    gives_sd: bool = eqx.field(static=True, default=False)

    def __call__(self, history: History) -> Values:
        sampled_ages = self.ages

        def moments() -> Array:
            grid, occasions = history.grid, sampled_ages.occasions
            if self.by_weight:
                # As in SS3, all growth patterns have the weight at length of the first.
                weight = evaluate(grid.weight_at_length[:, : history.dimensions.n_sexes], grid)
                powers = [occasions.at_age(history, None, weight**k) for k in range(3)]
                by_category = jnp.concatenate(powers, axis=-1)
            else:
                by_category = occasions.at_age(history, grid.lengths ** np.arange(3)[:, None])
            sums = _by_sex(by_category, history)[sampled_ages.occasion]
            read = sampled_ages.as_read(sums.swapaxes(2, 3)).transpose(2, 0, 1, 3)
            return read.reshape(3, len(sums), -1) + 1e-6

        count, total, squares = history.once((self.name, "moments"), moments)
        if not self.gives_sd:
            return jnp.log(total / count)
        return jnp.sqrt(jnp.maximum((squares - total**2 / count) / count, 1e-30)) + 1e-6


class SampledTotal(eqx.Module):
    """The "numbers" or "weight" in each sample, or its "mean_length" or "mean_weight".

    Attributes:
        weights: At age in each season, or in all, in place of the stock's weight at length.
    """

    occasions: Occasions
    occasion: Positions
    quantity: str = eqx.field(static=True)
    weights: tuple[Field, ...] = ()

    def __call__(self, history: History) -> Array:
        grid, years, what = history.grid, self.occasions.year, self.quantity.removeprefix("mean_")
        if self.weights or what == "numbers":
            fish, size = self.occasions.at_age(history, None)[..., 0], None
            if self.weights:
                by_season = [_in_years(evaluate(weight, grid), years) for weight in self.weights]
                seasons = self.occasions.season[:, None, None]
                size = summed(
                    (seasons % len(by_season) == k) * weight for k, weight in enumerate(by_season)
                )
        else:
            fish = self.occasions.at_length(history)
            size = grid.lengths if what == "length" else _in_years(grid.weight_at_length, years)
        total = product(fish, size).sum(axis=(1, 2))
        total = total if what == self.quantity else total / fish.sum(axis=(1, 2))
        return _rows(total, self.occasion)


class FleetTotals(Lookup):
    """Each fleet's "landings", "releases", "released_share", "initial_landings" or "f" by year.

    A first row of zeros stands for the seasons in which a fleet does not fish.
    """

    quantity: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)

    def _by_fleet(self, history: History) -> Float[Array, "fleet year"]:
        schedules, dimensions = history.schedules, history.dimensions

        def taken(kind: str) -> Array:
            return history.taken_by_fleet(kind, self.by_weight).sum(axis=(2, 3))

        match self.quantity:
            case "f":
                durations = 1.0 if dimensions.discrete else schedules.durations[:, None]
                return history.rates[:, :, 0, 0] / durations
            case "released_share":
                return taken("releases") / (taken("catch") + 1e-7)
            case "initial_landings" if history.initial and schedules.start_rates.fleets:
                rates = schedules.start_rates
                gears = schedules.gears_of(rates.fleets)
                take = rates.values * gears.take("landings", self.by_weight)
                landings = (history.initial.exposed(gears) * take[:, :1]).sum(axis=(2, 3))
                has_rate = np.array(schedules.fleets)[:, None] == np.array(rates.fleets)
                return has_rate.astype(float) @ landings
            case "initial_landings":
                return jnp.zeros((1, 1))
        return taken(self.quantity)

    def __call__(self, history: History) -> Float[Array, "fleet+1 year"]:
        def table() -> Array:
            shape = len(history.schedules.fleets), len(history.log_n)
            return jnp.pad(jnp.broadcast_to(self._by_fleet(history), shape), ((1, 0), (0, 0)))

        return history.once(("totals", self.quantity, self.by_weight), table)


class FleetTotal(eqx.Module):
    """One fleet's totals, in some years and seasons.

    Attributes:
        fishery: For each sample, the row of `totals` that holds the fleet in its season.
    """

    totals: FleetTotals
    fishery: Positions
    year: Positions

    def __call__(self, history: History) -> Array:
        return _rows(self.totals(history), self.fishery, self.year)


class StockInYears(eqx.Module):
    """The "ssb" of some areas, its "depletion" from the unfished SSB, or the "recruits".

    Or the recruits' "deviation" from their curve as a factor, or the "deviation_with_ssb",
    which is that times the whole SSB.
    """

    quantity: str = eqx.field(static=True)
    areas: tuple[str, ...] = eqx.field(static=True)
    year: Positions
    unfished_recruits: Field = None

    def __call__(self, history: History) -> Array:
        if self.quantity == "recruits":
            return jnp.exp(history.log_recruits)[self.year]
        if self.quantity in ("deviation", "deviation_with_ssb"):
            ssb = history.ssb if self.quantity == "deviation_with_ssb" else None
            return product(jnp.exp(history.recruit_deviations), ssb)[self.year]
        inside = history.cycle.spawning_stock * history.dimensions.among(self.areas)
        ssb = inside.sum(axis=(1, 2))[self.year]
        if self.quantity == "ssb":
            return ssb
        recruits = evaluate(self.unfished_recruits, history.grid)[0, 0, 0]
        return (ssb + 1e-6) / (recruits * history.schedules.unfished.ssb + 1e-6)


class RowAmounts(eqx.Module):
    """`log(catchability ((x + addend)^power + offset))`, where `of` gives `x`.

    Attributes:
        averaging: The weight of each sample in each row, if some rows stand for several.
    """

    of: Callable[[History], Array]
    year: Positions
    averaging: Leaf = None
    averages_logs: bool = eqx.field(static=True, default=False)
    catchability: Field = None
    power: Field = None
    addend: Field = None
    offset: float = eqx.field(static=True, default=0.0)

    def __call__(self, history: History) -> Values:
        def in_rows(field: Field) -> Array:
            return _in_years(evaluate(field, history.grid), self.year)[:, 0, 0]

        x = self.of(history)
        x = x if self.addend is None else x + in_rows(self.addend)
        x = x if self.power is None else jnp.exp(safe_log(x) * in_rows(self.power))
        x = x + self.offset if self.offset else x
        x = x if self.catchability is None else x * in_rows(self.catchability)
        if self.averaging is None:
            return safe_log(x)[:, None]
        mean = self.averaging @ safe_log(x) if self.averages_logs else safe_log(self.averaging @ x)
        return mean[:, None]
