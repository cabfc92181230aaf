"""Large batches on whichever device is there: fits, gradients of the advice, and chains.

The data are simulated from the fit of North Sea cod. TMB runs on all cores. It is timed on a part
of each batch, on which both must agree, and its time is scaled to the whole.
"""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from peer import HERE, Peer, Result, result_of
from processes import measure

# TMB's search stops at a gradient of about 1e-3, which limits what its differences can show.
_TOLERANCES = {"fits-1000": 1e-3, "gradients-1000": 2e-3}


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    if not nscod.is_dir():
        sys.exit(f"These cases need North Sea cod, and {nscod} is absent.")
    cache, cores = {"JAXSA_CACHE_DIR": str(scratch / "cache")}, os.cpu_count() or 1
    peer = None
    for case in (*_TOLERANCES, "chains-64"):
        if only not in case:
            continue
        ours = measure(sys.executable, HERE / "batch_worker.py", case, nscod, environment=cache)
        figures = json.loads(ours.output)
        if case not in _TOLERANCES:
            yield result_of(case, ours, ours, "one chain, 64 times over") | figures
            continue
        peer = peer or Peer(scratch, 1)
        (data := scratch / f"{case}.json").write_text(json.dumps(figures.pop("input")))
        theirs = peer.script("diagnostics.R", data, case.removesuffix("-1000"), cores)
        expected = json.loads(theirs.output.splitlines()[-1])
        pairs = zip(figures.pop("values"), expected["values"], strict=True)
        if not (gap := max(abs(a - b) for a, b in pairs)) < _TOLERANCES[case]:
            raise AssertionError(f"{case}: the results differ by up to {gap}.")
        figures |= {"peer_seconds": expected["seconds"] / figures["share_by_tmb"], "gap": gap}
        yield result_of(case, ours, theirs, f"TMB, {cores} processes") | figures
