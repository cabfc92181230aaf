"""Numbers as spreadsheets and other countries write them. What is in doubt is never guessed."""

import dataclasses
import re
from collections.abc import Callable, Sequence

from jaxsa.data.text import Line

_SPACED = re.compile(r"[-+]?\d{1,3}(?:[^\S\t]\d{3})+(?:[.,]\d+)?")
_FIXED_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
_ROW_OF_NUMBERS = re.compile(r'[-+\d\s.,;"eENAa]*')


def _grouped(mark: str, tail: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}{tail}")


# One mark before three digits may be of either kind. A second mark settles it.
_DOUBTFUL = {mark: _grouped(mark, "") for mark in ".,"}
_THOUSANDS = {
    ",": _grouped(",", r"(?:(?:,\d{3})+(?:\.\d+)?|\.\d+)"),
    ".": _grouped(".", r"(?:(?:\.\d{3})+(?:,\d+)?|,\d+)"),
}


def unspaced(cell: str) -> str:
    """A cell without any spaces between its thousands, and with a plain minus sign."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return "".join(cell.split()) if _SPACED.fullmatch(cell) else cell


def with_points(
    cells: Sequence[tuple[Line, str]], semicolons: bool, delimited: bool
) -> Callable[[str], str]:
    """A function that gives each number of one file a decimal point, and no other mark.

    A comma that is still in doubt is left, for `Line.parse` to refuse.

    Args:
        delimited: The cells are set apart by more than spaces, so a comma cannot separate two.
    """
    words = {word for _, word in cells if re.fullmatch(r"[-+.,\deE]+", word)}
    commas = {word for word in words if _DECIMAL_COMMA.fullmatch(word)}
    points = {word for word in words if re.fullmatch(r"[^,.]*\.[^,.]*", word)}
    sure = {
        mark: any(not _DOUBTFUL[mark].fullmatch(word) for word in marked)
        for mark, marked in ((",", commas), (".", points))
    }
    for mark, other in ((",", "."), (".", ",")):
        if not sure[mark] and any(map(_THOUSANDS[mark].fullmatch, words)):
            table = str.maketrans({mark: "", other: "."})
            return lambda word, table=table: word.translate(table) if word in words else word
    if not delimited and points:
        return str
    if (sure[","] or (semicolons and not sure["."])) and (
        doubtful := set(filter(_DOUBTFUL["."].fullmatch, points))
    ):
        line, word = next(pair for pair in cells if pair[1] in doubtful)
        raise line.error(
            f'the point in "{word}" may mark decimals or thousands. Save the file without '
            "thousands separators, and with decimal commas or with commas between the values."
        )
    if sure[","] or (semicolons and not sure["."]):
        return lambda word: word.replace(",", ".") if word in commas else word
    return str


def _separator(rows: list[str]) -> str:
    """Find what parts the numbers in rows: a semicolon, a comma, a tab, or "" for white space."""
    if any(";" in row for row in rows):
        return ";"
    listed = any(re.search(r",.*,|\..*,|,.*\.|,\s*$", row) for row in rows)
    if (listed or any("," in row for row in rows[:3])) and not any(
        re.search(r"[\dA]\s+[-\dN]", row) for row in rows
    ):
        return ","
    cells = [cell.strip() for row in rows if "\t" in row.strip() for cell in row.split("\t")]
    spaced = [cell for cell in cells if len(cell.split()) > 1]
    return "\t" if spaced and all(map(_SPACED.fullmatch, spaced)) else ""


def plain_numbers(lines: list[Line]) -> list[Line]:
    """The lines of a file of numbers, with spaces between the numbers and points within them."""
    parts = [line.text.partition("#") for line in lines]
    bodies = [_FIXED_SPACE.sub("", body).replace("\N{MINUS SIGN}", "-") for body, _, _ in parts]
    is_row = [bool(_ROW_OF_NUMBERS.fullmatch(b) and re.search(r"\d", b)) for b in bodies]
    separator = _separator(
        [body for body, has_numbers in zip(bodies, is_row, strict=True) if has_numbers]
    )
    edges, rows = f"{separator} \t" if separator else "", []
    for line, body, has_numbers in zip(lines, bodies, is_row, strict=True):
        if separator and separator in body:
            cells = [cell.strip() for cell in body.replace('"', "").strip(edges).split(separator)]
            if has_numbers and separator != "\t" and not all(cells):
                raise line.error("a cell between two values is empty. Write NA if it is missing.")
            body = " ".join(map(unspaced, cells))
        elif separator and has_numbers:
            body = unspaced(body.strip().strip('"'))
        rows.append(body.split() if has_numbers else body.strip('"') if separator else body)
    numbers = [
        (line, w)
        for line, row in zip(lines, rows, strict=True)
        if isinstance(row, list)
        for w in row
    ]
    plain = with_points(numbers, separator == ";", bool(separator))
    texts = (" ".join(map(plain, row)) if isinstance(row, list) else row for row in rows)
    return [
        dataclasses.replace(line, text=f"{text}{mark}{comment.rstrip(edges)}")
        for line, text, (_, mark, comment) in zip(lines, texts, parts, strict=True)
    ]
