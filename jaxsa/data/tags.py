"""Reads a table of tag recaptures, with SAM's names for its columns or with our own."""

import re
from pathlib import Path

from jaxsa.data.text import read_lines
from jaxsa.errors import InputError

COLUMNS = {
    "release_year": "ReleaseY",
    "recapture_year": "RecaptureY",
    "year_class": "Yearclass",
    "scanned": "Nscan",
    "released": "R",
    "recaptured": "r",
    "method": "Type",
}


def _is_named(word: str, name: str) -> bool:
    """Say whether a header names a column. Only SAM's R and r depend on their letter case."""
    sams = COLUMNS[name]
    return word == sams or word.lower() in (name, *[sams.lower()] * (len(sams) > 1))


def is_header(text: str) -> bool:
    words = re.findall(r"\w+", text)
    return all(any(_is_named(x, name) for x in words) for name in ("release_year", "scanned"))


def read_tags(path: Path) -> dict[str, list[float]]:
    """Cells are separated by white space, commas or semicolons. The method may be left out."""
    texts = ((line, line.text.partition("#")[0].strip(" \t,;")) for line in read_lines(path))
    rows = [
        (line, [x.strip("\"'") for x in re.split(r"\s*[,;]\s*|\s+", text)])
        for line, text in texts
        if text
    ]
    rows = rows[next((k for k, row in enumerate(rows) if is_header(row[0].text)), 0) :]
    if len(rows) < 2:
        raise InputError(f"{path} has no recaptures. Give a header, and a row for each count.")
    (top, header), places = rows[0], {}
    for name, sams in COLUMNS.items():
        matches = [k for k, word in enumerate(header) if _is_named(word, name)]
        if len(matches) > 1 or not (matches or name == "method"):
            raise top.error(f'the header needs one column named "{name}" or "{sams}".')
        places |= {name: matches[0]} if matches else {}
    table = {name: [] for name in places}
    for line, cells in rows[1:]:
        if len(cells) != len(header):
            raise line.error(f"this row has {len(cells)} values, but the header has {len(header)}.")
        for name, k in places.items():
            value = line.parse(cells[k], header[k])
            if not 0 <= value < 1e12 or (
                value % 1 and name not in ("scanned", "released", "recaptured")
            ):
                raise line.error(
                    f'{header[k]} is "{cells[k]}". Give a year or a count, of 0 or more.'
                )
            table[name].append(value if value % 1 else int(value))
    return table
