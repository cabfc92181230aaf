"""Builds and fits the runs of a set, here or on a Dask cluster, each into its own folder."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from jaxsa.engine.compile import cluster, parallel
from jaxsa.engine.compile.parallel import Report
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.multistart import fit
from jaxsa.errors import InputError, WriteError, nearest
from jaxsa.messages import of_error
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.building import build
from jaxsa.models.sam.widening import with_shared_kernels
from jaxsa.results import files, folder, steps
from jaxsa.results.run_settings import Recipe
from jaxsa.results.tables import Tabulated

FitFiles = dict[str, bytes]


def _last_years(model: Assessment, until: Mapping[str, float]) -> dict[str, int]:
    series, years = list(model.data.observations), {}
    for name, year in until.items():
        chosen = [x for x in series if x == name or x.startswith(f"{name}.")]
        if not chosen:
            raise InputError(f'`until` names "{name}", which is no series. {nearest(name, series)}')
        years |= dict.fromkeys(chosen, int(year))
    return {name: year for name, year in years.items() if year < model.outline.years[-1]}


def model_of(recipe: Recipe, base: Fit | None) -> Assessment:
    model = build(recipe.source, recipe.config)
    estimates = {} if base is None else base.estimates
    for name in (*recipe.hold, *recipe.times, *recipe.times_estimate):
        if name not in model.parameters:
            raise InputError(f'There is no parameter "{name}". {nearest(name, model.parameters)}')
    values = {
        name: x + 0 * np.asarray(model.parameters[name].value) for name, x in recipe.hold.items()
    }
    for name, factor in recipe.times.items():
        if not np.all(model.parameters[name].fixed):
            raise InputError(f'"{name}" is estimated, so use `times_estimate` and not `times`.')
        values[name] = factor * np.asarray(model.parameters[name].value)
    for name, factor in recipe.times_estimate.items():
        if base is None or not base.converged or name not in estimates:
            raise InputError(f'`times_estimate` needs a base that has converged, with "{name}".')
        values[name] = factor * estimates[name]
    for name, value in values.items():
        model = model.with_parameter(name, value=value, fixed=True)
    last_years = _last_years(model, recipe.until)
    return model.without(last_years) if last_years else model


def is_done(model: Assessment, path: Path) -> bool:
    try:
        summary = steps.record_of(path, "fit", None) or {}
    except InputError:
        return False
    written = summary.get("files", {}).items()
    is_whole = all(
        (path / name).is_file() and steps.digest(path / name) == x for name, x in written
    )
    return is_whole and summary.get("input_id") == folder.input_id(model)


def fit_into(model: Assessment, base: Fit | None, path: Path) -> Fit:
    """Start from the base's optimum. If that fails, start as `jaxsa fit` would."""
    years = 0 if base is None else len(assessment_of(base.model).outline.years)
    model = with_shared_kernels(model, years)
    model.compile_for_one_fit()
    fitted = None
    if base is not None and base.converged and set(base.estimates) & set(model.parameters):
        fitted = fit(model, start=base)
    if fitted is None or not fitted.converged:
        fitted = fit(model)
    folder.write(fitted, Tabulated.of(fitted), path)
    return fitted


def files_in(path: Path) -> FitFiles:
    return {name: (path / name).read_bytes() for name in steps.FILES["fit"]}


def put_files(contents: FitFiles, path: Path) -> None:
    """Store a fit that was written into another folder."""
    record, *others = steps.FILES["fit"]
    summary = files.with_messages(json.loads(contents[record]))
    writers = {name: partial(Path.write_bytes, data=contents[name]) for name in others}
    steps.put(path, "fit", writers, summary, lambda: ["fit", *steps.LATER])


def _on_a_worker(model: Assessment, base: Fit | None) -> FitFiles | str:
    # Several workers may share a card, and the first would take most of its memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            fit_into(model, base, Path(scratch))
        except InputError as error:
            return of_error(error)
        return files_in(Path(scratch))


def _on_cluster(
    address: str, models: Mapping[Path, Assessment], base: Fit | None
) -> Iterator[tuple[Path, FitFiles | str]]:
    with cluster.client_of(address) as client:
        from distributed import as_completed

        paths = {
            client.submit(_on_a_worker, model, base, pure=False): path
            for path, model in models.items()
        }
        for future in as_completed(list(paths), loop=client.loop):
            yield paths[future], future.result()


def fit_all(
    models: Mapping[Path, Assessment], base: Fit | None, scheduler: str | None, progress: Report
) -> tuple[dict[Path, Fit], dict[Path, str]]:
    """Fit each model into its folder. Return the fits that were made here, and any refusals."""
    fits, refusals = {}, {}

    def fit_here(path: Path) -> None:
        try:
            fits[path] = fit_into(models[path], base, path)
        except WriteError:
            raise
        except InputError as error:
            refusals[path] = of_error(error)

    if scheduler is None or not models:
        parallel.map_in_threads(fit_here, list(models), "Fits", progress)
        return fits, refusals
    for done, (path, result) in enumerate(_on_cluster(scheduler, models, base), 1):
        if isinstance(result, str):
            refusals[path] = result
        else:
            put_files(result, path)
        progress("Fits", done, len(models))
    return fits, refusals
