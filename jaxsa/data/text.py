"""Text files as numbered lines, and the numbers on them. Nothing in a file is ever executed."""

import codecs
import math
import os
import re
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural, listed

Location = str | os.PathLike[str]

MAX_BYTES, _MAX_LINES = 20_000_000, 1_000_000
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MISSING = ("NA", "NAN", "N/A", "#N/A", "ND", "N.D.", "S.O.")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_number(word: str) -> bool:
    """Whether a word is a decimal number or the mark of a missing one."""
    return word.upper() in _MISSING or _NUMBER.fullmatch(word) is not None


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
            if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", word):
                remedy = f"Its comma may mark decimals or thousands. {remedy}"
            raise self.error(f'{what} is "{word[:40]}", which is not a number. {remedy}')
        value = math.nan if word.upper() in _MISSING else float(word)
        if math.isinf(value):
            raise self.error(f'{what} is "{word[:40]}", which is too large. Correct it.')
        return value


def find_file(folder: Path, name: str) -> Path | None:
    """The file with this name in any letter case."""
    matches = sorted(path for path in folder.iterdir() if path.name.lower() == name.lower())
    if len(matches) > 1:
        raise InputError(
            f"{folder} holds both {matches[0].name} and {matches[1].name}. Remove one."
        )
    return matches[0] if matches else None


def as_on_windows(folder: Path, name: str) -> Path:
    """The file of this name or, failing that, of the same name in another case or with slashes."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        is_there = os.path.lexists(path / part) or not os.access(path, os.R_OK | os.X_OK)
        path = (None if is_there or not path.is_dir() else find_file(path, part)) or path / part
    return path


def visible(folder: Path) -> list[Path]:
    """What a folder holds, without what is hidden and the files by which Excel locks others."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {_reason(error)}. Check the path.") from None


def first_lines(path: Path) -> list[str]:
    """Enough of a file to tell its kind. Nothing if it is not a text file that can be read."""
    try:
        if not path.is_file():
            return []
        with path.open("rb") as file:
            text = _decoded(file.read(16_384))
    except OSError:
        return []
    return [] if "\0" in text else re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))


def require_small(path: Path) -> None:
    """A file that can be read at once. A pipe or a device could be read for ever."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {_reason(error)}. Check the path.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} cannot be read: it is not a file. Check the path.")
    if status.st_size > MAX_BYTES:
        raise InputError(
            f"{path} has {status.st_size / 1e6:,.0f} MB, and the limit for a file is "
            f"{MAX_BYTES / 1e6:.0f} MB. Give totals by year and age, and not raw records."
        )


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if encoding == "utf-8" and content[start::2].count(0) > 0.45 * len(
            content
        ) >= 0.9 * content.count(0):
            encoding = name
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            return content.decode(encoding, errors="replace")
    # Numbers read the same in every legacy code page; only letters in names can differ.
    texts = (content.decode(name, errors="replace") for name in ("cp1252", "cp850", "mac_roman"))
    # An é counts twice, as the commonest of them.
    return max(texts, key=lambda text: sum(map(text.count, "ééèêàâçôîûÉÂæøåäöüñ")))


def read_lines(path: Path) -> list[Line]:
    require_small(path)
    try:
        text = _decoded(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {_reason(error)}. Check the path.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a plain text file. Save it as text in UTF-8.")
    # DOS editors end a file with Ctrl-Z.
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"), maxsplit=_MAX_LINES)
    if len(lines) > _MAX_LINES:
        raise InputError(f"{path} has over {_MAX_LINES:,} lines, which is the limit. Shorten it.")
    return [Line(str(path), number, line) for number, line in enumerate(lines, 1)]


def span(values: range) -> str:
    """A range of years or ages in words: `1963-2014`."""
    return f"{values[0]}-{values[-1]}" if len(values) > 1 else str(values[0])


def listing(years: Iterable[int]) -> Message:
    """A few years by name, or many by their number and range."""
    years = list(years)
    if len(years) < 7:
        return listed(map(str, years))
    return Message(
        "{count} years from {first} to {last}", count=len(years), first=years[0], last=years[-1]
    )


def names(items: Iterable[object], most: int = 20) -> str:
    """Separated by commas. Very many are cut short."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    if len(words) <= most:
        return shown
    return Message("{names} and {count} more", names=shown, count=len(words) - most)


def ages_in_words(ages: range) -> Message:
    """Say "age 3" or "ages 2-4"."""
    return Plural("age {ages}", "ages {ages}", len(ages), ages=span(ages))


def exact(value: float, missing: str) -> str:
    """A number as the shortest text that reads back the same."""
    return missing if math.isnan(value) else repr(value).removesuffix(".0")


def counted(count: int, singular: str, plural: str = "") -> str:
    """Put a number before its noun: "1 fleet" or "2 fleets"."""
    return f"{count} {singular if count == 1 else plural or singular + 's'}"
