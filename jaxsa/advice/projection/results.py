"""The result of a projection: its tables of quantiles, risks, catch options and rebuilding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.projection import rebuilding
from jaxsa.advice.projection.monte_carlo import error_of_median
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.engine.compile import parallel
from jaxsa.errors import InputError, nearest

_REPORTED = ("ssb", "catch", "fbar", "recruitment", "landings")


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """The paths of a stock under some options.

    In a production model, "ssb" stands for its biomass here, and the table has both names.

    Attributes:
        years: Those of `paths`. The last is there only for the SSB that the others leave.
        interim: Whether the first is an interim year, the same for all options.
        paths: For each option and quantity, draws x years. "short" marks a catch not taken in full.
        limits: Each draw's own "lrp", "usr", "target" and any "flim".
        current: Each draw's SSB in the last year of the assessment.
        advice: What the framework advises: the `advised_catch`, its `advice_year`, and its `basis`.
        catch_limits: Under a framework of the United States, the OFL, ABC and ACL by year.
        derived_quantities: Those of the stock's own `[forecast]`, if it is followed.
        tables: The "decision_table", if it was asked for.
    """

    points: ReferencePoints
    years: range
    interim: bool
    paths: Mapping[str, Mapping[str, np.ndarray]]
    limits: Mapping[str, np.ndarray]
    current: np.ndarray
    notes: tuple[str, ...]
    advice: Mapping[str, Any] = field(default_factory=dict)
    catch_limits: pd.DataFrame | None = None
    _columns: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _as_catches: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    derived_quantities: pd.DataFrame | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def _at_risk(self, scenario: str) -> Mapping[str, np.ndarray]:
        """Advice is a catch. So every risk is that of the median catch of its first year."""
        return self._as_catches.get(scenario, self.paths[scenario])

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns `scenario, year, quantity, median, lower, upper`, with 95% limits."""
        names = ("biomass", "catch", "fbar") if "production" in self.points.basis.has else _REPORTED

        def rows(job: tuple[str, str]) -> pd.DataFrame:
            values = np.sort(self.paths[job[0]][job[1]][:, :-1].T)
            place = (values.shape[1] - 1) * np.array([0.5, 0.025, 0.975])
            low, high = (values[:, f(place).astype(int)] for f in (np.floor, np.ceil))
            median, lower, upper = (low + (place % 1) * (high - low)).T
            labels = {"scenario": job[0], "year": self.years[:-1], "quantity": job[1]}
            return pd.DataFrame(labels | {"median": median, "lower": lower, "upper": upper})

        jobs = [
            (scenario, name)
            for scenario, paths in self.paths.items()
            for name in (*names, *(name for name in paths if "." in name))
        ]
        return pd.concat(parallel.map_in_threads(rows, jobs), ignore_index=True)

    @cached_property
    def risks(self) -> pd.DataFrame:
        """The risks by option and year. `p_short` is the share of draws short of the catch.

        In the first year of advice every draw takes the option's median catch, even if the option
        is an F or a rule, since the stock will not be known when that catch is set.
        """
        frames, points = [], self.points
        for scenario in self.paths:
            paths = self._at_risk(scenario)
            ssb, chances = paths["ssb"], {}
            for key in ("lrp", "usr"):
                chances[f"p_below_{key}"] = ssb <= self.limits[key][:, None]
            chances["p_below_current"] = ssb < self.current[:, None]
            if points.flim:
                # An F that was set to Flim may exceed it by a rounding error.
                limit = self.limits["flim"][:, None] * (1 + 1e-7)
                chances["p_above_flim"] = paths[points.indicator_for(points.flim)] > limit
            shares = {k: x.mean(axis=0) for k, x in (chances | {"p_short": paths["short"]}).items()}
            frames.append(pd.DataFrame({"scenario": scenario, "year": self.years, **shares}))
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def options(self) -> pd.DataFrame:
        """Catch options: medians in the first year of advice, and the SSB that they leave."""
        t = int(self.interim)
        rows = []
        for scenario, paths in self.paths.items():
            now, then = (self.risks[self.risks.scenario == scenario].iloc[k] for k in (t, t + 1))
            ssb, following = paths["ssb"][:, t], paths["ssb"][:, t + 1]
            row = {"scenario": scenario, "year": self.years[t]}
            row |= {name: np.median(paths[name][:, t]) for name in ("catch", "landings", "fbar")}
            row |= {"next_ssb": np.median(following), "ssb_change": np.median(following / ssb) - 1}
            row |= {
                "p_decline": (np.diff(self._at_risk(scenario)["ssb"])[:, t] < 0).mean(),
                **then.filter(["p_below_lrp", "p_below_usr"]),
            }
            row |= dict(now.filter(["p_above_flim", "p_short"]))
            row |= self._columns.get(scenario, {})
            drawn = {name: paths[name][:, t] for name in ("catch", "landings", "fbar")}
            drawn["next_ssb"] = following
            rows.append(row | {f"{k}_mc_error": error_of_median(x) for k, x in drawn.items()})
        return pd.DataFrame(rows)

    def rebuilding(
        self, target: str = "lrp", probability: float = 0.75, years: int = 4
    ) -> pd.DataFrame:
        """When each option rebuilds the stock, if it does within the projection.

        That is once P(SSB >= target) has been at least `probability` for so many `years` running,
        and the median SSB falls by under 1% over as many more (DFO Res. Doc. 2024/053).
        docs/advice.md describes the columns.
        """
        if target not in (targets := ("lrp", "usr", "target")):
            raise InputError(f'There is no target "{target}". {nearest(target, targets)}')
        rows, limit = [], self.limits[target]
        cost_year = self.interim + rebuilding.YEARS_OF_COST
        for scenario, paths in self.paths.items():
            chance = (self._at_risk(scenario)["ssb"] >= limit[:, None]).mean(axis=0)
            median = np.median(paths["ssb"], axis=0)
            met = [
                t
                for t in rebuilding.ends_of_runs(chance, probability, years)
                if t + years < len(chance) and median[t + years] > 0.99 * median[t]
            ]
            row = {"scenario": scenario, "year": None, "years_needed": None}
            if met:
                row |= {"year": self.years[met[0]], "years_needed": met[0] + 1 - self.interim}
            reached = rebuilding.ends_of_runs(chance, probability, 1)
            row["best_probability"] = chance.max()
            row["first_year"] = self.years[reached[0]] if len(reached) else None
            row["ssb_against_no_catch"] = np.nan
            if "f=0" in self.paths and cost_year < len(median):
                unfished = np.median(self.paths["f=0"]["ssb"][:, cost_year])
                row["ssb_against_no_catch"] = median[cost_year] / unfished - 1
            rows.append(row)
        points, log_ratios = self.points, np.log(self.current / limit)
        table = pd.DataFrame(rows).astype(
            dict.fromkeys(["year", "years_needed", "first_year"], "Int64")
        )
        table.insert(
            4, "generation_time", float(np.exp(points.logs.get("generation_time", np.nan)))
        )
        level = points[getattr(points, target)]
        return table.assign(
            target_ssb=rebuilding.target_ssb(level, log_ratios.std(), probability),
            p_critical_now=(self.current <= self.limits["lrp"]).mean(),
        )

    def __repr__(self) -> str:
        return "\n".join([self.options.to_string(index=False, float_format="%.4g"), *self.notes])
