"""The jaxsa side of the spatial index model, with the same problem as input to TMB."""

import json
import sys
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples/spatial_index"))

import jaxsa  # isort: skip

from processes import timed
from spatial_model import MATRICES, NODES, YEARS, log_index, simulated_survey


def triplets(matrix: Any) -> dict[str, list]:
    entries = matrix.tocoo()
    columns = {"row": entries.row, "column": entries.col, "value": entries.data}
    return {name: values.tolist() for name, values in columns.items()}


def fit_with_errors(model: jaxsa.Model) -> dict[str, Any]:
    fit = jaxsa.fit(model, starts=1)
    estimates, errors = fit.derive(log_index)
    return {
        "converged": fit.converged,
        "nll": fit.nll,
        "log_index": estimates.tolist(),
        "log_index_se": errors.tolist(),
    }


if __name__ == "__main__":
    model, _ = simulated_survey(seed=1)
    fit_with_errors(model)
    seconds, results = timed(lambda: fit_with_errors(model), 3)
    starts = {"log_density": [0] * YEARS, "log_tau": 0, "log_kappa": 0, "field": [0] * NODES}
    for_tmb = {
        "data": {name: values.tolist() for name, values in model.data.items()},
        "matrices": dict(
            zip(("mass", "stiffness", "bending"), map(triplets, MATRICES), strict=True)
        ),
        "parameters": starts,
    }
    print(json.dumps(results | {"seconds": seconds, "input": for_tmb}))
