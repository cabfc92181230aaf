"""The further tables of ICES's advice sheet, the West Coast's summary, and Alaska's scenarios."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.report.blocks import Block, Grid, Paragraph
from jaxsa.report.canvas import Units
from jaxsa.report.words import Words
from jaxsa.results import details
from jaxsa.results.contents import Contents
from jaxsa.results.standard_tables import StandardTables

_RECENT_YEARS, _FLEETS_ACROSS = 10, 8


def _by_year(
    table: Any, columns: Mapping[str, str], caption: str, words: Words, written: Callable[..., str]
) -> Grid:
    """Tabulate those of the `columns` that have a value, each under its label."""
    known = [name for name in columns if name in table and table[name].notna().any()]
    rows = [
        [f"{year:.0f}", *map(written, values)] for year, *values in table[["year", *known]].values
    ]
    return Grid(caption, [words("Year"), *(columns[name] for name in known)], rows)


def _with_intervals(table: Any, columns: Mapping[str, str], caption: str, words: Words) -> Grid:
    header, rows = [words("Year")], [[str(year)] for year in table.year]
    for name, label in columns.items():
        header += [label, words("Lower 95%"), words("Upper 95%")]
        for row, values in zip(
            rows, table[[name, f"{name}_lower", f"{name}_upper"]].values, strict=True
        ):
            row += words.estimate(*values)
    return Grid(caption, header, rows)


def landings_by_fleet(tables: StandardTables, words: Words, unit: str) -> Iterator[Block]:
    landings = tables.catch.pivot(index="year", columns="fleet", values="observed_landings")
    landings = landings.tail(_RECENT_YEARS).dropna(how="all")
    fleets = list(tables.catch.fleet.unique()) if len(landings.columns) > 1 else []
    total = tables.total_catch.reindex(landings.index)
    columns = [(str(name), landings[name]) for name in fleets]
    columns += [(words("Total landings"), total.observed_landings)]
    columns += [(words("Dead catch, as fitted"), total.dead)]
    for first in range(0, len(columns) * bool(len(landings)), _FLEETS_ACROSS):
        header, values = zip(*columns[first : first + _FLEETS_ACROSS], strict=True)
        rows = [
            [str(year), *map(words.exact, amounts)]
            for year, *amounts in zip(landings.index, *values, strict=True)
        ]
        caption = words("Recent landings by fleet, in {unit}.", unit=unit)
        yield Grid(caption, [words("Year"), *header], rows)


def past_management(tables: StandardTables, words: Words, unit: str) -> Iterator[Block]:
    if not len(given := tables.management):
        text = words(
            "For a table of past advice and limits on catch, add management.csv to this folder, "
            "with a row for each year."
        )
        yield Paragraph(text, "note")
        return
    labels = {name: name.upper() if len(name) == 3 else name for name in given.columns[1:]}
    observed = tables.summary[["year", "landings", "discards"]].set_index("year").add_prefix(".")
    table = given.join(observed, "year").join(tables.total_catch.dead.rename(".dead"), "year")
    labels |= {".landings": words("Landings"), ".discards": words("Discards")}
    labels |= {".dead": words("Dead catch, as fitted")}
    caption = words("Past advice and limits, beside the catch, in {unit}.", unit=unit)
    yield _by_year(table, labels, caption, words, words.exact)


def _basis_of_ices(tables: StandardTables, words: Words) -> Grid:
    outline, steps = tables.outline, tables.contents.steps
    has_discards = (tables.summary.discards > 0).any()
    rows = [
        [words("Advice"), words.message(steps.get("project", {}).get("basis", ""))],
        [words("Model"), words("With ages") if tables.has_ages else words("Surplus production")],
        [words("Catches"), f"{outline.years[0]}\N{EN DASH}{outline.last_year_with_catch}"],
        [words("Surveys"), ", ".join(outline.surveys)],
        [words("Discards"), words("Included") if has_discards else words("None given apart")],
    ]
    caption = words("The basis of the advice and of the assessment.")
    return Grid(caption, ["", words("Basis")], [row for row in rows if row[1]], 2)


def _recent_recruits(tables: StandardTables, words: Words, unit: str) -> Grid:
    deviations = details.deviation_table(tables.fit).round(6)
    years = deviations.year_class + tables.fit.model.data.dimensions.ages[0]
    reach = 1.96 * deviations.standard_error
    deviations = deviations.assign(
        year=years,
        deviation_lower=deviations.deviation - reach,
        deviation_upper=deviations.deviation + reach,
    )
    table = tables.summary.tail(_RECENT_YEARS + 1).merge(
        deviations.filter(regex="^year$|^deviation"), "left", "year"
    )
    labels = {"recruitment": words("Recruits"), "deviation": words("Deviation")}
    caption = words("Recent recruits, in {unit}, and their deviations.", unit=unit)
    return _with_intervals(table, labels, caption, words)


def _targets(table: Any, words: Words, units: Units) -> Grid:
    levels = {"unfished": words("Unfished"), "target": words("At the biomass target")}
    levels |= {"spr": words("At the SPR proxy"), "msy": words("At MSY")}
    labels = {"ssb": words("SSB"), "summary_biomass": words("Summary biomass")}
    labels |= {"recruitment": words("Recruits"), "spr": "SPR", "fbar": "F"}
    labels |= {"exploitation_rate": words("Exploitation rate"), "yield": words("Yield")}
    rows = [
        [label, *(words.number(round(x, 5)) for x in table[name])] for name, label in labels.items()
    ]
    caption = words("Equilibria. Biomass and yield are in {unit}.", unit=units[0])
    return Grid(caption, ["", *(levels[name] for name in table.level)], rows)


def _decisions(table: Any, words: Words) -> Iterator[Block]:
    names = {"low": words("Low"), "base": words("Base"), "high": words("High")}
    values = table.groupby("state").value.first()
    for p_star, rows in table.groupby("p_star", sort=False):
        wide = rows.pivot(index="year", columns="state")
        header, columns = [words("Year"), words("Catch")], [wide.index.astype(str)]
        columns.append(wide["catch"]["base"].map(words.exact))
        for state, name in names.items():
            header += [words("{state}: SSB", state=name), words("{state}: depletion", state=name)]
            columns += [
                wide["ssb"][state].map(words.exact),
                wide["depletion"][state].map(words.number),
            ]
        caption = words(
            "Decision table for a P* of {p_star}. The states of nature have {parameter} at {low}, "
            "{base} and {high}.",
            p_star=words.number(p_star, -2),
            parameter=table.parameter[0],
            **{state: words.number(values[state]) for state in names},
        )
        yield Grid(caption, header, [list(row) for row in zip(*columns, strict=True)])
        for state in (k for k in names if (wide["catch"][k] < 0.999 * wide["catch"]["base"]).any()):
            text = words(
                "{state}: the stock cannot supply all of these catches.", state=names[state]
            )
            yield Paragraph(text, "note")


def _executive_summary(tables: StandardTables, words: Words, units: Units) -> Iterator[Block]:
    contents = tables.contents
    yield from landings_by_fleet(tables, words, units[0])
    if (intensity := contents.table("status", "fishing_intensity")) is not None:
        recent = tables.summary.merge(intensity, on="year").tail(_RECENT_YEARS + 1)
        labels = {"ssb": words("SSB"), "depletion": words("Depletion")}
        caption = words("Recent SSB, in {unit}, and depletion, which is SSB / B0.", unit=units[0])
        limits = contents.table("project", "catch_limits")
        sizes = recent
        if limits is not None and "depletion" in limits and limits.year[0] > recent.year.max():
            sizes = pd.concat([recent, limits.loc[:0, ["year", "ssb", "depletion"]]])
        yield _with_intervals(sizes, labels, caption, words)
        yield _recent_recruits(tables, words, units[1])
        labels = {
            "one_minus_spr": "1 \N{MINUS SIGN} SPR",
            "exploitation_rate": words("Exploitation rate"),
        }
        caption = words("Recent fishing intensity, and dead catch over summary biomass.")
        yield _with_intervals(recent.dropna(subset="one_minus_spr"), labels, caption, words)
        yield _targets(contents.table("status", "management_targets"), words, units)
    yield from past_management(tables, words, units[0])
    if (decisions := contents.table("project", "decision_table")) is not None:
        yield from _decisions(decisions, words)


def _scenarios(table: Any, words: Words, unit: str) -> Iterator[Block]:
    yield Paragraph(
        words(
            "The scenarios fish at: 1, the greatest FABC; 2, the author's F; 3, the mean F of five "
            "years; 4, F75%; 5, zero; 6, FOFL; 7, the greatest FABC for two years, and then FOFL. "
            "Scenario 6 tests whether the stock is overfished, and 7 whether it is approaching "
            "that."
        )
    )
    captions = {
        "catch": words("Mean catch by scenario, in {unit}.", unit=unit),
        "ssb": words("Mean SSB by scenario, in {unit}.", unit=unit),
        "fbar": words("Mean F by scenario."),
    }
    for name, caption in captions.items():
        errors = table.get(f"{name}_mc_error", np.nan * table.year)
        cells = table.assign(cell=[*map(words.drawn, table[name].round(9), errors)])
        wide = cells.pivot(index="year", columns="scenario", values="cell")
        rows = [[str(year), *values] for year, *values in wide.itertuples()]
        yield Grid(caption, [words("Year"), *map(str, wide.columns)], rows)


def section(
    contents: Contents, tables: StandardTables | None, words: Words, units: Units
) -> tuple[str, list[Block]]:
    """Give the title and the tables that the status's framework asks for, if there are any."""
    framework = contents.steps.get("status", {}).get("framework", "")
    if (scenarios := contents.table("status", "alaska_scenarios")) is not None:
        return words("The seven scenarios"), [*_scenarios(scenarios, words, units[0])]
    if tables and framework.startswith("us-west-coast"):
        return words("Executive summary"), [*_executive_summary(tables, words, units)]
    if tables and framework == "ices":
        history = [
            *landings_by_fleet(tables, words, units[0]),
            *past_management(tables, words, units[0]),
        ]
        return words("Basis and history of the advice"), [_basis_of_ices(tables, words), *history]
    return "", []
