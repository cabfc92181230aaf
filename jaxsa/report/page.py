"""`write_report`: one page, which needs no network and no other file."""

import datetime
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from jaxsa.errors import InputError
from jaxsa.models.assessment import assessment_of
from jaxsa.report import opening
from jaxsa.report.blocks import Block, Paragraph
from jaxsa.report.canvas import Units
from jaxsa.report.sections import Sections
from jaxsa.report.words import Words
from jaxsa.results import files, steps
from jaxsa.results.contents import Contents
from jaxsa.results.standard_tables import StandardTables


def checked_units(units: Units | None) -> Units | None:
    if units is not None and (isinstance(units, str) or len(units) != 2 or not all(units)):
        raise InputError('Give two units, of biomass and of numbers, such as "t" and "thousands".')
    return units


def writer(
    title: str, sections: Sequence[tuple[str, Sequence[Block]]], words: Words, **stamp: str
) -> files.Writer:
    """Make a writer of a page, with those sections that are not empty."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = Path(__file__).with_name("template.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        words=words,
        heading=title,
        date=datetime.date.today().isoformat(),
        stamp={"format_version": steps.FORMAT_VERSION, **stamp},
        sections=[section for section in sections if section[1]],
    )
    return lambda path: path.write_text(page, "utf-8", errors="replace")


class Page(NamedTuple):
    """A report, before it is given a format. `opening` has its first paragraphs."""

    title: str
    sections: list[tuple[str, list[Block]]]
    words: Words
    opening: list[Paragraph]
    tables: StandardTables | None
    units: Units | None


def composed(contents: Contents, language: str, units: Units | None) -> Page:
    framework = contents.steps.get("status", {}).get("framework", "dfo")
    words = Words(language, framework, contents.messages)
    model = contents.fit and assessment_of(contents.fit.model)
    # Lowestoft files hold thousands of fish and kilograms by convention, but do not say so.
    assumed = units is None and model is not None and model.outline.units
    units = assumed or checked_units(units)
    try:
        first = opening.paragraphs(contents, words, words.message(units[0]) if units else "")
        parts = Sections(contents, words, units)
        beside = list(parts.beside_the_opening())
        sections = [(k, list(blocks)) for k, blocks in parts]
    except InputError:
        raise
    except (KeyError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"A file in {contents.folder} is missing or has been changed ({error!r}). Run the "
            "command that wrote it again."
        ) from error
    if assumed:
        text = words("The units assume that the input has thousands of fish, and weights in kg.")
        first.append(Paragraph(text, "note"))
    title = words("Stock assessment: {name}", name=model.outline.name if model else contents.name)
    sections = [(words("Status and advice"), [*first, *beside]), *sections]
    return Page(title, sections, words, first, parts.tables, units)


def write(contents: Contents, language: str, units: Units | None) -> list[Paragraph]:
    """Write `report.html` and its tables, and return its opening."""
    page = composed(contents, language, units)
    tables = page.tables.files(page.units) if page.tables else {}
    writers = {name: files.as_csv(table) for name, table in tables.items()}
    writers["report.html"] = writer(page.title, page.sections, page.words, fit_id=contents.fit_id)
    contents.place.put("report", writers, {"language": language, "units": page.units})
    return page.opening


def write_report(
    folder: str | os.PathLike[str], *, language: str = "en", units: Units | None = None
) -> Path:
    """Write `report.html` and its tables into a folder of results, and return its path.

    Args:
        language: "en" or "fr".
        units: Of biomass and of numbers, such as `("t", "thousands")`. They only label the report.
    """
    write(Contents(Path(folder)), language, units)
    return Path(folder, "report.html")
