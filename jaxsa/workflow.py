"""`assess`: from a stock's files to its report."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.status import status
from jaxsa.advice.projection import running
from jaxsa.advice.reference_points import expressions
from jaxsa.advice.reference_points.catalogue import BIOMASSES, RATES
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.data.description import Description, read_toml
from jaxsa.data.text import Location
from jaxsa.diagnostics.checking import Checks, check
from jaxsa.engine.compile import background
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.multistart import SAME_NLL, fit
from jaxsa.errors import InputError, WriteError
from jaxsa.models.assessment import Assessment
from jaxsa.models.building import EXAMPLE, build
from jaxsa.mse.running import standard_loop
from jaxsa.report import page
from jaxsa.report.canvas import Units
from jaxsa.report.words import Words
from jaxsa.results import advice_files, derived_files, files, folder, mse_files
from jaxsa.results.contents import Contents

# How often `assess` moves to a better optimum that its diagnostics have found.
_MAX_MOVES = 3


@dataclass(frozen=True, eq=False, repr=False)
class Assessed:
    """What `assess` did.

    Attributes:
        report: The path of the page.
        summary: Its opening paragraphs: what failed, status and advice.
        kept: The steps that an earlier run had finished.
        skipped: The steps that do not apply, each with the reason.
    """

    fit: Fit
    report: Path
    summary: tuple[str, ...]
    kept: tuple[str, ...]
    skipped: Mapping[str, str]

    def __repr__(self) -> str:
        return "\n".join([*self.summary, str(self.report)])


def _earlier_fit(model: Assessment, out: Path) -> derived_files.Stored | None:
    """The folder's fit, if it is whole, and of the same data and settings."""
    try:
        summary = derived_files.read_json(out / "summary.json", None)
        if summary is None or summary.get("input_id") != folder.input_id(model):
            return None
        stored = derived_files.Stored(out)
    except InputError:
        return None
    return stored if stored.fit_id == summary["fit_id"] else None


class _Steps:
    """Each method runs the command of its name with its defaults, and writes its files."""

    def __init__(
        self,
        stored: derived_files.Stored,
        chosen: dict[str, Any],
        ahead: Description,
        progress: Report,
    ) -> None:
        self.stored, self.chosen, self.ahead, self.progress = stored, chosen, ahead, progress
        self.opened = advice_files.Opened(stored)
        self.settings = choosing.updated(self.opened.chosen_settings(), chosen)

    @cached_property
    def points(self) -> ReferencePoints:
        self.progress("Reference points", 0, 1)
        return choosing.as_points(self.stored.fit, self.settings)

    def is_done(self, step: str) -> bool:
        found = derived_files.read_json(
            self.stored.folder / folder.LATER[step][0], self.stored.fit_id
        )
        if found is None or found.get("forced") or found.get("better_optimum"):
            return False
        if step == "project" and self.ahead.settings:
            return found.get("projection_settings") == files.plain(self.ahead.settings)
        return found.get("settings", files.plain(self.settings)) == files.plain(self.settings)

    def _advise(self, kept: list[str], skipped: dict[str, str]) -> None:
        for name in ("status", "sensitivity", "project", "mse"):
            if self.is_done(name):
                kept.append(name)
                continue
            try:
                getattr(self, name)()
            except InputError as error:
                # What was asked for, and cannot be had, is the user's to mend.
                is_asked = {"status": self.chosen, "project": self.ahead.settings}.get(name)
                if isinstance(error, WriteError) or (is_asked and self.stored.fit.converged):
                    raise
                skipped[name] = str(error)

    def _checks(self, progress: Report) -> Checks:
        self.stored.fit.require_converged("for diagnostics")
        return check(self.stored.fit, progress=progress)

    def run(self, may_move: bool) -> tuple[list[str], dict[str, str], Fit | None]:
        """The steps that were kept, those skipped, and any better fit that the diagnostics met.

        The diagnostics mostly run compiled code, and the rest mostly compiles. So they overlap.
        """
        kept, skipped = ["check"] * self.is_done("check"), {}
        if kept:
            self._advise(kept, skipped)
            return kept, skipped, None
        with background.started(self._checks, self.progress) as result:
            self._advise(kept, skipped)
            try:
                checks = result()
            except InputError as error:
                return kept, {"check": str(error)} | skipped, None
        if not (better := self._better_fit(checks) if may_move else None):
            derived_files.write_checks(self.stored, checks, None)
        return kept, skipped, better

    def _better_fit(self, checks: Checks) -> Fit | None:
        old = self.stored.fit
        for theta, u in (own.better for own in checks.findings.values() if own.better):
            new = fit(old.model, start=replace(old, theta=theta, u=u), progress=self.progress)
            if new.converged and new.nll < old.nll - SAME_NLL:
                return new.with_caution(
                    f"The diagnostics found this optimum, {old.nll - new.nll:.3g} lower in nll "
                    "than the first fit."
                )
        return None

    def status(self) -> None:
        name = str(self.stored.folder)
        advice_files.write_status({name: self.opened}, status({name: self.points}), None)

    def sensitivity(self) -> None:
        points = self.points
        self.progress("Sensitivities", 0, 1)
        advice_files.write_sensitivity(self.stored, points)

    def project(self) -> None:
        found = running.projected(self.points, self.ahead, self.progress)
        advice_files.write_projection(self.opened, found, self.ahead.settings)

    def mse(self) -> None:
        performance = standard_loop(self.points, self.progress)
        self.opened.put("mse", mse_files.writers(performance, self.opened.stamp))


def _advice_settings(
    advice: Location | Mapping[str, Any] | None, flags: Mapping[str, Any]
) -> tuple[dict[str, Any], Description]:
    """Those of the reference points, and those of the projection."""
    if advice is None or isinstance(advice, Mapping):
        given = Description(dict(advice or {}))
    else:
        given = read_toml(Path(advice))
    chosen = {k: x for k, x in given.settings.items() if k != "project"}
    of_points, ahead = choosing.split(Description(section_of(given).child("project").entries))
    chosen |= of_points | {key: value for key, value in flags.items() if value is not None}
    choosing.named_in(section_of(chosen))
    for key in {"lrp", "usr", "flim"} & set(chosen):
        expressions.parse(chosen[key], RATES if key == "flim" else BIOMASSES)
    return chosen, ahead


def assess(
    source: Location | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] = "results",
    *,
    config: Location | Mapping[str, Any] | None = None,
    lrp: str | float | None = None,
    usr: str | float | None = None,
    flim: str | float | None = None,
    framework: str | None = None,
    advice: Location | Mapping[str, Any] | None = None,
    language: str = "en",
    units: Units | None = None,
    progress: Report = silent,
    show_fit: Callable[[Fit], None] = lambda fit: None,
) -> Assessed:
    """Fit, check, give status, rank the inputs, project, run a default closed loop, and report.

    Steps that `out` holds already for the same data and settings are kept, whichever command ran
    them. So an interrupted run goes on from where it stopped.

    Args:
        source, config: As for `build`. None is the embedded example, which is simulated.
        lrp, usr, flim, framework: As for `reference_points`.
        advice: More settings of `reference_points`, or a TOML file of them. Its table "project"
            holds those of `project`.
        language, units: As for `write_report`.
        show_fit: Called with the fit as soon as there is one.
    """
    out, words, units = Path(out), Words(language), page.checked_units(units)
    flags = {"lrp": lrp, "usr": usr, "flim": flim, "framework": framework}
    chosen, ahead = _advice_settings(advice, flags)
    files.check_writable(out, [*folder.FILES, *folder.files_of(folder.LATER)])
    model = build(source or EXAMPLE, config)
    is_new = (stored := _earlier_fit(model, out)) is None
    if stored is None:
        folder.save(fitted := fit(model, progress=progress), out)
        stored = derived_files.Stored(out, fitted)
    show_fit(stored.fit)
    steps = _Steps(stored, chosen, ahead, progress)
    kept, skipped = [], {}
    for moves in range(_MAX_MOVES + 1):
        kept, skipped, better = steps.run(moves < _MAX_MOVES)
        if better is None:
            break
        folder.save(better, out)
        show_fit(better)
        stored, is_new = derived_files.Stored(out, better), True
        steps = _Steps(stored, steps.settings, ahead, progress)
    kept = ["fit"] * (not is_new) + kept
    record = stored.stamp | {"skipped": skipped, "simulated": source is None}
    stored.put("assess", {"assess.json": files.as_json(record)})
    progress("Report", 0, 1)
    opening = page.write(Contents(out, stored), words.language, units)
    summary = (
        own.text if isinstance(own.text, str) else " ".join(part for part, _ in own.text)
        for own in opening
    )
    return Assessed(stored.fit, out / "report.html", tuple(summary), tuple(kept), skipped)
