"""From any input to a model: files, then a description, its chosen part, and the model's parts."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxsa.data import conversion, loading, selection, sources
from jaxsa.data.description import Description, Keys, copied
from jaxsa.data.sam_config import choose_config
from jaxsa.data.section import Section
from jaxsa.data.selection import Selection
from jaxsa.data.sources import Input, Source
from jaxsa.data.stock import Stock
from jaxsa.data.text import Location, names
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.models.sam import preset, reading

EXAMPLE = Path(__file__).parents[1] / "simulated_example"


def build(source: Source, config: Source | None = None) -> Assessment:
    """A model of a stock, ready for `jaxsa.fit`.

    Args:
        source: A `stock.toml` or its folder; Lowestoft files, by their folder or index file; an
            ASAP3 file; a table of catch and indices; or the folder of JABBA's files. Or the
            settings of a `stock.toml` as a mapping, in which a table can also be a DataFrame, and
            a curve or a likelihood can be your own.
        config: Settings to lay over the source's, as TOML or a mapping; or SAM's `model.cfg`.
    """
    with _naming(source):
        settings = _settings(config)
        found = sources.read(source, settings)
        description = _overlaid(found, settings)
        given = description.settings
        # Lowestoft files are SAM's, unless the settings describe another model.
        if "sam" in given or (found.lowestoft and not _describes_a_model(given)):
            return _sam(found, description, settings)
        if found.lowestoft:
            stock = _stock(found, _overlaid(found, Description({})), Description({}))
            found = dataclasses.replace(found, own=conversion.describe_stock(stock))
            model = _described(_overlaid(found, settings), found.loader)
            model.notes = tuple(dict.fromkeys([found.lowestoft.note_on_roles(), *model.notes]))
        else:
            model = _described(_selected(found, description), found.loader)
            model.notes = (*model.notes, *found.notes_on_files())
        return model


def sam(stock: Stock | Location, config: Source | None = None) -> Assessment:
    """The state-space assessment model SAM, ready for `jaxsa.fit`.

    Args:
        stock: A `Stock`, or a folder of Lowestoft files.
        config: A `model.cfg` file, or its keys as a mapping, such as `{"corFlag": 0}`. By default
            the folder's own `model.cfg`. Keys that are absent take SAM's defaults.
    """
    keys = config if isinstance(config, Mapping) else {"config": config and Path(config)}
    if not isinstance(stock, Stock):
        return build(stock, {"sam": keys})
    section, loader = Section(Description(copied(keys))), loading.Loader()
    entries = reading.read_entries(section, _named_config(section, loader))
    stock = reading.with_weights(stock, section, loader)
    return preset.from_entries(stock, entries, section.child("parameters"), loader.usage.notes())


def read_stock(source: Source, config: Source | None = None) -> Stock:
    """The data of any input that has catch at age, for `jaxsa.sam` or `jaxsa.write_lowestoft`.

    Args:
        config: Settings, whose table `data` chooses among the files, years, ages and surveys.
    """
    with _naming(source):
        settings = _settings(config)
        found = sources.read(source, settings)
        return _stock(found, _overlaid(found, settings), settings)


def read_lowestoft(folder: Location) -> Stock:
    """The stock in Lowestoft files, given by their folder or by their index file."""
    if sources.read(folder, Description({})).lowestoft is None:
        raise InputError(f"{folder} is not a folder or an index of Lowestoft files. Give one.")
    return read_stock(folder)


def describe(source: Source) -> Description:
    return sources.read(source, Description({})).own


def rebuild(specification: Mapping[str, Any]) -> Assessment:
    if specification["preset"] == "sam":
        return sam(specification["stock"], specification["settings"])
    return _described(sources.settings_of(specification["settings"]), loading.Loader())


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    """A refusal that names no file gets the name of the input."""
    try:
        yield
    except InputError as error:
        if (
            isinstance(source, Mapping)
            or ", line " in str(error)
            or str(Path(source)) in str(error)
        ):
            raise
        raise InputError(f"{source}: {error}") from None


def _settings(config: Source | None) -> Description:
    if isinstance(config, Mapping) or (config and Path(config).suffix.lower() == ".toml"):
        return sources.settings_of(config)
    return Description({"sam": {"config": Path(config)}} if config else {})


def _overlaid(found: Input, settings: Description) -> Description:
    """Without the choices of data, which the input holds."""
    own, keys = found.own, settings.settings.get("sam")
    if isinstance(keys, dict) and "config" in keys and isinstance(own.settings.get("sam"), dict):
        # A file of SAM's keys takes the place of those in a stock.toml.
        kept = {key: x for key, x in own.settings["sam"].items() if key in reading.OWN_KEYS}
        own = dataclasses.replace(own, settings=own.settings | {"sam": kept})
    description = own.overlaid(settings)
    entries = {key: copied(value) for key, value in description.settings.items() if key != "data"}
    return dataclasses.replace(description, settings=entries)


def _describes_a_model(settings: Mapping[str, Any]) -> bool:
    population = settings.get("population")
    return "production" in settings or (isinstance(population, dict) and "start" in population)


def _selected(
    found: Input, description: Description, ages: range | None = None, plus_group: bool = True
) -> Description:
    """With the chosen data alone. `ages` are those to use if the settings choose none."""
    choices, chosen = found.choices, Selection(description, found.loader)
    if choices.surveys is not None:
        chosen.keep_surveys(choices)
    if choices.years is not None:
        chosen.keep_years(choices, choices.years)
    if (ages := choices.ages or ages) is not None:
        if "production" in description.settings:
            raise choices.section.error("ages", "has no effect on a production model. Remove it.")
        chosen.keep_ages(ages, chosen.root.child("population").flag("plus_group", plus_group))
    choices.refuse_unread()
    return dataclasses.replace(description, notes=(*description.notes, *chosen.notes))


def _described(description: Description, loader: loading.Loader) -> Assessment:
    # These take a while to import, which a fit of SAM's own files need not wait for.
    from jaxsa.models.described import by_age, production

    root = Section(description)
    kind = production if "production" in root else by_age
    return kind.assemble(root, root.text("name", "Stock"), loader)


def _stock(found: Input, description: Description, settings: Description) -> Stock:
    root = Section(_selected(found, description))
    stock = _data_of(found, root, settings)
    notes = [*stock.notes, *found.loader.usage.notes(), *found.notes_on_files()]
    if found.lowestoft and not found.lowestoft.has_sams_names:
        notes.insert(0, found.lowestoft.note_on_roles())
    return dataclasses.replace(stock, notes=tuple(notes))


def _data_of(found: Input, root: Section, settings: Description) -> Stock:
    """The input's own model is passed over with a note. What the settings add must be used."""
    exact = root.description.notes == found.own.notes
    stock = conversion.as_stock(root, root.text("name", "Stock"), found.loader, exact)
    unread = [(own, key) for own, key in root.unread() if (*own.keys, key)[0] != "sam"]
    is_for_sam = "sam" in found.own.settings
    for section, key in unread:
        if is_for_sam or _holds(settings.settings, (*section.keys, key)):
            raise section.refusal_of(key)
    notes = [*root.description.notes, *stock.notes]
    if unread:
        listed = names((section.name(key) for section, key in unread), most=1000)
        notes.append(f"Only the data are taken, and these settings are not: {listed}.")
    return dataclasses.replace(stock, notes=tuple(notes))


def _holds(entries: Any, keys: Keys) -> bool:
    return not keys or (
        isinstance(entries, dict) and keys[0] in entries and _holds(entries[keys[0]], keys[1:])
    )


def _named_config(section: Section, loader: loading.Loader) -> Path | None:
    name = section.get("config", None)
    return (
        name
        if isinstance(name, Path | None)
        else loading.find(section, "config", name, loader.folders)
    )


def _sam(found: Input, description: Description, settings: Description) -> Assessment:
    section, notes = Section(description).child("sam"), []
    config = _named_config(section, found.loader)
    # As in `sam`, keys that are given take the place of the folder's own file.
    has_keys = "sam" in description.settings and not (
        section.entries and set(section.entries) <= set(reading.OWN_KEYS)
    )
    if found.lowestoft:
        if config is None and not has_keys:
            config = choose_config(found.folder, found.configs, found.choices)
        notes.append(found.lowestoft.note_on_roles())
        if config is not None:
            notes.append(f"SAM's settings are from {found.shown(config)}.")
        elif not has_keys:
            notes.append("There is no model.cfg, so every setting has SAM's default.")
    entries = reading.read_entries(section, config)

    population = Section(description).child("population")
    written_for = ages = reading.ages_of(entries, population.span("ages"))
    if found.lowestoft and not entries and found.choices.ages is None:
        oldest = selection.oldest_complete_age(found.own.settings["population"]["weight"])
        if oldest is not None and ages[0] < oldest < ages[-1]:
            ages = range(ages[0], oldest + 1)
            notes.append(
                f"Ages over {oldest} have no stock weight in some years, so jaxsa chose a plus "
                "group. To choose another, give `ages` under [data] in a file of settings."
            )
    catches, surveys = ([*description.settings.get(k, ())] for k in ("fleets", "surveys"))
    root = Section(_selected(found, description, ages, reading.has_plus_group(entries)))
    stock = reading.with_weights(_data_of(found, root, settings), section, found.loader)

    unread = found.lowestoft.roles.unread_fleets if found.lowestoft else {}
    fleets = [*catches, *surveys, *unread]
    rows = max(
        (len(entries[key].rows) for key in ("keyLogFsta", "keyVarObs") if key in entries), default=0
    )
    for name in (
        name for name, is_ignored in unread.items() if not is_ignored and rows == len(fleets)
    ):
        raise InputError(
            f"{found.folder / name} holds tags, for which SAM's configuration has a fleet, and "
            f'jaxsa cannot fit tags. To fit without them, write ignore = ["{name}"] under [data] '
            "in a file of settings."
        )
    entries = reading.for_fleets(
        entries, stock, fleets if rows == len(fleets) else [*catches, *surveys], len(catches)
    )
    entries = (
        reading.for_ages(entries, stock, written_for)
        if ages is written_for and found.choices.ages
        else entries
    )
    unused = [*found.loader.usage.notes(), *found.notes_on_files(config)]
    return preset.from_entries(stock, entries, section.child("parameters"), [*notes, *unused])
