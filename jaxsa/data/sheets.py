"""Rows of text under a header, from a CSV file, a workbook or a pandas DataFrame."""

import csv
import dataclasses
import functools
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from jaxsa.data import dialects
from jaxsa.data.text import Line, is_number, read_lines, require_small
from jaxsa.errors import InputError, nearest

_FRENCH = {
    french: english
    for english, words in {
        "year": "annee annees an yr years",
        "length": "longueur",
        "sex": "sexe",
        "fleet": "flottille flotte",
        "survey": "releve",
        "catch": "capture captures prise prises",
        "landings": "debarquement debarquements",
        "releases": "rejets remises_a_l'eau",
        "index": "indice",
        "cpue": "pue",
        "weight": "poids",
        "maturity": "maturite",
        "value": "valeur",
        "sd": "ecart_type ecart-type",
        "sample_size": "taille_de_l'echantillon taille_d'echantillon taille_echantillon",
        "true_age": "age_reel",
        "observed_age": "age_observe",
        "probability": "probabilite",
        "ssb": "bsr",
        "biomass": "biomasse",
        "recruitment": "recrutement recrues",
    }.items()
    for french in words.split()
}
SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_MAX_CELLS, _MAX_UNPACKED = 2_000_000, 200_000_000
_KEY_COLUMNS = ("year", "age", "true_age", "length")

Row = tuple[Line, list[str]]


@functools.lru_cache(4096)
def plain_name(text: str) -> str:
    """A column's name without case, accents or spaces, and in English."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"\s+", "_", bare.strip().lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'"))
    # A unit in brackets stays, unless the column is a label, such as "Age (years)".
    base, bracket, unit = name.partition("(")
    base = _FRENCH.get(base.rstrip("_"), base.rstrip("_")) if bracket else _FRENCH.get(name, name)
    return f"{base}_({unit}" if bracket and base not in _KEY_COLUMNS else base


@dataclass(frozen=True)
class Sheet:
    """The cells under a header, as text. Numbers have decimal points.

    Attributes:
        header, titles: The names of the columns, by `plain_name` and as they were written.
        others: The other sheets of its workbook.
    """

    top: Line
    header: list[str]
    rows: list[Row]
    titles: tuple[str, ...] = ()
    others: tuple[str, ...] = ()

    def column(self, name: str) -> int:
        if plain_name(name) not in self.header:
            raise self.top.error(f'there is no column "{name}". {nearest(name, self.header)}')
        return self.header.index(plain_name(name))

    def is_numeric(self, name: str) -> bool:
        """Whether most of a column's values are numbers."""
        cells = [cell for _, cells in self.rows if (cell := cells[self.column(name)])]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def number(self, row: Row, column: int, what: str) -> float:
        """Read a cell as a number, or as NaN if it is empty."""
        return row[0].parse(row[1][column] or "NA", what)


def read_sheet(path: Path, sheet: str | None = None) -> Sheet:
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path} is in a format that is not read. Save it as xlsx or CSV.")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _read_workbook(path, sheet)
    if sheet is not None:
        raise InputError(f'{path} is not a workbook, so it has no sheet "{sheet}". Remove `sheet`.')
    lines = [line for line in read_lines(path) if not line.text.lstrip().startswith("#")]

    def split(text: str, separator: str) -> list[str]:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])

    try:
        headers = ((s, split(line.text, s)) for line in lines[:1000] for s in ",;\t")
        separator = next((s for s, cells in headers if len(cells) > 1 and _is_header(cells)), ",")
        rows = [(line, split(line.text, separator)) for line in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). Save it as CSV.") from None
    return _from_rows(str(path), rows, semicolons=separator == ";")


@runtime_checkable
class DataFrame(Protocol):
    """A table of pandas, recognised without the time that it takes to import pandas."""

    def reset_index(self) -> Any: ...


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


def _read_workbook(path: Path, sheet: str | None) -> Sheet:
    import openpyxl

    require_small(path)
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
                raise ValueError(f"it unpacks to over {_MAX_UNPACKED / 1e6:.0f} MB, the limit")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(path.read_bytes()), True, data_only=x)
                for x in (True, False)
            )
            name = _sheet_name(path, values.sheetnames, sheet)
            pairs = zip(_cells(values[name]), _cells(formulas[name]), strict=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Check the file."
        ) from None
    # A formula that was never calculated is kept as text, so that it is not taken as missing.
    cells = [
        [formula if value is None else value for value, formula in zip(*rows, strict=True)]
        for rows in pairs
    ]
    file = f'{path}, sheet "{name}"'
    others = tuple(other for other in values.sheetnames if other != name)
    return dataclasses.replace(_from_rows(file, _as_text(file, cells)), others=others)


def _sheet_name(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted is None and len(names) > 1:
        raise InputError(f"{path} has the sheets {', '.join(names)}. Choose one with `sheet`.")
    matches = [name for name in names if wanted is None or name.lower() == wanted.lower()]
    if not matches:
        raise InputError(f'{path} has no sheet "{wanted}". {nearest(str(wanted), names)}')
    return matches[0]


def _cells(sheet: Any) -> list[tuple]:
    """Read a sheet's rows, padded to one length. The size that it states may be wrong."""
    sheet.reset_dimensions()
    rows, width = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(tuple(row))
        if len(rows) * (width := max(width, len(row), 1)) > _MAX_CELLS:
            raise ValueError(f"its sheet spans over {_MAX_CELLS:,} cells, the limit")
    return [row + (None,) * (width - len(row)) for row in rows]


def _is_header(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell.strip()]
    return len(named) > 1 and any(plain_name(cell) in _KEY_COLUMNS for cell in named)


def _from_rows(file: str, rows: list[Row], semicolons: bool = False) -> Sheet:
    """Titles above the header, empty rows and empty columns are passed over."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    rows = [row for row in rows if any(row[1])]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_header(cells)), None)
    if first is None:
        raise InputError(
            f'{file} has no header with a column "year" or "age", and another beside it. Add one.'
        )
    top, names = rows[first][0], [plain_name(cell) for cell in rows[first][1]]
    kept = [i for i, name in enumerate(names) if name]
    for name, count in Counter(filter(None, names)).most_common(1):
        if count > 1:
            raise top.error(f'two columns are named "{name}". Remove or rename one.')
    body = []
    for line, cells in rows[first + 1 :]:
        if len(cells) <= kept[-1] or any(
            c for i, c in enumerate(cells) if i > kept[0] and not any(names[i : i + 1])
        ):
            raise line.error(
                f"the row has {len(cells)} cells, which do not match the {len(kept)} names in the "
                "header. Give one value for each name; leave a cell empty if it is missing."
            )
        body.append((line, [dialects.unspaced(cells[i]) for i in kept]))
    if not body:
        raise top.error("there are no rows under the header. Add the data.")
    plain = dialects.with_points(
        [(line, c) for line, texts in body for c in texts], semicolons, True
    )
    body = [(line, [*map(plain, texts)]) for line, texts in body]
    return Sheet(top, [names[i] for i in kept], body, tuple(rows[first][1][i] for i in kept))
