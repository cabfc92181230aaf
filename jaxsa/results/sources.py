"""The sources of advice in a folder, and the reference points that its later steps rest on."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.advice.stock.basis import Source
from jaxsa.advice.stock.estimates import read_estimates
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.results import files, fingerprints, posterior_files
from jaxsa.results.derived_files import Place, Stored


def _settings_of(status: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings that reproduce a stored status. In format 1, no trigger had a cap."""
    settings, levels = dict(status.get("settings", {})), status.get("levels", {}).get("ssb", {})
    is_raised = levels.get("MSY Btrigger", 0) > levels.get("Bpa", math.inf)
    if status.get("format_version") == 1 and is_raised and "msy_btrigger" not in settings:
        settings["cap_btrigger"] = False
    return settings


class Opened:
    """A folder of results, or another program's estimates. Advice is written beside them.

    Attributes:
        rests_on: The fingerprint of the posterior, if that is the source.
    """

    def __init__(self, path: Path | Stored, posterior: bool = False, force: bool = False) -> None:
        self.posterior, self.force, self.rests_on = posterior, force, {}
        self.source: Source
        self.place: Place
        if isinstance(path, Stored) or path.suffix == ".nc" or (path / "fit.nc").is_file():
            self.place = stored = path if isinstance(path, Stored) else Stored(path)
            self.path, self.source = stored.folder, stored.fit
            if posterior:
                self.rests_on["sample"] = stored.fingerprint_of("sample")
                self.source = posterior_files.read(stored)
            elif force:
                self.source = stored.fit.forced()
            return
        self.path = path
        self.source = read_estimates(path)
        if posterior:
            raise InputError(f"{path} holds a table of estimates, which has no posterior.")
        self.place = Place(path if path.is_dir() else path.parent, fingerprints.id_of(self.source))

    def chosen_settings(self) -> dict[str, Any]:
        """Read the settings of the last `jaxsa status` on this fit."""
        return _settings_of(self.place.record_of("status") or {})

    def as_member(self, folder: Path) -> dict[str, Any]:
        """How a record in that folder names it."""
        path = fingerprints.relative_path(self.path, folder)
        return {"fit_id": self.place.fit_id, "path": path, **self.rests_on}


class Grounds:
    """The reference points of a folder's status, or those of new settings in their place.

    Args:
        given: The new settings.
        replaces: They are the whole of the choice, but for the framework. Otherwise they are laid
            over those of the status.

    Attributes:
        status: Its record, which is empty if there is none.
        inherited: The settings that come from it.
        rests_on: For the record of a later step.
    """

    def __init__(
        self, opened: Opened, given: Mapping[str, Any] | None = None, replaces: bool = False
    ) -> None:
        self.opened, self.place, given = opened, opened.place, given or {}
        self.status = self.place.record_of("status") or {"fit_id": self.place.fit_id}
        self.rests_on = opened.rests_on | {"status": fingerprints.of("status", self.status)}
        earlier = _settings_of(self.status)
        if replaces and set(given) - {"framework"}:
            earlier = {key: earlier[key] for key in earlier if key == "framework"}
        self.settings = choosing.updated(earlier, given)
        self.inherited = {key: value for key, value in self.settings.items() if key not in given}

    @property
    def is_new(self) -> bool:
        """Whether the status has other settings, and so must be renewed."""
        return files.plain(self.settings) != self.status.get("settings", {})

    def require_current(self) -> None:
        for name in fingerprints.changed_members(self.place.folder, self.status):
            raise InputError(
                f"The status in {self.place.folder} is of an ensemble whose member {name} has "
                "changed since. Run `jaxsa status` again."
            )

    @cached_property
    def points(self) -> ReferencePoints:
        return choosing.as_points(self.opened.source, self.settings)

    @cached_property
    def members(self) -> dict[str, Opened]:
        """The members of the status, with this one first. Only Canada's framework has ensembles."""
        paths = fingerprints.member_paths(self.place.folder, self.status)
        if len(paths) < 2 or choosing.named_in(section_of(self.settings)).has_options:
            return {str(self.opened.path): self.opened}
        first, *others = paths
        members, opened = {first: self.opened}, self.opened
        for name in others:
            if not paths[name].exists():
                raise InputError(
                    f"The status in {self.place.folder} is of an ensemble whose member {name} is "
                    f"not at {paths[name]}. Put it back, or run `jaxsa status` again."
                )
            members[name] = Opened(paths[name], opened.posterior, opened.force)
        return members

    @property
    def weights(self) -> dict[str, float]:
        if len(self.members) == 1:
            return dict.fromkeys(self.members, 1.0)
        return {name: self.status["members"][name]["weight"] for name in self.members}

    @cached_property
    def points_of_members(self) -> dict[str, ReferencePoints]:
        return {
            name: self.points
            if member is self.opened
            else choosing.as_points(member.source, self.settings)
            for name, member in self.members.items()
        }

    def notes(self) -> list[str]:
        """Where a step that rests on the status has other draws than it has."""
        if (
            self.is_new
            or self.status.get("posterior", self.opened.posterior) == self.opened.posterior
        ):
            return []
        if self.opened.posterior:
            return [Message("This is from the posterior, but the status is from the fit.")]
        return [Message("This is from the fit, but the status is from the posterior.")]
