"""What each result rests on. It is current only while all of that is as it was.

A record names its fit by `fit_id`, any other fits under `members`, and the steps before it under
`rests_on`, each by its fingerprint. A record without `rests_on` is judged by its fits alone.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxsa.advice.stock.estimates import Estimates, read_estimates
from jaxsa.errors import InputError
from jaxsa.results import files, netcdf, records, steps

Record = Mapping[str, Any]
_ON_STATUS = "sensitivity", "project", "mse"


def _digest(*parts: Any) -> str:
    return records.digest([json.dumps(files.plain(parts), sort_keys=True)])


def id_of(estimates: Estimates) -> str:
    """Hash another program's estimates, which have no `fit_id` of their own."""
    content = b"".join(array.tobytes() for array in estimates.model.arrays)
    return hashlib.sha256(content).hexdigest()[:32]


def of(step: str, record: Record, inputs: Any = None) -> str:
    """Compute a step's fingerprint. `inputs` are its settings, which a status has in its record."""
    members = record.get("members") or {"": {"fit_id": record["fit_id"]}}
    fits = sorted((member["fit_id"], member.get("weight", 1.0)) for member in members.values())
    if step == "status":
        inputs = record.get("settings", {}), record.get("posterior", False)
    return _digest(step, fits, record.get("rests_on", {}), inputs)


def present(folder: Path, step: str, fit_id: str) -> str:
    """The fingerprint of a step as it stands. Without a status, the defaults stand in for one."""
    record = steps.record_of(folder, step, fit_id)
    if step == "status":
        return of(step, record or {"fit_id": fit_id})
    return "" if record is None else record.get("fingerprint", "")


def relative_path(path: Path, folder: Path) -> str:
    """Give the path by which a record finds another folder, even when both have moved."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # they are on different drives
        return str(path.resolve())


def member_paths(folder: Path, record: Record) -> dict[str, Path]:
    """Earlier releases recorded only the name that was typed, with the folder's own first."""
    paths = {}
    for name, member in record.get("members", {}).items():
        if "path" in member:
            paths[name] = Path(os.path.normpath(folder.resolve() / member["path"]))
        elif member["fit_id"] == record["fit_id"]:
            paths[name] = folder
        else:
            paths[name] = (
                Path(name) if Path(name).exists() else folder.resolve().parent / Path(name).name
            )
    return paths


def _has_changed(path: Path, member: Record) -> bool:
    """Say whether a member is known to have changed. One that was moved away has not."""
    file = path / "fit.nc" if path.is_dir() else path
    try:
        if file.suffix != ".nc" or not file.is_file():
            return id_of(read_estimates(path)) != member["fit_id"]
        if netcdf.fit_id(file) != member["fit_id"]:
            return True
        drawn = member.get("sample")
        return drawn is not None and drawn != present(file.parent, "sample", member["fit_id"])
    except InputError:
        return False


def changed_members(folder: Path, record: Record) -> list[str]:
    paths = member_paths(folder, record)
    return [name for name, path in paths.items() if _has_changed(path, record["members"][name])]


def is_current(folder: Path, record: Record) -> bool:
    """Say whether all that a record rests on, besides the folder's fit, is as it was."""
    for step, fingerprint in record.get("rests_on", {}).items():
        earlier = steps.record_of(folder, step, record["fit_id"])
        if present(folder, step, record["fit_id"]) != fingerprint:
            return False
        if earlier is not None and not is_current(folder, earlier):
            return False
    return not changed_members(folder, record)


def overtaken(folder: Path, step: str, record: Record) -> Iterator[str]:
    """The later steps that will not be current once this record is in place."""
    fit_id, changed = record["fit_id"], {step: record["fingerprint"]}
    for later in steps.LATER[steps.LATER.index(step) + 1 :]:
        if (other := steps.record_of(folder, later, fit_id)) is None:
            continue
        rests_on = other.get("rests_on")
        if rests_on is None:
            rests_on = {"status": present(folder, "status", fit_id)} if later in _ON_STATUS else {}
        if any(changed.get(name, earlier) != earlier for name, earlier in rests_on.items()):
            changed[later] = ""
            yield later
