"""A stock's passage through one year. Fits, equilibria, projections and the loop all run on it.

In each season, recruits settle if it is theirs, fish are caught and die, and the survivors change
sex and move.
Spawning falls within one season. Fish grow a year older between one year and the next.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.population import dynamics, harvest
from jaxsa.population.arrays import product, summed
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.dynamics import AtAge, Total
from jaxsa.population.year import BySeason, Gear, Rates, Year


class AnnualCycle:
    """Numbers and mortality season by season. Each is worked out when it is first asked for.

    Args:
        log_n: On 1 January. Recruits that settle later are among them, and wait unseen until then.
        f: The fishing mortality over each season.
        exposure: `dynamics.exposure`, or its quicker form.
        later: The log numbers at the start of the later seasons, if they are known already.
    """

    def __init__(
        self,
        dimensions: Dimensions,
        year: Year,
        log_n: AtAge,
        f: BySeason,
        exposure: Callable[[AtAge], AtAge] = dynamics.exposure,
        later: BySeason = (),
    ) -> None:
        self.dimensions, self.year, self.f = dimensions, year, f
        self._log_n, self._exposure = [log_n, *later], exposure

    @cached_property
    def m(self) -> BySeason:
        m, factors = self.year.m, self.year.m_by_season
        return tuple(
            product(m, length, None if factors is None else factors[..., season, :, :])
            for season, length in enumerate(self.dimensions.seasons)
        )

    @cached_property
    def z(self) -> BySeason:
        return tuple(f + m for f, m in zip(self.f, self.m, strict=True))

    def log_n(self, season: int) -> AtAge:
        """Give the log numbers at the start of a season."""
        while len(self._log_n) <= season:
            self._log_n.append(self._log_n_after(len(self._log_n) - 1))
        return self._log_n[season]

    def head_start(self, season: int) -> AtAge:
        """Fish that settle inside a season enter at its start, raised by the M until then."""
        share = self.dimensions.waiting(season) % 1
        return self.m[season] * share if share.any() else None

    def _log_entering(self, season: int) -> AtAge:
        gain = self.head_start(season)
        return self.log_n(season) if gain is None else self.log_n(season) + gain

    def numbers(self, season: int) -> AtAge:
        """Count the fish that take part in a season, at its start."""
        return product(jnp.exp(self._log_entering(season)), self.dimensions.settled(season))

    def at_harvest(self, season: int) -> AtAge:
        """Count the fish of a season that are still alive at a discrete harvest."""
        time = self.dimensions.harvest_time
        return product(self.numbers(season), jnp.exp(-time * self.m[season]) if time else None)

    def available(self, season: int) -> AtAge:
        """Count the fish at the harvest that can be in the catch."""
        return product(self.at_harvest(season), self.dimensions.catchable(season))

    def _log_n_after(self, season: int) -> AtAge:
        log_n = self.log_alive(season, 1.0)
        if self.year.sex_change is not None:
            log_n = dynamics.change_sex(log_n, self.year.sex_change[..., season, :, :])
        moves = self.dimensions.movement_seasons
        if season in moves:
            log_n = dynamics.move(log_n, self.year.movement[..., moves.index(season), :, :, :])
        settled = self.dimensions.settled(season)
        return log_n if settled is None else jnp.where(settled, log_n, self.log_n(season))

    @property
    def log_survivors(self) -> AtAge:
        """The log numbers at the end of the year, at the ages that they had in it."""
        return self.log_n(len(self.f))

    def log_alive(self, season: int, time: Array | float) -> AtAge:
        """Give the log numbers of settled fish after the fraction `time` of a season."""
        return dynamics.log_surviving(self._log_entering(season), self.z[season], time)

    def alive(self, season: int, time: Array | float) -> AtAge:
        """The numbers that a survey can meet after the fraction `time` of a season."""
        waiting = self.dimensions.waiting(season)
        has_settled = (waiting < 1) & (waiting <= time + 1e-9) if waiting.any() else None
        return product(jnp.exp(self.log_alive(season, time)), has_settled)

    @cached_property
    def spawning_stock(self) -> AtAge:
        """Spawning biomass at age: `N exp(-F and M before spawning) maturity weight`."""
        year, season = self.year, self.dimensions.spawning_season
        log_n = self._log_entering(season)
        if year.f_before is not None:
            log_n = log_n - (year.f_before * self.f[season] + year.m_before * self.m[season])
        mature = product(year.maturity, year.spawning_weight, self.dimensions.settled(season))
        return jnp.exp(log_n) * mature

    @cached_property
    def ssb(self) -> Total:
        return self.spawning_stock.sum(axis=(-2, -1))

    def biomass(self, share: AtAge = None) -> Total:
        """Compute the biomass on 1 January, of all fish or of a share of them."""
        weight = product(self.year.weight, share, self.dimensions.settled_by(0.0))
        return dynamics.total(self.log_n(0), weight)

    @cached_property
    def mean_numbers(self) -> BySeason:
        """Over each season. In discrete fishing, those at its harvest."""
        return tuple(
            product(self.at_harvest(k), None if self.dimensions.discrete else self._exposure(z))
            for k, z in enumerate(self.z)
        )

    def exposed_in(self, season: int) -> AtAge:
        """Count the fish that a rate of fishing acts on in one season."""
        return product(self.mean_numbers[season], self.dimensions.catchable(season))

    def exposed(self, gear: Gear) -> AtAge:
        """The numbers that a gear's rate acts on. Its catch is `rate * exposed * take`."""
        return summed(product(self.exposed_in(k), gear.share_in(k)) for k in range(len(self.f)))


def killed_by(dimensions: Dimensions, gears: Gear, rates: Rates) -> BySeason:
    """The summed rates of stacked gears, at age. In continuous fishing that is their F."""
    dying = rates[:, None, None] * gears.dying
    seasons = range(len(dimensions.seasons))
    return tuple(product(dying, gears.share_in(season)).sum(axis=0) for season in seasons)


def fishing_mortality(dimensions: Dimensions, *killed: BySeason) -> BySeason:
    """F in each season, from the summed rates of one or more sets of fleets."""
    together = map(summed, zip(*killed, strict=True))
    return tuple(dynamics.fishing_mortality(rate, dimensions.discrete) for rate in together)


def annual_f(dimensions: Dimensions, f: BySeason, weights: BySeason | None = None) -> AtAge:
    """F over the whole year, with any `weights` on the categories in each season."""
    return summed(
        product(seasonal_f, dimensions.settled(season), weights and weights[season])
        for season, seasonal_f in enumerate(f)
    )


def tables_at_age(cycle: AnnualCycle) -> dict[str, AtAge]:
    """Give the numbers and the biology of 1 January, and the F and M of the whole year."""
    numbers, year = jnp.exp(cycle.log_n(0)), cycle.year
    tables = {"numbers": numbers, "f": annual_f(cycle.dimensions, cycle.f), "m": year.m}
    tables |= {"weight": year.weight, "maturity": year.maturity}
    return {name: jnp.broadcast_to(values, numbers.shape) for name, values in tables.items()}


def catch_per_rate(
    dimensions: Dimensions, rates: Rates, year: Year, log_n: AtAge, gears: Gear, *others: BySeason
) -> Rates:
    """Each stacked gear's catch for a unit of its rate. `others` are killed by further fleets."""
    f = fishing_mortality(dimensions, killed_by(dimensions, gears, rates), *others)
    exposed = AnnualCycle(dimensions, year, log_n, f).exposed(gears)
    return (exposed * gears.take("catch")).sum(axis=(1, 2))


def rates_for_catches(
    dimensions: Dimensions, catch: Rates, year: Year, log_n: AtAge, gears: Gear, *others: BySeason
) -> Rates:
    """The rates at which stacked gears take these catches, or as much as the cap allows."""
    max_rate, orders = dimensions.max_rate, dimensions.orders
    if len(dimensions.seasons) > 1:

        def per_rate(rates: Rates, *arguments: Leaf) -> Rates:
            return catch_per_rate(dimensions, rates, *arguments)

        arguments = year, log_n, gears, *others
        areas = jnp.ones((len(catch), 1, 1)) if gears.areas is None else gears.areas
        return harvest.solve_rates(catch, per_rate, arguments, max_rate, orders, areas)
    unfished = AnnualCycle(dimensions, year, log_n, dimensions.no_fishing)
    available = unfished.available(0) * gears.take("catch")
    if dimensions.discrete:
        return harvest.harvest_rates(catch, available, max_rate, gears.areas)
    m = summed([year.m, *(other_f[0] for other_f in others)])
    return harvest.baranov_rates(catch, available, gears.dying, m, max_rate, orders, gears.areas)


def hybrid_cycle(
    dimensions: Dimensions,
    catch: Rates,
    year: Year,
    log_n: AtAge,
    gears: Gear,
    others: BySeason,
    season_of: Sequence[int],
) -> tuple[Rates, AnnualCycle]:
    """The rates by `harvest.hybrid_rates`, season after season, and the year that they give.

    Args:
        season_of: The one season of each gear.
    """
    f = list(others)
    later = ()
    rates = []
    for season, length in enumerate(dimensions.seasons):
        if len(fishing_now := np.flatnonzero(np.equal(season_of, season))):
            cycle = AnnualCycle(dimensions, year, log_n, tuple(f), later=later)
            rows = slice(None) if len(fishing_now) == len(catch) else fishing_now
            gear = jax.tree.map(lambda stacked, rows=rows: stacked[rows], gears)
            available = cycle.available(season) * gear.take("catch")
            fishing = catch[rows], available, gear.dying, cycle.m[season], f[season]
            limits = length, dimensions.max_rate, dimensions.hybrid_steps
            rates.append(harvest.hybrid_rates(*fishing, *limits, gear.areas))
            f[season] += (rates[-1][:, None, None] * gear.dying).sum(axis=0)
        later += (AnnualCycle(dimensions, year, log_n, tuple(f), later=later).log_n(season + 1),)
    in_order = jnp.concatenate(rates)
    if len(rates) > 1:
        in_order = in_order[np.argsort(np.argsort(season_of, kind="stable"))]
    return in_order, AnnualCycle(dimensions, year, log_n, tuple(f), later=later)


class Cohorts(NamedTuple):
    """What one year hands to the next.

    Attributes:
        log_survivors: By category and by the age that they had.
        log_recruits: Of all categories together.
        ssbs: Of the last years, the oldest first, as far back as the age of recruits.
    """

    log_survivors: AtAge
    log_recruits: Array
    ssbs: Array

    @classmethod
    def after(cls, cycle: AnnualCycle, ssbs: Array) -> "Cohorts":
        return cls(cycle.log_survivors, dynamics.log_sum(cycle.log_n(0)[:, 0]), ssbs)


def with_recruits(
    dimensions: Dimensions, log_survivors: AtAge, log_recruits: Array, shares: Leaf
) -> AtAge:
    """Log numbers on 1 January, from last year's survivors and the recruits of all categories."""
    by_category = log_recruits[..., None]
    by_category = by_category if shares is None else by_category + jnp.log(shares)
    return dynamics.grow_older(log_survivors, by_category, dimensions.plus_group)


def start_of_year(
    dimensions: Dimensions,
    last: Cohorts,
    recruits: Callable[[Array, Array], Array],
    errors: Leaf,
    year: Year,
    f: BySeason,
) -> AtAge:
    """Compute the log numbers on 1 January from last year's survivors and the new recruits.

    Args:
        recruits: Log recruits, from their parents' SSB and last year's log recruits.
        errors: Added to the log numbers of the older ages, or None.
        f: This year's. Only recruits of age 0 depend on it.
    """

    def numbers(log_recruits: Array) -> AtAge:
        log_n = with_recruits(dimensions, last.log_survivors, log_recruits, year.recruit_shares)
        return log_n if errors is None else log_n + jnp.pad(errors, ((0, 0), (1, 0)))

    if dimensions.lag:
        return numbers(recruits(last.ssbs[0], last.log_recruits))
    # Fish of age 0 are born to this year's spawners, and are not mature themselves.
    ssb = AnnualCycle(dimensions, year, numbers(last.log_recruits), f).ssb
    return numbers(recruits(ssb, last.log_recruits))
