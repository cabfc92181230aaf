"""The files of `status`, `sensitivity` and `project`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsa.advice.frameworks import ices
from jaxsa.advice.frameworks.status import Status, status
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.reference_points import review
from jaxsa.diagnostics import influence
from jaxsa.models.assessment import assessment_of
from jaxsa.results import derived_files, files, fingerprints
from jaxsa.results.sources import Grounds, Opened


def write_status(
    members: Mapping[str, Opened], status: Status, change: Any = None, smooth: Any = None
) -> dict[str, Any]:
    """Write the reference points and the status, and return their record."""
    first, points = next(iter(members.values())), next(iter(status.members.values()))
    place = first.place
    tables = [member_points.table for member_points in status.members.values()]
    table = pd.concat(tables, keys=list(members), names=["member"]).reset_index(0)
    summary = place.stamp | {
        "verdict": status.verdict,
        "framework": points.framework.name,
        "levels": files.plain(status.standing.levels),
        "standing": files.plain(status.standing.details),
        **status.last,
        **({"last_step": status.last_step} if status.last_step else {}),
        **({"next_year": status.next_year} if "next_year" in points.extras else {}),
        "indicator_is": points.basis.indicator,
        "definitions": points.labels["definitions"],
        "lrp_is_default": "lrp" not in points.chosen,
        "warnings": status.warnings,
        "findings": [
            text
            for member_points in status.checks.values()
            for text in review.in_words(member_points)
        ],
        "combine": status.combine,
        "members": {
            name: member.as_member(place.folder)
            | {"weight": status.weights[name], "checks": status.checks[name]}
            for name, member in members.items()
        },
        "change": change,
        "smooth": smooth,
        "rests_on": first.rests_on,
        "posterior": first.posterior,
        "settings": files.plain(points.settings),
        files.MESSAGES: list(points.table.assumptions),
    }
    columns = [*table.columns[1:], *["member"] * (len(members) > 1)]
    writers = {"reference_points.csv": table[columns], "status.csv": status.table}
    if "yield_curve" in points.extras:
        writers["yield_curve.csv"] = points.yield_curve()
    writers |= {f"{name}.csv": x for name, x in points.framework.status_tables(points).items()}
    forced = [
        text for member_points in status.members.values() for text in member_points.basis.forced
    ]
    writers, summary = derived_files.warned(writers, summary, forced)
    if fingerprints.of("status", summary) == place.fingerprint_of("status"):
        summary = ices.restated(summary, place.current("project") or {})
    place.put("status", writers, summary)
    return summary


def renew_status(grounds: Grounds) -> None:
    """A folder holds status and advice under one set of reference points."""
    if not grounds.is_new:
        return
    earlier = grounds.status
    weights = list(grounds.weights.values())
    combine, smooth = earlier.get("combine", "pool"), earlier.get("smooth")
    renewed = status(grounds.points_of_members, weights=weights, combine=combine, smooth=smooth)
    grounds.place.require_unchanged(grounds.rests_on)
    grounds.status = write_status(grounds.members, renewed, smooth=smooth)
    grounds.rests_on["status"] = fingerprints.of("status", grounds.status)


def write_sensitivity(grounds: Grounds) -> pd.DataFrame:
    """Write the sensitivities of the last year's estimates, its status and the catch at Flim."""
    points, fit = grounds.points, grounds.points.basis.fit
    assert fit is not None
    headline = influence.last_year(assessment_of(fit.model))
    advice = points.advice()
    table = influence.sensitivity(fit, lambda p, data: headline(p, data) | advice(p, data))
    renew_status(grounds)
    summary = points.labels | {"rests_on": grounds.rests_on}
    grounds.place.put("sensitivity", {"sensitivity.csv": files.as_csv(table)}, summary)
    return table


def write_projection(
    grounds: Grounds, projection: Projection, settings: Mapping[str, Any], command: str
) -> pd.DataFrame | None:
    """Write a projection. Return the table of rebuilding, if the settings ask for one."""
    rebuilding = projection.rebuilding() if settings.get("rebuild") else None
    tables = {"projection": projection.table, "catch_options": projection.options}
    tables |= {"risks": projection.risks, "rebuilding": rebuilding}
    tables |= {"catch_limits": projection.catch_limits}
    tables |= {"derived_quantities": projection.derived_quantities, **projection.tables}
    renew_status(grounds)
    summary = {
        "draws": len(projection.current),
        "interim_year": projection.years[0] if projection.interim else None,
        **projection.points.labels,
        **({"lrp": grounds.status["lrp"]} if len(grounds.members) > 1 else {}),
        "notes": [*projection.notes, *grounds.notes()],
        **files.plain(projection.advice),
        "projection_settings": files.plain(settings),
        "posterior": grounds.opened.posterior,
        "command": command,
        files.MESSAGES: list(projection.paths),
        "rests_on": grounds.rests_on,
    }
    tables = {f"{name}.csv": table for name, table in tables.items() if table is not None}
    writers, summary = derived_files.warned(tables, summary, projection.points.basis.forced)
    stated = grounds.place.record_of("status")
    if stated and (restated := ices.restated(stated, summary)) != stated:
        writers["status.json"] = files.as_json(restated | grounds.place.stamp)
    grounds.place.put("project", writers, summary, settings)
    return rebuilding
