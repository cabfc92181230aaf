"""The files that later commands derive from a stored fit, and write beside it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxsa.errors import WriteError
from jaxsa.results import files, fingerprints, folder, netcdf, steps

if TYPE_CHECKING:
    import pandas as pd

    from jaxsa.diagnostics.checking import Checks
    from jaxsa.diagnostics.finding import Finding
    from jaxsa.engine.optimise.fitting import Fit


class Place:
    """A folder, and the `fit_id` of what its results are made from."""

    def __init__(self, path: Path, fit_id: str) -> None:
        self.folder, self.fit_id = path, fit_id

    @property
    def stamp(self) -> dict[str, Any]:
        return {"format_version": steps.FORMAT_VERSION, "fit_id": self.fit_id}

    def record_of(self, step: str) -> dict[str, Any] | None:
        """Read a step's record, or return None unless it was made from this fit."""
        return steps.record_of(self.folder, step, self.fit_id)

    def current(self, step: str) -> dict[str, Any] | None:
        """Read a step's record, or return None unless all that it rests on is as it was."""
        record = self.record_of(step)
        return record if record and fingerprints.is_current(self.folder, record) else None

    def fingerprint_of(self, step: str) -> str:
        return fingerprints.present(self.folder, step, self.fit_id)

    def check_writable(self, step: str) -> None:
        steps.check_free(self.folder, [step])

    def require_unchanged(self, rests_on: Mapping[str, str]) -> None:
        for step, fingerprint in rests_on.items():
            if self.fingerprint_of(step) != fingerprint:
                raise _replaced(self.folder / steps.FILES[step][0])

    def put(
        self,
        step: str,
        writers: Mapping[str, files.Writer],
        record: Mapping[str, Any] | None = None,
        inputs: Any = None,
    ) -> None:
        """Write a step, unless what it rests on has been replaced meanwhile.

        The steps that rested on what it replaces, and the report, move into `outdated`.

        Args:
            inputs: Its own settings, for its fingerprint.
        """
        stamped = self.stamp | {"rests_on": {}} | dict(record or {})
        stamped["fingerprint"] = fingerprints.of(step, stamped, inputs)

        def outdates() -> set[str]:
            self.require_unchanged(stamped["rests_on"])
            return {"report", *fingerprints.overtaken(self.folder, step, stamped)} - {step}

        steps.put(self.folder, step, writers, None if record is None else stamped, outdates)


class Stored(Place):
    """A folder of results, and the fit that it held when it was opened."""

    def __init__(self, path: str | os.PathLike[str], fit: "Fit | None" = None) -> None:
        """Open a folder. Give its `fit` if that is at hand, to save reading it."""
        self.file = folder.fit_file(path)
        super().__init__(self.file.parent, netcdf.fit_id(self.file))
        self.fit = fit or netcdf.read(self.file)

    def require_unchanged(self, rests_on: Mapping[str, str]) -> None:
        if netcdf.fit_id(self.file) != self.fit_id:
            raise _replaced(self.file)
        super().require_unchanged(rests_on)


def _replaced(path: Path) -> WriteError:
    return WriteError(f"{path} was replaced meanwhile. Run this command again.")


def warned(
    tables: Mapping[str, "pd.DataFrame"], summary: dict[str, Any], forced: Sequence[str]
) -> tuple[dict[str, files.Writer], dict[str, Any]]:
    """Writers of the tables, and the summary. Advice that was `forced` says so in each of them."""
    # As a plain string, since netCDF takes no other kind.
    mark = {"forced": str(forced[0])} if forced else {}
    return {
        name: files.as_csv(table.assign(**mark)) for name, table in tables.items()
    }, summary | mark


def record(finding: "Finding") -> dict[str, Any]:
    return {"status": finding.status, "message": finding.message, **finding.figures}


def write_checks(
    stored: Stored, checks: "Checks", comparison: "pd.DataFrame | None", settings: Mapping[str, Any]
) -> None:
    """Write the diagnostics. `settings` are those that differ from the defaults."""
    tables = {name: finding.table for name, finding in checks.findings.items()}
    tables |= {} if comparison is None else {"comparison": comparison}
    summary = {
        "converged": checks.converged,
        "passed": checks.passed,
        "verdict": checks.verdict,
        "mohn_rho": checks.findings["retrospective"].figures.get("mohn_rho"),
        "better_optimum": any(result.better for result in checks.findings.values()),
        "aic": stored.fit.aic,
        "checks": {name: record(finding) for name, finding in checks.findings.items()},
        "settings": settings,
        files.MESSAGES: [] if comparison is None else list(comparison.note),
    }
    writers = {f"{name}.csv": files.as_csv(table) for name, table in tables.items() if len(table)}
    stored.put("check", writers, summary, settings)
