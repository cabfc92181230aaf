"""NOAA's standard long table, which stockplotr draws and asar reports from."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.results import details
from jaxsa.results.standard_tables import StandardTables
from jaxsa.results.units import Factors

COLUMNS = (
    *("label", "estimate", "year", "fleet", "sex", "area", "growth_pattern", "uncertainty"),
    *("module_name", "uncertainty_label", "time", "era", "month", "season", "subseason"),
    *("birthseas", "initial", "likelihood", "platoon", "age", "bio_pattern", "settlement"),
    *("morph", "beg_mid", "type", "factor", "part", "kind", "nsim", "bin", "age_a"),
    *("length_bins", "count", "block"),
)
_SERIES = {"ssb": "spawning_biomass", "tsb": "biomass", "biomass": "biomass"}
_SERIES |= {"recruitment": "recruitment", "fbar": "fishing_mortality", "catch": "catch"}
_POINTS = {"b0": "spawning_biomass_unfished", "r0": "recruitment_unfished"}
_POINTS |= {"b_msy": "spawning_biomass_msy", "f_msy": "f_msy", "msy": "catch_msy"}


def _rows(label: str, module: str, estimate: Any, era: str | None = "time", **columns: Any) -> Any:
    """Make the rows of one label. `uncertainty` is a standard error on the natural scale."""
    values = {name: np.asarray(x) for name, x in columns.items()}
    table = pd.DataFrame(
        {"label": label, "estimate": np.atleast_1d(estimate), "module_name": module, "era": era}
        | values
    )
    if "uncertainty" in table:
        table["uncertainty_label"] = [None if np.isnan(x) else "se" for x in table.uncertainty]
    return table.dropna(subset="estimate")


def _factor(name: str, factors: Factors) -> float:
    return {"fbar": 1.0, "f_msy": 1.0, "recruitment": factors.numbers, "r0": factors.numbers}.get(
        name, factors.biomass
    )


def _of_fit(tables: StandardTables, factors: Factors) -> Iterator[Any]:
    for name, rows in tables.series[tables.series.quantity.isin(_SERIES)].groupby(
        "quantity", sort=False
    ):
        estimate = rows.estimate * _factor(name, factors)
        yield _rows(
            _SERIES[name],
            "TIME_SERIES",
            estimate,
            year=rows.year,
            uncertainty=estimate * rows.log_se,
        )
    catch = tables.catch
    yield _rows(
        "landings_observed_weight",
        "CATCH",
        factors.biomass * catch.observed_landings,
        year=catch.year,
        fleet=catch.fleet,
    )
    for survey, names in tables.outline.surveys.items():
        rows = tables.fitted[tables.fitted.series.isin(names)].query("kind == 'amount'")
        rows = rows[
            rows.length.isna() & ~rows.series.str.contains(r"\.(?:mean_|size_at|weight_at)")
        ]
        for label, column in (("index_observed", "observed"), ("index_predicted", "expected")):
            yield _rows(label, "INDEX", rows[column], year=rows.year, fleet=survey, age=rows.age)
    if not tables.has_ages:
        return
    deviations, at_age = details.deviation_table(tables.fit), tables.at_age
    years = deviations.year_class + tables.fit.model.data.dimensions.ages[0]
    yield _rows(
        "recruitment_deviations",
        "SPAWN_RECRUIT",
        deviations.deviation,
        year=years,
        uncertainty=deviations.standard_error,
    )
    places = {
        "sex": at_age.sex.where(at_age.sex.isin(["female", "male"])),
        "area": at_age.get("area"),
        "growth_pattern": at_age.get("pattern"),
    }
    places = {name: values for name, values in places.items() if values is not None}
    yield _rows(
        "abundance",
        "NUMBERS_AT_AGE",
        factors.numbers * at_age.numbers,
        year=at_age.year,
        age=at_age.age,
        **places,
    )


def _of_advice(tables: StandardTables, factors: Factors) -> Iterator[Any]:
    contents = tables.contents
    if "status" not in contents.steps:
        return
    points = contents.first_points().drop_duplicates("name").set_index("name")
    for name, label in _POINTS.items():
        estimate = points.estimate.get(name, np.nan) * _factor(name, factors)
        label = label if tables.has_ages else label.removeprefix("spawning_")
        yield _rows(
            label,
            "DERIVED_QUANTITIES",
            estimate,
            None,
            uncertainty=[estimate * points.log_se.get(name, np.nan)],
        )
    b0, sizes = (
        points.estimate.get("b0", np.nan),
        tables.series[tables.series.quantity == tables.outline.size],
    )
    errors = np.nan * sizes.year
    if (west_coast := contents.table("status", "fishing_intensity")) is not None:
        errors = (west_coast.depletion_upper - west_coast.depletion) / 1.96
    yield _rows(
        "biomass_ratio",
        "DERIVED_QUANTITIES",
        sizes.estimate / b0,
        year=sizes.year,
        uncertainty=errors,
    )
    future = _future(tables)
    for name, label in {
        "ssb": _SERIES[tables.outline.size],
        "fbar": _SERIES["fbar"],
        "catch": "catch",
        "ofl": "catch_ofl",
    }.items():
        if name in future:
            yield _rows(
                label,
                "TIME_SERIES",
                future[name] * _factor(name, factors),
                "fore",
                year=future.year,
            )
    if "ssb" in future:
        yield _rows(
            "biomass_ratio", "DERIVED_QUANTITIES", future.ssb / b0, "fore", year=future.year
        )


def _future(tables: StandardTables) -> Any:
    """Give the years after the fit: the catch limits, or else the stock's own forecast."""
    future = tables.contents.table("project", "catch_limits")
    if (
        future is None
        and (derived := tables.contents.table("project", "derived_quantities")) is not None
    ):
        names = {"SSB": "ssb", "ForeCatch": "catch", "OFLCatch": "ofl"}
        rows = derived[derived.quantity.isin(names)].dropna(subset="year")
        future = (
            rows.pivot(index="year", columns="quantity", values="estimate")
            .rename(columns=names)
            .reset_index()
        )
    return (
        pd.DataFrame()
        if future is None
        else future[future.year > tables.outline.years[tables.outline.last]]
    )


def table_of(tables: StandardTables, factors: Factors) -> pd.DataFrame:
    parts = [
        part for part in (*_of_fit(tables, factors), *_of_advice(tables, factors)) if len(part)
    ]
    table = pd.concat(
        [part.dropna(axis=1, how="all") for part in parts], ignore_index=True
    ).reindex(columns=COLUMNS)
    return table.astype({"year": "Int64", "age": "Int64"})
