"""Tells a file's kind from its first lines, whatever its name."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from jaxsa.data import tags
from jaxsa.data.text import first_lines, is_number

# Programs whose files jaxsa does not read, each with what its files say near their top.
_OTHER_PROGRAMS = {
    "an ADAPT VPA file": r"VPA/ADAPT|\AADAPT\b",
    "an AGEPRO file": r"\AAGEPRO\b",
    "an ASAP2 file": r"\A#\s*ASAP VERSION 2",
    "an ASPIC file": r"\A(ASPIC|'?(FIT|BOT)\b)",
    "a CASAL file": r"^@(model|initiali[sz]ation|annual_cycle)\b",
    "a Stock Synthesis (SS3) file": (
        r"^#V3\.\d\d|Stock.Synthesis|#_?(StartYr|styr|Nseas|N_?Growth_Patterns)\b|r4ss"
    ),
}
_OF_R = (".r", ".rdata", ".rda", ".rds")


class Kind(NamedTuple):
    """What a file holds.

    `name` is "table", "surveys" or "index" for Lowestoft's; "config", "tags", "asap" or "".

    Attributes:
        code: Of a table, the number that says what it holds.
    """

    name: str
    code: int | None = None


def _leading_numbers(line: str) -> list[float]:
    words = re.split(r'[\s,;"]+', line.partition("#")[0].strip(' \t,;"'))
    numbers = itertools.takewhile(re.compile(r"-?(\d+\.?\d*|\.\d+)\+?").fullmatch, words)
    return [float(word.rstrip("+")) for word in numbers]


def _are_years(numbers: list[float]) -> bool:
    return len(numbers) >= 2 and 1000 <= numbers[0] <= numbers[1] < 3000


def _names_a_file(line: str) -> bool:
    """A row of a table may have a word and a decimal point too, but it begins with a number."""
    first_cell = re.split(r"[,;\t]", line.strip())[0].strip(' "')
    if is_number(first_cell) or all(map(is_number, line.split())):
        return False
    return re.match(r"\s*(\*+\s*$|[^#]*[A-Za-z_].*\.\w+)", line) is not None


def kind_of(path: Path) -> Kind:
    top_lines = first_lines(path)
    lines = [line for line in top_lines if line.partition("#")[0].strip(' \t,;"')]
    rows = [_leading_numbers(line) for line in lines[:25]]
    if any(re.match(r'\s*"?\$(minAge|maxAge|corFlag|fbarRange|key[A-Z])', x) for x in lines):
        return Kind("config")
    if any(map(tags.is_header, lines[:10])):
        return Kind("tags")
    for k, (years, second, third) in enumerate(zip(rows, rows[1:], rows[2:], strict=False)):
        if _are_years(years) and len(second) >= 4 and len(third) >= 2 and len(years) == 2:
            return Kind("surveys")
        if _are_years(years) and len(second) == 2 and len(third) == 1:
            return Kind("table", int(rows[k - 1][1]) if k and len(rows[k - 1]) == 2 else None)
    names = [line for line in top_lines[2:] if _names_a_file(line)]
    if (
        len(top_lines) > 2
        and _leading_numbers(top_lines[1])
        and len(names) > max(len(lines) / 2, 2)
    ):
        return Kind("index")
    counts = [number for row in rows for number in row][:3]
    is_asap = len(counts) == 3 and counts[0] < 1000 <= counts[1] < 3000 and counts[2] < 1000
    return Kind("asap" if is_asap else "")


def other_program(path: Path) -> str | None:
    """What a file is, in words, if it is recognised as another program's."""
    text = "\n".join(first_lines(path)[:60]).lstrip()
    if path.suffix.lower() in _OF_R:
        return "a file of R"
    if re.match(r"#\s*ASAP VERSION 3", text):
        return None
    for what, pattern in _OTHER_PROGRAMS.items():
        if re.search(pattern, text, re.MULTILINE | re.IGNORECASE):
            return what
    # An SS3 data file without comments starts with its years, its seasons and their months.
    numbers = [number for line in text.splitlines() for number in _leading_numbers(line)]
    is_ss3 = _are_years(numbers) and len(numbers) > 3 and not kind_of(path).name
    return "a Stock Synthesis (SS3) file" if is_ss3 or path.suffix.lower() == ".ss" else None
