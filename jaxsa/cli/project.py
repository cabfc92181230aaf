"""`jaxsa project`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.status import status
from jaxsa.advice.projection import running
from jaxsa.advice.projection.results import Projection
from jaxsa.cli import terminal
from jaxsa.cli.options import settings_of, share_in_digits
from jaxsa.report import overview
from jaxsa.report.words import Words
from jaxsa.results import advice_files, files
from jaxsa.results.advice_files import Opened


def _show_options(found: Projection) -> None:
    year = found.years[found.interim]
    size = "SSB" if found.points.basis.indicator == "ssb" else "Biomass"
    rows = [
        [
            "Option",
            f"Catch {year}",
            "F",
            f"{size} {year + 1}",
            "Change",
            "P(< LRP)",
            "P(< USR)",
            "P(F > Flim)",
            "P(short)",
        ]
    ]
    for row in found.options.to_dict("records"):
        values = (terminal.number(row[key]) for key in ("catch", "fbar", "next_ssb"))
        chances = (
            row.get(f"p_{key}", np.nan) for key in ("below_lrp", "below_usr", "above_flim", "short")
        )
        rows.append(
            [row["scenario"], *values, f"{row['ssb_change']:+z.0%}", *map(share_in_digits, chances)]
        )
    terminal.table(rows)


def project(
    path: Path, config: Path | None, posterior: bool, force: bool = False, **flags: Any
) -> None:
    opened = Opened(path, posterior, force)
    opened.check_writable("project")
    flags["rule"], flags["rebuild"] = [{}] * flags["rule"], flags["rebuild"] or None
    of_points, settings = choosing.split(settings_of(config, flags))
    with terminal.progress() as report:
        report("Reference points", 0, 1)
        points = opened.points(of_points)
        found = running.projected(points, settings, report)
    if of_points and files.plain(points.settings) != opened.chosen_settings():
        # A folder holds status and advice under one framework.
        advice_files.write_status({str(path): opened}, status({str(path): points}), None)
    rebuilding = advice_files.write_projection(opened, found, settings.settings)
    _show_options(found)
    if found.catch_limits is not None:
        columns = "ofl", "abc", "acl", "catch", "ssb"
        rows = [
            [str(row["year"]), *(terminal.number(row[key]) for key in columns)]
            for row in found.catch_limits.to_dict("records")
        ]
        terminal.table([["Year", "OFL", "ABC", "ACL", "Catch", "SSB"], *rows])
    if points.framework.has_options and found.advice["advised_catch"] is not None:
        terminal.say(overview.advice(found.advice, Words("en")))
    else:
        terminal.say(f"The LRP is {points.lrp}; `jaxsa status` sets it.")
    for note in found.notes:
        terminal.say(note)
    for row in [] if rebuilding is None else rebuilding.to_dict("records"):
        outcome = f"is rebuilt in {row['year']}, after {row['years_needed']} years"
        if pd.isna(row["year"]):
            outcome = (
                f"is not shown to be rebuilt by {found.years[-5 if len(found.years) > 4 else 0]}; "
                "the chance of being above the LRP "
                f"reaches {row['best_probability']:.0%}"
            )
        terminal.say(f"With {row['scenario']} the stock {outcome}.")
    if rebuilding is not None and np.isfinite(generation := rebuilding.generation_time.iloc[0]):
        terminal.say(f"The generation time is {generation:.1f} years.")
    terminal.say(f"Results are in {opened.folder}")
