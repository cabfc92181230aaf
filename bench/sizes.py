"""Time and memory of large simulated models, which have no peer: `python bench/sizes.py`."""

import sys
import tempfile
from pathlib import Path

from processes import measure

# The template of `jaxsa init` is given by its years, ages and surveys.
TEMPLATES = ("40x8x1", "400x8x1", "40x80x1", "40x8x10")
CASES = (*TEMPLATES, "walk-2000", "walk-20000", "two-sexes")


def warm_seconds(case: str) -> float:
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/helpers"))
    import engine_models
    import structures
    import template_worker

    import jaxsa

    if case in TEMPLATES:
        years, ages, surveys = map(int, case.split("x"))
        return template_worker.warm_seconds(template_worker.simulated(years, ages, surveys))
    if case == "two-sexes":
        tables = jaxsa.simulate(jaxsa.build(structures.sablefish()), seed=0).tables
        model = jaxsa.build(structures.sablefish(tables))
    else:
        model = engine_models.random_walk(int(case.removeprefix("walk-")))
    return template_worker.warm_seconds(model, first_iterations=1)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(warm_seconds(sys.argv[1]))
        sys.exit()
    with tempfile.TemporaryDirectory() as cache:
        for name in CASES:
            run = measure(sys.executable, __file__, name, environment={"JAXSA_CACHE_DIR": cache})
            warm = float(run.output)
            print(
                f"{name:11} {warm:6.2f} s compiled, {run.seconds:5.0f} s in all, "
                f"{run.peak_mb:5.0f} MB"
            )
