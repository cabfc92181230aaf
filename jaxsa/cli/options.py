"""What the commands of advice share: their settings, and the folders that they open."""

from pathlib import Path

import numpy as np

from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.advice.stock.estimates import Estimates
from jaxsa.cli import terminal
from jaxsa.data.description import Description, read_toml
from jaxsa.errors import InputError
from jaxsa.results import settings
from jaxsa.results.sources import Grounds, Opened


def file_of(path: Path | None) -> Description:
    return Description({}) if path is None else read_toml(path)


def grounds_of(opened: Opened, advice: AdviceSettings, replaces: bool) -> Grounds:
    """Checks the settings, and names those that come from the folder's status."""
    grounds = Grounds(opened, advice.points.settings, replaces)
    grounds.require_current()
    advice._replace(points=Description(grounds.settings, advice.points.places)).check(opened.source)
    if grounds.inherited:
        terminal.say(f"From the last status: {settings.in_words(grounds.inherited)}.")
    return grounds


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
