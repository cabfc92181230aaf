"""`jaxsa mse`."""

from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.advice.stock.basis import Source
from jaxsa.cli import terminal
from jaxsa.cli.options import file_of, grounds_of, open_all
from jaxsa.data.description import Description
from jaxsa.data.text import span
from jaxsa.errors import InputError
from jaxsa.mse import jobs, plans, running
from jaxsa.mse.performance import Performance, mc_errors_of, worst_years_of
from jaxsa.report.words import Words
from jaxsa.results import ensembles, mse_files
from jaxsa.results.derived_files import Place
from jaxsa.results.sources import Opened


def run(
    paths: list[Path],
    plan: Path | None,
    out: Path | None,
    posterior: bool,
    chunk: int | None,
    scheduler: str | None,
    device: str | None,
    force: bool = False,
    framework: str | None = None,
    advice: Path | None = None,
    **flags: Any,
) -> None:
    devices = jobs.devices_of(device, scheduler)
    description = plans.described(plan, **flags)
    paths, weights = ensembles.members_of(paths)
    given = AdviceSettings.of(file_of(advice)).with_flags({"framework": framework}, {})
    if given.points.settings and ("reference_points" in description.settings or not paths):
        description = description.overlaid(Description({"reference_points": given.points.settings}))
    members = open_all(paths, posterior, force)
    if weights:
        members = {member.path.name: member for member in members.values()}
        declared = {name: {"weight": x} for name, x in zip(members, weights, strict=True)}
        description = Description({"operating_models": declared}).overlaid(description)
    first = next(iter(members.values()), None)
    if (folder := out or (first and first.place.folder)) is None:
        raise InputError("Give a folder of results, or a plan with operating models and --out.")
    # The reference points are those that `jaxsa status` chose, unless the plan has its own.
    grounds = first and grounds_of(first, given, replaces=advice is not None)
    place = Place(folder, first.place.fit_id if first else "")
    rests_on = {}
    if grounds and folder.resolve() == grounds.place.folder.resolve():
        place, rests_on = grounds.place, grounds.rests_on
    place.check_writable("mse")
    used = dict(members)

    def open_source(path: Path) -> Source:
        used[str(path)] = Opened(path, posterior, force)
        return used[str(path)].source

    with terminal.progress() as report:
        report("Operating models", 0, 1)
        settings = grounds.settings if grounds else {}
        sources = {name: choosing.as_points(x.source, settings) for name, x in members.items()}
        prepared = plans.read(sources, description, open_source)
        performance, forget = running.run(prepared, devices, chunk, folder, scheduler, report)
    options = {"plan": plan and plan.name, "folders": list(members)[1:], "framework": framework}
    options |= {"advice": advice and advice.name, **flags}
    more = {
        "members": {name: member.as_member(folder) for name, member in used.items()},
        "options": {key: value for key, value in options.items() if value not in (None, [])},
        "posterior": posterior,
        "rests_on": rests_on,
    }
    mse_files.write(place, performance, description.settings, more)
    forget()
    show(performance)
    terminal.say(f"Results are in {folder}")


def show(performance: Performance) -> None:
    plan, overall = performance.plan, performance.overall
    if performance.resumed:
        terminal.say(f"Resumed: {performance.resumed:,} runs of a replicate were finished already.")
    models = f", weighted over {len(plan.operating_models)} operating models" * (
        len(plan.operating_models) > 1
    )
    limit = f"{plan.points['definitions']['lrp']}, {terminal.number(plan.points['lrp'])}"
    terminal.say(
        f"Under the framework {plan.points['framework']}, the limit for the stock is {limit}."
    )
    terminal.say(f"{plan.replicates:,} replicates of {span(plan.years)}{models}:")
    worst_years = worst_years_of(performance.table)
    for first in range(0, len(overall), 5):
        part = overall.iloc[first : first + 5]
        rows = [["", *part.index]]
        for name in overall.columns[:-1]:
            objective = plan.summaries[name].objective if name in plan.summaries else ""
            is_year = name in plan.summaries and plan.summaries[name].rebuilding
            errors = mc_errors_of(performance.table, name).reindex(part.index) * (not is_year)
            cells = [
                (Words("en").drawn(value, error) or "none").replace(",", "," * (not is_year))
                for value, error in zip(part[name].round(9), errors, strict=True)
            ]
            rows.append([f"{name} {objective}".strip(), *cells])
            if name in worst_years:
                cells = worst_years[name].reindex(part.index).itertuples()
                rows.append(
                    ["  worst year", *(f"{x.worst_value:.3f} in {x.worst_year:.0f}" for x in cells)]
                )
        if any(summary.objective for summary in plan.summaries.values()):
            rows.append(["Objectives", *("pass" if x else "FAIL" for x in part.passes)])
        terminal.table(rows)
    for row in plan.tuned:
        of_stock = f" of {row['stock']}" * bool(row["stock"])
        terminal.say(f"{row['procedure']}: {row['key']}{of_stock} was tuned to {row['value']:.4g}.")
    for text in performance.warnings:
        terminal.say(text, "Caution: ")
