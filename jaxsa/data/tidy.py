"""Turns a sheet, long or wide, into a table for each sex. docs/stock.md describes the layouts."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data.sheets import Row, Sheet, plain_name
from jaxsa.data.table import MAX_BINS, MAX_YEARS, Table
from jaxsa.data.text import Line, exact
from jaxsa.errors import InputError

# Columns that describe the values beside them.
COMPANIONS = ("cv", "sd", "sample_size")
LABELS = ("year", "age", "length", "sex", "fleet", "survey")
_SEXES = {"f": "female", "female": "female", "femelle": "female", "m": "male", "male": "male"}
_SEXES |= {"females": "female", "femelles": "female", "males": "male"}
_SEXES |= dict.fromkeys(["", "both", "all", "combined", "tous", "combines", "les_deux"], "both")
_BIN = re.compile(r"(?:(?:age|length|longueur|a|l|x)_?)?(\d{1,9}(?:[.,]\d+)?)_?\+?")

# Year, age or length, value and line. The first two are None where the sheet lacks them.
Cell = tuple[int | None, float | None, float, Line]


def select(sheet: Sheet, where: Mapping[str, Any], owner: str) -> Sheet:
    """The rows that match `where` and, if the sheet names fleets, belong to `owner`."""
    wanted = {name: owner for name in ("fleet", "survey") if owner and name in sheet.header}
    rows = sheet.rows
    for name, value in (wanted | {plain_name(k): v for k, v in where.items()}).items():
        column = sheet.column(name)
        labels = dict.fromkeys(cells[column] for _, cells in rows)
        label = plain_name(str(value))
        for line, cells in rows:
            if (written := plain_name(cells[column])) != label and written.strip(".,;:_") == label:
                raise line.error(f'the {name} is "{cells[column]}". Did you mean "{value}"?')
        rows = [row for row in rows if plain_name(row[1][column]) == label]
        if not rows:
            raise sheet.top.error(
                f'no row has {name} "{value}"; the column holds {", ".join(list(labels)[:10])}. '
                f'Correct the name, or choose the rows with where = {{ {name} = "..." }}.'
            )
    return dataclasses.replace(sheet, rows=rows)


def columns_read(sheet: Sheet, column: str | None) -> list[str]:
    """List the columns that hold values: the one named, or else one for each age or length."""
    return [plain_name(column)] if column else list(filter(_BIN.fullmatch, sheet.header))


def value_column(sheet: Sheet, hint: str, others: list[str]) -> str | None:
    """The column of values in a long sheet, or None if the sheet has one for each age or length."""
    bins = [float(m[1].replace(",", ".")) for m in map(_BIN.fullmatch, sheet.header) if m]
    if len(set(bins)) < len(bins):
        raise sheet.top.error("two columns are for the same age or length. Remove one.")
    names = [name for name in sheet.header if name not in (*LABELS, *COMPANIONS, *others)]
    unexplained = [name for name in names if not _BIN.fullmatch(name)]
    if names and not unexplained:
        return None
    if len(hinted := [name for name in names if name.partition("_(")[0] == hint]) == 1:
        return hinted[0]
    if len(names) == 1:
        return names[0]
    if len(unexplained) < len(names):
        raise sheet.top.error(f'"{unexplained[0]}" is not an age or a length. Remove that column.')
    raise sheet.top.error(
        f"it is not clear which column holds the {hint.replace('_', ' ')}. Name one of "
        f"{', '.join(sheet.header)} with `column`."
    )


def tables(
    sheet: Sheet, column: str | None, by_length: bool, years: range | None, yearly: bool = False
) -> dict[str, Table]:
    """The table of "female" and "male", or of "both".

    Args:
        years: For a sheet without years, those to repeat its values over.
        yearly: The column has one value for each year, however many rows repeat it.
    """
    axis, other = ("length", "age") if by_length else ("age", "length")
    if other in sheet.header:
        raise sheet.top.error(f"these values are by {other}, but must not be. Check the file name.")
    by_sex: dict[str, list[Cell]] = {}
    for row in sheet.rows:
        sex = _SEXES.get(plain_name(row[1][sheet.column("sex")]) if "sex" in sheet.header else "")
        if sex is None:
            raise row[0].error('the sex is not known. Write "female", "male" or "both".')
        by_sex.setdefault(sex, []).extend(_cells(sheet, row, column, None if yearly else axis))
    if "year" not in sheet.header and years is None:
        raise sheet.top.error('observations need a column "year". Add it.')
    return {sex: _table(cells, by_length, years, yearly) for sex, cells in by_sex.items()}


def _label(sheet: Sheet, row: Row, name: str, is_integer: bool) -> float:
    word = row[1][sheet.column(name)]
    if plain_name(word).startswith(("total", "sum", "mean", "moyenne", "somme")):
        raise row[0].error(f'"{word}" is not a {name}. Remove the row of totals or means.')
    value = sheet.number((row[0], [word.removesuffix("+").strip()]), 0, f"the {name}")
    if math.isnan(value) or value < 0 or (is_integer and value % 1):
        kind = "whole number" if is_integer else "number"
        raise row[0].error(f'the {name} is "{word}". Write a {kind}, 0 or more.')
    return value


def _cells(sheet: Sheet, row: Row, column: str | None, axis: str | None) -> Iterator[Cell]:
    year = int(_label(sheet, row, "year", True)) if "year" in sheet.header else None
    when = "" if year is None else f" in {year}"
    if column is not None:
        x = _label(sheet, row, axis, axis == "age") if axis in sheet.header and axis else None
        yield year, x, sheet.number(row, sheet.column(column), f"{column}{when}"), row[0]
        return
    for i, name in enumerate(sheet.header):
        if match := _BIN.fullmatch(name):
            what = f"the value{when} at {axis} {match[1]}"
            yield year, float(match[1].replace(",", ".")), sheet.number(row, i, what), row[0]


def _table(cells: list[Cell], by_length: bool, years: range | None, repeats: bool) -> Table:
    first = cells[0][3]
    dated = [year for year, *_ in cells if year is not None]
    years = range(min(dated), max(dated) + 1) if dated else years or range(1)
    bins = sorted({x for _, x, *_ in cells if x is not None})
    if (
        years.stop - years.start > MAX_YEARS
        or len(bins) > MAX_BINS
        or (not by_length and max(bins, default=0) > MAX_BINS)
    ):
        raise InputError(
            f"{first.file} spans more than {MAX_YEARS} years, or {MAX_BINS} ages or lengths. "
            "Look for a mistyped one."
        )
    ages = None
    if bins and not by_length:
        if any(x % 1 for x in bins):
            raise InputError(f"{first.file}: ages must be whole numbers. Correct the header.")
        ages = range(int(bins[0]), int(bins[-1]) + 1)
    position = {x: i for i, x in enumerate(ages or bins)}
    values = np.full((len(years), len(position) or 1), np.nan)
    lines = np.zeros((len(years), len(position) or 1), int)
    seen: dict[tuple, tuple[float, Line]] = {}
    for year, x, value, line in cells:
        earlier, place = seen.setdefault((year, x), (value, line))
        if place is not line and not (repeats and np.array_equal(earlier, value, equal_nan=True)):
            raise line.error(
                f"this row repeats line {place.number}{'' if year is None else f', for {year}'}. "
                "Remove one of them, or choose among the rows with `where`."
            )
        row = slice(None) if year is None else year - years[0]
        column = 0 if x is None else position[x]
        values[row, column], lines[row, column] = value, line.number
    lengths = tuple(bins) if bins and by_length else None
    places = tuple(row[0] if len(set(row)) == 1 else tuple(row) for row in lines.tolist())
    return Table(years, ages, values, first.file, places, lengths)


def matrix(sheet: Sheet) -> Table:
    """An ageing-error matrix, as a table whose rows, in place of years, are the true ages."""
    names = {"true_age": "year", "observed_age": "age"}
    sheet.column("true_age")
    renamed = Sheet(sheet.top, [names.get(n, n) for n in sheet.header], sheet.rows)
    return tables(renamed, value_column(renamed, "probability", []), False, None)["both"]


def write_csv(path: Path, by_sex: Mapping[str, Table], name: str, rows: str = "year") -> None:
    """Write tables in the wide layout, with every digit. `name` heads a single column of values."""

    def word(value: float) -> str:
        return exact(value, missing="")

    bins = sorted({x for table in by_sex.values() for x in table.bins.tolist()})
    has_bins = any(table.ages or table.lengths for table in by_sex.values())
    sexed = list(by_sex) != ["both"]
    lines = [[rows, *["sex"] * sexed, *(map(word, bins) if has_bins else [name])]]
    for sex, table in by_sex.items():
        for year, values in zip(table.years, table.values.tolist(), strict=True):
            by_bin = dict(zip(table.bins.tolist(), values, strict=True))
            lines.append(
                [str(year), *[sex] * sexed, *(word(by_bin.get(x, math.nan)) for x in bins)]
            )
    path.write_text("".join(",".join(line) + "\n" for line in lines), encoding="utf-8")
