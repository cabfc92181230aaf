"""What changed in the data between two runs, and how much each change moved a result.

The later model is fitted to the earlier data, with each new observation set to what those data
predict for it, so that it moves almost nothing. Every change is then a change in a value. Its
effect is that change times the mean of the result's derivatives at the two fits.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsa.diagnostics.inputs import Input, inputs_of
from jaxsa.diagnostics.peels import predictions, refit
from jaxsa.engine.compile import parallel
from jaxsa.engine.model import Function
from jaxsa.engine.optimise.fitting import Fit, fit_from
from jaxsa.engine.optimise.optimum import slopes_by_inputs
from jaxsa.errors import InputError
from jaxsa.messages import Message, sentences
from jaxsa.models.assessment import Assessment, assessment_of

_MAX_REFITS = 8


class Change(NamedTuple):
    """One of the later model's inputs.

    Attributes:
        before: Its array with the earlier values, wherever there were any.
        added, revised: Which of its cells.
        removed: How many cells only the earlier model has.
    """

    input: Input
    before: np.ndarray
    added: np.ndarray
    revised: np.ndarray
    removed: int


def _row_keys(given: Input) -> list[tuple[int, int]]:
    """The year of each row, and which of that year's rows it is."""
    counts = Counter()
    keys = []
    for year in np.ravel(given.labels["year"]).tolist():
        counts[year] += 1
        keys.append((year, counts[year]))
    return keys


def _change(old: Assessment, new: Assessment, earlier: Input, later: Input) -> Change | None:
    """Line up an input of the later model with the earlier one, or return None if that fails."""
    was, now = old.arrays[earlier.indices[0]], new.arrays[later.indices[0]]
    if "year" in later.labels and "year" in earlier.labels and was.shape[1:] == now.shape[1:]:
        rows = {key: k for k, key in enumerate(_row_keys(earlier))}
        pairs = [(k, rows[key]) for k, key in enumerate(_row_keys(later)) if key in rows]
        here, there = np.array(pairs, int).reshape(-1, 2).T
    elif was.shape == now.shape or (
        was.shape[1:] == now.shape[1:]
        and (was.shape[:1], now.shape[:1]) == ((len(old.outline.years),), (len(new.outline.years),))
    ):
        here = there = slice(min(len(was), len(now))) if was.ndim else ()
    else:
        return None
    seen, was_seen = (np.broadcast_to(x.shown, a.shape) for x, a in ((later, now), (earlier, was)))
    before = now.copy()
    shared = np.zeros(now.shape, bool)
    shared[here] = seen[here] & was_seen[there]
    before[here] = np.where(shared[here], was[there], now[here])
    revised = ~np.isclose(before, now, rtol=1e-10, atol=0, equal_nan=True)
    return Change(later, before, seen & ~shared, revised, int(was_seen.sum() - shared.sum()))


def _pairs(old: Assessment, new: Assessment) -> Iterator[tuple[str, Input | None, Input | None]]:
    earlier, later = ({x.name: x for x in inputs_of(model, False)} for model in (old, new))
    return ((name, earlier.get(name), later.get(name)) for name in later | earlier)


def differences(old: Assessment, new: Assessment) -> pd.DataFrame:
    """Count the values of each input that were `added`, `revised` or `removed`, with a `note`."""
    rows = []
    for name, earlier, later in _pairs(old, new):
        if earlier is None or later is None:
            given: Any = earlier or later
            if given.kind == "observation":
                count = int(np.broadcast_to(given.shown, given.values.shape).sum())
                rows.append((name, count * (earlier is None), 0, count * (later is None), ""))
        elif (change := _change(old, new, earlier, later)) is None:
            rows += [(name, 0, 0, 0, Message("Its layout differs."))] * (
                later.kind == "observation"
            )
        elif change.revised.any() or (
            later.kind == "observation" and (change.added.any() or change.removed)
        ):
            rows.append((name, change.added.sum(), change.revised.sum(), change.removed, ""))
    return pd.DataFrame(rows, columns=["input", "added", "revised", "removed", "note"])


def _with(model: Assessment, changes: Iterable[Change]) -> Assessment:
    arrays = list(model.arrays)
    for change in changes:
        for index in change.input.indices:
            arrays[index] = change.before
    return model.with_data(model.by_input(arrays).data)


def _without_surprise(fit: Fit, changes: list[Change]) -> list[Change]:
    """Set the observations of new years, in these changes, to what the earlier data predict."""
    model = _with(assessment_of(fit.model), changes)
    series, new_rows = model.data.observations, {}
    for change in changes:
        if (name := change.input.name) in series and change.added.any():
            new_rows[name] = change.added.any(axis=1) & (change.added == change.input.shown).all(
                axis=1
            )
    if not new_rows:
        return changes
    kept = {name: series[name].kept * ~rows for name, rows in new_rows.items()}
    earlier = refit(fit, model.with_data(model.data.with_series("kept", kept)))
    predicted = earlier.model.evaluate(model.trace_once(predictions), earlier.theta, earlier.u)

    def filled(change: Change) -> Change:
        if (name := change.input.name) not in new_rows:
            return change
        is_new = new_rows[name][:, None] & change.added
        return change._replace(before=np.where(is_new, predicted[name], change.before))

    return [filled(change) for change in changes]


def _changes(old: Assessment, new: Assessment) -> list[Change]:
    first, second = old.outline.years, new.outline.years
    ages = [getattr(getattr(model.data, "dimensions", None), "ages", None) for model in (old, new)]
    if first[0] != second[0] or first[-1] > second[-1] or ages[0] != ages[1]:
        raise InputError(
            Message(
                "The runs differ in their first year or their ages, or the later one ends first."
            )
        )
    changes = [_change(old, new, x, later) for _, x, later in _pairs(old, new) if x and later]
    series = new.data.observations
    return [
        change
        for change in changes
        if change and (change.revised.any() or (change.input.name in series and change.added.any()))
    ]


def attribution(old: Fit, new: Fit, results: Function) -> tuple[dict[str, float], pd.DataFrame]:
    """How the changes in the data moved some `results` of the later model, each one number.

    Returns:
        The results under the earlier data. And `quantity, input, change, effect, by_refit`, in
        which `change` is "revised" or "added". `by_refit` is the effect that a fit without that
        change alone shows, for those that matter most.
    """
    model = assessment_of(new.model)
    if not (changes := _changes(assessment_of(old.model), model)):
        raise InputError(Message("No data that the two runs share have changed or been extended."))
    changes = _without_surprise(new, changes)
    program = model.trace(results)
    names = sorted(program.result)

    def fitted(undone: list[Change]) -> Fit:
        return fit_from(_with(model, undone), new.theta, new.u, excuse_flat=True, near=new)

    if not (start := fitted(changes)).converged:
        raise InputError(
            sentences(
                Message("The later model does not converge on the earlier data."), start.messages[0]
            )
        )
    indices = sorted(index for change in changes for index in change.input.indices)
    ends = [slopes_by_inputs(fit, program, indices) for fit in (start, new)]
    rows, parts = [], []
    for change in changes:
        now = model.arrays[change.input.indices[0]]
        for kind, cells in (
            ("revised", change.revised),
            ("added", change.added & (change.before != now)),
        ):
            if not cells.any():
                continue
            parts.append(change._replace(before=np.where(cells, change.before, now)))
            for k, name in enumerate(names):
                slopes = sum(end[k][1][index] for end in ends for index in change.input.indices) / 2
                effect = float(np.sum(slopes * (now - change.before), where=cells))
                rows.append((name, change.input.name, kind, effect))
    table = pd.DataFrame(rows, columns=["quantity", "input", "change", "effect"])
    final = np.array([value for value, _ in ends[1]])
    effects = table.effect.to_numpy().reshape(len(parts), len(names))
    largest = np.argsort(-np.abs(effects / np.maximum(np.abs(final), 1e-300)).max(axis=1))[
        :_MAX_REFITS
    ]

    def by_refit(k: int) -> np.ndarray:
        other = fitted([parts[k]])
        values = other.model.evaluate(program, other.theta, other.u)
        return np.where(other.converged, final - [values[name] for name in names], np.nan)

    checked = np.full(effects.shape, np.nan)
    checked[largest] = parallel.map_in_threads(by_refit, largest.tolist())
    before = {name: value for name, (value, _) in zip(names, ends[0], strict=True)}
    return before, table.assign(by_refit=checked.ravel())
