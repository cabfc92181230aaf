"""10,000 draws x 50 years x 10 options of the simulated example: `python bench/projection.py`."""

import resource
import statistics
import time

import jaxsa
from jaxsa.models.building import EXAMPLE


def main() -> None:
    points, seconds = jaxsa.reference_points(jaxsa.fit(jaxsa.sam(EXAMPLE))), []
    last = points.facts.series["catch"][-1]
    catches = [share * last for share in (0.25, 0.5, 0.75, 1, 1.25)]
    for _ in range(4):
        started = time.perf_counter()
        rows = len(
            jaxsa.project(
                points, draws=10_000, years=50, catch=catches, f=[0, 0.1, 0.2, "flim"], rule=[{}]
            ).table
        )
        seconds.append(time.perf_counter() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    warm = statistics.median(seconds[1:])
    print(f"{rows} rows: {warm:.1f} s compiled, {seconds[0]:.1f} s at first, {peak:.0f} MB")


if __name__ == "__main__":
    main()
