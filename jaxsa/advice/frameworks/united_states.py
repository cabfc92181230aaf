"""The frameworks of the United States: an OFL at a proxy of FMSY, and a lower ABC, by region."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from jaxsa.advice.frameworks import (
    alaska_scenarios,
    catch_limits,
    decision_table,
    west_coast_tables,
)
from jaxsa.advice.frameworks.base import Framework, Rule, Standing, assume, in_fbar, levels_of
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.assumptions import period_of
from jaxsa.advice.stock.basis import Basis
from jaxsa.data.section import Section
from jaxsa.diagnostics import peels
from jaxsa.errors import InputError
from jaxsa.messages import Message, of_error, sentences


class UnitedStates(Framework):
    """The "lrp" is the minimum stock size threshold, and "flim" the F of the OFL.

    Attributes:
        spr: The share of the unfished SSB per recruit that the proxy of FMSY leaves.
        target, threshold: The default target, and the MSST as a share of it.
    """

    spr: ClassVar[float]
    target: ClassVar[str]
    threshold: ClassVar[float] = 0.5

    def __init__(self, section: Section, basis: Basis) -> None:
        super().__init__(section, basis)
        if basis.ages:
            assume(section, spr=self.spr)

    def define(self, points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
        has_ages = "production" not in points.basis.has
        target = given["target"] or given["usr"] or (self.target if has_ages else "b_msy")
        if given["target"]:
            self.passed_over("usr", "target")
        if why := points.why_not(target):
            raise InputError(f"The target, {target}, cannot be used. {why} Give `target`.")
        lrp = given["lrp"] or points.scaled(self.threshold, target)
        flim = given["flim"] or ("f_spr" if has_ages else "f_msy")
        points.chosen.add("lrp")
        flim = flim if given["flim"] or not points.why_not(flim) else None
        return {"lrp": lrp, "usr": target, "target": target, "flim": flim}

    def zones(self, over_lrp: np.ndarray, over_usr: np.ndarray) -> np.ndarray:
        return np.select([over_lrp < 1, over_usr < 1], ["overfished", "under target"], "at target")

    def limiting_rule(self, points: ReferencePoints) -> Rule:
        """Give the rule that sets the OFL."""
        if (flim := in_fbar(points)) is None:
            raise InputError("The OFL needs a limiting Fbar. Give `flim`.")
        return Rule(flim)

    def buffers(self, forecast: Forecast) -> np.ndarray:
        """For each year of a projection, the factor on the catch of its `rule`."""
        return np.ones(len(forecast.years))

    def advice_year(self, forecast: Forecast, adopted: int) -> int:
        return forecast.years[forecast.first + adopted]

    def is_overfished(self, points: ReferencePoints, ssb: float) -> tuple[bool, dict[str, Any]]:
        """Say whether the stock is overfished, with any details that are worth recording."""
        return ssb < points[points.lrp], {}

    def standing(self, points: ReferencePoints, now: Mapping[str, Any]) -> Standing:
        rho = self.rho(points)
        size = Message("SSB") if points.basis.indicator == "ssb" else Message("Biomass")
        ssb = now["indicator"] / (1 + rho.get("ssb", 0.0))
        overfished, details = self.is_overfished(points, ssb)
        if overfished:
            verdicts = [Message("In {year} the stock is overfished.", year=now["year"])]
        else:
            verdicts = [Message("In {year} the stock is not overfished.", year=now["year"])]
        more = [
            Message(
                "{size} is {over_msst:.2f} times the MSST, and {over_target:.2f} times the target.",
                size=size,
                over_msst=ssb / points[points.lrp],
                over_target=ssb / points[points.target],
            )
        ]
        details |= {"overfished": bool(overfished), "ssb": ssb, "msst": points[points.lrp]}
        if "f_year" in now and in_fbar(points):
            position = now["f_year"] - points.basis.years[0]
            then = float(np.exp(points.logs["ssb"][position]))
            limit = catch_limits.f_of(points, self.limiting_rule(points), then)
            f = np.exp(points.logs["fbar"][position]) / (1 + rho.get("fbar", 0.0))
            if f > limit:
                verdicts.append(Message("Overfishing was occurring in {year}.", year=now["f_year"]))
            else:
                verdicts.append(
                    Message("Overfishing was not occurring in {year}.", year=now["f_year"])
                )
            more += (
                [Message("F was {ratio:.2f} times its limit.", ratio=f / limit)] if limit else []
            )
            details |= {"overfishing": bool(f > limit), "f": float(f), "limiting_f": limit}
        if details.get("approaching_overfished") and not overfished:
            verdicts.append(Message("It is approaching an overfished condition."))
        if rho:
            more.append(
                Message(
                    "These are adjusted for Mohn's rho, which is {of_ssb:+.2f} for SSB and "
                    "{of_f:+.2f} for F.",
                    of_ssb=rho["ssb"],
                    of_f=rho["fbar"],
                )
            )
        levels = {
            "ssb": levels_of(points, {"Target": points.target, "MSST": points.lrp}),
            "fbar": levels_of(points, {"FMSY or its proxy": in_fbar(points)}),
        }
        return Standing(sentences(*verdicts, *more), levels, details | {"rho": dict(rho)})

    def complete(self, section: Section, basis: Basis) -> None:
        catch_limits.adopted(section)
        if basis.ages:
            assume(section, quota_of="dead")

    def advise(self, forecast: Forecast) -> Advice:
        points = forecast.points
        year = self.advice_year(forecast, len(catch_limits.adopted(forecast.section)))
        rules = self.limiting_rule(points), self.rule(points)
        return catch_limits.advise(forecast, *rules, self.buffers(forecast), year)


def buffer(p_star: float, sigma: Any) -> Any:
    """The ABC over the OFL, whose log has the standard deviation `sigma`."""
    return np.round(np.exp(np.minimum(sigma, 2) * special.ndtri(p_star)), 3)


class WestCoast(UnitedStates):
    """Groundfish: an ABC by P*, and the 40-10 rule."""

    name, spr, target, threshold = "us-west-coast", 0.45, "0.4*b0", 0.625
    keys = "p_star", "category", "sigma", "assessment_year", "summary_age"
    # Where the catch falls to zero, as a share of the target.
    lowest: ClassVar[float] = 0.25

    def __init__(self, section: Section, basis: Basis) -> None:
        super().__init__(section, basis)
        self.p_star = section.number("p_star", 0.45, 0.01, 0.5)
        self.least_sigma = 0.5 * 2 ** (section.integer("category", 1, 1, 3) - 1)
        self.given_sigma = section.number("sigma", None, 0, 2)
        if self.given_sigma is not None:
            self.passed_over("category", "sigma")
        after = basis.years[0] + basis.caught
        self.year = section.integer("assessment_year", after, after - 2, after + 20)
        usual_age = 0 if basis.forecast is None else basis.forecast.reporting.summary_age
        self.summary_age = section.integer("summary_age", usual_age, 0, 1000)

    def status_tables(self, points: ReferencePoints) -> dict[str, pd.DataFrame]:
        if "all numbers" not in points.basis.has or points.why_not("b0"):
            return {}
        assert points.facts.fishing
        is_summed = 1.0 * (np.array(points.facts.fishing.dimensions.ages) >= self.summary_age)
        if not is_summed.any():
            raise self.section.error("summary_age", "is above the oldest age. Lower it.")
        return {
            "fishing_intensity": west_coast_tables.series_of(points, is_summed),
            "management_targets": west_coast_tables.targets_of(points, is_summed),
        }

    def sigma(self, points: ReferencePoints) -> float:
        of_ssb = np.nan_to_num(np.std(points.spread.samples["ssb"][:, -1]))
        return max(self.least_sigma, of_ssb) if self.given_sigma is None else self.given_sigma

    def rule(self, points: ReferencePoints) -> Rule:
        lower = points.scaled(self.lowest, points.target)
        factor = buffer(self.p_star, self.sigma(points))
        f = self.limiting_rule(points).f
        return Rule(f, lower, points.target, on_catch=True, buffer=float(factor))

    def buffers(self, forecast: Forecast) -> np.ndarray:
        """Sigma grows with the age of the assessment, and faster for a stock with a high M."""
        year = forecast.points.facts.year
        elapsed = np.array(forecast.years) - self.year - 1
        m = 0.0 if year is None else np.exp(np.log(year.m[:, year.m.shape[1] // 2 :]).mean())
        sigma = self.sigma(forecast.points) * (1 + (0.52 * m if m > 0.15 else 0.075) * elapsed)
        return np.where(elapsed > 0, buffer(self.p_star, sigma), 1.0)

    def lag(self, basis: Basis) -> int:
        """The assessment is made in the year after its last catch, for two years later."""
        return 3

    def advice_year(self, forecast: Forecast, adopted: int) -> int:
        return max(super().advice_year(forecast, adopted), self.year + 2)

    def complete(self, section: Section, basis: Basis) -> None:
        super().complete(section, basis)
        assume(section, years=12)
        decision_table.read(section, self.p_star)

    def advise(self, forecast: Forecast) -> Advice:
        advice = super().advise(forecast)
        if not forecast.points.why_not("b0"):
            advice.catch_limits["depletion"] = advice.catch_limits.ssb / forecast.points["b0"]
        if (settings := decision_table.read(forecast.section, self.p_star)) is None:
            return advice
        streams = {}
        for p_star in settings.p_stars:
            rules = copy.copy(self)
            rules.p_star = p_star
            streams[p_star] = UnitedStates.advise(rules, forecast).catch_limits
        try:
            advice.tables["decision_table"] = decision_table.table_of(forecast, streams, settings)
        except InputError as error:
            if settings.parameter is not None:
                raise
            advice.notes.append(sentences(Message("There is no decision table."), of_error(error)))
        return advice


class WestCoastRockfish(WestCoast):
    name, spr = "us-west-coast-rockfish", 0.5


class WestCoastFlatfish(WestCoast):
    """The West Coast's framework for flatfish, with the 25-5 rule."""

    name, spr, target, threshold, lowest = "us-west-coast-flatfish", 0.3, "0.25*b0", 0.5, 0.2


class Alaska(UnitedStates):
    """Tier 3. B0 is at mean recruitment, so that the target is B40% and the MSST half of B35%."""

    name, spr, target, threshold = "us-alaska", 0.35, "0.4*b0", 0.35 / 0.4 / 2
    keys = "sea_lion_prey", "author_fraction", "author_catches"

    def __init__(self, section: Section, basis: Basis) -> None:
        super().__init__(section, basis)
        if not {"biology", "recruits"} <= basis.has:
            raise InputError("Tier 3 needs recruitment, and biology and selectivity by age.")
        born = basis.years[: len(basis.years) - basis.lag]
        classes = [1977 if 1977 in born[:-2] else born[0], born[-1]]
        assume(section, equilibrium_recruits="mean", mean_classes=classes)
        # The projection resamples the year classes whose mean defines B40%.
        chosen = period_of(section, "mean_classes", born, born)
        self.classes = [chosen[0], chosen[-1]]
        self.is_prey = section.flag("sea_lion_prey", False)
        self.author_fraction = section.number("author_fraction", 1.0, 0, 1)
        self.author_catches = catch_limits.adopted(section, "author_catches")
        if len(self.author_catches) > 5:
            raise section.error("author_catches", "has more than 5 years. Give the first few.")
        self._scenarios: pd.DataFrame | None = None

    def define(self, points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
        f40 = np.exp(points.under(spr=np.array(0.4))["f_spr"])
        points.fix("f_abc", float(f40), "Fbar that leaves 40% of the unfished SSB per recruit")
        return super().define(points, given)

    def limiting_rule(self, points: ReferencePoints) -> Rule:
        f = super().limiting_rule(points).f
        return Rule(f, points.scaled(0.05, points.target), points.target)

    def rule(self, points: ReferencePoints) -> Rule:
        closed = points.scaled(0.5, points.target) if self.is_prey else None
        return self.limiting_rule(points)._replace(f="f_abc", closed_below=closed)

    def complete(self, section: Section, basis: Basis) -> None:
        super().complete(section, basis)
        if "method" not in (recruitment := section.child("recruitment")):
            assume(recruitment, method="resample", classes=self.classes)
            assume(section, recruitment=recruitment.entries)

    def status_tables(self, points: ReferencePoints) -> dict[str, pd.DataFrame]:
        if "numbers" not in points.basis.has:
            return {}
        if self._scenarios is None:
            rules = self.rule(points), self.limiting_rule(points)
            authors = self.author_fraction, self.author_catches
            self._scenarios = alaska_scenarios.table_of(points, *rules, *authors)
        return {"alaska_scenarios": self._scenarios}

    def is_overfished(self, points: ReferencePoints, ssb: float) -> tuple[bool, dict[str, Any]]:
        """Judge a stock under B35% overfished, unless it regains that in ten years at FOFL."""
        msst = points[points.lrp]
        if "numbers" not in points.basis.has:
            return ssb < msst, {}
        table, year = self.status_tables(points)["alaska_scenarios"], points.basis.years[-1]
        is_approaching = alaska_scenarios.fails(table, 7, year + 2, ssb, msst)
        is_overfished = alaska_scenarios.fails(table, 6, year, ssb, msst)
        return is_overfished, {"approaching_overfished": is_approaching}


class Northeast(UnitedStates):
    """F40%, an ABC at 75% of it, and an adjustment for a strong retrospective pattern."""

    name, spr, target, keys = "us-northeast", 0.4, "b_spr", ("rho",)

    def __init__(self, section: Section, basis: Basis) -> None:
        super().__init__(section, basis)
        assume(section, equilibrium_recruits="mean")
        self._rho: dict[str, float] | None = None
        self.given: dict[str, float] = {}
        if section.is_table("rho"):
            self.given = {k: section.child("rho").number(k, low=-0.99) for k in ("ssb", "fbar")}
        elif not section.flag("rho", True):
            self._rho = {}

    def _measured(self, points: ReferencePoints) -> dict[str, float]:
        if (fit := points.basis.fit) is None or not fit.converged:
            return {}
        rho = peels.retrospective(fit, min(7, len(points.basis.years) - 3)).figures["mohn_rho"]
        measured = {"ssb": rho[points.basis.indicator], "fbar": rho.get("fbar", np.nan)}
        if np.isfinite(list(measured.values())).all():
            return measured
        self.warnings.append(Message("There is no Mohn's rho, so nothing is adjusted for it."))
        return {}

    def define(self, points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
        if self._rho is None:
            rho = self.given or self._measured(points)
            last = {"ssb": -1, "fbar": points.basis.caught - 1}
            errors = {k: np.nan_to_num(np.std(points.spread.samples[k][:, last[k]])) for k in rho}
            is_strong = any(abs(np.log1p(rho[k])) > 1.645 * errors[k] for k in rho)
            self._rho = rho if is_strong else {}
        return super().define(points, given)

    def rho(self, points: ReferencePoints) -> Mapping[str, float]:
        return self._rho or {}

    def rule(self, points: ReferencePoints) -> Rule:
        return Rule(points.scaled(0.75, self.limiting_rule(points).f))
