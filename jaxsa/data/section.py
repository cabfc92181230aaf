"""Typed access to one table of a description, with messages that give the place.

Every key that is asked for is recorded. `refuse_unread` then refuses the rest, so a key is an
error whether it is misspelt or merely has no effect beside the other settings.
"""

import math
import numbers
import os
import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import Any, cast

import numpy as np

from jaxsa.data.description import OTHER_SPELLINGS, Description, Keys
from jaxsa.errors import InputError, nearest

REQUIRED: Any = object()


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(cast(float, value)) < 1e308


class Section:
    def __init__(
        self,
        description: Description,
        entries: dict[str, Any] | None = None,
        keys: Keys = (),
        asked: dict[Keys, tuple["Section", set[str]]] | None = None,
    ) -> None:
        self.description, self.keys = description, keys
        self.entries = description.settings if entries is None else entries
        self._all_asked = {} if asked is None else asked
        self._asked = self._all_asked.setdefault(keys, (self, set()))[1]

    def name(self, key: str = "") -> str:
        """The key's path, such as `fleets.Trawl.catch`. Items of a list count from 1."""
        return ".".join(
            str(k + 1 if isinstance(k, int) else k) for k in (*self.keys, key) if k != ""
        )

    def spelled(self, key: str) -> str:
        """The key as this table has it: `most_rise` where it has that for `max_rise`, say."""
        other = OTHER_SPELLINGS.get(key, key)
        return other if other in self.entries and key not in self.entries else key

    def error(self, key: str, message: str) -> InputError:
        key = self.spelled(key)
        line, text = self.description.place((*self.keys, key)), f"{self.name(key)} {message}"
        return InputError(text) if line is None else line.error(text)

    @property
    def asked(self) -> frozenset[str]:
        """The keys of this table that have been asked for so far."""
        return frozenset(self._asked)

    def __contains__(self, key: str) -> bool:
        self._asked.add(key := self.spelled(key))
        return key in self.entries

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self or default is not REQUIRED:
            return self.entries.get(self.spelled(key), default)
        for typo in get_close_matches(key, sorted(set(self.entries) - self._asked), 1, 0.75):
            raise self.error(typo, f'is not a setting. Did you mean "{key}"?')
        raise self.error(key, "is missing. Add it.")

    def _wrong(self, key: str, wanted: str) -> InputError:
        return self.error(key, f"is {str(self.entries[key])[:40]}, but must be {wanted}.")

    def _typed(self, key: str, default: Any, kind: type, wanted: str) -> Any:
        value = self.get(key, default)
        if key in self.entries and not isinstance(value, kind):
            raise self._wrong(key, wanted)
        return value

    def flag(self, key: str, default: bool | None) -> Any:
        return self._typed(key, default, bool, "true or false")

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        return self._typed(key, default, str, "text in quotes")

    def choice(self, key: str, allowed: Collection[str], default: Any = REQUIRED) -> Any:
        value = self.text(key, default)
        if key in self.entries and value not in allowed:
            raise self.error(key, f'= "{value}" is not a choice. {nearest(value, allowed)}')
        return value

    def number(
        self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf
    ) -> Any:
        value = self.get(key := self.spelled(key), default)
        if key in self.entries and not (_is_number(value) and low <= value <= high):
            limits = f" from {low:g} to {high:g}" if high < math.inf else f", {low:g} or more"
            raise self._wrong(key, "a number" + (limits if low > -math.inf else ""))
        return float(value) if key in self.entries else value

    def as_number(self, key: str, value: Any, low: float, high: float = math.inf) -> float:
        """Check one item of a list, and return it as a number."""
        if not (_is_number(value) and low <= value <= high):
            limits = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
            wanted = f"numbers {limits}" if low > -math.inf else "numbers"
            raise self.error(key, f"has {str(value)[:40]}, but needs {wanted}.")
        return float(value)

    def integer(
        self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf
    ) -> Any:
        value = self.number(key := self.spelled(key), default, low, high)
        if key in self.entries and value % 1:
            raise self._wrong(key, "a whole number")
        return int(value) if key in self.entries else value

    def numbers(self, key: str, count: int | None = None, meaning: str = "") -> np.ndarray:
        """Read a list of numbers. `meaning` says in a message what they stand for."""
        values = self.get(key)
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if not isinstance(values, list | range) or not values or not all(map(_is_number, values)):
            raise self._wrong(key, f"a list of numbers: {meaning}")
        if count is not None and len(values) != count:
            raise self.error(key, f"has {len(values)} values, but needs {count}: {meaning}.")
        return np.array(values, dtype=float)

    def texts(self, key: str, default: Any = REQUIRED) -> Any:
        """A list of names. One name stands for a list of one."""
        given = self.get(key, default)
        if key not in self.entries:
            return given
        values = given if isinstance(given, list) else [given]
        if not all(isinstance(value, str | os.PathLike) for value in values):
            raise self._wrong(key, "a name in quotes, or a list of them")
        return [str(value) for value in values]

    def members(self, key: str, among: range, kind: str) -> list[int]:
        """A rising list of years or ages."""
        values = self.numbers(key, None, kind)
        if not set(values) <= set(among) or (np.diff(values) <= 0).any():
            raise self._wrong(key, f"rising {kind} from {among[0]} to {among[-1]}")
        return values.astype(int).tolist()

    def span(self, key: str, default: Any = REQUIRED, within: range = range(3000)) -> Any:
        """A range of years or ages, given by its first and last."""
        if not isinstance(given := self.get(key, default), range) and key in self.entries:
            if isinstance(given, list) and given and re.fullmatch(r"\d{1,3}\+", str(given[-1])):
                self.entries[key] = [*given[:-1], int(given[-1][:-1])]  # a plus group, as "10+"
            given = self.numbers(key, 2, "the first and the last")
        if key not in self.entries:
            return given
        first, last = given[0], given[-1]
        if not {first, last} <= set(within) or first > last:
            raise self._wrong(key, f"[first, last], within {within[0]} to {within[-1]}")
        return range(int(first), int(last) + 1)

    def is_table(self, key: str) -> bool:
        return isinstance(self.get(key, None), dict)

    def child(self, key: str) -> "Section":
        """The table under a key; an empty one if the key is absent."""
        entries = self._typed(key := self.spelled(key), {}, dict, "a table, such as { ... }")
        return Section(self.description, entries, (*self.keys, key), self._all_asked)

    def children(self) -> Iterator[tuple[str, "Section"]]:
        return ((key, self.child(key)) for key in list(self.entries))

    def items(self, key: str) -> list["Section"]:
        """The tables in a list of them."""
        return [self.item(key, i, entries) for i, entries in enumerate(self.get(key))]

    def item(self, key: str, position: int, entries: dict[str, Any]) -> "Section":
        return Section(self.description, entries, (*self.keys, key, position), self._all_asked)

    def unread(self) -> list[tuple["Section", str]]:
        """The keys that were never asked for, in any table of the description."""
        tables = self._all_asked.values()
        return [
            (section, key)
            for section, asked in tables
            for key in section.entries
            if key not in asked
        ]

    def refuse_unread(self) -> None:
        """Refuse any key that was never asked for, in this table or in those within it."""
        for section, key in self.unread():
            if section.keys[: len(self.keys)] != self.keys:
                continue
            raise section.refusal_of(key)

    def refusal_of(self, key: str) -> InputError:
        hint = nearest(str(key), sorted(self._asked))
        return self.error(key, f"is not a setting, or has no effect here. {hint}")
