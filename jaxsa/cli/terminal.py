"""What commands print. Results go to standard output, and progress to standard error."""

import codecs
import io
import math
import shutil
import sys
import textwrap
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from jaxsa.errors import InputWarning

# What has been shown as a warning, and need not be repeated as a note.
_warned: set[str] = set()


def _without_accents(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = (unicodedata.normalize("NFKD", c)[0] for c in error.object[error.start : error.end])
    return "".join(c if c.isascii() else "?" for c in letters), error.end


def allow_any_letter() -> None:
    """Redirected output is in a code page on Windows. A letter that it lacks loses its accent."""
    codecs.register_error("without_accents", _without_accents)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="without_accents")


def say(text: str, prefix: str = "") -> None:
    """One paragraph: wrapped on a terminal, and one line in a log."""
    text = prefix + text
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        text = textwrap.fill(
            text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    typer.echo(text)


def note(text: str) -> None:
    if text not in _warned:
        say(text, "Note: ")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show jaxsa's own warnings as sentences, each once, and without Python's file and line."""
    _warned.clear()
    with warnings.catch_warnings():
        show_as_python_does = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if not issubclass(category, InputWarning):
                show_as_python_does(message, category, *place)
            elif str(message) not in _warned:
                _warned.add(str(message))
                say(str(message), "Warning: ")

        warnings.showwarning = show
        warnings.simplefilter("always", InputWarning)
        yield


def units(text: str | None) -> Any:
    """Read the flag `--units`."""
    return None if text is None else tuple(word.strip() for word in text.split(","))


def number(value: float) -> str:
    """At least three significant digits, with thousands marked."""
    if math.isnan(value):
        return "none"
    if not 1e-4 < abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"


def table(rows: Sequence[Sequence[str]], end: bool = True) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    typer.echo()
    for label, *cells in rows:
        right = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        typer.echo("   ".join([label.ljust(widths[0]), *right]))
    if end:
        typer.echo()


@contextmanager
def _status_line() -> Iterator[Callable[[str, bool], None]]:
    """Yields `show(text, milestone)`. A terminal shows each text in turn; a log gets milestones."""
    if not sys.stderr.isatty():
        yield lambda text, milestone: typer.echo(text, err=True) if milestone else None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        yield lambda text, milestone: status.update(Text(text))


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yields `report(task, done, total)`. A log gets each new task, and then a line every 10 s."""
    last_task, last_time = "", 0.0

    def report(task: str, done: int, total: int) -> None:
        nonlocal last_task, last_time
        name = task.partition(":")[0]
        if milestone := name != last_task or time.monotonic() > last_time + 10:
            last_task, last_time = name, time.monotonic()
        show(f"{task}: {done:,} of {total:,}" if total > 1 else task, milestone)

    with _status_line() as show:
        yield report
