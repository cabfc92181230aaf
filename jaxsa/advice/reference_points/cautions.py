"""The warnings that go with a reference point (DFO Res. Doc. 2024/029, sections 3 and 4)."""

import numpy as np

from jaxsa.advice.reference_points.expressions import Term
from jaxsa.advice.reference_points.solution import SolvedPoints
from jaxsa.messages import Message

_BY_CURVE = ("b_msy", "f_msy", "msy", "u_msy", "rate_msy", "f_crash", "b_rep", "b_high")
_BY_RECRUITS = ("b0", "r0", "b_spr", "b_f01", "b_fmax", "b_fm")
_OWN_CURVES = {"b_beverton_holt": "beverton_holt", "b_ricker": "ricker", "b_model_curve": "model"}


def _of_curve(points: SolvedPoints, name: str) -> list[str]:
    assumed, cautions, model = points.assumptions, [], points.basis.model
    uses_chosen = name in _BY_CURVE or (assumed.by_curve and name in _BY_RECRUITS)
    curve = assumed.curve if uses_chosen else _OWN_CURVES.get(name)
    outside = (reach := points.notes.get("reach", {}).get(curve, 1.0)) < 0.8
    if curve == "ricker":
        outside = points.notes["ricker"]["beta"] * points.facts.series["ssb"].max() < 1
    if outside:
        cautions.append(
            Message(
                "The curve's maximum lies outside the data: the highest SSB gives {reach:.0%} of "
                "it.",
                reach=reach,
            )
        )
    if "msy" in name:
        steepness = model.parameters.get("recruitment.steepness")
        if curve == "model" and steepness is not None and np.all(steepness.fixed):
            cautions.append(Message("Steepness is fixed, so MSY is assumed more than estimated."))
        if np.exp(points.logs.get("steepness", -1.0)) > 0.9 and curve != "ricker":
            cautions.append(
                Message("Steepness is near 1, so MSY rests on yield per recruit alone.")
            )
    return cautions


def of_point(points: SolvedPoints, name: str) -> list[str]:
    if name in points.fixed:
        return []
    series = points.facts.series
    assumed = points.assumptions
    cautions = _of_curve(points, name)
    if name == "b_loss" and series["ssb"].argmin() >= len(series["ssb"]) - 3:
        cautions.append(
            Message("It comes from the last years of a falling stock, and will fall with it.")
        )
    if name in ("f_max", "b_fmax"):
        cautions.append(Message("Fmax ignores recruitment, and is often too high to be safe."))
    if name == "dynamic_b0":
        recent = series[name][-10:]
        if (np.diff(recent) < 0).mean() > 0.7 and recent[-1] < 0.8 * recent[0]:
            cautions.append(
                Message("Dynamic B0 keeps falling, so a limit from it falls with productivity.")
            )
    if "phi0" in series and (name in _BY_RECRUITS or "msy" in name or name[0] == "f"):
        drift = series["phi0"][-1] / np.exp(points.logs["phi0"]) - 1
        if abs(drift) > 0.2:
            cautions.append(
                Message(
                    "Biology has drifted: SSB per recruit in the last year is {drift:+.0%} from "
                    "that of the years averaged.",
                    drift=drift,
                )
            )
    if name in _BY_RECRUITS and not assumed.by_curve and "r0" in points.logs:
        known = points.facts.log_recruits[points.basis.recruited]
        if not 0.5 < (ratio := np.exp(known[-10:]).mean() / np.exp(points.logs["r0"])) < 2:
            cautions.append(
                Message(
                    "Recruitment in the last 10 years is {ratio:.2g} times the mean used.",
                    ratio=ratio,
                )
            )
    for neighbour, other in points.neighbours.items():
        with np.errstate(over="ignore"):
            factor = np.exp(other.get(name, 0.0) - points.logs[name]) if name in other else 1.0
        if np.ndim(factor) == 0 and (np.isnan(factor) or not 0.75 < factor < 1 / 0.75):
            change = Message("would be {factor:.2g} times as large", factor=factor)
            change = Message("would not exist") if np.isnan(factor) else change
            cautions.append(
                Message(
                    "It is fragile: {neighbour} it {change}.", neighbour=neighbour, change=change
                )
            )
    if (missing := np.isnan(points.spread.samples[name]).mean()) > 0:
        cautions.append(
            Message("It does not exist in {missing:.1%} of the draws.", missing=missing)
        )
    return cautions


def of_limit(points: SolvedPoints, terms: list[Term], value: float) -> list[str]:
    cautions = [text for _, name in terms if name for text in of_point(points, name)]
    b0, lowest, allee = (np.exp(points.logs.get(k, np.nan)) for k in ("b0", "b_loss", "b_allee"))
    if value < 0.1 * b0:
        cautions.append(Message("It is under a tenth of B0, at {share:.3f}.", share=value / b0))
    # An agreed limit is often the lowest biomass of an earlier fit, which differs a little.
    if value < 0.98 * lowest:
        cautions.append(
            Message("It is under the lowest biomass seen, where nothing is known of the stock.")
        )
    if value < allee:
        cautions.append(Message("It is under the Allee threshold."))
    return list(dict.fromkeys(cautions))
