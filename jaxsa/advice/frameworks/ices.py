"""ICES's MSY approach, for stocks of category 1 and for those assessed with SPiCT."""

from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import numpy as np
from jax import Array

from jaxsa.advice.frameworks import ices_options, ices_points, ices_spict
from jaxsa.advice.frameworks.base import Framework, Rule, Standing, assume, levels_of
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.notes import amount
from jaxsa.advice.projection.simulation import Paths
from jaxsa.advice.reference_points.calculation import PointInputs
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.basis import Basis
from jaxsa.advice.stock.history import StockHistory
from jaxsa.data.section import Section
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.messages import AND, Message, listed, sentences, template

_CAPACITY = "reduced reproductive capacity", "increased risk", "full reproductive capacity"
_OF_SPAWNERS = template("Spawning stock size in {year} is {place}.")
_OF_BIOMASS = template("Biomass in {year} is {place}.")
_INTERIM = "interim_catch", "interim_f", "interim_multiplier"


def rounded(value: float) -> str:
    """Two significant figures, or three if the first is 1. It is not meant for tonnes."""
    if not value or not np.isfinite(value):
        return "" if np.isnan(value) else f"{value:g}"
    exact = Decimal(f"{value:.12g}")
    figures = 3 if exact.as_tuple().digits[0] == 1 else 2
    last_place = Decimal(1).scaleb(exact.adjusted() - figures + 1)
    return f"{exact.quantize(last_place, ROUND_HALF_UP):f}"


def _next_ssb(facts: PointInputs) -> Array:
    assert facts.fishing and facts.year and facts.next_year
    return facts.fishing.cycle(facts.next_year.log_n, facts.year, facts.year.rates).ssb


def _next_log_biomass(history: StockHistory) -> Array:
    assert history.production
    return history.production.log_biomass[-1]


def _latest_size(points: ReferencePoints) -> tuple[int, float]:
    """Give the year after the last catch and its stock size, or else the latest known."""
    basis = points.basis
    if basis.caught == len(basis.years) and "production" in basis.has:
        return basis.years.stop, float(np.exp(basis.at_estimate(_next_log_biomass)))
    if basis.caught == len(basis.years) and points.facts.next_year.log_n is not None:
        return basis.years.stop, float(call_compiled(_next_ssb, points.facts, quick=True))
    last = min(basis.caught, len(basis.years) - 1)
    return basis.years[last], float(np.exp(points.logs["ssb"][last]))


def _placed(value: float, levels: Mapping[str, float]) -> Message:
    """Say which of some reference points a value is above, and which it is below."""
    under = [label for label, level in levels.items() if value < level * (1 - 1e-9)]
    over = [label for label in levels if label not in under]
    # The labels may have been read from a file, as plain strings.
    lower, higher = (
        listed([listed(map(Message, labels[:-1])), *map(Message, labels[-1:])], AND)
        for labels in (over, under)
    )
    if lower and higher:
        return Message("above {lower}, but below {higher}", lower=lower, higher=higher)
    return (
        Message("above {lower}", lower=lower) if lower else Message("below {higher}", higher=higher)
    )


def _verdict(of_size: str, standing: Mapping[str, Any], levels: Mapping[str, Any]) -> Message:
    """Place F, if it is known, and then the stock's size among their reference points."""
    place = _placed(standing["ssb"], levels["ssb"])
    size = Message(of_size, year=standing["ssb_year"], place=place)
    if "f_year" not in standing:
        return size
    place = _placed(standing["f"], levels["fbar"])
    pressure = Message(
        "Fishing pressure in {year} is {place}.", year=standing["f_year"], place=place
    )
    return sentences(pressure, size)


def _capacity(over_blim: Any, over_bpa: Any) -> np.ndarray:
    return np.select([over_blim < 1 - 1e-9, over_bpa < 1], _CAPACITY[:2], _CAPACITY[2])


def restated(status: Mapping[str, Any], projection: Mapping[str, Any]) -> dict[str, Any]:
    """The record of a status, with the SSB that the record of a projection has for its year.

    That year is the forecast's interim year, so its SSB depends on what the forecast assumes.
    """
    standing = status.get("standing", {})
    levels = status.get("levels", {}).get("ssb")
    if "ssb_year" not in standing or status["indicator_is"] != "ssb":
        return dict(status)
    year = standing["ssb_year"]
    estimate = standing.get("ssb_estimate", standing["ssb"])
    rows = {(row["quantity"], row["year"]): row for row in projection.get("assumptions", ())}
    assumed = rows.get(("ssb", year), {})
    size = assumed.get("value", estimate)
    source = "forecast" if assumed else "estimate"
    capacity = str(_capacity(size / levels["Blim"], size / levels["Bpa"]))
    standing = standing | {"ssb": size, "ssb_status": capacity}
    standing |= {"ssb_is": source, "ssb_estimate": estimate}
    verdict = _verdict(_OF_SPAWNERS, standing, status["levels"])
    if source == "forecast":
        remark = Message(
            "That is the forecast's median, {size}.", size=amount(size, assumed.get("mc_error"))
        )
        verdict = sentences(verdict, remark)
    return {**status, "verdict": verdict, "standing": standing}


class Ices(Framework):
    name, keys = "ices", ices_points.KEYS
    judges_worst_year = takes_geometric_mean = lifts_limits = True

    def __init__(self, section: Section, basis: Basis) -> None:
        super().__init__(section, basis)
        self.is_spict = "production" in basis.has
        last = basis.years[basis.caught - 1]
        assume(section, window=[max(last - 2, basis.years[0]), last])
        self.settings = None if self.is_spict else ices_points.read(section, basis)

    def define(self, points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
        if self.settings is None:
            return ices_spict.define(points, given)
        self.warnings.extend(ices_points.define(points, given, self.settings))
        self._warn_of_idle_settings(points, given, self.settings.agreed)
        flim = None if points.why_not("f_lim") else "f_lim"
        flim = flim or next((k for k in ("f_pa", "f_msy") if not points.why_not(k)), None)
        target = given["target"] or "msy_btrigger"
        return {"lrp": "b_lim", "usr": "b_pa", "target": target, "flim": flim}

    def _warn_of_idle_settings(
        self, points: ReferencePoints, given: dict[str, Any], agreed: dict[str, Any]
    ) -> None:
        twice = {name: role for role, name in ices_points.ROLES.items() if given[role]}
        for name, role in twice.items():
            self.passed_over(name, role)
        agreed = agreed | twice
        if "b_pa" in agreed:
            self.passed_over("ssb_sd", "Bpa")
        if "msy_btrigger" in agreed:
            self.passed_over("former_btrigger", "MSY Btrigger")
            self.passed_over("cap_btrigger", "MSY Btrigger")
        elif (
            "former_btrigger" in agreed
            and points["msy_btrigger"] < points[agreed["former_btrigger"]]
        ):
            self.warnings.append(
                Message(
                    "The setting former_btrigger has no effect: it needs five years at or under "
                    "an FMSY from the stochastic equilibrium."
                )
            )
        if set(ices_points.RATES_OF_F) <= set(agreed):
            self.passed_over("eqsim", Message("every level of F"))

    def zones(self, over_lrp: np.ndarray, over_usr: np.ndarray) -> np.ndarray:
        return _capacity(over_lrp, over_usr)

    def standing(self, points: ReferencePoints, now: Mapping[str, Any]) -> Standing:
        basis = points.basis
        (year, size) = _latest_size(points)
        sizes = levels_of(points, {"MSY Btrigger": "msy_btrigger", "Bpa": "b_pa", "Blim": "b_lim"})
        rates = levels_of(points, {"FMSY": "f_msy", "Fpa": "f_pa", "Flim": "f_lim"})
        capacity = _capacity(size / points[points.lrp], size / points[points.usr])
        details = {"ssb_year": year, "ssb": size, "ssb_status": str(capacity)}
        details |= {"ssb_is": "estimate", "ssb_estimate": size}
        if rates and "fbar" in points.logs:
            f_year = basis.years[basis.caught - 1]
            f = np.exp(points.logs["fbar"][basis.caught - 1])
            details |= {"f_year": f_year, "f": float(f)}
            if "Fpa" in rates:
                is_over = [f > rates.get(name, np.inf) for name in ("Flim", "Fpa")]
                labels = ["harvested unsustainably", "increased risk"]
                details["f_status"] = str(np.select(is_over, labels, "harvested sustainably"))
        levels = {"ssb": sizes, "fbar": rates}
        of_size = _OF_BIOMASS if self.is_spict else _OF_SPAWNERS
        return Standing(_verdict(of_size, details, levels), levels, details)

    def rule(self, points: ReferencePoints) -> Rule:
        if self.is_spict:
            return Rule("f_msy", None, points.usr, closed_below=points.lrp)
        return Rule("f_msy", None, "msy_btrigger")

    def lag(self, basis: Basis) -> int:
        return 1 if self.is_spict and basis.caught == len(basis.years) else 2

    def complete(self, section: Section, basis: Basis) -> None:
        assume(section, years=3)
        ices_options.read(section)
        is_late = basis.caught < len(basis.years)
        if (is_late or not self.is_spict) and not any(key in section for key in _INTERIM):
            assume(section, interim_multiplier=1)
        if not self.is_spict and "method" not in (recruitment := section.child("recruitment")):
            born = basis.years[: len(basis.years) - basis.lag][-10:]
            assume(recruitment, method="resample", classes=[born[0], born[-1]])
            assume(section, recruitment=recruitment.entries)

    def advise(self, forecast: Forecast) -> Advice:
        advice = (ices_spict if self.is_spict else ices_options).advise(forecast)
        for name, columns in advice.columns.items():
            if "catch" in columns:
                advice.columns[name] = columns | ices_options.changes(
                    forecast.section, columns["catch"]
                )
        return advice

    def columns(self, forecast: Forecast, paths: Paths) -> dict[str, Any]:
        return ices_options.columns(forecast, paths)
