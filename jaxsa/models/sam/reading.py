"""The table `[sam]` of the settings: SAM's keys and their file, weights, and parameters."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import loading, sam_config, unused
from jaxsa.data.sam_config import Entry
from jaxsa.data.section import Section
from jaxsa.data.sheets import plain_name
from jaxsa.data.stock import Fleet, Stock
from jaxsa.errors import nearest
from jaxsa.models.sam.keys import BY_AGE, BY_FLEET_AND_AGE

# These are jaxsa's. All other keys of the table are SAM's.
OWN_KEYS = ("config", "weights", "parameters")
_BY_FLEET = (
    *("maxAgePlusGroup", "keyBiomassTreat", "obsLikelihoodFlag", "obsCorStruct"),
    *("fixVarToWeight", "fracMixObs"),
)
Entries = dict[str, Entry]


def read_entries(section: Section, config: Path | None) -> Entries:
    """The keys of the table, laid over those of a file."""
    keys = {key: section.get(key) for key in section.entries if key not in OWN_KEYS}
    places = {key: section.description.place((*section.keys, key)) for key in keys}
    below = {} if config is None else sam_config.read_config(config)
    return below | sam_config.from_mapping(keys, places)


def ages_of(entries: Entries, otherwise: range) -> range:
    """From `$minAge` to `$maxAge`. A value that is no age is left for `Settings` to refuse."""

    def age(key: str, default: int) -> int:
        values = entries[key].values if key in entries else []
        return int(values[0]) if len(values) == 1 and isinstance(values[0], float) else default

    ages = range(age("minAge", otherwise[0]), age("maxAge", otherwise[-1]) + 1)
    return ages if len(ages) > 1 else otherwise


def has_plus_group(entries: Entries) -> bool:
    return "maxAgePlusGroup" not in entries or entries["maxAgePlusGroup"].values[:1] != [0]


def for_fleets(entries: Entries, stock: Stock, before: Sequence[str], catches: int) -> Entries:
    """Without the rows of fleets that were left out, in the keys that have one for each fleet.

    Args:
        before: The names of all fleets in the files, in SAM's order. So many are `catches`.
    """
    kept, found = [list(before).index(fleet.name) for fleet in stock.fleets], dict(entries)
    for key, entry in entries.items() if len(kept) < len(before) else ():
        rows, values = entry.rows, entry.values
        if key in BY_FLEET_AND_AGE and len(rows) == len(before):
            found[key] = Entry(
                entry.place, [rows[i] for i in kept], [entry.row_places[i] for i in kept]
            )
        elif key in _BY_FLEET and len(values) == len(before):
            found[key] = dataclasses.replace(entry, rows=[[values[i] for i in kept]])
        elif key in ("corFlag", "fracMixF") and len(values) == catches:
            found[key] = dataclasses.replace(entry, rows=[[values[i] for i in kept if i < catches]])
    first = entries.get("keyLogFsta", entries.get("keyVarObs"))
    if "keyXtraSd" in entries and first is not None and len(first.rows) == len(before):
        numbers = {old + 1.0: new + 1.0 for new, old in enumerate(kept)}
        rows = [row for row in entries["keyXtraSd"].rows if row[0] in numbers or len(row) != 4]
        rows = [[numbers.get(row[0], row[0]), *row[1:]] for row in rows]  # pyright: ignore
        found["keyXtraSd"] = dataclasses.replace(entries["keyXtraSd"], rows=rows)
    return found


def for_ages(entries: Entries, stock: Stock, before: range) -> Entries:
    """Keys that were written for the ages `before`, for the fewer that the stock now has."""
    if stock.ages == before or not set(stock.ages) <= set(before):
        return entries
    first, n_ages = stock.ages[0] - before[0], len(stock.ages)
    found = {key: entry for key, entry in entries.items() if key not in ("minAge", "maxAge")}
    for key, entry in found.items():
        short = key == "keyCorObs"
        if key in BY_AGE and all(len(row) >= len(before) - short for row in entry.rows):
            # An index without ages has its keys in the first column.
            starts = [first * bool(fleet.ages) for fleet in stock.fleets]
            starts = starts if key in BY_FLEET_AND_AGE else []
            pairs = zip(entry.rows, [*starts, *[first] * len(entry.rows)], strict=False)
            rows = [row[start : start + n_ages - short] for row, start in pairs]
            found[key] = dataclasses.replace(entry, rows=rows)
        elif key == "maxAgePlusGroup" and len(flags := entry.values) == len(stock.fleets):
            reach = (fleet.ages and fleet.ages[-1] == stock.ages[-1] for fleet in stock.fleets)
            row = [flags[0] if own else flag for own, flag in zip(reach, flags, strict=True)]
            found[key] = dataclasses.replace(entry, rows=[row])
    return found


def with_weights(stock: Stock, section: Section, loader: loading.Loader) -> Stock:
    """The weights of observations: one table with a column "fleet", or a table for each fleet."""
    if "weights" not in section:
        return stock
    fleets = {fleet.name: fleet for fleet in stock.fleets}
    if loading.has_data(section, "weights"):
        entry = loading.entry(section, "weights")
        sheet, shared = loader.sheet(entry), dict(entry.entries)
        column = sheet.column("survey" if "survey" in sheet.header else "fleet")
        labels = {plain_name(cells[column]) for _, cells in sheet.rows}
        section.entries["weights"] = {k: dict(shared) for k in fleets if plain_name(k) in labels}
        if not section.entries["weights"]:
            raise sheet.top.error(
                f"no row is for one of the fleets, which are {', '.join(fleets)}."
            )
    # The keys were replaced, so they are read through a new section.
    given, notes = (
        Section(section.description, section.get("weights"), (*section.keys, "weights")),
        [],
    )
    for name in given.entries:
        if name not in fleets:
            raise given.error(name, f"is not a fleet or a survey. {nearest(name, fleets)}")
        fleet, entry = fleets[name], loading.entry(given, name)
        tables = loader.tables(entry, years=fleet.years, owner=name)
        table = tables.get("both") or next(iter(tables.values()))
        if len(tables) > 1 or (table.ages and not fleet.ages):
            raise entry.error("", "must be by year, and by age only for a fleet that has ages.")
        table = table if table.ages else dataclasses.replace(table, ages=fleet.ages)
        notes += unused.of_part(table, fleet.years, fleet.ages)
        weights = dataclasses.replace(table.padded(fleet.years, fleet.ages), file=table.file)
        fleets[name] = dataclasses.replace(fleet, weights=weights)
        notes.append(f'Fleet "{name}": {np.isfinite(weights.values).sum()} values have a weight.')
    given.refuse_unread()

    def replaced(own: Sequence[Fleet]) -> Any:
        return tuple(fleets[fleet.name] for fleet in own)

    changes = {"catches": replaced(stock.catches), "surveys": replaced(stock.surveys)}
    return dataclasses.replace(stock, **changes, notes=(*stock.notes, *notes))
