"""Text files as numbered lines, and the numbers on them. Nothing in a file is ever executed."""

import codecs
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from jaxsa.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_number(word: str) -> bool:
    """Whether a word is a decimal number or the mark of a missing one."""
    return word.upper() in ("NA", "NAN") or _NUMBER.fullmatch(word) is not None


@dataclass(frozen=True)
class Line:
    file: str
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        """What stands before any `#`, split at white space."""
        return self.text.partition("#")[0].split()

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}, line {self.number}: {message}")

    def parse(self, word: str, what: str) -> float:
        """One word as a number, or NaN for `NA`. `what` says what the number should be."""
        if not is_number(word):
            remedy = (
                "Write decimals with a point, and no other mark within a number."
                if "," in word or ";" in word
                else "Write a number, or NA if it is missing."
            )
            raise self.error(f'{what} is "{word[:40]}", which is not a number. {remedy}')
        value = math.nan if word.upper() == "NA" else float(word)
        if math.isinf(value):
            raise self.error(f'{what} is "{word[:40]}", which is too large. Correct it.')
        return value


def read_lines(path: Path) -> list[Line]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Numbers read the same in every legacy code page; only letters in names can differ.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a plain text file. Save it as text in UTF-8.")
    # DOS editors end a file with Ctrl-Z.
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    return [Line(str(path), number, line) for number, line in enumerate(lines, 1)]


def span(values: range) -> str:
    """A range of years or ages in words: `1963-2014`."""
    return f"{values[0]}-{values[-1]}" if len(values) > 1 else str(values[0])


def listing(years: Iterable[int]) -> str:
    """A few years by name, or many by their number and range."""
    years = list(years)
    if len(years) < 7:
        return ", ".join(map(str, years))
    return f"{len(years)} years from {years[0]} to {years[-1]}"


def exact(value: float, missing: str) -> str:
    """A number as the shortest text that reads back the same."""
    return missing if math.isnan(value) else repr(value).removesuffix(".0")
