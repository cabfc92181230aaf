"""The settings of reference points, which can be read and checked before any is computed."""

from collections.abc import Mapping
from typing import Any

from jaxsa.advice.reference_points import expressions
from jaxsa.advice.reference_points.catalogue import BIOMASSES, ENTRIES, LACKS, RATES
from jaxsa.advice.stock import assumptions
from jaxsa.advice.stock.basis import Basis
from jaxsa.data.description import Description, copied
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.messages import Message

ROLES = "lrp", "usr", "target", "flim"
_WINDOWS = "window", "m_years", "weight_years", "maturity_years", "fishing_years"
# What a stock must have for these settings to change anything.
_NEEDS = {
    "biology": (*_WINDOWS, "spr", "allocation", "f_ratios", "yield_of", "equilibrium_recruits"),
    "recruits": (
        *("classes", "mean_classes", "curve", "fit_to", "recruit_share", "large_recruitment"),
        *("razor_on", "min_group"),
    ),
}


class PointSettings:
    """Reads the settings when it is made.

    Attributes:
        framework: A `frameworks.base.Framework`, which may define further points.
        given: What the settings have for each of `ROLES`, or None.
        extras: What a status is to give besides, of "next_year" and "yield_curve".
        warnings: On settings that have no effect, or that had to be replaced.
    """

    def __init__(
        self, basis: Basis, settings: Mapping[str, Any] | Description, framework: Any = None
    ) -> None:
        self.basis = basis
        self.section = (section := assumptions.section_of(settings))
        self.settings = copied(section.entries)
        self.framework: Any = framework and framework(section, basis)
        if not section.flag("errors", True):
            if isinstance(basis.source, Posterior):
                raise section.error("errors", "cannot be false for a posterior. Give its fit.")
            basis.has.discard("errors")
        self.assumptions, self._words = assumptions.read(section, basis)
        if self.framework and (rules := self.framework.forecast) is not None:
            usual = self.assumptions, self._words
            self.assumptions, self._words = assumptions.following(rules, *usual, basis.years)
        self.given = {key: section.get(key, None) for key in ROLES}
        self.chosen = {key for key, value in self.given.items() if value is not None}
        for key in self.chosen:
            expressions.parse(self.given[key], RATES if key == "flim" else BIOMASSES)
        first, last = basis.years[0], basis.years[-1]
        self.review = {
            "regime_year": section.integer("regime_year", (first + last + 1) // 2, first + 1, last),
            "recovery_year": section.integer("recovery_year", None, first, last),
        }
        self.extras = {key for key in ("next_year", "yield_curve") if section.flag(key, False)}
        section.refuse_unread()
        self.warnings = [
            Message(
                "The setting {key} has no effect: it needs {need}.",
                key=key,
                need=Message(LACKS[need]),
            )
            for need, keys in _NEEDS.items()
            for key in keys
            if key in self.settings and need not in basis.has
        ]
        if len(basis.fleets) == 1:
            shares = [key for key in ("allocation", "f_ratios") if key in self.settings]
            self.warnings += [
                Message("The setting {key} has no effect: there is one fleet.", key=key)
                for key in shares
            ]


def check_kind(expression: str, kind: str) -> None:
    """Refuse an expression that is not a "fishing" rate in Fbar, a "biomass" or a "yield"."""
    names = [name for name, entry in ENTRIES.items() if entry.kind == kind]
    expressions.parse(expression, [name for name in names if not name.startswith(("u_", "rate_"))])
