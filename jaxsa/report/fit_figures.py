"""Figures of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.report import canvas, labels
from jaxsa.report.canvas import BLACK, BLUE, Canvas, Figure, Units, plain
from jaxsa.report.words import Language, Words
from jaxsa.results import catches
from jaxsa.results.details import age_table, observation_table, recruitment_table
from jaxsa.results.tables import series_table

_MAX_PANELS = 24


def series_label(name: str, words: Words) -> str:
    return plain(labels.series_label(name, words))


def coverage(fit: Fit, *, language: Language = "en") -> Figure:
    """The years in which each series has data."""
    years: Any = observation_table(fit).groupby("series", sort=False).year.unique()
    chart = Canvas(language, height=0.7 + 0.27 * len(years))
    (panel,) = chart.panels
    for row, seen in enumerate(years):
        panel.barh(row, 0.8, 0.6, seen - 0.4, color=BLUE)
    panel.set_yticks(range(len(years)), [series_label(name, chart.words) for name in years.index])
    panel.invert_yaxis()
    panel.use_sticky_edges = False
    panel.set_xlabel(chart.words("Year"))
    chart.tick_whole_numbers(panel.xaxis)
    return chart.figure


def _draw_observed(chart: Canvas, panel: Any, observed: Any) -> None:
    """Where the discards were not observed, the landings are shown."""
    landings = observed.observed_landings.where(observed.observed_catch.isna())
    labels = chart.words("Observed"), chart.words("Observed landings")
    for amounts, label, face in zip(
        (observed.observed_catch, landings), labels, (BLACK, "none"), strict=True
    ):
        if amounts.notna().any():
            panel.plot(amounts, "o", color=BLACK, mfc=face, mew=0.6, ms=2.5, label=label)
            panel.legend(
                ncols=2, frameon=False, fontsize=8, loc="lower left", bbox_to_anchor=(0, 0.97)
            )


def series(
    source: Any,
    *,
    levels: Mapping[str, Mapping[str, float]] | None = None,
    observed: Any = None,
    forecast: tuple[int, float] | None = None,
    language: Language = "en",
    units: Units | None = None,
) -> Figure:
    """SSB, F, recruitment and catch with their 95% intervals, from a fit or `series.csv`.

    Args:
        levels: Reference points to draw, such as `{"ssb": {"Blim": 9e4}, "fbar": {"FMSY": 0.3}}`.
        observed: `observed_catch` and `observed_landings`, indexed by year. A fit gives its own.
        forecast: A later year, and the stock's size in it.
    """
    if isinstance(source, Fit) and observed is None:
        observed = catches.sums_of(catches.catch_table(source), ["year"])
    table = series_table(source) if isinstance(source, Fit) else canvas.table_of(source)
    shown = ("ssb", "biomass", "fbar", "recruitment", "catch", "b_over_bmsy")
    names = [name for name in shown if name in set(table.quantity)]
    chart = Canvas(language, units, len(names), 2, 2.5)
    for panel, name in zip(chart.panels, names, strict=True):
        rows: Any = table[table.quantity == name]
        chart.band(panel, rows.year, rows.estimate, rows.lower, rows.upper)
        if name == "catch" and observed is not None:
            _draw_observed(chart, panel, observed)
        if name in ("ssb", "biomass") and forecast and forecast[0] > rows.year.max():
            years, sizes = zip(rows[["year", "estimate"]].values[-1], forecast, strict=True)
            panel.plot(years, sizes, ":o", color=BLUE, mfc="white", ms=4, markevery=[1])
        chart.levels(panel, (levels or {}).get("ssb" if name == "biomass" else name, {}))
        chart.by_year(panel, chart.quantity(name))
    chart.shared_labels(chart.words("Year"))
    return chart.figure


def four_panels(
    panels: Mapping[str, Mapping[str, Any]],
    *,
    language: Language = "en",
    units: Units | None = None,
) -> Figure:
    """DFO's standard figure, from `StandardTables.four_panels`."""
    chart = Canvas(language, units, 4, 2, 2.5)
    words = chart.words
    looks = {
        "TAC": (words("TAC"), BLACK, "--"),
        "SSBlrp": (words("LRP"), canvas.RED, ":"),
        "SSBusr": (words("USR"), canvas.GREEN, ":"),
        "Flim": (words("Removal reference"), canvas.RED, ":"),
        "M": ("M", "0.5", "-"),
    }
    quantities = "catch", "ssb" if panels["Recruitment"] else "biomass", "fbar", "recruitment"
    for panel, letter, lines, quantity in zip(
        chart.panels, "ABCD", panels.values(), quantities, strict=True
    ):
        if not lines:
            panel.remove()
            continue
        name, values = next(iter(lines.items()))
        limits = (lines.get(name + end, values) for end in ("low", "high"))
        chart.band(panel, values.index, values, *limits, color=BLACK)
        shown = [key for key in looks if key in lines and lines[key].notna().any()]
        for key in shown:
            label, colour, dashes = looks[key]
            panel.plot(lines[key], color=colour, linestyle=dashes, label=label)
        if shown:
            panel.legend(
                ncols=2, frameon=False, fontsize=8, loc="lower right", bbox_to_anchor=(1, 0.97)
            )
        chart.title(panel, f"({letter})")
        chart.by_year(panel, chart.quantity(quantity))
    chart.shared_labels(words("Year"))
    return chart.figure


def runs(table: Any, *, language: Language = "en", units: Units | None = None) -> Figure:
    """The series of several runs over each other, from `compare_series.csv`."""
    shown = ("ssb", "biomass", "fbar", "recruitment", "catch")
    names = [name for name in shown if name in set(table.quantity)]
    chart = Canvas(language, units, len(names), 2, 2.5)
    lines = {}
    looks = dict(zip(table.run.unique(), canvas.styles(), strict=False))
    for panel, name in zip(chart.panels, names, strict=True):
        for run, rows in table[table.quantity == name].groupby("run", sort=False):
            # Many intervals would hide each other, so then only the first run has one.
            has_band = len(looks) <= 4 or run == next(iter(looks))
            limits = (rows.lower, rows.upper) if has_band else (rows.estimate, rows.estimate)
            lines[run] = chart.band(panel, rows.year, rows.estimate, *limits, **looks[run])
        chart.by_year(panel, chart.quantity(name))
    if len(lines) <= 28:
        chart.legend(list(lines.values()), [plain(run) for run in lines])
    chart.shared_labels(chart.words("Year"))
    return chart.figure


def areas(source: Any, *, language: Language = "en", units: Units | None = None) -> Figure:
    """SSB and F in each area with their 95% intervals, from a fit or `series.csv`."""
    table = series_table(source) if isinstance(source, Fit) else canvas.table_of(source)
    names = [x.removeprefix("ssb.") for x in table.quantity.unique() if x.startswith("ssb.")]
    if not names:
        raise InputError("This figure needs a model with two or more areas.")
    chart = Canvas(language, units, 2, 2, 2.8)
    lines = []
    for panel, quantity in zip(chart.panels, ("ssb", "fbar"), strict=True):
        by_area = (table[table.quantity == f"{quantity}.{name}"] for name in names)
        lines = [
            chart.band(panel, rows.year, rows.estimate, rows.lower, rows.upper, **style)
            for rows, style in zip(by_area, canvas.styles(), strict=False)
        ]
        chart.by_year(panel, chart.quantity(quantity))
    chart.legend(lines, [plain(name) for name in names])
    chart.shared_labels(chart.words("Year"))
    return chart.figure


def _yearly(rows: Any, words: Words, by_age: bool) -> list[tuple[str, Any]]:
    """The panels of one series: what each shows, and its observed and expected values by year."""
    values = ["observed", "expected"]
    if rows.kind.iloc[0] == "proportion":
        is_length = rows.age.isna().all()
        weighted = rows[values].mul(rows.length if is_length else rows.age, axis=0)
        means = weighted.groupby(rows.year).sum() / rows.groupby("year")[values].sum()
        return [(words("mean length") if is_length else words("mean age (years)"), means)]
    if rows.age.isna().all():
        return [("", rows.groupby("year")[values].mean())]
    if rows.series.iloc[0].endswith(("size_at_age", "weight_at_age")):
        return [(words("all ages"), rows.groupby("year")[values].mean())]
    if not by_age:
        return [(words("all ages"), rows.groupby("year")[values].sum())]
    return [
        (words("age {age}", age=int(age)), at_age.groupby("year")[values].mean())
        for age, at_age in rows.groupby("age")
    ]


def by_year(table: Any, words: Words, by_age: bool) -> list[tuple[str, str, Any]]:
    """Sum up an `observation_table`: each series, what is shown of it, and that by year."""
    groups = table[~table.series.str.endswith(".initial_catch")].groupby("series", sort=False)
    return [(name, *shown) for name, rows in groups for shown in _yearly(rows, words, by_age)]


def fits(fit: Fit, *, language: Language = "en") -> Figure:
    """Observed and expected values. A composition is shown by its mean age or length."""
    table = observation_table(fit)
    words = Words.of(language)
    if len(panels := by_year(table, words, True)) > _MAX_PANELS:
        panels = by_year(table, words, False)
    chart = Canvas(language, None, len(panels), 3 if len(panels) > 4 else 2, 1.75)
    lines = []
    for panel, (name, what, rows) in zip(chart.panels, panels, strict=True):
        rows = rows.reindex(range(rows.index.min(), rows.index.max() + 1))
        lines = panel.plot(rows.index, rows.observed, "o", color=BLACK, markersize=2.5)
        lines += panel.plot(rows.expected.dropna(), color=BLUE, marker="_" * (len(rows) == 1))
        if len(rows) == 1:
            panel.set_xlim(rows.index[0] - 2, rows.index[0] + 2)
        panel.set_title(f"{series_label(str(name), words)}\n{what}".strip(), fontsize=8, loc="left")
        chart.by_year(panel)
    chart.legend(lines, [words("Observed"), words("Expected")])
    chart.shared_labels(words("Year"), words("In the units of each series"))
    return chart.figure


def _distinct(curves: dict[Any, Any]) -> dict[tuple[str, ...], Any]:
    """A gear's curves by area, growth pattern and sex, named by what they differ in."""
    distinct = {
        (k,) if isinstance(k, str) else k: x for k, x in curves.items() if x.notna().any().any()
    }
    for axis in reversed(range(len(next(iter(distinct))))):
        merged = {key[:axis] + key[axis + 1 :]: curve for key, curve in distinct.items()}
        if all(
            curve.equals(merged[key[:axis] + key[axis + 1 :]]) for key, curve in distinct.items()
        ):
            distinct = merged
    return distinct


def draw_curves(chart: Canvas, panel: Any, table: Any, axis: str, name: str) -> None:
    """One column of a table by year and by age or length, in a few years from first to last."""
    keys = [key for key in ("area", "pattern", "sex") if key in table]
    wide = table.pivot(index="year", columns=[*keys, axis], values=name)
    curves = _distinct({key: wide[key] for key in wide.columns.droplevel(axis).unique()})
    years = wide.round(6).drop_duplicates().index
    rows = np.unique(np.linspace(0, len(years) - 1, 4).round().astype(int))
    looks = canvas.styles()
    marker = "." if axis == "age" else ""
    for year in years[rows[::-1]]:
        for names, by_year in curves.items():
            words = [str(year)] * (len(years) > 1) + [plain(chart.words.message(x)) for x in names]
            panel.plot(
                by_year.loc[year], marker=marker, ms=3, label=", ".join(words), **next(looks)
            )
    if len(panel.lines) > 1:
        panel.legend(fontsize=7, frameon=False)
    chart.tick_whole_numbers(panel.xaxis, 6)
    panel.set_ylim(bottom=0, auto=None)


def selectivity(fit: Fit, *, language: Language = "en") -> Figure:
    """Selectivity at age by gear. Where it varies, a few years are shown from first to last."""
    table: Any = age_table(fit)
    gears = [name for name in table if name.startswith("selectivity.")]
    chart = Canvas(language, None, len(gears), 3, 2.2, sharey=True)
    for panel, name in zip(chart.panels, gears, strict=True):
        draw_curves(chart, panel, table, "age", name)
        chart.title(panel, series_label(name.removeprefix("selectivity."), chart.words))
    chart.shared_labels(chart.words("Age (years)"), chart.words("Selectivity"))
    return chart.figure


def stock_recruit(fit: Fit, *, language: Language = "en", units: Units | None = None) -> Figure:
    """Recruits against their parents' SSB, with the model's curve if it has one."""
    table: Any = recruitment_table(fit)
    chart = Canvas(language, units, height=3.6)
    (panel,) = chart.panels
    panel.plot(table.ssb, table.recruitment, color="0.85", linewidth=0.7, zorder=0)
    dots = panel.scatter(table.ssb, table.recruitment, 22, table.year_class, cmap="cividis")
    bar = chart.figure.colorbar(dots, ax=panel)
    bar.set_label(chart.words("Year class"), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    chart.tick_whole_numbers(bar.ax.yaxis)
    ordered = table.sort_values("ssb")
    turns = np.diff(np.sign(np.diff(ordered.expected).round(9))).nonzero()[0]
    # What follows last year's recruits, or varies in time, is no curve of SSB.
    if len(turns) <= 2:
        chart.legend(
            panel.plot(ordered.ssb, ordered.expected, color=BLUE), [chart.words("Expected")]
        )
    panel.set(xlabel=chart.quantity("ssb"), ylabel=chart.quantity("recruitment"))
    panel.set(xlim=(0, None), ylim=(0, None))
    return chart.figure
