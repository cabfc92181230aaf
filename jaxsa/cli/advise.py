"""`jaxsa advise`."""

from pathlib import Path
from typing import Any

from jaxsa import advising
from jaxsa.cli import terminal
from jaxsa.report.advice_page import value_of
from jaxsa.report.words import Words


def run(data: Path, procedure: Path, out: Path, units: str | None, **options: Any) -> bool:
    """Advise, write and show. Returns False if the estimator failed."""
    advised = advising.advise(data, procedure, out, units=terminal.units(units), **options)
    record, words = advised.record, Words(options["language"])
    if rows := [
        [
            f"{step['stock']}: " * bool(step["stock"]) + words.message(step["label"]),
            value_of(step, words),
        ]
        for step in record.get("steps", ())
    ]:
        shares = record.get("by_stock") or record.get("by_area") or {}
        terminal.table([*rows, *([f"  {name}", words.exact(x)] for name, x in shares.items())])
    for note in record["notes"]:
        terminal.say(note, "Note: ")
    for paragraph in advised.summary:
        terminal.say(paragraph, "Caution: " * (paragraph in record["warnings"]))
    terminal.say(f"The page is {out / 'advice.html'}")
    return record.get("kind") != "failed"
