"""A stock's description: nested settings, with tables or the names of their files among them."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxsa.data.text import Line, read_lines
from jaxsa.errors import InputError

Keys = tuple[str | int, ...]

FORMAT_VERSION = 1
_MAX_DEPTH = 50
# Each of these settings may be written either way.
OTHER_SPELLINGS = {
    **{f"max_{name}": f"most_{name}" for name in ("f", "rate", "rise", "fall", "change")},
    **{f"min_{name}": f"least_{name}" for name in ("f", "rise", "group")},
    "max": "most",
}
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"


@dataclass(frozen=True)
class Description:
    """Settings, and where they came from.

    Attributes:
        places: The line of each key that came from a file, for messages and relative paths.
        notes: What a reader assumed or passed over.
    """

    settings: dict[str, Any]
    places: dict[Keys, Line | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def place(self, keys: Keys) -> Line | None:
        """The line of a key, or else of the nearest table around it."""
        around = (keys[:n] for n in range(len(keys), -1, -1))
        return next((self.places[outer] for outer in around if outer in self.places), None)

    def _places_of_values(self) -> dict[Keys, Line | None]:
        """Give every value a place, so that none can fall to a table from another file."""

        def walk(value: Any, keys: Keys) -> list[Keys]:
            if isinstance(value, Mapping):
                return [path for key, item in value.items() for path in walk(item, (*keys, key))]
            return [keys, (*keys, "data")]

        return self.places | {keys: self.place(keys) for keys in walk(self.settings, ())}

    def overlaid(self, other: "Description") -> "Description":
        settings = _merge(self.settings, other.settings)
        places = self._places_of_values() | other._places_of_values()
        return Description(settings, places, self.notes + other.notes)


def copied(value: Any) -> Any:
    """Nested mappings as new dictionaries; all else as it is."""
    if isinstance(value, Mapping):
        return {key: copied(item) for key, item in value.items()}
    return [copied(item) for item in value] if isinstance(value, list | tuple) else value


def added(settings: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """What was laid over `base` to give `settings`."""
    additions = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            additions |= {key: within} if (within := added(value, base[key])) else {}
        elif value is not base.get(key):
            additions[key] = value
    return additions


def holds(entries: Any, keys: Keys) -> bool:
    if not keys:
        return True
    is_there = isinstance(entries, Mapping) and keys[0] in entries
    return is_there and holds(entries[keys[0]], keys[1:])


def _merge(base: Any, other: Any) -> Any:
    """Tables merge key by key, but a prior, or one that says what kind it is, stays whole."""
    if not isinstance(other, Mapping) or {"form", "type", "formula", "base"} & set(other):
        return other
    if isinstance(base, Mapping) and "base" in base and {"start", "value", "data"} & set(other):
        return other
    if (
        isinstance(base, str)
        and base not in ("free", "catch")
        and not {"start", "value", "female", "male"} & set(other)
    ):
        base = {"data": base}
    if not isinstance(base, Mapping):
        return other
    rivals = [{"start", "value", "data"}, {"sd", "cv"}, {"proportion", "odds"}]
    rivals += map(set, OTHER_SPELLINGS.items())
    replaced = set().union(*(keys for keys in rivals if keys & set(other))) - set(other)
    replaced |= {"prior"} & set(other)
    kept = {key: value for key, value in base.items() if key not in replaced}
    return kept | {key: _merge(kept.get(key), value) for key, value in other.items()}


def _is_too_deep(settings: dict[str, Any]) -> bool:
    """Say whether settings nest too deeply, level by level so as not to exhaust the stack."""
    level: list[Any] = [settings]
    for _ in range(_MAX_DEPTH):
        tables = [table.values() for table in level if isinstance(table, dict)]
        lists = [items for items in level if isinstance(items, list)]
        level = [item for items in (*tables, *lists) for item in items]
    return bool(level)


def read_toml(path: Path) -> Description:
    lines = read_lines(path)
    try:
        settings = tomllib.loads("\n".join(line.text for line in lines))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight double quotes, start a title "
            "with #, write numbers with a decimal point and no spaces, separate them by commas, "
            "and keep each { ... } on one line."
        ) from None
    if _is_too_deep(settings):
        raise InputError(
            f"{path} has tables or lists within one another to a depth of over {_MAX_DEPTH}. No "
            "setting is that deep, so look for a header with too many dots."
        )
    if not settings:
        raise InputError(f"{path} holds no settings. Start from `jaxsa init`.")
    if (version := settings.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this jaxsa reads {FORMAT_VERSION}. "
            "Upgrade jaxsa, or correct the number."
        )
    return Description(settings, _places(lines))


def _places(lines: list[Line]) -> dict[Keys, Line | None]:
    """Find the line of each header and key by its shape, since `tomllib` keeps no lines."""

    def split(dotted: str) -> Keys:
        return tuple(key.strip("\"'") for key in re.findall(_KEY, dotted))

    places: dict[Keys, Line | None] = {(): lines[0]}
    table: Keys = ()
    counts: dict[Keys, int] = {}
    for line in lines:
        if header := re.fullmatch(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(#.*)?", line.text):
            table = split(header[2])
            places.setdefault(table, line)
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table = (*table, counts[table])
            places[table] = line
        elif key := re.match(rf"\s*({_DOTTED})\s*=", line.text):
            places.setdefault(table + split(key[1]), line)
    return places
