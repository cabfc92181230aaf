"""The settings and the draws of one stock's projection."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxsa.advice.forecast import scenarios
from jaxsa.advice.projection import breakdowns, configuration, options, targets
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import Runner
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.errors import InputError

MAX_YEARS, _MAX_NUMBERS = 1000, 6e7


@dataclass
class Advice:
    """What a framework adds to a projection.

    Attributes:
        options: They go before the user's own.
        option: The name of the option whose median catch is advised, unless `record` has the catch.
        record: For `Projection.advice`.
        columns: By option, values to put into its row of the catch options.
        tables: Further ones, by the names of their files.
    """

    options: dict[str, Option] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    catch_limits: Any = None
    notes: list[str] = field(default_factory=list)
    option: str | None = None
    derived_quantities: Any = None
    tables: dict[str, Any] = field(default_factory=dict)


class Forecast:
    """The settings of a projection, read; and its draws, once they are asked for.

    Attributes:
        years: From any interim year, to one past the last year of advice.
        given: The user's own options.
    """

    def __init__(
        self, points: ReferencePoints, settings: Mapping[str, Any] | Description, share: float = 1.0
    ) -> None:
        """A member of an ensemble takes only its `share` of the draws."""
        self.points = points
        self.share = share
        self.section = (section := section_of(settings))
        basis = points.basis
        self.targets = targets.read(section)
        if not self.targets:
            points.framework.complete(section, basis)
        self.count, self.seed = 1, None
        if not section.flag("deterministic", False):
            self.count = max(round(share * section.integer("draws", 2000, 1, 1_000_000)), 1)
            self.seed = section.integer("seed", 0, 0, 2**31)
        first, self.interim, length = self._base_year() if self.targets else self._first_year()
        # One more year gives the last SSB.
        start = basis.years[0] + first
        self.years = range(start, start + length + (self.interim is not None) + 1)
        self.future = configuration.read(lambda _: section, points, first, len(self.years), True)
        self.given, self.risks, self.horizon = {}, [], 1
        if self.targets:
            walks = section.flag("f_process_error", True)
            initial = dataclasses.replace(self.future.initial, from_base_year=True, f_walks=walks)
            self.future = dataclasses.replace(self.future, initial=initial)
        else:
            defaults = not points.framework.has_options
            self.given = options.read(section, points, len(self.years), self.interim, defaults)
            self.risks, self.horizon = _read_risks(section, length)
        if rho := points.framework.rho(points):
            adjustment = np.array(rho["ssb"]), np.array(rho["fbar"])
            initial = dataclasses.replace(self.future.initial, rho=adjustment)
            self.future = dataclasses.replace(self.future, initial=initial)
        changes = scenarios.tables_in(section, "changes")
        self.scenario = scenarios.read(changes, self.years, basis)
        self.breakdowns = breakdowns.read(section, basis)
        section.refuse_unread()
        n_options = len(self.given) + len(self.risks) + len(self.targets)
        if (
            self.count * len(self.years) * (n_options + 15 * points.framework.has_options)
            > _MAX_NUMBERS
        ):
            raise InputError("That is too many draws, years and options to hold. Ask for fewer.")

    def _first_year(self) -> tuple[int, Option | None, int]:
        """An interim year is the first without a known catch."""
        basis = self.points.basis
        interim = options.read_interim(self.section)
        first = len(basis.years) if interim is None else basis.caught
        return first, interim, self.section.integer("years", 10, 1, MAX_YEARS)

    def _base_year(self) -> tuple[int, Option, int]:
        basis, years = self.points.basis, self.points.basis.years
        if "production" in basis.has:
            raise self.section.error("targets", "needs a model with ages.")
        first = self.section.integer("base_year", years[-1], years[-2], years[-1]) - years[0]
        return first, Option.of(1, 1.0), max(map(len, self.targets.values())) - 1

    @property
    def first(self) -> int:
        """The position of the first year of advice."""
        return int(self.interim is not None)

    def option(self, value: Any, **kind: Any) -> Option:
        return Option.of(len(self.years), value, self.interim, **kind)

    @cached_property
    def runner(self) -> Runner:
        return Runner(self.future, self.scenario, self.count, self.seed, self.breakdowns)

    @cached_property
    def expected(self) -> Runner:
        """The runner at the estimates, and without chance."""
        return self.runner if self.seed is None else Runner(self.future, self.scenario, 1, None)

    @cached_property
    def limits(self) -> dict[str, np.ndarray]:
        """Each draw's own. Where a draw lacks a reference point, the estimate stands in."""
        points = self.points
        names = {key: getattr(points, key) for key in ("lrp", "usr", "target", "flim")}
        logs = {k: evaluate(points.terms(x), self.runner.logs) for k, x in names.items() if x}
        return {k: np.nan_to_num(np.exp(log), nan=points[names[k]]) for k, log in logs.items()}


def _read_risks(section: Section, years: int) -> tuple[list[float], int]:
    risks = [section.as_number("risk", x, 0.001, 0.999) for x in options.listed(section, "risk")]
    return risks, section.integer("risk_years", 1, 1, years) if risks else 1
