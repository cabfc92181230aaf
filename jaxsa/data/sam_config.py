"""Reads the keys of SAM's `model.cfg`. `jaxsa.models.sam.settings` gives them their meaning."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data.dialects import plain_numbers
from jaxsa.data.text import Line, is_number, read_lines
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
    for line in lines:
        words, place = line.words, f"{line.file}, line {line.number}"
        if words and words[0].startswith("$"):
            key, words = words[0][1:], words[1:]
            if key in entries:
                raise line.error(f"${key} is also at {entries[key].place}. Keep one of the two.")
            entry = entries[key] = Entry(place)
        if not words:
            continue
        if entry is None:
            raise line.error(
                f'"{line.text.strip()[:40]}" stands before any $key, so this is not a SAM '
                "configuration. Start a key with $, and a comment with #."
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
