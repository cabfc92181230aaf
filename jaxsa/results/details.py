"""A fit's tables by age, by observation and by year class."""

from typing import Any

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
from jaxsa.models.fields import log_by_column
from jaxsa.models.history import History
from jaxsa.models.predictions import Index, Surveyed
from jaxsa.population.year import Year


def _selectivities(model: AgeStructured, history: History, years: Year) -> dict[str, Array]:
    """NaN outside a gear's areas."""
    grid, dimensions = history.grid, model.dimensions
    found = {
        name: jnp.where(dimensions.among(fleet.areas), years.selectivity[:, i], jnp.nan)
        for i, (name, fleet) in enumerate(model.fisheries.items())
    }
    for name, series in model.observations.items():
        surveys = parts.find(series.expected, Surveyed)
        if selective := [survey for survey in surveys if not survey.selectivity.is_flat]:
            own = selective[0].selectivity.shares(grid).at_age(grid)
            found[selective[0].name] = jnp.where(dimensions.among(surveys[0].areas), own, jnp.nan)
        elif isinstance(series.expected, Index) and series.columns.ages:
            log_q = jnp.atleast_2d(log_by_column(series.expected.catchability, grid))
            shares = jnp.exp(log_q - log_q.max(axis=1, keepdims=True))
            rows = np.array(series.columns.ages) - dimensions.ages[0]
            blank = jnp.full((len(log_q), len(dimensions.ages)), np.nan)
            found[name.removesuffix(".index_at_age")] = blank.at[:, rows].set(shares)[:, None]
    return found


def _details(p: dict[str, Array], tree: DynamicModel) -> dict[str, Any]:
    """One program for all the tables, since compiling it takes longer than running it."""
    model = tree.at(p)
    history = model.history()
    expected = {name: series.predict(history) for name, series in model.observations.items()}
    found = {"expected": expected, "catches": model.catches(history)}
    if not isinstance(model, AgeStructured):
        return found
    years = history.years()
    at_age = {"numbers": jnp.exp(history.log_n), "f": history.f}
    at_age |= {name: getattr(years, name) for name in ("m", "weight", "maturity")}
    at_age |= {f"selectivity.{k}": x for k, x in _selectivities(model, history, years).items()}
    return found | {
        "at_age": {k: jnp.broadcast_to(x, model.dimensions.shape) for k, x in at_age.items()},
        "classes": (history.ssb, history.log_recruits, history.expected_log_recruits),
    }


def _evaluated(fit: Fit, needs_ages: bool) -> dict[str, Any]:
    model = assessment_of(fit.model)
    if needs_ages and not isinstance(model.data, AgeStructured):
        raise InputError("This needs a model with ages, and not a production model.")
    return model.evaluate(model.trace_once(_details), fit.theta, fit.u)


def observation_table(fit: Fit) -> pd.DataFrame:
    """What was fitted: `series, kind, year, age, length, observed, expected`.

    `kind` is "amount" or "proportion". Pooled proportions stand in the cell that holds the pool. A
    catch that the model is conditioned on has the kind "catch", and what was taken as `expected`.
    A model whose series have a row for each sample also has the columns `row` and `sex`.
    """
    model, found, frames = assessment_of(fit.model), _evaluated(fit, False), []
    years = np.array(model.outline.years)
    for name, (given, taken) in found["catches"].items():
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
            "expected": series.natural(found["expected"][name])[cells],
        }
        if series.rows is not None:
            sexes = np.array(series.columns.sexes or ["both"] * series.values.shape[1])
            frame |= {"row": rows + 1, "sex": sexes[columns]}
        frames.append(pd.DataFrame(frame))
    names = ["series", "kind", "year", "age", "length", "observed", "expected"]
    names += ["row", "sex"] * any("row" in frame for frame in frames)
    return pd.concat(frames, ignore_index=True).reindex(columns=names)


def age_table(fit: Fit) -> pd.DataFrame:
    """`year, sex, age, numbers, f, m, weight, maturity`, and `selectivity.NAME` for each gear.

    A stock with areas or growth patterns also has the column `area` or `pattern`. Numbers and
    weights are those of 1 January, or for recruits those that settle in the year. F is that of the
    whole year. Where F or catchability is by age, selectivity is that over its greatest.
    """
    found, model = _evaluated(fit, True)["at_age"], assessment_of(fit.model)
    dimensions, outline = model.data.dimensions, model.outline
    axes = {name: own for name, own in dimensions.names.items() if len(own) > 1}
    years = outline.years[: outline.last + 1]
    labels = {"year": years} | axes | {"sex": axes.get("sex", ["both"]), "age": dimensions.ages}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    names = dict.fromkeys(["numbers", "f", "m", "weight", "maturity", *found])
    columns = {name: found[name][: outline.last + 1].ravel() for name in names}
    return pd.DataFrame(columns, index).reset_index()


def recruitment_table(fit: Fit) -> pd.DataFrame:
    """`year_class, ssb, recruitment, expected, deviation`.

    `expected` is what the model's curve gives, and `deviation` the log of recruitment over that.
    """
    ssb, log_recruits, log_expected = _evaluated(fit, True)["classes"]
    model = assessment_of(fit.model)
    lag = model.data.dimensions.ages[0]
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
