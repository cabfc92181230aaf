"""MCMC on North Sea cod. `seconds` is the time for 1,000 effective draws of the slowest parameter.

Warm-up is timed and compiling is not. The least effective size is noisy, so three seeds are summed.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from peer import HERE, Result, result_of
from processes import measure


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    if not nscod.is_dir():
        sys.exit(f"This case needs North Sea cod, and {nscod} is absent.")
    cache = {"JAXSA_CACHE_DIR": str(scratch / "cache")}
    runs = [
        measure(sys.executable, HERE / "sample_worker.py", sampler, nscod, environment=cache)
        for sampler in ("preconditioned", "diagonal")
    ]
    ours, theirs = (json.loads(run.output) for run in runs)
    if abs(ours["log_ssb"] - theirs["log_ssb"]) > 0.02:
        raise AssertionError(f"The posteriors differ: {ours} and {theirs}")
    figures = ours | {f"peer_{key}": value for key, value in theirs.items()}
    yield result_of("sample-nscod", *runs, "blackjax NUTS, diagonal adaptation") | figures
