"""`jaxsa check`, `jaxsa sample` and `jaxsa sensitivity`. Each returns whether all converged."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.reference import ReferencePoints
from jaxsa.cli import terminal
from jaxsa.diagnostics import checking, comparison
from jaxsa.diagnostics.finding import Finding
from jaxsa.engine import sampling
from jaxsa.models.assessment import assessment_of
from jaxsa.results import advised, draws, folder, later
from jaxsa.results.later import Stored

_MOST_RANKED = 5


def opened(path: Path, step: str) -> Stored:
    stored = Stored(path)
    stored.check_writable(step)
    return stored


def _show(title: str, finding: Finding) -> None:
    status = "FAIL" if finding.status == "fail" else finding.status
    terminal.say(f"{title[0].upper()}{title[1:]} [{status}]: {finding.message}")


def check(path: Path, others: list[Path], **options: Any) -> bool:
    stored, table = opened(path, "check"), None
    if others:
        table = comparison.compare(
            {str(path): stored.fit} | {str(p): folder.load(p) for p in others}
        )
    with terminal.progress() as report:
        checks = checking.check(stored.fit, progress=report, **options)
    later.write_checks(stored, checks, table)
    for name, finding in checks.findings.items() if checks.converged else ():
        _show(checking.TITLES[name], finding)
    if table is not None:
        rows = [
            [name, f"{aic:.2f}", *("" if note.startswith("Not") else f"{x:.2f}" for x in rest)]
            for name, aic, note, *rest in table[
                ["fit", "aic", "note", "delta_aic", "weight"]
            ].values
        ]
        terminal.table([["Fit", "AIC", "Difference", "Weight"], *rows])
        for name, note in table.query("note != ''").set_index("fit").note.items():
            terminal.say(f"{name}: {note}")
    terminal.say(f"\n{checks.verdict}")
    terminal.say(f"Results are in {stored.folder}")
    return checks.converged


def sample(path: Path, **options: Any) -> bool:
    stored = opened(path, "sample")
    model = assessment_of(stored.fit.model)
    with terminal.progress() as report:
        posterior = sampling.sample(stored.fit, progress=report, **options)
        report("Checking the draws", 0, 1)
        findings = draws.write(stored, posterior)
    logs, last = posterior.derive(model.log_series), model.outline.last
    rows = [[str(model.outline.years[last]), "Median", "Lower 95%", "Upper 95%"]]
    for name, label in model.outline.headline.items():
        values = np.exp(np.quantile(logs[name][..., last], [0.5, 0.025, 0.975]))
        rows.append([label, *map(terminal.number, values)])
    terminal.table(rows)
    figures = (
        f"largest R-hat {posterior.max_rhat:.3f}, least effective sample size "
        f"{posterior.min_ess:.0f}, {posterior.divergences} divergences"
    )
    if posterior.converged:
        terminal.say(f"Converged: {figures}.")
    else:
        terminal.say(f"NOT CONVERGED: {figures}. Do not use these draws.")
    for message in posterior.messages:
        terminal.say(message, "Caution: " if posterior.converged else "- ")
    for name, finding in findings.items():
        _show(name.replace("_", " "), finding)
    terminal.say(f"Results are in {stored.folder}")
    return posterior.converged


def _place(row: Any) -> str:
    cell = [
        f"{word} {x:g}".strip()
        for word, x in (("", row.year), ("age", row.age), ("length", row.length))
        if pd.notna(x)
    ]
    return ", ".join([row.input, *cell, *[row.element] * bool(row.element)])


def sensitivity(path: Path) -> bool:
    stored = opened(path, "sensitivity")
    with terminal.progress() as report:
        report("Differentiating", 0, 1)
        stored.fit.require_converged("for sensitivities")
        points = ReferencePoints(stored.fit, advised.chosen_settings(stored.folder, stored.fit_id))
        table = advised.write_sensitivity(stored, points)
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
            for place, row in rows[quantities].head(_MOST_RANKED).iterrows()
        ]
        if lines:
            terminal.table([[title, *quantities], *lines], end=False)
    terminal.say(
        f"\nThe LRP is {points.lrp}, and catch_at_flim is next year's catch at {points.flim}."
    )
    terminal.say(f"Results are in {stored.folder}")
    return True
