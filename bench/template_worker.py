"""The template of `jaxsa init` at other sizes, on simulated data, in a process of its own.

`template_worker.py write SURVEYS FOLDER` writes it with so many surveys.
`template_worker.py warm YEARS SEED` prints the seconds of a compiled fit.
"""

import sys
import time
from pathlib import Path

import jaxsa
from jaxsa.data.toml_writer import write_description
from jaxsa.models.assessment import Assessment
from jaxsa.models.building import settings_of

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/helpers"))
import structures


def simulated(years: int, ages: int, surveys: int, seed: int = 0) -> Assessment:
    truth = jaxsa.build(structures.template(years, ages, surveys))
    tables = jaxsa.simulate(truth, seed=seed).tables
    return jaxsa.build(structures.template(years, ages, surveys, tables))


def warm_seconds(model: jaxsa.Model, first_iterations: int = 500) -> float:
    """Time a fit, after an earlier one has compiled its code."""
    jaxsa.fit(model, starts=1, max_iterations=first_iterations)
    started = time.perf_counter()
    if not jaxsa.fit(model, starts=1).converged:
        sys.exit("The fit did not converge.")
    return time.perf_counter() - started


if __name__ == "__main__":
    job, size, last = sys.argv[1:]
    if job == "write":
        Path(last).mkdir()
        write_description(settings_of(simulated(40, 8, int(size))), Path(last))
    else:
        print(warm_seconds(simulated(int(size), 8, 1, seed=int(last))))
