"""The jaxsa side of a case, in a process of its own so that its memory can be measured.

`fit_worker.py input STOCK` prints the TMB template's input; `fit_worker.py warm STOCK` times fits.
STOCK is a Lowestoft folder, or YEARSxAGES for a simulated stock.
"""

import json
import re
import statistics
import sys
import time

from tmb_input import tmb_input

import jaxsa
from jaxsa.models.assessment import Assessment

REPEATS = 5


def warm(model: Assessment) -> dict[str, object]:
    seconds = []
    for _ in range(1 + REPEATS):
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


if __name__ == "__main__":
    job, stock = sys.argv[1:]
    if size := re.fullmatch(r"(\d+)x(\d+)", stock):
        stock = jaxsa.simulate_stock(int(size[1]), int(size[2])).stock
    print(json.dumps({"input": tmb_input, "warm": warm}[job](jaxsa.sam(stock))))
