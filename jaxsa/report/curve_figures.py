"""Yield curves, and priors beside posteriors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.report import canvas
from jaxsa.report.canvas import BLACK, BLUE, ORANGE, Canvas, Figure, Units, plain
from jaxsa.report.labels import parameter_label, point_label
from jaxsa.report.words import Language

_MAX_PRIORS = 24


def yield_curves(
    source: Any,
    *,
    marks: Mapping[str, float] | None = None,
    language: Language = "en",
    units: Units | None = None,
) -> Figure:
    """Equilibria with their 95% intervals, from `reference_points` or `yield_curve.csv`.

    Args:
        marks: Values of F to mark, by name. By default they are those of the reference points.
    """
    if hasattr(source, "yield_curve"):
        known = {name: source[name] for name in ("f_msy", "f_spr") if not source.why_not(name)}
        source, marks = source.yield_curve(), known if marks is None else marks
    table = canvas.table_of(source).dropna(subset="landings")
    size = "ssb" if "ssb" in table else "biomass"
    cells = [("landings", "fbar"), (size, "fbar"), ("landings", "u"), ("landings", "depletion")]
    cells += [
        (name, "fbar")
        for name in ("recruitment", "discards")
        if name in table and table[name].max() > 1e-9 * table.landings.max()
    ]
    chart = Canvas(language, units, len(cells), 2, 2.4)
    words, keys = chart.words, {}
    labels = {"u": words("Harvest rate"), "depletion": words("Stock size / unfished size")}
    labels["discards"] = f"{words('Discards')} ({chart.unit()})"
    for panel, (y, x) in zip(chart.panels, cells, strict=True):
        chart.band(panel, table[x], table[y], table[f"{y}_lower"], table[f"{y}_upper"])
        for (name, f), dashes in zip((marks or {}).items(), ("--", ":", "-."), strict=False):
            if f <= table.fbar.max():
                place = np.interp(f, table.fbar, table[x])
                keys[point_label(name, words)] = panel.axvline(place, color=BLACK, ls=dashes, lw=1)
        panel.set(xlabel=labels.get(x) or chart.quantity(x), xlim=(0, None), ylim=(0, None))
        panel.set_ylabel(labels.get(y) or chart.quantity(y))
    if keys:
        chart.legend(list(keys.values()), list(keys))
    return chart.figure


def priors(
    source: Any, *, descriptions: Mapping[str, str] | None = None, language: Language = "en"
) -> Figure:
    """The first 24 priors under their posteriors, from `diagnostics.prior_and_posterior`."""
    table = canvas.table_of(source, "densities")
    groups = list(table.groupby("parameter", sort=False))[:_MAX_PRIORS]
    chart = Canvas(language, None, len(groups), 3, 1.9)
    keys = []
    for panel, (name, rows) in zip(chart.panels, groups, strict=True):
        area = panel.fill_between(rows.value, rows.posterior, color=BLUE, alpha=0.4, lw=0)
        keys = [*panel.plot(rows.value, rows.prior, color=ORANGE, ls="--"), area]
        chart.title(
            panel, plain(parameter_label(name, (descriptions or {}).get(name, ""), chart.words))
        )
        panel.set(yticks=[], ylim=(0, None))
    chart.legend(keys, [chart.words("Prior"), chart.words("Posterior")])
    return chart.figure
