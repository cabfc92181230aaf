"""`reference_points`: all that apply to a stock, with their joint uncertainty."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from jaxsa.advice.reference_points import calculation, catalogue, tabulation, trends, yield_curve
from jaxsa.advice.reference_points.catalogue import ENTRIES
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.reference_points.solution import SolvedPoints
from jaxsa.engine.model import Function
from jaxsa.errors import InputError


class ReferencePoints(SolvedPoints):
    """Index it by an expression for an estimate: `points["0.4*b_msy"]`.

    Attributes:
        logs: The log of each estimate, NaN where there is none; and of the series "ssb" and "fbar".
        lrp, usr, target, flim: The expressions that status is judged by. `flim` may be None.
        chosen: Those of them that were given, and are not defaults.
    """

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
        points = self.basis.at_estimate(calculation.by_window, self.assumptions, windows)
        return pd.DataFrame(
            {"year": self.basis.years, **{k: points[k] for k in ENTRIES if k in points}}
        )

    def yield_curve(self, f: ArrayLike | None = None) -> pd.DataFrame:
        """The equilibrium at each Fbar in `f`, by default from no fishing to well past Flim.

        It has `landings`, `discards`, `ssb`, `recruitment`, the harvest rate `u` and `depletion`,
        each with its 95% limits from draws. Recruitment is that of B0.
        """
        levels = None if f is None else np.atleast_1d(np.asarray(f, float))
        if levels is not None and (levels.ndim > 1 or not (levels >= 0).all()):
            raise InputError("Give a list of values of F, each 0 or more.")
        return yield_curve.table_of(self, levels)

    def _log_and_slopes(self, expression: str) -> tuple[Any, Any]:
        """Give the log of the term of an expression that holds, and its slopes by the facts."""
        terms = self.terms(expression)
        spread = self.spread
        factor, name = max(terms, key=lambda term: float(evaluate([term], self.logs)))
        if name not in spread.linear or name in spread.fixed:
            return np.log(self[expression]), 0.0
        return evaluate([(factor, name)], spread.linear), np.atleast_2d(spread.by_facts[name])[-1]

    def _linear(self, logs: Mapping[str, tuple[Any, Any]]) -> Function:
        """Exact to first order, which is all that a derivative needs."""
        centre = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(self.facts)])

        def function(p: dict[str, Any], data: Any) -> dict[str, Any]:
            arguments = jax.tree.map(jnp.asarray, self.spread.arguments)
            facts = ravel_pytree(calculation.facts_of(self.basis.view(p, data), *arguments))[0]
            moves = facts - centre
            return {k: jnp.exp(log + (slopes * moves).sum()) for k, (log, slopes) in logs.items()}

        return function

    def as_function(self, expressions: Mapping[str, str]) -> Function:
        """Some points by name, as a function of a model's parameters and data."""
        return self._linear({k: self._log_and_slopes(text) for k, text in expressions.items()})

    def solved_anew(self, expressions: Mapping[str, str]) -> Function:
        """Do as `as_function` does, but exactly, however far the model is from the fit."""
        terms = {label: self.terms(self._checked(text)) for label, text in expressions.items()}
        named = {name for of_label in terms.values() for _, name in of_label if name}
        solved = tuple(sorted(named - set(self.spread.fixed)))
        if "b_allee" in solved:
            raise InputError("b_allee is found outside JAX. Give its value as a number.")

        def function(p: dict[str, Any], data: Any) -> dict[str, Any]:
            arguments = jax.tree.map(jnp.asarray, self.spread.arguments)
            facts = calculation.facts_of(self.basis.view(p, data), *arguments)
            logs = {"": 0.0, **self.spread.fixed}
            logs |= calculation.some_points(facts, arguments[0], names=solved) if solved else {}
            return {
                label: jnp.stack([factor * jnp.exp(logs[name]) for factor, name in of_label]).max()
                for label, of_label in terms.items()
            }

        return function

    def advice(self) -> Function:
        """Give last year's status and next year's catch at Flim, as a function to differentiate."""
        results, linear, by_facts = {}, self.spread.linear, self.spread.by_facts
        pairs = {"b_over_lrp": (self.lrp, -1), "f_over_flim": (self.flim, self.basis.caught - 1)}
        for label, (expression, year) in pairs.items():
            if expression and (series := self.indicator_for(expression)) in linear:
                log, slopes = self._log_and_slopes(expression)
                results[label] = linear[series][year] - log, by_facts[series][year] - slopes
        if (name := f"catch_at_{self.flim}") in linear and name not in self.spread.fixed:
            results["catch_at_flim"] = linear[name], by_facts[name]
        return self._linear(results)

    def __repr__(self) -> str:
        return (
            f"ReferencePoints({self.basis.name}: LRP {self.lrp} = {self[self.lrp]:.4g}, USR "
            f"{self.usr}, Flim {self.flim})"
        )
