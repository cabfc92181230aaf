"""The kinds of thing that a page is made of. They hold text, and the template escapes it."""

import base64
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from jaxsa.report.canvas import Figure

# Words, or a stored message as parts with their languages.
Text = str | list[tuple[str, str]]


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


class Picture(NamedTuple):
    caption: str
    source: str
    kind: str = "figure"

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Picture":
        return cls(caption, f"data:image/svg+xml;base64,{base64.b64encode(figure.svg()).decode()}")


Block = Paragraph | Bullets | Grid | Picture
