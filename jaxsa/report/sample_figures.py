"""Figures of a model with lengths or samples, like those that r4ss draws for Stock Synthesis."""

import math
from typing import Any

import numpy as np

from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError, nearest
from jaxsa.report import canvas
from jaxsa.report.canvas import BLACK, BLUE, ORANGE, Canvas, Figure
from jaxsa.report.fit_figures import draw_curves, series_label
from jaxsa.report.words import Language, Words
from jaxsa.results import details

_VALUES = ["observed", "expected"]


def growth(fit: Fit, *, language: Language = "en") -> Figure:
    """Mean length at age on 1 January of the last year, in a band that holds 95% of the fish."""
    table = canvas.table_of(details.growth_table(fit))
    chart = Canvas(language)
    (panel,), lines = chart.panels, {}
    groups = table.groupby([key for key in ("pattern", "sex") if key in table], sort=False)
    for (names, rows), style in zip(groups, canvas.styles(), strict=False):
        limits = (rows.length + 1.96 * sign * rows.sd for sign in (-1, 1))
        label = ", ".join(canvas.plain(chart.words.message(name)) for name in names)
        lines[label] = chart.band(panel, rows.age, rows.length, *limits, **style)
    if len(lines) > 1:
        chart.legend(list(lines.values()), list(lines))
    panel.set(xlabel=chart.words("Age (years)"), ylabel=chart.words("Length"), ylim=(0, None))
    chart.tick_whole_numbers(panel.xaxis)
    return chart.figure


def selectivity_at_length(fit: Fit, *, language: Language = "en") -> Figure:
    """Selectivity and retention by length. Where they vary, a few years are shown."""
    table: Any = canvas.table_of(details.length_table(fit))
    names = [name for name in table if name.startswith(("selectivity.", "retention."))]
    chart = Canvas(language, None, len(names), 3, 2.2, sharey=True)
    for panel, name in zip(chart.panels, names, strict=True):
        kind, _, gear = name.partition(".")
        draw_curves(chart, panel, table, "length", name)
        suffix = f", {chart.words('retention')}" if kind == "retention" else ""
        chart.title(panel, series_label(gear, chart.words) + suffix)
    chart.shared_labels(chart.words("Length"), chart.words("Selectivity"))
    return chart.figure


def _compositions(fit: Fit) -> Any:
    """Each row's `bin`, with the males' proportions as negative. Ages at length are left out."""
    table: Any = details.observation_table(fit).query("kind == 'proportion'")
    table = table[table.age.isna() | table.length.isna()]
    table = table.assign(bin=table.age.fillna(table.length), row=table.get("row", table.year))
    is_male = table.sex.eq("male") if "sex" in table else table.series.str.endswith(".male")
    table[_VALUES] = table[_VALUES].mul(1 - 2 * is_male, axis=0)
    return table.assign(is_male=is_male, row=table.row.fillna(table.year))


def composition_names(fit: Fit) -> list[str]:
    return list(_compositions(fit).series.unique())


def _histograms(panel: Any, rows: Any, place: Any = lambda x, y: (x, y)) -> list[Any]:
    """The mean of some samples. `place` moves it within the panel."""
    drawn = []
    count = rows.row.nunique()
    for is_male, of_sex in rows.groupby("is_male"):
        means = of_sex.groupby("bin")[_VALUES].sum() / count
        (x, observed), (_, expected), (_, base) = (
            place(means.index.to_numpy(), y) for y in (means.observed, means.expected, 0)
        )
        drawn = [panel.fill_between(x, base, observed, step="mid", color="0.78", linewidth=0)]
        drawn += panel.plot(x, expected, color=ORANGE if is_male else BLUE, linewidth=1)
    return drawn


def _axis_label(rows: Any, words: Words) -> str:
    return words("Age (years)") if rows.age.notna().any() else words("Length")


def compositions(fit: Fit, series: str | None = None, *, language: Language = "en") -> Figure:
    """Observed and expected ages or lengths: of every series, pooled, or of one series by year.

    Males are drawn below the line. A pooled figure gives each sample the same weight.
    """
    table = canvas.table_of(_compositions(fit))
    if series is not None:
        if series not in (names := list(table.series.unique())):
            raise InputError(
                f'"{series}" is not a series of compositions. {nearest(series, names)}'
            )
        return _by_year(table[table.series == series], language)
    groups = list(table.groupby("series", sort=False))
    chart = Canvas(language, None, len(groups), 3 if len(groups) > 4 else 2, 2.0)
    for panel, (name, rows) in zip(chart.panels, groups, strict=True):
        _histograms(panel, rows)
        panel.set_title(series_label(name, chart.words), fontsize=8, loc="left")
        panel.set_xlabel(_axis_label(rows, chart.words))
    chart.shared_labels(y=chart.words("Proportion"))
    return chart.figure


def _by_year(table: Any, language: Language) -> Figure:
    """Draw all years in one panel, since a panel for each would take seconds to lay out."""
    groups = list(table.groupby("year"))
    bins = table.bin
    columns = min(math.ceil(len(groups) / 4), 6)
    depth = math.ceil(len(groups) / columns)
    width = 1.15 * (bins.max() - bins.min()) or 1.0
    high, low = (max(np.quantile(sign * table[_VALUES], 0.998), 0.0) for sign in (1, -1))
    chart = Canvas(language, height=0.5 * depth + 0.6)
    (panel,) = chart.panels
    for k, (year, rows) in enumerate(groups):
        column, row = divmod(k, depth)

        def place(x: Any, y: Any, column: int = column, row: int = row) -> tuple[Any, Any]:
            return x + column * width, 0.95 * np.clip(y, -low, high) / (high + low) - row

        _histograms(panel, rows, place)
        panel.text(*place(bins.max(), high), str(year), fontsize=7, ha="right", va="top")
    ticks = panel.xaxis.get_major_locator().tick_values(bins.min(), bins.max())
    ticks = [x for x in ticks if bins.min() <= x <= bins.max()][:: 1 + (columns > 3)]
    places = [x + column * width for column in range(columns) for x in ticks]
    panel.set_xticks(places, [chart.words.digits(f"{x:g}") for x in ticks] * columns)
    panel.set(yticks=[], xlabel=_axis_label(table, chart.words))
    panel.spines["left"].set_visible(False)
    panel.margins(0.01)
    chart.title(panel, series_label(table.series.iloc[0], chart.words))
    return chart.figure


def ages_at_length(fit: Fit, *, language: Language = "en") -> Figure:
    """The mean age of the fish of each length, over all years."""
    table: Any = details.observation_table(fit).dropna(subset=["age", "length"])
    groups = list(canvas.table_of(table).groupby("series", sort=False))
    chart = Canvas(language, None, len(groups), 2, 2.6)
    for panel, (name, rows) in zip(chart.panels, groups, strict=True):
        for (sex, part), colour in zip(rows.groupby("sex"), canvas.COLOURS, strict=False):
            ages = part[_VALUES].mul(part.age, axis=0).groupby(part.length).sum()
            means = ages / part.groupby("length")[_VALUES].sum()
            panel.plot(means.observed, "o", color=colour, markersize=2.5)
            panel.plot(means.expected, color=colour, label=chart.words.message(sex))
        if rows.sex.nunique() > 1:
            panel.legend(fontsize=7, frameon=False)
        chart.title(panel, series_label(name, chart.words))
    chart.shared_labels(chart.words("Length"), chart.words("mean age (years)"))
    return chart.figure


def discards(fit: Fit, *, language: Language = "en") -> Figure:
    """Observed and expected discards, as amounts or as shares of the catch."""
    table: Any = details.observation_table(fit)
    table = canvas.table_of(table[table.series.str.endswith((".discards", ".releases"))])
    groups = list(table.groupby("series", sort=False))
    chart = Canvas(language, None, len(groups), 2, 2.4)
    lines = []
    for panel, (name, rows) in zip(chart.panels, groups, strict=True):
        lines = panel.plot(rows.year, rows.observed, "o", color=BLACK, markersize=3)
        lines += panel.plot(rows.year, rows.expected, "_", color=BLUE, markersize=8, mew=2)
        chart.title(panel, series_label(name, chart.words))
        chart.by_year(panel)
    chart.legend(lines, [chart.words("Observed"), chart.words("Expected")])
    chart.shared_labels(chart.words("Year"), chart.words("In the units of each series"))
    return chart.figure


def deviations(fit: Fit, *, language: Language = "en") -> Figure:
    """The log deviations of recruitment. Where they are parameters, with their 95% intervals."""
    table = canvas.table_of(details.deviation_table(fit))
    chart = Canvas(language)
    (panel,) = chart.panels
    panel.axhline(0, color="0.6", linewidth=0.8)
    style = {"fmt": "o", "color": BLUE, "markersize": 3, "elinewidth": 0.7}
    panel.errorbar(table.year_class, table.deviation, 2 * table.standard_error, **style)
    panel.set(xlabel=chart.words("Year class"), ylabel=chart.words("Log deviation of recruits"))
    chart.tick_whole_numbers(panel.xaxis)
    return chart.figure
