"""Refits, residuals and sensitivities of North Sea cod, by jaxsa and by the TMB template."""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from peer import HERE, Peer, Result, result_of
from processes import Run, measure

# For each case, how closely the results must agree, and how many of the first are exempt. In the
# first three years the wide prior leaves TMB's inner search short of the mode.
_AGREEMENT = {"refits": (1e-3, 0), "residuals": (1e-2, 18), "sensitivity": (0, 0)}


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    if not nscod.is_dir():
        sys.exit(f"These cases need North Sea cod, and {nscod} is absent.")

    def worker(job: str) -> Run:
        cache = {"JAXSA_CACHE_DIR": str(scratch / "cache")}
        return measure(sys.executable, HERE / "diagnostic_worker.py", job, nscod, environment=cache)

    peer, data, cores = Peer(scratch, 1), scratch / "input.json", os.cpu_count() or 1
    data.write_text(worker("input").output)
    for case, (tolerance, exempt) in _AGREEMENT.items():
        if only not in case:
            continue
        ours, theirs = worker(case), peer.script("diagnostics.R", data, case, cores)
        found, expected = json.loads(ours.output), json.loads(theirs.output.splitlines()[-1])
        pairs = list(zip(found.get("values", []), expected.get("values", []), strict=True))
        if gaps := [
            (i, a, b)
            for i, (a, b) in enumerate(pairs)
            if i >= exempt and not abs(a - b) < tolerance
        ]:
            raise AssertionError(f"{case}: the results differ (position, jaxsa, TMB): {gaps}")
        times = {"seconds": found["seconds"], "peer_seconds": expected["seconds"]}
        yield result_of(case, ours, theirs, f"TMB, {cores} processes") | times
