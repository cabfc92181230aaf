"""`jaxsa sensitivity`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.cli import terminal
from jaxsa.cli.check import opened
from jaxsa.cli.options import file_of, grounds_of
from jaxsa.messages import Message
from jaxsa.models.assessment import assessment_of
from jaxsa.report.words import Words
from jaxsa.results import advice_files
from jaxsa.results.sources import Opened

_MAX_RANKED = 5


def _place(row: Any) -> str:
    cell = [
        f"{word} {x:g}".strip()
        for word, x in (("", row.year), ("age", row.age), ("length", row.length))
        if pd.notna(x)
    ]
    return ", ".join([row.input, *cell, *[row.element] * bool(row.element)])


def sensitivity(path: Path, advice: Path | None = None) -> bool:
    stored = opened(path, "sensitivity")
    stored.fit.require_converged(Message("for sensitivities"))
    grounds = grounds_of(Opened(stored), AdviceSettings.of(file_of(advice)), replaces=True)
    with terminal.progress() as report:
        report("Differentiating", 0, 1)
        points = grounds.points
        table = advice_files.write_sensitivity(grounds)
    outline = assessment_of(stored.fit.model).outline
    terminal.say(
        f"The % change in the estimates for {outline.years[outline.last]}, for 1% more of an input:"
    )
    table = table.query("input != 'm_multiplier'").copy()  # it repeats the row for M
    table["place"] = [_place(row) for row in table.itertuples()]
    wide: Any = table.pivot_table(
        "elasticity", ["kind", "whole", "place"], "quantity", fill_value=0.0
    )
    quantities = list(outline.headline)[:2]
    quantities += [name for name in ("b_over_lrp", "catch_at_flim") if name in wide]
    groups = {
        "Single observations": "kind == 'observation' and not whole",
        "Data weights": "kind == 'weight' and whole",
        "Assumptions and priors": "kind in ('assumption', 'prior') and whole",
    }
    for title, query in groups.items():
        rows = wide.query(query).sort_values(quantities[-1], key=np.abs, ascending=False)
        lines = [
            [place[-1], *(f"{x:+.3f}" for x in row)]
            for place, row in rows[quantities].head(_MAX_RANKED).iterrows()
        ]
        if lines:
            terminal.table([[title, *quantities], *lines], end=False)
    text = f"The LRP is {points.lrp}, and catch_at_flim is next year's catch at {points.flim}."
    terminal.say("\n" + Words("en", points.framework.name).message(text))
    terminal.say(f"Results are in {stored.folder}")
    return True
