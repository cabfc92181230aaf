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
from jaxsa.models.fields import evaluate
from jaxsa.models.history import History
from jaxsa.models.predictions import Surveyed
from jaxsa.models.sam.predictions import LogIndex


def _selectivities(model: AgeStructured, history: History) -> dict[str, Array]:
    found = {}
    for name, gear in history.conditions.gears.items():
        rate = history.rates[name]
        shape = rate / rate.max(axis=(1, 2), keepdims=True) if rate.shape[-1] > 1 else 1.0
        found[name] = gear.at_age["catch"] * shape
    for name, series in model.observations.items():
        for survey in parts.find(series.expected, Surveyed):
            found[survey.name] = survey.selectivity.shares(history.grid).at_age(history.grid)
        if isinstance(series.expected, LogIndex) and series.columns.ages:
            log_q, ages = series.expected.log_q, model.frame.ages
            rows = np.array(series.columns.ages) - ages[0]
            found[name] = jnp.full(len(ages), np.nan).at[rows].set(jnp.exp(log_q - log_q.max()))
    return found


def _details(p: dict[str, Array], tree: DynamicModel) -> dict[str, Any]:
    """One program for all the tables, since compiling it takes longer than running it."""
    model = tree.at(p)
    history = model.history()
    expected = {name: series.predict(history) for name, series in model.observations.items()}
    found = {"expected": expected, "catches": model.catches(history)}
    if not isinstance(model, AgeStructured):
        return found
    at_age = {"numbers": jnp.exp(history.log_n), "f": history.f, "m": history.conditions.m}
    at_age |= {"weight": history.grid.weight}
    at_age |= {"maturity": evaluate(model.biology.maturity, history.grid)}
    at_age |= {f"selectivity.{k}": x for k, x in _selectivities(model, history).items()}
    return found | {
        "at_age": {k: jnp.broadcast_to(x, model.frame.shape) for k, x in at_age.items()},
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
        frames.append(pd.DataFrame(frame))
    names = ["series", "kind", "year", "age", "length", "observed", "expected"]
    return pd.concat(frames, ignore_index=True).reindex(columns=names)


def age_table(fit: Fit) -> pd.DataFrame:
    """`year, sex, age, numbers, f, m, weight, maturity`, and `selectivity.NAME` for each gear.

    Numbers and weights are those of 1 January. In SAM's models, selectivity is F or catchability
    at age over its greatest.
    """
    found, model = _evaluated(fit, True)["at_age"], assessment_of(fit.model)
    frame, outline = model.data.frame, model.outline
    sexes = ["female", "male"] if frame.shape[1] == 2 else ["both"]
    labels = [outline.years[: outline.last + 1], sexes, frame.ages]
    index = pd.MultiIndex.from_product(labels, names=["year", "sex", "age"])
    names = dict.fromkeys(["numbers", "f", "m", "weight", "maturity", *found])
    columns = {name: found[name][: outline.last + 1].ravel() for name in names}
    return pd.DataFrame(columns, index).reset_index()


def recruitment_table(fit: Fit) -> pd.DataFrame:
    """`year_class, ssb, recruitment, expected, deviation`.

    `expected` is what the model's curve gives, and `deviation` the log of recruitment over that.
    """
    ssb, log_recruits, log_expected = _evaluated(fit, True)["classes"]
    model = assessment_of(fit.model)
    lag = model.data.frame.ages[0]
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
