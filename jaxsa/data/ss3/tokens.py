"""An SS3 file as a stream of words. Line breaks mean nothing, but messages give the line."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsa.data.ss3.refusals import lacking
from jaxsa.data.text import Line, read_lines

_END_OF_LIST, _LARGEST = -9999, 1e31


class Row(NamedTuple):
    """One row of a list, and the line on which it starts."""

    values: np.ndarray
    line: Line

    def integer(self, position: int, what: str, low: float = -1e9, high: float = 1e9) -> int:
        """Read a whole number. As in SS3, any fraction is dropped."""
        value = int(self.values[position])
        if not low <= value <= high:
            raise self.line.error(f"{what} is {self.values[position]:g}. {_wanted(low, high)}")
        return value


def _wanted(low: float, high: float) -> str:
    limits = f" from {low:g} to {high:g}" if high < 1e9 else f", {low:g} or more"
    return f"Write a whole number{limits if low > -1e9 else ''}."


class Tokens:
    """The words of a file, read in turn. `line` is that of the last word read."""

    def __init__(self, path: Path) -> None:
        lines = read_lines(path)
        self._words = [(line, word) for line in lines for word in line.words]
        self._next, self.line, self._last_line = 0, lines[0], lines[-1]

    @property
    def last_word(self) -> tuple[Line, str]:
        return self._words[-1] if self._words else (self.line, "")

    def word(self, what: str) -> str:
        if self._next == len(self._words):
            raise self._last_line.error(f"the file ends before {what}. It may have been cut short.")
        self.line, word = self._words[self._next]
        self._next += 1
        return word

    def number(self, what: str) -> float:
        word = self.word(what)
        # SS3 reads a number as far as it is one, and the mark _ often starts a comment.
        value = self.line.parse(re.sub(r"(?<=[\d.])_+$", "", word), what)
        if math.isnan(value) or abs(value) > _LARGEST:
            raise self.line.error(f'{what} is "{word[:40]}". Write a number under {_LARGEST:g}.')
        return value

    def integer(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        return self.row(1, what).integer(0, what, low, high)

    def flag(self, what: str) -> bool:
        return bool(self.integer(what, 0, 1))

    def option(self, what: str, supported: Collection[int]) -> int:
        if (value := self.integer(what)) not in supported:
            raise lacking(self.line, f"{what} = {value}")
        return value

    def numbers(self, count: int, what: str) -> np.ndarray:
        return np.array([self.number(what) for _ in range(count)])

    def rising(self, count: int, what: str) -> np.ndarray:
        values = self.numbers(count, what)
        if (np.diff(values) <= 0).any():
            raise self.line.error(f"{what} do not rise. Correct them, or their number.")
        return values

    def row(self, width: int, what: str) -> Row:
        first = self.number(what)
        line = self.line
        return Row(np.append(first, self.numbers(width - 1, what)), line)

    def rows(self, width: int, what: str, ends_if_negative: bool = False) -> list[Row]:
        """Read a list, which ends with a whole row that starts with -9999."""
        rows = []
        while (row := self.row(width, what)).values[0] != _END_OF_LIST:
            if ends_if_negative and row.values[0] < 0:
                break
            rows.append(row)
        return rows

    def skip_to(self, mark: float, what: str) -> list[float]:
        """Read up to a mark, and return the numbers before it."""
        numbers = []
        while (number := self.number(what)) != mark:
            numbers.append(number)
        return numbers

    def end(self, mark: float) -> None:
        """A file that is out of step with its own counts seldom reaches its end mark."""
        if (value := self.number(f"the end mark, {mark:g}")) != mark:
            raise self.line.error(
                f"the end mark, {mark:g}, should stand here, and not {value:g}. A count or a "
                "switch above does not match what follows it."
            )
