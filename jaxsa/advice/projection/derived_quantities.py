"""The benchmarks, series and forecast of a stock's `[forecast]`, under Stock Synthesis's labels."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.advice.projection.ruled_forecast import RuledForecast
from jaxsa.advice.reference_points import equilibria
from jaxsa.advice.reference_points.benchmarks import Benchmarks, Equilibrium
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.forecast_rules import ForecastRules, Reporting, Smoothing
from jaxsa.models.later_years import LaterYears
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.dynamics import AtAge
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Rates, Year

Named = dict[str, Array]
# In the order of the table. A series of the forecast has none of the model's years.
SERIES = (
    *("SSB", "Recr", "SPRratio", "F", "Bratio", "ForeCatch", "OFLCatch", "ForeCatchret"),
    *("Dyn_Bzero", "SmryBio", "TotBio", "TotCatch"),
)
# These are computed too, but are not among SS3's.
_FOR_NOTES = "caught", "shortfall", "msy_is_capped"
_SUFFIXES = {"spr": "SPR", "target": "Btgt", "msy": "MSY", "limit": "Blim"}


def _summary(cycle: AnnualCycle, reporting: Reporting, by_weight: bool = True) -> Array:
    """Sum the biomass or the numbers on 1 January, from the first age of summary biomass."""
    is_old_enough = 1.0 * (np.array(cycle.dimensions.ages) >= reporting.summary_age)
    if not by_weight:
        cycle = AnnualCycle(cycle.dimensions, cycle.year._replace(weight=1.0), cycle.log_n(0), ())
    return cycle.biomass(is_old_enough)


def _reported_f(
    reporting: Reporting, fishing: Fishing, log_n: AtAge, year: Year, rates: Rates
) -> Array:
    """Measure F in the units that are reported. A catch is that of the fleets that count."""
    if reporting.f == "rates":
        return rates.sum()
    if reporting.f == "fbar":
        return fishing.fbar(log_n, year, rates)
    by_weight, cycle = reporting.f == "biomass", fishing.cycle(log_n, year, rates)
    dead = rates * (cycle.exposed(year.gears) * year.gears.take("dead", by_weight)).sum(axis=(1, 2))
    counted = dead.sum() if fishing.is_counted is None else dead @ fishing.is_counted
    return counted / _summary(cycle, reporting, by_weight)


def _smoothed(ratios: Array, smoothing: Smoothing, first: Any, count: int) -> Array:
    """Take any logs, and any running means within the `count` years from position `first` on."""
    ratios = jnp.log(ratios) if smoothing.as_log else ratios
    if smoothing.years == 1:
        return ratios
    year, other = np.arange(len(ratios))[:, None], np.arange(len(ratios))
    is_recent = (other < year) & (other > year - smoothing.years) & (year < count)
    is_used = (other == year) | (is_recent & (other >= first))
    return jnp.where(is_used, ratios, 0.0).sum(axis=1) / is_used.sum(axis=1)


class _Quantities:
    """Computes them from a model that has its values."""

    def __init__(self, model: AgeStructured, rules: ForecastRules, log_errors: Array) -> None:
        self.rules, self.reporting, self.history = rules, rules.reporting, model.history()
        self.later = later = LaterYears(model, self.history, rules)
        self.benchmarks = Benchmarks(later)
        self.ruled = RuledForecast(self.benchmarks)
        self.forecast = self.ruled.run(log_errors) if rules.n_years else None
        self.all_fleets = dataclasses.replace(later.fishing_at_equilibrium, is_counted=None)

    def _at_benchmark(self, stock: Equilibrium) -> Named:
        benchmarks = self.benchmarks
        fished = stock.log_n_per_recruit, benchmarks.year, stock.rates
        return {
            "SSB": stock.ssb,
            "SPR": stock.per_recruit.ssb / benchmarks.unfished_spr,
            "annF": _reported_f(self.reporting, self.all_fleets, *fished),
            "Dead_Catch": stock.recruits * self.all_fleets.taken(*fished, "dead").sum(),
        }

    def _of_benchmarks(self) -> Named:
        benchmarks, rules = self.benchmarks, self.rules.benchmarks
        names = ["target", "spr", "msy", *["limit"] * (rules.limit is not None)]
        multipliers = {_SUFFIXES[name]: benchmarks.multiplier(name) for name in names}
        if rules.biomass is None:
            multipliers["F01"] = benchmarks.f01_steps[-2]
        stocks = jax.vmap(benchmarks.at)(jnp.stack(list(multipliers.values())))
        values = {
            f"{name}_{suffix}": value
            for name, row in jax.vmap(self._at_benchmark)(stocks).items()
            for suffix, value in zip(multipliers, row, strict=True)
        }
        unfished_ssb = benchmarks.ssb("unfished")
        if rules.biomass is None:
            # SS3 divides both by the unfished SSB, so the second is not an SPR.
            values["SSB_F01"] /= unfished_ssb
            values["SPR_F01"] *= benchmarks.unfished_spr / unfished_ssb
        at_msy: Equilibrium = jax.tree.map(lambda rows: rows[names.index("msy")], stocks)
        unfished = benchmarks.unfished
        cycle = benchmarks.fishing.cycle(unfished.log_n_per_recruit, benchmarks.year, None)
        return values | {
            "SSB_unfished": unfished_ssb,
            "Totbio_unfished": unfished.recruits * cycle.biomass(),
            "SmryBio_unfished": unfished.recruits * _summary(cycle, self.reporting),
            "Recr_unfished": unfished_ssb / benchmarks.unfished_spr,
            "Dead_Catch_MSY": at_msy.recruits * at_msy.per_recruit.dead,
            "Ret_Catch_MSY": at_msy.recruits * at_msy.per_recruit.landings,
            "B_MSY/SSB_unfished": at_msy.ssb / unfished_ssb,
            "Recr_MSY_bmarkbio": at_msy.recruits,
            "R0_for_SRR_bench": benchmarks.curve_recruits,
            "SSB_for_SRR_bench": benchmarks.ssb("curve"),
        }

    def _of_start(self) -> Named:
        initial, virgin = self.history.initial, self.history.schedules.unfished
        assert initial is not None
        values = {}
        stocks = {"Virgin": (virgin, self.benchmarks.virgin_recruits), "Initial": (initial, 1.0)}
        for suffix, (cycle, factor) in stocks.items():
            values[f"SSB_{suffix}"] = factor * cycle.ssb
            values[f"Recr_{suffix}"] = factor * jnp.exp(cycle.log_n(0)[:, 0]).sum()
            values[f"TotBio_{suffix}"] = factor * cycle.biomass()
            values[f"SmryBio_{suffix}"] = factor * _summary(cycle, self.reporting)
        return values

    def _in_years(self, fishing: Fishing, log_n: AtAge, years: Year) -> Named:
        def in_year(log_n: AtAge, year: Year) -> Named:
            cycle = fishing.cycle(log_n, year, year.rates)
            return {
                "Recr": jnp.exp(log_n[:, 0]).sum(),
                "TotBio": cycle.biomass(),
                "SmryBio": _summary(cycle, self.reporting),
                "F": _reported_f(self.reporting, fishing, log_n, year, year.rates),
            }

        return jax.vmap(in_year)(log_n, years)

    def _spr(self) -> Array:
        in_year = functools.partial(equilibria.spawning_potential_ratio, self.all_fleets)
        rates = self.forecast and self.forecast.rates
        return jax.vmap(in_year)(self.later.years_at_equilibrium(rates))

    def _series(self) -> Named:
        history, later, forecast = self.history, self.later, self.forecast
        of_all = dataclasses.replace(later.fishing, is_counted=None)
        series = self._in_years(of_all, history.log_n, later.past)
        series |= {"SSB": history.ssb, "TotCatch": history.total_taken()}
        if forecast is None:
            return series
        years, outcome = later.forecast_years._replace(rates=forecast.rates), forecast.outcome
        if self.reporting.lags_weights:
            years = years._replace(weight=years.weight.at[0].set(later.past.weight[-1]))
        ahead = self._in_years(later.fishing, forecast.log_n, years)
        ahead |= {"SSB": outcome.ssb, "TotBio": outcome.biomass, "TotCatch": outcome.dead}
        series = {name: jnp.concatenate([series[name], ahead[name]]) for name in series}
        catches = {"ForeCatch": outcome.dead, "OFLCatch": forecast.ofl}
        series |= catches | {"ForeCatchret": outcome.landings, "caught": outcome.catch}
        return series | {
            "shortfall": 1 - forecast.catches.sum(1) / (forecast.targets.sum(1) + 1e-30)
        }

    def _ratios(self, values: Named) -> Named:
        reporting, count, ssb = self.reporting, self.later.count, values["SSB"]
        ratios = {"SPRratio": (spr := self._spr())}
        if reporting.spr != "spr":
            ratios["SPRratio"] = 1 - spr
        if reporting.spr.startswith("over_"):
            ratios["SPRratio"] /= (
                1 - values[f"SPR_{_SUFFIXES[reporting.spr.removeprefix('over_')]}"]
            )
        f = values["F"] / (values[f"annF_{_SUFFIXES[x]}"] if (x := reporting.f_over) else 1.0)
        ratios["F"] = _smoothed(f, reporting.f_smoothing, 1, count)
        if reporting.depletion_of == "dynamic_b0":
            level = ratios["Dyn_Bzero"] = self.later.unfished_ssb()
        elif reporting.depletion_of in ("first_year", "last_year"):
            level = ssb[0 if reporting.depletion_of == "first_year" else count - 1]
        else:
            level = self.benchmarks.ssb(reporting.depletion_of)
        is_fished = values["SSB_Initial"] < (1 - 1e-9) * values["SSB_Virgin"]
        first = jnp.where(is_fished, 0, jnp.argmax(values["TotCatch"] > 0) + 1)
        ratios["Bratio"] = _smoothed(
            ssb / level / reporting.depletion_share, reporting.depletion_smoothing, first, count
        )
        return ratios | ({} if level.ndim else {"Depletion_denom": level})

    def by_name(self) -> Named:
        values = self._of_benchmarks() | self._of_start() | self._series()
        if self.history.dimensions.recruits_wait:
            # A year's recruits are those of its spawning, which are first counted a year later.
            parents = values["SSB"][-1], jnp.log(values["Recr"][-1])
            of_last = jnp.exp(self.ruled.log_recruits()(self.rules.n_years, *parents))
            values["Recr"] = jnp.append(values["Recr"][1:], of_last)
        if (rule := self.rules.rule) is not None:
            values["HCR_inflect"] = rule.upper * self.benchmarks.ssb(rule.anchor)
        values |= self._ratios(values)
        values["msy_is_capped"] = self.benchmarks.msy_is_capped
        is_f01 = self.rules.benchmarks.biomass is None
        return {k: x for k, x in values.items() if not (is_f01 and k.endswith("_Btgt"))}


def function_of(model: Assessment) -> Any:
    """Make the function of `(p, data)`, and of any errors of implementation, that gives them."""
    if (rules := model.forecast) is None:
        raise InputError(
            f"{model.outline.name} has no [forecast]. A model of Stock Synthesis has one from its "
            "forecast file, unless a note says why not, or it was stored by jaxsa 0.2.0 or earlier."
        )

    def quantities(p: dict[str, Array], tree: AgeStructured, log_errors: Any = None) -> Named:
        log_errors = jnp.zeros(rules.n_years) if log_errors is None else log_errors
        return _Quantities(tree.at(p), rules, log_errors).by_name()

    return quantities


def estimates_and_errors(fit: Fit, with_errors: bool = True) -> tuple[Named, Named]:
    """Compute the quantities by name, with their standard errors by the delta method."""
    model = assessment_of(fit.model)
    quantities, rules = function_of(model), model.forecast
    assert rules is not None
    program = model.trace(quantities)
    if not with_errors:
        estimates = model.evaluate(program, fit.theta, fit.u)
        return estimates, jax.tree.map(lambda x: np.nan * x, estimates)
    estimates, errors = fit.derive(program)
    if rules.implementation_sd and rules.loops == 3 and rules.n_years:

        def variances(p: dict[str, Array], tree: AgeStructured) -> Named:
            slopes = jax.jacfwd(quantities, 2)(p, tree, jnp.zeros(rules.n_years))
            return jax.tree.map(lambda x: ((rules.implementation_sd * x) ** 2).sum(axis=-1), slopes)

        added = model.evaluate(model.trace(variances), fit.theta, fit.u)
        errors = {name: np.sqrt(errors[name] ** 2 + added[name]) for name in errors}
    return estimates, errors


def table_of(rules: ForecastRules, last_year: int, estimates: Named, errors: Named) -> pd.DataFrame:
    """Lay the quantities out with a row for each label."""
    end = last_year + rules.n_years + 1
    rows = [
        (name, name, None, float(value), float(errors[name]))
        for name, value in sorted(estimates.items())
        if name not in _FOR_NOTES and not np.ndim(value)
    ]
    for name in (name for name in SERIES if name in estimates):
        years = range(end - len(estimates[name]), end)
        by_year = zip(years, estimates[name].tolist(), errors[name].tolist(), strict=True)
        rows += [(f"{name}_{year}", name, year, *numbers) for year, *numbers in by_year]
    table = pd.DataFrame(rows, columns=["label", "quantity", "year", "estimate", "se"])
    return table.astype({"year": "Int64"})


def derived_quantities(fit: Fit) -> pd.DataFrame:
    """The benchmarks, series and forecast of a stock's `[forecast]`. See docs/forecast.md.

    Returns:
        The columns `label, quantity, year, estimate, se`. Labels are those of Stock Synthesis.
    """
    fit.require_converged(Message("for advice"))
    model, quantities = assessment_of(fit.model), estimates_and_errors(fit, fit.converged)
    assert model.forecast is not None
    return table_of(model.forecast, model.outline.years[-1], *quantities)
