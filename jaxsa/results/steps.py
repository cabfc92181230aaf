"""The files of each step. A step records those that it wrote, and replaces no others."""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxsa.errors import InputError, WriteError
from jaxsa.results import files

FORMAT_VERSION = 2
_COMPARED = "runs", "series", "likelihood", "settings", "data", "effects", "revisions"
_OF_FRAMEWORKS = "fishing_intensity.csv", "management_targets.csv", "alaska_scenarios.csv"
_STANDARD = tuple(
    f"table_{name}.csv"
    for name in ("summary", "at_age", "fitted", "catch", "forecast", "four_panels")
)
# What each step may write. The first file vouches for the others, and is its record if it is JSON.
FILES = {
    "fit": ("summary.json", "fit.nc", "series.csv", "parameters.csv"),
    "check": (
        *("diagnostics.json", "retrospective.csv", "residuals.csv", "process_residuals.csv"),
        *("jitter.csv", "leave_one_out.csv", "profiles.csv", "hindcast.csv", "self_test.csv"),
        *("laplace.csv", "comparison.csv"),
    ),
    "sample": (
        *("posterior.json", "posterior.nc", "posterior.csv"),
        *("posterior_predictive.csv", "prior_predictive.csv", "default_priors.csv"),
        *("prior_and_posterior.csv", "prior_and_posterior_densities.csv"),
    ),
    "status": (
        "status.json",
        "status.csv",
        "reference_points.csv",
        "yield_curve.csv",
        *_OF_FRAMEWORKS,
    ),
    "sensitivity": ("sensitivity.json", "sensitivity.csv"),
    "project": (
        *("projection.json", "projection.csv", "catch_options.csv", "risks.csv", "rebuilding.csv"),
        *("catch_limits.csv", "derived_quantities.csv", "decision_table.csv"),
    ),
    "mse": ("mse.json", "mse.nc", "performance.csv", "trade_offs.csv"),
    "assess": ("assess.json",),
    "report": ("report.json", "report.html", *_STANDARD),
    "compare": ("compare.json", "compare.html", *(f"compare_{name}.csv" for name in _COMPARED)),
    "runs": ("runs.json", "runs.csv"),
    "advise": (
        *("advice.json", "advice.html"),
        *("advice_steps.csv", "advice_data.csv", "advice_estimates.csv"),
    ),
}
# The steps that follow a fit in its folder. Each can rest only on those before it.
LATER = tuple(step for step in FILES if step not in ("fit", "compare", "runs", "advise"))
# No release that kept no list of its files wrote these.
_SINCE_LISTS = (
    "derived_quantities.csv",
    "yield_curve.csv",
    "prior_and_posterior.csv",
    "prior_and_posterior_densities.csv",
    "decision_table.csv",
    "compare_revisions.csv",
    *_OF_FRAMEWORKS,
    *_STANDARD,
)
_ON_REQUEST = "comparison.csv", "rebuilding.csv", "catch_limits.csv", *_SINCE_LISTS


def read_json(path: Path, fit_id: str | None) -> dict[str, Any] | None:
    """Read a record, or return None if it is absent or was made from another fit than `fit_id`."""
    if not path.is_file():
        return None
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = int(content["format_version"])
        made_from = content["fit_id"]
        if version <= FORMAT_VERSION:
            content = files.with_messages(content)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not jaxsa's ({error!r}). Move it.") from error
    files.require_readable(path, version, FORMAT_VERSION)
    return content if fit_id in (made_from, None) else None


def record_of(folder: Path, step: str, fit_id: str | None) -> dict[str, Any] | None:
    name = FILES[step][0]
    return read_json(folder / name, fit_id) if name.endswith(".json") else None


def digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _is_stamped(path: Path) -> bool:
    """All of jaxsa's files but its tables name their format's version."""
    return path.suffix != ".csv" and path.is_file() and b"format_version" in path.read_bytes()


def _recorded(folder: Path, step: str) -> dict[str, str | None]:
    """The files that a step wrote, each with the digest of what it wrote, if that is known."""
    names = FILES[step]
    stamped: dict[str, str | None] = {name: None for name in names if _is_stamped(folder / name)}
    try:
        record = json.loads((folder / names[0]).read_bytes()) if names[0] in stamped else None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        return stamped
    if isinstance(listed := record.get("files"), dict):
        return stamped | {name: listed[name] for name in names if name in listed}
    # Earlier releases kept no list.
    rebuilt = record.get("projection_settings", {}).get("rebuild")
    was_written = {"catch_limits.csv": "ofl" in record, "rebuilding.csv": rebuilt}
    was_written |= dict.fromkeys(_SINCE_LISTS, False)
    return {name: None for name in names if was_written.get(name, True)}


def _in_the_way(path: Path) -> InputError:
    return WriteError(
        f"{path} was not written by jaxsa, and a result would replace it. Move it, or give "
        "another folder for the results."
    )


def check_free(folder: Path, steps: Iterable[str]) -> None:
    """Before any work, refuse a folder that cannot take the files of these steps."""
    for step in steps:
        files.check_writable(folder, FILES[step])
        recorded = _recorded(folder, step)
        for name in FILES[step]:
            if name in recorded or name in _ON_REQUEST or not (folder / name).is_file():
                continue
            # Beside a fit it may be one of jaxsa's that has lost its record, which `put` can tell.
            if not _is_stamped(folder / "fit.nc") and not recorded:
                raise _in_the_way(folder / name)


def _has_lost_its_record(old: Path, new: Path) -> bool:
    """A table is told by its first columns. Any other file is damaged, if it is beside a fit."""
    if old.suffix != ".csv":
        return old.suffix != ".html" and _is_stamped(old.with_name("fit.nc"))
    headers = (path.read_bytes().partition(b"\n")[0] for path in (old, new))
    first, second = (re.split(rb"[,\r]", header)[:2] for header in headers)
    return first == second


def _kept_apart(path: Path) -> str:
    """A name that no later file in `outdated` will take, for what may be the user's work."""
    return f"{path.stem}-{digest(path)[:8]}{path.suffix}"


def _clearing(
    folder: Path, step: str, new: Mapping[str, Path], outdates: Collection[str]
) -> files.Clearing:
    outdated, removed = {}, []
    for name in [step, *outdates]:
        for file, written in _recorded(folder, name).items():
            if not (path := folder / file).is_file():
                continue
            if written is not None and written != digest(path):
                outdated[file] = _kept_apart(path)
            elif name in outdates or (written is None and file not in new):
                outdated[file] = file
            elif file not in new:
                removed.append(file)
    for file in set(new) - set(_recorded(folder, step)):
        if (path := folder / file).is_file():
            if not _has_lost_its_record(path, new[file]):
                raise _in_the_way(path)
            outdated[file] = _kept_apart(path)
    return files.Clearing(outdated, removed)


def put(
    folder: Path,
    step: str,
    writers: Mapping[str, files.Writer],
    record: Mapping[str, Any] | None = None,
    outdates: Callable[[], Collection[str]] = tuple,
) -> None:
    """Write the files of a step and its record, in place of those that it wrote before.

    Args:
        writers: They may also renew the record of another step.
        outdates: Gives the steps whose files move into `outdated`. It is called at the last
            moment, and may refuse the new files.
    """

    def write_record(path: Path) -> None:
        written = {name: digest(path.with_name(name)) for name in writers if name in FILES[step]}
        files.as_json({**(record or {}), "files": written})(path)

    def clear(staging: Path) -> files.Clearing:
        new = {name: staging / name for name in everything if name in FILES[step]}
        return _clearing(folder, step, new, outdates())

    everything = {**writers, **({} if record is None else {FILES[step][0]: write_record})}
    files.put(folder, everything, clear)
