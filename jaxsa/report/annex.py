"""The long tables at the end of a report: by year, by age, and observed beside fitted."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxsa.report import fit_figures
from jaxsa.report.blocks import Block, Grid, Paragraph
from jaxsa.report.canvas import Units
from jaxsa.report.labels import series_label
from jaxsa.report.words import Words
from jaxsa.results.standard_tables import StandardTables

_MAX_YEARS, _MAX_AGES, _SERIES_ACROSS = 60, 12, 4


def summary(tables: StandardTables, words: Words, units: Units, years: int | None = None) -> Grid:
    """Tabulate the estimates with their intervals, and the observed catch, in the last `years`."""
    table = tables.summary if years is None else tables.summary.tail(years)
    labels = {"recruitment": words("Recruits"), "ssb": words("SSB"), "biomass": words("Biomass")}
    header, columns = [words("Year")], [table.year.astype(str)]
    errors = {
        (x["quantity"], x["year"]): x.get("mc_error") for x in tables.forecast.to_dict("records")
    }
    for name, label in (labels | {"fbar": "F"}).items():
        if name not in table:
            continue
        header += [label, words("Lower 95%"), words("Upper 95%")]
        cells = []
        for year, *values in table[["year", name, f"{name}_lower", f"{name}_upper"]].values:
            if words.family == "ices" and name == "fbar":
                cells.append([words.ices_ratio(x) for x in values])
            elif pd.isna(values[1]):
                cells.append([words.drawn(values[0], errors.get((name, year))), "", ""])
            else:
                cells.append(words.estimate(*values))
        columns += zip(*cells, strict=True)
    caught = {"landings": words("Landings"), "discards": words("Discards")}
    for name, label in (
        caught if (table.discards > 0).any() else {"catch": words("Catch")}
    ).items():
        if table[name].notna().any():
            header.append(label)
            columns.append(table[name].map(words.exact))
    caption = words(
        "Assessment summary. Biomass and the observed catch are in {biomass}.", biomass=units[0]
    )
    if tables.has_ages:
        caption += " " + words("Recruits are in {numbers}.", numbers=units[1])
    if table.year.max() > tables.outline.years[tables.outline.last]:
        caption += " " + words("The last year is from the forecast.")
    return Grid(caption, header, [list(row) for row in zip(*columns, strict=True)])


def _by_age(rows: Any, name: str, caption: str, words: Words) -> Grid:
    """Years that have the same values share a row. Of many ages, some are shown."""
    wide = rows.pivot(index="year", columns="age", values=name).dropna(axis=1, how="all")
    step = -(-len(wide.columns) // _MAX_AGES)
    ages = list(dict.fromkeys([*wide.columns[::step][: _MAX_AGES - 1], wide.columns[-1]]))
    is_share = name == "maturity" or name.startswith("selectivity.")
    periods: list[list[Any]] = []
    for year, values in zip(wide.index, wide[ages].values, strict=True):
        cells = [words.number(round(x, 3), -3) if is_share else words.number(x) for x in values]
        if periods and periods[-1][2] == cells:
            periods[-1][1] = year
        else:
            periods.append([year, year, cells])
    lines = [
        [str(first) if first == last else f"{first}\N{EN DASH}{last}", *cells]
        for first, last, cells in periods[-_MAX_YEARS:]
    ]
    return Grid(caption, [words("Year"), *map(str, ages)], lines)


def _at_age(tables: StandardTables, words: Words, units: Units) -> Iterator[Block]:
    table = tables.at_age
    captions = {
        "numbers": words("Numbers at age on 1 January, in {unit}", unit=units[1]),
        "f": words("F at age"),
        "m": words("Natural mortality at age"),
        "weight": words("Weight at age in the stock"),
        "maturity": words("Maturity at age"),
    }
    for name in table.filter(like="selectivity."):
        gear = series_label(name.removeprefix("selectivity."), words)
        captions[name] = words("Selectivity at age: {gear}", gear=gear)
    keys = [key for key in ("area", "pattern", "sex") if key in table]
    for name, caption in captions.items():
        grids = {
            category: _by_age(rows, name, "", words)
            for category, rows in table.groupby(keys, sort=False)
            if rows[name].notna().any()
        }
        if not grids:
            continue
        if all(grid == (first := next(iter(grids.values()))) for grid in grids.values()):
            grids = {(): first}
        for category, grid in grids.items():
            labels = [words.message(str(label)) for label in category if label != "both"]
            yield grid._replace(caption=", ".join([caption, *labels]) + ".")


def _fitted(tables: StandardTables, words: Words) -> Iterator[Block]:
    shown = fit_figures.by_year(tables.fitted, words, by_age=False)
    caption = words("Observed beside fitted values, in the units of each series.")
    for first in range(0, len(shown), _SERIES_ACROSS):
        part = shown[first : first + _SERIES_ACROSS]
        table = pd.concat([rows for *_, rows in part], axis=1).sort_index().tail(_MAX_YEARS)
        header = [words("Year")]
        for name, what, _ in part:
            label = ", ".join(filter(None, [series_label(name, words).replace("_", " "), what]))
            header += [words("{series}: observed", series=label), words("Fitted")]
        rows = [[str(year), *map(words.number, values)] for year, *values in table.itertuples()]
        yield Grid(caption, header, rows)


def blocks(tables: StandardTables, words: Words, units: Units) -> Iterator[Block]:
    text = words(
        "These tables show at most {years} years and {ages} ages. The files table_*.csv have every "
        "value, with all its digits.",
        years=_MAX_YEARS,
        ages=_MAX_AGES,
    )
    yield Paragraph(text, "note")
    yield summary(tables, words, units, _MAX_YEARS)
    if tables.has_ages:
        yield from _at_age(tables, words, units)
    yield from _fitted(tables, words)
