"""ICES's reference points for a stock with ages. Each is a fixed number, agreed or computed."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jaxsa.advice.reference_points import cautions, expressions
from jaxsa.advice.reference_points import stochastic_equilibrium as eqsim
from jaxsa.advice.reference_points.catalogue import BIOMASSES, RATES
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.basis import Basis
from jaxsa.advice.stock.stock_recruit_fits import Pairs
from jaxsa.data.section import Section
from jaxsa.data.text import span
from jaxsa.errors import InputError, nearest
from jaxsa.messages import SEMICOLON, Message, listed

_SIZES = "b_lim", "b_pa", "msy_btrigger", "former_btrigger"
RATES_OF_F = "f_msy", "f_msy_lower", "f_msy_upper", "f_pa", "f_lim"
KEYS = (*_SIZES, *RATES_OF_F, "ssb_sd", "cap_btrigger", "eqsim")
ROLES = {"lrp": "b_lim", "usr": "b_pa", "flim": "f_lim"}


class Settings(NamedTuple):
    """ICES's settings. `agreed` has numbers or expressions, and `words` describes the eqsim."""

    agreed: dict[str, Any]
    ssb_sd: float | None
    eqsim: eqsim.Settings
    words: str
    caps_btrigger: bool


def read(section: Section, basis: Basis) -> Settings:
    agreed = {key: section.get(key) for key in (*_SIZES, *RATES_OF_F) if key in section}
    for key, given in agreed.items():
        try:
            expressions.parse(given, BIOMASSES if key in _SIZES else RATES)
        except InputError as error:
            raise section.error(key, f"cannot be used. {error}") from None
    table = section.child("eqsim")
    caught = basis.years[: basis.caught]
    forms = table.texts("curves", eqsim.FORMS[:1])
    for form in set(forms) - set(eqsim.FORMS) or [""] * (not forms):
        raise table.error("curves", f'has "{form}". {nearest(form, eqsim.FORMS)}')
    biology = table.span("biology_years", caught[-10:], basis.years)
    selectivity = table.span("selectivity_years", caught[-5:], basis.years)
    settings = eqsim.Settings(
        tuple(forms),
        np.array(biology) - basis.years[0],
        np.array(selectivity) - basis.years[0],
        table.number("f_cv", eqsim.Settings.f_cv, 0, 2),
        table.number("f_phi", eqsim.Settings.f_phi, -0.99, 0.99),
        table.integer("replicates", 1000, 20, 20_000),
        table.integer("seed", 0, 0, 2**31),
    )
    words = Message(
        "biology of {biology}; selectivity of {selectivity}",
        biology=span(biology),
        selectivity=span(selectivity),
    )
    sd = section.number("ssb_sd", None, 0, 2)
    return Settings(agreed, sd, settings, words, section.flag("cap_btrigger", True))


def pairs_of(points: ReferencePoints) -> Pairs:
    assumed, ssb = points.assumptions, points.facts.series["ssb"]
    return Pairs.lagged(ssb, points.facts.log_recruits, assumed.lag, assumed.classes)


def _default_blim(points: ReferencePoints) -> tuple[str, list[str]]:
    """The break of a hockey stick (type 2) if it has one, and else the lowest SSB (type 5)."""
    name = "b_loss" if points.why_not("b_break") else "b_break"
    warnings = cautions.of_point(points, name)
    if name == "b_loss" and "recruits" in points.basis.has:
        pairs = pairs_of(points)
        line: Any = stats.linregress(*(np.log(x)[pairs.weights > 0] for x in pairs[:2]))
        if line.slope > 0 and line.pvalue < 0.05:
            warnings.append(
                Message("Recruitment rises with SSB throughout, so Blim may be far too low.")
            )
    return name, warnings


class _Definer:
    def __init__(self, points: ReferencePoints, agreed: dict[str, Any]) -> None:
        self.points = points
        self.agreed = {name: points[x] for name, x in agreed.items()}
        self.meanings = {
            name: Message("Given as {expression}", expression=x)
            if isinstance(x, str) and not x[-1].isdigit()
            else Message("Given")
            for name, x in agreed.items()
        }

    def __call__(self, name: str, value: float, meaning: str) -> float:
        """Fix a point at its agreed value, or else at this one."""
        value = self.agreed.get(name, value)
        self.points.fix(name, value, self.meanings.get(name, meaning))
        return value


def _error_of_last_ssb(points: ReferencePoints) -> float:
    return float(np.nan_to_num(np.std(points.spread.samples["ssb"][:, -1])))


def _fix_trigger(points: ReferencePoints, fix: _Definer, at_fmsy: float, is_capped: bool) -> None:
    """Fix MSY Btrigger both ways, from the 5th percentile of SSB `at_fmsy`, and adopt one."""
    least = max(points["b_pa"], fix.agreed.get("former_btrigger", 0.0))
    current = np.exp(points.logs["ssb"][-1] - 1.645 * _error_of_last_ssb(points))
    meanings = {
        "btrigger_uncapped": Message(
            "The greatest of Bpa, any former trigger and the 5th percentile of SSB at FMSY"
        ),
        "btrigger_capped": Message(
            "The greatest of Bpa, any former trigger and the 5th percentile of SSB at FMSY, which "
            "is capped at that of the current SSB"
        ),
    }
    for name, level in zip(meanings, (at_fmsy, min(at_fmsy, current)), strict=True):
        fix(name, max(least, level), meanings[name])
    adopted = "btrigger_capped" if is_capped else "btrigger_uncapped"
    fix("msy_btrigger", points[adopted], meanings[adopted])


def define(points: ReferencePoints, given: dict[str, Any], settings: Settings) -> list[str]:
    """Fix every point, and return any warnings."""
    agreed = settings.agreed | {name: given[role] for role, name in ROLES.items() if given[role]}
    points.chosen |= {role for role, name in ROLES.items() if name in agreed}
    fix = _Definer(points, agreed)
    default, warnings = ("b_loss", []) if "b_lim" in agreed else _default_blim(points)
    kind = (
        Message("The lowest SSB seen (type 5)")
        if default == "b_loss"
        else Message("The hockey stick's break (type 2)")
    )
    blim = fix("b_lim", points[default], kind)
    sd = max(_error_of_last_ssb(points), 0.2) if settings.ssb_sd is None else settings.ssb_sd
    bpa = fix("b_pa", blim * np.exp(1.645 * sd), Message("Blim times exp(1.645 x {sd:.3g})", sd=sd))
    fix("msy_btrigger", bpa, Message("Bpa"))
    if bpa < blim:
        raise InputError(f"Bpa, {bpa:,.0f}, is below Blim, {blim:,.0f}. Raise it, or lower Blim.")
    for name in (*RATES_OF_F, "f_p05", "btrigger_capped", "btrigger_uncapped"):
        fix(name, np.nan, Message("By stochastic equilibrium"))
    is_complete = set(RATES_OF_F) <= set(agreed)
    if not is_complete and {"numbers", "recruits"} <= points.basis.has:
        warnings += _by_stochastic_equilibrium(points, fix, settings)
    return warnings


def _by_stochastic_equilibrium(
    points: ReferencePoints, fix: _Definer, settings: Settings
) -> list[str]:
    past = points.basis.at_estimate(eqsim.past_years)
    pairs = pairs_of(points)
    blim, words = points["b_lim"], listed([points.words["classes"], settings.words], SEMICOLON)
    futures = eqsim.draw_futures(pairs, blim, settings.eqsim)
    exact = futures._replace(f_errors=0 * futures.f_errors)
    plain = dataclasses.replace(settings.eqsim, forms=eqsim.FORMS[:1], f_cv=0.0)
    at_break = eqsim.draw_futures(pairs, blim, plain)
    grid = eqsim.grid_for(past, at_break, blim)
    flim = eqsim.simulate(past, at_break, grid).f_at_risk(blim, 0.5)
    fix(
        "f_lim",
        flim,
        Message(
            "The F at which SSB is under Blim half of the time; {assumptions}", assumptions=words
        ),
    )

    constant = eqsim.simulate(past, futures, grid)
    f, landings = constant.yield_curve()
    best = fix.agreed.get("f_msy", float(f[landings.argmax()]))
    recent = np.exp(points.logs["fbar"][: points.basis.caught][-5:])
    is_only_for_range = {"f_msy", "f_pa", "f_lim"} <= set(fix.agreed)
    if "msy_btrigger" not in fix.agreed and not is_only_for_range and (recent <= best).all():
        low = eqsim.simulate(past, exact, grid).ssb_at(best, 0.05)
        _fix_trigger(points, fix, low, settings.caps_btrigger)
    fp05 = eqsim.simulate(past, futures, grid, points["msy_btrigger"]).f_at_risk(blim, 0.05)
    fix(
        "f_p05",
        fp05,
        Message(
            "The F at which the rule leaves SSB under Blim 5% of the time; {assumptions}",
            assumptions=words,
        ),
    )
    cap = fix("f_pa", fp05, Message("Fp05"))
    is_agreed = "f_msy" in fix.agreed
    if not is_agreed and np.isnan(fp05) and (constant.ssb[0] < blim).mean() >= 0.05:
        return [
            Message(
                "Even without fishing SSB is often under Blim, so there is no precautionary FMSY."
            )
        ]
    fmsy = fix(
        "f_msy",
        np.fmin(best, cap),
        Message(
            "The F of the greatest median landings, or Fpa if that is less; {assumptions}",
            assumptions=words,
        ),
    )
    msy = float(np.interp(fmsy, f, landings))
    if not is_agreed:
        fix("msy", msy, Message("Median landings at FMSY"))
        fix("b_msy", constant.ssb_at(fmsy, 0.5), Message("Median SSB at FMSY"))
    good = f[landings >= 0.95 * msy]
    fix("f_msy_lower", good[0], Message("The least F that gives 95% of the landings at FMSY"))
    fix(
        "f_msy_upper",
        max(np.fmin(good[-1], cap), fmsy),
        Message("The greatest such F, or Fpa if that is less"),
    )
    return [
        Message("Median landings rise over the whole range of F, so FMSY is poorly defined.")
    ] * bool(best == f[-1] and not is_agreed)
