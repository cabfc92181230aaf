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
from jaxsa.models.biology import Biology, RecruitFormula
from jaxsa.models.distribution import Distribution
from jaxsa.models.fields import ByYearAndAge, Grid, evaluate
from jaxsa.models.fishing import Fishery, FromCatch, RateAtAge
from jaxsa.population import annual_cycle, equilibrium
from jaxsa.population.annual_cycle import AnnualCycle, Cohorts
from jaxsa.population.arrays import product, summed
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.dynamics import NO_FISH, AtAge
from jaxsa.population.recruitment import Curve, Parents
from jaxsa.population.year import BySeason, Gear, Year


class Schedules:
    """M, weights, maturity, movement, selectivities and known F, by year, category and age.

    Attributes:
        years: Without the fleets. An array that is the same in all years has a first axis of 1.
        shares: For each fleet, its selectivity and its retention, by age and by length.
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
    ) -> None:
        self.dimensions, self._fisheries = dimensions, fisheries
        self.grid_at = functools.cache(lambda time: biology.grid(dimensions, time))
        self.grid = grid = self.grid_at(0.0)
        self._movement = distribution.destinations(grid)
        self.years = biology.years(self.grid_at)._replace(
            recruit_shares=distribution.recruit_shares(grid),
            movement=distribution.by_old_age(self._movement, dimensions),
        )
        self.ssb_offset = recruitment.ssb_offset if isinstance(recruitment, RecruitFormula) else 0.0
        if isinstance(recruitment, RecruitFormula):
            self._curve, self.unfished_spr = recruitment.bind(grid), self.unfished.ssb
        else:
            self._curve, self.unfished_spr = recruitment, None
        self.shares, self.gears = {}, {}
        for name, fleet in fisheries.items():
            if (parent := fleet.part_of or name) not in self.shares:
                # The seasons of one fleet have the same curves.
                sizes = grid if fleet.part_of else self.grid_of(name)
                self.shares[parent] = fleet.selectivity.shares(sizes), fleet.retention.shares(sizes)
            selected, kept = self.shares[name] = self.shares[parent]
            self.gears[name] = fleet.gear(selected, kept, self.grid_of(name))
        rates = {name: fleet.rate for name, fleet in fisheries.items()}
        self.from_catch = {k: rate for k, rate in rates.items() if isinstance(rate, FromCatch)}
        self.f_at_age = {k: rate for k, rate in rates.items() if isinstance(rate, RateAtAge)}
        self.rates = {k: evaluate(v, grid) for k, v in rates.items() if k not in self.from_catch}

    def grid_of(self, fleet: str) -> Grid:
        """Give the grid with the lengths and weights of the fish when this fleet meets them."""
        return self.grid_at(self._fisheries[fleet].growth_time)

    @property
    def start_rates(self) -> dict[str, ByYearAndAge]:
        fleets = self._fisheries.items()
        return {k: evaluate(x.start_rate, self.grid) for k, x in fleets if x.start_rate is not None}

    def replaced_by(self, year: Year, rates: Array) -> Self:
        """The schedules if every year were this one, with these rates for its fleets."""
        other = copy.copy(self)
        other.years, other.grid = year, self.grid._replace(weight=year.weight[None])

        def grid_at(time: float) -> Grid:
            if not time:
                return other.grid
            later, on_1_january = self.grid_at(time), self.grid.weight
            growth = later.weight / jnp.where(on_1_january > 0, on_1_january, 1.0)
            return later._replace(weight=year.weight[None] * growth)

        other.grid_at = functools.cache(grid_at)
        other.gears = {
            name: jax.tree.map(lambda stacked, i=i: stacked[i], year.gears)
            for i, name in enumerate(self.gears)
        }
        other.rates = {name: rates[i] for i, name in enumerate(self.gears)}
        other.from_catch, other.f_at_age = {}, {}
        return other

    def killed(self, rates: Mapping[str, ByYearAndAge]) -> BySeason:
        """The share of the fish that these fleets kill, or in continuous fishing their F."""
        dying = [(product(rate, self.gears[k].dying), self.gears[k]) for k, rate in rates.items()]
        seasons = range(len(self.dimensions.seasons))
        totals = (
            summed(product(x, gear.share_in(s)) for x, gear in dying if gear.fishes_in(s))
            for s in seasons
        )
        return tuple(jnp.broadcast_to(total, self.dimensions.shape) for total in totals)

    def in_every_year(self) -> Year:
        """Give `years` a row for each year."""
        n_years, *by_age = self.dimensions.shape

        def full(values: Array) -> Array:
            shape = by_age if values.ndim == 3 else values.shape[1:]
            return jnp.broadcast_to(values, (n_years, *shape))

        return jax.tree.map(full, self.years)

    @property
    def later_recruit_shares(self) -> Leaf:
        """The shares of the recruits from the second year on."""
        shares = self.years.recruit_shares
        return shares if shares is None or len(shares) == 1 else shares[1:]

    def stacked(self, gears: Sequence[Gear]) -> Gear:
        """Stack gears, with years as the first axis and fleets as the second."""
        n_years, n_categories, _ = shape = self.dimensions.shape
        shapes = *[shape] * 5, (n_years, n_categories, 1), (n_years, len(self.dimensions.seasons))

        def stack(by_fleet: Sequence[Leaf], shape: tuple[int, ...]) -> Leaf:
            if by_fleet[0] is None:
                return None
            return jnp.stack([jnp.broadcast_to(values, shape) for values in by_fleet], axis=1)

        return Gear._make(map(stack, zip(*gears, strict=True), shapes))

    @cached_property
    def catches(self) -> tuple[Float[Array, "year fleet"], Gear] | None:
        """The catches of the fleets that are conditioned on them, with their gears."""
        if not (fleets := self.from_catch.items()):
            return None
        amounts = [product(rate.amount, rate.factor(self.grid)) for _, rate in fleets]
        gears = [self.gears[name].limited_by(rate.kind, rate.by_weight) for name, rate in fleets]
        return jnp.stack(amounts, axis=1), self.stacked(gears)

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

    def per_recruit(self, f: BySeason) -> AnnualCycle:
        """The stock of one recruit a year, at equilibrium with the first year's biology."""
        as_ss3 = self.dimensions.follows_plus_group
        # In SS3's equilibria, fish move before they grow older.
        year = (self.years._replace(movement=self._movement) if as_ss3 else self.years).at(0)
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
        return self._curve(Parents(ssb, log_previous, year, self.unfished_spr))

    def run(
        self,
        first_log_n: AtAge,
        recruits: Float[Array, " year-1"],
        is_deviation: Leaf = None,
        survival_errors: Leaf = None,
    ) -> tuple[ByYearAndAge, Float[Array, "year fleet"], BySeason]:
        """Log numbers on every 1 January, the solved rates, and log numbers as later seasons start.

        Args:
            recruits: From the second year on, log recruits or, where `is_deviation`, their
                departure from the curve. For recruits of age 0 they may start in the first year.
            survival_errors: Added to the log numbers of the older ages, from the second year on.
        """
        dimensions, lag = self.dimensions, self.dimensions.ages[0]
        has_first = len(recruits) == dimensions.n_years

        def advance(last: Cohorts, inputs: tuple) -> tuple[Cohorts, tuple]:
            t, (year, killed, catches), (given, relative, errors) = inputs

            def log_recruits(ssb: Array, previous: Array) -> Array:
                if relative is None:
                    return given
                return given + jnp.where(relative, self.log_recruits(ssb, previous, t), 0.0)

            def numbers(f: BySeason) -> AtAge:
                log_n = annual_cycle.start_of_year(dimensions, last, log_recruits, errors, year, f)
                return log_n if has_first else jnp.where(t == 0, first_log_n, log_n)

            log_n = numbers(killed)
            if catches is not None and min(dimensions.settlement) and not lag:
                # The catches before spawning do not depend on the recruits, who settle after it.
                log_n = numbers(self.fish(log_n, year, killed, catches)[1].f)
            rates, cycle = self.fish(log_n, year, killed, catches)
            outputs = log_n, rates, tuple(map(cycle.log_n, range(1, len(dimensions.seasons))))
            if relative is None:
                return last._replace(log_survivors=cycle.log_survivors), outputs
            # Recruits born before the first year take that year's SSB.
            ssbs = jnp.where(t == 0, cycle.ssb, jnp.append(last.ssbs, cycle.ssb)[1:])
            return Cohorts.after(cycle, ssbs), outputs

        later = recruits, is_deviation, survival_errors
        padded = jax.tree.map(lambda x: x if has_first else jnp.concatenate([x[:1], x]), later)
        if has_first:
            # The survivors who would grow into the first year's numbers.
            none = np.log(NO_FISH)
            first_log_n = jnp.pad(first_log_n[:, 1:], ((0, 0), (0, 1)), constant_values=none)
        start = Cohorts(first_log_n, jnp.zeros(()), jnp.ones(lag))
        inputs = jnp.arange(dimensions.n_years), self.by_year(), padded
        return jax.lax.scan(advance, start, inputs)[1]
