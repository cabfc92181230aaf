"""`jaxsa fit`."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.cli import terminal
from jaxsa.data.text import span
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.multistart import fit
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.building import EXAMPLE, build
from jaxsa.models.reweighting import check_reweightable, reweight
from jaxsa.models.sam.widening import with_shared_kernels
from jaxsa.results import folder, start_files, steps
from jaxsa.results.tables import Tabulated


def run(
    source: Path | None,
    config: Path | None,
    out: Path,
    francis: bool,
    start: str | None = None,
    **search: Any,
) -> bool:
    """Fit, write and show. Returns whether the fit converged."""
    steps.check_free(out, ["fit"])
    model = build(source or EXAMPLE, config)
    if source is None:
        terminal.say(f"No INPUT was given, so these are simulated data, from {EXAMPLE}")
    if francis:
        check_reweightable(model)
    else:
        model = with_shared_kernels(model)
    values = None if start is None else start_files.read(start, model)
    _describe(model)
    with terminal.progress() as progress:
        model.compile_for_one_fit()
        folder.prepare(model)
        result = fit(model, start=values, progress=progress, **search)
        if francis:
            progress("Reweighting", 0, 1)
            result = reweight(result)
        tables = Tabulated.of(result)
    folder.write(result, tables, out)
    conclude(result)
    for name, value in result.estimates.items() if francis else ():
        if name.endswith(".sample_size_multiplier"):
            terminal.say(f"{name} = {value:.3g}")
    terminal.say(f"Results are in {out}")
    return result.converged


def _describe(model: Assessment) -> None:
    outline = model.outline
    terminal.say(
        f"{outline.name}: years {span(outline.years)}, {outline.summary}; "
        f"{model.fixed_effects.size} fixed and "
        f"{model.random_effects.size} random effects"
    )
    for note in model.notes:
        terminal.note(note)


def conclude(result: Fit) -> None:
    model = assessment_of(result.model)
    if np.isfinite(result.nll):
        year = str(model.outline.years[-1])
        rows = [
            [label.removesuffix(f", {year}"), *map(terminal.number, values)]
            for label, *values in model.highlights(result)
        ]
        terminal.table([[year, "Estimate", "Lower 95%", "Upper 95%"], *rows])
    figures = f"nll {result.nll:.6f}, largest gradient {result.max_gradient:.1e}"
    if result.converged:
        best = f", the best of {result.starts} starts" * (result.starts > 1)
        terminal.say(f"Converged: {figures}{best}.")
    else:
        detail = f": {figures}" if np.isfinite(result.nll) else ""
        terminal.say(f"NOT CONVERGED{detail}. Do not use these estimates.")
    for message in result.messages:
        terminal.say(message, "Caution: " if result.converged else "- ")
    for rival in result.rivals:
        terminal.say(rival.message, "Caution: ")
