"""A draft under the headings of DFO's Fisheries Science Advisory Report."""

from collections.abc import Iterator, Sequence

from jaxsa.report import annex, fit_figures
from jaxsa.report.blocks import Block, Bullets, Heading, Paragraph, Picture
from jaxsa.report.canvas import Units
from jaxsa.report.words import Words
from jaxsa.results.standard_tables import StandardTables


def _trend(tables: StandardTables, words: Words) -> str:
    sizes = tables.summary.set_index("year")[tables.outline.size].dropna().tail(6)
    return words(
        "From {first} to {last}, the stock's estimated size changed by {change}.",
        first=sizes.index[0],
        last=sizes.index[-1],
        change=words.digits(f"{sizes.iloc[-1] / sizes.iloc[0] - 1:+z.0%}"),
    )


def blocks(
    tables: StandardTables,
    words: Words,
    units: Units,
    status: Sequence[Paragraph],
    advice: Sequence[Paragraph],
) -> Iterator[Block]:
    """A heading that the results cannot fill stands in its place, for the authors."""
    outline, record = tables.outline, tables.contents.steps["status"]
    levels = {} if record["lrp_is_default"] else record.get("levels", {})
    points = [
        f"{words.message(name)} = {words.number(value)}"
        for named in levels.values()
        for name, value in named.items()
    ]
    figure = fit_figures.four_panels(tables.four_panels, language=words, units=units)
    caption = words("(A) Catch, (B) stock size, (C) F and (D) recruits, with 95% intervals.")
    model = words("With ages") if tables.has_ages else words("Surplus production")
    on_status, on_advice = (
        [Bullets([paragraph.text for paragraph in texts])] * bool(texts)
        for texts in (status, advice)
    )
    years = f"{outline.years[0]}\N{EN DASH}{outline.last_year_with_catch}"
    data = [words("Catches of {years}", years=years), *outline.surveys]
    ecosystem = words("Ecosystem and Climate Change Considerations")
    parts: list[tuple[int, str, Sequence[Block] | None]] = [
        (2, words("Science Advice"), None),
        (3, words("Status"), on_status),
        (3, words("Trends"), [Bullets([_trend(tables, words)])]),
        (3, ecosystem, []),
        (3, words("Stock Advice"), on_advice),
        (2, words("Basis for Assessment"), None),
        (3, words("Assessment Details"), None),
        (4, words("Year Assessment Approach was Approved"), []),
        (4, words("Assessment Type"), []),
        (4, words("Most Recent Assessment Date"), []),
        (4, words("Stock Assessment Approach"), [Bullets([model])]),
        (3, words("Stock Structure Assumption"), []),
        (3, words("Reference Points"), [Bullets(points)] * bool(points)),
        (3, words("Data"), [Bullets(data)]),
        (2, words("Assessment"), [Picture(figure, caption)]),
        (3, words("Stock Status and Trends"), [annex.summary(tables, words, units, 5)]),
        (4, words("Current Status"), [Bullets([status[0].text])]),
        (3, words("History of Management"), []),
        (3, ecosystem, []),
        (3, words("Stock Advice"), on_advice),
        (2, words("Sources of Uncertainty"), []),
        (2, words("List of Meeting Participants"), []),
        (2, words("Sources of Information"), []),
    ]
    yield Paragraph(words("An ellipsis marks what is left for the authors to write."), "note")
    for level, title, content in parts:
        yield Heading(title, level)
        if content is not None:
            yield from content or [Paragraph("\N{HORIZONTAL ELLIPSIS}", "note")]
