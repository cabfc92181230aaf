"""The benchmarks of a stock's `[forecast]`: equilibria at multiples of its relative F."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa.advice.reference_points import equilibria
from jaxsa.advice.reference_points.equilibria import StockRecruit
from jaxsa.advice.stock import history, roots
from jaxsa.models.biology import RecruitFormula
from jaxsa.models.fields import evaluate
from jaxsa.models.later_years import LaterYears
from jaxsa.models.terms import without_terms
from jaxsa.population.dynamics import AtAge
from jaxsa.population.fishing import Outcome
from jaxsa.population.year import Rates

# The search for MSY stops at this multiple of the target's F, as SS3's does.
_MSY_OVER_TARGET = 3
_MAX_MULTIPLIER = 50.0


class Equilibrium(NamedTuple):
    """The stock under constant fishing."""

    rates: Rates
    recruits: Array
    log_n_per_recruit: AtAge
    per_recruit: Outcome

    @property
    def ssb(self) -> Array:
        return self.recruits * self.per_recruit.ssb


class Benchmarks:
    """Finds the multiplier of the relative F at each benchmark. One out of reach is NaN."""

    def __init__(self, later: LaterYears) -> None:
        self.later, self.rules = later, later.rules.benchmarks
        self.fishing, self.year = later.fishing_at_equilibrium, later.benchmark_year
        self.unfished_spr = equilibria.unfished_spr(self.fishing, self.year)
        self.curve = history.benchmark_curve(later)
        self.stock_recruit = StockRecruit.of(self.curve, later.history.ssb.max())
        # Each is traced once, however often it is called.
        self._per_recruit = jax.jit(self._outcome_at)
        self._log_recruits = jax.jit(self.stock_recruit.log_recruits)

    def _rates(self, multiplier: Array) -> Rates:
        return self.fishing.with_bycatch(multiplier * self.year.rates)

    def _outcome_at(self, multiplier: Array) -> tuple[AtAge, Outcome]:
        rates = self._rates(multiplier)
        log_n = self.fishing.per_recruit(self.year, rates)
        return log_n, self.fishing.outcome(log_n, self.year, rates)

    def recruits_at(self, ssb_per_recruit: Array) -> Array:
        """Solve for the recruits of an equilibrium. A stock that collapses has none."""
        collapses = jnp.isnan(roots.without_derivatives(self._log_recruits, ssb_per_recruit))
        log_recruits = self._log_recruits(jnp.where(collapses, self.unfished_spr, ssb_per_recruit))
        return jnp.where(collapses, 0 * ssb_per_recruit, jnp.exp(log_recruits))

    def at(self, multiplier: Array) -> Equilibrium:
        log_n, outcome = self._per_recruit(multiplier)
        return Equilibrium(self._rates(multiplier), self.recruits_at(outcome.ssb), log_n, outcome)

    @cached_property
    def virgin_recruits(self) -> Array:
        """The unfished recruits at the start, without any terms that change them in time."""
        later, curve = self.later, self.later.model.recruitment
        parameters = curve.parameters if isinstance(curve, RecruitFormula) else {}
        for name in (name for name in ("r0", "mean") if name in parameters):
            return evaluate(without_terms(parameters[name]), later.history.grid)[0, 0, 0]
        first = history.curve_of(later.model, later.history, np.arange(later.count) == 0)
        at_first = StockRecruit.of(first, later.history.ssb.max())
        return jnp.exp(at_first.log_recruits(later.history.schedules.unfished.ssb))

    @cached_property
    def curve_recruits(self) -> Array:
        """The unfished recruits that the curve was given."""
        per_recruit = self.curve.unfished_spr
        return self.recruits_at(self.unfished_spr if per_recruit is None else per_recruit)

    def ssb(self, name: str) -> Array:
        """Give the SSB that a target or a rule is a share of."""
        if name == "virgin":
            return self.virgin_recruits * self.later.history.schedules.unfished.ssb
        if name == "curve" and self.curve.unfished_spr is not None:
            return self.curve_recruits * self.curve.unfished_spr
        if name == "msy":
            return self.at(self.msy).ssb
        return self.recruits_at(self.unfished_spr) * self.unfished_spr

    def _first_fall(self, criterion: Callable[[Array], Array]) -> Array:
        """Find the least multiplier at which a criterion is no longer above zero."""
        greatest = _MAX_MULTIPLIER if not self.fishing.dimensions.discrete else 0.999
        grid = jnp.asarray(np.geomspace(1e-6, greatest, 60))

        def search(grid: Array) -> Array:
            return roots.first_fall(criterion, grid, jax.vmap(criterion)(grid))

        root = roots.without_derivatives(search, grid)
        # A NaN must not reach the derivatives of the other benchmarks.
        is_found = jnp.isfinite(root)
        return jnp.where(is_found, roots.implicit(criterion, jnp.where(is_found, root, 1e-6)), root)

    def _leaving(self, ssb_per_recruit: Array) -> Array:
        return self._first_fall(lambda x: self._per_recruit(x)[1].ssb - ssb_per_recruit)

    def _holding(self, ssb: Array) -> Array:
        """Find the multiplier whose equilibrium has this SSB."""
        return self._leaving(ssb / jnp.exp(self.curve(ssb, jnp.log(self.curve_recruits))))

    @cached_property
    def spr(self) -> Array:
        return self._leaving(self.rules.spr * self.unfished_spr)

    @cached_property
    def f01_steps(self) -> Array:
        """The multiplier after each of the steps that SS3 takes towards F0.1."""

        def yield_at(multiplier: Array) -> Array:
            return self._per_recruit(multiplier)[1].dead

        wanted = 0.1 * yield_at(jnp.asarray(0.001)) / 0.001

        def step(multiplier: Array, damping: Array) -> tuple[Array, Array]:
            width = 0.01 * multiplier
            low, middle, high = jax.vmap(yield_at)(multiplier + width * np.array([-0.5, 0, 0.5]))
            slope, bend = (high - low) / width, 2 * (high + low - 2 * middle) / width**2
            multiplier += damping * (wanted - slope) / bend
            return multiplier, multiplier

        return lax.scan(step, self.spr / 10, 1 - 0.75 ** jnp.arange(1, 21))[1]

    @cached_property
    def target(self) -> Array:
        if self.rules.biomass is None:
            return self.f01_steps[-1]
        return self._holding(self.rules.biomass * self.ssb(self.rules.target_of))

    @cached_property
    def msy(self) -> Array:
        if self.rules.msy != "greatest_yield":
            return jnp.ones(()) if self.rules.msy == "unit" else self.multiplier(self.rules.msy)

        def slope_of_log_yield(multiplier: Array) -> Array:
            (_, outcome), (_, slopes) = jax.jvp(self._per_recruit, (multiplier,), (jnp.ones(()),))
            return slopes.dead / outcome.dead + self.stock_recruit.slope(outcome.ssb) * slopes.ssb

        return jnp.fmin(self._first_fall(slope_of_log_yield), _MSY_OVER_TARGET * self.target)

    @property
    def msy_is_capped(self) -> Array:
        is_searched = self.rules.msy == "greatest_yield"
        return is_searched & (self.msy >= _MSY_OVER_TARGET * self.target)

    @cached_property
    def limit(self) -> Array:
        assert self.rules.limit is not None
        return self._holding(self.rules.limit * self.ssb(self.rules.limit_of))

    def multiplier(self, name: str | float) -> Array:
        """Give a benchmark's multiplier, or that of "recent" years. A number is itself."""
        if not isinstance(name, str):
            return jnp.asarray(name)
        return self.later.recent_f if name == "recent" else getattr(self, name)

    @property
    def unfished(self) -> Equilibrium:
        """The stock with no fishing at all, and with the recruits that the curve was given."""
        fishing = dataclasses.replace(self.fishing, fixed_rates=None)
        rates = 0 * self.year.rates
        log_n = fishing.per_recruit(self.year, rates)
        outcome = fishing.outcome(log_n, self.year, rates)
        return Equilibrium(rates, self.curve_recruits, log_n, outcome)
