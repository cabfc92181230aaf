"""`assess`: from a stock's files to its report."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.advice.frameworks.status import status
from jaxsa.advice.frameworks.united_states import WestCoast
from jaxsa.advice.projection import running
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data import sources
from jaxsa.data.description import Description
from jaxsa.data.text import Location
from jaxsa.diagnostics.checking import LEFT_OUT, Checks, check
from jaxsa.engine.compile import background
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.multistart import SAME_NLL, fit
from jaxsa.errors import InputError, WriteError
from jaxsa.messages import Message, of_error
from jaxsa.models.assessment import Assessment
from jaxsa.models.building import EXAMPLE, build
from jaxsa.mse.running import standard_loop
from jaxsa.report import page
from jaxsa.report.blocks import as_string
from jaxsa.report.canvas import Units
from jaxsa.report.words import Words
from jaxsa.results import (
    advice_files,
    derived_files,
    files,
    fingerprints,
    folder,
    mse_files,
    settings,
    steps,
)
from jaxsa.results.contents import Contents
from jaxsa.results.saving import save
from jaxsa.results.sources import Grounds, Opened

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
        notes: On the settings of earlier runs that were kept, or dropped.
    """

    fit: Fit
    report: Path
    summary: tuple[str, ...]
    kept: tuple[str, ...]
    skipped: Mapping[str, str]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join([*self.notes, *self.summary, str(self.report)])


def _earlier_fit(model: Assessment, out: Path) -> derived_files.Stored | None:
    """The folder's fit, if it is whole, and of the same data and settings."""
    try:
        summary = steps.record_of(out, "fit", None)
        if summary is None or summary.get("input_id") != folder.input_id(model):
            return None
        stored = derived_files.Stored(out)
    except InputError:
        return None
    return stored if stored.fit_id == summary["fit_id"] else None


class _Steps:
    """Each method runs the command of its name with its defaults, and writes its files.

    Args:
        has_file: The settings are all that the user wants. Otherwise a projection that they made
            with `jaxsa project` is kept, under the same reference points.

    Attributes:
        notes: On the settings of earlier runs that were kept, or dropped.
    """

    def __init__(
        self, stored: derived_files.Stored, advice: AdviceSettings, has_file: bool, progress: Report
    ) -> None:
        self.stored, self.advice, self.has_file, self.progress = stored, advice, has_file, progress
        self.opened = Opened(stored)
        self.notes = []
        chosen = {"fit_id": stored.fit_id, "settings": files.plain(advice.points.settings)}
        self.fingerprint = fingerprints.of("status", chosen)

    @cached_property
    def points(self) -> ReferencePoints:
        self.progress("Reference points", 0, 1)
        return choosing.as_points(self.stored.fit, self.advice.points)

    @cached_property
    def grounds(self) -> Grounds:
        """Ask for it once the status is in place."""
        grounds = Grounds(self.opened)
        grounds.rests_on["status"], grounds.points = self.fingerprint, self.points
        return grounds

    def is_done(self, step: str) -> bool:
        record = self.stored.current(step)
        if record is None or record.get("forced") or record.get("better_optimum"):
            return False
        if step == "check":
            messages = [finding["message"] for finding in record["checks"].values()]
            return LEFT_OUT not in messages and self._keeps(step, record.get("settings", {}))
        if self.stored.fingerprint_of("status") != self.fingerprint or record.get("posterior"):
            return False
        if step == "status":
            return not record.get("smooth")
        if step == "project":
            wanted = files.plain(self.advice.projection.settings)
            if (earlier := record.get("projection_settings", {})) == wanted:
                return True
            is_the_users = record.get("command") == "project" and not self.has_file
            return is_the_users and self._keeps(step, earlier)
        options = record.get("options", {})
        return not {"framework", "advice"} & set(options) and self._keeps(step, options)

    def _keeps(self, step: str, options: Mapping[str, Any]) -> bool:
        if options:
            self.notes.append(
                f"The kept {step} has settings of its own: {settings.in_words(options)}."
            )
        return True

    def _advise(self, kept: list[str], skipped: dict[str, str]) -> None:
        asked = {"status": self.advice.points.settings, "project": self.advice.projection.settings}
        for name in ("status", "sensitivity", "project", "mse"):
            if self.is_done(name):
                kept.append(name)
                continue
            try:
                getattr(self, name)()
            except InputError as error:
                # What was asked for, and cannot be had, is the user's to mend.
                if isinstance(error, WriteError) or (asked.get(name) and self.stored.fit.converged):
                    raise
                skipped[name] = of_error(error)

    def _checks(self, progress: Report) -> Checks:
        self.stored.fit.require_converged(Message("for diagnostics"))
        return check(self.stored.fit, progress=progress)

    def run(self, may_move: bool) -> tuple[list[str], dict[str, str], Fit | None]:
        """The steps that were kept, those skipped, and any better fit that the diagnostics met.

        The diagnostics mostly run compiled code, and the rest mostly compiles. So they overlap.
        """
        kept = ["check"] * self.is_done("check")
        skipped = {}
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
            derived_files.write_checks(self.stored, checks, None, {})
        return kept, skipped, better

    def _better_fit(self, checks: Checks) -> Fit | None:
        old = self.stored.fit
        for theta, u in (finding.better for finding in checks.findings.values() if finding.better):
            new = fit(old.model, start=replace(old, theta=theta, u=u), progress=self.progress)
            if new.converged and new.nll < old.nll - SAME_NLL:
                return new.with_caution(
                    Message(
                        "The diagnostics found this optimum, {gain:.3g} lower in nll than the "
                        "first fit.",
                        gain=old.nll - new.nll,
                    )
                )
        return None

    def status(self) -> None:
        name = str(self.stored.folder)
        advice_files.write_status({name: self.opened}, status({name: self.points}))

    def sensitivity(self) -> None:
        grounds = self.grounds
        self.progress("Sensitivities", 0, 1)
        advice_files.write_sensitivity(grounds)

    def project(self) -> None:
        given = self.advice.projection
        has_decisions = isinstance(self.points.framework, WestCoast)
        usual = (
            {"decision_table": True} if has_decisions and "targets" not in given.settings else {}
        )
        projection = running.projected(
            self.points, Description(usual).overlaid(given), self.progress
        )
        advice_files.write_projection(self.grounds, projection, given.settings, "assess")

    def mse(self) -> None:
        performance = standard_loop(self.points, self.progress)
        mse_files.write(self.stored, performance, {}, {"rests_on": self.grounds.rests_on})


def _advice_settings(
    advice: Location | Mapping[str, Any] | None, flags: Mapping[str, Any]
) -> AdviceSettings:
    given = Description({}) if advice is None else sources.settings_of(advice)
    return AdviceSettings.of(given).with_flags(flags, {})


def _dropped_settings(out: Path, advice: AdviceSettings) -> list[str]:
    """A note on the settings of the folder's status that this run does not have."""
    try:
        earlier = (steps.record_of(out, "status", None) or {}).get("settings", {})
    except InputError:
        return []
    dropped = {key: value for key, value in earlier.items() if key not in advice.points.settings}
    listed = settings.in_words(dropped)
    note = f"These settings of an earlier run were not given again, and are dropped: {listed}."
    return [note] if dropped else []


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
    them. So an interrupted run goes on from where it stopped. The reference points are those of
    this call alone.

    Args:
        source, config: As for `build`. None is the embedded example, which is simulated.
        lrp, usr, flim, framework: As for `reference_points`.
        advice: More settings of `reference_points`, or a TOML file of them. Its table "project"
            holds those of `project`.
        language, units: As for `write_report`.
        show_fit: Called with the fit as soon as there is one.
    """
    out = Path(out)
    words = Words(language)
    units = page.checked_units(units)
    flags = {"lrp": lrp, "usr": usr, "flim": flim, "framework": framework}
    chosen = _advice_settings(advice, flags)
    has_file = advice is not None
    steps.check_free(out, ["fit", *(step for step in steps.LATER if step != "sample")])
    model = build(source or EXAMPLE, config)
    chosen.check(model)
    notes = _dropped_settings(out, chosen)
    is_new = (stored := _earlier_fit(model, out)) is None
    if stored is None:
        save(fitted := fit(model, progress=progress), out)
        stored = derived_files.Stored(out, fitted)
    show_fit(stored.fit)
    later = _Steps(stored, chosen, has_file, progress)
    kept, skipped = [], {}
    for moves in range(_MAX_MOVES + 1):
        kept, skipped, better = later.run(moves < _MAX_MOVES)
        if better is None:
            break
        save(better, out)
        show_fit(better)
        stored = derived_files.Stored(out, better)
        is_new = True
        later = _Steps(stored, chosen, has_file, progress)
    kept = ["fit"] * (not is_new) + kept
    stored.put("assess", {}, {"skipped": skipped, "simulated": source is None})
    progress("Report", 0, 1)
    opening = page.write(Contents(out, stored), words.language, units)
    summary = (as_string(paragraph.text) for paragraph in opening)
    notes = (*notes, *later.notes)
    return Assessed(stored.fit, out / "report.html", tuple(summary), tuple(kept), skipped, notes)
