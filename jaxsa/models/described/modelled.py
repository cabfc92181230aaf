"""Reads a table of weights, maturity or M that has a `process`."""

import dataclasses
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.data.table import Table, overlap
from jaxsa.messages import Message
from jaxsa.models.described.kinds import POSITIVE, SD, Kind
from jaxsa.models.fields import Exp
from jaxsa.models.labels import age_label
from jaxsa.models.likelihoods import AmountErrors
from jaxsa.models.modelled_biology import BetaShares, CohortProcess, ModelledField, ModelledValues
from jaxsa.models.observations import Columns, Series
from jaxsa.models.parts import RandomEffect
from jaxsa.models.processes import Latent

QUANTITIES = "weight", "spawning_weight", "maturity", "m"
_PULL = Kind(start=1.0, low=POSITIVE)


def transformed(values: np.ndarray, is_share: bool) -> np.ndarray:
    """Rough logs or logits, with the mean of its age for a value that is missing."""
    known = np.isfinite(values)
    values = np.where(known, values, 0.5)
    shares = values.clip(0.002, 0.998)
    rough = np.log(shares / (1 - shares) if is_share else values.clip(1e-12))
    return np.where(known, rough, (rough * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def _table(entry: Section, reader: Any, is_share: bool) -> Table:
    tables = reader.loader.tables(entry, years=reader.years)
    table = tables.get("both")
    if table is None or not table.ages or not overlap(table.years, reader.years):
        raise entry.error(
            "process", "needs one table for both sexes, by the model's years and ages."
        )
    table = table.over(
        overlap(table.years, reader.years), reader.ages, entry.name(), "the model has"
    )
    values = table.values
    allowed = (values >= 0) & (values <= 1) if is_share else (values > 0) & np.isfinite(values)
    remedy = f"Give a value {'from 0 to 1' if is_share else 'above 0'}, or leave it missing."
    table.require(allowed | np.isnan(values), entry.name(), remedy)
    if np.isnan(values).all(axis=0).any():
        raise entry.error("", "has an age without any value. Give it one.")
    return table


def read(entry: Section, reader: Any) -> tuple[ModelledField, Series]:
    """The field, and its table as a series of observations. `reader` is a `Reader`."""
    section, ages, is_share = entry.child("process"), reader.ages, entry.keys[-1] == "maturity"
    if entry.keys[-1] not in QUANTITIES or reader.penalised:
        raise entry.error("process", 'is for weights, maturity and M, with deviations = "random".')
    table, name = _table(entry, reader, is_share), section.name()
    rough = transformed(table.values, is_share)

    def log_of(key: str, kind: Kind, by_age: bool = False) -> Any:
        return reader.by_column(section, key, kind, ages if by_age else (), "log")

    medians: Any = np.exp(rough.mean(axis=0))
    pulls = "same_age", "same_cohort", *["plus_group"] * ("plus_group" in section)
    process = CohortProcess(
        log_of("median", Kind(start=medians, low=POSITIVE), True),
        log_of("sd", SD),
        tuple(log_of(key, _PULL) for key in pulls),
    )
    later = section.integer("later_years", 10, 2, 100)
    start = np.vstack([rough, np.tile(rough.mean(axis=0), (later, 1))])
    labels = [
        list(map(str, range(table.years[0], table.years.stop + later))),
        [age_label(age) for age in ages],
    ]
    quantity = Message(str(entry.keys[-1]).replace("_", " "))
    what = Message("{scale} {quantity}", scale="logit" if is_share else "log", quantity=quantity)
    states = RandomEffect(start, name=name, description=what, axes=labels)
    first, observed = table.years[0] - reader.years[0], np.isfinite(table.values)
    field = ModelledField(Latent(states, process, name), first, is_share)
    if is_share:
        values, errors = (
            0.5 + (1 - 1e-6) * (table.values - 0.5),
            BetaShares(log_of("precision_odds", _PULL)),
        )
    else:
        log_sd = log_of("observation_sd", dataclasses.replace(SD, start=0.1), True)
        values, errors = table.values, AmountErrors(Exp(log_sd))
    logs = np.log(np.where(observed, values, 0.5))
    return field, Series(logs, observed, ModelledValues(field), errors, first, Columns(tuple(ages)))
