"""Finds and reads the keys of SAM's `model.cfg`. `models.sam.settings` gives their meaning."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data.choices import Choices
from jaxsa.data.dialects import plain_numbers
from jaxsa.data.recognition import kind_of
from jaxsa.data.stock import Stock
from jaxsa.data.text import Line, is_number, names, read_lines, visible
from jaxsa.errors import InputError


@dataclass(frozen=True)
class Entry:
    """One key's values, row by row, with None for `NA`. A file gives the place of each row."""

    place: str
    rows: list[list[float | str | None]] = field(default_factory=list)
    row_places: list[str] = field(default_factory=list)

    @property
    def values(self) -> list[float | str | None]:
        return [value for row in self.rows for value in row]


def find_configs(folder: Path) -> list[Path]:
    """The configurations in a folder and one level down, or in the `conf` beside a `data`."""
    homes = [folder, *(path for path in visible(folder) if path.is_dir())]
    if folder.resolve().name.lower() == "data" and (folder / "../conf").is_dir():
        homes.append(folder / "../conf")
    paths = (path for home in homes if os.access(home, os.R_OK | os.X_OK) for path in visible(home))
    return [
        path
        for path in paths
        if path.name.lower() == "model.cfg"
        or (path.suffix.lower() not in (".r", ".rmd", ".md") and kind_of(path).name == "config")
    ]


def choose_config(folder: Path, configs: list[Path], choices: Choices) -> Path | None:
    """The folder's `model.cfg`, else that in `conf`, else the only one that is as near."""

    def distance(path: Path) -> int:
        is_usual = path.name.lower() == "model.cfg"
        if path.parent == folder:
            return 0 if is_usual else 2
        return 1 if is_usual and path.parent.name.lower() == "conf" else 2 if is_usual else 3

    configs = [path for path in configs if not choices.ignores(path)]
    nearest = [path for path in configs if distance(path) == min(map(distance, configs))]
    if len(nearest) > 1:
        raise InputError(
            f"{folder}: {names(path.relative_to(folder) for path in nearest)} could each be SAM's "
            "configuration. Choose one with --config."
        )
    return nearest[0] if nearest else None


def default_biomass_codes(stock: Stock) -> list[int]:
    """Give the default `$keyBiomassTreat`. As in SAM, an index is of SSB unless known not to be."""
    codes = {"": 0, "biomass": 5, "numbers": 6}
    return [-1] * len(stock.catches) + [-1 if s.ages else codes[s.measures] for s in stock.surveys]


def _key_and_values(line: Line, following: Line | None) -> tuple[str, list[str]]:
    """SAM ignores the rest of a key's line, where it once wrote a comment after a bar.

    Values are accepted there, but any other words are a comment if the values stand below.
    """
    key, *rest = " ".join(line.words).partition("|")[0].split()
    has_values_below = following is not None and not following.words[0].startswith("$")
    are_values = all(is_number(word) or word[0] in "\"'" for word in rest)
    return key[1:], rest if are_values or not has_values_below else []


def read_config(path: Path) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    entry, key = None, ""
    lines = [line for line in plain_numbers(read_lines(path)) if line.words]
    # A key that has lost its $ is one word, before its values. A title is more.
    if (
        len(lines) > 1
        and lines[0].text.lstrip()[0] != "$"
        and not all(map(is_number, lines[0].words[1:]))
    ):
        del lines[0]
    for line, following in zip(lines, [*lines[1:], None], strict=False):
        words, place = line.words, f"{line.file}, line {line.number}"
        if words[0].startswith("$"):
            key, words = _key_and_values(line, following)
            if key in entries:
                raise line.error(f"${key} is also at {entries[key].place}. Keep one of the two.")
            entry = entries[key] = Entry(place)
        if not words:
            continue
        if entry is None:
            raise line.error(
                f'"{line.text.strip()[:40]}" stands before any $key, so this is not a SAM '
                "configuration, or is one of the old SAM in ADMB. Start a key with $, and a "
                "comment with #."
            )
        if key == "maxAge":
            words = [word.removesuffix("+") for word in words]
        row = [
            line.parse(word, "a value") if is_number(word) else word.strip("\"'") for word in words
        ]
        entry.rows.append([_plain(value) for value in row])
        entry.row_places.append(place)
    if not entries:
        raise InputError(f"{path} holds no settings. Add some, or remove it to get the defaults.")
    return entries


def from_mapping(
    settings: Mapping[str, Any], lines: Mapping[str, Line | None] | None = None
) -> dict[str, Entry]:
    """Entries from Python values: numbers, strings, lists or lists of lists."""
    entries = {}
    for key, given in settings.items():
        rows = np.asarray(given, dtype=object).tolist()
        rows = rows if isinstance(rows, list) else [rows]
        if not any(np.ndim(row) for row in rows):
            rows = [rows] if rows else []
        try:
            rows = [[_plain(value) for value in row] for row in rows]
        except TypeError:
            raise InputError(
                f"settings: {key} must be a value, a list or a list of rows."
            ) from None
        line = (lines or {}).get(key)
        place = "settings" if line is None else f"{line.file}, line {line.number}"
        entries[key] = Entry(place, rows, [place] * len(rows))
    return entries


def _plain(value: Any) -> float | str | None:
    if value is None or isinstance(value, str):
        return value
    return None if math.isnan(value) else float(value)
