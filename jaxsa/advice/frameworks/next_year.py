"""Status at the start of the year after the last of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.advice.frameworks.base import chance_in_words
from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.errors import InputError
from jaxsa.messages import Message, sentences

_ROLES = "lrp", "usr", "target"
_DRAWS = 4000


def ssb_after(points: ReferencePoints, draws: int = _DRAWS) -> tuple[float, np.ndarray, Forecast]:
    """Step the stock once. Give its SSB at the estimates, that of each draw, and their forecast."""
    forecast = Forecast(points, {"years": 2, "draws": draws, "multiplier": [1]})
    last_f, t = forecast.given["multiplier=1"], forecast.years.index(points.basis.years.stop)
    expected, drawn = (x.run(last_f)["ssb"][:, t] for x in (forecast.expected, forecast.runner))
    return float(expected[0]), drawn, forecast


def status_of(
    members: Mapping[str, ReferencePoints], weights: Mapping[str, float]
) -> dict[str, Any]:
    """Pool the members' draws, each against its own reference points."""
    used = {name: points for name, points in members.items() if weights[name]}
    if len(years := {points.basis.years.stop for points in used.values()}) > 1:
        raise InputError("The members end in different years, so they have no next year in common.")
    estimates, samples, shares = [], [], []
    for name, points in used.items():
        expected, drawn, forecast = ssb_after(points)
        estimates.append([expected, *(expected / points[getattr(points, role)] for role in _ROLES)])
        samples.append([drawn, *(drawn / forecast.limits[role] for role in _ROLES)])
        shares.append(np.full(len(drawn), weights[name] / len(drawn)))
    pooled, shares = np.hstack(samples), np.concatenate(shares)
    if not all("errors" in points.basis.has for points in used.values()):
        pooled = np.nan * pooled
    record: dict[str, Any] = {"year": years.pop()}
    for name, estimate, draws in zip(
        ("indicator", *_ROLES), np.transpose(estimates), pooled, strict=True
    ):
        key = name if name == "indicator" else f"b_over_{name}"
        median, lower, upper = np.quantile(
            draws, [0.5, 0.025, 0.975], weights=shares, method="inverted_cdf"
        )
        mean = estimate @ [weights[member] for member in used]
        record[key] = float(mean if len(used) == 1 or np.isnan(median) else median)
        record |= {f"{key}_lower": float(lower), f"{key}_upper": float(upper)}
        if name in _ROLES:
            record[f"p_above_{name}"] = float(shares @ (draws > 1) + 0 * median)
    first = next(iter(used.values()))
    year = first.facts.year
    is_late = year is not None and year.f_before is not None and bool(np.any(year.f_before))
    has_seasons = (
        first.facts.fishing is not None and first.facts.fishing.dimensions.spawning_season > 0
    )
    return record | {"assumes_last_f": is_late or has_seasons}


def in_words(record: Mapping[str, Any]) -> Message:
    parts = [
        Message(
            "In {year} the stock is expected to be {ratio:.2f} times the LRP.",
            year=record["year"],
            ratio=record["b_over_lrp"],
        )
    ]
    if not np.isnan(record["p_above_lrp"]):
        chance = chance_in_words(record["p_above_lrp"])
        parts.append(Message("The chance that it is above it is {chance}.", chance=chance))
    if record["assumes_last_f"]:
        parts.append(Message("That assumes the last F until spawning."))
    return sentences(*parts)
