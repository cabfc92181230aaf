"""Builds SAM from an input and its table `[sam]`: keys, their file, weights and parameters."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import loading, sam_config, selection, unused
from jaxsa.data.description import Description
from jaxsa.data.inputs import Input
from jaxsa.data.section import Section
from jaxsa.data.sheets import plain_name
from jaxsa.data.stock import Fleet, Stock
from jaxsa.data.text import names
from jaxsa.errors import InputError, InputWarning, nearest
from jaxsa.messages import Message
from jaxsa.models.assessment import Assessment
from jaxsa.models.sam import adaptation, extensions, translation
from jaxsa.models.sam.adaptation import Entries

# These are jaxsa's. All other keys of the table are SAM's.
_OWN_KEYS = ("config", "inherit", "weights", "parameters")


def of_stock(stock: Stock, section: Section, general: Description) -> Assessment:
    loader = loading.Loader()
    if "inherit" in section:
        raise section.error("inherit", "needs a folder with a configuration. Give `config`.")
    entries = _entries(section, _named_config(section, loader))
    stock = _with_weights(stock, section, loader)
    model = translation.from_entries(stock, entries, section.child("parameters"), general, loader)
    model.notes = (*loader.usage.notes(), *model.notes)
    return model


def of_input(given: Input) -> Assessment:
    root, notes = Section(given.description), []
    section = root.child("sam")
    config = _config(given, section, notes)
    entries = _entries(section, config)
    keyed_ages = ages = _ages_of(entries, root.child("population").span("ages"))
    if given.lowestoft and not entries and given.choices.ages is None:
        ages = _with_stock_weights(given, ages, notes)
    catches, surveys = (list(root.child(group).entries) for group in ("fleets", "surveys"))
    fleets = [*catches, *surveys]
    fleets += _further_fleets(given, entries, len(fleets))

    flags = entries["maxAgePlusGroup"].values if "maxAgePlusGroup" in entries else []
    modelled = [
        tuple(step or catches[0] for step in quantity.place)
        for key, quantity in extensions.QUANTITIES.items()
        if catches and key in entries and entries[key].values not in ([], [0], [None])
    ]
    if given.lowestoft and (place := ("fleets", catches[0], "weight")) in modelled:
        fleet = root.child("fleets").child(catches[0]).entries
        fleet[place[-1]] = given.lowestoft.with_gaps(fleet[place[-1]])
    stock, general = given.stock_and_settings(ages, flags[:1] != [0], modelled)
    stock = _with_weights(stock, section, given.loader)
    entries = adaptation.for_fleets(entries, stock, fleets, len(catches))
    if given.choices.ages:
        entries = adaptation.for_ages(entries, stock, keyed_ages)
    parameters = section.child("parameters")
    model = translation.from_entries(stock, entries, parameters, general, given.loader)
    model.notes = tuple(dict.fromkeys([*notes, *given.notes_on_the_unused(config), *model.notes]))
    return model


def _named_config(section: Section, loader: loading.Loader) -> Path | None:
    name = section.get("config", None)
    if isinstance(name, Path | None):
        return name
    return loading.find(section, "config", name, loader.folders)


def _config(source: Input, section: Section, notes: list[str]) -> Path | None:
    """SAM's keys in the settings, or an empty table, take the place of the folder's own file.

    With `inherit` they are laid over it.
    """
    config, inherits = _named_config(section, source.loader), section.flag("inherit", None)
    if not source.lowestoft:
        return config
    only_ours = bool(section.entries) and set(section.entries) <= set(_OWN_KEYS)
    is_sought = only_ours or "sam" not in source.description.settings
    is_sought = is_sought if inherits is None else inherits
    if config is None and is_sought:
        config = sam_config.choose_config(source.folder, source.configs, source.choices)
    elif config is None and section.entries and inherits is None:
        notes += _warn_of_unused_configs(source)
    notes.append(source.lowestoft.note_on_roles())
    if config is not None:
        notes.append(Message("SAM's settings are from {file}.", file=source.shown(config)))
    elif is_sought:
        notes.append(Message("There is no model.cfg, so every setting has SAM's default."))
    return config


def _warn_of_unused_configs(source: Input) -> list[str]:
    """Warn of configurations that are passed over, and return the warning for the notes."""
    passed_over = [
        source.shown(path) for path in source.configs if not source.choices.ignores(path)
    ]
    if not passed_over:
        return []
    message = Message(
        "Nothing in {files} is used: every key that was not given has SAM's default. To lay your "
        "keys over the file, add inherit = true beside them.",
        files=names(passed_over),
    )
    warnings.warn(message, InputWarning, stacklevel=1)
    return [message]


def _with_stock_weights(given: Input, ages: range, notes: list[str]) -> range:
    """Put the ages that have no stock weight into a plus group, or they would drop out of SSB."""
    oldest = selection.oldest_complete_age(given.original.settings["population"]["weight"])
    if oldest is None or not ages[0] < oldest < ages[-1]:
        return ages
    notes.append(
        Message(
            "Ages over {age} have no stock weight in some years, so jaxsa chose a plus group. To "
            "choose another, give `ages` under [data] in a file of settings.",
            age=oldest,
        )
    )
    return range(ages[0], oldest + 1)


def _further_fleets(given: Input, entries: Entries, count: int) -> list[str]:
    """Sums of fleets, and tags, if the configuration has rows for them after the first `count`.

    A file of tags is then fitted, unless it is ignored.
    """
    settings, files = given.description.settings, given.lowestoft
    further = [*settings.get("summed_catches", ()), *["tags"] * ("tags" in settings)]
    if files:
        further = [
            *files.roles.further_fleets,
            *["tags"] * ("tags" in settings and not files.roles.tags),
        ]
    if len(further) != adaptation.count_fleets(entries) - count:
        return []
    if "keyXtraSd" in entries and any(
        row[0] > count for row in entries["keyXtraSd"].rows if row and isinstance(row[0], float)
    ):
        raise InputError(
            f"{entries['keyXtraSd'].place}: $keyXtraSd cannot name a sum of fleets, or tags."
        )
    tags = files.roles.tags if files else None
    if tags and not given.choices.ignores(tags) and "data" not in settings.get("tags", {}):
        settings["tags"] = settings.get("tags", {}) | {"data": tags}
    return further


def _entries(section: Section, config: Path | None) -> Entries:
    """The keys of the table, laid over those of a file."""
    keys = {key: section.get(key) for key in section.entries if key not in _OWN_KEYS}
    places = {key: section.description.place((*section.keys, key)) for key in keys}
    below = {} if config is None else sam_config.read_config(config)
    return below | sam_config.from_mapping(keys, places)


def _ages_of(entries: Entries, otherwise: range) -> range:
    """Give the ages from `$minAge` to `$maxAge`. `Settings` refuses a value that is no age."""

    def age(key: str, default: int) -> int:
        values = entries[key].values if key in entries else []
        return int(values[0]) if len(values) == 1 and isinstance(values[0], float) else default

    ages = range(age("minAge", otherwise[0]), age("maxAge", otherwise[-1]) + 1)
    return ages if len(ages) > 1 else otherwise


def _with_weights(stock: Stock, section: Section, loader: loading.Loader) -> Stock:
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
    given = Section(section.description, section.get("weights"), (*section.keys, "weights"))
    notes = []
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
        notes.append(
            Message(
                'Fleet "{name}": {count} values have a weight.',
                name=name,
                count=np.isfinite(weights.values).sum(),
            )
        )
    given.refuse_unread()

    def replaced(originals: Sequence[Fleet]) -> Any:
        return tuple(fleets[fleet.name] for fleet in originals)

    changes = {"catches": replaced(stock.catches), "surveys": replaced(stock.surveys)}
    return dataclasses.replace(stock, **changes, notes=(*stock.notes, *notes))
