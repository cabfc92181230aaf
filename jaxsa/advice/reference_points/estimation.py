"""`reference_points`: all that apply to a stock, with their joint uncertainty."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

from jaxsa.advice.reference_points import calculation, catalogue, tabulation, trends
from jaxsa.advice.reference_points.catalogue import ENTRIES
from jaxsa.advice.reference_points.expressions import evaluate
from jaxsa.advice.reference_points.solution import SolvedPoints
from jaxsa.advice.stock.basis import Source
from jaxsa.data.description import Description
from jaxsa.engine.model import Function
from jaxsa.errors import InputError


def reference_points(source: Source, **settings: Any) -> "ReferencePoints":
    """The reference points of a fit, a posterior or `read_estimates`. See docs/advice.md.

    Args:
        settings: `lrp`, `usr`, `target` and `flim`, each a number or an expression such as
            "0.25*b0"; and the assumptions, such as `window=[2017, 2021]` or `spr=0.45`.
    """
    return ReferencePoints(source, settings)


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
        found = self.basis.at_estimate(calculation.by_window, self.assumptions, windows)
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
                logs[label] = self.spread.linear[series][year] - log
                rows[label] = self.spread.by_facts[series][year] - slopes
        if (name := f"catch_at_{self.flim}") in self.spread.linear:
            logs["catch_at_flim"] = self.spread.linear[name]
            rows["catch_at_flim"] = self.spread.by_facts[name]
        centre = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(self.facts)])

        def function(p: dict[str, Any], data: Any) -> dict[str, Any]:
            """Exact to first order, which is all that a derivative needs."""
            facts = ravel_pytree(
                calculation.facts_of(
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
