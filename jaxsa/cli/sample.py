"""`jaxsa sample`."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.cli import terminal
from jaxsa.cli.check import opened, show_finding
from jaxsa.engine.mcmc import sampling
from jaxsa.models.assessment import assessment_of
from jaxsa.results import posterior_files


def sample(path: Path, **options: Any) -> bool:
    stored = opened(path, "sample")
    model = assessment_of(stored.fit.model)
    with terminal.progress() as report:
        posterior = sampling.sample(stored.fit, progress=report, **options)
        report("Checking the draws", 0, 1)
        findings = posterior_files.write(stored, posterior)
    logs = posterior.derive(model.log_series)
    last = model.outline.last
    rows = [[str(model.outline.years[last]), "Median", "Lower 95%", "Upper 95%"]]
    for name, label in model.outline.headline.items():
        values = np.exp(np.quantile(logs[name][..., last], [0.5, 0.025, 0.975]))
        rows.append([label, *map(terminal.number, values)])
    terminal.table(rows)
    figures = (
        f"largest R-hat {posterior.max_rhat:.3f}, least effective sample size "
        f"{posterior.min_ess:.0f}, {posterior.divergences} divergences"
    )
    if posterior.converged:
        terminal.say(f"Converged: {figures}.")
    else:
        terminal.say(f"NOT CONVERGED: {figures}. Do not use these draws.")
    for message in posterior.messages:
        terminal.say(message, "Caution: " if posterior.converged else "- ")
    for name, finding in findings.items():
        show_finding(name.replace("_", " "), finding)
    terminal.say(f"Results are in {stored.folder}")
    return posterior.converged
