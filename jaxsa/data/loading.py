"""Loads the tables that a description names, and leaves them in it in place of the names."""

import functools
import os
from pathlib import Path
from typing import Any

from jaxsa.data import sheets, tidy
from jaxsa.data.description import Keys
from jaxsa.data.section import Section
from jaxsa.data.table import Table
from jaxsa.data.text import find_file

BySex = dict[str, Table]


def _is_source(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Table) or hasattr(value, "reset_index")


def has_data(section: Section, key: str) -> bool:
    value = section.get(key, None)
    return "data" in value if isinstance(value, dict) else _is_source(value)


def entry(section: Section, key: str) -> Section:
    """The table of settings under a key. A bare file name stands for `{ data = name }`."""
    if _is_source(section.get(key)):
        section.entries[key] = {"data": section.entries[key]}
    return section.child(key)


def _as_on_windows(folder: Path, name: str) -> Path:
    """The file of this name or, failing that, of the same name in another case or with slashes."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        is_there = os.path.lexists(path / part) or not os.access(path, os.R_OK | os.X_OK)
        path = (None if is_there or not path.is_dir() else find_file(path, part)) or path / part
    return path


class Loader:
    """Reads each file once. A path is relative to the file in which it was written."""

    def __init__(self) -> None:
        self._read = functools.cache(sheets.read_sheet)
        self._sources: dict[Keys, tuple[sheets.Sheet, str | None, bool]] = {}

    def _sheet(self, entry: Section) -> sheets.Sheet:
        source = entry.get("data")
        if hasattr(source, "reset_index"):
            return sheets.from_frame(source, entry.name())
        if not isinstance(source, str | os.PathLike) or "\0" in str(source):
            raise entry.error("data", "must be the name of a CSV or xlsx file.")
        line = entry.description.place((*entry.keys, "data"))
        path = _as_on_windows(Path() if line is None else Path(line.file).parent, str(source))
        if not os.path.isfile(path):  # noqa: PTH113  (it does not raise for a malformed name)
            raise entry.error("", f"names {path}, which is not a file. Correct the name.")
        return self._read(path, entry.text("sheet", None))

    def tables(
        self,
        entry: Section,
        *,
        by_length: bool = False,
        years: range | None = None,
    ) -> BySex:
        """The entry's tables, for "female" and "male" or for "both".

        Args:
            years: For a file without years, those to repeat its values over.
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
        owner = str(entry.keys[1]) if entry.keys[0] in ("fleets", "surveys") else ""
        sheet = tidy.select(self._sheet(entry), conditions, owner)
        column = entry.text("column", None)
        filters = [sheets.plain_name(name) for name in conditions]
        hint = str(entry.keys[-1])
        if column is None and hint in tidy.COMPANIONS and hint in sheet.header:
            column = hint
        column = column or tidy.value_column(sheet, hint, filters)
        found = tidy.tables(sheet, column, by_length, years, yearly=hint == "sample_size")
        self._sources[entry.keys] = sheet, column, by_length
        self._keep(entry, found)
        return found

    def supply(self, entry: Section, *names: str) -> None:
        """If the entry has none of these settings, take the first that is a column of its file."""
        if entry.keys not in self._sources or any(name in entry.entries for name in names):
            return
        sheet, column, by_length = self._sources[entry.keys]
        for name in [name for name in names if name in sheet.header and name != column][:1]:
            yearly = name == "sample_size" or column is None
            entry.entries[name] = {"data": tidy.tables(sheet, name, by_length, None, yearly)}

    def matrix(self, entry: Section) -> Table:
        """P(observed age | true age), with the true ages in place of years."""
        if not isinstance(entry.get("data"), Table):
            self._keep(entry, tidy.matrix(self._sheet(entry)))
        return entry.get("data")

    def _keep(self, entry: Section, loaded: Any) -> None:
        entry.entries["data"] = loaded
        for key in ("sheet", "column", "where"):
            entry.entries.pop(key, None)
