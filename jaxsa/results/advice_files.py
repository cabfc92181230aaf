"""The sources of advice in a folder, and the files of `status`, `sensitivity` and `project`."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.status import Status
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.reference_points import review
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.basis import Source
from jaxsa.advice.stock.estimates import read_estimates
from jaxsa.diagnostics import influence
from jaxsa.errors import InputError
from jaxsa.models.assessment import assessment_of
from jaxsa.results import derived_files, files, folder, posterior_files


class Opened:
    """A folder of results, or another program's estimates. Advice is written beside them."""

    def __init__(
        self, path: Path | derived_files.Stored, posterior: bool = False, force: bool = False
    ) -> None:
        self.stored, self.posterior = None, posterior
        self.source: Source
        if (
            isinstance(path, derived_files.Stored)
            or path.suffix == ".nc"
            or (path / "fit.nc").is_file()
        ):
            self.stored = stored = (
                path if isinstance(path, derived_files.Stored) else derived_files.Stored(path)
            )
            self.folder, self.stamp = stored.folder, stored.stamp
            self.source = posterior_files.read(stored) if posterior else stored.fit
            self.source = stored.fit.forced() if force and not posterior else self.source
            return
        self.source = read_estimates(path)
        if posterior:
            raise InputError(f"{path} holds a table of estimates, which has no posterior.")
        digest = hashlib.sha256(b"".join(array.tobytes() for array in self.source.model.arrays))
        self.folder = path if path.is_dir() else path.parent
        self.stamp = {
            "format_version": derived_files.FORMAT_VERSION,
            "fit_id": digest.hexdigest()[:32],
        }

    def put(
        self, step: str, writers: Mapping[str, files.Writer], outdates: Iterable[str] = ()
    ) -> None:
        if self.stored is not None:
            self.stored.put(step, writers, outdates)
        else:
            derived_files.put_step(self.folder, step, writers, outdates)

    def check_writable(self, step: str) -> None:
        files.check_writable(self.folder, folder.LATER[step])

    def chosen_settings(self) -> dict[str, Any]:
        return chosen_settings(self.folder, self.stamp["fit_id"])

    def points(self, given: Mapping[str, Any] | None = None) -> ReferencePoints:
        """Those that `jaxsa status` chose, with any further settings."""
        return choosing.as_points(
            self.source, choosing.updated(self.chosen_settings(), given or {})
        )


def chosen_settings(place: Path, fit_id: str) -> dict[str, Any]:
    """Those of the last `jaxsa status` on this fit."""
    found = derived_files.read_json(place / "status.json", fit_id)
    return dict(found["settings"]) if found else {}


def _definitions(points: ReferencePoints) -> dict[str, Any]:
    return {key: getattr(points, key) for key in ("lrp", "usr", "target", "flim")}


def write_status(members: Mapping[str, Opened], status: Status, change: Any) -> None:
    first, points = next(iter(members.values())), next(iter(status.members.values()))
    tables = [own.table for own in status.members.values()]
    table = pd.concat(tables, keys=list(members), names=["member"]).reset_index(0)
    summary = first.stamp | {
        "verdict": status.verdict,
        "framework": points.framework.name,
        "levels": files.plain(status.standing.levels),
        "standing": files.plain(status.standing.details),
        **status.last,
        **({"last_step": status.last_step} if status.last_step else {}),
        "indicator_is": points.basis.indicator,
        "definitions": _definitions(points),
        "lrp_is_default": "lrp" not in points.chosen,
        "warnings": status.warnings,
        "findings": [text for own in status.checks.values() for text in review.in_words(own)],
        "combine": status.combine,
        "members": {
            name: {"fit_id": own.stamp["fit_id"], "weight": status.weights[name]}
            | {"checks": status.checks[name]}
            for name, own in members.items()
        },
        "change": change,
        "posterior": first.posterior,
        "settings": files.plain(points.settings),
    }
    columns = [*table.columns[1:], *["member"] * (len(members) > 1)]
    writers = {"reference_points.csv": table[columns], "status.csv": status.table}
    forced = [text for own in status.members.values() for text in own.basis.forced]
    writers, summary = derived_files.warned(writers, summary, forced)
    # The risks of a projection were measured against the reference points of before.
    is_changed = first.chosen_settings() != summary["settings"]
    outdates = ("project", "sensitivity", "mse") if is_changed else ()
    first.put("status", writers | {"status.json": files.as_json(summary)}, outdates)


def write_sensitivity(stored: derived_files.Stored, points: ReferencePoints) -> pd.DataFrame:
    """Of the last year's estimates, its status, and the catch at Flim."""
    headline, advice = influence.last_year(assessment_of(stored.fit.model)), points.advice()
    table = influence.sensitivity(stored.fit, lambda p, data: headline(p, data) | advice(p, data))
    summary = files.as_json(stored.stamp | {"definitions": _definitions(points)})
    stored.put("sensitivity", {"sensitivity.csv": files.as_csv(table), "sensitivity.json": summary})
    return table


def write_projection(
    opened: Opened, projection: Projection, settings: Mapping[str, Any]
) -> pd.DataFrame | None:
    """Returns the table of rebuilding, if the settings ask for one."""
    rebuilding = projection.rebuilding() if settings.get("rebuild") else None
    tables = {"projection": projection.table, "catch_options": projection.options}
    tables |= {"risks": projection.risks, "rebuilding": rebuilding}
    tables |= {"catch_limits": projection.catch_limits}
    points = projection.points
    summary = opened.stamp | {
        "draws": len(projection.current),
        "interim_year": projection.years[0] if projection.interim else None,
        "definitions": _definitions(points),
        "lrp": points[points.lrp],
        "notes": projection.notes,
        "framework": points.framework.name,
        **files.plain(projection.advice),
        "projection_settings": files.plain(settings),
    }
    tables = {f"{name}.csv": table for name, table in tables.items() if table is not None}
    writers, summary = derived_files.warned(tables, summary, points.basis.forced)
    opened.put("project", writers | {"projection.json": files.as_json(summary)})
    return rebuilding
