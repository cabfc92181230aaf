"""The framework of a stock that comes with a `[forecast]`, as a model of Stock Synthesis does."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxsa.advice.frameworks.base import assume
from jaxsa.advice.frameworks.canada import Canada
from jaxsa.advice.projection import derived_quantities
from jaxsa.advice.projection.derived_quantities import Named
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.options import Option
from jaxsa.advice.reference_points.benchmarks import Benchmarks
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.assumptions import SET_BY_A_FORECAST
from jaxsa.advice.stock.basis import Basis
from jaxsa.advice.stock.history import StockHistory
from jaxsa.data.section import Section
from jaxsa.data.text import listing
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.messages import Message
from jaxsa.models.forecast_rules import ForecastRules

_NAMES_OF_F = {"spr": "f_spr", "greatest_yield": "f_msy"}
# A relative difference that is worth a note.
_NOTICEABLE = 0.01


def _plain_numbers(history: StockHistory, rules: ForecastRules) -> dict[str, Array]:
    """Compute the benchmarks that are not among the named reference points."""
    benchmarks = Benchmarks(history.later_years(rules))
    fbar = benchmarks.at(benchmarks.msy).per_recruit.fbar
    return {"f_msy": fbar, "virgin": benchmarks.ssb("virgin")}


class OwnForecast(Canada):
    """The stock's own benchmarks and forecast. Its zones and default LRP are Canada's."""

    name = "ss3"

    def __init__(self, section: Section, basis: Basis) -> None:
        super().__init__(section, basis)
        if basis.forecast is None:
            raise section.error("framework", f"needs a [forecast], and {basis.name} has none.")
        for key in (key for key in SET_BY_A_FORECAST if key in section):
            raise section.error(key, "is set by the stock's [forecast]. Choose another framework.")
        self.forecast = self.rules = basis.forecast

    def define(self, points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
        """Take the target, any limit, and the F that stands for FMSY from the benchmarks."""
        rules = self.rules.benchmarks

        def number(name: str) -> float:
            return float(points.basis.at_estimate(_plain_numbers, self.rules)[name])

        def share_of(size: str, share: float) -> str | float:
            if size == "virgin":
                return share * number("virgin")
            return points.scaled(share, "b_msy" if size == "msy" else "b0")

        flim = _NAMES_OF_F.get("spr" if self.rules.f == "spr" else rules.msy) or number("f_msy")
        stated = {"flim": flim, "target": "b_f01"}
        if rules.biomass is not None:
            stated["target"] = share_of(rules.target_of, rules.biomass)
        if rules.limit is not None:
            stated["lrp"] = share_of(rules.limit_of, rules.limit)
        usable = {
            role: point
            for role, point in stated.items()
            if (not points.why_not(point) if isinstance(point, str) else point > 0)
        }
        points.chosen |= {"lrp"} & set(usable)
        return {role: point or usable.get(role) for role, point in given.items()}

    def complete(self, section: Section, basis: Basis) -> None:
        assume(section, years=max(self.rules.n_years, 10))
        if self.rules.recruits_of == "mean" and not section.child("recruitment").entries:
            years = np.array(basis.years)[self.rules.recruit_window > 0].tolist()
            resampled = {"method": "resample", "classes": [years[0], years[-1]]}
            assume(section, recruitment=resampled)

    def advise(self, forecast: Forecast) -> Advice:
        basis, rules = forecast.points.basis, self.rules
        assert basis.fit is not None
        estimates, errors = derived_quantities.estimates_and_errors(
            basis.fit, "errors" in basis.has
        )
        table = derived_quantities.table_of(rules, basis.years[-1], estimates, errors)
        advice = Advice(derived_quantities=table, notes=list(self._on_benchmarks(estimates)))
        if isinstance(basis.source, Posterior):
            advice.notes.append(
                Message("The derived quantities are of the fit, not the posterior.")
            )
        if not rules.n_years or not np.isfinite(estimates["ForeCatch"]).all():
            return advice
        measures = {"catch": "caught", "landings": "ForeCatchret", "dead": "ForeCatch"}
        catches = estimates[measures[forecast.future.initial.quota_of]]
        option = forecast.option(catches[min(forecast.first, len(catches) - 1) :], by_catch=True)
        advice.options["forecast"] = option
        advice.notes += self._on_forecast(forecast, option, estimates)
        is_open = np.ones(rules.n_years, bool)
        if rules.fixed is not None:
            is_open = ~rules.fixed.is_given.any(axis=1)
        t = int(is_open.argmax())
        advice.record = {
            "advised_catch": float(estimates["ForeCatch"][t]),
            "advice_year": basis.years.stop + t,
            "basis": Message("the stock's own forecast"),
        }
        return advice

    def _on_benchmarks(self, estimates: Named) -> Iterator[str]:
        if lacking := [k for k, x in estimates.items() if k.startswith("annF") and np.isnan(x)]:
            yield Message(
                "No F reaches {benchmarks}, so what rests on that is left empty.",
                benchmarks=", ".join(lacking),
            )
        if estimates["msy_is_capped"]:
            yield Message(
                "Yield still rises at three times the target's F. The derived quantities of MSY "
                "are at that F, as in SS3, and so are not those of f_msy."
            )

    def _on_forecast(self, forecast: Forecast, option: Option, estimates: Named) -> Iterator[str]:
        first, count = forecast.points.basis.years.stop, self.rules.n_years
        if (short := np.flatnonzero(estimates["shortfall"] > _NOTICEABLE / 10)).size:
            yield Message(
                "The stock cannot supply the catch that its forecast asks for in {years}.",
                years=listing(first + short),
            )
        projected = forecast.expected.run(option)["ssb"][0, :count]
        gap = np.abs(projected / estimates["SSB"][-count:][: len(projected)] - 1).max()
        if gap > _NOTICEABLE:
            yield Message(
                "The option forecast takes the catches of the derived quantities. Its "
                "deterministic SSB differs from theirs by up to {gap:.0%}, since it has the "
                "projection's recruitment and other settings, and keeps the fleets' F in "
                "proportion.",
                gap=gap,
            )
