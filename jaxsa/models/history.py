"""A stock's numbers and mortality in every year, and the quantities that follow from them.

Ages here are positions along the age axis, so the youngest is 0.
"""

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge
from jaxsa.models.schedules import Schedules
from jaxsa.population import annual_cycle, dynamics
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.arrays import columns, greatest, product, summed
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import BySeason, Year

Yearly = Float[Array, " year"]


class History:
    """Numbers on 1 January, each fleet's rate, and the `cycle` of seasons, in all years at once.

    Args:
        solved: The rates of the fleets conditioned on their catch, if they are known already.
        later: Likewise, the log numbers at the start of the later seasons.

    Attributes:
        initial: The equilibrium from which a model of `RecruitDeviations` starts.
        recruit_deviations: Its log deviations in the model's years.
    """

    def __init__(
        self, schedules: Schedules, log_n: ByYearAndAge, solved: Leaf = None, later: BySeason = ()
    ) -> None:
        self.schedules, self.grid, self.log_n = schedules, schedules.grid, log_n
        self.dimensions, self.rates = schedules.dimensions, dict(schedules.rates)
        if schedules.from_catch and solved is None:
            solved = jax.vmap(lambda *year: schedules.fish(*year)[0])(log_n, *schedules.by_year())
        for i, name in enumerate(schedules.from_catch):
            self.rates[name] = solved[:, i, None, None]
        f = annual_cycle.fishing_mortality(self.dimensions, schedules.killed(self.rates))
        self.cycle = AnnualCycle(self.dimensions, schedules.years, log_n, f, later=later)
        self.initial: AnnualCycle | None = None
        self.recruit_deviations: Leaf = None
        self._remembered: dict[tuple, Any] = {}

    def once(self, key: tuple, compute: Callable[[], Any]) -> Any:
        """Compute what several series need only once, which shortens compilation."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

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
        ssb = columns(self.ssb, np.maximum(year - self.dimensions.ages[0], 0).tolist())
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
        return jnp.log(columns(self.rates[fleet] * self.schedules.gears[fleet].selectivity, ages))

    def met(self, fleet: str) -> ByYearAndAge:
        """The numbers that a fleet would catch if it selected every fish in every area."""
        gear = self.schedules.gears[fleet]
        return self.once((fleet, "met"), lambda: self.cycle.exposed(gear) * self.rates[fleet])

    def taken(self, fleet: str, kind: str = "catch", by_weight: bool = True) -> ByYearAndAge:
        """One fleet's "catch", "landings" or "releases"."""
        take = self.schedules.gears[fleet].take
        key = fleet, kind, by_weight
        return self.once(key, lambda: product(self.met(fleet), take(kind, by_weight)))

    def total_taken(self, kind: str = "catch") -> Yearly:
        """The weight that all fleets take."""
        return summed(self.taken(fleet, kind).sum(axis=(1, 2)) for fleet in self.rates)

    def years(self) -> Year:
        """The whole record of each year. Where F is a process by age, the rate is its greatest."""
        schedules, rates, gears, kept = self.schedules, [], [], []
        for name, gear in schedules.gears.items():
            rate = self.rates[name]
            apical = greatest(rate, 2)
            shape = rate / jnp.where(apical > 0, apical, 1.0) if rate.size > len(rate) else 1.0
            rates.append(jnp.broadcast_to(apical[:, 0, 0], len(self.log_n)))
            gears.append(gear._replace(selectivity=product(gear.selectivity, shape)))
            # A fleet without a retention curve, such as a survey, says nothing of what may be kept.
            retention = schedules.shares[name][1]
            if retention.by_length is not None or np.ndim(retention.by_age):
                kept.append(retention.at_age(schedules.grid_of(name)))
        retainable = functools.reduce(jnp.maximum, kept or [1.0])
        return schedules.in_every_year()._replace(
            gears=schedules.stacked(gears),
            rates=jnp.stack(rates, axis=1),
            retainable=jnp.broadcast_to(retainable, self.dimensions.shape),
        )
