"""The choices behind reference points and projections. docs/advice.md lists them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxsa._types import Leaf
from jaxsa.advice.stock.averaging import Windows, average, completed
from jaxsa.advice.stock.basis import Basis
from jaxsa.advice.stock.history import Curve, StockHistory, benchmark_curve
from jaxsa.data.description import Description, copied
from jaxsa.data.section import Section
from jaxsa.data.text import listing, span
from jaxsa.messages import Message, listed, template
from jaxsa.models.forecast_rules import ForecastRules
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Year

CURVES = ("beverton_holt", "ricker", "hockey_stick")
_WINDOW = 5
_WINDOWS = {
    "m_years": template("m of {years}"),
    "weight_years": template("weight of {years}"),
    "maturity_years": template("maturity of {years}"),
    "fishing_years": template("fishing of {years}"),
}

SET_BY_A_FORECAST = (
    *("window", *_WINDOWS, "spr", "allocation", "f_ratios"),
    *("yield_of", "equilibrium_recruits", "curve"),
)


class Assumptions(eqx.Module):
    """The averaging windows, year classes and SPR level behind reference points.

    They are arrays, so that other values need no compiling.

    Attributes:
        classes, mean_classes: 1 for the year classes that curves are fitted to, and that mean
            recruitment is taken over.
        recovery, productive: 1 for the years of those periods.
        caught: How many years have a known catch.
        curve: "model", or one of `CURVES` to fit.
        by_curve: B0 and the proxies for BMSY use that curve, and not mean recruitment.
        shares: Each fleet's share of the landings, or None. NaN stands for those of the window.
        f_ratios: Among the fleets, in place of those of the window; or None.
        ratios_at: The total F at which `shares` are turned into ratios of F, which then hold; or
            None, if the shares hold at every F.
        forecast: The rules of the stock's `[forecast]`, if they take the place of the windows.
    """

    windows: Windows
    classes: Leaf
    mean_classes: Leaf
    recovery: Leaf
    productive: Leaf
    spr: Leaf
    recruit_share: Leaf
    large: Leaf
    min_group: Leaf
    shares: Leaf
    lag: int = eqx.field(static=True)
    caught: int = eqx.field(static=True)
    curve: str = eqx.field(static=True)
    by_curve: bool = eqx.field(static=True)
    fit_to_logs: bool = eqx.field(static=True)
    razor_on_logs: bool = eqx.field(static=True)
    yield_of: str = eqx.field(static=True)
    f_ratios: Leaf = None
    ratios_at: Leaf = None
    forecast: ForecastRules | None = None

    def completed(self, years: Year) -> Year:
        return completed(years, self.windows, self.caught)

    def benchmark_year(self, history: StockHistory) -> Year:
        """Give the year that the equilibria repeat."""
        if self.forecast is not None:
            return history.later_years(self.forecast).benchmark_year
        assert history.years
        year = self.mean_year(history.years)
        return year if self.ratios_at is None else self._with_ratios_of_shares(history, year)

    def shares_in(self, history: StockHistory, fishing: Fishing, kind: str) -> Leaf:
        """Give each fleet's share of this kind of catch, or None if they keep their shares of F."""
        if self.shares is None:
            return None
        taken = jax.vmap(lambda n, year: fishing.taken(n, year, year.rates, kind))(
            history.log_n, history.years
        )
        recent = self.windows.fishing @ taken + 1e-100
        return jnp.where(jnp.isnan(self.shares), recent / recent.sum(), self.shares)

    def _with_ratios_of_shares(self, history: StockHistory, year: Year) -> Year:
        """Solve once for the rates that give the shares of the landings, at equilibrium."""
        assert history.fishing
        shares = self.shares_in(history, history.fishing, "landings")
        fishing = dataclasses.replace(history.fishing, shares=shares, quota_of="landings")
        peaks = year.selectivity.max(axis=(1, 2))
        rates = fishing.allocated(
            year,
            lambda pattern: pattern * self.ratios_at / (pattern @ peaks),
            lambda rates: fishing.per_recruit(year, rates),
        )
        return year.changed(rates=year.rates.sum() * (rates / rates.sum() + 1e-12))

    def later_year(self, history: StockHistory) -> Year:
        """Give the year that a projection ends by repeating."""
        if self.forecast is not None:
            return history.later_years(self.forecast).forecast_years.at(-1)
        return self.benchmark_year(history)

    def model_curve(self, history: StockHistory) -> Curve | None:
        """Give the model's own curve, if the equilibria rest on it."""
        if self.forecast is not None:
            return benchmark_curve(history.later_years(self.forecast))
        return history.curve(self.windows.m) if history.curve and self.curve == "model" else None

    def mean_year(self, years: Year) -> Year:
        year = average(self.completed(years), self.windows)
        if self.f_ratios is None:
            return year
        return year.changed(rates=year.rates.sum() * (self.f_ratios + 1e-12))

    def mean_recruits(self, log_recruits: Leaf) -> Leaf:
        return mean_recruits(log_recruits[self.lag :], self.mean_classes)


def mean_recruits(log_recruits: Leaf, weights: Leaf = None) -> Leaf:
    """The arithmetic mean, which is what a stock receives in the long run."""
    return jnp.average(jnp.exp(log_recruits), weights=weights)


def section_of(settings: Mapping[str, Any] | Description) -> Section:
    if isinstance(settings, Description):
        return Section(Description(copied(settings.settings), settings.places))
    return Section(Description({k: v for k, v in copied(settings).items() if v is not None}))


def _by_fleet(section: Section, key: str, fleets: list[str]) -> np.ndarray:
    shares = np.array([section.child(key).number(name, 0.0, 0) for name in fleets])
    section.child(key).refuse_unread()
    if not shares.sum() > 0:
        raise section.error(key, "gives no fleet a share. Give one a share above 0.")
    return shares / shares.sum()


def _shares(section: Section, fleets: list[str]) -> np.ndarray | None:
    if "allocation" in section and "f_ratios" in section:
        raise section.error("f_ratios", "cannot go with `allocation`. Give one of them.")
    if section.is_table("allocation"):
        return _by_fleet(section, "allocation", fleets)
    by_landings = section.choice("allocation", ["f", "landings"], "f") == "landings"
    return np.full(len(fleets), np.nan) if by_landings and len(fleets) > 1 else None


def _ratios_at(section: Section, fleets: list[str]) -> np.ndarray | None:
    if "hold_ratios_at" not in section:
        return None
    if section.get("allocation", "f") == "f":
        raise section.error("hold_ratios_at", "needs shares of the landings in `allocation`.")
    total_f = section.number("hold_ratios_at", low=1e-6, high=0.9)
    return None if _shares(section, fleets) is None else np.array(total_f)


def period_of(section: Section, key: str, default: Any, among: range) -> Any:
    """Read a period, from `[first, last]` or from a number of years back from the last."""
    if isinstance(section.get(key, None), int):
        return among[-section.integer(key, low=1, high=len(among)) :]
    return section.span(key, default, among)


def read(section: Section, basis: Basis) -> tuple[Assumptions, dict[str, str]]:
    """The assumptions, and each of them in words. Windows are counted from the last year."""
    years, words = basis.years, {}

    def period(key: str, default: Any, among: range = years) -> np.ndarray:
        chosen = period_of(section, key, default, among)
        words[key] = span(chosen) if chosen else ""
        periods[key] = chosen
        return np.isin(among, chosen or ()).astype(float)

    periods: dict[str, range] = {}
    period("window", years[-_WINDOW:])
    windows = [period(f"{name}_years", periods["window"]) for name in Windows._fields]
    usual = words["window"]
    exceptions = [
        Message(text, years=words[key]) for key, text in _WINDOWS.items() if words[key] != usual
    ]
    words["window"] = listed(
        [Message("biology and selectivity of {years}", years=usual), *exceptions]
    )
    born, known = years[: len(years) - basis.lag], basis.recruited[basis.lag :]
    classes = period("classes", born, born) * known
    mean_classes = period("mean_classes", periods["classes"], born) * known
    for key, chosen, least in (("classes", classes, 3), ("mean_classes", mean_classes, 1)):
        if "recruits" in basis.has and chosen.sum() < least:
            raise section.error(key, f"needs {least} or more year classes with a recruitment.")
    models = ["model"] * ("curve" in basis.has)
    curve = section.choice("curve", [*models, *CURVES], [*models, *CURVES][0])
    default = "curve" if models or "curve" in section else "mean"
    assumptions = Assumptions(
        Windows(*(window / window.sum() for window in windows)),
        classes,
        mean_classes,
        period("recovery_years", None),
        period("productive_years", None),
        np.array(section.number("spr", 0.4, 0.01, 0.99)),
        np.array(section.number("recruit_share", 0.5, 0.01, 0.99)),
        np.array(section.number("large_recruitment", 0.9, 0.01, 1)),
        np.array(section.integer("min_group", 1, 1, max(len(born) // 2, 1)), dtype=float),
        _shares(section, basis.fleets),
        basis.lag,
        basis.caught,
        curve,
        section.choice("equilibrium_recruits", ["curve", "mean"], default) == "curve",
        section.choice("fit_to", ["logs", "recruits"], "logs") == "logs",
        section.choice("razor_on", ["logs", "recruits"], "recruits") == "logs",
        section.choice("yield_of", ["landings", "catch"], "landings"),
        _by_fleet(section, "f_ratios", basis.fleets) if "f_ratios" in section else None,
        _ratios_at(section, basis.fleets),
    )
    return assumptions, words


def following(
    rules: ForecastRules, usual: Assumptions, words: Mapping[str, str], years: range
) -> tuple[Assumptions, dict[str, str]]:
    """Put the rules of a stock's `[forecast]` in place of the usual assumptions."""
    benchmarks, last = rules.benchmarks, 1.0 * (np.array(years) == years[-1])
    biology, selectivity = benchmarks.windows.biology, benchmarks.windows.selectivity
    assumptions = dataclasses.replace(
        usual,
        windows=Windows(last, biology, biology, benchmarks.relative_f.window),
        spr=np.array(benchmarks.spr),
        curve="model",
        by_curve=True,
        yield_of="dead",
        forecast=rules,
    )
    window = Message(
        "biology of {biology} and selectivity of {selectivity}, by the stock's [forecast]",
        biology=listing(np.array(years)[biology > 0]),
        selectivity=listing(np.array(years)[selectivity > 0]),
    )
    return assumptions, {**words, "window": window}
