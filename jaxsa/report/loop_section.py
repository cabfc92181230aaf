"""A report's section on the closed loop."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxsa.mse.performance import mc_errors_of, worst_years_of
from jaxsa.report import advice_figures
from jaxsa.report.blocks import Block, Grid, Paragraph, Picture
from jaxsa.report.canvas import Units
from jaxsa.report.labels import measure_label, objective_label, point_label
from jaxsa.report.words import Words
from jaxsa.results.contents import Contents

_PROCEDURES_ACROSS = 6


def blocks(contents: Contents, words: Words, unit: str, units: Units | None) -> Iterator[Block]:
    record = contents.steps["mse"]
    # A closed loop can be run under other reference points than the status.
    words = Words(words.language, record.get("framework", words.family))
    overall = contents.table("mse", "trade_offs").set_index("procedure")
    text = words(
        "Each procedure was run {count} times from {first} to {last}, with the same random "
        "numbers.",
        count=words.digits(f"{record['replicates']:,}"),
        **dict(zip(("first", "last"), record["years"], strict=True)),
    )
    yield Paragraph(text)
    yield from _limit_of_loop(record, contents.steps.get("status"), words)
    if tuned := record.get("tuned"):
        rows = [
            [
                x["procedure"],
                " ".join([x["key"], x["stock"] or ""]),
                measure_label(x["measure"], words),
                words.number(x["value"]),
            ]
            for x in tuned
        ]
        header = ["", words("Setting"), words("Objective"), words("Value")]
        yield Grid(words("The values that were tuned to an objective."), header, rows, 3)
    yield from (Paragraph(words.sentences(warning), "alert") for warning in record["warnings"])
    performance = contents.table("mse", "performance")
    objectives = performance.groupby("measure").objective.first().fillna("")
    worst_years = worst_years_of(performance)
    for k in range(0, len(overall), _PROCEDURES_ACROSS):
        part = overall.iloc[k : k + _PROCEDURES_ACROSS]
        rows = []
        for name in part.columns[:-1]:
            label = measure_label(name, words) + objective_label(objectives[name], words)
            is_year = name in record.get("measures_of_years", ())
            if is_year:
                rows.append([label, *("" if np.isnan(x) else f"{x:.0f}" for x in part[name])])
            else:
                errors = mc_errors_of(performance, name).reindex(part.index)
                rows.append([label, *map(words.drawn, part[name].round(9), errors)])
            if name in worst_years:
                worst = worst_years[name].reindex(part.index)
                shares = worst.worst_value
                errors = np.sqrt(shares * (1 - shares) / record["replicates"])
                values = zip(map(words.drawn, shares, errors), worst.worst_year, strict=True)
                cells = (f"{share} ({year:.0f})" for share, year in values)
                rows.append([words("In its worst year"), *cells])
        if objectives.any():
            rows.append(
                [
                    words("Meets the objectives"),
                    *(words("Yes") if x else words("No") for x in part.passes),
                ]
            )
        caption = words("The performance of the procedures. Catches are in {unit}.", unit=unit)
        yield Grid(caption, ["", *map(words.message, part.index)], rows)
    caption = words("Trade-offs between the procedures. A hollow mark misses an objective.")
    yield Picture(advice_figures.trade_offs(overall, language=words, units=units), caption)


def _limit_of_loop(loop: Mapping[str, Any], status: Any, words: Words) -> Iterator[Block]:
    if "framework" not in loop:
        return
    text = words(
        "The framework here is {framework}, with the LRP at {value} ({definition}).",
        framework=loop["framework"],
        value=words.number(loop["lrp"]),
        definition=point_label(loop["definitions"]["lrp"], words),
    )
    yield Paragraph(text)
    if status and (
        any(status.get(key) != loop[key] for key in ("framework", "definitions"))
        or (
            len(status["members"]) == 1
            and not status["posterior"]
            and not np.isclose(status["lrp"], loop["lrp"])
        )
    ):
        yield Paragraph(words("These are not the reference points of the status."), "alert")
    if status and len(status["members"]) > 1 and len(loop.get("members", ())) == 1:
        yield Paragraph(words("The closed loop is of the ensemble's first member alone."), "note")
