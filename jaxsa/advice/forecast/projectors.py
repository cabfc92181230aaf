"""Steps one draw of a stock through future years, for projections and the closed loop.

A year is `begin`, a choice of rates, and `finish`. The first `replayed` years meet the biology and
the deviations that were estimated for them. All years use the annual cycle of the fit.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa._types import Leaf
from jaxsa.advice.forecast.future_recruitment import Generator, Pool
from jaxsa.advice.forecast.scenarios import Changes
from jaxsa.advice.stock import roots
from jaxsa.advice.stock.history import Curve, ErrorDistribution
from jaxsa.models.fishing import RateAtAge
from jaxsa.models.parts import key_for
from jaxsa.population import annual_cycle
from jaxsa.population.annual_cycle import AnnualCycle, Cohorts
from jaxsa.population.arrays import columns
from jaxsa.population.fishing import Fishing, Outcome
from jaxsa.population.production import Surplus
from jaxsa.population.year import BySeason, Year

_MAX_HARVEST_RATE = 0.9


class RandomDraws(NamedTuple):
    """A stock's random key, and a normal and a uniform draw for each year's recruitment."""

    key: Array
    normal: Array
    uniform: Array

    @classmethod
    def of(cls, key: Array, years: int) -> "RandomDraws":
        normal = jax.random.normal(key_for(key, "recruitment"), (years,))
        return cls(key, normal, jax.random.uniform(key_for(key, "resampling"), (years,)))


def with_tails(key: Array, normal: Array, process: ErrorDistribution) -> Array:
    if process.heavy_tail is None:
        return normal
    heavy = jax.random.uniform(key_for(key, "heavy"), normal.shape) < process.heavy_tail
    squares = jax.random.normal(key_for(key, "tails"), (*normal.shape, 3)) ** 2
    return jnp.where(heavy, normal / jnp.sqrt(squares.mean(axis=-1)), normal)


def _after(replayed: Leaf, drawn: Array) -> Array:
    return jnp.concatenate([replayed, drawn[len(replayed) :]])[: len(drawn)]


class ProcessErrors(NamedTuple):
    """Recruitment and survival deviations by year, on the log scale, and any scenario's changes.

    They do not depend on the catch.

    Attributes:
        shock: Added to the log of what recruitment rests on, or to log biomass.
        weights: The row of the weights to resample.
        log_f: By fleet and age, how far F has wandered since the years that are replayed.
    """

    year: Leaf
    shock: Leaf
    changes: Changes
    survival: Leaf = None
    weights: Leaf = None
    log_f: Leaf = None


class StartOfYear(NamedTuple):
    """Log numbers by category and age on 1 January, or log biomass.

    Attributes:
        year: Its biology and selectivity as a `Year`, or its production curve.
        ssb: As it would be at spawning, under last year's F.
    """

    log_n: Array
    year: Any
    ssb: Array

    @property
    def regime(self) -> Any:
        """Another name for `year`."""
        return self.year


class AgeProjector(eqx.Module):
    """The dynamics of an age-structured stock: `N[y+1, a+1] = N[y, a] exp(-M - F + error)`.

    Attributes:
        years: Those of the replayed years, and then later ones. The last holds from there on.
        weights: Rows of weights to resample, or None.
        start: The year before the first, with its F.
        deviations, errors: Of the recruits and the survivors in the replayed years.
        last_f: The Fbar of the last year with a catch.
        usual_biomass: That at which `years` hold: in each replayed year, and then in the window.
        f_processes: For each fleet, any process that its F at age goes on with.
    """

    fishing: Fishing
    years: Year
    weights: dict[str, Leaf] | None
    start: tuple[Cohorts, BySeason]
    curve: Curve
    generator: Generator
    pool: Pool
    recruit_errors: ErrorDistribution
    survival_errors: ErrorDistribution | None
    deviations: Leaf
    errors: Leaf
    last_f: Leaf
    f_processes: tuple[RateAtAge | None, ...] = ()
    usual_biomass: Leaf = None

    def process_errors(self, random: RandomDraws, changes: Changes) -> ProcessErrors:
        years = len(random.normal)
        key = random.key
        normal = with_tails(key_for(key, "recruitment"), random.normal, self.recruit_errors)
        drawn = self.generator.shocks(
            self.pool, self.recruit_errors, normal, random.uniform, len(self.deviations)
        )
        survival = weights = None
        if (process := self.survival_errors) is not None:
            normal = jax.random.normal(key_for(key, "survival"), (years, *process.sd.shape))
            survival = process.mean + process.sd * with_tails(
                key_for(key, "survival"), normal, process
            )
        if len(self.errors):
            blank = jnp.zeros((years, *self.errors.shape[1:]))
            survival = _after(self.errors, blank if survival is None else survival)
        if self.weights is not None:
            uniform = jax.random.uniform(key_for(key, "weights"), (years,))
            weights = (uniform * len(self.weights["weight"])).astype(int)
        shocks = _after(self.deviations, drawn)
        log_f = self._wandering_f(key, years)
        return ProcessErrors(jnp.arange(years), shocks, changes, survival, weights, log_f)

    def _wandering_f(self, key: Array, years: int) -> Array | None:
        def of_fleet(k: int, rate: RateAtAge | None) -> Array:
            if rate is None:
                return jnp.zeros((years, len(self.fishing.dimensions.ages)))
            last = jnp.tile(rate.log_f.values[-1], (years + 1, 1))
            path = rate.log_f.process.simulate(key_for(key, f"F {k}"), last)
            ahead = np.maximum(np.arange(years) + 1 - len(self.deviations), 0)
            return columns(path[ahead] - path[0], rate.state_of_age)

        by_fleet = list(itertools.starmap(of_fleet, enumerate(self.f_processes)))
        return jnp.stack(by_fleet, axis=1)[:, :, None] if by_fleet else None

    def without_errors(self, changes: Changes) -> ProcessErrors:
        """Recruits follow their curve, or are the mean of those to be resampled."""
        years = len(changes.log_recruitment)
        shocks = _after(self.deviations, jnp.full(years, self.generator.typical(self.pool)))
        survival = _after(self.errors, jnp.zeros((years, *self.errors.shape[1:])))
        return ProcessErrors(jnp.arange(years), shocks, changes, survival)

    def foreseen(self, year: Array, changes: Changes) -> ProcessErrors:
        """Give a year the errors that a forecast expects, even if the year is replayed."""
        shock = jnp.where(year < len(self.deviations), 0.0, self.generator.typical(self.pool))
        return ProcessErrors(year, shock, changes)

    def adjusted(self, ssb_rho: Leaf, f_rho: Leaf) -> Self:
        """Divide the first numbers and the last F, each by one plus its Mohn's rho."""
        cohorts, f = self.start
        cohorts = cohorts._replace(log_survivors=cohorts.log_survivors - jnp.log1p(ssb_rho))
        return dataclasses.replace(self, start=(cohorts, f), last_f=self.last_f / (1 + f_rho))

    def _year(self, year_errors: ProcessErrors) -> Year:
        replayed = len(self.deviations)
        last = len(self.years.m) - 1
        year = self.years.at(jnp.minimum(year_errors.year, last) if last else 0)
        if year_errors.log_f is not None:
            year = year.changed(selectivity=year.selectivity * jnp.exp(year_errors.log_f))
        if self.weights is not None and year_errors.weights is not None:
            drawn = {name: rows[year_errors.weights] for name, rows in self.weights.items()}
            is_replayed = year_errors.year < replayed
            usual = year.weights()
            year = year.changed(**{k: jnp.where(is_replayed, usual[k], drawn[k]) for k in usual})
        return year_errors.changes.applied(year)

    def begin(self, state: tuple[Cohorts, BySeason], year_errors: ProcessErrors) -> StartOfYear:
        (last, f) = state
        year = self._year(year_errors)

        def recruits(ssb: Array, log_previous: Array) -> Array:
            expected = self.curve(ssb, log_previous)
            generated = self.generator.rests_on(expected, ssb)
            return (
                jnp.where(year_errors.year < len(self.deviations), expected, generated)
                + year_errors.shock
                + year_errors.changes.log_recruitment
            )

        dimensions, errors = self.fishing.dimensions, year_errors.survival
        log_n = annual_cycle.start_of_year(dimensions, last, recruits, errors, year, f)
        if year_errors.changes.depends_on_density:
            biomass = AnnualCycle(dimensions, year, log_n, f).biomass()
            row = jnp.minimum(year_errors.year, len(self.usual_biomass) - 1)
            year = year_errors.changes.at_density(
                year, biomass, jnp.asarray(self.usual_biomass)[row]
            )
            log_n = annual_cycle.start_of_year(dimensions, last, recruits, errors, year, f)
        return StartOfYear(log_n, year, AnnualCycle(dimensions, year, log_n, f).ssb)

    def rates_for_f(self, now: StartOfYear, fbar: Array) -> Array:
        return self.fishing.rates_for_f(now.log_n, now.year, fbar)

    def rates_for_catch(self, now: StartOfYear, amount: Array) -> Array:
        return self.fishing.rates_for_catch(now.log_n, now.year, amount)

    def quota_taken(self, outcome: Outcome) -> Array:
        return getattr(outcome, self.fishing.quota_of)

    def outcome(self, now: StartOfYear, rates: Array) -> Outcome:
        return self.fishing.outcome(now.log_n, now.year, rates)

    def as_fished(
        self, state: Any, year_errors: ProcessErrors, now: StartOfYear, rates: Array
    ) -> StartOfYear:
        """Recruits of age 0 come from the spawners that this year's fishing has left."""
        if self.fishing.dimensions.lag > 0:
            return now
        return self.begin((state[0], self.fishing.mortality(now.year, rates)), year_errors)

    def finish(
        self, state: Any, year_errors: ProcessErrors, now: StartOfYear, rates: Array
    ) -> tuple[Any, Outcome]:
        f = self.fishing.mortality(now.year, rates)
        now = self.as_fished(state, year_errors, now, rates)
        outcome = self.outcome(now, rates)
        cycle = self.fishing.cycle(now.log_n, now.year, rates)
        return (Cohorts.after(cycle, jnp.append(state[0].ssbs, outcome.ssb)[1:]), f), outcome


class BiomassProjector(eqx.Module):
    """A production model. F is constant within a year, and the year's error comes at its end.

    Attributes:
        start: The log biomass expected on the first 1 January.
        steps: In a year; None for a harvest rate on 1 January.
    """

    curve: Surplus
    sd: Leaf
    start: Leaf
    deviations: Leaf
    last_f: Leaf
    steps: int | None = eqx.field(static=True)

    def process_errors(self, random: RandomDraws, changes: Changes) -> ProcessErrors:
        shocks = _after(self.deviations, self.sd * random.normal)
        return ProcessErrors(jnp.arange(len(shocks)), shocks, changes)

    def without_errors(self, changes: Changes) -> ProcessErrors:
        shocks = _after(self.deviations, jnp.zeros(len(changes.log_recruitment)))
        return ProcessErrors(jnp.arange(len(shocks)), shocks, changes)

    def foreseen(self, year: Array, changes: Changes) -> ProcessErrors:
        return ProcessErrors(year, jnp.zeros(()), changes)

    def adjusted(self, ssb_rho: Leaf, f_rho: Leaf) -> Self:
        start = self.start - jnp.log1p(ssb_rho)
        return dataclasses.replace(self, start=start, last_f=self.last_f / (1 + f_rho))

    def begin(self, state: Array, year_errors: ProcessErrors) -> StartOfYear:
        curve = self.curve._replace(r=self.curve.r * jnp.exp(year_errors.changes.log_recruitment))
        return StartOfYear(state + year_errors.shock, curve, jnp.exp(state + year_errors.shock))

    def fished(self, now: StartOfYear, f: Array) -> tuple[Array, Array]:
        """Next year's expected log biomass, and the catch."""
        if (steps := self.steps) is None:
            return now.year.log_next_year(now.log_n, f * now.ssb), f * now.ssb

        def step(log_b: Array, _: None) -> tuple[Array, Array]:
            return now.year.log_next_step(log_b, f, self.sd, 1 / steps), jnp.exp(log_b)

        log_b, biomass = lax.scan(step, now.log_n, length=steps)
        return log_b, f * biomass.mean()

    def rates_for_f(self, now: StartOfYear, fbar: Array) -> Array:
        return jnp.minimum(fbar, _MAX_HARVEST_RATE if self.steps is None else min(5, self.steps))

    def rates_for_catch(self, now: StartOfYear, amount: Array) -> Array:
        most = self.rates_for_f(now, jnp.array(np.inf))
        if self.steps is None:
            return jnp.minimum(amount / now.ssb, most)

        def shortfall(f: Array) -> Array:
            return amount - self.fished(now, f)[1]

        def improve(f: Array, _: None) -> tuple[Array, None]:
            gap, slope = jax.jvp(shortfall, (f,), (jnp.ones(()),))
            return jnp.clip(f - gap / jnp.minimum(slope, -1e-300), 0, most), None

        f = lax.stop_gradient(lax.scan(improve, 0 * most, length=8)[0])
        return jnp.where(f < most, roots.implicit(shortfall, f), most)

    def quota_taken(self, outcome: Outcome) -> Array:
        return outcome.catch

    def outcome(self, now: StartOfYear, rates: Array) -> Outcome:
        catch = self.fished(now, rates)[1]
        return Outcome(now.ssb, now.ssb, None, catch, catch, rates, rates, catch / now.ssb, catch)

    def finish(
        self, state: Any, year_errors: ProcessErrors, now: StartOfYear, rates: Array
    ) -> tuple[Array, Outcome]:
        return self.fished(now, rates)[0], self.outcome(now, rates)

    def expected_after(self, biomass: Array, f: Array) -> Array:
        return self.fished(StartOfYear(jnp.log(biomass), self.curve, biomass), f)[0]


Projector = AgeProjector | BiomassProjector


def replay(
    projector: Projector, changes: Changes, rates: Callable[[StartOfYear], Array]
) -> Outcome:
    """The replayed years again, for as many as `changes` has, with each year's `rates`."""

    def year(state: Any, year_errors: ProcessErrors) -> tuple[Any, Outcome]:
        now = projector.begin(state, year_errors)
        return projector.finish(state, year_errors, now, rates(now))

    years = len(changes.log_recruitment)
    survival = projector.errors if isinstance(projector, AgeProjector) else None
    process_errors = ProcessErrors(
        jnp.arange(years), projector.deviations[:years], changes, survival
    )
    return lax.scan(year, projector.start, process_errors)[1]


def unfished_ssb(projector: Projector, years: int) -> Array:
    def idle(now: StartOfYear) -> Array:
        return 0 * projector.rates_for_f(now, jnp.zeros(()))

    return replay(projector, Changes(jnp.zeros(years)), idle).ssb
