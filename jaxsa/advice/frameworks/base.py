"""What a management framework consists of."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.simulation import Paths
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.basis import Basis
from jaxsa.data.section import Section
from jaxsa.messages import Message, Numeral
from jaxsa.models.forecast_rules import ForecastRules
from jaxsa.population.harvest import ramp


class Rule(NamedTuple):
    """F is `f` from an SSB of `upper` on, and falls in a line to 0 at `lower`.

    Attributes:
        f, lower, upper, closed_below: Reference points. None stands for 0.
        on_catch: It is the catch at `f` that falls, as in the 40-10 rule.
        buffer: A factor on the catch.
    """

    f: str
    lower: str | None = None
    upper: str | None = None
    closed_below: str | None = None
    on_catch: bool = False
    buffer: float = 1.0

    @property
    def points(self) -> dict[str, str]:
        return {name: value for name, value in self._asdict().items() if isinstance(value, str)}

    def share(self, ssb: Any, levels: Mapping[str, Any]) -> Any:
        """Compute the share of F or of the catch that is allowed, given the levels of `points`."""
        is_open = 1.0 * (ssb >= levels.get("closed_below", 0.0))
        if "upper" not in levels:
            return is_open
        return is_open * ramp(ssb, levels.get("lower", 0.0), levels["upper"], self.on_catch)


class Standing(NamedTuple):
    """A stock's status in a framework's own terms.

    Attributes:
        levels: For "ssb" and for "fbar", the points that status is judged by, with their labels.
        details: For `status.json`.
    """

    verdict: str
    levels: Mapping[str, Mapping[str, float]]
    details: Mapping[str, Any]


class Framework(abc.ABC):
    """A jurisdiction's rules. Each set of reference points makes one, which reads its settings.

    Attributes:
        keys: Those settings, which `project` and `assess` pass on to the reference points.
        solves_rule: The SSB that sets F is that at spawning under this F, and not under the last.
        judges_worst_year: A rule is safe by its risk in its worst year, and not by its mean risk.
        takes_geometric_mean: Of past recruits, in a forecast without chance.
        lifts_limits: Limits on the change in catch hold only from the rule's `upper` level on.
        has_options: It has a table of catch options, in place of the default ones.
        forecast: The rules of the stock's `[forecast]`, if it follows them.
        warnings: For the user, on the points that it has defined.
    """

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    solves_rule: ClassVar[bool] = True
    judges_worst_year: ClassVar[bool] = False
    takes_geometric_mean: ClassVar[bool] = False
    lifts_limits: ClassVar[bool] = False
    has_options: ClassVar[bool] = True

    def __init__(self, section: Section, basis: Basis) -> None:
        self.section, self.warnings = section, []
        self.forecast: ForecastRules | None = None

    def define(self, points: ReferencePoints, given: dict[str, Any]) -> dict[str, Any]:
        """The "lrp", "usr", "target" and "flim", from those given. It may `fix` further points."""
        return given

    def passed_over(self, key: str, because: str) -> None:
        """Warn of a setting that was given, but that another one makes idle."""
        if key in self.section.entries:
            self.warnings.append(
                Message(
                    "The setting {key} has no effect: {other} is given.", key=key, other=because
                )
            )

    @abc.abstractmethod
    def zones(self, over_lrp: np.ndarray, over_usr: np.ndarray) -> np.ndarray:
        """A word or two for the stock's size in each year."""

    @abc.abstractmethod
    def standing(self, points: ReferencePoints, now: Mapping[str, Any]) -> Standing:
        """Describe the status in this framework's terms. `now` is `Status.last`."""

    @abc.abstractmethod
    def rule(self, points: ReferencePoints) -> Rule:
        """Give the harvest rule, for closed loops and for the derivatives of the advice."""

    def status_tables(self, points: ReferencePoints) -> dict[str, pd.DataFrame]:
        """Give the further tables that this framework's reports have, by their files' names."""
        return {}

    def rho(self, points: ReferencePoints) -> Mapping[str, float]:
        """Mohn's rho of "ssb" and "fbar", if status and projections are adjusted for it."""
        return {}

    def lag(self, basis: Basis) -> int:
        """The years from the last catch that an assessment knows to the catch that it advises."""
        return 1

    def complete(self, section: Section, basis: Basis) -> None:  # noqa: B027
        """Check its own settings of a projection, and add its defaults to the others."""

    @abc.abstractmethod
    def advise(self, forecast: Forecast) -> Advice: ...

    def columns(self, forecast: Forecast, paths: Paths) -> dict[str, Any]:
        """Give this framework's further columns for one of the catch options."""
        return {}


def assume(section: Section, **defaults: Any) -> None:
    for key, value in defaults.items():
        section.entries.setdefault(key, value)


def levels_of(points: ReferencePoints, named: Mapping[str, str | None]) -> dict[str, float]:
    """The estimates of those that the stock has."""
    return {label: points[x] for label, x in named.items() if x and not points.why_not(x)}


def in_fbar(points: ReferencePoints) -> str | None:
    """Flim, if it is an Fbar."""
    return points.flim if points.flim and points.indicator_for(points.flim) == "fbar" else None


def chance_in_words(p: float) -> str:
    if p > 0.99:
        return Message("over {p}", p=Numeral("99%"))
    return Message("under {p}", p=Numeral("1%")) if p < 0.01 else Numeral(f"{p:.0%}")
