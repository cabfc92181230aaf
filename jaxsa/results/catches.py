"""The catch in weight by year and fleet, as fitted and as observed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.engine.optimise.fitting import Fit
from jaxsa.models import parts, totals
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import assessment_of
from jaxsa.models.observations import Series
from jaxsa.models.predictions import Averaged
from jaxsa.results import details

# A fishery, "catch", "landings" or "releases", and the observed weight of that by year.
Observed = tuple[str, str, np.ndarray]


def _from_ages(series: Series, ratios: np.ndarray, fitted: np.ndarray, ages: range) -> np.ndarray:
    """Give each age's fitted weight the ratio of its column. An age without one keeps its own."""
    columns = np.searchsorted(series.columns.ages or (), ages, "right") - 1
    by_age = np.where(columns >= 0, np.nan_to_num(ratios, nan=1.0)[:, columns], 1.0)
    weights = (fitted[series.years] * by_age).sum(axis=1)
    observed = np.full(len(fitted), np.nan)
    observed[series.years] = np.where(np.isfinite(ratios).any(axis=1), weights, np.nan)
    return observed


def _from_totals(years: Any, ratios: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    observed = np.full(len(fitted), np.nan)
    observed[years] = ratios * fitted.sum(axis=1)[years]
    return observed


def _observed(tree: AgeStructured, evaluated: Mapping[str, Any]) -> Iterator[Observed]:
    """Yield what each series says of a fishery. Those that are yielded later are the better."""
    fisheries, fitted = list(tree.fisheries), evaluated["taken"]
    by_age_first = sorted(tree.observations.items(), key=lambda pair: not pair[1].columns.ages)
    for name, series in by_age_first:
        if series.is_composition or parts.find(series.expected, Averaged):
            continue
        expected = evaluated["as_caught"].get(name, evaluated["expected"][name])
        is_used = series.observed & (series.kept > 0)[:, None]
        with np.errstate(all="ignore"):
            ratios = np.where(
                is_used, series.natural(series.values) / series.natural(expected), np.nan
            )
        kinds = totals.Caught, totals.CatchAtAge
        for source in (x for kind in kinds for x in parts.find(series.expected, kind)):
            kind, k = getattr(source, "kind", "catch"), fisheries.index(source.fleet)
            if not series.columns.ages and ratios.shape[1] == 1:
                yield source.fleet, kind, _from_totals(series.years, ratios[:, 0], fitted[kind][k])
            for of in (kind, *["landings"] * (kind == "catch")) if series.columns.ages else ():
                yield (
                    source.fleet,
                    of,
                    _from_ages(series, ratios, fitted[of][k], tree.dimensions.ages),
                )
        for source in parts.find(series.expected, totals.FleetTotal):
            kind, rows, years = (
                source.totals.quantity,
                np.asarray(source.fishery),
                np.asarray(source.year),
            )
            for row in np.unique(rows[rows > 0]) if kind in fitted else ():
                weights = _from_totals(
                    years[rows == row], ratios[rows == row, 0], fitted[kind][row - 1]
                )
                yield fisheries[row - 1], kind, weights
    for fleet, (given, taken) in evaluated["catches"].items():
        kind = tree.fisheries[fleet].rate.kind  # pyright: ignore[reportAttributeAccessIssue, reportOptionalMemberAccess]
        ratios = given / np.where(taken > 0, taken, 1.0)
        yield fleet, kind, _from_totals(slice(None), ratios, fitted[kind][fisheries.index(fleet)])


def _of_production(fit: Fit) -> pd.DataFrame:
    rows = details.observation_table(fit)
    sums: Any = (
        rows[rows.series.str.endswith(".catch")].groupby("year")[["expected", "observed"]].sum()
    )
    fitted = dict.fromkeys(["catch", "landings", "dead"], sums.expected)
    observed = dict.fromkeys(["observed_catch", "observed_landings"], sums.observed)
    return pd.DataFrame({"fleet": "all"} | fitted | observed).reset_index()


def catch_table(fit: Fit) -> pd.DataFrame:
    """Tabulate `year, fleet, catch, landings, dead, observed_catch, observed_landings`.

    What is observed in numbers has the model's weights. What the data do not give is NaN.
    """
    model = assessment_of(fit.model)
    if not isinstance(tree := model.data, AgeStructured):
        return _of_production(fit)
    evaluated = details.evaluated(fit, True)
    observed = {(fishery, kind): x for fishery, kind, x in _observed(tree, evaluated)}
    tables = []
    for k, (name, fishery) in enumerate(tree.fisheries.items()):
        fitted = {kind: by_fleet[k].sum(axis=1) for kind, by_fleet in evaluated["taken"].items()}
        seen = {}
        for kind in ("catch", "landings", "releases"):
            is_none = fitted[kind] <= 1e-9 * fitted["catch"].max()
            given = observed.get((name, kind), np.nan)
            seen[kind] = np.where(np.isnan(given) & is_none, 0.0, given)
        catch = np.where(
            np.isnan(seen["catch"]), seen["landings"] + seen["releases"], seen["catch"]
        )
        landings = np.where(np.isnan(seen["landings"]), catch - seen["releases"], seen["landings"])
        columns = {"year": model.outline.years, "fleet": fishery.part_of or name}
        columns |= {kind: fitted[kind] for kind in ("catch", "landings", "dead")}
        tables.append(
            pd.DataFrame(columns | {"observed_catch": catch, "observed_landings": landings})
        )
    table: Any = pd.concat(tables)
    table = table[table.year <= model.outline.last_year_with_catch]
    return sums_of(table, ["year", "fleet"]).reset_index()


def sums_of(table: Any, keys: list[str]) -> Any:
    """Sum the amounts in each group. The sum of anything that is not known is not known."""
    amounts = table.set_index(keys).select_dtypes("number")
    return (
        amounts.groupby(keys, sort=False).sum().mask(amounts.isna().groupby(keys, sort=False).any())
    )
