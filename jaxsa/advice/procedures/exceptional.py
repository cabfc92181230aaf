"""Exceptional circumstances: signs, declared with a procedure, that it should be reviewed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsa.advice.forecast.scenarios import tables_in
from jaxsa.advice.procedures.records import Records
from jaxsa.data.section import Section
from jaxsa.messages import Message, Plural

_OF_PROCEDURE = "estimate", "advice"
_TESTS = "outside", "below", "above", "below_lowest_of", "missing"


class Predictions(NamedTuple):
    """The paths of a closed loop under one procedure, with the reference models pooled.

    Attributes:
        paths: By name, as replicate x year x stock. The advice has a single column.
        weights: Of the replicates. They sum to 1.
    """

    years: range
    paths: Mapping[str, np.ndarray]
    weights: np.ndarray


@dataclass(frozen=True)
class Circumstance:
    """One trigger.

    Attributes:
        of: An observation, "estimate" or "advice". It is empty if people are to judge.
        path: The name of what a loop must keep for it.
        test: One of `_TESTS`.
        level: The probability of the interval, or the threshold.
        running: How many values in a row must fail the test, or years must be missing.
    """

    of: str
    path: str
    stock: int
    test: str
    level: float
    running: int
    description: str

    @property
    def is_of_observation(self) -> bool:
        return bool(self.of) and self.of not in _OF_PROCEDURE

    def triggers(self, values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Mark, in each row of values by year, the years that complete a run of failures."""
        is_missing = np.isnan(values)
        has_begun = np.cumsum(~is_missing, axis=1) > 0
        fails = (
            is_missing & has_begun
            if self.test == "missing"
            else (values < lower) | (values > upper)
        )
        # A year without a survey neither ends a run of low values nor adds to it.
        is_passed_over = is_missing & (self.test != "missing")
        run, runs = np.zeros(len(values)), []
        for failed, passed_over in zip(fails.T, is_passed_over.T, strict=True):
            run = np.where(passed_over, run, (run + 1) * failed)
            runs.append(run)
        return np.column_stack(runs) >= self.running


class Verdict(NamedTuple):
    """A circumstance in the last year that is known. `is_triggered` is None if it was not checked.

    Attributes:
        percentile: Of the value among the predictions.
        false_alarm: The chance that the reference models trigger it in this year.
    """

    description: str
    year: int | None = None
    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    percentile: float = np.nan
    is_triggered: bool | None = None
    false_alarm: float = np.nan


def _description(of: str, test: str, level: float, running: int) -> str:
    name = {"estimate": Message("The estimate"), "advice": Message("The advice")}.get(of, of)
    if test == "missing":
        return Plural(
            "{name} is missing for {count} year",
            "{name} is missing for {count} years running",
            running,
            name=name,
        )
    if test == "outside":
        text = Message(
            "{name} is outside the predicted {share:.0%} interval", name=name, share=level
        )
    elif test == "above":
        text = Message("{name} is above {level:,.6g}", name=name, level=level)
    else:
        text = Message("{name} is under {level:,.6g}", name=name, level=level)
    return (
        text if running == 1 else Message("{text}, {count} times running", text=text, count=running)
    )


def _circumstance(entry: Section, stocks: Sequence[Records]) -> Circumstance:
    if "judge" in entry:
        return Circumstance("", "", 0, "", np.nan, 0, entry.text("judge"))
    names = [records.stock for records in stocks]
    of = entry.text("of")
    stock = names.index(entry.choice("stock", names)) if len(names) > 1 and of != "advice" else 0
    records = stocks[stock]
    path = of if of in _OF_PROCEDURE else f"seen.{of}"
    of = of if of in _OF_PROCEDURE else records.one_index(entry, "of")
    tests = [key for key in _TESTS if key in entry]
    if len(tests) != 1:
        raise entry.error("", f"needs exactly one of {', '.join(_TESTS)}.")
    test, level = tests[0], np.nan
    if of in _OF_PROCEDURE and test in ("below_lowest_of", "missing"):
        raise entry.error(test, "is for an observation, and not for the estimate or the advice.")
    running = (
        1
        if of in _OF_PROCEDURE
        else entry.integer("missing" if test == "missing" else "running", 1, 1, 100)
    )
    if test == "below_lowest_of":
        chosen = np.isin(records.history, entry.span(test, within=records.history))
        values = records.past(of)[chosen, 0]
        if not np.isfinite(values).any():
            raise entry.error(test, "has no year with a value.")
        test, level = "below", float(np.nanmin(values))
    elif test == "outside":
        level = entry.number(test, low=0.01, high=0.999)
    elif test != "missing":
        level = entry.number(test)
    description = _description(of, test, level, running)
    if len(names) > 1 and of != "advice":
        description = Message("{stock}: {text}", stock=names[stock], text=description)
    return Circumstance(of, path, stock, test, level, running, description)


def read(procedure: Section, stocks: Sequence[Records]) -> list[Circumstance]:
    entries = tables_in(procedure, "exceptional_circumstances")
    return [_circumstance(entry, stocks) for entry in entries]


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    is_known = np.isfinite(values)
    if not is_known.any():
        return np.full(len(levels), np.nan)
    return np.quantile(values[is_known], levels, weights=weights[is_known], method="inverted_cdf")


def check(
    circumstance: Circumstance, values: np.ndarray, years: range, predictions: Predictions | None
) -> tuple[Verdict, np.ndarray | None]:
    """Judge a real series over `years`, and apply the same test to each predicted replicate.

    Returns:
        The verdict. If the loop reaches the last year, also its triggers by replicate, in each of
        its years up to then.
    """
    lower, upper = np.full(len(years), np.nan), np.full(len(years), np.nan)
    if circumstance.test in ("below", "above"):
        (lower if circumstance.test == "below" else upper)[:] = circumstance.level
    known = np.flatnonzero(np.isfinite(values))
    last = len(years) - 1 if circumstance.test == "missing" or not len(known) else known[-1]
    alarms, percentile, false_alarm = None, np.nan, np.nan
    if predictions is not None and years[-1] in predictions.years:
        weights, count = predictions.weights, years.stop - predictions.years.start
        paths = predictions.paths[circumstance.path][:, :count, circumstance.stock]
        replicates = np.tile(values, (len(weights), 1))
        replicates[:, -count:] = paths[:, -len(years) :]
        in_loop = np.array(years) >= predictions.years.start
        if circumstance.test == "outside":
            tails = [(1 - circumstance.level) / 2, (1 + circumstance.level) / 2]
            for k in np.flatnonzero(in_loop):
                lower[k], upper[k] = _quantiles(replicates[:, k], weights, tails)
        is_predicted = np.isfinite(replicates[:, last])
        if in_loop[last] and is_predicted.any() and np.isfinite(values[last]):
            percentile = weights @ (replicates[:, last] <= values[last]) / (weights @ is_predicted)
        alarms = circumstance.triggers(replicates, lower, upper)[:, in_loop]
        false_alarm = float(weights @ alarms[:, -1])
    is_triggered = None
    if circumstance.test == "missing" or np.isfinite([lower[last], upper[last]]).any():
        is_triggered = bool(circumstance.triggers(values[None], lower, upper)[0, last])
    figures = values[last], lower[last], upper[last], percentile
    verdict = Verdict(circumstance.description, years[last], *figures, is_triggered, false_alarm)
    return verdict, alarms


def false_alarms(alarms: Sequence[np.ndarray], weights: np.ndarray) -> dict[str, float]:
    """Give the chance that any trigger fires in this year, and in any year of the loop so far."""
    this_year = np.any([by_year[:, -1] for by_year in alarms], axis=0)
    so_far = np.any([by_year.any(axis=1) for by_year in alarms], axis=0)
    return {"this_year": float(weights @ this_year), "so_far": float(weights @ so_far)}
