"""Reads the table `[tags]`."""

import dataclasses
from typing import Any

import numpy as np

from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.data.tags import COLUMNS, read_tags
from jaxsa.messages import Message, Plural
from jaxsa.models import tags
from jaxsa.models.described.kinds import Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.observations import Columns, Series
from jaxsa.models.parts import Named

_MAX_METHODS = 50


def columns_of(section: Section, loader: loading.Loader) -> dict[str, np.ndarray]:
    """A file's columns are left in the description in place of its name."""
    if "data" in section:
        path = loading.find(section, "data", section.get("data"), loader.folders)
        section.entries |= read_tags(path)
        del section.entries["data"]
        loader.usage.add_file(path, None, ())
    count = len(section.numbers("release_year", None, "one for each count of recaptures"))
    section.entries.setdefault("method", [1] * count)
    columns = {name: section.numbers(name, count, "one for each release year") for name in COLUMNS}
    for name in (name for name, values in columns.items() if values.min() < 0):
        raise section.error(name, "must be 0 or more.")
    if set(columns["method"]) != set(range(1, min(len(set(columns["method"])), _MAX_METHODS) + 1)):
        raise section.error("method", "must be numbered 1, 2 and so on, without gaps.")
    return columns


def _by_method(section: Section, key: str, reader: Reader, count: int) -> Any:
    start: Any = np.full(count, 0.5)
    kind = Kind("logit", start=start, low=1e-9, high=1 - 1e-9, by_age=True)
    field = reader.over(range(1, count + 1)).field(section, key, kind)
    if isinstance(field, Named) and np.ndim(field.value):
        return dataclasses.replace(
            field, axes=[[Message("method {number}", number=k + 1) for k in range(count)]]
        )
    return field


def read(section: Section, reader: Reader) -> Series:
    table, years, ages = columns_of(section, reader.loader), reader.years, reader.ages
    count, age = int(table["method"].max()), table["release_year"] - table["year_class"]
    effort = np.floor(table["released"]) * np.floor(table["scanned"])
    if (table["recapture_year"] < table["release_year"]).any() or (age < 0).any():
        raise section.error("", "has a recapture before its release, or a release before birth.")
    if (table["recaptured"] > effort).any():
        raise section.error("recaptured", "is above 0 where no fish were released, or scanned.")
    used = np.isin(table["release_year"], years) & (table["recapture_year"] <= years[-1])
    used &= (age >= ages[0]) & (effort > 0) & ((age <= ages[-1]) | reader.dimensions.plus_group)
    if not used.any():
        raise section.error("", "has no row within the model's years and ages. Remove it.")
    if not used.all():
        reader.notes.append(
            Plural(
                "Tags: {count} row is outside the model's years or ages, or is of no fish, and is "
                "left out.",
                "Tags: {count} rows are outside the model's years or ages, or are of no fish, and "
                "are left out.",
                (~used).sum(),
            )
        )
    rows = {name: values[used] for name, values in table.items()}
    cell = (rows["release_year"] - years[0]) * len(ages) + np.minimum(age[used], ages[-1]) - ages[0]
    methods = rows["method"][:, None] == np.arange(1, count + 1)
    effort = effort[used, None] / section.number("numbers_unit", 1000.0, 1e-9)
    survival, phi = (_by_method(section, key, reader, count) for key in ("survival", "phi"))
    return Series(
        np.log(rows["recaptured"] + tags.NONE_FOUND)[:, None],
        np.ones((len(cell), 1), bool),
        tags.Recaptures(cell.astype(int), effort, methods, survival),
        tags.NegativeBinomial(methods, phi),
        first_year=0,
        columns=Columns(),
        rows=(rows["recapture_year"] - years[0]).astype(int),
    )
