"""Figures of diagnostics. Each takes a `Finding`, or its table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.errors import InputError, nearest
from jaxsa.report import canvas
from jaxsa.report.canvas import BLACK, BLUE, ORANGE, Canvas, Figure, Units, plain
from jaxsa.report.fit_figures import series_label
from jaxsa.report.labels import parameter_label, process_label, source_label
from jaxsa.report.words import Language, Words

_MAX_SOURCES, _MAX_BARS = 7, 8


def residuals(source: Any, *, language: Language = "en") -> Figure:
    """One-step-ahead residuals: bubbles by age or length, and bars for a series without either."""
    groups = list(canvas.table_of(source).dropna(subset="residual").groupby("series", sort=False))
    chart = Canvas(language, None, len(groups), 1 if len(groups) < 4 else 2, 1.9)

    def bubbles(panel: Any, x: Any, y: Any, size: Any, positive: bool) -> Any:
        face, edge = (BLUE, BLUE) if positive else ("none", ORANGE)
        area = np.minimum(size, 4) * (30 if len(groups) < 4 else 11)
        return panel.scatter(x, y, area, facecolors=face, edgecolors=edge, linewidths=0.8)

    for panel, (name, rows) in zip(chart.panels, groups, strict=True):
        column = rows.age.fillna(rows.length)
        if column.isna().all():
            panel.bar(rows.year, rows.residual, color=np.where(rows.residual > 0, BLUE, ORANGE))
            panel.set_ylabel(chart.words("Residual"))
        else:
            for positive in (True, False):
                part = (rows.residual > 0) == positive
                bubbles(panel, rows.year[part], column[part], rows.residual[part].abs(), positive)
            is_length = rows.age.isna().all()
            panel.set_ylabel(chart.words("Length") if is_length else chart.words("Age (years)"))
            panel.set_ylim(column.min() - 0.7, column.max() + 0.7)
            chart.tick_whole_numbers(panel.yaxis, 6)
        chart.title(panel, series_label(name, chart.words))
        chart.tick_whole_numbers(panel.xaxis, 6)
    if any(panel.collections for panel in chart.panels):
        sizes = -3, -1, 1, 3
        keys = [bubbles(chart.panels[0], [], [], [abs(size)], size > 0) for size in sizes]
        chart.legend(keys, [f"{size:+d}" for size in sizes])
    chart.shared_labels(chart.words("Year"))
    return chart.figure


def _refits(table: Any, column: str, label: Any, language: Language, units: Units | None) -> Figure:
    """Draw the series of some refits. The first group is the fit itself."""
    names = list(table.quantity.unique())[:3]
    chart = Canvas(language, units, len(names), 1, 1.9)
    lines = []
    labels = []
    for panel, name in zip(chart.panels, names, strict=True):
        groups = table[table.quantity == name].groupby(column, sort=False, dropna=False)
        (_, full), *others = groups
        limits = (full.estimate * np.exp(k * full.log_se) for k in (-2, 2))
        lines = [chart.band(panel, full.year, full.estimate, *limits, color=BLACK)]
        labels = [chart.words("All data")]
        for (key, rows), style in zip(others, canvas.styles(), strict=False):
            if rows.converged.all():
                lines += panel.plot(rows.year, rows.estimate, "o", markevery=[-1], ms=3, **style)
                labels.append(label(key, rows, chart.words))
        chart.by_year(panel, chart.quantity(name))
    chart.legend(lines, labels)
    chart.shared_labels(chart.words("Year"))
    return chart.figure


def retrospective(source: Any, *, language: Language = "en", units: Units | None = None) -> Figure:
    """Each peel, over the 95% interval of the whole fit."""
    table = canvas.table_of(source)
    table = table[table.year > table.year.max() - 20 - table.peel.max()]
    return _refits(table, "peel", lambda _, rows, __: str(rows.year.max()), language, units)


def leave_one_out(source: Any, *, language: Language = "en", units: Units | None = None) -> Figure:
    """The fit without each survey in turn."""

    def label(name: str, _: Any, words: Words) -> str:
        return words("Without {name}", name=plain(name))

    return _refits(canvas.table_of(source), "without", label, language, units)


def process_residuals(source: Any, *, language: Language = "en") -> Figure:
    """The standardised steps of each process, by year and by any age."""
    table = canvas.table_of(source).dropna(subset="year")
    # The steps within a year are independent, so their scaled sum is standard normal too.
    steps = table.assign(year=np.floor(table.year), state=table.state.map(str))
    grouped = steps.groupby(["process", "state", "year"], sort=False).residual
    table = (grouped.sum() / np.sqrt(grouped.count())).reset_index()
    ages = table.state.str.extract(r"age (\d+)")[0].astype(float)
    ages = ages.where(ages.groupby(table.process).transform("nunique") > 1)
    words = Words.of(language)
    names = [process_label(name, words) for name in table.process]
    return residuals(table.assign(series=names, age=ages, length=np.nan), language=language)


def hindcast(source: Any, *, language: Language = "en") -> Figure:
    """Each index beside its prediction from a year before. Ages are averaged on the log scale."""
    groups = list(canvas.table_of(source).groupby("series", sort=False))
    chart = Canvas(language, None, len(groups), 2 if len(groups) < 5 else 3, 2.0)
    looks = {"observed": ("o-", BLACK), "predicted": ("s", BLUE), "naive": ("x", ORANGE)}
    lines = []
    for panel, (name, rows) in zip(chart.panels, groups, strict=True):
        amounts = rows[list(looks)]
        means = np.exp(np.log(amounts.where(amounts > 0)).groupby(rows.year).mean())
        lines = [panel.plot(means[k], mark, color=c, ms=4)[0] for k, (mark, c) in looks.items()]
        chart.title(panel, series_label(name, chart.words))
        chart.by_year(panel)
        panel.set_xlim(means.index[0] - 1, means.index[-1] + 1)
    words = chart.words
    chart.legend(
        lines, [words("Observed"), words("Predicted a year ahead"), words("The last value")]
    )
    chart.shared_labels(words("Year"), words("In the units of each series"))
    return chart.figure


def profiles(
    source: Any, *, descriptions: Mapping[str, str] | None = None, language: Language = "en"
) -> Figure:
    """The change in the nll along each profile, in total and for the sources that change most.

    Args:
        descriptions: Of the parameters by name, as `parameter_table` has them.
    """
    table = canvas.table_of(source).query("converged")
    groups = list(table.groupby("parameter", sort=False))
    chart = Canvas(language, None, len(groups), 2)
    reach = table.query("source != 'total'").groupby("source", sort=False).change.std()
    looks = dict(zip(reach.nlargest(_MAX_SOURCES).index, canvas.styles(), strict=False))
    looks, lines = {"total": {"color": BLACK, "linewidth": 2.5}} | looks, {}
    for panel, (parameter, rows) in zip(chart.panels, groups, strict=True):
        for name, style in looks.items():
            part = rows[rows.source == name]
            (lines[name],) = panel.plot(part.value, part.change - part.change.min(), **style)
        panel.axhline(1.92, color="0.5", linewidth=0.7)
        description = (descriptions or {}).get(parameter, "")
        panel.set_xlabel(plain(parameter_label(parameter, description, chart.words)))
    chart.shared_labels(y=chart.words("Rise in negative log-likelihood"))
    chart.legend(list(lines.values()), [plain(source_label(name, chart.words)) for name in lines])
    return chart.figure


def influence(table: Any, quantity: str | None = None, *, language: Language = "en") -> Figure:
    """The inputs that move one result most, from `jaxsa.sensitivity`.

    Args:
        quantity: By default `b_over_lrp` if the table has it, and else its first.
    """
    table = canvas.table_of(table)
    known = list(table.quantity.unique())
    quantity = quantity or ("b_over_lrp" if "b_over_lrp" in known else str(known[0]))
    if quantity not in known:
        raise InputError(f'The table has no "{quantity}". {nearest(quantity, known)}')
    rows = table[(table.quantity == quantity) & (table.input != "m_multiplier")]
    chart = Canvas(language, None, 2, 1, 2.2)
    groups = {
        chart.words("Single observations"): rows.query("kind == 'observation' and not whole"),
        chart.words("Whole series, weights and assumptions"): rows.query("whole"),
    }
    for panel, (title, part) in zip(chart.panels, groups.items(), strict=True):
        part = part.loc[part.elasticity.abs().nlargest(_MAX_BARS).index][::-1]
        colours = np.where(part.elasticity > 0, BLUE, ORANGE)
        panel.barh(range(len(part)), part.elasticity, color=list(colours))
        panel.set_yticks(range(len(part)), [_place(row, chart.words) for row in part.itertuples()])
        panel.axvline(0, color=BLACK, linewidth=0.7)
        chart.title(panel, title)
    names = {"b_over_lrp": chart.words("stock size / LRP"), "ssb": chart.words("SSB")}
    what = names.get(quantity, plain(quantity))
    chart.shared_labels(chart.words("Change in {what} (%), for 1% more of the input", what=what))
    return chart.figure


def _place(row: Any, words: Words) -> str:
    owner, _, what = row.input.rpartition(".")
    if row.kind == "observation":
        parts = [series_label(row.input, words)]
    else:
        is_weight = row.kind == "weight"
        what = what.replace("_", " ")
        what = words("weight in the likelihood") if is_weight else words.message(what)
        parts = [series_label(owner, words)] * bool(owner) + [plain(what)]
    parts += [f"{row.year:.0f}"] if pd.notna(row.year) else []
    parts += [words("age {age}", age=int(row.age))] if pd.notna(row.age) else []
    parts += [words("length {x}", x=words.number(row.length))] if pd.notna(row.length) else []
    return ", ".join(parts)
