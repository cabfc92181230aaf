"""An update between assessments: has a survey crossed its equivalent of the limit?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxsa.advice.procedures import tables
from jaxsa.advice.procedures.tables import Tables
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.errors import nearest


class Interim(NamedTuple):
    """The result of an interim update (DFO's rebuilding plan for southern Gulf cod).

    Attributes:
        catchability: The geometric mean of the index over SSB.
        proxy: The LRP in the units of the index.
        indicator: The mean of the last values of the index.
        was_above: The assessment put the stock above the LRP in its last year.
    """

    observation: str
    year: int
    assessed_year: int
    lrp: float
    catchability: float
    proxy: float
    indicator: float
    was_above: bool
    is_triggered: bool


def _ssb(entry: Section, data: Tables, points: ReferencePoints | None) -> Mapping[int, float]:
    if points is not None:
        return dict(zip(points.basis.years, points.facts.series["ssb"], strict=True))
    if not (columns := tables.matching("ssb", data.all_series())):
        raise entry.error("", "needs a folder of results as the data, or a column `ssb`.")
    return columns[0].values


def update(entry: Section, data: Tables | None, points: ReferencePoints | None) -> Interim:
    if "data" in entry or data is None:
        data = Tables(loading.find(entry, "data", entry.get("data")))
    indices = [x for x in data.all_series() if x.is_index]
    name = entry.text("observation", None)
    chosen = indices if name is None else tables.matching(name, indices)
    if len(chosen) != 1:
        hint = nearest(name or "", [series.name for series in indices])
        raise entry.error("observation", f"must name one index. {hint}")
    index, ssb = chosen[0].values, _ssb(entry, data, points)
    has_own_limit = "lrp" in entry or points is None
    lrp = entry.number("lrp", low=1e-100) if has_own_limit else points[points.lrp]  # pyright: ignore[reportOptionalSubscript, reportOptionalMemberAccess]
    ratios = [index[year] / ssb[year] for year in index if index[year] > 0 and ssb.get(year, 0) > 0]
    count = entry.integer("smooth", 3, 1)
    if len(ratios) < max(count, 3):
        raise entry.error("", f"needs {max(count, 3)} years with both the index and an SSB.")
    catchability = float(np.exp(np.mean(np.log(ratios))))
    indicator = float(np.mean([index[year] for year in sorted(index)[-count:]]))
    proxy, was_above = catchability * lrp, bool(ssb[max(ssb)] > lrp)
    figures = lrp, catchability, proxy, indicator
    is_triggered = bool(indicator > proxy) != was_above
    return Interim(chosen[0].name, max(index), max(ssb), *figures, was_above, is_triggered)
