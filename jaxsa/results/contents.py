"""All that a folder of results holds, without whatever was made from an earlier fit."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.results import derived_files, files, steps
from jaxsa.results.sources import Opened

_TEXT = (
    *("series", "quantity", "parameter", "source", "scenario", "procedure", "name", "kind"),
    *("input", "element", "zone", "without", "assumptions", "warnings", "reason", "member"),
    *("fit", "note", "description", "measure", "operating_model", "objective"),
    *("state", "process", "level"),
)


def _unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a text as a formula."""
    return text[1:] if text[:1] == "'" and text[1:].lstrip()[:1] in tuple("=+-@") else text


class Contents:
    """A folder, as a report sees it.

    Attributes:
        fit: None for another program's estimates, or for a closed loop in a folder of its own.
        steps: The JSON record of each step that is current, by its command's name.
        stale: The steps whose files were made from another fit.
        overtaken: Those that rest on a status, a posterior or other fits that have changed since.
    """

    def __init__(self, path: Path, stored: derived_files.Stored | None = None) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder. Give one that `jaxsa fit` wrote.")
        self.folder = path
        self.name = path.resolve().name
        self.stored = stored or (
            derived_files.Stored(path) if (path / "fit.nc").is_file() else None
        )
        self.fit = self.stored and self.stored.fit
        self.place = self.stored or derived_files.Place(path, self._id_without_a_fit())
        self.fit_id = self.place.fit_id
        self.steps: dict[str, Any] = {}
        self.stale: list[str] = []
        self.overtaken: list[str] = []
        for step in ("fit", *steps.LATER):
            if step == "report":
                continue
            if record := self.place.current(step):
                self.steps[step] = record
            elif self.place.record_of(step):
                self.overtaken.append(step)
            elif steps.record_of(path, step, None):
                self.stale.append(step)

    @property
    def messages(self) -> list[Message]:
        """The messages of the current steps. Their tables have some of them as plain English."""
        return [message for record in self.steps.values() for message in record[files.MESSAGES]]

    def _id_without_a_fit(self) -> str:
        if any((self.folder / f"estimates.{suffix}").is_file() for suffix in ("toml", "csv")):
            return Opened(self.folder).place.fit_id
        for step in ("status", "project", "mse"):
            if (record := steps.record_of(self.folder, step, None)) is not None:
                return record["fit_id"]
        raise InputError(f"{self.folder} holds no results. Run `jaxsa assess` or `jaxsa fit`.")

    def table(self, step: str, name: str) -> Any:
        """Read a step's table, or return None unless the step is current and wrote it."""
        path = self.folder / f"{name}.csv"
        if step not in self.steps or not path.is_file():
            return None
        table = pd.read_csv(path, converters=dict.fromkeys(_TEXT, _unguarded), encoding="utf-8-sig")
        return table.rename(columns=_unguarded).drop(columns="forced", errors="ignore")

    def first_points(self) -> Any:
        """The reference points of the status, or those of the first member of its ensemble."""
        points = self.table("status", "reference_points")
        return points[points.member == points.member[0]] if "member" in points else points
