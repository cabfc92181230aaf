"""`jaxsa assess`, `jaxsa report` and `jaxsa compare`."""

from pathlib import Path
from typing import Any

from jaxsa import workflow
from jaxsa.cli import terminal
from jaxsa.cli.fit import conclude
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.models.assessment import assessment_of
from jaxsa.report import comparison
from jaxsa.report.page import write_report


def _show_fit(fit: Fit) -> None:
    for note in assessment_of(fit.model).notes:
        terminal.note(note)
    conclude(fit)


def assess(source: Path | None, out: Path, units: str | None, **options: Any) -> bool:
    with terminal.progress() as progress:
        assessed = workflow.assess(
            source,
            out,
            units=terminal.units(units),
            progress=progress,
            show_fit=_show_fit,
            **options,
        )
    if assessed.kept:
        terminal.say(f"Kept from an earlier run: {', '.join(assessed.kept)}.")
    for note in assessed.notes:
        terminal.say(note)
    for step, reason in assessed.skipped.items():
        terminal.say(reason, f"Skipped {step}: ")
    for paragraph in assessed.summary:
        terminal.say("")
        terminal.say(paragraph)
    terminal.say(f"\nThe report is {assessed.report}")
    return assessed.fit.converged


def report(folder: Path, language: str, units: str | None) -> None:
    terminal.say(
        f"The report is {write_report(folder, language=language, units=terminal.units(units))}"
    )


def compare(folders: list[Path], out: Path, base: bool, language: str, units: str | None) -> None:
    with terminal.progress() as progress:
        compared = comparison.compare(
            folders,
            out,
            base=base,
            language=language,
            units=terminal.units(units),
            progress=progress,
        )
    for sentence in compared.summary:
        terminal.say(sentence)
    terminal.say(f"The page is {compared.page}")
