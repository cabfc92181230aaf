"""From any input to a model: files, then a description, its chosen part, and the model's parts."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import conversion, loading, sources
from jaxsa.data.description import Description, copied
from jaxsa.data.inputs import Input
from jaxsa.data.section import Section
from jaxsa.data.sources import Source
from jaxsa.data.stock import Stock
from jaxsa.data.text import Location
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.models.described import by_age, production
from jaxsa.models.sam import reading
from jaxsa.models.specification import Specification

EXAMPLE = Path(__file__).parents[1] / "simulated_example"


def build(source: Source, config: Source | Description | None = None) -> Assessment:
    """A model of a stock, ready for `jaxsa.fit`.

    Args:
        source: A `stock.toml` or its folder; Lowestoft files, by their folder or index file; an
            ASAP3 file; a table of catch and indices; or the folder of JABBA's files. Or the
            settings of a `stock.toml` as a mapping, in which a table can also be a DataFrame, and
            a curve or a likelihood can be your own.
        config: Settings to lay over the source's, as TOML or a mapping; or SAM's `model.cfg`.
    """
    with _naming(source):
        settings = config_of(config)
        user_settings = _as_given(settings.settings)
        model = _built(sources.read(source, settings))
    model.user_settings = user_settings
    return model


def _built(given: Input) -> Assessment:
    settings = given.description.settings
    # Lowestoft files are SAM's, unless the settings describe another model.
    if "sam" in settings or (given.lowestoft and not _describes_a_model(settings)):
        return reading.of_input(given)
    if given.lowestoft:
        notes = [given.lowestoft.note_on_roles()]
        stock = dataclasses.replace(given, settings=Description({})).stock()
        given = dataclasses.replace(given, original=conversion.describe_stock(stock))
    else:
        notes = given.select()
    model = _described(given.description, given.loader)
    model.notes = (*notes, *model.notes, *given.notes_on_the_unused())
    return model


def _as_given(setting: Any) -> Any:
    """Copy settings as plain values. A file is kept by its name, and any object by its type."""
    if isinstance(setting, np.ndarray | np.generic):
        setting = setting.tolist()
    if isinstance(setting, Mapping):
        return {str(key): _as_given(value) for key, value in setting.items() if value is not None}
    if isinstance(setting, list | tuple):
        return tuple(map(_as_given, setting))
    if isinstance(setting, Path) or (isinstance(setting, str) and Path(setting).is_absolute()):
        return Path(setting).name
    return setting if isinstance(setting, str | int | float) else f"({type(setting).__name__})"


def sam(stock: Stock | Location, config: Source | None = None) -> Assessment:
    """The state-space assessment model SAM, ready for `jaxsa.fit`.

    Args:
        stock: A `Stock`, or a folder of Lowestoft files.
        config: A `model.cfg` file, or its keys as a mapping, such as `{"corFlag": 0}`. By default
            the folder's own `model.cfg`. Keys that are absent take SAM's defaults, or with
            `"inherit": True` the values in the folder's file.
    """
    keys = config if isinstance(config, Mapping) else {"config": config and Path(config)}
    if isinstance(stock, Stock):
        return reading.of_stock(stock, Section(Description(copied(keys))), Description({}))
    return build(stock, {"sam": keys})


def read_stock(source: Source, config: Source | None = None) -> Stock:
    """The data of any input that has catch at age, for `jaxsa.sam` or `jaxsa.write_lowestoft`.

    Args:
        config: Settings, whose table `data` chooses among the files, years, ages and surveys.
    """
    with _naming(source):
        return _stock(sources.read(source, config_of(config)))


def read_lowestoft(folder: Location) -> Stock:
    """The stock in Lowestoft files, given by their folder or by their index file."""
    with _naming(folder):
        if (given := sources.read(folder, Description({}))).lowestoft is None:
            raise InputError(f"{folder} is not a folder or an index of Lowestoft files. Give one.")
        return _stock(given)


def describe(source: Source) -> Description:
    return sources.read(source, Description({})).original


def rebuild(specification: Specification) -> Assessment:
    """Build a model from its `specification`: a description, or a `Stock` with SAM's keys."""
    if specification.stock is None:
        return _described(sources.settings_of(specification.settings), loading.Loader())
    keys = Section(Description(copied(specification.settings)))
    return reading.of_stock(specification.stock, keys, Description(copied(specification.general)))


def settings_of(model: Assessment) -> dict[str, Any]:
    """Give the settings of a `stock.toml` that builds the same model."""
    settings, stock = model.specification.settings, model.specification.stock
    if stock is None:
        return settings
    weights = {fleet.name: fleet.weights for fleet in stock.fleets if fleet.weights}
    general = Description(model.specification.general)
    keys = settings | ({"weights": weights} if weights else {})
    return conversion.describe_stock(stock).overlaid(general).settings | {"sam": keys}


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    """Put the name of the input before any refusal that names no file."""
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


def config_of(config: Source | Description | None) -> Description:
    if isinstance(config, Description):
        return Description(copied(config.settings), config.places)
    if isinstance(config, Mapping) or (config and Path(config).suffix.lower() == ".toml"):
        return sources.settings_of(config)
    return Description({"sam": {"config": Path(config)}} if config else {})


def _describes_a_model(settings: Mapping[str, Any]) -> bool:
    population = settings.get("population")
    return "production" in settings or (isinstance(population, dict) and "start" in population)


def _described(description: Description, loader: loading.Loader) -> Assessment:
    root = Section(description)
    kind = production if "production" in root else by_age
    return kind.assemble(root, root.text("name", "Stock"), loader)


def _stock(given: Input) -> Stock:
    stock, files = given.stock(), given.lowestoft
    roles = [files.note_on_roles()] if files and not files.has_sams_names else []
    # The data need no configuration, so none is passed over.
    unused = dataclasses.replace(given, configs=[]).notes_on_the_unused()
    return dataclasses.replace(stock, notes=(*roles, *stock.notes, *unused))
