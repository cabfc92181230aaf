"""A fit's tables by age, by length, by observation and by year class."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.models import parts
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import assessment_of
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.gears import GearCurves
from jaxsa.models.history import History
from jaxsa.models.observations import Series
from jaxsa.models.predictions import Index, Misreported, Proportions, log_by_column
from jaxsa.models.recruit_deviations import NAME
from jaxsa.models.samples import AgesAsRead, Sampler
from jaxsa.population.annual_cycle import tables_at_age
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Year

_KINDS = "catch", "landings", "releases", "dead"


def _gears(model: AgeStructured) -> dict[str, Any]:
    """The fleets, each once, and the surveys that have a selectivity."""
    gears: dict[str, Any] = {}
    for name, fleet in model.fisheries.items():
        gears.setdefault(fleet.part_of or name, fleet)
    for sampler in parts.find(model.observations, GearCurves):
        if not sampler.selectivity.is_flat:
            gears.setdefault(sampler.gear, sampler)
    return gears


def _by_length(model: AgeStructured, history: History) -> dict[str, Array]:
    curves, grid = {}, history.grid
    for name, gear in _gears(model).items():
        selection = history.schedules.selections[name]
        for kind, shares in zip(("selectivity", "retention"), selection, strict=True):
            if shares.by_length is not None:
                values = jnp.where(model.dimensions.among(gear.areas), shares.by_length, np.nan)
                shape = *model.dimensions.shape[:2], len(grid.lengths)
                curves[f"{kind}.{name}"] = jnp.broadcast_to(values, shape)
    return curves


def _selectivities(model: AgeStructured, history: History, years: Year) -> dict[str, Array]:
    """Compute each gear's selectivity at age, with NaN outside its areas.

    A fleet by season has that of its first season.
    """
    dimensions, by_gear = model.dimensions, {}
    for i, (name, fleet) in enumerate(model.fisheries.items()):
        by_gear.setdefault(fleet.part_of or name, years.selectivity[:, i])
    first_times: dict[str, float] = {}
    for sampler in parts.find(model.observations, Sampler):
        first_times.setdefault(sampler.curves.gear, sampler.keys.times[0])
    for name, gear in _gears(model).items():
        if name in by_gear:
            at_age = by_gear[name]
        else:
            sizes = history.grid_at(first_times.get(name, float(gear.growth_time)))
            at_age = history.schedules.selections[name].selected.at_age(sizes)
        by_gear[name] = jnp.where(dimensions.among(gear.areas), at_age, jnp.nan)
    for name, series in model.observations.items():
        is_known = any(x.curves.gear in by_gear for x in parts.find(series.expected, Sampler))
        if not is_known and isinstance(series.expected, Index) and series.columns.ages:
            log_q = jnp.atleast_2d(log_by_column(series.expected.catchability, history))
            shares = jnp.exp(log_q - log_q.max(axis=1, keepdims=True))
            rows = np.array(series.columns.ages) - dimensions.ages[0]
            blank = jnp.full((len(log_q), len(dimensions.ages)), np.nan)
            by_gear[name.removesuffix(".index_at_age")] = blank.at[:, rows].set(shares)[:, None]
    return by_gear


def _taken(history: History, years: Year) -> dict[str, Any]:
    """Compute each kind of catch: in weight by fleet, year and age, and in numbers."""

    def in_year(log_n: Array, year: Year) -> dict[str, Any]:
        gears = year.gears
        cycle = Fishing(history.cycle.dimensions, None).cycle(log_n, year, year.rates)
        fished = year.rates[:, None, None] * cycle.exposed(gears)
        return {
            "taken": {kind: (fished * gears.take(kind)).sum(axis=1) for kind in _KINDS},
            "numbers_taken": {
                kind: (fished * gears.take(kind, False)).sum(axis=0) for kind in _KINDS
            },
        }

    by_year = jax.vmap(in_year)(history.cycle.log_n(0), years)
    return by_year | {"taken": {kind: x.swapaxes(0, 1) for kind, x in by_year["taken"].items()}}


def _details(p: dict[str, Array], tree: DynamicModel) -> dict[str, Any]:
    """Compute what all the tables need in one program, since compiling is the slow part."""
    model = tree.at(p)
    history = model.history()
    details = {"expected": model.predictions(history), "catches": model.catches(history)}
    if not isinstance(model, AgeStructured):
        return details
    years = history.years()
    at_age = tables_at_age(history.cycle)
    at_age |= {f"selectivity.{k}": x for k, x in _selectivities(model, history, years).items()}
    if (growth := model.biology.growth) is not None and growth.bins is not None:
        sizes = {"length": history.grid.mean_length, "sd": growth.sd(history.grid)}
        details["growth"] = {
            k: jnp.broadcast_to(x, model.dimensions.shape) for k, x in sizes.items()
        }
        details |= {"lengths": history.grid.lengths, "by_length": _by_length(model, history)}
    misreported = {
        name: series.expected.of(history)
        for name, series in model.observations.items()
        if isinstance(series.expected, Misreported)
    }
    details |= _taken(history, years) | {"as_caught": misreported}
    before = (0.0, 0.0) if years.f_before is None else (years.f_before, years.m_before)
    return details | {
        "before_spawning": tuple(map(jnp.asarray, before)),
        "spawning_stock": history.cycle.spawning_stock,
        "at_age": {k: jnp.broadcast_to(x, model.dimensions.shape) for k, x in at_age.items()},
        "classes": (history.ssb, history.log_recruits, history.expected_log_recruits),
    }


def evaluated(fit: Fit, needs_ages: bool) -> dict[str, Any]:
    model = assessment_of(fit.model)
    if needs_ages and not isinstance(model.data, AgeStructured):
        raise InputError("This needs a model with ages, and not a production model.")
    return model.evaluate(model.trace_once(_details), fit.theta, fit.u)


def _of_samples(series: Series, rows: Any, columns: Any, lengths: Any) -> dict[str, Any]:
    sexes = np.array(series.columns.sexes or ["both"] * series.values.shape[1])[columns]
    labels, expected = {"row": rows + 1, "sex": sexes}, series.expected
    if isinstance(expected, Proportions):
        if expected.merged is not None:
            labels["sex"] = np.where(np.tile(expected.merged, 2)[rows, columns], "both", sexes)
        ages = expected.of
        if isinstance(ages, AgesAsRead) and ages.ranges is not None:
            middles = ages.ranges @ lengths / ages.ranges.sum(axis=1)
            is_narrow = ages.ranges.mean(axis=1) <= 0.5
            labels["length"] = np.where(is_narrow, middles, np.nan)[ages.range_of_row[rows]]
    return labels


def observation_table(fit: Fit) -> pd.DataFrame:
    """What was fitted: `series, kind, year, age, length, observed, expected`.

    `kind` is "amount" or "proportion". Pooled proportions stand in the cell that holds the pool. A
    catch that the model is conditioned on has the kind "catch", and what was taken as `expected`.
    A model whose series have a row for each sample also has the columns `row` and `sex`.
    For ages at length, `length` is the middle of the sample's range.
    """
    model = assessment_of(fit.model)
    details = evaluated(fit, False)
    frames = []
    years = np.array(model.outline.years)
    for name, (given, taken) in details["catches"].items():
        labels = {"series": f"{name}.catch", "kind": "catch", "year": years}
        frames.append(pd.DataFrame(labels | {"observed": given, "expected": taken})[given > 0])
    for name, series in model.data.observations.items():
        rows, columns = cells = np.nonzero(series.observed & (series.kept > 0)[:, None])
        frame = {
            "series": name,
            "kind": "proportion" if series.is_composition else "amount",
            "year": years[series.years][rows],
            "age": np.array([series.columns.age(k) for k in columns], float),
            "length": np.array([series.columns.length(k) for k in columns], float),
            "observed": series.natural(series.values)[cells],
            "expected": series.natural(details["expected"][name])[cells],
        }
        if series.rows is not None:
            frame |= _of_samples(series, rows, columns, details.get("lengths"))
        frames.append(pd.DataFrame(frame))
    names = ["series", "kind", "year", "age", "length", "observed", "expected"]
    names += ["row", "sex"] * any("row" in frame for frame in frames)
    return pd.concat(frames, ignore_index=True).reindex(columns=names)


def age_table(fit: Fit) -> pd.DataFrame:
    """Tabulate `year, sex, age, numbers, f, m, weight, maturity` and each `selectivity.NAME`.

    A stock with areas or growth patterns also has the column `area` or `pattern`. Numbers and
    weights are those of 1 January, or for recruits those that settle in the year. F is that of the
    whole year. Where F or catchability is by age, selectivity is that over its greatest.
    """
    at_age = evaluated(fit, True)["at_age"]
    ages = fit.model.data.dimensions.ages
    names = dict.fromkeys(["numbers", "f", "m", "weight", "maturity", *at_age])
    return _by_category(fit, {name: at_age[name] for name in names}, "age", ages)


def _by_category(fit: Fit, arrays: dict[str, np.ndarray], axis: str, values: Any) -> pd.DataFrame:
    if not arrays:
        return pd.DataFrame()
    model = assessment_of(fit.model)
    years = model.outline.years[: model.outline.last + 1]
    labels = {"year": years} | model.data.dimensions.axes_of_categories | {axis: values}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    return pd.DataFrame(
        {k: x[: len(years)].ravel() for k, x in arrays.items()}, index
    ).reset_index()


def length_table(fit: Fit) -> pd.DataFrame:
    """Like `age_table`, with the `selectivity.NAME` and `retention.NAME` that are by length."""
    details = evaluated(fit, True)
    return _by_category(fit, details.get("by_length", {}), "length", details.get("lengths"))


def growth_table(fit: Fit) -> pd.DataFrame:
    """The mean `length` at each age on 1 January of the last year, and its `sd`."""
    details = evaluated(fit, True)
    ages = fit.model.data.dimensions.ages
    if (table := _by_category(fit, details.get("growth", {}), "age", ages)).empty:
        return table
    return table.query("year == year.max()").drop(columns="area", errors="ignore").drop_duplicates()


def deviation_table(fit: Fit) -> pd.DataFrame:
    """Tabulate `year_class, deviation`, with a `standard_error` for those that are parameters."""
    model = assessment_of(fit.model)
    if NAME not in model.parameters:
        return recruitment_table(fit).assign(standard_error=np.nan)
    values = {"deviation": fit.estimates[NAME], "standard_error": fit.standard_errors[NAME]}
    table = pd.DataFrame({"year_class": model.times(NAME).astype(int), **values})
    return table.query(f"standard_error != 0 and year_class <= {model.outline.years[-1]}")


def recruitment_table(fit: Fit) -> pd.DataFrame:
    """Tabulate `year_class, ssb, recruitment, expected, deviation`.

    `expected` is what the model's curve gives, and `deviation` the log of recruitment over that.
    """
    ssb, log_recruits, log_expected = evaluated(fit, True)["classes"]
    model = assessment_of(fit.model)
    lag = model.data.dimensions.lag
    rows = np.arange(max(lag, 1), model.outline.last + 1)
    return pd.DataFrame(
        {
            "year_class": model.outline.years[0] + rows - lag,
            "ssb": ssb[rows - lag],
            "recruitment": np.exp(log_recruits[rows]),
            "expected": np.exp(log_expected[rows - 1]),
            "deviation": log_recruits[rows] - log_expected[rows - 1],
        }
    )
