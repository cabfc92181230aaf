"""The files of `jaxsa mse`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsa.mse.performance import Performance
from jaxsa.results import derived_files, files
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
