"""The report as a Word document, to be edited."""

import datetime
import io
import re
from typing import Any

from jaxsa.errors import InputError
from jaxsa.report.blocks import Block, Bullets, Grid, Heading, Paragraph, Picture, Text, as_string
from jaxsa.report.page import Page

_WIDTH_IN_CM, _GREATEST_HEIGHT_IN_CM = 17.0, 22.0


def _printable(text: Text) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", as_string(text))


def _add_table(document: Any, grid: Grid) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.table import _Cell

    table = document.add_table(len(grid.rows) + 1, len(grid.header))
    table.style = "Table Grid"
    rows = table._tbl.tr_lst
    # The header is repeated on each page.
    rows[0].get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    small = document.styles["Table Text"].style_id
    # Going by the library's own rows and cells would take minutes for a table at age.
    for k, (row, texts) in enumerate(zip(rows, [grid.header, *grid.rows], strict=True)):
        for column, (cell, text) in enumerate(zip(row.tc_lst, texts, strict=True)):
            paragraph = _Cell(cell, table).paragraphs[0]
            paragraph._p.style = small
            run = paragraph.add_run(_printable(text))
            if k == 0:
                run.bold = True
            if column >= grid.left:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    document.add_paragraph()


def _add(document: Any, block: Block, number: str) -> None:
    from docx.shared import Cm

    match block:
        case Heading():
            document.add_heading(_printable(block.text), block.level)
        case Paragraph():
            run = document.add_paragraph().add_run(_printable(block.text))
            run.bold, run.italic = block.tone in ("lead", "alert"), block.tone == "note"
        case Bullets():
            for item in block.items:
                document.add_paragraph(_printable(item), "List Bullet")
        case Picture():
            block.figure.savefig(image := io.BytesIO(), format="png", dpi=150)
            width, height = block.figure.get_size_inches()
            document.add_picture(
                image, Cm(min(_WIDTH_IN_CM, _GREATEST_HEIGHT_IN_CM * width / height))
            )
            document.add_paragraph(f"{number}. {_printable(block.caption)}", "Caption")
        case Grid():
            caption = document.add_paragraph(f"{number}. {_printable(block.caption)}", "Caption")
            caption.paragraph_format.keep_with_next = True
            _add_table(document, block)


def document_of(page: Page) -> bytes:
    try:
        import docx
        from docx.enum.style import WD_STYLE_TYPE
        from docx.shared import Cm, Pt
    except ImportError:
        raise InputError('A Word document needs python-docx: pip install "jaxsa[word]".') from None
    document = docx.Document()
    document.sections[0].left_margin = document.sections[0].right_margin = Cm(2.2)
    small: Any = document.styles.add_style("Table Text", WD_STYLE_TYPE.PARAGRAPH)
    small.font.size, small.paragraph_format.space_after = Pt(8), Pt(0)
    properties = document.core_properties
    properties.title, properties.author, properties.comments = _printable(page.title)[:255], "", ""
    properties.language, properties.created = page.words.language, datetime.datetime.now()
    document.add_heading(_printable(page.title), 0)
    counts = {"figure": 0, "table": 0}
    labels = {"figure": "Figure", "table": page.words("Table")}
    for title, blocks in page.sections:
        if blocks:
            document.add_heading(title, 1)
        for block in blocks:
            counts[block.kind] = counts.get(block.kind, 0) + 1
            _add(document, block, f"{labels.get(block.kind)} {counts[block.kind]}")
    document.save(content := io.BytesIO())
    return content.getvalue()
