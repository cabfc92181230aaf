"""Loads the tables that a description names, and leaves them in it in place of the names."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxsa.data import sheets, tidy
from jaxsa.data.description import Keys
from jaxsa.data.section import Section
from jaxsa.data.table import Table
from jaxsa.data.text import as_on_windows
from jaxsa.data.unused import Usage

BySex = dict[str, Table]
# The keys of a fleet that hold what it takes from the sea.
CATCHES = ("catch", "landings", "releases", "catch_at_age")


def _is_source(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Table | sheets.DataFrame)


def has_data(section: Section, key: str) -> bool:
    value = section.get(key, None)
    return "data" in value if isinstance(value, dict) else _is_source(value)


def entry(section: Section, key: str) -> Section:
    """The table of settings under a key. A bare file name stands for `{ data = name }`."""
    if _is_source(section.get(key)):
        section.entries[key] = {"data": section.entries[key]}
    return section.child(key)


def find(section: Section, key: str, name: Any, folders: Sequence[Path] = ()) -> Path:
    """A file that a setting names: beside the file of settings, or else in one of `folders`."""
    if not isinstance(name, str | os.PathLike) or "\0" in str(name):
        raise section.error(key, "must be the name of a file.")
    if isinstance(name, Path) and name.is_file():
        return name
    line = section.description.place((*section.keys, key))
    homes = [Path() if line is None else Path(line.file).parent, *folders]
    paths = [as_on_windows(home, str(name)) for home in homes]
    # `os.path.isfile` does not raise for a malformed name.
    if (path := next(filter(os.path.isfile, paths), None)) is None:
        shown = "" if key == "data" else key
        raise section.error(shown, f"names {paths[0]}, which is not a file. Correct the name.")
    return path


class Loader:
    """Reads each file once, and records in `usage` what is taken from it.

    Args:
        folders: Where to look for a file that is not beside the settings that name it.
    """

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders, self.usage = folders, Usage()
        self._sheets: dict[Any, tuple[sheets.Sheet, Any]] = {}
        self._sources: dict[Keys, tuple[sheets.Sheet, str | None, bool]] = {}

    def sheet(self, entry: Section) -> sheets.Sheet:
        """The whole sheet that an entry names."""
        source = entry.get("data")
        if not isinstance(source, sheets.DataFrame):
            return self.read(find(entry, "data", source, self.folders), entry.text("sheet", None))
        # The frame is kept beside its sheet, so that no other can be given its id.
        if id(source) not in self._sheets:
            self._sheets[id(source)] = sheets.from_frame(source, entry.name()), source
        return self._sheets[id(source)][0]

    def read(self, path: Path, sheet: str | None = None) -> sheets.Sheet:
        if (key := (path.resolve(), sheet and sheet.lower())) not in self._sheets:
            self._sheets[key] = sheets.read_sheet(path, sheet), None
            self.usage.add_file(path, sheet, self._sheets[key][0].others)
            self.usage.add(self._sheets[key][0], [], [])
        return self._sheets[key][0]

    def tables(
        self,
        entry: Section,
        *,
        by_length: bool = False,
        years: range | None = None,
        owner: str = "",
    ) -> BySex:
        """The entry's tables, for "female" and "male" or for "both".

        Args:
            years: For a file without years, those to repeat its values over.
            owner: The fleet or survey whose rows to take; by default the entry's own.
        """
        source = entry.get("data")
        if isinstance(source, Table):
            return {"both": source}
        if (
            isinstance(source, dict)
            and source
            and all(isinstance(t, Table) for t in source.values())
        ):
            return source
        where = entry.child("where")
        conditions = {name: where.get(name) for name in where.entries}
        owner = str(entry.keys[1]) if entry.keys[0] in ("fleets", "surveys") else owner
        all_rows = self.sheet(entry)
        sheet = tidy.select(all_rows, conditions, owner)
        column = named = entry.text("column", None)
        filters = [sheets.plain_name(name) for name in conditions]
        hint = str(entry.keys[-1])
        if column is None and hint in tidy.COMPANIONS and hint in sheet.header:
            column = hint
        column = column or tidy.value_column(sheet, hint, filters)
        by_sex = tidy.tables(sheet, column, by_length, years, yearly=hint == "sample_size")
        self._sources[entry.keys] = sheet, column, by_length
        columns = tidy.columns_read(sheet, column)
        self.usage.add(all_rows, sheet.rows, columns, filters)
        if entry.keys[0] == "fleets" and len(entry.keys) == 3 and hint in CATCHES:
            self.usage.add_catch(all_rows, entry, columns, conditions, named is not None)
        self._keep(entry, by_sex)
        return by_sex

    def supply(self, entry: Section, *names: str) -> None:
        """Unless an entry has one of these settings, take the first that its file has."""
        if entry.keys not in self._sources or any(name in entry.entries for name in names):
            return
        sheet, column, by_length = self._sources[entry.keys]
        for name in [name for name in names if name in sheet.header and name != column][:1]:
            yearly = name == "sample_size" or column is None
            entry.entries[name] = {"data": tidy.tables(sheet, name, by_length, None, yearly)}
            self.usage.add(sheet, [], [name])

    def matrix(self, entry: Section) -> Table:
        """P(observed age | true age), with the true ages in place of years."""
        if not isinstance(entry.get("data"), Table):
            sheet = self.sheet(entry)
            self.usage.add(sheet, sheet.rows, sheet.header)
            self._keep(entry, tidy.matrix(sheet))
        return entry.get("data")

    def _keep(self, entry: Section, loaded: Any) -> None:
        entry.entries["data"] = loaded
        for key in ("sheet", "column", "where"):
            entry.entries.pop(key, None)
