"""`jaxsa status`."""

from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.advice.frameworks.status import Status, status_of
from jaxsa.advice.reference_points import review
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.cli import terminal
from jaxsa.cli.options import file_of, open_all, share_in_digits
from jaxsa.errors import InputError
from jaxsa.report import overview
from jaxsa.report.words import Words
from jaxsa.results import advice_files, ensembles
from jaxsa.results.sources import Opened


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
    rows = [
        [
            "Candidate LRP",
            "Estimate",
            "Lower 95%",
            "Upper 95%",
            f"{size}/LRP",
            "P(above)",
            "Warnings",
        ]
    ]
    warned = {}
    for row in limits.query("reason == ''").to_dict("records"):
        notes = [
            warned.setdefault(text, len(warned) + 1)
            for text in row["warnings"].replace(". ", ".\n").splitlines()
        ]
        values = (terminal.number(row[key]) for key in ("estimate", "lower", "upper", "ratio"))
        label = row["name"] + " (used)" * (row["name"] == points.lrp)
        rows.append([label, *values, share_in_digits(row["p_above"]), ",".join(map(str, notes))])
    terminal.table(rows)
    for text, number in warned.items():
        terminal.say(text, f"{number}. ")
    for reason, names in limits.query("reason != ''").groupby("reason", sort=False).name:
        terminal.say(f"Not given: {', '.join(names)}. {reason}")


def _show_levels(result: Status) -> None:
    levels = (pair for group in result.standing.levels.values() for pair in group.items())
    terminal.table([["Reference point", "Value"], *([k, terminal.number(x)] for k, x in levels)])


def _show_zones(result: Status, points: ReferencePoints) -> None:
    """Under a limit that nobody chose, the estimates lead, and no zone is named."""
    words = Words("en")
    is_chosen = "lrp" in points.chosen
    if not is_chosen:
        terminal.say(overview.size(result.last | {"indicator_is": points.basis.indicator}, words))
    for name, member_points in result.members.items():
        if len(result.members) > 1:
            terminal.say(f"\n{name}, with weight {result.weights[name]:.3g}:")
        _show_candidates(member_points)
        for text in review.in_words(result.checks[name]):
            terminal.say(text, "Note: ")
    default = "" if is_chosen else " by default (choose another with --lrp)"
    terminal.say(f"\nThe LRP is {points.lrp}{default}: {points.table.assumptions[0]}.")
    terminal.say(
        f"The USR is {points.usr}" + (f", and Flim is {points.flim}." if points.flim else ".")
    )
    terminal.say(
        f"\n{result.verdict if is_chosen else overview.over_candidates(points.table, words)}"
    )


def status(
    paths: list[Path],
    config: Path | None,
    posterior: bool,
    weights: str | None,
    combine: str,
    smooth: str | None,
    previous: Path | None,
    force: bool = False,
    advice: Path | None = None,
    **flags: Any,
) -> None:
    given = AdviceSettings.of(file_of(advice).overlaid(file_of(config))).with_flags(flags, {})
    paths, declared = ensembles.members_of(paths)
    shares = (declared or "equal") if weights is None else _numbers(weights, "--weights")
    members = open_all(paths, posterior, force)
    settings = given.points
    first = next(iter(members.values()))
    first.place.check_writable("status")
    given.check(first.source)
    years = int(smooth) if smooth and smooth.isdecimal() else smooth
    with terminal.progress() as report:
        report("Reference points", 0, 1)
        sources = {name: member.source for name, member in members.items()}
        result = status_of(sources, settings, shares, combine, years)
        change = None
        if previous is not None:
            earlier = Opened(previous)
            earlier_settings = earlier.chosen_settings() or settings
            change = result.change_from(
                status_of(earlier.source, earlier_settings, "equal", "pool", years)
            )
    record = advice_files.write_status(members, result, change, years)
    points = next(iter(result.members.values()))
    if points.framework.has_options:
        _show_levels(result)
        terminal.say(record["verdict"])
    else:
        _show_zones(result, points)
    words = Words("en", points.framework.name)
    for text in result.warnings:
        terminal.say(words.message(text), "Caution: ")
    if change:
        terminal.say(
            "Since the earlier assessment the ratio has changed by a factor of {ratio:.2f}: "
            "{growth_of_stock:.2f} from the stock, {revision_of_biomass:.2f} from "
            "revising its past, "
            "and {revision_of_lrp:.2f} from revising {limit}.".format(
                limit=words.message("the LRP"), **change
            )
        )
    terminal.say(f"Results are in {first.place.folder}")
