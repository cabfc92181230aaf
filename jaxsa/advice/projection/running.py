"""A stock's future under options for F or catch, with the risks of each."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxsa.advice.forecast import scenarios
from jaxsa.advice.projection import configuration, options, targets
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.results import Projection
from jaxsa.advice.projection.simulation import Runner
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.stock.assumptions import section_of
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.engine.compile.parallel import Report
from jaxsa.errors import InputError

MAX_YEARS, _MAX_NUMBERS = 1000, 6e7


@dataclass
class Advice:
    """What a framework adds to a projection.

    Attributes:
        options: They go before the user's own.
        record: For `Projection.advice`.
        columns: By option, values to put into its row of the catch options.
    """

    options: dict[str, Option] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    catch_limits: Any = None
    notes: list[str] = field(default_factory=list)


class Forecast:
    """The settings of a projection, read; and its draws, once they are asked for.

    Attributes:
        years: From any interim year, to one past the last year of advice.
        given: The user's own options.
    """

    def __init__(self, points: ReferencePoints, settings: Mapping[str, Any] | Description) -> None:
        self.points, self.section = points, (section := section_of(settings))
        basis, self.targets = points.basis, targets.read(section)
        if not self.targets:
            points.framework.complete(section, basis)
        self.count, self.seed = 1, None
        if not section.flag("deterministic", False):
            self.count = section.integer("draws", 2000, 1, 1_000_000)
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
        changes = scenarios.tables_in(section, "changes")
        self.scenario = scenarios.read(changes, self.years, basis.ages)
        section.refuse_unread()
        n_options = len(self.given) + len(self.risks) + len(self.targets)
        if (
            self.count * len(self.years) * (n_options + 15 * points.framework.has_options)
            > _MAX_NUMBERS
        ):
            raise InputError("That is too many draws, years and options to hold. Ask for fewer.")

    def _first_year(self) -> tuple[int, Option | None, int]:
        """An interim year is the first without a known catch."""
        basis, interim = self.points.basis, options.read_interim(self.section)
        first = len(basis.years) - (interim is not None and basis.caught < len(basis.years))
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
        return Runner(self.future, self.scenario, self.count, self.seed)

    @cached_property
    def expected(self) -> Runner:
        """At the estimates, and without chance."""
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


def _at_risks(forecast: Forecast, notes: list[str]) -> dict[str, Option]:
    if not forecast.risks:
        return {}
    unit, year = forecast.option(1.0, by_catch=True), forecast.horizon + forecast.first
    bearable, found = forecast.runner.bearable(unit, np.log(forecast.limits["lrp"]), year), {}
    for risk in forecast.risks:
        if (least := np.isnan(bearable).mean()) > risk:
            notes.append(
                f"No catch meets a risk of {100 * risk:g}%: with no fishing it is {least:.0%}."
            )
            continue
        catch = float(np.quantile(np.nan_to_num(bearable), risk, method="lower"))
        found[f"risk={risk:g}"] = forecast.option(catch, by_catch=True)
    return found


def _on_targets(forecast: Forecast) -> Advice:
    found, years = Advice(), forecast.years
    for name, own in forecast.targets.items():
        found.options[name], missed = targets.option_for(forecast.runner, own, len(years))
        found.notes += [f"The target of {name} for {years[k]} is out of reach." for k in missed]
    return found


def _unlike_recent_recruitment(points: ReferencePoints, paths: Mapping[str, Any]) -> list[str]:
    """A note, if the first new year classes are typically twice the recent ones, or half."""
    if "recruits" not in points.basis.has or not (new := paths["recruitment"][:, 1:4]).size:
        return []
    recent = np.asarray(points.facts.log_recruits)[points.basis.recruited][-10:]
    with np.errstate(divide="ignore"):
        ratio = np.exp(np.median(np.log(new).mean(axis=1)) - recent.mean())
    note = (
        f"Projected recruitment is {ratio:.2g} times that of the last 10 years. To assume that it "
        "stays as it has been, resample those year classes."
    )
    return [note] if ratio < 0.5 or ratio > 2 else []


def projected(
    points: ReferencePoints, settings: Mapping[str, Any] | Description, progress: Report
) -> Projection:
    forecast, basis = Forecast(points, settings), points.basis
    progress("Drawing", 0, 1)
    advice = _on_targets(forecast) if forecast.targets else points.framework.advise(forecast)
    notes = [
        f"Future growth is {forecast.future.words}."
        if "production" in basis.has
        else f"Recruitment is {forecast.future.words}; {points.words['window']}.",
        *advice.notes,
    ]
    chosen = advice.options | forecast.given | _at_risks(forecast, notes)
    chosen, paths = chosen or {"f=0": forecast.option(0.0)}, {}
    for name, option in chosen.items():
        progress("Options", len(paths), len(chosen))
        paths[name] = forecast.runner.run(option)
    notes += _unlike_recent_recruitment(points, next(iter(paths.values())))
    if forecast.seed is None:
        notes.append("This is one run at the estimates, without chance, so each risk is 0 or 1.")
    elif "errors" not in basis.has:
        notes.append(
            "The estimates come without errors, so the risks allow for future chance alone."
        )
    columns = {
        name: points.framework.columns(forecast, own) | advice.columns.get(name, {})
        for name, own in paths.items()
    }
    return Projection(
        points,
        forecast.years,
        forecast.interim is not None,
        paths,
        forecast.limits,
        np.exp(forecast.runner.logs["ssb"][:, -1]),
        (*basis.forced, *notes),
        {"advised_catch": None, "advice_year": forecast.years[forecast.first]} | advice.record,
        advice.catch_limits,
        columns,
    )
