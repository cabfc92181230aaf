"""The rule of all readers: every row, column and data file is used or named.

Catch that nothing uses is an error, unless the settings leave it out on purpose.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jaxsa.data import tidy
from jaxsa.data.section import Section
from jaxsa.data.sheets import Row, Sheet, plain_name
from jaxsa.data.table import Table
from jaxsa.data.text import is_number, names, span
from jaxsa.errors import InputError
from jaxsa.messages import SEMICOLON, Message, Plural, listed, sentences

# Words in the name of a file or a column that describes a catch, and is not one.
_NOT_AMOUNTS = {"cv", "sd", "se", "var", "variance", "error", "weights", "n", "ess"}


def unused_catch(place: str, what: str, remedy: str) -> InputError:
    return InputError(f"{place}: {what}, and nothing uses that catch. {remedy}")


def describes_errors(name: str) -> bool:
    return bool(_NOT_AMOUNTS & set(re.split(r"[^a-z]+", name.lower())))


def of_roles(contents: Mapping[Path, str]) -> Message:
    """Say what each of some files was read for."""
    roles = (
        Message("{file} for {what}", file=path.name, what=what) for path, what in contents.items()
    )
    return Message("Files read: {files}.", files=listed(roles, SEMICOLON))


def of_files(files: Iterable[object]) -> list[str]:
    unread = names(files)
    return [Message("These files are not used: {files}.", files=unread)] if unread else []


def of_columns(file: str, columns: Iterable[str]) -> list[str]:
    if not (unread := names(columns)):
        return []
    return [
        Message("{file}: these columns are not used: {columns}.", file=short(file), columns=unread)
    ]


def of_part(table: Table, years: range, ages: range | None, what: str = "") -> list[str]:
    """A note, if a table has values outside the years and ages that are used."""
    inside = table.padded(years, ages).padded(table.years, table.ages).values
    label = what or short(table.file)
    if table.lengths or not label or not ((table.values != inside) & (table.values >= 0)).any():
        return []
    if not (ages and table.ages):
        return [Message("{name}: only years {years} are used.", name=label, years=span(years))]
    return [
        Message(
            "{name}: only years {years} and ages {ages} are used.",
            name=label,
            years=span(years),
            ages=span(ages),
        )
    ]


def short(file: str) -> str:
    """Drop a file's folder. Notes are stored with a fit, which may be sent to others."""
    return re.split(r"[\\/]", file)[-1]


@dataclass
class _Catch:
    """One entry's reading of a sheet as catch."""

    entry: Section
    columns: list[str]
    where: Mapping[str, Any]
    names_its_column: bool


@dataclass
class _SheetUsage:
    sheet: Sheet
    lines: set[int] = field(default_factory=set)
    columns: set[str] = field(default_factory=set)
    filters: set[str] = field(default_factory=lambda: {"fleet", "survey"})
    catches: list[_Catch] = field(default_factory=list)

    def _unused(self) -> tuple[list[Row], list[str]]:
        used = {*self.columns, *self.filters, *tidy.LABELS}
        rows = [row for row in self.sheet.rows if row[0].number not in self.lines]
        return rows, [name for name in self.sheet.header if name not in used]

    def refuse_unused_catch(self) -> None:
        rows, columns = self._unused()
        self._refuse_rows_of_catch(rows)
        self._refuse_columns_of_catch(columns)

    def notes(self) -> list[str]:
        rows, columns = self._unused()
        return [*self._of_rows(rows), *of_columns(self.sheet.top.file, columns)]

    def _cell(self, row: Row, name: str) -> str:
        return row[1][self.sheet.column(name)]

    def _has_amount(self, row: Row, columns: Iterable[str]) -> bool:
        cells = (self._cell(row, name) for name in columns)
        return any(is_number(cell) and row[0].parse(cell, "a value") > 0 for cell in cells)

    def _labels(self, row: Row) -> tuple[tuple[str, str], ...]:
        return tuple((k, self._cell(row, k)) for k in self.sheet.header if k in self.filters)

    def _hint(self, row: Row) -> str:
        """Suggest a name in use that a row's label nearly matches."""
        used = {self._labels(other) for other in self.sheet.rows if other[0].number in self.lines}
        for name, label in self._labels(row):
            known = sorted({dict(labels)[name] for labels in used})
            for match in get_close_matches(label, known, 1, 0.75) if label not in known else ():
                return Message('Did you mean "{name}"?', name=match)
        return ""

    def _refuse_rows_of_catch(self, rows: list[Row]) -> None:
        for row in rows:
            is_left_out = any(
                plain_name(self._cell(row, name)) != plain_name(str(value))
                for catch in self.catches
                for name, value in catch.where.items()
            )
            for catch in () if is_left_out else self.catches:
                if self._has_amount(row, catch.columns):
                    (name, label), *_ = self._labels(row)
                    raise unused_catch(
                        f"{row[0].file}, line {row[0].number}",
                        f'the {name} is "{label}"',
                        f"Correct the name, or add a section for that fleet. To leave it out, add "
                        f'where = {{ {name} = "{catch.entry.keys[1]}" }} to '
                        f"{catch.entry.name()}. {self._hint(row)}".rstrip(),
                    )

    def _refuse_columns_of_catch(self, columns: list[str]) -> None:
        """Landings and discards beside a total catch are parts of it."""
        if not self.catches or any(catch.names_its_column for catch in self.catches):
            return
        has_total = any(
            name.startswith("catch") for reading in self.catches for name in reading.columns
        )
        words = ("catch",) if has_total else ("catch", "landings", "discard", "releases")
        for name in columns:
            has_amounts = any(self._has_amount(row, [name]) for row in self.sheet.rows)
            if name.startswith(words) and not describes_errors(name) and has_amounts:
                catch = self.catches[0]
                raise unused_catch(
                    f"{self.sheet.top.file}, line {self.sheet.top.number}",
                    f'there is a column "{name}"',
                    "Name it in a fleet's settings. To leave it out, add "
                    f'column = "{catch.columns[0]}" to {catch.entry.name()}.',
                )

    def _of_rows(self, rows: list[Row]) -> list[str]:
        groups: dict[tuple, list[Row]] = defaultdict(list)
        for row in rows:
            groups[self._labels(row)].append(row)
        notes = []
        for labels, group in groups.items():
            which = ", ".join(f'{name} "{label}"' for name, label in labels)
            note = Plural(
                "{file}: {count} row with {labels} is not used, from line {line}.",
                "{file}: {count} rows with {labels} are not used, from line {line}.",
                len(group),
                file=short(self.sheet.top.file),
                labels=which,
                line=group[0][0].number,
            )
            notes.append(sentences(note, self._hint(group[0])))
        if len(notes) > 20:
            return [
                *notes[:19],
                Message(
                    "{file}: {count} rows in all are not used.",
                    file=short(self.sheet.top.file),
                    count=len(rows),
                ),
            ]
        return notes


class Usage:
    """What the settings have taken from each table."""

    def __init__(self) -> None:
        self._sheets: dict[int, _SheetUsage] = {}
        self._files: dict[Path, set[str]] = {}
        self._other_sheets: dict[Path, list[str]] = defaultdict(list)

    def _of(self, sheet: Sheet) -> _SheetUsage:
        """A choice of rows has the header of the sheet that it came from."""
        return self._sheets.setdefault(id(sheet.top), _SheetUsage(sheet))

    def add_file(self, path: Path, sheet: str | None = None, others: Sequence[str] = ()) -> None:
        self._files.setdefault(path.resolve(), set()).add((sheet or "").lower())
        self._other_sheets[path.resolve()] += others

    def add(
        self, sheet: Sheet, rows: list[Row], columns: Iterable[str], filters: Iterable[str] = ()
    ) -> None:
        usage = self._of(sheet)
        usage.lines.update(line.number for line, _ in rows)
        usage.columns.update(columns)
        usage.filters.update(filters)

    def add_catch(
        self,
        sheet: Sheet,
        entry: Section,
        columns: list[str],
        where: Mapping[str, Any],
        names_its_column: bool,
    ) -> None:
        self._of(sheet).catches.append(_Catch(entry, columns, where, names_its_column))

    def has_read(self, path: Path) -> bool:
        return path.resolve() in self._files

    def refuse_unused_catch(self) -> None:
        for usage in self._sheets.values():
            usage.refuse_unused_catch()

    def notes(self) -> list[str]:
        """Write notes on rows, columns and sheets that nothing took. Unused catch is refused."""
        self.refuse_unused_catch()
        notes = [note for usage in self._sheets.values() for note in usage.notes()]
        for path, others in self._other_sheets.items():
            if unread := [x for x in dict.fromkeys(others) if x.lower() not in self._files[path]]:
                notes.append(
                    Message(
                        "{file}: these sheets are not used: {sheets}.",
                        file=path.name,
                        sheets=names(unread),
                    )
                )
        return notes
