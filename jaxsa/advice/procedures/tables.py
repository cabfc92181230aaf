"""Real data for a procedure: indices, catches, advice and lengths, from tables with a year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import sheets
from jaxsa.data.sheets import Row, Sheet, plain_name
from jaxsa.data.table import MAX_BINS, MAX_YEARS
from jaxsa.data.text import visible
from jaxsa.errors import InputError

# Columns with these names are no index. Their rows are summed over any fleets or categories.
AMOUNTS = ("catch", "landings", "discards", "advice", "advice_landings", "advice_discards")
_OTHER_NAMES = {"releases": "discards", "tac": "advice"}
_OF_ERROR = ("cv", "sd")
# These label a row, even if they hold numbers.
_LABELS = ("stock", "strata", "stratum", "area")
_OF_NUMBERS = ("numbers", "number", "count", "n", "frequency", "value")


@dataclass
class Series:
    """One column of a table, or its rows with one label, such as a stratum."""

    column: str
    label: str
    file: str
    values: dict[int, float] = field(default_factory=dict)
    cv: dict[int, float] = field(default_factory=dict)

    @property
    def is_index(self) -> bool:
        return plain_name(self.column) not in (*AMOUNTS, "ssb")

    @property
    def name(self) -> str:
        return f"{self.column}.{self.label}" if self.label else self.column


def over(years: range, by_year: dict[int, float]) -> np.ndarray:
    return np.array([by_year.get(year, np.nan) for year in years])


def _year(sheet: Sheet, row: Row) -> int:
    year = sheet.number(row, sheet.column("year"), "the year")
    if not 0 <= year < 3000 or year % 1:
        raise row[0].error("the year must be a whole number, such as 2020.")
    return int(year)


def _amount(sheet: Sheet, row: Row, name: str) -> float:
    value = sheet.number(row, sheet.column(name), name)
    if value < 0:
        raise row[0].error(f"{name} is {value:g}. If it is missing, leave the cell empty.")
    return value


def _error_columns(sheet: Sheet, column: str, is_alone: bool) -> dict[str, str]:
    """Find the "cv" or the "sd" of a column. Those bare names serve a table with one index."""
    columns = {}
    for kind in _OF_ERROR:
        names = [f"{column}_{kind}", f"{kind}_{column}", *[kind] * is_alone]
        if present := [name for name in names if name in sheet.header]:
            columns[kind] = present[0]
    return columns


def _is_of_error(name: str) -> bool:
    return name.split("_")[0] in _OF_ERROR or name.split("_")[-1] in _OF_ERROR


def series_in(sheet: Sheet) -> list[Series]:
    """Read each column of numbers. Text splits an index into series only if years repeat."""
    others = [name for name in sheet.header if name not in ("year", "stock")]
    columns = [name for name in others if name not in _LABELS and sheet.is_numeric(name)]
    years = [_year(sheet, row) for row in sheet.rows]
    labels = [name for name in others if name in _LABELS]
    if len(set(years)) < len(years):
        labels = [name for name in others if name not in columns]
    columns = [name for name in columns if not _is_of_error(name)]
    indices = [name for name in columns if _OTHER_NAMES.get(name, name) not in AMOUNTS]

    by_label: dict[tuple[str, str], Series] = {}
    met = set()
    for year, row in zip(years, sheet.rows, strict=True):
        label = " ".join(row[1][sheet.column(name)] for name in labels).strip()
        if (year, label) in met:
            raise row[0].error(f"{f'{label} in ' * bool(label)}{year} is given twice. Remove one.")
        met.add((year, label))
        for column in columns:
            if math.isnan(value := _amount(sheet, row, column)):
                continue
            title = sheet.titles[sheet.column(column)]
            key = (title, label) if column in indices else (_OTHER_NAMES.get(column, column), "")
            series = by_label.setdefault(key, Series(*key, sheet.top.file))
            series.values[year] = series.values.get(year, 0.0) + value
            errors = _error_columns(sheet, column, indices == [column])
            if "cv" in errors:
                series.cv[year] = _amount(sheet, row, errors["cv"])
            elif "sd" in errors:
                series.cv[year] = math.sqrt(
                    math.expm1(min(_amount(sheet, row, errors["sd"]), 20) ** 2)
                )
    return list(by_label.values())


def length_frequencies(sheet: Sheet, years: range) -> tuple[np.ndarray, np.ndarray]:
    """Sum the numbers by year and length. Return the classes, and the numbers by year and class."""
    column = next((name for name in _OF_NUMBERS if name in sheet.header), "numbers")
    rows = [
        (_year(sheet, row), _amount(sheet, row, "length"), _amount(sheet, row, column))
        for row in sheet.rows
    ]
    rows = [row for row in rows if not math.isnan(sum(row))]
    classes = np.unique([length for _, length, _ in rows])
    if not 1 < len(classes) <= MAX_BINS:
        raise sheet.top.error(f"the lengths must fall in 2 to {MAX_BINS} classes.")
    numbers = np.zeros((len(years), len(classes)))
    for year, length, count in rows:
        if year in years:
            numbers[year - years.start, np.searchsorted(classes, length)] += count
    numbers[numbers.sum(axis=1) == 0] = np.nan
    return classes, numbers


def of_stock(sheet: Sheet, stock: str) -> Sheet:
    if "stock" not in sheet.header:
        return sheet
    rows = [row for row in sheet.rows if row[1][sheet.column("stock")] == stock]
    return Sheet(sheet.top, sheet.header, rows, sheet.titles)


class Tables:
    """The tables of one or more stocks. A column `stock` tells several stocks apart.

    Attributes:
        series: By stock, and then by name.
        of_lengths: The tables with a column `length`.
    """

    def __init__(self, source: Any) -> None:
        everything = _sheets(source)
        self.of_lengths = [sheet for sheet in everything if "length" in sheet.header]
        by_year = [sheet for sheet in everything if "length" not in sheet.header]
        stocks = [
            row[1][sheet.column("stock")]
            for sheet in by_year
            if "stock" in sheet.header
            for row in sheet.rows
        ]
        self.series = {
            stock: _by_name([x for sheet in by_year for x in series_in(of_stock(sheet, stock))])
            for stock in dict.fromkeys(stocks or ["stock"])
        }
        years = [year for series in self.all_series() for year in series.values]
        if not years:
            raise InputError("The data have no column of numbers by year. Add an index.")
        if max(years) - min(years) >= MAX_YEARS:
            raise InputError(f"The data run from {min(years)} to {max(years)}. Correct the years.")
        self.first_year = min(years)

    def all_series(self) -> list[Series]:
        return [series for of_one in self.series.values() for series in of_one.values()]


def _sheets(source: Any) -> list[Sheet]:
    if isinstance(source, sheets.DataFrame):
        return [sheets.from_frame(source, "the data")]
    if isinstance(source, list | tuple):
        return [sheet for item in source for sheet in _sheets(item)]
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_file():
        return [sheets.read_sheet(path)]
    files = [file for file in visible(path) if file.suffix.lower() in sheets.SUFFIXES]
    if not files:
        raise InputError(f"{path} holds neither results nor tables. Give a CSV file with a year.")
    return [sheets.read_sheet(file) for file in files]


def _by_name(everything: Sequence[Series]) -> dict[str, Series]:
    by_name: dict[str, Series] = {}
    for series in everything:
        if (other := by_name.get(plain_name(series.name))) is not None:
            raise InputError(
                f'{other.file} and {series.file} both have "{series.name}". Rename one of the '
                "columns, or give only the table that is wanted."
            )
        by_name[plain_name(series.name)] = series
    return {series.name: series for series in by_name.values()}


def matching(name: str, series: Sequence[Series]) -> list[Series]:
    """Find the series with a name, or else those of that column, or else of that label."""
    wanted = plain_name(name)
    for attribute in ("name", "column", "label"):
        if matches := [x for x in series if plain_name(getattr(x, attribute)) == wanted]:
            return matches
    return []
