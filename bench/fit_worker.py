"""The jaxsa side of a case, in a process of its own so that its memory can be measured.

`fit_worker.py input STOCK` prints the TMB template's input; `fit_worker.py warm STOCK` times fits.
STOCK is a Lowestoft folder, an ASAP3 file, or YEARSxAGES for a simulated stock.
`fit_worker.py edits NSCOD FOLDER` writes North Sea cod as it was a year earlier, and edits of that.
"""

import json
import re
import statistics
import sys
import time
from pathlib import Path

import catch_at_age_input
import numpy as np
from tmb_input import tmb_input

import jaxsa
from jaxsa.models.assessment import Assessment

REPEATS = 5


def warm(model: Assessment, repeats: int = REPEATS) -> dict[str, object]:
    seconds = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        fit = jaxsa.fit(model, starts=1)
        estimates, errors = fit.derive(model.log_series)
        seconds.append(time.perf_counter() - started)
    return {
        "seconds": statistics.median(seconds[1:]),
        "converged": fit.converged,
        "nll": fit.nll,
        "log_ssb": estimates["ssb"].tolist(),
        "log_ssb_se": errors["ssb"].tolist(),
    }


def write_edits(nscod: str, folder: Path) -> None:
    stock, keys = jaxsa.read_lowestoft(nscod), jaxsa.sam(nscod).specification.settings
    earlier = jaxsa.read_stock(nscod, {"data": {"years": [stock.years[0], stock.years[-2]]}})
    names = "keyLogFsta", "keyVarF", "keyVarObs", "corFlag", "fbarRange", "noScaledYears"
    keys = {name: keys[name] for name in (*names, "keyScaledYears", "keyParScaledYA", "keyLogFpar")}
    shared = [[0, 1, 2, 3, 4, 4], *keys["keyLogFsta"][1:]]
    variances = [[0, 1, 1, 1, 1, 1], [2, 3, 3, 3, 3, -1], [4, 4, 4, 4, -1, -1]]
    edits = {
        "before": (earlier, keys),
        "edited-corFlag": (earlier, keys | {"corFlag": 0}),
        "edited-keys": (earlier, keys | {"keyLogFsta": shared, "keyVarObs": variances}),
        "edited-year": (stock, keys),
        "edited-stock": (jaxsa.simulate_stock(50, 6).stock, {"corFlag": 2}),
    }
    for name, (data, settings) in edits.items():
        jaxsa.write_lowestoft(data, folder / name)
        rows = {key: np.atleast_2d(value) for key, value in settings.items()}
        lines = [
            x for k, own in rows.items() for x in (f"${k}", *(" ".join(map(str, y)) for y in own))
        ]
        (folder / name / "model.cfg").write_text("\n".join(lines))


if __name__ == "__main__":
    job, stock, *more = sys.argv[1:]
    if job == "edits":
        write_edits(stock, Path(*more))
    elif stock.endswith(".dat"):
        model = jaxsa.build(stock)
        print(json.dumps(warm(model, 2) if job == "warm" else catch_at_age_input.tmb_input(model)))
    else:
        if size := re.fullmatch(r"(\d+)x(\d+)", stock):
            stock = jaxsa.simulate_stock(int(size[1]), int(size[2])).stock
        print(json.dumps({"input": tmb_input, "warm": warm}[job](jaxsa.sam(stock))))
