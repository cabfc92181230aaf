"""Reads `[growth]`."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsa.data.section import Section
from jaxsa.data.table import MAX_BINS
from jaxsa.models import fields
from jaxsa.models.biology import Growth
from jaxsa.models.described.kinds import POSITIVE, SIZE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.formula import Formula
from jaxsa.models.growth import ASYMPTOTIC, GrowthBetweenAges
from jaxsa.models.parts import Named, find
from jaxsa.models.terms import Term, Trend
from jaxsa.population import growth
from jaxsa.population.dimensions import Dimensions

_CONSTANT = dataclasses.replace(SIZE, by_year=False)


def _varies(field: Any) -> bool:
    """Say whether a quantity may differ from year to year."""
    if any("year" in part.text for part in find(field, Formula)):
        return True
    if any(term.years or term.accumulates or _varies(term.change) for term in find(field, Term)):
        return True
    tables = [table for table in find(field, np.ndarray) if table.ndim == 3 and len(table) > 1]
    return bool(tables or any(find(field, x) for x in (fields.InYears, fields.Deviations, Trend)))


def _end_of_first_season(dimensions: Dimensions, first_age: float) -> float:
    """Find the age, from 1 January, at the end of the season in which fish pass the first age."""
    age, time = divmod(max(dimensions.settlement) + max(first_age, 0), 1)
    return float(age + dimensions.time_in(dimensions.season_at(time)[0], 1.0))


def _departures_from_the_curve(section: Section, reader: Reader) -> dict[str, Any]:
    """Read what makes growth differ by age, by season or by year class."""
    if "cessation" in section:
        return {"cessation": reader.field(section, "cessation", _CONSTANT)}
    factors = section.child("k_by_season")
    seasons = range(1, len(reader.dimensions.seasons) + 1) if factors.entries else ()
    return {
        "shape": reader.optional(section, "shape", Kind("identity", by_sex=True, by_year=True)),
        "k_by_age": reader.optional(section, "k_by_age", dataclasses.replace(SIZE, by_age=True)),
        "k_by_season": tuple(reader.field(factors, str(k), _CONSTANT) for k in seasons),
        "cohort": reader.optional(section, "cohort", SIZE),
    }


def _between_ages(section: Section, reader: Reader) -> GrowthBetweenAges:
    edges, ages = section.numbers("edges", None, "lower edges"), section.numbers("ages", 2, "two")
    if not 2 <= len(edges) <= MAX_BINS or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise section.error("edges", "must rise from 0 or more.")
    if ages[0] >= ages[1]:
        raise section.error("ages", "must rise.")
    departures = _departures_from_the_curve(section, reader)
    ceases = "cessation" in departures
    if ceases and tuple(ages) != (0, ASYMPTOTIC):
        raise section.error("ages", f"must be [0, {ASYMPTOTIC}] for growth that ceases.")
    kinds = dict.fromkeys(["first_length", "second_length", "k"], _CONSTANT if ceases else SIZE)
    kinds |= dict.fromkeys(["spread_young", "spread_old"], _CONSTANT)
    quantities = {key: reader.field(section, key, kind) for key, kind in kinds.items()}
    for key, kind in kinds.items():
        if not kind.by_year and _varies(quantities[key]):
            raise section.error(key, "cannot vary over the years.")
    is_named = isinstance(section.get("plus_group", ""), str)
    part = GrowthBetweenAges(
        **quantities,
        **departures,
        edges=edges,
        ages=(float(ages[0]), float(ages[1])),
        plus_group=section.choice("plus_group", ["curve", "decay"], "curve")
        if is_named
        else section.number("plus_group", low=-1),
        spread=section.choice("spread", ["cv", "sd", "log_sd"], "cv"),
        spread_by_age=section.choice("spread_by", ["length", "age"], "length") == "age",
        added_sd=section.number("added_sd", 0.0, 0),
        rough_integral=section.flag("rough_integral", False),
    )
    if "platoon" in section:
        platoon = reader.field(section, "platoon", Kind("identity", by_sex=True))
        ratio = reader.field(section, "platoon_ratio", Kind(low=POSITIVE))
        part = dataclasses.replace(part, platoon=platoon, platoon_ratio=ratio)
    if part.cohort is not None or _varies([quantities, departures]):
        first = section.integer("varies_from", reader.years[1], reader.years[1], reader.years[-1])
        is_fixed = part.plus_group == "curve" or section.flag("equal_plus_group_weights", False)
        weights = 0.5 if is_fixed else None
        part = dataclasses.replace(
            part, varies_from=first - reader.years[0], plus_group_weights=weights
        )
    if part.varies_from or part.k_by_age is not None or part.k_by_season:
        default = _end_of_first_season(reader.dimensions, ages[0])
        until = section.number("curve_until", default, default - 1 + 1e-6, reader.ages[-1])
        part = dataclasses.replace(part, curve_until=until)
        if reader.ages[0] > 0:
            raise section.error("", "needs ages from 0, since it is carried on from age to age.")
    reader.lengths, reader.edges, reader.grows_in_year = part.bins, edges, True
    return part


def read_growth(section: Section, reader: Reader) -> Growth | GrowthBetweenAges:
    if "first_length" in section:
        return _between_ages(section, reader)
    linf, k = (reader.field(section, key, SIZE) for key in ("linf", "k"))
    if "length_at_1" in section:
        function = growth.von_bertalanffy_from_age_1
        third = {"length_at_1": reader.field(section, "length_at_1", SIZE)}
    else:
        before_first_age = Kind("identity", high=reader.ages[0] - 1e-6, by_sex=True, by_year=True)
        function = growth.von_bertalanffy
        third = {"t0": reader.field(section, "t0", before_first_age)}
    parameters = {"linf": linf, "k": k} | third
    if all(declared := [find(field, Named) for field in parameters.values()]):
        starts: list[Any] = [list(reader.ages), *(np.mean(named[0].value) for named in declared)]
        reader.rough_length = np.asarray(function(*map(jnp.asarray, starts)))
    young = old = np.float64(0.1)
    if "bins" in section:
        first, last, width = section.numbers(
            "bins", 3, "the first and last midpoint, and the width"
        )
        count = (last - first) / width if width > 0 else 0
        if not (1 <= count <= MAX_BINS and math.isclose(count, round(count))):
            raise section.error(
                "bins", f"must rise from first to last in 1 to {MAX_BINS} whole widths."
            )
        reader.lengths = first + width * np.arange(round(count) + 1)
        reader.edges = reader.lengths - width / 2
        young = reader.field(section, "cv", SIZE)
        old = reader.optional(section, "cv_oldest", SIZE) or young
    return Growth(fields.Curve(function, parameters), linf, young, old, reader.lengths)
