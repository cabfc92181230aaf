"""The closed loop, beside NumPy and TMB.

TMB is given the very data that each refit in the loop saw, and must reach the same estimates.
"""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from peer import HERE, Peer, Result, result_of
from processes import measure

_PEERS = {
    "shortcut": "NumPy, vectorised over replicates",
    "equilibrium": "NumPy, vectorised over F and replicates",
    "production-refit": "production",
    "age-refit": "assessment",
    "million": "ten runs of 100,000 replicates",
    "tuning": "a grid of 7,776 rules",
}


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    cache, cores = {"JAXSA_CACHE_DIR": str(scratch / "cache")}, os.cpu_count() or 1
    for case, label in _PEERS.items():
        if only not in case:
            continue
        theirs = ours = measure(sys.executable, HERE / "loop_worker.py", case, environment=cache)
        found = json.loads(ours.output)
        if "input" in found:
            (data := scratch / f"{case}.json").write_text(json.dumps(found.pop("input")))
            theirs = Peer(scratch, 1, label).script("refits.R", data, cores)
            expected, label = json.loads(theirs.output), f"TMB, {cores} processes"
            gap = max(
                abs(a - b) for a, b in zip(found.pop("values"), expected["values"], strict=True)
            )
            if not gap < 2e-3:
                raise AssertionError(f"{case}: the log estimates differ by up to {gap}.")
            found["peer_seconds"] = expected["seconds"]
        yield result_of(case, ours, theirs, label) | found
