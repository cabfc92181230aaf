"""The tables that set several runs side by side. What a folder lacks is computed, and not saved."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.frameworks.rule_catch import catch_by_rule
from jaxsa.advice.frameworks.status import status
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.diagnostics import comparison, influence, peels, revisions
from jaxsa.engine.compile.parallel import Report
from jaxsa.engine.model import Function
from jaxsa.errors import InputError
from jaxsa.messages import Message, of_error, sentences
from jaxsa.models.assessment import assessment_of
from jaxsa.models.components import by_source
from jaxsa.results import settings
from jaxsa.results.contents import Contents
from jaxsa.results.derived_files import Stored
from jaxsa.results.sources import Grounds, Opened
from jaxsa.results.tables import series_table


class Run:
    """One folder of results.

    Args:
        computes: What the folder lacks of its status, its advice and Mohn's rho is computed.
        has_status: Status and advice are wanted.
    """

    def __init__(self, stored: Stored, computes: bool = True, has_status: bool = True) -> None:
        self.stored, self.fit = stored, stored.fit
        self.computes, self.has_status = computes, has_status and self.fit.converged
        self.contents = Contents(stored.folder, stored)
        self.steps = self.contents.steps
        if not np.isfinite(self.fit.nll):
            raise InputError(
                f"The fit in {stored.folder} failed at its start, so it has nothing to compare."
            )
        self.model = assessment_of(self.fit.model)
        self.outline = self.model.outline
        self.projection_settings = self.steps.get("project", {}).get("projection_settings", {})
        self._points: ReferencePoints | None = None

    @property
    def framework(self) -> str | None:
        return self.steps["status"].get("framework", "dfo") if "status" in self.steps else None

    def judge_by(self, other: "Run") -> None:
        """Take another run's settings of status, or if they do not suit, its framework alone."""
        try:
            self._points = choosing.as_points(self.fit, other.steps["status"].get("settings", {}))
        except InputError:
            self._points = choosing.as_points(self.fit, {"framework": other.framework})
        self.steps = {k: x for k, x in self.steps.items() if k not in ("status", "project")}
        self.projection_settings = {}

    @property
    def points(self) -> ReferencePoints:
        self._points = self._points or Grounds(Opened(self.stored)).points
        return self._points

    @cached_property
    def series(self) -> Any:
        stored = self.contents.table("fit", "series")
        return series_table(self.fit) if stored is None or self.computes else stored

    def by_year(self, quantity: str) -> pd.Series:
        """Give "ssb", which is the stock's size, to the last year; or "fbar", to the last catch."""
        name, last = self.outline.size, self.outline.years[self.outline.last]
        if quantity == "fbar":
            name, last = "fbar", self.outline.last_year_with_catch
        return self.series[self.series.quantity == name].set_index("year").estimate.loc[:last]

    def rebuilding(self) -> dict[str, Any]:
        """Give the years in which the stock is rebuilt without fishing, if that was projected."""
        table = self.contents.table("project", "rebuilding") if self.has_status else None
        if table is None:
            return {}
        unfished = table.set_index("scenario").loc["f=0"]
        return {"first_year_rebuilt": unfished.first_year, "year_rebuilt": unfished.year}

    def _rho(self) -> dict[str, Any]:
        rho = self.steps.get("check", {}).get("mohn_rho")
        if not rho and self.computes and (count := min(5, (self.outline.last + 1) // 4)):
            rho = peels.retrospective(self.fit, count).figures["mohn_rho"]
        return {
            "rho_ssb": (rho or {}).get(self.outline.size),
            "rho_fbar": (rho or {}).get("fbar"),
        }

    @cached_property
    def advice(self) -> dict[str, Any]:
        if (now := self.steps.get("status")) is None or "framework" not in now:
            computed = status(self.points)
            now = computed.last | {
                "verdict": computed.verdict,
                "framework": self.points.framework.name,
            }
            now["lrp_is_default"] = "lrp" not in self.points.chosen
        row = {
            k: now.get(k)
            for k in ("framework", "lrp", "lrp_is_default", "b_over_lrp", "f_over_flim")
        }
        if choosing.has_zones(now["framework"]) and now["lrp_is_default"]:
            return row
        if "advised_catch" not in (record := self.steps.get("project", {})):
            record = choosing.project(self.points).advice
        return (
            row
            | {"verdict": now["verdict"]}
            | {k: record.get(k) for k in ("advice_year", "advised_catch", "advised_catch_mc_error")}
        )

    def summary(self) -> dict[str, Any]:
        row = {"converged": self.fit.converged, "year": self.outline.years[self.outline.last]}
        if not self.fit.converged:
            return row
        size = (
            self.series[self.series.quantity == self.outline.size]
            .set_index("year")
            .loc[row["year"]]
        )
        row |= {"ssb": size.estimate, "ssb_lower": size.lower, "ssb_upper": size.upper}
        row |= {"fbar": self.by_year("fbar").iloc[-1]} | self._rho()
        try:
            return row | (self.advice if self.has_status else {})
        except InputError as error:
            return row | {"verdict": of_error(error)}

    def likelihood(self) -> dict[str, float]:
        terms = by_source(self.model, self.fit.theta, self.fit.u)
        return terms | {"other": self.fit.nll - sum(terms.values()), "total": self.fit.nll}

    def settings(self) -> dict[str, str]:
        chosen = settings.of_model(self.model) | {
            "status": (
                self._points.settings
                if self._points
                else self.steps.get("status", {}).get("settings")
            )
            or None
        }
        return dict(
            settings.as_rows(chosen | {"project": self.projection_settings or None}, "", True)
        )

    @cached_property
    def results(self) -> tuple[Function, dict[str, int]]:
        """The last stock size, and the catch by the rule if there is one; and the year of each."""
        size = self.outline.size
        last = influence.last_year(self.model)
        years = {size: self.outline.years[self.outline.last]}
        if not self.has_status:
            return lambda p, data: {size: last(p, data)[size]}, years
        try:
            catch, years["catch"] = catch_by_rule(self.points, self.projection_settings)
        except InputError:
            return lambda p, data: {size: last(p, data)[size]}, years
        return lambda p, data: {size: last(p, data)[size], "catch": catch(p, data)}, years


def _with_earlier_year(results: Function, run: Run, year: int) -> Function:
    """Add to some results the stock's size in an earlier year, as "revision"."""
    size, position = run.outline.size, run.outline.years.index(year)

    def with_revision(p: dict[str, Array], data: Any) -> dict[str, Array]:
        logs = data.at(p).log_series()[size]
        return results(p, data) | {"revision": jnp.exp(logs[position])}

    return with_revision


def _advised(run: Run) -> tuple[int, float] | None:
    try:
        advice = run.advice
    except InputError:
        return None
    return (
        None
        if advice.get("advised_catch") is None
        else (advice["advice_year"], advice["advised_catch"])
    )


def _effects(old: Run, new: Run) -> pd.DataFrame:
    """For each result, the steps from its earlier value to its later one.

    The quantity "revision" passes through the later run's estimate for the earlier run's last year.
    """
    for run in (old, new):
        run.fit.require_converged(Message("to explain a change"))
    size, results = new.outline.size, new.results[0]
    first, last = (
        run.model.evaluate(run.results[0], run.fit.theta, run.fit.u) for run in (old, new)
    )
    ends = {
        name: [
            (run.results[1][name], float(values[name]))
            for run, values in ((old, first), (new, last))
        ]
        for name in new.results[1]
        if name in first
    }
    if size in ends and (year := ends[size][0][0]) in range(new.outline.years[0], ends[size][1][0]):
        results = _with_earlier_year(results, new, year)
        last["revision"] = new.by_year("ssb")[year]
        ends["revision"] = ends[size]
    start, table = revisions.attribution(old.fit, new.fit, results)
    rows = []
    for name, (earlier, later) in ends.items():
        effects: Any = table[table.quantity == name]
        by_size = effects.sort_values("effect", key=np.abs, ascending=False).to_dict("records")
        remainder = last[name] - start[name] - sum(x["effect"] for x in by_size)
        steps = [{"change": "time and settings", "effect": start[name] - earlier[1]}, *by_size]
        if name == "catch" and (was := _advised(old)) and (now := _advised(new)):
            gap = (now[1] - later[1]) - (was[1] - earlier[1])
            steps.append({"change": "forecast", "effect": gap})
            earlier, later = was, now
        steps.append({"change": "remainder", "effect": remainder})
        if name == "revision":
            steps.append({"change": "growth", "year": later[0], "effect": later[1] - last[name]})
        steps.insert(0, {"change": "earlier", "year": earlier[0], "effect": earlier[1]})
        steps.append({"change": "later", "year": later[0], "effect": later[1]})
        rows += [{"quantity": name, "input": ""} | step for step in steps]
    columns = ["quantity", "change", "input", "year", "effect", "by_refit"]
    return pd.DataFrame(rows, columns=columns).astype({"year": "Int64"})


def _under_one_framework(runs: Mapping[str, Run]) -> Iterator[str]:
    """Judge all runs by the framework of the last that has a status. Yield a note on each moved."""
    if not (judged := [name for name, run in runs.items() if run.framework]):
        return
    model = runs[judged[-1]]
    for name, run in runs.items():
        if not run.has_status or run.framework == model.framework:
            continue
        try:
            run.judge_by(model)
        except InputError as error:
            run.has_status = False
            yield sentences(Message("{name}:", name=name), of_error(error))
        else:
            yield Message(
                "The status and advice of {name} were computed here, under the framework of "
                "{other}. They may not be those that were given at the time.",
                name=name,
                other=judged[-1],
            )


def _stacked(tables: Mapping[Any, pd.DataFrame], *keys: str) -> pd.DataFrame:
    return pd.concat(tables, names=[*keys, None]).reset_index(list(keys)).reset_index(drop=True)


def tables(
    runs: Mapping[str, Run], progress: Report, with_first: bool = False, explains: bool = True
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Tabulate some runs, with notes on what could not be given.

    Args:
        with_first: Each is set against the first, and not against the one before.
        explains: The change in the results is broken down by its causes in the data.
    """
    rows, effects, data = [], {}, {}
    notes = list(_under_one_framework(runs))
    for name, run in runs.items():
        progress("Runs", len(rows), len(runs))
        rows.append({"run": name} | run.summary())
    base, *others = runs.items()
    pairs = [(base, other) for other in others] if with_first else itertools.pairwise(runs.items())
    for (first, old), (second, new) in pairs:
        progress("Changes in the data", len(data), len(runs) - 1)
        data[first, second] = revisions.differences(old.model, new.model)
        if not explains:
            continue
        try:
            effects[first, second] = _effects(old, new)
        except InputError as error:
            note = Message(
                "The change from {first} to {second} is not broken down.",
                first=first,
                second=second,
            )
            notes.append(sentences(note, of_error(error)))
    aic = comparison.compare({name: run.fit for name, run in runs.items()}).drop(columns="fit")
    chosen: Any = pd.DataFrame({name: run.settings() for name, run in runs.items()}).fillna("")
    likelihood = pd.DataFrame({name: run.likelihood() for name, run in runs.items()})
    order = [*likelihood.index.drop(["other", "total"]), "other", "total"]
    summaries = pd.DataFrame(rows)
    if "verdict" in summaries:
        # As objects, the messages keep their fields.
        summaries["verdict"] = pd.Series([row.get("verdict", np.nan) for row in rows], dtype=object)
    by_name = {
        "runs": pd.concat([summaries, aic], axis=1),
        "series": _stacked({name: run.series for name, run in runs.items()}, "run"),
        "likelihood": likelihood.loc[order].reset_index(names="source"),
        "settings": chosen[chosen.nunique(axis=1) > 1].reset_index(names="setting"),
        "data": _stacked(data, "earlier", "later") if data else pd.DataFrame(),
    }
    if effects:
        steps: Any = _stacked(effects, "earlier", "later")
        is_revision = steps.quantity == "revision"
        by_name["effects"] = steps[~is_revision].reset_index(drop=True)
        if is_revision.any():
            size = [runs[name].outline.size for name in steps.later[is_revision]]
            by_name["revisions"] = steps[is_revision].assign(quantity=size).reset_index(drop=True)
    return by_name, notes
