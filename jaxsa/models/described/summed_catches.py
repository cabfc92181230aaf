"""Reads a table under `[summed_catches]`."""

from collections.abc import Mapping

import numpy as np

from jaxsa.data.section import Section
from jaxsa.errors import nearest
from jaxsa.models import noise
from jaxsa.models.described.quantities import Reader
from jaxsa.models.described.series import Data
from jaxsa.models.likelihoods import AmountErrors
from jaxsa.models.observations import Series
from jaxsa.models.summed_catch import Member, SummedCatch, SummedErrors


def _member(section: Section, name: str, series: Series, ages: list[int]) -> Member:
    errors, fleet_ages = series.errors, list(series.columns.ages or ())
    correlation = (getattr(errors, "noise", None) or noise.Noise()).correlation
    is_plain = isinstance(errors, AmountErrors) and errors.extra_sd is None
    if (
        not is_plain
        or np.ndim(getattr(errors, "sd", 0)) > 1
        or isinstance(correlation, noise.Known)
    ):
        raise section.error(
            "fleets", f'has "{name}", whose errors must be lognormal, and the same in all years.'
        )
    if not set(fleet_ages) <= set(ages):
        raise section.error("catch_at_age", f'lacks some of the ages of "{name}". Add them.')
    places = tuple(fleet_ages.index(age) if age in fleet_ages else -1 for age in ages)
    return Member(errors.sd, correlation, places, len(fleet_ages))  # pyright: ignore[reportAttributeAccessIssue]


def read(section: Section, reader: Reader, at_age: Mapping[str, Series]) -> dict[str, Series]:
    """Read a summed catch. `at_age` has each fleet's catch at age, of both sexes together."""
    data, fleets = Data(section, "catch_at_age", reader), section.texts("fleets")
    for name in fleets:
        if name not in at_age or fleets.count(name) > 1:
            problem = f'has "{name}". Name each once, among the fleets with a catch at age.'
            raise section.error("fleets", f"{problem} {nearest(name, at_age)}")
    if not fleets or (table := data.tables.get("both")) is None:
        raise section.error("", "needs some `fleets`, and a catch of both sexes together.")
    if not set(table.ages or ()) <= set(reader.ages):
        raise section.error("catch_at_age", "has ages that the model lacks. Sum or remove them.")
    fished = {age for name in fleets for age in at_age[name].columns.ages or ()}
    ages, data.fills_gaps = [age for age in table.ages or () if age in fished], True
    catch = SummedCatch(tuple(fleets), tuple(age - reader.ages[0] for age in ages))
    errors = SummedErrors(catch, tuple(_member(section, k, at_age[k], ages) for k in fleets))
    return {data.name: data.amounts("both", table, catch, errors, ages)}
