"""The ensemble that `jaxsa runs` has declared in a folder."""

import json
from pathlib import Path

from jaxsa.errors import InputError
from jaxsa.results import files, steps


def members_of(paths: list[Path]) -> tuple[list[Path], list[float] | None]:
    """Put an ensemble's members in the place of its folder, and give their weights."""
    if len(paths) != 1 or not (file := paths[0] / "runs.json").is_file():
        return paths, None
    try:
        record = json.loads(file.read_text(encoding="utf-8"))
        files.require_readable(file, record["format_version"], steps.FORMAT_VERSION)
        kind, runs = record["kind"], record["runs"]
        members = {
            paths[0] / run["folder"]: run["weight"] for run in runs.values() if run["weight"]
        }
        failed = [name for name, run in runs.items() if run["weight"] and not run["is_fitted"]]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({error!r}). Run `jaxsa runs` again.") from error
    if kind != "ensemble":
        raise InputError(
            f"{paths[0]} holds a set of runs that is no ensemble. Give one of its folders."
        )
    for name in failed:
        raise InputError(f'The member "{name}" of the ensemble in {paths[0]} has no fit. Mend it.')
    return list(members), list(members.values())
