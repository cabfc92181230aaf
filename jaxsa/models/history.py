"""A stock's numbers and mortality in every year, and the quantities that follow from them.

Ages here are positions along the age axis, so the youngest is 0.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models import alike
from jaxsa.models.fields import ByYearAndAge, Grid
from jaxsa.models.gear_tables import RateTable
from jaxsa.models.gears import FishPresent
from jaxsa.models.schedules import Schedules
from jaxsa.population import annual_cycle, dynamics
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.arrays import columns, greatest, product
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import BySeason, Year

Yearly = Float[Array, " year"]
ByFleet = Float[Array, "fleet year category age"]


class History:
    """Numbers on 1 January, each fleet's rate, and the `cycle` of seasons, in all years at once.

    Args:
        solved: The rates of the fleets conditioned on their catch, if they are known already.
        later: Likewise, the log numbers at the start of the later seasons.

    Attributes:
        rates: Of all fleets, as fleet x year x category x age. An axis may have a length of 1.
        initial: The equilibrium from which a model of `RecruitDeviations` starts.
        recruit_deviations: Its log deviations in the model's years.
    """

    def __init__(
        self, schedules: Schedules, log_n: ByYearAndAge, solved: Leaf = None, later: BySeason = ()
    ) -> None:
        self.schedules, self.grid, self.log_n = schedules, schedules.grid, log_n
        self.dimensions = schedules.dimensions
        rates = schedules.rates
        if schedules.from_catch:
            if solved is None:
                by_year = jax.vmap(lambda *year: schedules.fish(*year)[0])
                solved = by_year(log_n, *schedules.by_year())
            rates = rates.joined(RateTable(list(schedules.from_catch), solved.T[..., None, None]))
        self.rates = rates.of(schedules.fleets)
        killed = schedules.killed(RateTable(schedules.fleets, self.rates))
        f = annual_cycle.fishing_mortality(self.dimensions, killed)
        self.cycle = AnnualCycle(self.dimensions, schedules.years, log_n, f, later=later)
        self.initial: AnnualCycle | None = None
        self.recruit_deviations: Leaf = None
        self._remembered: dict[tuple, Any] = {}

    def once(self, key: tuple, compute: Callable[[], Any]) -> Any:
        """Compute what several series need only once, which shortens compilation."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def grid_at(self, time: float) -> Grid:
        """Give the grid with the lengths and weights of the fish at a fraction of the year."""
        return self.schedules.grids[time]

    @property
    def ssb(self) -> Yearly:
        return self.cycle.ssb

    @property
    def f(self) -> ByYearAndAge:
        """The F of all fleets together, over the whole year."""
        return annual_cycle.annual_f(self.dimensions, self.cycle.f)

    @cached_property
    def log_recruits(self) -> Yearly:
        return dynamics.log_sum(self.log_n[:, :, 0], axis=1)

    @cached_property
    def expected_log_recruits(self) -> Float[Array, " year-1"]:
        """The expected log recruits from the second year on. Early classes take the first SSB."""
        year = np.arange(1, len(self.log_n))
        ssb = columns(self.ssb, np.maximum(year - self.dimensions.lag, 0).tolist())
        return self.schedules.log_recruits(ssb, self.log_recruits[:-1], jnp.asarray(year))

    def expected_log_n(self) -> Float[Array, "year-1 category age"]:
        """From the second year on, each year's numbers as expected from the years before it."""
        survivors, shares = self.cycle.log_survivors[:-1], self.schedules.later_recruit_shares
        recruits = self.expected_log_recruits
        return annual_cycle.with_recruits(self.dimensions, survivors, recruits, shares)

    def fishing(self, fbar_ages: tuple[int, ...]) -> Fishing:
        return Fishing(self.dimensions, fbar_ages, self.schedules.unfished_distribution)

    def fbar(self, ages: tuple[int, ...]) -> Yearly:
        fbar = self.fishing(ages).fbar_in(self.cycle)
        if self.dimensions.fbar_by == "ages":
            return fbar
        # A ratio of survivors is not exactly 1 in a year without fishing.
        return jnp.where(self.f.any(axis=(1, 2)), fbar, 0.0)

    def log_f(self, fleet: str, ages: tuple[int, ...]) -> ByYearAndAge:
        """Give a fleet's log F at some ages."""
        if fleet in self.schedules.f_at_age:
            return self.schedules.f_at_age[fleet].log_at(ages)
        f = product(self.rates, self.schedules.gears.selectivity)
        return jnp.log(columns(f[self.schedules.fleets.index(fleet)], ages))

    @cached_property
    def present(self) -> dict[str, ByYearAndAge]:
        """For each survey, the numbers that are in its areas at its time."""
        surveys = {x.survey: dataclasses.replace(x, survey="") for x in self.schedules.surveys}
        later = tuple(self.cycle.log_n(season) for season in range(1, len(self.cycle.f)))

        def numbers(survey: FishPresent) -> ByYearAndAge:
            # A cycle keeps what it computes, so this function must have one of its own.
            year, f = self.cycle.year, self.cycle.f
            cycle = AnnualCycle(self.dimensions, year, self.log_n, f, later=later)
            inside = self.dimensions.inside(survey.areas)
            return product(cycle.alive(survey.season, survey.timing), inside)

        return alike.for_each(numbers, surveys)

    @cached_property
    def met_by_fleet(self) -> ByFleet:
        """The numbers that each fleet would catch if it selected every fish in every area."""
        seasons = self.schedules.gears.seasons
        if seasons is None:
            return self.cycle.exposed_in(0) * self.rates
        # With many fleets, one product of matrices is quicker than a pass for each season.
        by_season = jnp.stack([self.cycle.exposed_in(k) for k in range(seasons.shape[-1])])
        return jnp.einsum("fs,syca->fyca", seasons[:, 0], by_season) * self.rates

    def taken_by_fleet(self, kind: str = "catch", by_weight: bool = True) -> ByFleet:
        """Compute each fleet's "catch", "landings" or "releases"."""
        take = self.schedules.gears.take
        return self.once((kind, by_weight), lambda: self.met_by_fleet * take(kind, by_weight))

    def _row_of(self, fleet: str, key: tuple, table: ByFleet) -> ByYearAndAge:
        # A table is split once for all fleets, which is quicker to differentiate than many slices.
        rows = self.once(("rows", *key), lambda: jnp.unstack(table))
        return rows[self.schedules.fleets.index(fleet)]

    def met(self, fleet: str) -> ByYearAndAge:
        """Give one fleet's row of `met_by_fleet`."""
        return self._row_of(fleet, (), self.met_by_fleet)

    def taken(self, fleet: str, kind: str = "catch", by_weight: bool = True) -> ByYearAndAge:
        """Give one fleet's row of `taken_by_fleet`."""
        return self._row_of(fleet, (kind, by_weight), self.taken_by_fleet(kind, by_weight))

    def total_taken(self, kind: str = "catch") -> Yearly:
        """The weight that all fleets take."""
        return self.taken_by_fleet(kind).sum(axis=(0, 2, 3))

    def years(self) -> Year:
        """The whole record of each year. Where F is a process by age, the rate is its greatest."""
        schedules, gears, rates = self.schedules, self.schedules.whole_gears, self.rates
        n_fleets = len(schedules.fleets)
        if rates.shape[2:] != (1, 1):
            apical = greatest(rates, 2)
            shape = rates / jnp.where(apical > 0, apical, 1.0)
            # A fleet with one rate for all ages keeps its selectivity in a year without fishing.
            is_by_age = schedules.rates_differ_by_age[:, None, None, None]
            shape = jnp.where(is_by_age, shape, 1.0)
            gears, rates = gears._replace(selectivity=product(gears.selectivity, shape)), apical
        return schedules.in_every_year()._replace(
            gears=schedules.with_years_first(gears, n_fleets),
            rates=jnp.broadcast_to(rates[:, :, 0, 0], (n_fleets, len(self.log_n))).T,
            retainable=jnp.broadcast_to(schedules.retainable, self.dimensions.shape),
        )
