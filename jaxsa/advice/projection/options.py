"""The options of a projection: a catch, an F, a multiple of the last F, or a harvest rule."""

from typing import Any, NamedTuple, Self

import numpy as np

from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.section import Section

_KINDS = ("catch", "f", "multiplier", "rule")


class Option(NamedTuple):
    """A catch by year, or an F that falls to 0 as SSB falls from `upper` to `lower`.

    Attributes:
        relative: The F is a multiple of each draw's own F in the last year with a catch.
        as_it_stands: It is a multiple of the F at age that the draw would have without it.
    """

    value: Any
    by_catch: Any
    relative: Any
    lower: Any
    upper: Any
    interim: Any
    as_it_stands: Any

    @classmethod
    def of(
        cls,
        years: int,
        value: Any,
        interim: "Option | None" = None,
        by_catch: bool = False,
        relative: bool = False,
        lower: float = 0.0,
        upper: float = 0.0,
    ) -> Self:
        """Make an option for so many years. A list of values goes on at its last."""
        values = np.atleast_1d(np.asarray(value, float))
        values = values[np.minimum(np.arange(years), len(values) - 1)]
        flags = by_catch, relative, float(lower), float(upper), False, False
        fields = values, *(np.full(years, x) for x in flags)
        if interim is None:
            return cls._make(fields)
        return cls._make(
            np.append(first, rest[:-1]) for first, rest in zip(interim, fields, strict=True)
        )

    def with_catch(self, year: int, catch: float) -> Self:
        """Return a copy with this catch in the year at this position."""
        is_then = np.arange(len(self.value)) == year
        return self._replace(
            value=np.where(is_then, catch, self.value), by_catch=self.by_catch | is_then
        )


def listed(section: Section, key: str) -> list[Any]:
    given = section.get(key, [])
    return list(given) if isinstance(given, list | np.ndarray | range) else [given]


def read_interim(section: Section) -> Option | None:
    keys = [key for key in ("interim_catch", "interim_f", "interim_multiplier") if key in section]
    if len(keys) > 1:
        raise section.error(keys[1], f"cannot go with {keys[0]}. Give one of them.")
    for key in keys:
        option = Option.of(1, section.number(key, low=0), None, "catch" in key, "multiplier" in key)
        return option._replace(interim=np.ones(1, bool))
    return None


def amount(section: Section, key: str, given: Any, points: ReferencePoints, kind: str) -> float:
    """A number, or the estimate of a reference point of this kind."""
    if isinstance(given, str):
        try:
            given = float(given)
        except ValueError:
            return points.resolved(given, kind)
    return section.as_number(key, given, 0)


def read(
    section: Section, points: ReferencePoints, years: int, interim: Option | None, defaults: bool
) -> dict[str, Option]:
    """Read the catch options. With `defaults`, a few standard ones stand in if none is given."""
    given = {kind: listed(section, kind) for kind in _KINDS}
    if defaults and not any(given.values()) and not listed(section, "risk"):
        in_fbar = points.flim and points.indicator_for(points.flim) == "fbar"
        given |= {
            "f": [0, *["flim"] * bool(in_fbar)],
            "multiplier": [1],
            "rule": [{}] * bool(in_fbar),
        }
    if section.flag("rebuild", False):
        given["f"] = [0, *given["f"]]
    options = {}
    for kind in _KINDS[:3]:
        for item in given[kind]:
            items = list(item) if isinstance(item, list | np.ndarray) and len(item) else [item]
            values = [
                amount(section, kind, x, points, "fishing" if kind == "f" else "yield")
                for x in items
            ]
            words = (
                x if isinstance(x, str) and x[-1:].isalpha() else f"{value:.10g}"
                for x, value in zip(items, values, strict=True)
            )
            options[f"{kind}={','.join(words)}"] = Option.of(
                years, values, interim, kind == "catch", kind == "multiplier"
            )
    for k, rule in enumerate(given["rule"]):
        if not isinstance(rule, dict):
            raise section.error(
                "rule", 'must be tables such as { f = "f_msy", lower = "lrp", upper = "usr" }.'
            )
        entry = section.item("rule", k, rule)
        f = amount(entry, "f", entry.get("f", "flim"), points, "fishing")
        lower, upper = (
            amount(entry, key, entry.get(key, x), points, "biomass")
            for key, x in (("lower", "lrp"), ("upper", "usr"))
        )
        if upper < lower:
            raise entry.error("upper", "is below `lower`. Swap them.")
        name = entry.text("name", f"rule {k + 1}" if len(given["rule"]) > 1 else "rule")
        options[name] = Option.of(years, f, interim, lower=lower, upper=upper)
    return options
