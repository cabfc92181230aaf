"""Figures of status, projections and closed loops. Each takes the result, or its table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsa.errors import InputError, nearest
from jaxsa.report import canvas
from jaxsa.report.canvas import BLACK, BLUE, RED, ZONES, Canvas, Figure, Units, plain
from jaxsa.report.labels import measure_label, option_label, point_label
from jaxsa.report.overview import plausible_limits
from jaxsa.report.words import Language

_MAX_OPTIONS = 12


def zones(source: Any, *, language: Language = "en") -> Figure:
    """The stock over its LRP, with its 95% interval, in the zones of the precautionary approach."""
    table = canvas.table_of(source)
    chart = Canvas(language)
    (panel,), ratio = chart.panels, table.b_over_lrp
    limits = table.b_over_lrp_lower, table.b_over_lrp_upper
    chart.band(panel, table.year, ratio, *limits, color=BLACK)
    usr = ratio / table.b_over_usr
    top = max(panel.get_ylim()[1], 1.25 * usr.max())
    edges = 0 * usr, 1 + 0 * usr, usr, top + 0 * usr
    areas = [
        panel.fill_between(table.year, *edges[k : k + 2], color=colour, alpha=0.3, lw=0, zorder=0)
        for k, colour in enumerate(ZONES.values())
    ]
    words = chart.words
    for level, name in ((1.0, words("LRP")), (usr.iloc[0], words("USR"))):
        panel.annotate(name, (table.year.iloc[0], level), (3, 2), textcoords="offset points")
    chart.legend(areas, [words("Critical"), words("Cautious"), words("Healthy")])
    chart.by_year(panel, words("Stock size / LRP"))
    panel.set(xlabel=words("Year"), xlim=table.year.iloc[[0, -1]], ylim=(0, top))
    return chart.figure


def kobe(source: Any, *, language: Language = "en") -> Figure:
    """F over its limit against the stock over its target, with the last year's 95% intervals."""
    table = canvas.table_of(canvas.table_of(source).dropna(subset="f_over_flim"))
    chart = Canvas(language, height=4.2)
    (panel,), b, f, last = chart.panels, table.b_over_target, table.f_over_flim, table.iloc[-1]
    panel.plot(b, f, ".-", color="0.35", linewidth=0.8)
    cross = {"color": BLACK, "linewidth": 1.5}
    panel.hlines(last.f_over_flim, last.b_over_target_lower, last.b_over_target_upper, **cross)
    panel.vlines(last.b_over_target, last.f_over_flim_lower, last.f_over_flim_upper, **cross)
    for k, marker in ((0, "s"), (-1, "o")):
        place = b.iloc[k], f.iloc[k]
        panel.plot(*place, marker, color="white", markeredgecolor=BLACK, markersize=8)
        panel.annotate(str(table.year.iloc[k]), place, (7, 7), textcoords="offset points")
    right, top = (max(1.2 * x.max(), 1.5) for x in (b, f))
    quadrants = ((0, 1), (1, top), "critical"), ((1, right), (0, 1), "healthy")
    quadrants += ((0, 1), (0, 1), "cautious"), ((1, right), (1, top), "cautious")
    for x, y, zone in quadrants:
        panel.fill_between(x, *y, color=ZONES[zone], alpha=0.3, linewidth=0, zorder=0)
    panel.set(xlim=(0, right), ylim=(0, top))
    panel.set(xlabel=chart.words("Stock size / target"), ylabel=chart.words("F / Flim"))
    return chart.figure


def reference_points(
    source: Any, *, language: Language = "en", units: Units | None = None
) -> Figure:
    """The candidate limit reference points with their 95% intervals. The one in use is marked."""
    table = canvas.table_of(source).query("kind == 'limit'").dropna(subset="estimate")
    table = table.drop_duplicates("name")
    chart = Canvas(language, units, height=0.8 + 0.2 * len(table))
    chosen = table.iloc[0]
    (panel,) = chart.panels
    table = table.sort_values("estimate")
    rows = np.arange(len(table))
    is_plausible = table.name.isin(plausible_limits(table).name)
    colours = [BLUE if x else "#aaaaaa" for x in is_plausible]
    longest = 2 * table.estimate.max()
    panel.hlines(rows, table.lower, table.upper.clip(upper=longest), colors=colours)
    panel.scatter(table.estimate, rows, 16, colours)
    marks = panel.plot(chosen.estimate, rows[table.name == chosen["name"]], "D", color=RED)
    marks.append(panel.axvline(chosen.estimate * chosen.ratio, color=BLACK, linestyle="--"))
    chart.legend(marks, [chart.words("The LRP in use"), chart.words("The stock in the last year")])
    panel.set_yticks(rows, [plain(point_label(name, chart.words)) for name in table.name])
    panel.set(xlabel=f"{chart.words('Stock size')} ({chart.unit()})", xlim=(0, None))
    return chart.figure


def projection(
    source: Any,
    *,
    history: Any = None,
    lrp: float | None = None,
    language: Language = "en",
    units: Units | None = None,
) -> Figure:
    """The median and 95% fan of the stock and the catch, for each of the first 12 options.

    Args:
        history: A `series_table`, whose last years are drawn before the fans.
        lrp: By default that of the projection.
    """
    table = canvas.table_of(source)
    if points := getattr(source, "points", None):
        lrp = points[points.lrp] if lrp is None else lrp
    size = "ssb" if "ssb" in set(table.quantity) else "biomass"
    options = list(table.scenario.unique())[:_MAX_OPTIONS]
    names = [size, "catch"] if len(options) <= 4 else [size]
    cells = [(name, option) for name in names for option in options]
    sharing = "row" if len(names) > 1 else True
    columns = len(options) if len(options) <= 4 else 3
    chart = Canvas(language, units, len(cells), columns, 2.2, sharey=sharing)
    limit = None
    for k, (panel, (name, option)) in enumerate(zip(chart.panels, cells, strict=True)):
        rows = table[(table.scenario == option) & (table.quantity == name)]
        chart.band(panel, rows.year, rows["median"], rows.lower, rows.upper)
        if history is not None:
            past = history[history.quantity == name].tail(15)
            chart.band(panel, past.year, past.estimate, past.lower, past.upper, color=BLACK)
        if name == size:
            chart.title(panel, plain(option_label(option, chart.words)))
            limit = lrp and panel.axhline(lrp, color=RED, linestyle="--", linewidth=1)
        chart.by_year(panel, chart.quantity(name) * (k % columns == 0))
    if limit:
        chart.legend([limit], [chart.words("LRP")])
    chart.shared_labels(chart.words("Year"))
    return chart.figure


def risks(source: Any, *, language: Language = "en") -> Figure:
    """For each option, the chance of being under the LRP and under the USR, by year."""
    groups = list(canvas.table_of(source, "risks").groupby("scenario", sort=False))[:_MAX_OPTIONS]
    chart = Canvas(language, None, 2, 2, 2.8, sharey=True)
    lines = []
    titles = chart.words("At or under the LRP"), chart.words("At or under the USR")
    for panel, column, title in zip(chart.panels, ("lrp", "usr"), titles, strict=True):
        lines = [
            panel.plot(rows.year, 100 * rows[f"p_below_{column}"], clip_on=False, **style)[0]
            for (_, rows), style in zip(groups, canvas.styles(), strict=False)
        ]
        chart.title(panel, title)
        chart.by_year(panel)
        panel.set_ylim(0, 100)
    chart.legend(lines, [plain(option_label(name, chart.words)) for name, _ in groups])
    chart.shared_labels(chart.words("Year"), chart.words("Chance (%)"))
    return chart.figure


def trade_offs(
    source: Any,
    x: str | None = None,
    y: Sequence[str] = (),
    *,
    language: Language = "en",
    units: Units | None = None,
) -> Figure:
    """Procedures by one measure against others. A hollow mark is one that misses an objective.

    Args:
        x, y: By default the mean catch, against the first measures.
    """
    table = canvas.table_of(source, "overall")
    table = table.set_index("procedure") if "procedure" in table else table
    known = [name for name in table if name != "passes"]
    x = x or ("mean_catch" if "mean_catch" in known else str(known[0]))
    usual = [name for name in ("p_above_lrp", "catch_variation") if name in known]
    y = list(y) or usual or [name for name in known if name != x][:2]
    for name in {x, *y} - set(known):
        raise InputError(f'There is no measure "{name}". {nearest(name, known)}')
    chart = Canvas(language, units, len(y), 2)
    keys = []

    def label(measure: str) -> str:
        return plain(measure_label(measure, chart.words)) + f" ({chart.unit()})" * (
            measure == "mean_catch"
        )

    for panel, name in zip(chart.panels, y, strict=True):
        looks = canvas.styles()
        keys = []
        for k, (_, row) in enumerate(table.iterrows()):
            colour, marker = next(looks)["color"], "osD^vP<>X*h"[k % 11]
            face = colour if row.passes else "none"
            keys += panel.plot(row[x], row[name], marker, color=colour, mfc=face, ms=8, mew=1.5)
        panel.set(xlabel=label(x), ylabel=label(name))
    if len(table) <= 40:
        chart.legend(keys, [plain(chart.words.message(str(name))) for name in table.index])
    return chart.figure


def paths(
    performance: Any,
    quantity: str = "ssb",
    procedures: Sequence[str] = (),
    *,
    operating_model: str | None = None,
    stock: str | None = None,
    language: Language = "en",
    units: Units | None = None,
) -> Figure:
    """The median and the 50% and 95% fans of a closed loop's kept replicates.

    Args:
        procedures, operating_model, stock: By default the first 12, the first, and the first.
    """
    plan = performance.plan

    def position(name: str | None, among: Any) -> int:
        if name is not None and name not in among:
            raise InputError(f'The plan has no "{name}". {nearest(name, among)}')
        return 0 if name is None else list(among).index(name)

    names = list(procedures) or list(plan.procedures)[:_MAX_OPTIONS]
    values = performance.paths(quantity)[position(operating_model, plan.operating_models)]
    values = values[..., position(stock, plan.stocks)] if values.ndim == 4 else values
    chart = Canvas(language, units, len(names), 3, 2.0, sharey=True)
    for panel, name in zip(chart.panels, names, strict=True):
        shares = [0.5, 0.025, 0.975, 0.25, 0.75]
        middle, *limits = np.quantile(values[position(name, plan.procedures)], shares, axis=0)
        chart.band(panel, plan.years, middle, *limits[:2])
        chart.band(panel, plan.years, middle, *limits[2:])
        chart.title(panel, plain(chart.words.message(name)))
        chart.by_year(panel)
    chart.shared_labels(chart.words("Year"), chart.quantity(quantity))
    return chart.figure
