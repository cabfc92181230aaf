"""`jaxsa mse`."""

from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks import choosing
from jaxsa.cli import terminal
from jaxsa.cli.options import open_all
from jaxsa.data.description import Description
from jaxsa.data.text import span
from jaxsa.errors import InputError
from jaxsa.mse import jobs, plans, running
from jaxsa.mse.performance import Performance
from jaxsa.results import derived_files, files, folder, mse_files
from jaxsa.results.advice_files import Opened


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
    **flags: Any,
) -> None:
    devices, description = jobs.devices_of(device, scheduler), plans.described(plan, **flags)
    given = {"framework": framework} if framework else {}
    if given and ("reference_points" in description.settings or not paths):
        description = description.overlaid(Description({"reference_points": given}))
    members = open_all(paths, posterior, force)
    first = next(iter(members.values()), None)
    if (place := out or (first and first.folder)) is None:
        raise InputError("Give a folder of results, or a plan with operating models and --out.")
    files.check_writable(place, folder.LATER["mse"])
    with terminal.progress() as report:
        report("Operating models", 0, 1)
        # The reference points are those that `jaxsa status` chose, unless the plan has its own.
        settings = choosing.updated(first.chosen_settings() if first else {}, given)
        sources = {name: choosing.as_points(own.source, settings) for name, own in members.items()}
        own = plans.read(sources, description, lambda path: Opened(path, posterior, force).source)
        performance, forget = running.run(own, devices, chunk, place, scheduler, report)
    writers = mse_files.writers(
        performance,
        first.stamp if first else {"format_version": derived_files.FORMAT_VERSION, "fit_id": ""},
    )
    if first and place == first.folder:
        first.put("mse", writers)
    else:
        files.put(place, writers)
    forget()
    show(performance)
    terminal.say(f"Results are in {place}")


def show(performance: Performance) -> None:
    plan, overall = performance.plan, performance.overall
    if performance.resumed:
        terminal.say(f"Resumed: {performance.resumed:,} runs of a replicate were finished already.")
    models = f", weighted over {len(plan.operating_models)} operating models" * (
        len(plan.operating_models) > 1
    )
    terminal.say(f"{plan.replicates:,} replicates of {span(plan.years)}{models}:")
    for first in range(0, len(overall), 5):
        part = overall.iloc[first : first + 5]
        rows = [["", *part.index]]
        for name in overall.columns[:-1]:
            objective = plan.summaries[name].objective if name in plan.summaries else ""
            rows.append([f"{name} {objective}".strip(), *map(terminal.number, part[name])])
        if any(summary.objective for summary in plan.summaries.values()):
            rows.append(["Objectives", *("pass" if x else "FAIL" for x in part.passes)])
        terminal.table(rows)
    for text in performance.warnings:
        terminal.say(text, "Caution: ")
