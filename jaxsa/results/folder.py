"""A folder of results: `fit.nc`, `summary.json`, `series.csv` and `parameters.csv`."""

import json
import os
import platform
import threading
import uuid
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import numpy as np

from jaxsa._version import __version__
from jaxsa.engine.model import Function, Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.models import components, hooks
from jaxsa.models.assessment import Assessment
from jaxsa.results import files, records, steps
from jaxsa.results.tables import Tabulated, parameter_columns


def _netcdf() -> ModuleType:
    """Import the module that writes `fit.nc`. That is slow, and `prepare` can hide it."""
    from jaxsa.results import netcdf

    return netcdf


def prepare(model: Assessment) -> None:
    """Import the netCDF libraries in the background, and compile what will follow the search.

    Call it only once the model has begun to compile: see `kernels._compilers`.
    """
    threading.Thread(target=_netcdf).start()
    # With random effects, the search's own kernels are slower to compile, and must come first.
    if not model.random_effects.size:
        hooks.compile_verdict_ahead(model)
        model.compile_tables_ahead()
        components.compile_ahead(model)


def fit_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give a folder that `jaxsa fit` wrote.")
    return file


def load(folder: str | os.PathLike[str], joint_nll: Function | Model | None = None) -> Fit:
    """The fit in a folder of results, or in its `fit.nc`. The input files are not needed.

    Args:
        joint_nll: For a model of your own, its function again, or else the whole `Model`.
    """
    return _netcdf().read(fit_file(folder), joint_nll)


def write(fit: Fit, tables: Tabulated | None, folder: Path) -> None:
    """An earlier fit, and what was made from it, are moved into `outdated`."""
    summary = _summary(fit)
    stamps = {"fit_id": summary["fit_id"], "versions": json.dumps(summary["versions"])}

    writers = {
        "fit.nc": files.from_memory(lambda file: _netcdf().write(file, fit, tables, stamps)),
        **({} if tables is None else {"series.csv": files.as_csv(tables.series)}),
        "parameters.csv": files.as_csv(parameter_columns(fit)),
    }
    steps.put(folder, "fit", writers, summary, lambda: ["fit", *steps.LATER])


def input_id(model: Assessment) -> str:
    """Hash a model's data and settings, with the release of jaxsa."""
    arrays: dict[str, np.ndarray] = {}
    # A search holds those numbers by itself, so they are no part of the input.
    changes = [change for change in model.changes if change[0] != "with_first_numbers_held"]
    outline = records.encode([model.specification.as_record(), changes], "input", arrays)
    return records.digest([__version__, json.dumps(outline), *arrays.values()])


def _of_assessment(fit: Fit, model: Assessment) -> dict[str, Any]:
    summary: dict[str, Any] = {"input_id": input_id(model), "stock": model.outline.name}
    if status := model.status_at_last_step(fit):
        summary["last_step"] = status
    if model.outline.components:
        summary["components"] = components.components(model, fit.theta, fit.u)
    return summary


def _summary(fit: Fit) -> dict[str, Any]:
    model = fit.model
    is_built_in = isinstance(model, Assessment)
    return {
        "format_version": steps.FORMAT_VERSION,
        "fit_id": uuid.uuid4().hex,
        **(_of_assessment(fit, model) if is_built_in else {}),
        "converged": fit.converged,
        "nll": fit.nll,
        "max_gradient": fit.max_gradient,
        "iterations": fit.iterations,
        "starts": fit.starts,
        "rivals": [{"nll": rival.nll, "message": rival.message} for rival in fit.rivals],
        "n_fixed": len(fit.theta),
        "n_random": len(fit.u),
        "messages": [*fit.messages, *(model.notes if is_built_in else ())],
        "versions": {
            "jaxsa": __version__,
            "jax": jax.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }
