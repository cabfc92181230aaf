"""A jaxsa assessment as input to the TMB template: the same data, keys and start values."""

from typing import Any

import numpy as np

from jaxsa.data.stock import BIOLOGY, Survey
from jaxsa.models.assessment import Assessment

_VECTORS = ("logFpar", "logSdLogFsta", "logSdLogN", "logSdLogObs", "itrans_rho", "logScale")


def tmb_input(model: Assessment, theta: Any = None, states: Any = None) -> dict[str, Any]:
    """`theta` and the `states` by name replace the start values."""
    stock, settings = model.specification.stock, model.specification.settings
    starts = dict(zip(model.names, model.start if theta is None else theta, strict=True))
    values = states or {name: p.value for name, p in model.parameters.items()}
    # For each vector, the keys in use. TMB wants them numbered without gaps.
    keys = {
        vector: sorted(int(n[len(vector) + 1 : -1]) for n in starts if n.startswith(f"{vector}["))
        for vector in _VECTORS
    }

    def rank(vector: str, key: int) -> int:
        return keys[vector].index(key) if key >= 0 else -1

    scales = dict(zip(settings["keyScaledYears"], settings["keyParScaledYA"], strict=True))
    rows = []  # by year, then fleet, then age, which is the order of the residuals
    for i, fleet in enumerate(stock.fleets):
        series = model.data.observations[fleet.name]
        for row, column in np.argwhere(series.observed).tolist():
            year, age = fleet.years[row], series.columns.ages[column] - stock.ages[0]
            value = series.values[row, column]
            pooled = settings["maxAgePlusGroup"][i] and column == len(series.columns.ages) - 1
            rows.append(
                {
                    "log_observed": value,
                    "fleet": i,
                    "timing": fleet.timing if isinstance(fleet, Survey) else -1,
                    "year": year - stock.years[0],
                    "age": age,
                    "last_age": len(stock.ages) - 1 if pooled else age,
                    "key_q": rank("logFpar", settings["keyLogFpar"][i][age]),
                    "key_sd": rank("logSdLogObs", settings["keyVarObs"][i][age]),
                    "key_scale": rank("logScale", scales[year][age] if year in scales else -1),
                }
            )
    rows.sort(key=lambda row: row["year"])
    state_of_age = settings["keyLogFsta"][0]
    youngest = np.unique(state_of_age, return_index=True)[1]
    first, last = (age - stock.ages[0] for age in settings["fbarRange"])
    data = {
        **{name: getattr(stock, name).values.tolist() for name in BIOLOGY},
        **{name: [row[name] for row in rows] for name in rows[0]},
        "catch_weight": stock.catches[0].catch_weight.values.tolist(),
        "wide_start": 0,
        "state_of_age": state_of_age,
        "key_sd_f": [rank("logSdLogFsta", settings["keyVarF"][0][age]) for age in youngest],
        "key_sd_n": [rank("logSdLogN", key) for key in settings["keyVarLogN"]],
        "fbar_ages": list(range(first, last + 1)),
    }
    parameters = {
        **{vector: [starts[f"{vector}[{key}]"] for key in keys[vector]] for vector in _VECTORS},
        "log_f": values[f"fisheries.{stock.catches[0].name}.log_f"].tolist(),
        "log_n": values["log_n"][:, 0].tolist(),
    }
    return {"data": data, "parameters": parameters}
