"""The files that later commands derive from a stored fit, and write beside it."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxsa.errors import InputError, WriteError
from jaxsa.results import files, folder, netcdf

if TYPE_CHECKING:
    import pandas as pd

    from jaxsa.diagnostics.checking import Checks
    from jaxsa.diagnostics.finding import Finding
    from jaxsa.engine.optimise.fitting import Fit

FORMAT_VERSION = 1


class Stored:
    """A folder of results, and the fit that it held when it was opened."""

    def __init__(self, path: str | os.PathLike[str], fit: "Fit | None" = None) -> None:
        """`fit` is the folder's own, if it is at hand already."""
        file = folder.fit_file(path)
        self.folder, self.fit_id = file.parent, netcdf.fit_id(file)
        self.file, self.fit = file, fit or netcdf.read(file)

    @property
    def stamp(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "fit_id": self.fit_id}

    def check_writable(self, step: str) -> None:
        files.check_writable(self.folder, folder.LATER[step])

    def put(
        self, step: str, writers: Mapping[str, files.Writer], outdates: Iterable[str] = ()
    ) -> None:
        """`put_step`, unless another fit has taken the place of this one."""

        def check() -> None:
            if netcdf.fit_id(self.file) != self.fit_id:
                raise WriteError(f"{self.file} was replaced meanwhile. Run this command again.")

        put_step(self.folder, step, writers, outdates, check)


def put_step(
    place: Path,
    step: str,
    writers: Mapping[str, files.Writer],
    outdates: Iterable[str] = (),
    check: Callable[[], None] = lambda: None,
) -> None:
    """Write the files of a step in place of all that it wrote before.

    The files of the steps that it `outdates`, and the report, are moved into `outdated`.
    """
    outdated = folder.files_of({"report", *outdates} - {step})
    removed = set(folder.LATER[step]) - set(writers)
    files.put(place, writers, outdated=outdated, removed=removed, check=check)


def warned(
    tables: Mapping[str, "pd.DataFrame"], summary: dict[str, Any], forced: Sequence[str]
) -> tuple[dict[str, files.Writer], dict[str, Any]]:
    """Writers of the tables, and the summary. Advice that was `forced` says so in each of them."""
    mark = {"forced": forced[0]} if forced else {}
    return {name: files.as_csv(own.assign(**mark)) for name, own in tables.items()}, summary | mark


def read_json(path: Path, fit_id: str | None) -> dict[str, Any] | None:
    """None if the file is absent, or was made from another fit than any that is named."""
    if not path.is_file():
        return None
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version, own = int(content["format_version"]), content["fit_id"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Remove it.") from error
    files.require_readable(path, version, FORMAT_VERSION)
    return content if fit_id in (own, None) else None


def record(finding: "Finding") -> dict[str, Any]:
    return {"status": finding.status, "message": finding.message, **finding.figures}


def write_checks(stored: Stored, checks: "Checks", comparison: "pd.DataFrame | None") -> None:
    tables = {name: finding.table for name, finding in checks.findings.items()}
    tables |= {} if comparison is None else {"comparison": comparison}
    summary = stored.stamp | {
        "converged": checks.converged,
        "passed": checks.passed,
        "verdict": checks.verdict,
        "mohn_rho": checks.findings["retrospective"].figures.get("mohn_rho"),
        "better_optimum": any(own.better for own in checks.findings.values()),
        "aic": stored.fit.aic,
        "checks": {name: record(finding) for name, finding in checks.findings.items()},
    }
    writers = {f"{name}.csv": files.as_csv(table) for name, table in tables.items() if len(table)}
    stored.put("check", writers | {"diagnostics.json": files.as_json(summary)})
