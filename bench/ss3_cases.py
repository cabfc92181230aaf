"""Whole commands on models of Stock Synthesis, from an empty cache, beside an earlier release."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from peer import HERE, Result, result_of
from processes import measure
from releases import RELEASE, beside_release

MODELS = "simple-small", "hake-2018", "vermilion-snapper", "petrale-2023"
# Fleets, years and rows of age at length.
SIMULATED = {"30-fleets": (30, 40, 0), "7000-rows": (5, 50, 7000)}


def _fit(scratch: Path, case: str, folder: Path) -> Result:
    ours, theirs = beside_release(scratch, case, "-m", "jaxsa", "fit", folder, "--out")
    nll, earlier = (
        json.loads((scratch / name / "summary.json").read_text(encoding="utf-8"))["nll"]
        for name in (case, f"{case}-release")
    )
    if abs(nll - earlier) > 1e-3:
        raise AssertionError(f"The optima of {case} differ: nll {nll} and {earlier}.")
    return result_of(case, ours, theirs, f"release {RELEASE}")


def _review(scratch: Path, folder: Path) -> Result:
    """The peer is the same number of fits by SS3, at its recorded time for one."""
    cache = {"JAXSA_CACHE_DIR": str(scratch / "cache-review")}
    run = measure(sys.executable, HERE / "review_worker.py", folder, environment=cache)
    peer = {"peer": "60 fits at SS3's recorded 733 s", "peer_seconds": 60 * 733.0}
    return result_of("review-petrale", run, run, "") | peer | {"peer_peak_mb": float("nan")}


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    models = nscod.parents[1] / "ss3"
    for case in (case for case in MODELS if only in case):
        yield _fit(scratch, case, models / case)
    for case in (case for case in SIMULATED if only in case):
        sys.path.append(str(HERE.parent / "tests/helpers"))
        import large_ss3_folder

        yield _fit(scratch, case, large_ss3_folder.write(scratch / f"in-{case}", *SIMULATED[case]))
    if only in "review-petrale":
        yield _review(scratch, models / "petrale-2023")
