"""The table of catch options, as each framework lays it out."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxsa.report import overview
from jaxsa.report.blocks import Block, Grid, Paragraph
from jaxsa.report.labels import option_label
from jaxsa.report.words import Words
from jaxsa.results.contents import Contents


def median_in(row: Mapping[str, Any], name: str, words: Words) -> str:
    """Write one of the medians in a row of the catch options."""
    return words.drawn(row[name], row.get(f"{name}_mc_error"))


def _with_risks(options: Any, words: Words, unit: str) -> Grid:
    year = int(options.year[0])
    chances = ["p_below_lrp", "p_below_usr", "p_above_flim"]
    rows = [
        [
            option_label(x["scenario"], words),
            *(median_in(x, key, words) for key in ("catch", "fbar", "next_ssb")),
            words.digits(f"{x['ssb_change']:+z.0%}"),
            *(words.chance(x.get(key)) for key in chances),
        ]
        for x in options.to_dict("records")
    ]
    header = [words("Option"), words("Catch in {year}", year=year), "F"]
    header += [words("Stock in {year}", year=year + 1), words("Change")]
    header += [words("Under the LRP"), words("Under the USR"), words("F over Flim")]
    return Grid(words("Catch options: medians in {unit}, and chances.", unit=unit), header, rows)


def _of_ices(options: Any, words: Words, unit: str) -> Grid:
    def amount(row: Mapping[str, Any], name: str) -> str:
        return median_in(row, name, words) if row[name] else "0"

    def ratio(row: Mapping[str, Any], name: str) -> str:
        return words.ices_ratio(row[name])

    def percent(row: Mapping[str, Any], name: str) -> str:
        return words.ices_ratio(100 * row[name])

    year = int(options.year[0])
    columns = {
        "catch": (words("Catch in {year}", year=year), amount),
        "landings": (words("Landings"), amount),
        "discards": (words("Discards"), amount),
        "fbar": ("F", ratio),
        "landings_fbar": (words("F of landings"), ratio),
        "discards_fbar": (words("F of discards"), ratio),
        "next_ssb": (words("Stock in {year}", year=year + 1), amount),
        "ssb_change": (words("Change in stock (%)"), percent),
        "tac_change": (words("Change in TAC (%)"), percent),
        "advice_change": (words("Change in advice (%)"), percent),
        "p_below_lrp": (words("Under the LRP"), lambda row, name: words.chance(row[name])),
    }
    if not (options.discards > 1e-9 * options.catch).any():
        columns = {k: x for k, x in columns.items() if not k.startswith(("landings", "discards"))}
    columns = {key: column for key, column in columns.items() if key in options}
    rows = [
        [
            option_label(x["scenario"], words) + f" ({words('out of reach')})" * x["out_of_reach"],
            *(written(x, key) for key, (_, written) in columns.items()),
        ]
        for x in options.to_dict("records")
    ]
    header = [words("Basis"), *(label for label, _ in columns.values())]
    return Grid(words("Catch scenarios: medians, in {unit}.", unit=unit), header, rows)


def _assumptions(assumed: list[dict[str, Any]], words: Words) -> Grid:
    names = {
        "catch": words("Catch"),
        "fbar": "F",
        "ssb": words("SSB"),
        "recruitment": words("Recruits"),
        "landings": words("Landings"),
        "discards": words("Discards"),
    }
    rows = [
        [
            names[x["quantity"]],
            str(x["year"]),
            words.ices_ratio(x["value"])
            if x["quantity"] == "fbar"
            else words.drawn(x["value"], x.get("mc_error")),
        ]
        for x in assumed
    ]
    return Grid(
        words("What the forecast assumes: the medians of its draws."),
        ["", words("Year"), words("Value")],
        rows,
    )


def _catch_limits(limits: Any, words: Words, unit: str) -> Grid:
    amounts = "ofl", "abc", "acl", "catch", "ssb"
    rows = [
        [
            str(x["year"]),
            *(words.exact(x[key]) for key in amounts),
            words.number(x["buffer"]),
            words.number(x["ssb_over_target"]),
            *([words.number(x["depletion"])] if "depletion" in x else []),
        ]
        for x in limits.to_dict("records")
    ]
    header = [words("Year"), "OFL", "ABC", "ACL", words("Catch"), words("SSB")]
    header += [words("Buffer"), words("Stock size / target")]
    caption = words(
        "Catch limits in {unit}, at the estimates, if each year's catch is taken.", unit=unit
    )
    return Grid(caption, [*header, *[words("Depletion")] * ("depletion" in limits)], rows)


def blocks(contents: Contents, words: Words, unit: str) -> Iterator[Block]:
    """The folder must hold a projection."""
    options = contents.table("project", "catch_options")
    if (limits := contents.table("project", "catch_limits")) is not None:
        yield _catch_limits(limits, words, unit)
    if (derived := contents.table("project", "derived_quantities")) is not None:
        captions = (
            words("The stock's own benchmarks, under the labels of Stock Synthesis."),
            words("The stock's own forecast, with standard errors in brackets."),
        )
        for caption, table in zip(captions, overview.derived_tables(derived, words), strict=False):
            yield Grid(caption, table[0], table[1:])
    yield (_of_ices if "out_of_reach" in options else _with_risks)(options, words, unit)
    if assumed := contents.steps["project"].get("assumptions"):
        yield _assumptions(assumed, words)
    for x in options[options.p_short > 0.01].itertuples():
        text = words(
            "{option}: the stock cannot supply this catch in {share} of the draws.",
            option=option_label(x.scenario, words),
            share=words.chance(x.p_short),
        )
        yield Paragraph(text, "note")
