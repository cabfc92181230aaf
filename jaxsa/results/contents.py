"""All that a folder of results holds, without whatever was made from an earlier fit."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsa.errors import InputError
from jaxsa.results import derived_files, folder
from jaxsa.results.advice_files import Opened

_TEXT = (
    *("series", "quantity", "parameter", "source", "scenario", "procedure", "name", "kind"),
    *("input", "element", "zone", "without", "assumptions", "warnings", "reason", "member"),
    *("fit", "note", "description", "measure", "operating_model", "objective"),
)


def _unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if text[:1] == "'" and text[1:].lstrip()[:1] in tuple("=+-@") else text


class Contents:
    """A folder, as a report sees it.

    Attributes:
        fit: None for another program's estimates, or for a closed loop in a folder of its own.
        steps: The JSON record of each step that was run on this fit, by its command's name.
        stale: The steps whose files were made from another fit.
    """

    def __init__(self, path: Path, stored: derived_files.Stored | None = None) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder. Give one that `jaxsa fit` wrote.")
        self.folder, self.name = path, path.resolve().name
        self.stored = stored or (
            derived_files.Stored(path) if (path / "fit.nc").is_file() else None
        )
        self.fit = self.stored and self.stored.fit
        self.fit_id = self.stored.fit_id if self.stored else self._id_without_a_fit()
        records = {step: path / names[0] for step, names in folder.LATER.items()}
        records = {k: file for k, file in records.items() if file.suffix == ".json"}
        records["fit"] = path / "summary.json"
        found = {step: derived_files.read_json(file, self.fit_id) for step, file in records.items()}
        self.steps: dict[str, Any] = {step: own for step, own in found.items() if own}
        self.stale = [k for k, file in records.items() if file.is_file() and not found[k]]
        members = self.steps.get("status", {}).get("members", {})
        if any(self._was_refitted(name, own["fit_id"]) for name, own in list(members.items())[1:]):
            del self.steps["status"]
            self.stale.append("status")

    def _id_without_a_fit(self) -> str:
        if any((self.folder / f"estimates.{suffix}").is_file() for suffix in ("toml", "csv")):
            return Opened(self.folder).stamp["fit_id"]
        for name in ("status.json", "projection.json", "mse.json"):
            if (found := derived_files.read_json(self.folder / name, None)) is not None:
                return found["fit_id"]
        raise InputError(f"{self.folder} holds no results. Run `jaxsa assess` or `jaxsa fit`.")

    @staticmethod
    def _was_refitted(member: str, fit_id: str) -> bool:
        """As far as can be told, since a member's folder may have moved."""
        try:
            return json.loads(Path(member, "summary.json").read_bytes())["fit_id"] != fit_id
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def table(self, step: str, name: str) -> Any:
        """None unless the step is current, and wrote this table."""
        path = self.folder / f"{name}.csv"
        if step not in self.steps or not path.is_file():
            return None
        table = pd.read_csv(path, converters=dict.fromkeys(_TEXT, _unguarded), encoding="utf-8-sig")
        return table.rename(columns=_unguarded).drop(columns="forced", errors="ignore")

    def first_points(self) -> Any:
        """The reference points of the status, or those of the first member of its ensemble."""
        points = self.table("status", "reference_points")
        return points[points.member == points.member[0]] if "member" in points else points
