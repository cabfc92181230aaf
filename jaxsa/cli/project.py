"""`jaxsa project`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.projection import running
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.cli import terminal
from jaxsa.cli.options import settings_of, share_in_digits
from jaxsa.results import advice_files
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
            [row["scenario"], *values, f"{row['ssb_change']:+.0%}", *map(share_in_digits, chances)]
        )
    terminal.table(rows)


def project(
    path: Path, config: Path | None, posterior: bool, force: bool = False, **flags: Any
) -> None:
    opened = Opened(path, posterior, force)
    opened.check_writable("project")
    flags["rule"], flags["rebuild"] = [{}] * flags["rule"], flags["rebuild"] or None
    settings = settings_of(config, flags)
    with terminal.progress() as report:
        report("Reference points", 0, 1)
        points = ReferencePoints(opened.source, opened.chosen_settings())
        found = running.projected(points, settings, report)
    rebuilding = found.rebuilding() if settings.settings.get("rebuild") else None
    advice_files.write_projection(opened, found, rebuilding)
    _show_options(found)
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
