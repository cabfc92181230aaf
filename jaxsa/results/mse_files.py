"""The files of `jaxsa mse`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxsa.advice.procedures.exceptional import Predictions
from jaxsa.errors import InputError, nearest
from jaxsa.mse.performance import Performance
from jaxsa.results import derived_files, files, steps
from jaxsa.results.derived_files import Place

_AXES = ("operating_model", "procedure")


def dataset(performance: Performance, attributes: dict[str, Any]) -> xr.Dataset:
    plan = performance.plan
    values = np.stack([performance.values(name) for name in plan.measures], axis=2)
    variables: dict[str, Any] = {"value": ((*_AXES, "measure", "replicate"), values)}
    variables["weight"] = (_AXES[0], list(plan.weights.values()))
    for name in plan.paths:
        if any(f"path {name}" in result for result in performance.results.values()):
            paths = performance.paths(name)
            label = name.replace("/", "_")
            axes = (*_AXES, "kept_replicate", "year", "stock", f"{label}_column")
            variables[label] = (axes[: paths.ndim], paths)
    labels = dict(zip(_AXES, map(list, (plan.operating_models, plan.procedures)), strict=True))
    labels |= {"measure": list(plan.measures), "year": list(plan.years), "stock": plan.stocks}
    return xr.Dataset(variables, labels, attributes | {"seed": plan.seed})


def write(
    place: Place, performance: Performance, settings: Mapping[str, Any], more: Mapping[str, Any]
) -> None:
    """Write a closed loop. `settings` are those of the plan, and `more` goes into the record."""
    plan = performance.plan
    summary = place.stamp | {
        "replicates": plan.replicates,
        "seed": plan.seed,
        "years": [plan.years[0], plan.years[-1]],
        "weights": plan.weights,
        "passes": performance.overall.passes.to_dict(),
        "warnings": performance.warnings,
        **({"tuned": plan.tuned} if plan.tuned else {}),
        "measures_of_years": [name for name, x in plan.summaries.items() if x.rebuilding],
        **plan.points,
        **more,
    }
    tables = {
        "performance.csv": performance.table,
        "trade_offs.csv": performance.overall.reset_index(),
    }
    csv_files, summary = derived_files.warned(tables, summary, plan.forced)
    attributes = {key: summary[key] for key in (*place.stamp, "forced") if key in summary}

    def netcdf(file: Any) -> None:
        dataset(performance, attributes).to_netcdf(file, engine="h5netcdf")

    writers = {"mse.nc": files.from_memory(netcdf), **csv_files}
    place.put("mse", writers, summary, [repr(settings), plan.points])


def predictions(
    folder: Path, procedure: str | None, paths: Sequence[str], year: int
) -> Predictions:
    """Read some paths of one procedure, for the real data of a year to be set against."""
    file = folder / "mse.nc"
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give a folder that `jaxsa mse` wrote.")
    try:
        stored = xr.load_dataset(file, engine="h5netcdf")
        files.require_readable(file, stored.attrs["format_version"], steps.FORMAT_VERSION)
        names, weights = stored["procedure"].values.tolist(), stored["weight"].values
        years = range(int(stored["year"][0]), int(stored["year"][-1]) + 1)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged ({error!r}). Run `jaxsa mse` again.") from error
    if procedure is None and len(names) > 1:
        raise InputError(
            f"{file} has the procedures {', '.join(names)}. Say which this is, with "
            'procedure = "NAME".'
        )
    if procedure is not None and procedure not in names:
        raise InputError(f'{file} has no procedure "{procedure}". {nearest(procedure, names)}')
    if year not in years:
        raise InputError(
            f"{file} runs from {years[0]} to {years[-1]}, and the advice is for {year}."
        )
    by_name = {}
    for path in paths:
        label = path.replace("/", "_")
        values = (
            stored[label].sel(procedure=procedure or names[0]).values if label in stored else None
        )
        if values is None or np.isnan(values).all():
            raise InputError(
                f'{file} has not kept "{path}". Declare the exceptional circumstances with the '
                "procedure in the plan, and run `jaxsa mse` again."
            )
        by_name[path] = values.reshape(values.shape[0] * values.shape[1], len(years), -1)
    count = stored.sizes.get("kept_replicate", 1)
    return Predictions(years, by_name, np.repeat(weights / weights.sum() / count, count))
