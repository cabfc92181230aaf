"""The jaxsa side of the diagnostics: `diagnostic_worker.py CASE FOLDER`, or `input FOLDER`."""

import json
import sys
from collections.abc import Callable
from typing import Any

from processes import timed
from tmb_input import tmb_input

import jaxsa
from jaxsa import diagnostics
from jaxsa.diagnostics.repeats import jittered_starts, simulated_truths


def once_compiled(job: Callable[[], Any]) -> tuple[float, Any]:
    job()
    return timed(job, 3)


def peer_input(fit: jaxsa.Fit) -> dict[str, Any]:
    """The same starts and the same simulated data as the diagnostics use."""
    starts, truths = jittered_starts(fit, 20, 0.25, 0), simulated_truths(fit, 50, 0)
    return {
        "fit": tmb_input(fit.model, fit.theta, fit.estimates),
        "jitters": [tmb_input(fit.model, start, fit.estimates) for start in starts],
        "simulations": [tmb_input(truth.model, fit.theta, fit.estimates) for truth in truths],
    }


def refits(fit: jaxsa.Fit) -> dict[str, Any]:
    each = diagnostics.retrospective, diagnostics.jitter, diagnostics.self_test
    seconds, (peels, jitters, simulations) = once_compiled(lambda: [run(fit) for run in each])
    values = [*peels.table.groupby("peel").nll.first()[1:], *jitters.table.nll]
    return {"seconds": seconds, "values": [*values, *simulations.table.groupby("run").nll.first()]}


def residuals(fit: jaxsa.Fit) -> dict[str, Any]:
    seconds, finding = once_compiled(lambda: diagnostics.residuals(fit))
    return {"seconds": seconds, "values": finding.table.residual.tolist()}


def sensitivity(fit: jaxsa.Fit) -> dict[str, Any]:
    return {"seconds": once_compiled(lambda: jaxsa.sensitivity(fit))[0]}


if __name__ == "__main__":
    jobs = {
        "input": peer_input,
        "refits": refits,
        "residuals": residuals,
        "sensitivity": sensitivity,
    }
    print(json.dumps(jobs[sys.argv[1]](jaxsa.fit(jaxsa.sam(sys.argv[2])))))
