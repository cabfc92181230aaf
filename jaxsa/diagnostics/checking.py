"""`check`: all the diagnostics that apply to a fit, and a verdict on them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from jaxsa import diagnostics
from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.diagnostics.profiles import default_parameters, locate
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError, nearest
from jaxsa.messages import Message, sentences
from jaxsa.models.assessment import Assessment

TITLES = {
    "retrospective": Message("retrospective pattern"),
    "residuals": Message("residuals"),
    "process_residuals": Message("process residuals"),
    "jitter": Message("jittered starts"),
    "leave_one_out": Message("agreement among surveys"),
    "profiles": Message("likelihood profiles"),
    "hindcast": Message("hindcast skill"),
    "self_test": Message("self-test"),
    "laplace": Message("Laplace approximation"),
}
LEFT_OUT = Message("Left out on request.")
_FOR_ANY_MODEL = ("jitter", "profiles", "laplace")


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """The findings by name, and whether the fit that they are about converged."""

    findings: Mapping[str, Finding]
    converged: bool

    def named(self, status: str) -> list[str]:
        return [name for name, finding in self.findings.items() if finding.status == status]

    @property
    def passed(self) -> bool:
        return self.converged and not self.named("fail")

    @property
    def verdict(self) -> str:
        if not self.converged:
            return "The fit did not converge, so it cannot be checked or used for advice."
        failed, doubtful = (
            ", ".join(TITLES[name] for name in self.named(status)) for status in ("fail", "caution")
        )
        ran = len(self.findings) - len(self.named("skipped"))
        verdict = f"The fit fails none of the {ran} checks that were run."
        if failed:
            verdict = (
                f"The fit fails {len(self.named('fail'))} of {ran} checks: {failed}. Explain or "
                "mend that before giving advice from it."
            )
        return verdict + (f" Look also at: {doubtful}." if doubtful else "")

    def __repr__(self) -> str:
        lines = [
            f"{name}: {finding.status}. {finding.message}"
            for name, finding in self.findings.items()
        ]
        return "\n".join([*lines, self.verdict])


def check(
    fit: Fit,
    *,
    peels: int | None = None,
    jitters: int = 20,
    simulations: int = 50,
    profiles: Sequence[str] | None = None,
    skip: Iterable[str] = (),
    seed: int = 0,
    progress: Report = silent,
) -> Checks:
    """Run every diagnostic that applies. `jaxsa.diagnostics` has them one by one.

    Args:
        peels: For the retrospective and the hindcasts. By default 5, or fewer for a short series.
        profiles: Parameters to profile. By default one for the stock's scale, and one for M.
        skip: Names of diagnostics to leave out.
    """
    skip, model = set(skip), fit.model
    for name in skip - set(TITLES):
        raise InputError(f'There is no diagnostic "{name}". {nearest(name, TITLES)}')
    require_count(jitters, "jittered starts")
    require_count(simulations, "simulations", least=3)
    names = default_parameters(model) if profiles is None else list(profiles)
    for name in names:
        locate(model, name)
    years = model.outline.last + 1 if isinstance(model, Assessment) else 0
    count = min(5, years // 4) if peels is None else peels
    runs: dict[str, Callable[[], Finding]] = {
        "retrospective": lambda: diagnostics.retrospective(fit, count, progress=progress),
        "residuals": lambda: diagnostics.residuals(fit, seed=seed, progress=progress),
        "process_residuals": lambda: diagnostics.process_residuals(fit, seed=seed),
        "jitter": lambda: diagnostics.jitter(fit, jitters, seed=seed, progress=progress),
        "leave_one_out": lambda: diagnostics.leave_one_out(fit, progress=progress),
        "profiles": lambda: _together(
            {n: diagnostics.profile(fit, n, progress=progress) for n in names}
        ),
        "hindcast": lambda: diagnostics.hindcast(fit, count, progress=progress),
        "self_test": lambda: diagnostics.self_test(fit, simulations, seed=seed, progress=progress),
        "laplace": lambda: diagnostics.laplace(fit, seed=seed, progress=progress),
    }

    def obstacle(name: str) -> str:
        if not fit.converged:
            return Message("The fit did not converge.")
        if name in skip:
            return LEFT_OUT
        if not years and name not in _FOR_ANY_MODEL:
            return Message("It needs a built-in model.")
        if name in ("retrospective", "hindcast") and peels is None and not count:
            return Message("There are too few years to peel.")
        if name in ("jitter", "profiles", "self_test") and not len(fit.theta):
            return Message("No fixed effect is estimated.")
        return ""

    findings = {
        name: Finding("skipped", reason) if (reason := obstacle(name)) else run()
        for name, run in runs.items()
    }
    return Checks(findings, fit.converged)


def _together(findings: Mapping[str, Finding]) -> Finding:
    """Combine the findings of several profiles into one, with the worst of their statuses."""
    if not findings:
        return Finding("skipped", Message("No parameter was named."))
    profiles = findings.values()
    status = max((finding.status for finding in profiles), key=["pass", "caution", "fail"].index)
    table = pd.concat([finding.table for finding in profiles], ignore_index=True)
    figures = {name: finding.figures for name, finding in findings.items()}
    better = next((finding.better for finding in profiles if finding.better), None)
    message = sentences(*(finding.message for finding in profiles))
    return Finding(status, message, figures, table, better)  # pyright: ignore[reportArgumentType]
