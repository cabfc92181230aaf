"""Checks on a stock's productivity, and the triggers for a review of its reference points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from jaxsa.advice.reference_points import trends
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.messages import Message, template


def checks(points: ReferencePoints) -> dict[str, Any]:
    """Check for signs that the points need review. Each is `found` or `triggered`, or not."""
    basis, series, assumed = points.basis, points.facts.series, points.assumptions
    years = np.array(basis.years)
    results = {}
    late = years >= points.review["regime_year"]
    if "surplus" in basis.has and basis.caught >= 8:
        biomass, catch = (series[key][: basis.caught] for key in ("biomass", "catch"))
        production = trends.surplus(biomass, catch)
        low = trends.low_state(basis.years, biomass, catch)
        results["surplus_production"] = dict(zip(years.tolist(), production, strict=False))
        results["depensation"] = trends.depensation(biomass, catch)
        results["low_production_at_low_biomass"] = {
            "found": bool(low),
            "years": [low[0], low[-1]] if low else None,
        }
        results["production_regime"] = trends.regime_shift(
            biomass[:-1], production, late[: len(production)]
        )
    triggers = {}
    if (expected := points.review["recovery_year"]) is not None:
        year = int(points.words["b_recover"])
        triggers["recovery_year_moved"] = {"triggered": year != expected, "year": year}
    if "recruits" in basis.has and assumed.classes.sum() >= 8:
        used = assumed.classes > 0
        log_s = np.log(series["ssb"][: len(used)][used])
        log_r = points.facts.log_recruits[assumed.lag :][used]
        results["recruitment_regime"] = trends.regime_shift(log_s, log_r, late[: len(used)][used])
        line: Any = stats.linregress(log_s, log_r)
        triggers["recruitment_no_longer_rises_with_ssb"] = {
            "triggered": bool(line.slope <= 0),
            "slope": line.slope,
            "p_value": line.pvalue,
        }
        triggers["lower_group_recruits_more"] = {"triggered": bool(points.notes["razor_step"] < 0)}
    return results | {"triggers": triggers}


def in_words(results: Mapping[str, Any]) -> list[str]:
    """Describe the checks that were found or triggered."""
    templates = {
        "depensation": template(
            "Production per unit of biomass is lower at the lowest biomass than at the median."
        ),
        "low_production_at_low_biomass": template(
            "The stock had low production at low biomass from {first} to {last}."
        ),
        "production_regime": template(
            "Production at the same biomass differs between the early and the late years."
        ),
        "recruitment_regime": template(
            "Recruitment at the same SSB differs between the early and the late years."
        ),
        "recovery_year_moved": template(
            "Review the reference points: the low that the stock recovered from is now in {year}."
        ),
        "recruitment_no_longer_rises_with_ssb": template(
            "Review the reference points: recruitment does not rise with SSB."
        ),
        "lower_group_recruits_more": template(
            "Review the reference points: the lower SSBs gave more recruits than the higher."
        ),
    }
    by_name = {**results, **results["triggers"]}
    findings = []
    for name, text in templates.items():
        check = by_name.get(name, {})
        if check.get("found") or check.get("triggered"):
            period = dict(zip(("first", "last"), check.get("years", ()), strict=False))
            findings.append(Message(text, **check, **period))
    return findings
