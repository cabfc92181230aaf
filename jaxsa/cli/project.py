"""`jaxsa project`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.advice.projection import running
from jaxsa.advice.projection.results import Projection
from jaxsa.cli import terminal
from jaxsa.cli.options import file_of, grounds_of, share_in_digits
from jaxsa.errors import InputError
from jaxsa.report import overview
from jaxsa.report.option_tables import median_in
from jaxsa.report.words import Words
from jaxsa.results import advice_files, ensembles
from jaxsa.results.sources import Opened


def _show_options(projection: Projection) -> None:
    year = projection.years[projection.interim]
    size = "SSB" if projection.points.basis.indicator == "ssb" else "Biomass"
    words = Words("en", projection.points.framework.name)
    rows = [
        [
            "Option",
            f"Catch {year}",
            "F",
            f"{size} {year + 1}",
            "Change",
            words.message("P(< LRP)"),
            words.message("P(< USR)"),
            words.message("P(F > Flim)"),
            "P(catch not taken)",
        ]
    ]
    for row in projection.options.to_dict("records"):
        values = (median_in(row, key, words) for key in ("catch", "fbar", "next_ssb"))
        chances = (
            row.get(f"p_{key}", np.nan) for key in ("below_lrp", "below_usr", "above_flim", "short")
        )
        name = row["scenario"] + (" (out of reach)" if row.get("out_of_reach") else "")
        rows.append([name, *values, f"{row['ssb_change']:+z.0%}", *map(share_in_digits, chances)])
    terminal.table(rows)


def project(
    path: Path,
    config: Path | None,
    posterior: bool,
    force: bool = False,
    advice: Path | None = None,
    framework: str | None = None,
    **flags: Any,
) -> None:
    paths, weights = ensembles.members_of([path])
    opened = Opened(paths[0], posterior, force)
    opened.place.check_writable("project")
    flags["rule"], flags["rebuild"] = [{}] * flags["rule"], flags["rebuild"] or None
    given = AdviceSettings.of(file_of(advice))
    if config is not None:
        given = given.overlaid(AdviceSettings.of_projection(file_of(config), opened.source))
    given = given.with_flags({"framework": framework}, flags)
    grounds = grounds_of(opened, given, replaces=advice is not None)
    if weights and len(grounds.members) != len(weights):
        raise InputError(f"{opened.path} lacks the ensemble's status. Run `jaxsa status {path}`.")
    with terminal.progress() as report:
        report("Reference points", 0, 1)
        points, members = grounds.points, grounds.points_of_members
        projection = running.projected_together(members, grounds.weights, given.projection, report)
    rebuilding = advice_files.write_projection(
        grounds, projection, given.projection.settings, "project"
    )
    _show_options(projection)
    if projection.catch_limits is not None:
        columns = "ofl", "abc", "acl", "catch", "ssb"
        rows = [
            [str(row["year"]), *(terminal.number(row[key]) for key in columns)]
            for row in projection.catch_limits.to_dict("records")
        ]
        terminal.table([["Year", "OFL", "ABC", "ACL", "Catch", "SSB"], *rows])
    if "decision_table" in projection.tables:
        terminal.say("The decision table is in decision_table.csv, and `jaxsa report` shows it.")
    if (derived := projection.derived_quantities) is not None:
        for table in overview.derived_tables(derived, Words("en")):
            terminal.table(table)
        for text in overview.own_forecast(derived, projection.advice["advice_year"], Words("en")):
            terminal.say(text)
    if points.framework.has_options and projection.advice["advised_catch"] is not None:
        terminal.say(overview.advice(projection.advice, Words("en")))
        status = opened.place.record_of("status") or {}
        if status.get("standing", {}).get("ssb_is") == "forecast":
            terminal.say(status["verdict"])
    else:
        terminal.say(f"The LRP is {points.lrp}; `jaxsa status` sets it.")
    for note in [*projection.notes, *grounds.notes()]:
        terminal.say(note)
    for row in [] if rebuilding is None else rebuilding.to_dict("records"):
        outcome = f"is rebuilt in {row['year']}, after {row['years_needed']} years"
        if pd.isna(row["year"]):
            last_judged = projection.years[-5 if len(projection.years) > 4 else 0]
            outcome = (
                f"is not shown to be rebuilt by {last_judged}; "
                "the chance of being above the LRP "
                f"reaches {row['best_probability']:.0%}"
            )
        if pd.notna(row["first_year"]):
            outcome += f". Its first year with a chance of 75% is {row['first_year']}"
        outcome = Words("en", points.framework.name).message(outcome)
        terminal.say(f"With {row['scenario']} the stock {outcome}.")
    if rebuilding is not None and np.isfinite(generation := rebuilding.generation_time.iloc[0]):
        biology = points.words["window"]
        terminal.say(f"The generation time is {generation:.1f} years. It rests on the {biology}.")
    terminal.say(f"Results are in {opened.place.folder}")
