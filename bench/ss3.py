"""Time and memory of fits to models of Stock Synthesis: `python bench/ss3.py FOLDER...`.

SS3 itself is not run, so there is no ratio to it. Two simulated models are always added.
"""

import sys
import tempfile
import time
from pathlib import Path

from processes import measure

# Fleets, years and rows of age at length.
SIMULATED = {"30-fleets": (30, 40, 0), "7000-rows": (5, 50, 7000)}


def seconds(source: str) -> tuple[float, float]:
    """Of a first fit with the standard errors of its series, reading included; and of a second."""
    started = time.perf_counter()
    import jaxsa

    model, times = jaxsa.build(source), []
    model.compile_for_one_fit()
    for _ in range(2):
        if not (fit := jaxsa.fit(model)).converged:
            sys.exit(f"{source}: {fit}")
        times.append(time.perf_counter() - started)
        started = time.perf_counter()
    return times[0], times[1]


def report(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        arguments = sys.executable, __file__, "--one", str(folder)
        run = measure(*arguments, environment={"JAXSA_CACHE_DIR": cache})
    first, compiled = map(float, run.output.split())
    print(
        f"{folder.name:18} {first:4.0f} s first, {compiled:5.1f} s compiled, {run.peak_mb:5.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(*seconds(sys.argv[2]))
        sys.exit()
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/helpers"))
    import large_ss3_folder

    for given in sys.argv[1:]:
        report(Path(given))
    with tempfile.TemporaryDirectory() as parent:
        for name, size in SIMULATED.items():
            report(large_ss3_folder.write(Path(parent, name), *size))
