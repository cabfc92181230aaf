"""`jaxsa runs`."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxsa import run_sets
from jaxsa.cli import terminal


def run(file: Path, out: Path, scheduler: str | None, language: str, units: str | None) -> bool:
    """Fit, write and show. Returns whether every run converged."""
    with terminal.progress() as progress:
        runs = run_sets.runs(
            file,
            out,
            scheduler=scheduler,
            language=language,
            units=terminal.units(units),
            progress=progress,
        )
    table: Any = runs.table
    titles = {
        "nll": "nll",
        "year": "Year",
        "ssb": "Stock size",
        "ssb_change": "Change",
        "fbar": "F",
        "b_over_lrp": "Size/LRP",
        "advice": "Advice",
    }
    shown = [name for name in titles if table[name].notna().any()]
    rows = [["Run", *(titles[name] for name in shown)]]
    for row in table.to_dict("records"):
        formats = {"nll": "{:.2f}".format, "year": str, "ssb_change": "{:+z.1%}".format}
        cells = ["" if pd.isna(row[k]) else formats.get(k, terminal.number)(row[k]) for k in shown]
        rows.append([row["run"] + " (FAILED)" * (not row["converged"]), *cells])
    terminal.table(rows)
    if runs.kept:
        terminal.say(f"Kept from an earlier run: {len(runs.kept)} of the {len(table)} fits.")
    for note in runs.notes:
        terminal.say(note)
    terminal.say(f"The table is {out / 'runs.csv'}, and the page is {runs.page}")
    return bool(table.converged.all())
