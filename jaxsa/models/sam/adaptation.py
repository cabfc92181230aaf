"""Fits SAM's keys, which were written for all the data, to the part that was chosen."""

import dataclasses
from collections.abc import Sequence

from jaxsa.data.sam_config import Entry
from jaxsa.data.stock import Stock
from jaxsa.models.sam.keys import BY_AGE, BY_FLEET_AND_AGE

_BY_FLEET = (
    *("maxAgePlusGroup", "keyBiomassTreat", "obsLikelihoodFlag", "obsCorStruct"),
    *("fixVarToWeight", "fracMixObs"),
)
Entries = dict[str, Entry]


def count_fleets(entries: Entries) -> int:
    """Count the fleets that the keys were written for, or give 0 if they do not say."""
    return max((len(entries[key].rows) for key in BY_FLEET_AND_AGE if key in entries), default=0)


def for_fleets(entries: Entries, stock: Stock, before: Sequence[str], catches: int) -> Entries:
    """Drop the rows of fleets that were left out, in the keys that have one for each fleet.

    Args:
        before: The names of all fleets in the files, in SAM's order. So many are `catches`.
    """
    kept, adapted = [list(before).index(fleet.name) for fleet in stock.fleets], dict(entries)
    for key, entry in entries.items() if len(kept) < len(before) else ():
        rows, values = entry.rows, entry.values
        if key in BY_FLEET_AND_AGE and len(rows) == len(before):
            adapted[key] = Entry(
                entry.place, [rows[i] for i in kept], [entry.row_places[i] for i in kept]
            )
        elif key in _BY_FLEET and len(values) == len(before):
            adapted[key] = dataclasses.replace(entry, rows=[[values[i] for i in kept]])
        elif key in ("corFlag", "fracMixF") and len(values) == catches:
            adapted[key] = dataclasses.replace(
                entry, rows=[[values[i] for i in kept if i < catches]]
            )
    if "keyXtraSd" in entries and count_fleets(entries) == len(before):
        numbers: dict = {old + 1.0: new + 1.0 for new, old in enumerate(kept)}
        rows = [row for row in entries["keyXtraSd"].rows if row[0] in numbers or len(row) != 4]
        rows = [[numbers.get(row[0], row[0]), *row[1:]] for row in rows]
        adapted["keyXtraSd"] = dataclasses.replace(entries["keyXtraSd"], rows=rows)
    return adapted


def for_ages(entries: Entries, stock: Stock, before: range) -> Entries:
    """Keys that were written for the ages `before`, for the fewer that the stock now has."""
    if stock.ages == before or not set(stock.ages) <= set(before):
        return entries
    first, n_ages = stock.ages[0] - before[0], len(stock.ages)
    adapted = {key: entry for key, entry in entries.items() if key not in ("minAge", "maxAge")}
    for key, entry in adapted.items():
        short = key == "keyCorObs"
        if key in BY_AGE and all(len(row) >= len(before) - short for row in entry.rows):
            # An index without ages has its keys in the first column.
            starts = [first * bool(fleet.ages) for fleet in stock.fleets]
            starts = starts if key in BY_FLEET_AND_AGE else []
            pairs = zip(entry.rows, [*starts, *[first] * len(entry.rows)], strict=False)
            rows = [row[start : start + n_ages - short] for row, start in pairs]
            adapted[key] = dataclasses.replace(entry, rows=rows)
        elif key == "maxAgePlusGroup" and len(flags := entry.values) == len(stock.fleets):
            reach = (fleet.ages and fleet.ages[-1] == stock.ages[-1] for fleet in stock.fleets)
            row = [
                flags[0] if reaches_oldest else flag
                for reaches_oldest, flag in zip(reach, flags, strict=True)
            ]
            adapted[key] = dataclasses.replace(entry, rows=[row])
    return adapted
