"""From any input to a model."""

import dataclasses
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from jaxsa.data import asap, conversion, sam_config
from jaxsa.data.description import Description, copied, read_toml
from jaxsa.data.lowestoft import read_lowestoft
from jaxsa.data.section import Section
from jaxsa.data.stock import Stock
from jaxsa.data.text import find_file
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.models.sam import preset
from jaxsa.models.sam.preset import Location

EXAMPLE = Path(__file__).parents[1] / "simulated_example"


def build(
    source: Location | Mapping[str, Any], config: Location | Mapping[str, Any] | None = None
) -> Assessment:
    """A model of a stock, ready for `jaxsa.fit`.

    Args:
        source: A `stock.toml` or its folder, a folder of Lowestoft files, an ASAP3 file, or a table
            of catch and indices. Or the settings of a `stock.toml` as a mapping, in which a table
            can also be a DataFrame, and a curve or a likelihood can be your own.
        config: Settings to lay over the source's, as TOML or a mapping; or SAM's `model.cfg`.
    """
    is_for_sam = isinstance(config, str | PathLike) and Path(config).suffix.lower() != ".toml"
    if _is_lowestoft(source) and (config is None or is_for_sam):
        return preset.sam(source, config)  # pyright: ignore[reportArgumentType]
    if is_for_sam:
        stock = read_stock(source)
        return preset.sam(stock, config)
    description = describe(source)
    if config is not None:
        description = description.overlaid(_settings(config))
    return _assemble(description)


def read_stock(source: Location | Mapping[str, Any]) -> Stock:
    """The data of any input that has catch at age, for `jaxsa.sam` or `jaxsa.write_lowestoft`."""
    root = Section(describe(source))
    stock = conversion.as_stock(root, root.text("name", "Stock"))
    notes = list(root.description.notes)
    if unread := [section.name(key) for section, key in root.unread()]:
        notes.append(f"Only the data are taken, and these settings are not: {', '.join(unread)}.")
    return dataclasses.replace(stock, notes=tuple(notes))


def rebuild(specification: Mapping[str, Any]) -> Assessment:
    if specification["preset"] == "sam":
        return preset.sam(specification["stock"], specification["settings"])
    return _assemble(_settings(specification["settings"]))


def _is_lowestoft(source: Any) -> bool:
    if isinstance(source, Mapping):
        return False
    return Path(source).is_dir() and find_file(Path(source), "stock.toml") is None


def _settings(source: Location | Mapping[str, Any]) -> Description:
    return Description(copied(source)) if isinstance(source, Mapping) else read_toml(Path(source))


def describe(source: Location | Mapping[str, Any]) -> Description:
    if isinstance(source, Mapping):
        return _settings(source)
    path = Path(source)
    if path.is_dir():
        toml = find_file(path, "stock.toml")
        return conversion.describe_stock(read_lowestoft(path)) if toml is None else describe(toml)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() == ".toml":
        return Description({"name": path.resolve().parent.name}).overlaid(read_toml(path))
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods"):
        return conversion.describe_catch_and_index(path)
    if asap.looks_like_asap(path):
        return asap.read_asap(path)
    raise InputError(
        f"{path} is not an ASAP3 file, a stock.toml or a CSV table of catch and index. For "
        "Lowestoft files, give the folder that holds them."
    )


def _assemble(description: Description) -> Assessment:
    root = Section(description)
    name = root.text("name", "Stock")
    if "sam" in root:
        stock, keys = conversion.as_stock(root, name), root.get("sam")
        if not isinstance(keys, dict):
            raise root.error("sam", "must be a table of the keys of SAM's model.cfg.")
        root.refuse_unread()
        places = {key: description.place(("sam", key)) for key in keys}
        return preset.from_entries(
            stock, sam_config.from_mapping(keys, places), list(description.notes)
        )
    # These take a while to import, which a fit of SAM's own files need not wait for.
    from jaxsa.models.described import by_age, production

    return (production if "production" in root else by_age).assemble(root, name)
