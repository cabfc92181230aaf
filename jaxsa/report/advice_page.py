"""The page of `advise`: the advice, and each step from the data to it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxsa.report import page
from jaxsa.report.blocks import Block, Bullets, Grid, Paragraph, Picture
from jaxsa.report.canvas import BLACK, Canvas, Figure, Units, plain
from jaxsa.report.words import Words
from jaxsa.results import files

Record = Mapping[str, Any]
_MAX_PANELS = 12


def _amount(value: float, words: Words, units: Units | None) -> str:
    return words.exact(value) + (f"\N{NO-BREAK SPACE}{words.message(units[0])}" if units else "")


def _advice(record: Record, words: Words, units: Units | None) -> Iterator[Paragraph]:
    first, last = record["year"], record["last_year"]
    if record["kind"] == "failed":
        yield Paragraph(
            words("The estimator failed, so the procedure gives no new advice."), "alert"
        )
    if record["advice"] is None:
        return
    advice = _amount(record["advice"], words, units)
    text = words("The advice for {year} is {advice}.", year=first, advice=advice)
    if last > first:
        text = words(
            "The advice is {advice} in each year from {first} to {last}.",
            advice=advice,
            first=first,
            last=last,
        )
    yield Paragraph(text, "lead")
    if record["kind"] == "fixed":
        yield Paragraph(words("The procedure fixes this year's catch, whatever the data."))
    elif record["kind"] != "new":
        yield Paragraph(words("The last advice stands."))
    elif record["last_advice"]:
        change = words.digits(f"{record['advice'] / record['last_advice'] - 1:+z.0%}")
        before = _amount(record["last_advice"], words, units)
        yield Paragraph(
            words(
                "That is a change of {change} from the last advice, {before}.",
                change=change,
                before=before,
            )
        )
    values = {step["name"]: step["value"] for step in record.get("steps", ())}
    by_rule = sum(step["value"] for step in record["steps"] if step["name"] == "catch_by_rule")
    if record["kind"] == "new" and not np.isclose(by_rule, record["advice"]):
        alone = _amount(by_rule, words, units)
        yield Paragraph(words("Before its limits, the rule gives {catch}.", catch=alone))
    if record["are_limits_lifted"] and {"max_rise", "max_fall", "max_change"} & set(values):
        yield Paragraph(words("The stock is low, so the limits on change do not apply."))
    if "ofl" in record:
        ofl = _amount(record["ofl"], words, units)
        yield Paragraph(words("The advice is the ABC. The OFL is {ofl}.", ofl=ofl))


def _interim(update: Record, words: Words) -> Paragraph:
    figures = {
        "name": update["observation"],
        "year": update["year"],
        "indicator": words.exact(update["indicator"]),
        "proxy": words.exact(update["proxy"]),
    }
    state = words(
        "The recent mean of {name} to {year} is {indicator}, and its equivalent of the LRP is "
        "{proxy}.",
        **figures,
    )
    outcome = words("That is on the same side as at the last assessment.")
    if update["is_triggered"]:
        outcome = words("It has crossed that, which calls for a full assessment.")
    return Paragraph(f"{state} {outcome}", "alert" * update["is_triggered"])


def opening(record: Record, words: Words, units: Units | None) -> list[Paragraph]:
    paragraphs = [*_advice(record, words, units)] if "kind" in record else []
    for verdict in record.get("exceptional_circumstances", ()):
        if verdict["is_triggered"]:
            text = words(
                "Exceptional circumstance: {trigger}. This calls for a review, and does not itself "
                "change the advice.",
                trigger=words.message(verdict["description"]),
            )
            paragraphs.append(Paragraph(text, "alert"))
    if "interim" in record:
        paragraphs.append(_interim(record["interim"], words))
    return paragraphs + [Paragraph(words.message(text), "alert") for text in record["warnings"]]


def value_of(step: Record, words: Words) -> str:
    value = step["value"]
    if step["name"] in ("index_year", "length_year", "years_in_trend"):
        return f"{value:.0f}"
    return words.exact(value) if abs(value) >= 100 or value == 0 else words.number(value)


def _steps(record: Record, words: Words) -> Iterator[Block]:
    rows = [
        [
            f"{step['stock']}: " * bool(step["stock"]) + words.message(step["label"]),
            value_of(step, words),
        ]
        for step in record["steps"]
    ]
    caption = words("Each step from the data to the advice. Numbers are rounded only to be shown.")
    yield Grid(caption, [words("Step"), words("Value")], rows)
    if shares := record.get("by_stock") or record.get("by_area"):
        rows = [[name, words.exact(value)] for name, value in shares.items()]
        yield Grid(words("How the advice is shared."), ["", words("Advice")], rows)
    if record["notes"]:
        yield Bullets([words.sentences(note) for note in record["notes"]])


def _figure(tables: Record, words: Words, units: Units | None) -> Figure:
    groups = list(tables["data"].groupby(["stock", "series"], sort=False))[:_MAX_PANELS]
    is_one_stock = tables["data"].stock.nunique() == 1
    canvas = Canvas(words, units, len(groups), 2 if len(groups) <= 4 else 3, 2.4, sharex=True)
    for panel, ((stock, name), rows) in zip(canvas.panels, groups, strict=True):
        if "estimates" in tables:
            estimates = tables["estimates"]
            fitted = estimates[(estimates.series == name) & (estimates.stock == stock)]
            if len(fitted):
                canvas.band(panel, fitted.year, fitted.estimate, fitted.lower, fitted.upper)
        line = "none" if "estimates" in tables else "-"
        panel.plot(rows.year, rows.value, marker="o", ms=3, color=BLACK, ls=line, lw=0.8)
        canvas.title(panel, plain(words.message(name) if is_one_stock else f"{stock}: {name}"))
        canvas.by_year(panel)
    return canvas.figure


def _data(tables: Record, words: Words, units: Units | None) -> Iterator[Block]:
    if not len(tables["data"]):
        return
    caption = words("The data that the procedure used.")
    if "estimates" in tables:
        caption = words("The surveys, and the random walk with its 95% interval.")
    yield Picture(_figure(tables, words, units), caption)


def _circumstances(record: Record, words: Words) -> Iterator[Block]:
    verdicts = record["exceptional_circumstances"]
    outcomes = {True: words("Triggered"), False: words("Not triggered"), None: words("Not checked")}
    rows = []
    for verdict in verdicts:
        if verdict["year"] is None:
            rows.append([verdict["description"], words("For people to judge"), *[""] * 6])
            continue
        numbers = [words.number(verdict[key]) for key in ("value", "lower", "upper")]
        chances = [words.chance(verdict[key]) for key in ("percentile", "false_alarm")]
        label, outcome = words.sentences(verdict["description"]), outcomes[verdict["is_triggered"]]
        rows.append([label, outcome, str(verdict["year"]), *numbers, *chances])
    header = ["", "", words("Year"), words("Value"), words("Lower limit"), words("Upper limit")]
    header += [words("Percentile"), words("Chance of a false alarm")]
    if rows:
        caption = words(
            "The declared circumstances. Intervals, percentiles and chances need a closed loop "
            "that reaches the year."
        )
        yield Grid(caption, header, rows, 2)
    if chances := record["false_alarm"]:
        yield Paragraph(
            words(
                "If the operating models are right, the chance that any of these is triggered is "
                "{now} this year, and {ever} at least once since the loop's first year.",
                now=words.chance(chances["this_year"]),
                ever=words.chance(chances["so_far"]),
            )
        )


def writer(record: Record, tables: Record, words: Words, units: Units | None) -> files.Writer:
    sections: list[tuple[str, list[Any]]] = [(words("Advice"), opening(record, words, units))]
    if "kind" in record:
        sections += [
            (words("From the data to the catch"), [*_steps(record, words)]),
            (words("Exceptional circumstances"), [*_circumstances(record, words)]),
            (words("Data"), [*_data(tables, words, units)]),
        ]
    return page.writer(words("Advice by a management procedure"), sections, words)
