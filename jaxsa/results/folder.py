"""A folder of results: `fit.nc`, `summary.json`, `series.csv` and `parameters.csv`."""

import csv
import importlib
import json
import math
import os
import platform
import tempfile
import threading
import uuid
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import numpy as np

from jaxsa._version import __version__
from jaxsa.engine.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.models.assessment import assessment_of
from jaxsa.results.tables import Columns, parameter_columns, series_columns

# In the order in which they are put in place.
FILES = ("fit.nc", "series.csv", "parameters.csv", "summary.json")


def _netcdf() -> ModuleType:
    """Imported late, so that `prepare` can do it while a fit runs."""
    return importlib.import_module("jaxsa.results.netcdf")


def prepare() -> None:
    threading.Thread(target=_netcdf).start()


def save(fit: Fit, folder: str | os.PathLike[str]) -> None:
    """Write the fit of a built-in model into a folder, in place of any earlier fit there."""
    write(fit, series_columns(fit), Path(folder))


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit in a folder of results, or in its `fit.nc`. The input files are not needed."""
    file = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give a folder that `jaxsa fit` wrote.")
    return _netcdf().read(file)


def check_writable(folder: Path) -> None:
    """Refuse a folder that results cannot go into, without making or changing anything."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is not a folder. Give another place for the results.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Give another place for the results.")
    for name in FILES:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it.")


def write(fit: Fit, series: Columns, folder: Path) -> None:
    """Each file appears whole, and `summary.json` exists only beside the other files of its fit."""
    check_writable(folder)
    summary = _summary(fit)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
            staging = Path(name)
            stamps = {"fit_id": summary["fit_id"], "versions": json.dumps(summary["versions"])}
            _netcdf().write(staging / "fit.nc", fit, series, stamps)
            _write_csv(staging / "series.csv", series)
            _write_csv(staging / "parameters.csv", parameter_columns(fit))
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            (staging / "summary.json").write_text(text + "\n", encoding="utf-8")
            for file in FILES:
                with (staging / file).open("rb+") as written:
                    os.fsync(written.fileno())
            (folder / "summary.json").unlink(missing_ok=True)
            for file in FILES:
                (staging / file).replace(folder / file)
    except OSError as error:
        raise InputError(
            f"The results cannot be written into {folder}: {error.strerror or error}. Close any "
            "program that has them open, or give another place."
        ) from error


def _summary(fit: Fit) -> dict[str, Any]:
    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    model = assessment_of(fit.model)
    return {
        "format_version": _netcdf().FORMAT_VERSION,
        "fit_id": uuid.uuid4().hex,
        "stock": model.outline.name,
        "converged": fit.converged,
        "nll": number(fit.nll),
        "max_gradient": number(fit.max_gradient),
        "iterations": fit.iterations,
        "n_fixed": len(fit.theta),
        "n_random": len(fit.u),
        "messages": [*fit.messages, *model.notes],
        "versions": {
            "jaxsa": __version__,
            "jax": jax.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }


def _write_csv(path: Path, columns: Columns) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            writer.writerow("" if isinstance(v, float) and math.isnan(v) else v for v in row)
