"""Reference points as a table, with intervals, warnings and the reasons for those that lack."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.reference_points import catalogue, cautions
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.reference_points.solution import SolvedPoints

_OWN = ("estimate", "lower", "upper", "log_se")
_OF_RATIO = ("ratio", "ratio_lower", "ratio_upper", "p_above")


def _row(points: SolvedPoints, expression: str, kind: str) -> dict[str, Any]:
    terms = points.terms(expression)
    basis = points.basis
    spread = points.spread
    meanings = catalogue.OF_PRODUCTION if "production" in basis.has else {}
    meanings = meanings | points.fixed
    texts = [
        meanings.get(k) or catalogue.ENTRIES[k].meaning.format(**points.words) if k else "Given"
        for _, k in terms
    ]
    row = {"name": expression, "kind": kind, "assumptions": ". ".join(texts)}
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
    return row | {"warnings": " ".join([*basis.forced, *warnings])}


def table_of(points: SolvedPoints) -> pd.DataFrame:
    limits = dict.fromkeys([points.lrp, *catalogue.CANDIDATES])
    rows = [_row(points, name, "limit") for name in limits]
    entries = {
        k: listed for k, listed in catalogue.ENTRIES.items() if listed.meaning or k in points.fixed
    }
    rows += [_row(points, name, entry.kind) for name, entry in entries.items()]
    numbers = [*_OWN, *_OF_RATIO]
    table = pd.DataFrame(
        rows, columns=["name", "kind", *numbers, "assumptions", "warnings", "reason"]
    )
    table = table.astype(dict.fromkeys(numbers, float) | {"warnings": object, "reason": object})
    return table.fillna({"warnings": "", "reason": ""})
