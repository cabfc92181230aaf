"""Converts between a stock's Fbar, its fleets' rates and its catch, in one year."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.population import annual_cycle, dynamics, equilibrium, harvest
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.arrays import columns, product
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.dynamics import AtAge
from jaxsa.population.year import BySeason, Gear, Rates, Year

_TINY = 1e-30
BY_FLEET = "landings", "releases", "dead_releases"


class Outcome(NamedTuple):
    """SSB, biomass, recruitment, catch and F of one stock in one year.

    Attributes:
        rate: The fleets' rates, summed. With areas, in the one where that is greatest.
        u: Landings over the biomass that may be kept, on 1 January.
        dead: The landings, and the releases that die.
    """

    ssb: Leaf
    biomass: Leaf
    recruitment: Leaf
    catch: Leaf
    landings: Leaf
    fbar: Leaf
    rate: Leaf
    u: Leaf
    dead: Leaf


class Fishing(eqx.Module):
    """How F is measured, and how a quota is shared among fleets.

    Attributes:
        fbar_ages: The positions that Fbar averages over; None if it is the F at full selection.
        fbar_weights: Of the areas and growth patterns: see `equilibrium.unfished_distribution`.
            They do not depend on the fishing, so that Fbar always rises with the fleets' rates.
        shares: Each fleet's share of the quota. None keeps their rates in proportion instead.
        quota_of: What a quota and its shares refer to: a kind of `Gear.take`.
        fixed_rates: Of bycatch fleets, which keep them whatever the others do. None if all 0.
        is_counted: 0 for the fleets whose catch is left out of every total. None if all 1.
    """

    dimensions: Dimensions
    fbar_ages: tuple[int, ...] | None = eqx.field(static=True)
    fbar_weights: BySeason | None = None
    shares: Rates = None
    quota_of: str = eqx.field(static=True, default="catch")
    fixed_rates: Rates = None
    is_counted: Rates = None

    def with_bycatch(self, rates: Rates) -> Rates:
        return rates if self.fixed_rates is None else rates + self.fixed_rates

    def mortality(self, year: Year, rates: Rates) -> BySeason:
        killed = annual_cycle.killed_by(self.dimensions, year.gears, rates)
        return annual_cycle.fishing_mortality(self.dimensions, killed)

    def cycle(self, log_n: AtAge, year: Year, rates: Rates | None) -> AnnualCycle:
        """The year under these rates, or with no fishing."""
        f = self.dimensions.no_fishing if rates is None else self.mortality(year, rates)
        return AnnualCycle(self.dimensions, year, log_n, f, dynamics.quick_exposure)

    def mean_over_ages(self, mortality: BySeason) -> Array:
        """The year's total of F or M, averaged as Fbar is."""
        assert self.fbar_ages is not None
        annual = annual_cycle.annual_f(self.dimensions, mortality, self.fbar_weights)
        return columns(annual, self.fbar_ages).mean(axis=(-2, -1))

    def fbar_in(self, cycle: AnnualCycle) -> Array:
        """Compute a year's Fbar.

        By numbers, it is the log of the survivors without fishing over those with it.
        """
        dimensions, ages = self.dimensions, self.fbar_ages
        assert ages is not None
        if dimensions.fbar_by == "ages":
            return self.mean_over_ages(cycle.f)
        unfished = AnnualCycle(dimensions, cycle.year, cycle.log_n(0), dimensions.no_fishing)
        spared, left = (
            columns(jnp.exp(passage.log_survivors), ages).sum(axis=-2)
            for passage in (unfished, cycle)
        )
        if dimensions.fbar_by == "numbers":
            spared = spared.sum(axis=-1, keepdims=True)
            left = left.sum(axis=-1, keepdims=True)
        return jnp.log(spared / left).mean(axis=-1)

    def fbar(self, log_n: AtAge, year: Year, rates: Rates) -> Array:
        if self.fbar_ages is None:
            return dynamics.fishing_mortality(rates.sum(), self.dimensions.discrete)
        return self.fbar_in(self.cycle(log_n, year, rates))

    def taken(self, log_n: AtAge, year: Year, rates: Rates, kind: str) -> Rates:
        return rates * _per_rate(self.cycle(log_n, year, rates), kind)

    def by_fleet(
        self, log_n: AtAge, year: Year, rates: Rates, fleets: tuple[str, ...]
    ) -> dict[str, Array]:
        """Give each fleet's landings, releases and dead releases, as "landings.Trawl" and so on."""
        if not fleets:
            return {}
        landings, releases, dead = (
            self.taken(log_n, year, rates, kind) for kind in ("landings", "releases", "dead")
        )
        amounts = zip(BY_FLEET, (landings, releases, dead - landings), strict=True)
        return {f"{kind}.{name}": x[k] for kind, x in amounts for k, name in enumerate(fleets)}

    def outcome(self, log_n: AtAge, year: Year, rates: Rates) -> Outcome:
        cycle, counted = self.cycle(log_n, year, rates), product(rates, self.is_counted)
        catch, landings, dead = (
            (counted * _per_rate(cycle, kind)).sum() for kind in ("catch", "landings", "dead")
        )
        return Outcome(
            ssb=cycle.ssb,
            biomass=cycle.biomass(),
            recruitment=jnp.exp(log_n[:, 0]).sum(),
            catch=catch,
            landings=landings,
            fbar=self.fbar(log_n, year, rates),
            rate=year.gears.total_rate(rates),
            u=landings / (cycle.biomass(year.retainable) + _TINY),
            dead=dead,
        )

    def per_recruit(self, year: Year, rates: Rates) -> AtAge:
        """Log numbers at equilibrium for one recruit."""
        return equilibrium.log_per_recruit(self.dimensions, year, self.mortality(year, rates))

    def allocated(
        self, year: Year, scale: Callable[[Rates], Rates], numbers: Callable[[Rates], AtAge]
    ) -> Rates:
        """Rates that give each fleet its share.

        Args:
            scale: Brings rates whose total is 1 to the level that is wanted.
            numbers: The log numbers that those rates act on.
        """
        gears = year.gears

        def improve(rates: Rates, _: None) -> tuple[Rates, None]:
            per_rate = _per_rate(self.cycle(numbers(rates), year, rates), self.quota_of)
            wanted = self.shares / (per_rate + _TINY)
            return scale(wanted / gears.total_rate(wanted)), None

        first = scale(year.rates / gears.total_rate(year.rates))
        # Fleets that meet different fish settle their shares more slowly.
        rounds = 12 if gears.areas is None and gears.seasons is None else 60
        return first if self.shares is None else jax.lax.scan(improve, first, length=rounds)[0]

    def rates_for_f(self, log_n: AtAge, year: Year, fbar: Array) -> Rates:
        max_rate = self.dimensions.max_rate

        def scale(pattern: Rates) -> Rates:
            def fbar_at(rate: Array) -> Array:
                return self.fbar(log_n, year, self.with_bycatch(pattern * rate))

            is_linear = not self.dimensions.discrete and self.dimensions.fbar_by == "ages"
            if is_linear and self.fixed_rates is None:
                per_rate = self.fbar(log_n, year, pattern)
                return pattern * jnp.minimum(fbar / (per_rate + _TINY), max_rate)

            def improve(rate: Array, _: None) -> tuple[Array, None]:
                """Newton's method, which is safe since Fbar rises and bends only one way."""
                value, slope = jax.jvp(fbar_at, (rate,), (jnp.ones(()),))
                return jnp.clip(rate + (fbar - value) / (slope + _TINY), 0.0, max_rate), None

            return pattern * jax.lax.scan(improve, jnp.zeros(()), length=10)[0]

        return self.with_bycatch(self.allocated(year, scale, lambda _: log_n))

    def rates_for_catch(self, log_n: AtAge, year: Year, amount: Array) -> Rates:
        """Find the fleets' rates that take `amount`, or as much of it as the cap on F allows."""
        is_counted = None if self.is_counted is None else self.is_counted[:, None, None]
        gears = year.gears.taking(product(year.gears.take(self.quota_of), is_counted))
        max_rate = self.dimensions.max_rate
        if self.shares is not None:
            dimensions = dataclasses.replace(self.dimensions, orders=1)
            catches = amount * self.shares
            return annual_cycle.rates_for_catches(dimensions, catches, year, log_n, gears)
        # The fleets act as one.
        pattern = year.rates / gears.total_rate(year.rates)
        if self.fixed_rates is not None:
            return self._beside_bycatch(amount, pattern, year, log_n, gears)
        if gears.seasons is not None:
            return self._in_proportion(amount, pattern, year, log_n, gears)
        by_fleet = self.cycle(log_n, year, None).available(0) * gears.take("catch"), gears.dying
        available, lethal = ((pattern[:, None, None] * x).sum(axis=0) for x in by_fleet)
        if self.dimensions.discrete:
            return pattern * jnp.minimum(amount / (available.sum() + _TINY), max_rate)
        return pattern * harvest.baranov_rate(amount, available, lethal, year.m, max_rate)

    def _in_proportion(self, amount: Array, pattern: Rates, *arguments: Leaf) -> Rates:
        """Scale a pattern of rates to take an amount. The rest go to `catch_per_rate`."""

        def per_rate(rate: Array, pattern: Rates, *arguments: Leaf) -> Array:
            by_fleet = annual_cycle.catch_per_rate(self.dimensions, rate * pattern, *arguments)
            return (pattern * by_fleet).sum(keepdims=True)

        given = pattern, *arguments
        return pattern * harvest.solve_rates(
            amount[None], per_rate, given, self.dimensions.max_rate, 1
        )

    def _beside_bycatch(
        self, amount: Array, pattern: Rates, year: Year, log_n: AtAge, gears: Gear
    ) -> Rates:
        """Take what the bycatch fleets leave of an amount, which depends a little on the answer."""
        killed = annual_cycle.killed_by(self.dimensions, gears, self.fixed_rates)

        def improve(rates: Rates, _: None) -> tuple[Rates, None]:
            per_rate = annual_cycle.catch_per_rate(self.dimensions, rates, year, log_n, gears)
            left = jnp.maximum(amount - per_rate @ self.fixed_rates, 0.0)
            others = self._in_proportion(left, pattern, year, log_n, gears, killed)
            return self.with_bycatch(others), None

        return jax.lax.scan(improve, self.fixed_rates, length=6)[0]


def _per_rate(cycle: AnnualCycle, kind: str) -> Rates:
    gears = cycle.year.gears
    return (cycle.exposed(gears) * gears.take(kind)).sum(axis=(1, 2))
