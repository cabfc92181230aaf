"""`reference_points`: all that apply to a stock, with their joint uncertainty."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

from jaxsa.advice import assumptions, catalogue, expressions, points, tabulation, trends
from jaxsa.advice.basis import Basis, Source
from jaxsa.advice.catalogue import ENTRIES
from jaxsa.advice.estimates import Estimates
from jaxsa.advice.expressions import Logs, evaluate
from jaxsa.advice.opening import Opening
from jaxsa.advice.recruits import Generator
from jaxsa.advice.spread import Spread
from jaxsa.data.description import Description
from jaxsa.data.text import listing
from jaxsa.engine.kernels import call_compiled
from jaxsa.engine.model import Function
from jaxsa.engine.parallel import in_batches
from jaxsa.engine.posterior import Posterior
from jaxsa.errors import InputError

BIOMASSES, RATES = (
    [k for k, e in ENTRIES.items() if e.kind == kind] for kind in ("biomass", "fishing")
)

_SLOPES_AT_ONCE = 128


def reference_points(source: Source, **settings: Any) -> "ReferencePoints":
    """The reference points of a fit, a posterior or `read_estimates`. See docs/advice.md.

    Args:
        settings: `lrp`, `usr`, `target` and `flim`, each a number or an expression such as
            "0.25*b0"; and the assumptions, such as `window=[2017, 2021]` or `spr=0.45`.
    """
    return ReferencePoints(source, settings)


class ReferencePoints:
    """Index it by an expression for an estimate: `points["0.4*b_msy"]`.

    Attributes:
        logs: The log of each estimate, NaN where there is none; and of the series "ssb" and "fbar".
        lrp, usr, target, flim: The expressions that status is judged by. `flim` may be None.
        chosen: Those of them that were given, and are not defaults.
    """

    def __init__(self, source: Source, settings: Mapping[str, Any] | Description) -> None:
        self.basis = basis = Basis(source)
        section = assumptions.section_of(settings)
        self.settings = section.entries
        if not section.flag("errors", True):
            if isinstance(source, Posterior):
                raise section.error("errors", "cannot be false for a posterior. Give its fit.")
            basis.has.discard("errors")
        self.assumptions, self._words = own, _ = assumptions.read(section, basis)
        given = {key: section.get(key, None) for key in ("lrp", "usr", "target", "flim")}
        self.chosen = {key for key, value in given.items() if value is not None}
        for key in self.chosen:
            expressions.parse(given[key], RATES if key == "flim" else BIOMASSES)
        first, last = basis.years[0], basis.years[-1]
        self.review = {
            "regime_year": section.integer("regime_year", (first + last + 1) // 2, first + 1, last),
            "recovery_year": section.integer("recovery_year", None, first, last),
        }
        section.refuse_unread()

        count, is_model = len(basis.years), basis.has & {"production", "numbers"}
        curve = "mean" if isinstance(source, Estimates) else "model"
        generator = Generator("curve", tuple(np.flatnonzero(own.classes).tolist()), curve)
        runs = is_model and basis.has & {"production", "recruits"}
        ahead = Opening(own, generator, count, basis.caught) if runs else None
        complete = runs and basis.has & {"production", "all numbers"}
        again = Opening(own, generator, 1, basis.caught, fished=False) if complete else None
        self.facts = basis.at_estimate(points.facts_of, own, ahead, again)
        self._count = sum(map(np.size, jax.tree.leaves(self.facts)))
        logs, self.notes = self._solved(own)[:2]
        self.spread = Spread(basis, (own, ahead, again), logs, *self._slopes())
        self.logs = self.spread.centre
        if "surplus" in basis.has:
            series = (self.facts.series[k][: basis.caught] for k in ("ssb", "biomass", "catch"))
            self.logs["b_allee"] = np.array(np.log(trends.allee_threshold(*series)))
        self._choose(given)

    def _solved(self, own: assumptions.Assumptions, picks: Any = None) -> tuple[Any, ...]:
        """Derivatives take most of the compiling, and a source without errors needs none."""
        if "errors" in self.basis.has:
            picks = np.zeros(_SLOPES_AT_ONCE, int) if picks is None else picks
            quick = self._count < 1000 or isinstance(self.basis.source, Posterior)
            return call_compiled(points.with_slopes, self.facts, own, picks, quick=quick)
        weights = np.ones(len(own.classes))
        return call_compiled(points.points_of, self.facts, own, weights, quick=True)

    def _slopes(self) -> tuple[Any, ...]:
        """By the facts and by the weights. A posterior's draws stand in for the first."""
        if "errors" not in self.basis.has:
            return None, None
        own, count = self.assumptions, self._count
        first = count * isinstance(self.basis.source, Posterior)
        size = max(count + len(own.classes) - first, 1)
        rows = in_batches(lambda k: self._solved(own, first + k)[2], size, _SLOPES_AT_ONCE)
        parts = slice(count - first), slice(count - first, count - first + len(own.classes))
        return tuple({k: np.moveaxis(x[part], 0, -1) for k, x in rows.items()} for part in parts)

    def _choose(self, given: dict[str, Any]) -> None:
        """Canada's defaults, 0.4 and 0.8 of BMSY or else of the best proxy for it."""
        trusted = self.basis.has & {"production", "curve"} or self.assumptions.by_curve
        ladder = [("b_msy", "f_msy")] * bool(trusted) + [("b_spr", "f_spr"), ("0.5*b_max", "f_spr")]
        target, flim = next(pair for pair in ladder if not self.why_not(pair[0]))
        self.target = self._checked(given["target"] or target)

        def times(factor: float, expression: str) -> str:
            return expressions.written([(factor * x, name) for x, name in self.terms(expression)])

        self.lrp = self._checked(given["lrp"] or times(0.4, self.target))
        self.usr = self._checked(given["usr"] or times(2, self.lrp))
        self.flim = (
            self._checked(given["flim"]) if given["flim"] else None if self.why_not(flim) else flim
        )
        if self[self.usr] < self[self.lrp]:
            raise InputError(f"The USR, {self.usr}, is below the LRP, {self.lrp}. Raise it.")

    def _checked(self, expression: str | float) -> str:
        if reason := self.why_not(expression):
            raise InputError(f"{expression} cannot be used for {self.basis.name}. {reason}")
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
            lacking = [
                need for need in entry.needs.split(", ") if need and need not in self.basis.has
            ]
            if (
                "production" in self.basis.has
                and name in self.logs
                and name in catalogue.OF_PRODUCTION
            ):
                return (
                    "With this much process error, the approximation for it is not above zero. To "
                    "measure status against the deterministic points, write reference_points = "
                    '"deterministic" under [production], and fit again.'
                )
            if lacking:
                return f"It needs {' and '.join(catalogue.LACKS[need] for need in lacking)}."
            replaced = self.notes.get("log_best_rate", np.nan) + self.logs.get("phi0", np.nan)
            if replaced <= 0 and (
                "{curve}" in entry.absent
                or name == "f_crash"
                or (self.assumptions.by_curve and "{recruits}" in entry.meaning)
            ):
                return (
                    "No positive equilibrium exists: even unfished, and at its best rate of "
                    f"recruitment, a tonne of spawners leaves only {np.exp(replaced):.2f} t."
                )
            return entry.absent.format(**self.words)
        return ""

    def __getitem__(self, expression: str | float) -> float:
        return float(np.exp(evaluate(self.terms(self._checked(expression)), self.logs)))

    @property
    def curves(self) -> dict[str, dict[str, float]]:
        """The parameters of the stock-recruit curves that were fitted to the estimates."""
        fitted = (name for name in assumptions.CURVES if name in self.notes)
        return {name: {k: float(x) for k, x in self.notes[name].items()} for name in fitted}

    def named(self, expression: str) -> str:
        """What "lrp", "usr", "target" or "flim" stands for. Any other expression is itself."""
        is_role = expression in ("lrp", "usr", "target", "flim")
        if (own := getattr(self, expression) if is_role else expression) is None:
            raise InputError(f"{self.basis.name} has no default Flim. Give a number for F.")
        return own

    def resolved(self, expression: str, kind: str) -> float:
        """The estimate of a point of this kind, or of "lrp", "usr", "target" or "flim"."""
        own = self.named(expression)
        expressions.parse(
            own,
            [k for k, e in ENTRIES.items() if e.kind == kind and not k.startswith(("u_", "rate_"))],
        )
        return self[own]

    @cached_property
    def words(self) -> dict[str, str]:
        """The assumptions, for the texts of the catalogue."""
        own, years, words = self.assumptions, np.array(self.basis.years), dict(self._words)
        curve = (
            "model's curve"
            if own.curve == "model"
            else f"{own.curve} curve fitted to the classes of {words['classes']}"
        )
        mean = f"mean recruitment of the classes of {words['mean_classes']}"
        period = words["recovery_years"]
        words |= {
            name: str(years[int(self.notes.get(name, 0))])
            for name in ("b_loss", "b_recover", "b_large")
        }
        return words | {
            "curve": curve,
            "recruits": f"recruitment by the {curve}" if own.by_curve else mean,
            "classes": f"the classes of {words['classes']}",
            "recovery": f"of {period}" if period else "that was followed by a recovery",
            "productive_years": words["productive_years"] or "a productive period",
            "unreplaced": listing(years[self.notes.get("replaced", 1 + 0 * years) < 1]) or "none",
            "spr": f"{own.spr:.0%}",
            "share": f"{own.recruit_share:.0%}",
            "top": f"{1 - own.large:.0%}",
            "yield_of": own.yield_of,
            "fit_to": "the logs" if own.fit_to_logs else "the recruits",
        }

    @cached_property
    def neighbours(self) -> dict[str, Logs]:
        """The estimates with one year class fewer, and with one more if there is one."""
        own, found = self.assumptions, {}
        if "recruits" not in self.basis.has:
            return found
        last, known = np.flatnonzero(own.classes)[-1], self.basis.recruited[own.lag :]
        for k, word in ((last, "without"), (last + 1, "with")):
            if k < len(known) and known[k] and own.classes.sum() > 3:
                classes = np.where(np.arange(len(known)) == k, 1 - own.classes, own.classes)
                other = self._solved(dataclasses.replace(own, classes=classes))[0]
                shift = {name: self.logs[name] - self.spread.linear[name] for name in other}
                found[f"{word} the class of {self.basis.years[k]}"] = {
                    name: other[name] + shift[name] for name in other
                }
        return found

    def indicator_for(self, expression: str) -> str:
        """The series that a point is compared with."""
        name = self.terms(expression)[0][1]
        if expression != self.flim and name not in RATES:
            return "ssb"
        return next((k for k in ("u", "rate") if name.startswith(f"{k}_")), "fbar")

    @cached_property
    def table(self) -> pd.DataFrame:
        """The candidate limits, with the chosen one first, and then every point.

        `ratio` is the last year's SSB, or F, over the point, and `p_above` the chance that it is
        above 1. Where a point does not apply, `reason` says why.
        """
        return tabulation.table_of(self)

    def by_year(self, window: int = 5) -> pd.DataFrame:
        """The points at equilibrium in each year, from the `window` years up to it."""
        if "biology" not in self.basis.has or window < 1:
            raise InputError(
                f"That needs a window of a year or more, and {catalogue.LACKS['biology']}."
            )
        windows = trends.trailing(len(self.basis.years), window)
        found = self.basis.at_estimate(points.by_window, self.assumptions, windows)
        return pd.DataFrame(
            {"year": self.basis.years, **{k: found[k] for k in ENTRIES if k in found}}
        )

    def advice(self) -> Function:
        """For `jaxsa.sensitivity`: last year's status, and next year's catch at Flim."""
        rows, logs = {}, {}

        def pick(expression: str) -> tuple[Any, Any]:
            """The log of the term that holds, and its derivatives."""
            terms = self.terms(expression)
            factor, name = max(terms, key=lambda term: float(evaluate([term], self.logs)))
            if name not in self.spread.linear:
                return np.log(self[expression]), 0.0
            slopes = np.atleast_2d(self.spread.by_facts[name])[-1]
            return evaluate([(factor, name)], self.spread.linear), slopes

        pairs = {"b_over_lrp": (self.lrp, -1), "f_over_flim": (self.flim, self.basis.caught - 1)}
        for label, (expression, year) in pairs.items():
            if expression and (series := self.indicator_for(expression)) in self.spread.linear:
                log, slopes = pick(expression)
                logs[label], rows[label] = (
                    self.spread.linear[series][year] - log,
                    self.spread.by_facts[series][year] - slopes,
                )
        if (name := f"catch_at_{self.flim}") in self.spread.linear:
            logs["catch_at_flim"], rows["catch_at_flim"] = (
                self.spread.linear[name],
                self.spread.by_facts[name],
            )
        centre = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(self.facts)])

        def function(p: dict[str, Any], data: Any) -> dict[str, Any]:
            """Exact to first order, which is all that a derivative needs."""
            facts = ravel_pytree(
                points.facts_of(
                    self.basis.view(p, data), *jax.tree.map(jnp.asarray, self.spread.arguments)
                )
            )[0]
            return {k: jnp.exp(logs[k] + rows[k] @ (facts - centre)) for k in logs}

        return function

    def __repr__(self) -> str:
        return (
            f"ReferencePoints({self.basis.name}: LRP {self.lrp} = {self[self.lrp]:.4g}, USR "
            f"{self.usr}, Flim {self.flim})"
        )


def as_points(
    source: "Source | ReferencePoints", settings: Mapping[str, Any] | Description | None = None
) -> ReferencePoints:
    if not isinstance(source, ReferencePoints):
        return ReferencePoints(source, settings or {})
    if settings:
        raise InputError(
            "These reference points have their settings already. Give the fit instead."
        )
    return source
