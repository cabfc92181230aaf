"""Builds the models that are refitted in the loop, with room for the years to come."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxsa.advice.procedures.fitted import Fitted
from jaxsa.advice.procedures.refits import Refit
from jaxsa.data.description import copied
from jaxsa.data.table import Table
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.laplace.structure import analyse
from jaxsa.engine.optimise.fitting import Fit, fit_from
from jaxsa.engine.optimise.traced_search import Start
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.building import build, rebuild
from jaxsa.models.modelled_biology import ModelledField
from jaxsa.models.parts import find
from jaxsa.models.specification import Specification
from jaxsa.models.tag_groups import TagGroups

# A series that stops more years than this before the end has ended, and does not go on.
_LONGEST_LAG = 3
# The settings of `samples` that may be a list with an item for each sample.
_BY_SAMPLE = (
    *("season", "time", "growth_time", "values", "counts", "sd", "sample_size", "sexes"),
    *("ageing", "first_bin", "last_bin"),
)


def _longer(table: Table, last: int, end: int, window: int, lag: int) -> Table:
    """A table that runs up to the present goes on with the mean of its last years."""
    if not last - lag <= table.years[-1] < end:
        return table
    recent = table.values[np.isfinite(table.values).any(axis=1)][-window:]
    counts = np.isfinite(recent).sum(axis=0)
    mean = np.where(counts, np.nansum(recent, axis=0) / np.maximum(counts, 1), np.nan)
    values = np.vstack([table.values, np.tile(mean, (end - table.years[-1], 1))])
    return Table(range(table.years[0], end + 1), table.ages, values, lengths=table.lengths)


def _extended(value: Any, last: int, end: int, window: int, lag: int, key: Any = "") -> Any:
    """Carry the tables and the windows of years in some settings on to the year `end`."""

    def extend(item: Any, key: Any = "") -> Any:
        return _extended(item, last, end, window, lag, key)

    if isinstance(value, Table):
        return _longer(value, last, end, window, lag) if key != "ageing_error" else value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {k: extend(item, k) for k, item in vars(value).items()}
        if fields.get("correlation") is not None:
            more = len(fields["observations"].years) - len(fields["correlation"])
            fields["correlation"] = np.pad(
                fields["correlation"], ((0, more), (0, 0), (0, 0)), "edge"
            )
        return dataclasses.replace(value, **fields)
    if isinstance(value, Mapping):
        if key == "ageing_error" or value.get("type") == "blocks":
            return value
        if "base" in value and set(value) <= {"base", "terms", "link"} and len(value) > 1:
            return _with_last_terms_going_on(value, last, end)
        return {k: extend(item, k) for k, item in value.items()}
    if key == "formula":
        # A formula keeps the value of the last year, so a block that reaches that year goes on.
        return re.sub(r"""\byear\b(?![^()]*["']\))""", f"(-maximum(-year, -{last}))", str(value))
    if key == "years" and isinstance(value, list | tuple | range) and value[-1] >= last - lag:
        return [value[0], value[-1] + end - last]
    return type(value)(map(extend, value)) if isinstance(value, list | tuple) else value


def _with_last_terms_going_on(value: Any, last: int, end: int) -> Any:
    """Let the terms of a quantity that act in the last year, and no others, act in later years."""
    if isinstance(value, list | tuple):
        return [_with_last_terms_going_on(item, last, end) for item in value]
    if not isinstance(value, Mapping):
        return value
    entries = {key: _with_last_terms_going_on(item, last, end) for key, item in value.items()}
    if "years" in entries and entries["years"][-1] >= last:
        first = entries["years"][0]
        entries["years"] = [first if first <= last else end + 1, end + 1]
    return entries


def _with_last_year_repeated(entry: dict[str, Any], last: int, end: int) -> None:
    """Carry samples that run up to the present on, with those of their last year in each year."""
    years = np.array(entry["year"], dtype=int)
    if years.max() < last - _LONGEST_LAG or entry["of"] == "initial_landings":
        return
    if "row_of" in entry:
        raise InputError("Samples that are averaged by `row_of` cannot go on in a loop.")
    latest = np.flatnonzero(years == years.max())
    rows = np.concatenate([np.arange(len(years)), np.tile(latest, end - last)])
    for key in _BY_SAMPLE:
        if np.ndim(entry.get(key, 0)):
            entry[key] = np.asarray(entry[key])[rows].tolist()
    entry["year"] = [*years.tolist(), *np.repeat(range(last + 1, end + 1), len(latest)).tolist()]


def _with_later_values(
    entry: dict[str, Any], last: int, end: int, new: Mapping[str, float]
) -> None:
    """Carry a table of lists by year on to `end`, each with its last value or with a `new` one.

    Years of the history that the lists did not reach are added as fixed.
    """
    count = len(entry["start"])
    added = np.arange(entry["first_year"] + count, end + 1)
    for key, values in entry.items():
        if np.ndim(values) == 1 and key != "penalties":
            entry[key] = [*values, *[new.get(key, values[-1])] * len(added)]
    fixed = np.resize(entry.get("fixed", 0), count)
    entry["fixed"] = [*fixed.tolist(), *(1 * ((added <= last) | fixed.all())).tolist()]


def _with_later_lists(settings: dict[str, Any], last: int, end: int) -> dict[str, Any]:
    """Carry on the settings that are lists by year or by sample, and not tables."""
    settings = copied(settings)
    gears = [*settings.get("fleets", {}).values(), *settings.get("surveys", {}).values()]
    for gear in gears:
        for entry in gear.get("samples", {}).values():
            _with_last_year_repeated(entry, last, end)
        for season in gear.get("by_season", {}).values():
            if "landings" in season:
                season["landings"] = np.pad(season["landings"], (0, end - last), "edge").tolist()
    if settings.get("population", {}).get("start") == "deviations":
        deviations = settings["recruitment"]["deviations"]
        _with_later_values(deviations, last, end, {"start": 0.0, "centred": 0, "from_level": 0})
    for name, entry in settings.get("parameters", {}).items():
        values = entry.get("start", entry.get("value"))
        # A parameter with rows has its own rule for later years.
        if "first_year" not in entry or np.ndim(values) > 1:
            continue
        if entry["first_year"] + len(values) <= last:
            continue
        if "value" in entry:
            # Deviations, which have penalties, end at zero. A covariate stays as it is.
            is_penalised = "penalties" in entry or name in settings.get("processes", {})
            later = 0.0 if is_penalised else values[-1]
            entry["value"] = [*values, *[later] * (end - last)]
        elif entry.get("scale") == "log":
            # A rate such as F starts from its last value above zero.
            positive = [value for value in values if value > 0] or [1.0]
            _with_later_values(entry, last, end, {"start": positive[-1]})
        else:
            _with_later_values(entry, last, end, {"start": 0.0})
    return settings


def extended(model: Assessment, end: int, window: int) -> Assessment:
    """The model with its tables and windows carried on to the year `end`."""
    changed = {method for method, _ in model.changes} - {"with_parameter", "with_observations"}
    if changed or any(np.ndim(change.get("value", 0)) > 1 for _, change in model.changes):
        raise InputError("A model that was peeled or changed by year cannot be refitted in a loop.")
    if find(model.data, ModelledField):
        raise InputError("A model whose biology has a process cannot be refitted in a loop.")
    if find(model.data, TagGroups):
        raise InputError("A model with [tag_groups] cannot be refitted in a loop.")
    last = model.outline.years[-1]
    settings = {key: x for key, x in model.specification.settings.items() if key != "forecast"}
    specification = dataclasses.replace(model.specification, settings=settings)
    specification = _extended(specification, last, end, window, _LONGEST_LAG)
    if specification.stock is None:
        specification = Specification(_with_later_lists(specification.settings, last, end))
    longer = rebuild(specification)
    for method, arguments in model.changes:
        if method == "with_parameter":
            longer = longer.with_parameter(**arguments)
    # Its own observations, which a simulation may have put in place of those of the tables.
    values = {name: series.values.copy() for name, series in longer.data.observations.items()}
    for name, series in model.data.observations.items():
        values[name][: len(series.values)] = series.values
    return longer.with_observations(values, {})


def prepared(
    model: Assessment, start: Fit | None, history: int, sources: Mapping[str, str]
) -> Refit:
    """Fit the model to its first `history` years, for the loop to start from."""
    years, series = model.outline.years, model.data.observations
    after = dict.fromkeys(series, years[history - 1])
    if start is not None:
        earlier = assessment_of(start.model)
        ends = {
            name: earlier.outline.years[s.year_of_row.max()]
            for name, s in earlier.data.observations.items()
        }
        after = {name: min(ends[name], year) for name, year in after.items()}
        values = {}
        for name, old in model.parameters.items():
            new = np.array(old.value)
            known = np.asarray(start.estimates.get(name, old.value))
            if new.ndim:
                known = np.pad(
                    known, [(0, len(new) - len(known))] + [(0, 0)] * (new.ndim - 1), "edge"
                )
            values[name] = known
        model = model.restarted(values, model.data)
    masked = model.without(after)
    later = masked.with_data(masked.data.peeled(len(years) - history))
    later.compile_for_one_fit()
    solver = later.solver
    first = fit_from(later, later.start, later.random_effects.start, excuse_flat=True)
    if not first.converged:
        raise InputError(f"The estimator does not converge on the history. {first.messages[0]}")
    by_newton = not len(first.u) and model.outline.size == "biomass"
    structure = solver.complete.structure
    if by_newton:
        point = masked.solver.at(first.theta + 0.01 * np.cos(np.arange(len(first.theta))), first.u)
        pattern = Pattern.of(
            len(first.theta), *np.nonzero(masked.solver.response(point).conditional)
        )
        structure = analyse(pattern, model.fixed_effects.position_along_first_axis(), min_block=1)
    elif model.outline.size == "biomass":
        structure = analyse(masked.solver.pattern, np.arange(len(first.u)), min_block=1)
    # Without random effects, the search in the loop has the exact Hessian.
    learned = first.learned_curvature() if len(first.u) else np.zeros_like(first.covariance)
    learned = np.zeros(0) if by_newton else learned
    return Refit(
        Fitted.of(masked),
        jax.device_get(structure),
        Start(first.theta, first.u, learned, solver.fixed.lower, solver.fixed.upper),
        by_newton,
        tuple(sources.items()),
        history,
    )


def production_model(
    settings: Mapping[str, Any], years: range, catch: np.ndarray, indices: Mapping[str, Any]
) -> Assessment:
    """Build a production model. `indices` gives the history and the settings of each, by name."""

    def table(values: np.ndarray, later: float) -> Table:
        return Table(years, None, np.append(values, np.full(len(years) - len(values), later)))

    surveys = {}
    for name, (history, survey) in indices.items():
        index = {"data": table(history, float(np.nanmean(history))), **survey.get("index", {})}
        surveys[name] = {**survey, "index": index}
    catches = {"All": {"catch": table(catch, 1e-6 * catch.mean())}}
    return build({"production": settings, "fleets": catches, "surveys": surveys})
