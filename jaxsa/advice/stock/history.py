"""A stock's estimated history, in the one form that all advice is computed from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.biology import RecruitFormula
from jaxsa.models.fields import evaluate
from jaxsa.models.fishing import RateAtAge
from jaxsa.models.forecast_rules import ForecastRules
from jaxsa.models.history import History
from jaxsa.models.later_years import LaterYears
from jaxsa.models.modelled_biology import ModelledField
from jaxsa.models.observations import safe_log
from jaxsa.models.parts import find
from jaxsa.models.production import Continuous, Production
from jaxsa.models.recruit_deviations import RecruitDeviations
from jaxsa.models.states import AllNumbers, Recruits
from jaxsa.population import equilibrium, recruitment, stock_recruit
from jaxsa.population.arrays import product
from jaxsa.population.fishing import Fishing
from jaxsa.population.production import Surplus
from jaxsa.population.recruitment import Parents
from jaxsa.population.year import Gear, Year

_WITHOUT_SSB = (
    *(recruitment.RandomWalk, recruitment.ConstantByPeriod, recruitment.Autoregressive),
    *(stock_recruit.mean, stock_recruit.random_walk),
)


class Curve(eqx.Module):
    """A stock-recruit curve with constant parameters, which gives expected log recruits."""

    function: Callable[..., Array] = eqx.field(static=True)
    values: dict[str, Any]
    unfished_spr: Leaf = None

    def __call__(self, ssb: Array, log_previous: Array) -> Array:
        parents = Parents(ssb, log_previous, jnp.array(0), self.unfished_spr)
        return self.function(parents, **self.values)


class ErrorDistribution(NamedTuple):
    """Normal errors with this mean and sd, but for a share `heavy_tail` of Student's t on 3."""

    sd: Leaf
    mean: Leaf
    correlation: Leaf = 0.0
    heavy_tail: Leaf = None


class ProductionHistory(NamedTuple):
    """A production model's curve, process sd and reference points.

    Attributes:
        steps: The number of time steps in a year, or None in discrete time.
        log_biomass, log_f: On each 1 January, up to that after the last year.
        f_sd: Of the random walk in log F. Only continuous time has it, and `log_f`.
    """

    curve: Surplus
    sd: Array
    steps: int | None
    points: dict[str, Array]
    log_biomass: Array
    log_f: Leaf = None
    f_sd: Leaf = None


class Modelled(NamedTuple):
    """A process by year and age: in the years up to the last, and in those after it."""

    past: Array
    later: Array


@dataclass(frozen=True)
class StockHistory:
    """Estimated SSB, F, catch, recruitment and biology by year. What a source lacks is None.

    Attributes:
        ssb: For a production model, its biomass.
        years: The biology and the fishing of each.
        log_n: For the last years, as many as are known.
        curve: Given a weight for each year, the model's own recruitment over those years.
        f_processes: For each fleet whose F is a process by age, that process; else None.
        modelled: The parts of a `Year` that have a process, which goes on after the last year.
        later: Evaluates the model under the rules of a `[forecast]`.
    """

    ssb: Array
    fbar: Leaf = None
    biomass: Leaf = None
    catch: Leaf = None
    log_recruits: Leaf = None
    fishing: Fishing | None = None
    years: Year | None = None
    log_n: Leaf = None
    curve: Callable[[Array], Curve] | None = None
    recruit_errors: ErrorDistribution | None = None
    survival_errors: ErrorDistribution | None = None
    production: ProductionHistory | None = None
    f_processes: tuple[RateAtAge | None, ...] = ()
    modelled: Mapping[str, Modelled] | None = None
    later: Callable[[ForecastRules], LaterYears] | None = None

    def later_years(self, rules: ForecastRules) -> LaterYears:
        assert self.later is not None
        return self.later(rules)

    def log_states(self) -> dict[str, Array]:
        """The logs of all that follows from the dynamics."""
        assert self.years
        amounts = {name: getattr(self, name) for name in ("ssb", "fbar", "biomass", "catch")}
        logs = {name: safe_log(x) for name, x in (amounts | {"rates": self.years.rates}).items()}
        return logs | {"log_recruits": self.log_recruits, "log_n": self.log_n}

    def with_log_states(self, logs: Mapping[str, Array]) -> "StockHistory":
        assert self.years and self.fishing
        states = {name: x if name.startswith("log_") else jnp.exp(x) for name, x in logs.items()}
        rates = states.pop("rates")
        dimensions = self.fishing.dimensions
        if dimensions.discrete:
            total = jax.vmap(Gear.total_rate)(self.years.gears, rates)
            rates *= jnp.minimum(dimensions.max_rate / total, 1.0)[:, None]
        return replace(self, years=self.years._replace(rates=rates), **states)


def depends_on_ssb(tree: AgeStructured) -> bool:
    curve = tree.recruitment
    return (
        curve.function if isinstance(curve, RecruitFormula) else type(curve)
    ) not in _WITHOUT_SSB


def _call(parents: Parents, curve: recruitment.Curve) -> Array:
    return curve(parents)


def curve_of(model: AgeStructured, history: History, window: Leaf) -> Curve:
    """Give the model's curve, with its parameters averaged over a window of years."""
    curve = model.recruitment
    count = len(window)
    if isinstance(curve, recruitment.ConstantByPeriod):
        mean = jnp.exp(jnp.asarray(curve.log_mean)[jnp.asarray(curve.period)[count - 1]])
        return Curve(stock_recruit.mean, {"mean": mean})
    if not isinstance(curve, RecruitFormula):
        return Curve(_call, {"curve": curve})
    yearly = {
        k: evaluate(field, history.grid)[:count, 0, 0] for k, field in curve.parameters.items()
    }
    values = {name: (x * window).sum() for name, x in yearly.items()}
    unfished = history.schedules.unfished_spr
    if "b0" in values:
        values["r0"] = values.pop("b0") / unfished
    return Curve(curve.function, values, unfished)


def benchmark_curve(later: LaterYears) -> Curve:
    """Give the last year's curve, for the unfished SSB per recruit of the benchmarks."""
    curve = curve_of(later.model, later.history, np.arange(later.count) == later.count - 1)
    if later.rules.benchmarks.keeps_virgin_curve or curve.unfished_spr is None:
        return curve
    fishing, year = later.fishing_at_equilibrium, later.benchmark_year
    log_n = equilibrium.log_per_recruit(fishing.dimensions, year, fishing.dimensions.no_fishing)
    return replace(curve, unfished_spr=fishing.cycle(log_n, year, None).ssb)


def _errors(
    model: AgeStructured, history: History, last: int
) -> tuple[ErrorDistribution | None, ...]:
    """Give the distributions of the errors in recruitment and in survival."""
    states = model.states
    if isinstance(states, AllNumbers):
        sd = jnp.exp(states.numbers.log_sd)
        heavy = states.numbers.noise.heavy_tail
        mean = sd**2 * (0.0 if states.numbers.shift is None else states.numbers.shift)
        every = ErrorDistribution(sd, mean, 0 * sd, None if heavy is None else heavy + 0 * sd)
        return jax.tree.map(lambda x: x[0], every), jax.tree.map(lambda x: x[None, 1:], every)
    survival = None
    if isinstance(states, Recruits | RecruitDeviations) and states.survival is not None:
        sd = states.survival.sd_by_year(history.schedules)[last]
        heavy_tail = states.survival.noise.heavy_tail
        survival = ErrorDistribution(sd, states.survival.mean_error(sd), heavy_tail=heavy_tail)
    if isinstance(states, RecruitDeviations):
        sd, rho = states.sd_and_correlation(history.grid)
        return ErrorDistribution(sd, -0.5 * sd**2, rho), survival
    if not isinstance(states, Recruits) or states.process is None:
        return ErrorDistribution(jnp.zeros(()), jnp.zeros(())), None
    # A ramp in the correction is about what the data say of past recruits, not about future ones.
    correction = 1.0 if np.ndim(states.correction) else states.correction
    sd, rho = states.process.sd, states.process.correlation
    mean, tail = -0.5 * correction * sd**2, states.process.noise.heavy_tail
    return ErrorDistribution(sd, mean, 0.0 if rho is None else rho, tail), survival


def _modelled(model: AgeStructured, last: int) -> dict[str, Modelled]:
    """Collect the biology that is a process and runs on after the last year.

    Catch weights are years x fleets x 1 x ages, and the others have no axis of fleets.
    """
    biology = model.biology
    fleets = model.fisheries.values()
    spawning = biology.stock_weight if biology.spawning_weight is None else biology.spawning_weight
    fields = {"m": biology.natural_mortality, "weight": biology.stock_weight}
    fields |= {"spawning_weight": spawning, "maturity": biology.maturity}
    caught = [biology.stock_weight if x.catch_weight is None else x.catch_weight for x in fleets]
    if not (every := find([*fields.values(), *caught], ModelledField)):
        return {}
    count = min(process.first_year + len(process.latent.values) for process in every)
    if count <= last + 1:
        return {}

    def values(field: Any) -> Array:
        blank = jnp.ones((count, 1, len(model.dimensions.ages)))
        return product(
            blank, *(process.in_all_years()[:count] for process in find(field, ModelledField))
        )

    by_name = {name: values(field) for name, field in fields.items()}
    by_name["catch_weight"] = jnp.stack(list(map(values, caught)), axis=1)
    return {name: Modelled(x[: last + 1], x[last + 1 :]) for name, x in by_name.items()}


def of_model(p: Mapping[str, Array], tree: AgeStructured | Production, last: int) -> StockHistory:
    """A fitted model's history, up to the year at position `last`."""
    model = tree.at(p)
    cut = slice(last + 1)
    if isinstance(model, Production):
        path = model.history()
        states = model.states
        biomass = jnp.exp(path.log_biomass_in_year())[cut]
        steps = states.steps if isinstance(states, Continuous) else None
        yearly = slice(0, (last + 1) * path.steps + 1, path.steps)
        walk = (states.log_f[yearly], states.f_sd) if isinstance(states, Continuous) else ()
        points = model.reference_points()
        production = ProductionHistory(
            model.surplus(), states.sd, steps, points, path.log_biomass[yearly], *walk
        )
        return StockHistory(biomass, path.f[cut], biomass, path.catch[cut], production=production)
    history = model.history()
    recruit_errors, survival_errors = _errors(model, history, last)
    return StockHistory(
        ssb=history.ssb[cut],
        fbar=history.fbar(model.fbar_ages)[cut],
        biomass=history.cycle.biomass()[cut],
        catch=history.total_taken()[cut],
        log_recruits=history.log_recruits[cut],
        fishing=history.fishing(model.fbar_ages),
        years=history.years().at(cut),
        log_n=history.log_n[cut],
        curve=lambda window: curve_of(model, history, window),
        recruit_errors=recruit_errors,
        survival_errors=survival_errors,
        f_processes=tuple(map(history.schedules.f_at_age.get, model.fisheries)),
        modelled=_modelled(model, last),
        later=lambda rules: history.once(("later",), lambda: LaterYears(model, history, rules)),
    )
