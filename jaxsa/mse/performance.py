"""The result of a closed loop."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.errors import InputError, nearest
from jaxsa.messages import Message
from jaxsa.mse.measures import Measure, Summary
from jaxsa.mse.plans import Plan

WEIGHTED = "weighted"


@dataclass(frozen=True, eq=False, repr=False)
class Performance:
    """The results of a closed loop. `resumed` counts the runs that came from saved chunks."""

    plan: Plan
    results: Mapping[tuple[str, str, bool], Mapping[str, np.ndarray]]
    resumed: int = 0

    def _stacked(self, name: str, perfect: bool = False) -> np.ndarray:
        plan = self.plan
        by_model = [
            [self.results[m, p, perfect].get(name) for p in plan.procedures]
            for m in plan.operating_models
        ]
        like = next(result for row in by_model for result in row if result is not None)
        return np.array(
            [[np.nan * like if result is None else result for result in row] for row in by_model]
        )

    def values(self, measure: str) -> np.ndarray:
        """Operating model x procedure x replicate. For a worst year, that of each model."""
        if measure not in self.plan.measures:
            raise InputError(
                f'There is no measure "{measure}". {nearest(measure, self.plan.measures)}'
            )
        values = self._stacked(f"measure {measure}")
        summary = self.plan.summaries[measure]
        if values.ndim == 3:
            return values
        return np.array(
            [[x[:, summary.worst_year(x[None], np.ones(1))] for x in model] for model in values]
        )

    def _worst(self, measure: str, procedure: int, weights: np.ndarray) -> tuple[Any, float]:
        """The worst year and its value, if the measure is of that year or is a share of years."""
        summary, years = self.plan.summaries[measure], self.plan.years
        if not summary.worst:
            return None, np.nan
        values = self._stacked(f"measure {measure}")[:, procedure]
        if values.ndim == 2:
            hits, counted = (
                self._stacked(f"count {x} {measure}")[:, procedure] for x in ("hits", "years")
            )
            values = (hits / np.where(counted, counted, np.nan))[:, None]
            summary = summary._replace(quantile=None)
        return years[summary.worst_year(values, weights)], summary.of(values, weights)[0]

    def paths(self, quantity: str) -> np.ndarray:
        """Operating model x procedure x kept replicate x year, and x stock if it is by stock."""
        if not any(f"path {quantity}" in result for result in self.results.values()):
            raise InputError(f'"{quantity}" was not kept. Give the plan `paths` and `keep`.')
        return self._stacked(f"path {quantity}")

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns `operating_model, procedure, measure, value, mc_error, objective, met`.

        Beside a share of years stand its `worst_year` and the share of replicates then, the
        `worst_value`. With several operating models, "weighted" is their weighted mean.
        `yield_loss` is the share of the catch that is lost against the same rule with perfect
        information.
        """
        plan, rows = self.plan, []
        groups = dict(zip(plan.operating_models, np.eye(len(plan.operating_models)), strict=True))
        groups |= {WEIGHTED: np.array(list(plan.weights.values()))} if len(groups) > 1 else {}
        for name, summary in plan.summaries.items():
            values = self._stacked(f"measure {name}")
            for model, weights in groups.items():
                for k, procedure in enumerate(plan.procedures):
                    value, error = summary.of(values[:, k], weights)
                    is_met = summary.is_met(value)
                    if summary.every_model and summary.objective:
                        alone = np.eye(len(weights))[weights > 0]
                        is_met = all(summary.is_met(summary.of(values[:, k], x)[0]) for x in alone)
                    verdict = summary.objective, is_met
                    worst = self._worst(name, k, weights)
                    rows.append((model, procedure, name, value, error, *verdict, *worst))
        for model, weights in groups.items() if plan.yield_loss else ():
            pairs = zip(
                plan.procedures,
                *(self._stacked("yield", x).swapaxes(0, 1) for x in (False, True)),
                strict=True,
            )
            for procedure, achieved, best in pairs:
                best_mean = Summary().of(best, weights)[0] + 1e-300
                loss = (
                    1 - Summary().of(achieved, weights)[0] / best_mean
                    if best_mean > 1e-300
                    else 0.0
                )
                error = Summary().of(((1 - loss) * best - achieved) / best_mean, weights)[1]
                rows.append((model, procedure, "yield_loss", loss, error, "", None, None, np.nan))
        columns = ["operating_model", "procedure", "measure", "value", "mc_error", "objective"]
        columns += ["met", "worst_year", "worst_value"]
        table = pd.DataFrame(rows, columns=columns).astype({"worst_year": "Int64"})
        order = {name: k for names in (groups, plan.procedures) for k, name in enumerate(names)}
        return table.sort_values(
            columns[:2], key=lambda column: column.map(order), kind="stable", ignore_index=True
        )

    @cached_property
    def overall(self) -> pd.DataFrame:
        """Procedures x measures, over the weighted models, and `passes` all objectives."""
        weighted: Any = self.table[
            self.table.operating_model == self.table.operating_model.iloc[-1]
        ]
        wide = weighted.pivot(index="procedure", columns="measure", values="value")
        passes = weighted.dropna(subset="met").groupby("procedure").met.all()
        wide = wide.loc[list(self.plan.procedures), weighted.measure.unique()]
        return wide.assign(passes=passes.reindex(wide.index, fill_value=True).astype(bool))

    @property
    def tuned(self) -> pd.DataFrame:
        """The values that the plan's `tune_to` gave: `procedure, key, stock, value` and more."""
        return pd.DataFrame(self.plan.tuned)

    def trade_off(self, *, more: Any = (), less: Any = ()) -> pd.DataFrame:
        """Some measures. A procedure is `dominated` if another is better in all of them.

        Args:
            more, less: The measures of which more is better, and of which less is.
        """
        for name in {*more, *less} - set(self.overall):
            raise InputError(f'There is no measure "{name}". {nearest(name, self.overall)}')
        table: Any = self.overall[[*more, *less, "passes"]]
        scores = table[[*more, *less]].to_numpy() * np.repeat([1, -1], [len(more), len(less)])
        gaps = scores[None] - scores[:, None]
        return table.assign(
            dominated=((gaps >= 0).all(axis=2) & (gaps > 0).any(axis=2)).any(axis=1)
        )

    def _left_out(self, place: str, result: Mapping[str, np.ndarray]) -> Iterator[str]:
        for name, measure in self.plan.measures.items():
            if isinstance(measure, Measure) and measure.of == "change":
                years = self.plan.replicates * measure.years.sum()
                if count := years - result[f"count years {name}"].sum():
                    yield (
                        Message(
                            "With {procedure}, {measure} leaves out {count:,} of {years:,} years, "
                            "in which the advice rose from zero.",
                            procedure=place,
                            measure=name,
                            count=count,
                            years=years,
                        )
                    )

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = [*self.plan.forced, *self.plan.warnings]
        for (model, procedure, perfect), result in self.results.items():
            place = (
                Message("{procedure} in {model}", procedure=procedure, model=model)
                if len(self.plan.operating_models) > 1
                else procedure
            )
            if not perfect and (share := result["measure estimator_failures"].mean()) > 0.01:
                warnings.append(
                    Message(
                        "With {procedure}, the estimator failed in {share:.0%} of the years. The "
                        "last advice then stood.",
                        procedure=place,
                        share=share,
                    )
                )
            warnings += [] if perfect else self._left_out(place, result)
            if not perfect and result["broken"].any():
                warnings.append(
                    Message(
                        "With {procedure}, {count} replicates have numbers that are not finite. "
                        "Do not use its measures.",
                        procedure=place,
                        count=result["broken"].sum(),
                    )
                )
        return tuple(warnings)

    def __repr__(self) -> str:
        return "\n".join([self.overall.to_string(float_format="%.4g"), *self.warnings])


def mc_errors_of(table: Any, measure: str) -> Any:
    """Give a measure's Monte Carlo error by procedure: the greatest under any operating model."""
    return table[table.measure == measure].groupby("procedure").mc_error.max()


def worst_years_of(table: Any) -> dict[str, Any]:
    """Pick from `Performance.table` each measure's worst years by procedure, if it has any."""
    if "worst_year" not in table:
        return {}
    overall = table[table.operating_model == table.operating_model.iloc[-1]].dropna(
        subset="worst_year"
    )
    overall = overall.astype({"worst_year": int}).set_index("procedure")
    return {name: rows[["worst_year", "worst_value"]] for name, rows in overall.groupby("measure")}
