"""Projects a stock by the rules of its `[forecast]`, in the passes of Stock Synthesis."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsa.advice.forecast.future_recruitment import Generator
from jaxsa.advice.forecast.projectors import AgeProjector, ProcessErrors, StartOfYear
from jaxsa.advice.forecast.scenarios import Changes
from jaxsa.advice.reference_points.benchmarks import Benchmarks
from jaxsa.models.forecast_rules import ControlRule, Limits
from jaxsa.population import annual_cycle
from jaxsa.population.annual_cycle import Cohorts
from jaxsa.population.dynamics import AtAge
from jaxsa.population.fishing import Outcome
from jaxsa.population.year import Rates

_TINY = 1e-30


class ForecastYear(NamedTuple):
    """What a year of the forecast ends with.

    Attributes:
        ofl: The dead catch at the forecast's F.
        catches, targets: What each fleet takes and was meant to take, in the forecast's measure.
    """

    log_n: AtAge
    rates: Rates
    outcome: Outcome
    ofl: Array
    catches: Rates
    targets: Rates


def allowed_share(rule: ControlRule, ssb: Array, anchor: Array) -> Array:
    """Compute the share of F that a control rule allows, with SS3's rounded corners."""
    lower, upper = rule.lower * anchor, rule.upper * anchor
    ramp = (ssb - lower) / (upper - lower) * (upper / ssb if rule.on_catch else 1.0)
    under_lower, under_upper = (jax.nn.sigmoid(rule.sharpness * (x - ssb)) for x in (lower, upper))
    least = 1e-4 * ssb / lower if rule.lower else 0.0
    reduced = under_lower * least + (1 - under_lower) * (1e-4 + 0.9999 * ramp)
    return under_upper * reduced + 1 - under_upper


def within_limits(limits: Limits, catches: Rates, t: Array) -> Rates:
    """Bring the catches of the year at position `t` under the caps, and then to their shares."""
    limited = catches
    for caps in limits.caps:
        excess = caps.members @ limited / caps.amounts
        is_under = jax.nn.sigmoid(1000 * (1 - excess))
        divisors = is_under + (1 - is_under) * excess
        limited /= jnp.where(caps.members > 0, divisors[:, None], 1.0).prod(axis=0)
    if limits.groups is not None:
        totals, shares = limits.groups @ limited, jnp.asarray(limits.shares)[t]
        factors = jnp.where(shares.any(), shares * totals.sum() / (totals + _TINY), 1.0)
        limited *= 1 + (factors - 1) @ limits.groups
    return jnp.where(jnp.asarray(limits.applies)[t], limited, catches)


class _OneYear:
    """The passes through one year, which all start from the same survivors."""

    def __init__(self, projector: AgeProjector, state: Any, t: Array) -> None:
        self.projector, self.fishing, self.state = projector, projector.fishing, state
        self.errors = ProcessErrors(t, 0.0, Changes(0.0))
        self.year = projector.begin(state, self.errors).year

    def start(self, rates: Rates) -> StartOfYear:
        """Begin the year. Its recruits may depend on the fishing before spawning."""
        f = self.fishing.mortality(self.year, rates)
        return self.projector.begin((self.state[0], f), self.errors)

    def taken(self, rates: Rates, take: AtAge) -> Rates:
        cycle = self.fishing.cycle(self.start(rates).log_n, self.year, rates)
        return rates * (cycle.exposed(self.year.gears) * take).sum(axis=(1, 2))

    def tuned(self, rates: Rates, is_tuned: Array, catches: Rates, take: AtAge) -> Rates:
        """Change the rates of some fleets so that they take their catches."""
        dimensions = dataclasses.replace(self.fishing.dimensions, orders=1)
        gears, kept = self.year.gears.taking(take), jnp.where(is_tuned, 0.0, rates)
        others = annual_cycle.killed_by(dimensions, gears, kept)
        wanted = jnp.where(is_tuned, catches, 0.0)

        def improve(rates: Rates, _: None) -> tuple[Rates, None]:
            fishing = self.year, self.start(rates).log_n, gears, others
            return kept + annual_cycle.rates_for_catches(dimensions, wanted, *fishing), None

        # If spawning is after 1 January, the recruits and the rates depend a little on each other.
        spawns_later = min(dimensions.settlement) > 0 or dimensions.recruits_after_fishing
        return lax.scan(improve, rates, length=3 if spawns_later else 1)[0]

    def finish(self, rates: Rates) -> tuple[Any, Outcome]:
        return self.projector.finish(self.state, self.errors, self.start(rates), rates)


class RuledForecast:
    """Runs the loops of a forecast. The first sets the catches, and a second may take them."""

    def __init__(self, benchmarks: Benchmarks) -> None:
        self.benchmarks, self.later = benchmarks, (later := benchmarks.later)
        self.rules = rules = later.rules
        last = later.past.at(-1)
        cycle = later.fishing.cycle(later.history.log_n[-1], last, last.rates)
        blank: Any = None
        self.projector = AgeProjector(
            fishing=later.fishing,
            years=later.forecast_years,
            weights=None,
            start=(
                Cohorts.after(cycle, later.history.ssb[later.count - cycle.dimensions.lag :]),
                cycle.f,
            ),
            curve=blank,
            generator=Generator("curve", (), "model"),
            pool=blank,
            recruit_errors=blank,
            survival_errors=None,
            deviations=jnp.zeros(0),
            errors=jnp.zeros(0),
            last_f=None,
        )
        multiplier = benchmarks.multiplier(rules.f)
        is_under = jax.nn.sigmoid(30 * (rules.max_f - multiplier))
        self.multiplier = is_under * multiplier + (1 - is_under) * rules.max_f
        self.anchor = benchmarks.ssb(rules.rule.anchor) if rules.rule else jnp.zeros(())

    def _has_deviations(self, loop: int) -> bool:
        return loop >= self.rules.deviations_from_loop

    def log_recruits(self, loop: int = 3) -> Callable[[Any, Array, Array], Array]:
        """Make the function from a year's position, its parents' SSB and the last log recruits."""
        later, rules = self.later, self.rules
        has_deviations = self._has_deviations(min(loop, rules.loops))
        given = later.given_log_recruits(self.benchmarks.virgin_recruits, has_deviations)

        def in_year(t: Any, ssb: Array, log_previous: Array) -> Array:
            departure = given[t], rules.recruits_of == "curve"
            year = later.count + t
            return later.schedules.realised_log_recruits(ssb, log_previous, year, *departure)

        return in_year

    def _loop(self, loop: int, choose_rates: Any) -> ForecastYear:
        """Step through the years. `choose_rates` gives a year's rates, its OFL and its targets."""
        rules, log_recruits = self.rules, self.log_recruits(loop)

        def advance(state: Any, t: Array) -> tuple[Any, ForecastYear]:
            projector = dataclasses.replace(self.projector, curve=partial(log_recruits, t))
            passes = _OneYear(projector, state, t)
            take = passes.year.gears.take(rules.catch_of, rules.by_weight)
            rates, ofl, targets = choose_rates(passes, take, t)
            state, outcome = passes.finish(rates)
            log_n, catches = passes.start(rates).log_n, passes.taken(rates, take)
            targets = catches if targets is None else targets
            return state, ForecastYear(log_n, rates, outcome, ofl, catches, targets)

        return lax.scan(advance, self.projector.start, jnp.arange(rules.n_years))[1]

    def _share_of_f(self, ssb: Array, t: Array) -> Array | float:
        if (rule := self.rules.rule) is None:
            return 1.0
        share = allowed_share(rule, ssb, self.anchor)
        if not rule.buffers_catch:
            share *= jnp.asarray(rule.buffers)[t]
        if rule.closed_below is None:
            return share
        is_closed = jax.nn.sigmoid(20 * (rule.closed_below * self.anchor - ssb))
        return 1e-4 * is_closed + 0.9999 * (1 - is_closed) * share

    def _with_fixed_catches(self, passes: _OneYear, rates: Rates, t: Array) -> Rates:
        if (fixed := self.rules.fixed) is None:
            return rates
        values, is_catch, is_f, is_landed = (
            jnp.asarray(x)[t] for x in (fixed.values, fixed.is_catch, fixed.is_f, fixed.is_landed)
        )

        def take(kind: str) -> AtAge:
            weight, numbers = (passes.year.gears.take(kind, x) for x in (True, False))
            return jnp.where(fixed.is_weight[:, None, None], weight, numbers)

        rates = jnp.where(is_f, values * self.later.durations, rates)
        measures = jnp.where(is_landed[:, None, None], take("landings"), take("dead"))
        return passes.tuned(rates, is_catch, values, measures)

    def _by_the_rule(self, passes: _OneYear, take: AtAge, t: Array) -> tuple[Rates, Array, Any]:
        rules, relative = self.rules, passes.year.rates
        rates = passes.fishing.with_bycatch(self.multiplier * relative)
        at_limit = passes.finish(rates)[1]
        if rules.loops == 1:
            return rates, at_limit.dead, None
        share = self._share_of_f(at_limit.ssb, t)
        rates = passes.fishing.with_bycatch(share * self.multiplier * relative)
        rates = self._with_fixed_catches(passes, rates, t)
        buffers_catch = rules.rule is not None and rules.rule.buffers_catch
        if not buffers_catch and rules.limits is None:
            return rates, at_limit.dead, None
        targets = catches = passes.taken(rates, take)
        if rules.rule is not None and buffers_catch:
            # A bycatch fleet with a fixed F has no relative F, and no buffer.
            targets = jnp.where(relative > 0, jnp.asarray(rules.rule.buffers)[t], 1.0) * catches
        if rules.limits is not None:
            targets = within_limits(rules.limits, targets, t)
        return passes.tuned(rates, catches > 0, targets, take), at_limit.dead, targets

    def run(self, log_errors: Array) -> ForecastYear:
        """Run all loops. `log_errors` are those of implementation, by year."""
        rules = self.rules
        planned = self._loop(min(rules.loops, 2), self._by_the_rule)
        is_the_same = self._has_deviations(2) == self._has_deviations(3)
        if rules.loops < 3 or (is_the_same and not rules.implementation_sd):
            return planned

        def as_planned(passes: _OneYear, take: AtAge, t: Array) -> tuple[Rates, Array, Rates]:
            catches, error = planned.catches[t], jnp.exp(log_errors[t])
            rates = passes.tuned(planned.rates[t], catches > 0, catches * error, take)
            return rates, planned.ofl[t], planned.targets[t] * error

        return self._loop(3, as_planned)
