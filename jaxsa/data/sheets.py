"""Rows of text under a header, from a CSV file, a workbook or a pandas DataFrame."""

import csv
import re
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxsa.data.text import Line, read_lines
from jaxsa.errors import InputError, nearest

_FRENCH = {"annee": "year", "an": "year", "longueur": "length", "sexe": "sex", "flottille": "fleet"}
_FRENCH |= {"capture": "catch", "captures": "catch", "prises": "catch", "indice": "index"}
_KEY_COLUMNS = ("year", "age", "true_age", "length")

Row = tuple[Line, list[str]]


def plain_name(text: str) -> str:
    """A column's name without case, accents or spaces, and in English."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"\s+", "_", bare.strip().lower())
    return _FRENCH.get(name, name)


@dataclass(frozen=True)
class Sheet:
    """The cells under a header, as text.

    Attributes:
        decimal_comma: The separator is not a comma, so a comma in a number may be its decimal mark.
    """

    top: Line
    header: list[str]
    rows: list[Row]
    decimal_comma: bool = False

    def column(self, name: str) -> int:
        if plain_name(name) not in self.header:
            raise self.top.error(f'there is no column "{name}". {nearest(name, self.header)}')
        return self.header.index(plain_name(name))

    def number(self, row: Row, column: int, what: str) -> float:
        """NaN for an empty cell."""
        word = re.sub(r"(?<=\d)\s(?=\d{3}(\D|$))", "", row[1][column])
        if self.decimal_comma and "." not in word:
            word = word.replace(",", ".", 1)
        return row[0].parse(word if word.upper() not in ("", "N/A", "#N/A") else "NA", what)


def read_sheet(path: Path, sheet: str | None = None) -> Sheet:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _from_rows(*_workbook_rows(path, sheet))
    if sheet is not None:
        raise InputError(f'{path} is not a workbook, so it has no sheet "{sheet}". Remove `sheet`.')
    lines = [line for line in read_lines(path) if not line.text.lstrip().startswith("#")]

    def split(text: str, separator: str) -> list[str]:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])

    try:
        headers = ((s, split(line.text, s)) for line in lines for s in ",;\t")
        separator = next((s for s, cells in headers if len(cells) > 1 and _is_header(cells)), ",")
        rows = [(line, split(line.text, separator)) for line in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). Save it as CSV.") from None
    found = _from_rows(str(path), rows, decimal_comma=separator == ";")
    if found.decimal_comma:
        _refuse_doubtful_points(found.rows)
    return found


def _refuse_doubtful_points(rows: list[Row]) -> None:
    """Between semicolons, 1.234 may be 1234, unless another number shows a decimal point."""
    cells = [(line, c) for line, cells in rows for c in cells if re.fullmatch(r"-?[\d.,]+", c)]
    pointed = [(line, cell) for line, cell in cells if "." in cell]
    doubtful = [pair for pair in pointed if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", pair[1])]
    if doubtful and (len(doubtful) == len(pointed) or any("," in cell for _, cell in cells)):
        raise doubtful[0][0].error(
            f'the point in "{doubtful[0][1]}" may mark decimals or thousands. Save the file '
            "without thousands separators, and with decimal commas or with commas between the "
            "values."
        )


def from_frame(frame: Any, name: str) -> Sheet:
    """A DataFrame's columns, with its index if that has a name."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy()]
    return _from_rows(name, _as_text(name, cells))


def _as_text(file: str, cells: Any) -> list[Row]:
    return [
        (Line(file, number, ""), ["" if cell is None else str(cell) for cell in row])
        for number, row in enumerate(cells, 1)
    ]


def _workbook_rows(path: Path, sheet: str | None) -> tuple[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (openpyxl.load_workbook(path, data_only=x) for x in (True, False))
    except Exception as error:  # openpyxl raises many kinds
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Check the file."
        ) from None
    names = values.sheetnames
    if sheet is None and len(names) > 1:
        raise InputError(f"{path} has the sheets {', '.join(names)}. Choose one with `sheet`.")
    if sheet is not None and sheet not in names:
        raise InputError(f'{path} has no sheet "{sheet}". {nearest(sheet, names)}')
    name = sheet or names[0]
    # A formula that was never calculated is kept as text, so that it is not taken as missing.
    cells = [
        [formula if value is None else value for value, formula in zip(*rows, strict=True)]
        for rows in zip(values[name].values, formulas[name].values, strict=True)
    ]
    file = f'{path}, sheet "{name}"'
    return file, _as_text(file, cells)


def _is_header(cells: list[str]) -> bool:
    return any(plain_name(cell) in _KEY_COLUMNS for cell in cells)


def _from_rows(file: str, rows: list[Row], decimal_comma: bool = False) -> Sheet:
    """Titles above the header, empty rows and empty columns are passed over."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    rows = [row for row in rows if any(row[1])]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_header(cells)), None)
    if first is None:
        raise InputError(f'{file} has no header with a column "year" or "age". Add one.')
    top, names = rows[first][0], [plain_name(cell) for cell in rows[first][1]]
    kept = [i for i, name in enumerate(names) if name]
    for i in kept:
        if names.count(names[i]) > 1:
            raise top.error(f'two columns are named "{names[i]}". Remove or rename one.')
    body = []
    for line, cells in rows[first + 1 :]:
        if len(cells) <= kept[-1] or any(
            c for i, c in enumerate(cells) if i > kept[0] and i not in kept
        ):
            raise line.error(
                f"the row has {len(cells)} cells, which do not match the {len(kept)} names in the "
                "header. Give one value for each name; leave a cell empty if it is missing."
            )
        body.append((line, [cells[i] for i in kept]))
    if not body:
        raise top.error("there are no rows under the header. Add the data.")
    return Sheet(top, [names[i] for i in kept], body, decimal_comma)
