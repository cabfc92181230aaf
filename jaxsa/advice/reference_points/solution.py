"""The estimates of all reference points that apply to a stock, and the choice of its limits."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jaxsa.advice.forecast.future_recruitment import Generator
from jaxsa.advice.forecast.initial_state import InitialState
from jaxsa.advice.reference_points import calculation, catalogue, expressions, trends
from jaxsa.advice.reference_points.catalogue import ENTRIES, RATES
from jaxsa.advice.reference_points.expressions import Logs, evaluate
from jaxsa.advice.reference_points.point_settings import ROLES, PointSettings, check_kind
from jaxsa.advice.reference_points.uncertainty import JointUncertainty
from jaxsa.advice.stock import assumptions
from jaxsa.advice.stock.averaging import NO_FISHING
from jaxsa.advice.stock.basis import Basis, Source
from jaxsa.advice.stock.estimates import Estimates
from jaxsa.data.description import Description
from jaxsa.data.text import listing, span
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.errors import InputError
from jaxsa.messages import AND, Message, Numeral, listed, sentences, template

_FITTED_CURVES = {
    "beverton_holt": template("Beverton-Holt curve fitted to {classes}"),
    "ricker": template("Ricker curve fitted to {classes}"),
    "hockey_stick": template("hockey-stick curve fitted to {classes}"),
}
_SLOPES_AT_ONCE = 128


class SolvedPoints(PointSettings):
    """What `ReferencePoints` computes, before it is put into tables.

    Attributes:
        fixed: What each point means that the framework has defined.
    """

    def __init__(
        self, source: Source, settings: Mapping[str, Any] | Description, framework: Any = None
    ) -> None:
        super().__init__(basis := Basis(source), settings, framework)
        self.fixed = {}
        self.facts = basis.at_estimate(calculation.facts_of, *self._arguments())
        if self._pass_over_a_closure():
            self.facts = basis.at_estimate(calculation.facts_of, *self._arguments())
        logs, self.notes = self._solved(self.assumptions)[:2]
        self.spread = JointUncertainty(basis, self._arguments(), logs, *self._slopes())
        self.logs = self.spread.centre
        if "surplus" in basis.has:
            series = (self.facts.series[k][: basis.caught] for k in ("ssb", "biomass", "catch"))
            self.logs["b_allee"] = np.array(np.log(trends.allee_threshold(*series)))
        self._choose(self.framework.define(self, self.given) if framework else self.given)

    def _arguments(self) -> tuple[Any, ...]:
        """The arguments of `calculation.facts_of`."""
        basis, assumed = self.basis, self.assumptions
        count = len(basis.years)
        is_model = basis.has & {"production", "numbers"}
        curve = "mean" if isinstance(basis.source, Estimates) else "model"
        generator = Generator("curve", tuple(np.flatnonzero(assumed.classes).tolist()), curve)
        runs = is_model and basis.has & {"production", "recruits"}
        ahead = InitialState(assumed, generator, count, basis.caught) if runs else None
        complete = runs and basis.has & {"production", "all numbers"}
        again = (
            InitialState(assumed, generator, 1, basis.caught, fished=False) if complete else None
        )
        return assumed, ahead, again

    def _pass_over_a_closure(self) -> bool:
        """If the window of fishing has none, take as many of the last years that had some."""
        windows = self.assumptions.windows
        years = np.array(self.basis.years)
        if not {"biology", "fbar"} <= self.basis.has or self.assumptions.forecast is not None:
            return False
        window = np.flatnonzero(windows.fishing)
        fished = self.facts.series["fbar"] > NO_FISHING
        if fished[window].any() or not fished.any():
            return False
        earlier = np.flatnonzero(fished[: window[0]])[-len(window) :]
        rows = earlier if len(earlier) else np.flatnonzero(fished)[: len(window)]
        windows = windows._replace(fishing=np.isin(years, years[rows]) / len(rows))
        self.assumptions = dataclasses.replace(self.assumptions, windows=windows)
        closed, used = (span(range(years[x[0]], years[x[-1]] + 1)) for x in (window, rows))
        fishing = Message("fishing of {years}", years=used)
        self._words["window"] = listed([self._words["window"], fishing])
        self.warnings.append(
            Message(
                "Nothing was caught in {closed}, so selectivity and the fleets' shares are those "
                "of {used}. To choose other years, give fishing_years.",
                closed=closed,
                used=used,
            )
        )
        return True

    def fix(self, name: str, value: float, meaning: str) -> None:
        """Define a point that is the same in every draw. A value of NaN leaves it undefined."""
        self.spread.fix(name, value)
        self.fixed[name] = meaning
        if f"catch_at_{name}" in self.logs:
            self.spread.fix(f"catch_at_{name}", np.nan)

    def under(self, **changes: Any) -> Logs:
        """The logs of the estimates under other `Assumptions`."""
        return self._solved(dataclasses.replace(self.assumptions, **changes))[0]

    def _solved(self, assumed: assumptions.Assumptions, picks: Any = None) -> tuple[Any, ...]:
        """Solve for the points, with derivatives only if the source has errors to carry."""
        if "errors" in self.basis.has:
            picks = np.zeros(_SLOPES_AT_ONCE, int) if picks is None else picks
            return call_compiled(calculation.with_slopes, self.facts, assumed, picks, quick=True)
        weights = np.ones(len(assumed.classes))
        return call_compiled(calculation.points_of, self.facts, assumed, weights, quick=True)

    def _slopes(self) -> tuple[Any, ...]:
        """Differentiate by the facts and the weights. A posterior's draws serve for the first."""
        if "errors" not in self.basis.has:
            return None, None
        n_weights, n_others = calculation.count_of_inputs(self.facts, self.assumptions)
        by_dynamics = self.notes.pop("by_dynamics", np.zeros((0, 0)))
        is_posterior = isinstance(self.basis.source, Posterior)
        count = n_weights if is_posterior else n_weights + n_others + len(by_dynamics)

        def slopes_by(picks: np.ndarray) -> Any:
            return self._solved(self.assumptions, picks)[2]

        by_facts, by_weights = {}, {}
        for name, rows in in_batches(slopes_by, max(count, 1), _SLOPES_AT_ONCE).items():
            slopes = np.moveaxis(rows[:count], 0, -1)
            by_weights[name], by_others, by_nudges = np.split(
                slopes, [n_weights, n_weights + n_others], axis=-1
            )
            if not is_posterior:
                with np.errstate(invalid="ignore"):
                    by_facts[name] = np.concatenate([by_others, by_nudges @ by_dynamics], axis=-1)
        return by_facts, by_weights

    def _choose(self, given: dict[str, Any]) -> None:
        """Canada's defaults, 0.4 and 0.8 of BMSY or else of the best proxy for it."""
        trusted = self.basis.has & {"production", "curve"} or self.assumptions.by_curve
        ladder = [("b_msy", "f_msy")] * bool(trusted) + [("b_spr", "f_spr"), ("0.5*b_max", "f_spr")]
        target, flim = next(pair for pair in ladder if not self.why_not(pair[0]))
        self.target = self._checked(given["target"] or target)
        self.lrp = self._checked(given["lrp"] or self.scaled(0.4, self.target))
        self.usr = self._checked(given["usr"] or self.scaled(2, self.lrp))
        self.flim = (
            self._checked(given["flim"]) if given["flim"] else None if self.why_not(flim) else flim
        )
        if self[self.usr] < self[self.lrp]:
            raise InputError(f"The USR, {self.usr}, is below the LRP, {self.lrp}. Raise it.")

    def scaled(self, factor: float, expression: str | float) -> str:
        return expressions.written([(factor * x, name) for x, name in self.terms(expression)])

    def _checked(self, expression: str | float) -> str:
        if reason := self.why_not(expression):
            refusal = Message(
                "{point} cannot be used for {stock}.", point=str(expression), stock=self.basis.name
            )
            raise InputError(sentences(refusal, reason))
        return expressions.written(self.terms(expression))

    def terms(self, expression: str | float) -> list[expressions.Term]:
        return expressions.parse(
            expression, {*ENTRIES, *(k for k in self.logs if k.startswith("catch"))}
        )

    def why_not(self, expression: str | float) -> str:
        """Why there is no such point for this stock, or "" if there is."""
        for _, name in self.terms(expression):
            if not name or np.isfinite(self.logs.get(name, np.nan)).all():
                continue
            entry = ENTRIES[name.removeprefix("catch_at_")]
            if name.removeprefix("catch_at_") in self.fixed:
                return Message("It was not given, and could not be computed.")
            lacking = [
                need for need in entry.needs.split(", ") if need and need not in self.basis.has
            ]
            if (
                "production" in self.basis.has
                and name in self.logs
                and name in catalogue.OF_PRODUCTION
            ):
                return Message(
                    "With this much process error, the approximation for it is not above zero. To "
                    "measure status against the deterministic points, write reference_points = "
                    '"deterministic" under [production], and fit again.'
                )
            if lacking:
                needs = listed((Message(catalogue.LACKS[need]) for need in lacking), AND)
                return Message("It needs {needs}.", needs=needs)
            replaced = self.notes.get("log_best_rate", np.nan) + self.logs.get("phi0", np.nan)
            if replaced <= 0 and (
                "{curve}" in entry.absent
                or name == "f_crash"
                or (self.assumptions.by_curve and "{recruits}" in entry.meaning)
            ):
                return Message(
                    "No positive equilibrium exists: even unfished, and at its best rate of "
                    "recruitment, a tonne of spawners leaves only {replaced:.2f} t.",
                    replaced=np.exp(replaced),
                )
            return Message(entry.absent, **self.words)
        return ""

    def __getitem__(self, expression: str | float) -> float:
        return float(np.exp(evaluate(self.terms(self._checked(expression)), self.logs)))

    @property
    def labels(self) -> dict[str, Any]:
        """What a stored result says of the points that it was measured against."""
        definitions = {role: getattr(self, role) for role in ROLES}
        return {"framework": self.framework.name, "definitions": definitions, "lrp": self[self.lrp]}

    @property
    def curves(self) -> dict[str, dict[str, float]]:
        """The parameters of the stock-recruit curves that were fitted to the estimates."""
        fitted = (name for name in assumptions.CURVES if name in self.notes)
        return {name: {k: float(x) for k, x in self.notes[name].items()} for name in fitted}

    def named(self, expression: str) -> str:
        """What "lrp", "usr", "target" or "flim" stands for. Any other expression is itself."""
        is_role = expression in ROLES
        if (definition := getattr(self, expression) if is_role else expression) is None:
            raise InputError(f"{self.basis.name} has no default Flim. Give a number for F.")
        return definition

    def resolved(self, expression: str, kind: str) -> float:
        """The estimate of a point of this kind, or of "lrp", "usr", "target" or "flim"."""
        check_kind(meant := self.named(expression), kind)
        return self[meant]

    @cached_property
    def words(self) -> dict[str, str]:
        """The assumptions, for the texts of the catalogue."""
        assumed = self.assumptions
        years = np.array(self.basis.years)
        words = dict(self._words)
        classes = Message("the classes of {years}", years=words["classes"])
        if assumed.curve == "model":
            curve = Message("model's curve")
        else:
            curve = Message(_FITTED_CURVES[assumed.curve], classes=classes)
        if assumed.by_curve:
            recruits = Message("recruitment by the {curve}", curve=curve)
        else:
            recruits = Message(
                "mean recruitment of the classes of {years}", years=words["mean_classes"]
            )
        if period := words["recovery_years"]:
            recovery = Message("of {years}", years=period)
        else:
            recovery = Message("that was followed by a recovery")
        unreplaced = years[self.notes.get("replaced", 1 + 0 * years) < 1]
        words |= {
            name: str(years[int(self.notes.get(name, 0))])
            for name in ("b_loss", "b_recover", "b_large")
        }
        return words | {
            "curve": curve,
            "recruits": recruits,
            "classes": classes,
            "recovery": recovery,
            "productive_years": words["productive_years"] or Message("a productive period"),
            "unreplaced": listing(unreplaced) or Message("none"),
            "spr": Numeral(f"{assumed.spr:.0%}"),
            "share": Numeral(f"{assumed.recruit_share:.0%}"),
            "top": Numeral(f"{1 - assumed.large:.0%}"),
            "yield_of": Message("dead catch" if assumed.yield_of == "dead" else assumed.yield_of),
            "fit_to": Message("the logs") if assumed.fit_to_logs else Message("the recruits"),
        }

    @cached_property
    def neighbours(self) -> dict[str, Logs]:
        """The estimates with one year class fewer, and with one more if there is one."""
        assumed, neighbours = self.assumptions, {}
        if "recruits" not in self.basis.has:
            return neighbours
        last, known = np.flatnonzero(assumed.classes)[-1], self.basis.recruited[assumed.lag :]
        changes = {
            last: template("without the class of {year}"),
            last + 1: template("with the class of {year}"),
        }
        for k, change in changes.items():
            if k < len(known) and known[k] and assumed.classes.sum() > 3:
                classes = np.where(np.arange(len(known)) == k, 1 - assumed.classes, assumed.classes)
                other = self.under(classes=classes)
                shift = {name: self.logs[name] - self.spread.linear[name] for name in other}
                neighbours[Message(change, year=self.basis.years[k])] = {
                    name: other[name] + shift[name] for name in other
                }
        return neighbours

    def indicator_for(self, expression: str) -> str:
        """The series that a point is compared with."""
        name = self.terms(expression)[0][1]
        if expression != self.flim and name not in RATES:
            return "ssb"
        return next((k for k in ("u", "rate") if name.startswith(f"{k}_")), "fbar")
