"""The kinds of thing that a page is made of. They hold text, and the template escapes it."""

import base64
import csv
import io
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxsa.results.files import guarded

if TYPE_CHECKING:
    from jaxsa.report.canvas import Figure

# Words, or a stored message as parts with their languages.
Text = str | list[tuple[str, str]]


def as_string(text: Text) -> str:
    return text if isinstance(text, str) else " ".join(part for part, _ in text)


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


class Heading(NamedTuple):
    """A heading within a section, whose own title has the `level` 1."""

    text: str
    level: int = 2
    kind: str = "heading"


class Paragraph(NamedTuple):
    """A paragraph of a page. Its `tone` is "", "lead", "alert" or "note"."""

    text: Text
    tone: str = ""
    kind: str = "paragraph"


class Bullets(NamedTuple):
    items: Sequence[Text]
    kind: str = "bullets"


class Grid(NamedTuple):
    """A table. `left` is how many of its first columns hold words, and not numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Text]]
    left: int = 1
    kind: str = "table"

    def as_file(self, language: str) -> str:
        """Give the table as the address of a CSV file, with the page's digits."""

        def cell(text: Text) -> str:
            text = as_string(text)
            if re.fullmatch(r"[-+]?\d[\d\s,.]*%?", text):
                return re.sub(r"\s" if language == "fr" else r"[\s,]", "", text)
            return guarded(text)

        writer = csv.writer(content := io.StringIO(), delimiter=";" if language == "fr" else ",")
        writer.writerows(map(cell, row) for row in [self.header, *self.rows])
        return _address("text/csv", content.getvalue().encode("utf-8-sig", "replace"))


class Picture(NamedTuple):
    figure: "Figure"
    caption: str
    kind: str = "figure"

    def as_file(self) -> str:
        return _address("image/svg+xml", self.figure.svg())


Block = Heading | Paragraph | Bullets | Grid | Picture
