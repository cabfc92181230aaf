"""From a path, whatever lies there, to a description of its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxsa.data import asap, asap_fields, catch_and_index, recognition, sam_config, sheets, unused
from jaxsa.data.choices import Choices
from jaxsa.data.description import Description, copied, read_toml
from jaxsa.data.loading import Loader
from jaxsa.data.lowestoft.folder import Folder
from jaxsa.data.lowestoft.roles import Roles, data_folder
from jaxsa.data.section import Section
from jaxsa.data.text import Location, find_file, names, require_small, visible
from jaxsa.errors import InputError

Source = Location | Mapping[str, Any]


@dataclass
class Input:
    """What was found, with the settings laid over it.

    Attributes:
        own: The description before those settings.
        files: The data files of its folder, each of which must be used or named.
        lowestoft: If it is of that kind, its files.
        configs: SAM's configurations in `folder`.
    """

    own: Description
    choices: Choices
    loader: Loader
    folder: Path = Path()
    files: list[Path] = field(default_factory=list)
    lowestoft: Folder | None = None
    configs: list[Path] = field(default_factory=list)

    def notes_on_files(self, config: Path | None = None) -> list[str]:
        """Call it once every table has been loaded."""
        used = {path.resolve() for path in (self.lowestoft.used if self.lowestoft else ())}
        used |= {config.resolve()} if config else set()
        others = [
            path
            for path in [*self.files, *self.configs]
            if path.resolve() not in used and not self.loader.usage.has_read(path)
        ]
        notes = unused.of_files(map(self.shown, others))
        if self.lowestoft and any("weights" in path.name.lower() for path in others):
            notes.append("To weight observations, name their table as `weights` under [sam].")
        return notes

    def shown(self, path: Path) -> str:
        """A file's name, with any folders between it and the input's."""
        inside = (
            path.is_relative_to(self.folder) and path.is_absolute() == self.folder.is_absolute()
        )
        return path.relative_to(self.folder).as_posix() if inside else path.name


def settings_of(source: Source) -> Description:
    return Description(copied(source)) if isinstance(source, Mapping) else read_toml(Path(source))


def _choices(settings: Description) -> Choices:
    return Choices(Section(settings))


def read(source: Source, settings: Description) -> Input:
    """`settings` may choose among the files. A description may hold such choices itself."""
    if isinstance(source, Mapping):
        own = settings_of(source)
        return Input(own, _choices(own.overlaid(settings)), Loader())
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    folder = path if path.is_dir() else path.parent
    path = (path.is_dir() and find_file(path, "stock.toml")) or path
    loader = Loader([folder])
    if path.suffix.lower() == ".toml" and not path.is_dir():
        own = Description({"name": folder.resolve().name}).overlaid(read_toml(path))
        found = Input(own, _choices(own.overlaid(settings)), loader, folder, _tables_in(folder))
        found.files = [file for file in found.files if not found.choices.ignores(file)]
        return found
    choices = _choices(settings)
    if not path.is_dir():
        require_small(path)
    kind = "" if path.is_dir() else recognition.kind_of(path).name
    if kind == "index" or (
        path.is_dir()
        and (
            data_folder(path) or choices.files.entries.keys() & {"catch_numbers", "landed_numbers"}
        )
    ):
        roles = Roles(path, choices)
        home = folder.resolve()
        files = Folder(roles, (home.parent if home.name.lower() == "data" else home).name)
        loader.folders = [folder, roles.folder]
        configs = sam_config.find_configs(folder)
        return Input(files.description, choices, loader, folder, roles.others(), files, configs)
    is_table = path.suffix.lower() in sheets.SUFFIXES and not path.is_dir()
    if path.is_dir() or (is_table and not catch_and_index.has_indices(path)):
        if files := catch_and_index.find_files(path, choices):
            name = folder.resolve().name if path.is_dir() else path.stem
            own = catch_and_index.describe_files(files, name, loader)
            return Input(own, choices, loader, folder, _tables_in(folder) * path.is_dir())
        if path.is_dir():
            raise _no_input_in(path)
    if is_table:
        return Input(catch_and_index.describe_table(path, choices, loader), choices, loader)
    _refuse_other_kinds(path, kind)
    return Input(asap.read_asap(path, choices), choices, loader)


def _tables_in(folder: Path) -> list[Path]:
    """With those in its `data`, where a description often keeps them."""
    homes = [own for own in (folder, find_file(folder, "data")) if own and own.is_dir()]
    paths = (path for home in homes for path in visible(home) if path.is_file())
    return [path for path in paths if path.suffix.lower() in (*sheets.SUFFIXES, ".dat")]


def _not_read(path: Path, what: str) -> InputError:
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
    whole = [path for path in paths if recognition.kind_of(path).name == "asap"]
    for path in paths if not whole else ():
        if (what := recognition.other_program(path)) and what != "a file of R":
            return _not_read(path, what)
    whole += [path for path in paths if path.suffix.lower() in (*sheets.SUFFIXES, ".toml")]
    return InputError(
        f"{folder} has no cn.dat or other Lowestoft files, no stock.toml, and no files of catch "
        "and CPUE for JABBA. "
        + (
            f"Give one of its files: {names(p.name for p in whole)}."
            if whole
            else "Check the path."
        )
    )
