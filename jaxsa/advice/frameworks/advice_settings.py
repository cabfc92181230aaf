"""One file of settings for all the commands of advice, and its check before any work."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.reference_points.point_settings import ROLES, PointSettings, check_kind
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.advice.stock.basis import Basis, Source
from jaxsa.data.description import OTHER_SPELLINGS, Description


class AdviceSettings(NamedTuple):
    """A file of advice: reference points at its top, and the projection under [project]."""

    points: Description
    projection: Description

    @classmethod
    def of(cls, given: Description) -> "AdviceSettings":
        table = section_of(given).child("project").entries
        places = {keys[1:]: line for keys, line in given.places.items() if keys[:1] == ("project",)}
        of_framework, projection = choosing.split(Description(table, places))
        points = {k: x for k, x in given.settings.items() if k != "project" and x is not None}
        return cls(Description(points | of_framework, given.places), projection)

    @classmethod
    def of_projection(cls, given: Description, source: Source) -> "AdviceSettings":
        """Split the settings of `project`, where the projection's may stand at the top too."""
        parts = cls.of(given)
        known = _Unsolved(source, {}).section.asked
        known |= {OTHER_SPELLINGS.get(key, key) for key in known} | choosing.FRAMEWORK_KEYS
        top = parts.points.settings
        points = Description({key: top[key] for key in top if key in known}, given.places)
        others = Description({key: top[key] for key in top if key not in known}, given.places)
        return cls(points, others.overlaid(parts.projection))

    def with_flags(
        self, points: Mapping[str, Any], projection: Mapping[str, Any]
    ) -> "AdviceSettings":
        """Flags that were not given are None, or empty lists."""
        flags = (
            Description({key: value for key, value in part.items() if value not in (None, [])})
            for part in (points, projection)
        )
        return self.overlaid(AdviceSettings(*flags))

    def overlaid(self, other: "AdviceSettings") -> "AdviceSettings":
        points = self.points.overlaid(other.points)
        projection = self.projection.overlaid(other.projection)
        return AdviceSettings(points, projection)

    def check(self, source: Source) -> None:
        """Refuse what would be refused later. A model need not have been fitted."""
        if not self.points.settings and not self.projection.settings:
            return
        section = section_of(self.points)
        chosen = choosing.named_in(section)
        for name, framework in choosing.FRAMEWORKS.items():
            for key in set(framework.keys) & set(section.entries) - set(chosen.keys):
                raise section.error(
                    key, f"is a setting of another framework. Add --framework {name}."
                )
        points: Any = _Unsolved(source, self.points)
        if self.projection.settings:
            Forecast(points, self.projection)


class _Unsolved(PointSettings):
    """Stands in for reference points while the settings of a projection are read."""

    flim = "f_msy"

    def __init__(self, source: Source, settings: Mapping[str, Any] | Description) -> None:
        super().__init__(Basis(source, is_draft=True), settings, choosing.framework_of)

    def indicator_for(self, expression: str) -> str:
        return "fbar"

    def resolved(self, expression: str, kind: str) -> float:
        if expression not in ROLES:
            check_kind(expression, kind)
        return math.nan
