"""From a path, whatever lies there, to a description of its data."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxsa.data import asap, asap_fields, catch_and_index, recognition, sam_config, sheets
from jaxsa.data.choices import Choices
from jaxsa.data.description import Description, copied, read_toml
from jaxsa.data.inputs import Input
from jaxsa.data.loading import Loader
from jaxsa.data.lowestoft.folder import Folder
from jaxsa.data.lowestoft.roles import Roles, data_folder
from jaxsa.data.section import Section
from jaxsa.data.ss3.folder import starter_in
from jaxsa.data.ss3.model import read_ss3
from jaxsa.data.text import Location, find_file, names, require_small, visible
from jaxsa.data.unaged import without_unaged_cohorts
from jaxsa.errors import InputError

Source = Location | Mapping[str, Any]


def settings_of(source: Source) -> Description:
    return Description(copied(source)) if isinstance(source, Mapping) else read_toml(Path(source))


def read(source: Source, settings: Description) -> Input:
    """Read any input. `settings` may choose among its files, as may a description itself."""
    if isinstance(source, Mapping):
        return _described(settings_of(source), settings, Loader())
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    folder = path if path.is_dir() else path.parent
    path, loader = (path.is_dir() and find_file(path, "stock.toml")) or path, Loader([folder])
    choices = Choices(Section(settings))
    if starter := starter_in(path):
        return Input(read_ss3(starter, settings, choices), settings, choices, loader, folder)
    if path.is_dir():
        return _folder(path, settings, choices, loader)
    require_small(path)
    if path.suffix.lower() == ".toml":
        described = Description({"name": folder.resolve().name}).overlaid(read_toml(path))
        given = _described(described, settings, loader)
        files = [file for file in _tables_in(folder) if not given.choices.ignores(file)]
        return dataclasses.replace(given, folder=folder, files=files)
    if (kind := recognition.kind_of(path).name) == "index":
        return _lowestoft(path, settings, choices)
    if path.suffix.lower() not in sheets.SUFFIXES:
        _refuse_other_kinds(path, kind)
        described = without_unaged_cohorts(asap.read_asap(path, choices), settings, choices)
    elif not catch_and_index.has_indices(path) and (
        files := catch_and_index.find_files(path, choices)
    ):
        described = catch_and_index.describe_files(files, path.stem, choices, loader)
    else:
        described = catch_and_index.describe_table(path, choices, loader)
    return Input(described, settings, choices, loader)


def _described(described: Description, settings: Description, loader: Loader) -> Input:
    return Input(described, settings, Choices(Section(described.overlaid(settings))), loader)


def _folder(folder: Path, settings: Description, choices: Choices, loader: Loader) -> Input:
    if data_folder(folder) or {"catch_numbers", "landed_numbers"} & set(choices.files.entries):
        return _lowestoft(folder, settings, choices)
    if not (files := catch_and_index.find_files(folder, choices)):
        raise _no_input_in(folder)
    described = catch_and_index.describe_files(files, folder.resolve().name, choices, loader)
    return Input(described, settings, choices, loader, folder, _tables_in(folder))


def _lowestoft(path: Path, settings: Description, choices: Choices) -> Input:
    folder, roles = path if path.is_dir() else path.parent, Roles(path, choices)
    home = folder.resolve()
    files = Folder(roles, (home.parent if home.name.lower() == "data" else home).name)
    loader, configs = Loader([folder, roles.folder]), sam_config.find_configs(folder)
    return Input(
        files.description, settings, choices, loader, folder, roles.others(), files, configs
    )


def _tables_in(folder: Path) -> list[Path]:
    """List the tables in a folder and in its `data`, where a description often keeps them."""
    homes = [
        candidate
        for candidate in (folder, find_file(folder, "data"))
        if candidate and candidate.is_dir()
    ]
    paths = (path for home in homes for path in visible(home) if path.is_file())
    return [path for path in paths if path.suffix.lower() in (*sheets.SUFFIXES, ".dat")]


def _not_read(path: Path, what: str) -> InputError:
    if "SS3" in what:
        return InputError(f"{path} is {what}. Give the model's folder, with its starter.ss.")
    return InputError(
        f"{path} is {what}, which jaxsa does not read. Put its data in tables, starting from "
        "`jaxsa init`. Or give its estimates to `jaxsa status`."
    )


def _refuse_other_kinds(path: Path, kind: str) -> None:
    if kind in ("table", "surveys"):
        raise InputError(f"{path} is one Lowestoft file. Give its folder, or their index file.")
    if kind == "config":
        raise InputError(f"{path} is SAM's configuration. Give the data, and this as --config.")
    if what := recognition.other_program(path):
        raise _not_read(path, what)
    if not asap_fields.looks_like_asap(path):
        raise InputError(
            f"{path} is not an ASAP3 file, a stock.toml, an index of Lowestoft files or a table of "
            "catch and indices. For Lowestoft files, give the folder that holds them."
        )


def _no_input_in(folder: Path) -> InputError:
    paths = [path for path in visible(folder) if path.is_file()]
    inputs = [path for path in paths if recognition.kind_of(path).name == "asap"]
    for path in paths if not inputs else ():
        if (what := recognition.other_program(path)) and what != "a file of R":
            return _not_read(path, what)
    inputs += [path for path in paths if path.suffix.lower() in (*sheets.SUFFIXES, ".toml")]
    return InputError(
        f"{folder} has no cn.dat or other Lowestoft files, no stock.toml, and no files of catch "
        "and CPUE for JABBA. "
        + (
            f"Give one of its files: {names(p.name for p in inputs)}."
            if inputs
            else "Check the path."
        )
    )
