"""What the commands of advice share: their settings, and the folders that they open."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.advice.stock.estimates import Estimates
from jaxsa.cli import terminal
from jaxsa.data.description import Description, read_toml
from jaxsa.errors import InputError
from jaxsa.results.advice_files import Opened


def settings_of(config: Path | None, flags: dict[str, Any]) -> Description:
    """The flags that were given, over the file."""
    given = Description({key: value for key, value in flags.items() if value not in (None, [])})
    return given if config is None else read_toml(config).overlaid(given)


def open_all(paths: list[Path], posterior: bool, force: bool) -> dict[str, Opened]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A folder is given twice. Give each once, and use weights.")
    members = {str(path): Opened(path, posterior, force) for path in paths}
    for member in members.values():
        for note in member.source.notes if isinstance(member.source, Estimates) else ():
            terminal.say(note, "Note: ")
    return members


def share_in_digits(p: float) -> str:
    return "" if np.isnan(p) else f"{p:.2f}"
