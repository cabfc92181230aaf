"""Reference points as a table, with intervals, warnings and the reasons for those that lack."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.reference_points import catalogue, cautions
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.reference_points.solution import SolvedPoints
from jaxsa.messages import Message, listed, sentences, template

_OWN = ("estimate", "lower", "upper", "log_se")
_OF_RATIO = ("ratio", "ratio_lower", "ratio_upper", "p_above")


def _meaning(points: SolvedPoints, name: str) -> str:
    """Say what a point is, with the assumptions that it rests on. A number has no name."""
    if not name:
        return Message("Given")
    if name in points.fixed:
        return points.fixed[name]
    if "production" in points.basis.has and name in catalogue.OF_PRODUCTION:
        return Message(catalogue.OF_PRODUCTION[name])
    return Message(catalogue.ENTRIES[name].meaning, **points.words)


def _row(points: SolvedPoints, expression: str, kind: str) -> dict[str, Any]:
    terms = points.terms(expression)
    basis = points.basis
    spread = points.spread
    meanings = listed((_meaning(points, name) for _, name in terms), template("{first}. {second}"))
    row = {"name": expression, "kind": kind, "assumptions": meanings}
    if reason := points.why_not(expression):
        return row | {"reason": reason}
    log, samples = evaluate(terms, points.logs), evaluate(terms, spread.samples)
    row |= dict(zip(_OWN, (np.exp(log), *spread.interval(log, samples)), strict=True))
    series = points.indicator_for(expression)
    if kind in ("limit", "biomass", "fishing") and series in points.logs:
        last = -1 if series == "ssb" else basis.caught - 1
        gap, gaps = points.logs[series][last] - log, spread.samples[series][:, last] - samples
        lower, upper, _ = spread.interval(gap, gaps)
        row |= dict(zip(_OF_RATIO, (np.exp(gap), lower, upper, spread.chance(gaps)), strict=True))
    warnings = (
        cautions.of_limit(points, terms, float(np.exp(log)))
        if kind == "limit"
        else cautions.of_point(points, terms[0][1])
    )
    return row | {"warnings": sentences(*basis.forced, *warnings)}


def table_of(points: SolvedPoints) -> pd.DataFrame:
    limits = dict.fromkeys([points.lrp, *catalogue.CANDIDATES])
    rows = [_row(points, name, "limit") for name in limits]
    entries = {
        k: entry for k, entry in catalogue.ENTRIES.items() if entry.meaning or k in points.fixed
    }
    rows += [_row(points, name, entry.kind) for name, entry in entries.items()]
    numbers = [*_OWN, *_OF_RATIO]
    columns = ["name", "kind", *numbers, "assumptions", "warnings", "reason"]
    # As objects, the messages keep their fields.
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    table = table.astype(dict.fromkeys(numbers, float) | {"name": str, "kind": str})
    return table.fillna({"warnings": "", "reason": ""})
