"""A model's parts as arrays by year, and the loop over years that fitting and simulation share."""

import copy
import functools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models import alike, gear_tables
from jaxsa.models.biology import Biology, RecruitFormula
from jaxsa.models.distribution import Distribution
from jaxsa.models.fields import ByYearAndAge, Field, Shares, evaluate
from jaxsa.models.fishing import Fishery, FromCatch, RateAtAge
from jaxsa.models.gear_tables import RateTable
from jaxsa.models.gears import FishPresent, GearCurves, LengthKeys, Lookup, Selection
from jaxsa.models.parts import find
from jaxsa.population import annual_cycle, equilibrium
from jaxsa.population.annual_cycle import AnnualCycle, Cohorts
from jaxsa.population.arrays import product
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.dynamics import NO_FISH, AtAge
from jaxsa.population.recruitment import Curve, Parents
from jaxsa.population.year import BySeason, Gear, Year


class Schedules:
    """M, weights, maturity, movement, selectivities and known F, by year, category and age.

    Args:
        lookups: Those of the series, which tell of the surveys and of the times of their samples.

    Attributes:
        years: Without the fleets. An array that is the same in all years has a first axis of 1.
        grids: The lengths and weights of the fish, by the fraction of the year.
        selections: The selectivity and the retention of each fleet and survey.
        fleets: The names of the fleets, in the order of the rows of `gears`.
        gears: A table with a row for each fleet. Its arrays are fleet x year x category x age.
        rates: For the fleets whose rate is known.
        f_at_age: Those of them whose log F at age is a state.
        from_catch: The other fleets.
    """

    def __init__(
        self,
        dimensions: Dimensions,
        biology: Biology,
        distribution: Distribution,
        recruitment: Curve | RecruitFormula,
        fisheries: Mapping[str, Fishery],
        lookups: Sequence[Lookup],
    ) -> None:
        self.dimensions, self.biology = dimensions, biology
        self.fleets = list(fisheries)
        self._fisheries = fisheries
        self.surveys = find(lookups, FishPresent)
        samplers = find(lookups, GearCurves)
        growth_times = [gear.growth_time for gear in (*fisheries.values(), *samplers)]
        growth_times += [time for keys in find(lookups, LengthKeys) for time in keys.times]
        self.grids = biology.grids(dimensions, growth_times)
        self.grid = grid = self.grids[0.0]
        self._movement = distribution.destinations(grid)
        self._sex_change = distribution.sex_change and distribution.sex_change.shares(grid)
        self.counts_first_recruits = biology.counts_first_recruits
        self.years = biology.years(self.grids)._replace(
            recruit_shares=distribution.recruit_shares(grid),
            movement=distribution.by_old_age(self._movement, dimensions),
            sex_change=distribution.sex_change and distribution.sex_change.within_a_fit(grid),
        )
        self.ssb_offset = recruitment.ssb_offset if isinstance(recruitment, RecruitFormula) else 0.0
        self._caps_survival = isinstance(recruitment, RecruitFormula) and recruitment.caps_survival
        if isinstance(recruitment, RecruitFormula):
            self._curve, self.unfished_spr = recruitment.bind(grid), self.unfished.ssb
        else:
            self._curve, self.unfished_spr = recruitment, None
        self.selections = gear_tables.selections(fisheries, samplers, self.grids)
        self.gears = gear_tables.of_fleets(fisheries, self.selections, self.grids)
        rates = {name: fleet.rate for name, fleet in fisheries.items()}
        self.from_catch = {k: rate for k, rate in rates.items() if isinstance(rate, FromCatch)}
        self.f_at_age = {k: rate for k, rate in rates.items() if isinstance(rate, RateAtAge)}
        self.rates = self.rate_table({k: x for k, x in rates.items() if k not in self.from_catch})

    def rate_table(self, fields: Mapping[str, Field]) -> RateTable:
        """Evaluate a rate of fishing for each of some fleets."""
        if not fields:
            return RateTable([], None)
        values = alike.table(lambda field: evaluate(field, self.grid), list(fields.values()), 3)
        return RateTable(list(fields), values)

    @cached_property
    def start_rates(self) -> RateTable:
        fleets = self._fisheries.items()
        return self.rate_table({k: x.start_rate for k, x in fleets if x.start_rate is not None})

    @property
    def durations(self) -> np.ndarray:
        """The fraction of the year during which each fleet fishes."""
        lengths = np.array(self.dimensions.seasons)
        return np.array([lengths[list(fleet.seasons)].sum() for fleet in self._fisheries.values()])

    @property
    def rates_differ_by_age(self) -> np.ndarray:
        """Mark the fleets whose rate is not the same for all fish."""

        def differs(rate: Field | FromCatch) -> bool:
            return not isinstance(rate, FromCatch) and evaluate(rate, self.grid).shape[1:] != (1, 1)

        return np.array([differs(fleet.rate) for fleet in self._fisheries.values()])

    @property
    def retainable(self) -> ByYearAndAge | float:
        """The share of the fish that the least selective fleet would keep."""
        kept = []
        for name, fleet in self._fisheries.items():
            # A fleet without a retention curve, such as a survey, says nothing of what may be kept.
            if not fleet.retention.is_flat:
                kept.append(self.selections[name].kept.at_age(self.grids[fleet.growth_time]))
        return functools.reduce(jnp.maximum, kept or [1.0])

    @cached_property
    def whole_gears(self) -> Gear:
        """`gears`, with the size of the releases that die."""
        if not any(fleet.kills_by_length for fleet in self._fisheries.values()):
            return self.gears
        return gear_tables.of_fleets(self._fisheries, self.selections, self.grids, True)

    def gears_of(self, fleets: Sequence[str]) -> Gear:
        """Select the rows of `gears` that belong to some fleets."""
        rows = [self.fleets.index(name) for name in fleets]
        return jax.tree.map(lambda column: alike.select(column, rows), self.gears)

    def replaced_by(self, year: Year, rates: Array) -> Self:
        """The schedules if every year were this one, with these rates for its fleets."""
        other = copy.copy(self)
        other.years = year
        other.grids = {}
        on_1_january = jnp.where(self.grid.weight > 0, self.grid.weight, 1.0)
        for time, grid in self.grids.items():
            growth = grid.weight / on_1_january if time else None
            other.grids[time] = grid._replace(weight=product(year.weight[None], growth))
        other.grid = other.grids[0.0]
        other.gears = jax.tree.map(lambda column: column[:, None], year.gears)
        other.selections = dict(self.selections)
        for k, (name, fleet) in enumerate(self._fisheries.items()):
            selected, kept = self.selections[name]
            if fleet.part_of and selected.by_length is None:
                # Its samples come from the fish that it selects in this year.
                now = Shares(other.gears.selectivity[k])
                other.selections[fleet.part_of] = Selection(now, kept)
        other.rates = RateTable(self.fleets, rates[:, None, None, None])
        other.from_catch, other.f_at_age = {}, {}
        return other

    def with_first_spawners(self, log_factors: Float[Array, " category"]) -> Self:
        """Return a copy in which the first year's fish of age 0 count so many times in SSB."""
        maturity = jnp.broadcast_to(self.years.maturity, self.dimensions.shape)
        other = copy.copy(self)
        other.years = self.years._replace(maturity=maturity.at[0, :, 0].mul(jnp.exp(log_factors)))
        return other

    def killed(self, rates: RateTable) -> BySeason:
        """The share of the fish that these fleets kill, or in continuous fishing their F."""
        totals = self.dimensions.no_fishing
        if rates.fleets:
            gears = self.gears_of(rates.fleets)
            dying = product(rates.values, gears.dying)
            if gears.seasons is None:
                totals = (dying.sum(axis=0),)
            else:
                totals = jnp.unstack(jnp.einsum("fs,fyca->syca", gears.seasons[:, 0], dying))
        return tuple(jnp.broadcast_to(total, self.dimensions.shape) for total in totals)

    def in_every_year(self, years: Year | None = None) -> Year:
        """Give `years`, or others like them, a row for each year."""
        n_years, *by_age = self.dimensions.shape

        def full(values: Array) -> Array:
            shape = by_age if values.ndim == 3 else values.shape[1:]
            return jnp.broadcast_to(values, (n_years, *shape))

        return jax.tree.map(full, years or self.years)

    @property
    def later_recruit_shares(self) -> Leaf:
        """The shares of the recruits from the second year on."""
        shares = self.years.recruit_shares
        return shares if shares is None or len(shares) == 1 else shares[1:]

    def with_years_first(self, gears: Gear, n_fleets: int) -> Gear:
        dimensions = self.dimensions
        return gear_tables.with_years_first(gears, n_fleets, dimensions.n_years, dimensions)

    @cached_property
    def catches(self) -> tuple[Float[Array, "year fleet"], Gear] | None:
        """The catches of the fleets that are conditioned on them, with their gears."""
        if not self.from_catch:
            return None
        given = list(self.from_catch.values())
        amounts = alike.table(lambda rate: product(rate.amount, rate.factor(self.grid)), given, 1)
        measures = [(rate.kind, rate.by_weight) for rate in given]
        gears = self.gears_of(list(self.from_catch))
        take = gears.take(*measures[0])
        for measure in sorted(set(measures) - {measures[0]}):
            has_measure = np.array([other == measure for other in measures])
            take = jnp.where(has_measure[:, None, None, None], gears.take(*measure), take)
        return amounts.T, self.with_years_first(gears.taking(take), len(given))

    def by_year(self) -> tuple[Year, BySeason, Any]:
        """The arguments of `fish`, with years as their first axis."""
        return self.in_every_year(), self.killed(self.rates), self.catches

    def fish(
        self, log_n: AtAge, year: Year, killed: BySeason, catches: Any
    ) -> tuple[Array, AnnualCycle]:
        """One year's rates of the fleets that are conditioned on their catch, and its cycle."""
        dimensions, rates, by_fleets = self.dimensions, jnp.zeros(0), [killed]
        if catches is not None and dimensions.hybrid_steps:
            season_of = [self._fisheries[name].seasons[0] for name in self.from_catch]
            amounts, gears = catches
            fishing = amounts, year, log_n, gears, killed, season_of
            return annual_cycle.hybrid_cycle(dimensions, *fishing)
        if catches is not None:
            amounts, gears = catches
            rates = annual_cycle.rates_for_catches(dimensions, amounts, year, log_n, gears, killed)
            by_fleets.append(annual_cycle.killed_by(dimensions, gears, rates))
        f = annual_cycle.fishing_mortality(dimensions, *by_fleets)
        return rates, AnnualCycle(dimensions, year, log_n, f)

    @property
    def years_at_equilibrium(self) -> Year:
        """`years`, as an equilibrium has them. In SS3's, fish move before they grow older."""
        years = self.years
        if self.counts_first_recruits:
            of_recruits = jnp.where(self.grid.ages == 0, years.maturity[:1], years.maturity)
            years = years._replace(maturity=of_recruits)
        if not self.dimensions.follows_plus_group:
            return years
        return years._replace(movement=self._movement, sex_change=self._sex_change)

    def per_recruit(self, f: BySeason) -> AnnualCycle:
        """The stock of one recruit a year, at equilibrium with the first year's biology."""
        year, as_ss3 = self.years_at_equilibrium.at(0), self.dimensions.follows_plus_group
        log_n = equilibrium.log_per_recruit(self.dimensions, year, f, as_ss3)
        return AnnualCycle(self.dimensions, year, log_n, f)

    @cached_property
    def unfished(self) -> AnnualCycle:
        return self.per_recruit(self.dimensions.no_fishing)

    @cached_property
    def unfished_distribution(self) -> BySeason | None:
        """The unfished stock under the mean biology, so that Fbar's weights are constant."""
        if self.dimensions.n_categories == self.dimensions.n_sexes:
            return None
        mean = jax.tree.map(lambda values: jnp.mean(values, axis=0), self.years)
        return equilibrium.unfished_distribution(self.dimensions, mean)

    def log_recruits(self, ssb: Array, log_previous: Array, year: Array) -> Array:
        """Expected recruitment of all categories together."""
        if self.dimensions.recruits_wait:
            year = jnp.maximum(year - 1, 0)
        return self._curve(Parents(ssb, log_previous, year, self.unfished_spr))

    def realised_log_recruits(
        self, ssb: Array, log_previous: Array, year: Array, given: Array, is_deviation: Leaf
    ) -> Array:
        """Give the log recruits that are `given`, either whole or as a departure from the curve."""
        logs = given + jnp.where(is_deviation, self.log_recruits(ssb, log_previous, year), 0.0)
        return _capped(logs, ssb + self.ssb_offset) if self._caps_survival else logs

    def run(
        self,
        first_log_n: AtAge,
        recruits: Float[Array, " year-1"],
        is_deviation: Leaf = None,
        survival_errors: Leaf = None,
        log_survivors: Leaf = None,
        first_recruits: Leaf = None,
    ) -> tuple[ByYearAndAge, Float[Array, "year fleet"], BySeason]:
        """Log numbers on every 1 January, the solved rates, and log numbers as later seasons start.

        Args:
            recruits: From the second year on, log recruits or, where `is_deviation`, their
                departure from the curve. For recruits of age 0 they may start in the first year.
            survival_errors: Added to the log numbers of the older ages, from the second year on.
            log_survivors: Or else those log numbers themselves, if they are states.
            first_recruits: The log recruits of the year before the first, if they are known.
        """
        dimensions, lag = self.dimensions, self.dimensions.lag
        settles_later = min(dimensions.settlement) > 0 or dimensions.recruits_after_fishing
        has_first = len(recruits) == dimensions.n_years

        def advance(last: Cohorts, inputs: tuple) -> tuple[Cohorts, tuple]:
            t, (year, killed, catches), (given, relative, errors, survivors) = inputs
            if survivors is not None:
                last = last._replace(log_survivors=survivors)

            def log_recruits(ssb: Array, previous: Array) -> Array:
                if relative is None:
                    return given
                return self.realised_log_recruits(ssb, previous, t, given, relative)

            def numbers(f: BySeason) -> AtAge:
                log_n = annual_cycle.start_of_year(dimensions, last, log_recruits, errors, year, f)
                return log_n if has_first else jnp.where(t == 0, first_log_n, log_n)

            log_n = numbers(killed)
            if catches is not None and settles_later and not lag:
                # The catches before spawning do not depend on the recruits, who settle after it.
                log_n = numbers(self.fish(log_n, year, killed, catches)[1].f)
            rates, cycle = self.fish(log_n, year, killed, catches)
            outputs = log_n, rates, tuple(map(cycle.log_n, range(1, len(dimensions.seasons))))
            if relative is None:
                return last._replace(log_survivors=cycle.log_survivors), outputs
            # Recruits born before the first year take that year's SSB.
            ssbs = jnp.where(t == 0, cycle.ssb, jnp.append(last.ssbs, cycle.ssb)[1:])
            return Cohorts.after(cycle, ssbs), outputs

        of_recruits = recruits, is_deviation
        if has_first:
            # The first year's older ages then come from the year before, like all others.
            first_log_n = _a_year_younger(first_log_n[:, 1:])
        else:
            of_recruits = jax.tree.map(lambda x: jnp.concatenate([x[:1], x]), of_recruits)
        if survival_errors is not None:
            survival_errors = jnp.pad(survival_errors, ((1, 0), (0, 0), (0, 0)))
        if log_survivors is not None:
            log_survivors = jnp.concatenate([first_log_n[None], _a_year_younger(log_survivors)])
        first_recruits = jnp.zeros(()) if first_recruits is None else first_recruits
        start = Cohorts(first_log_n, first_recruits, jnp.ones(lag))
        inputs = (
            jnp.arange(dimensions.n_years),
            self.by_year(),
            (*of_recruits, survival_errors, log_survivors),
        )
        return jax.lax.scan(advance, start, inputs)[1]


def _capped(log_recruits: Array, young: Array) -> Array:
    """Keep the survival of the young smoothly under 1."""
    survival = jnp.exp(log_recruits) / young
    is_below = jax.nn.sigmoid(100 * (1 - survival))
    return jnp.log(young * (is_below * survival + 1 - is_below))


def _a_year_younger(log_older_ages: Array) -> Array:
    """Give the survivors of a year who would grow into these numbers at all ages but the first."""
    widths = [*[(0, 0)] * (log_older_ages.ndim - 1), (0, 1)]
    return jnp.pad(log_older_ages, widths, constant_values=np.log(NO_FISH))
