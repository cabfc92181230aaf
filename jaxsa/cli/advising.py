"""`jaxsa status` and `jaxsa project`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice import projection, review, zones
from jaxsa.advice.estimates import Estimates
from jaxsa.advice.reference import ReferencePoints
from jaxsa.advice.risks import Projection
from jaxsa.cli import terminal
from jaxsa.data.description import Description, read_toml
from jaxsa.errors import InputError
from jaxsa.results import advised
from jaxsa.results.advised import Opened


def settings_of(config: Path | None, flags: dict[str, Any]) -> Description:
    """The flags that were given, over the file."""
    given = Description({key: value for key, value in flags.items() if value not in (None, [])})
    return given if config is None else read_toml(config).overlaid(given)


def open_all(paths: list[Path], posterior: bool, force: bool) -> dict[str, Opened]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A folder is given twice. Give each once, and use weights.")
    members = {str(path): Opened(path, posterior, force) for path in paths}
    for member in members.values():
        for note in member.source.notes if isinstance(member.source, Estimates) else ():
            terminal.say(note, "Note: ")
    return members


def _share(p: float) -> str:
    return "" if np.isnan(p) else f"{p:.2f}"


def _numbers(text: str, flag: str) -> Any:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        if "," in text:
            raise InputError(f'{flag} is "{text}". Separate numbers by commas.') from None
        return text


def _show_candidates(points: ReferencePoints) -> None:
    limits = points.table.query("kind == 'limit'")
    size = "SSB" if points.basis.indicator == "ssb" else "Biomass"
    rows, warned = (
        [
            [
                "Candidate LRP",
                "Estimate",
                "Lower 95%",
                "Upper 95%",
                f"{size}/LRP",
                "P(above)",
                "Warnings",
            ]
        ],
        {},
    )
    for row in limits.query("reason == ''").to_dict("records"):
        notes = [
            warned.setdefault(text, len(warned) + 1)
            for text in row["warnings"].replace(". ", ".\n").splitlines()
        ]
        values = (terminal.number(row[key]) for key in ("estimate", "lower", "upper", "ratio"))
        label = row["name"] + " (used)" * (row["name"] == points.lrp)
        rows.append([label, *values, _share(row["p_above"]), ",".join(map(str, notes))])
    terminal.table(rows)
    for text, number in warned.items():
        terminal.say(text, f"{number}. ")
    for reason, names in limits.query("reason != ''").groupby("reason", sort=False).name:
        terminal.say(f"Not given: {', '.join(names)}. {reason}")


def status(
    paths: list[Path],
    config: Path | None,
    posterior: bool,
    weights: str,
    combine: str,
    smooth: str | None,
    previous: Path | None,
    force: bool = False,
    **flags: Any,
) -> None:
    members, settings = open_all(paths, posterior, force), settings_of(config, flags)
    first = next(iter(members.values()))
    first.check_writable("status")
    years = int(smooth) if smooth and smooth.isdecimal() else smooth
    with terminal.progress() as report:
        report("Reference points", 0, 1)
        sources = {name: own.source for name, own in members.items()}
        found, change = (
            zones.status_of(sources, settings, _numbers(weights, "--weights"), combine, years),
            None,
        )
        if previous is not None:
            earlier = Opened(previous)
            own = earlier.chosen_settings() or settings
            change = found.change_from(zones.status_of(earlier.source, own, "equal", "pool", years))
    advised.write_status(members, found, change)
    for name, points in found.members.items():
        if len(members) > 1:
            terminal.say(f"\n{name}, with weight {found.weights[name]:.3g}:")
        _show_candidates(points)
        for text in review.in_words(found.checks[name]):
            terminal.say(text, "Note: ")
    points = next(iter(found.members.values()))
    default = "" if "lrp" in points.chosen else " by default (choose another with --lrp)"
    terminal.say(f"\nThe LRP is {points.lrp}{default}: {points.table.assumptions[0]}.")
    terminal.say(
        f"The USR is {points.usr}" + (f", and Flim is {points.flim}." if points.flim else ".")
    )
    terminal.say(f"\n{found.verdict}")
    for text in found.warnings:
        terminal.say(text, "Caution: ")
    if change:
        terminal.say(
            "Since the earlier assessment the ratio has changed by a factor of {ratio:.2f}: "
            "{growth_of_stock:.2f} from the stock, {revision_of_biomass:.2f} from "
            "revising its past, "
            "and {revision_of_lrp:.2f} from revising the LRP.".format(**change)
        )
    terminal.say(f"Results are in {first.folder}")


def _show_options(found: Projection) -> None:
    year, size = (
        found.years[found.interim],
        "SSB" if found.points.basis.indicator == "ssb" else "Biomass",
    )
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
        rows.append([row["scenario"], *values, f"{row['ssb_change']:+.0%}", *map(_share, chances)])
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
        found = projection.projected(points, settings, report)
    rebuilding = found.rebuilding() if settings.settings.get("rebuild") else None
    advised.write_projection(opened, found, rebuilding)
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
