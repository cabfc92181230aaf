"""The cost of the `init` template at a greater size or after an edit, beside its usual cost."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from peer import HERE, Result, result_of
from processes import Run, measure, median

EDITS = {
    "changed-m": "mortality.m = { start = 0.2 }",
    "changed-block": 'surveys.Spring.catchability.vary = { type = "blocks", years = [2005] }',
    "changed-prior": "recruitment.sd = { prior = { lognormal = [0.5, 0.5] } }",
}


def _worker(scratch: Path, *arguments: object) -> Run:
    cache = {"JAXSA_CACHE_DIR": str(scratch / "cache")}
    return measure(sys.executable, HERE / "template_worker.py", *arguments, environment=cache)


def _fit(stock: Path, cache: Path, *options: object) -> Run:
    arguments = "-m", "jaxsa", "fit", stock, "--out", cache.with_name("out"), *options
    return measure(sys.executable, *arguments, environment={"JAXSA_CACHE_DIR": str(cache)})


def more_surveys(scratch: Path) -> Result:
    """Compare the CPU time of a first fit with 10 surveys to that with one."""
    runs = {}
    for count in (1, 10):
        stock = scratch / f"surveys-{count}"
        _worker(scratch, "write", count, stock)
        runs[count] = _fit(stock, scratch / f"cache-surveys-{count}")
    cpu_times = {"seconds": runs[10].cpu_seconds, "peer_seconds": runs[1].cpu_seconds}
    return result_of("surveys-10", runs[10], runs[1], "one survey, both in CPU time") | cpu_times


def edits(scratch: Path, only: str) -> Iterator[Result]:
    """Compare the first fit after an edit to a rerun without it."""
    cases = [case for case in EDITS if only in case]
    if not cases:
        return
    stock, cache = scratch / "template", scratch / "cache-template"
    measure(sys.executable, "-m", "jaxsa", "init", stock)
    _fit(stock, cache)
    for case in cases:
        settings = scratch / f"{case}.toml"
        settings.write_text(EDITS[case])
        rerun = median([_fit(stock, cache) for _ in range(3)])
        copy = shutil.copytree(cache, scratch / f"cache-{case}")
        yield result_of(case, _fit(stock, copy, "--config", settings), rerun, "a plain rerun")


def more_years(scratch: Path, only: str) -> Iterator[Result]:
    """Compare a compiled fit of 400 years to one of 40, on three simulated stocks."""
    for seed in range(3):
        case = f"years-400-{seed + 1}"
        if only in case:
            long, short = (_worker(scratch, "warm", years, seed) for years in (400, 40))
            times = {"seconds": float(long.output), "peer_seconds": float(short.output)}
            yield result_of(case, long, short, "40 years, both compiled") | times
