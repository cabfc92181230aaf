"""`jaxsa check`."""

from pathlib import Path
from typing import Any

from jaxsa.cli import terminal
from jaxsa.diagnostics import checking, comparison
from jaxsa.diagnostics.finding import Finding
from jaxsa.results import derived_files, folder
from jaxsa.results.derived_files import Stored


def opened(path: Path, step: str) -> Stored:
    stored = Stored(path)
    stored.check_writable(step)
    return stored


def show_finding(title: str, finding: Finding) -> None:
    status = "FAIL" if finding.status == "fail" else finding.status
    terminal.say(f"{title[0].upper()}{title[1:]} [{status}]: {finding.message}")


def check(path: Path, others: list[Path], **options: Any) -> bool:
    stored = opened(path, "check")
    table = None
    if others:
        table = comparison.compare(
            {str(path): stored.fit} | {str(p): folder.load(p) for p in others}
        )
    with terminal.progress() as report:
        checks = checking.check(stored.fit, progress=report, **options)
    defaults = checking.check.__kwdefaults__ or {}
    changed = {key: value for key, value in options.items() if value != defaults[key]}
    derived_files.write_checks(stored, checks, table, changed)
    for name, finding in checks.findings.items() if checks.converged else ():
        show_finding(checking.TITLES[name], finding)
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
