"""A fit with standard errors, by jaxsa and by a TMB template of the same model.

This process stays small, because a child's peak memory starts from that of its parent.
"""

import csv
import json
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import template_cases
from peer import HERE, Peer, Result, result_of
from processes import Run, measure, median


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    """Each case is set against the faster of TMB on one thread and on all cores."""
    stocks = {"nscod": nscod, "60x15": "60x15", "100x30": "100x30"}
    if not nscod.is_dir():
        print(f"Skipping North Sea cod: {stocks.pop('nscod')} is absent.", file=sys.stderr)
    if only in "spatial-1000":
        yield _spatial(scratch)
        if only.startswith("spatial"):
            return
    peers = [Peer(scratch, threads) for threads in sorted({1, os.cpu_count() or 1})]

    def worker(job: str, name: str) -> Run:
        cache = {"JAXSA_CACHE_DIR": str(scratch / "cache")}
        return measure(sys.executable, HERE / "fit_worker.py", job, stocks[name], environment=cache)

    def warm(name: str, data: Path) -> Result:
        runs = [(peer.fit(data, 1 if name == "100x30" else 5), peer) for peer in peers]
        theirs, peer = min(runs, key=lambda pair: json.loads(pair[0].output)["seconds"])
        compiling, ours = worker("warm", name), worker("warm", name)
        found, expected = json.loads(ours.output), json.loads(theirs.output)
        _require_same_optimum(name, found, expected)
        return result_of(f"warm-{name}", ours, theirs, peer.label) | {
            "seconds": found["seconds"],
            "peer_seconds": expected["seconds"],
            "compiling_peak_mb": compiling.peak_mb,
        }

    for name in stocks:
        data = scratch / f"{name}.json"
        data.write_text(worker("input", name).output)
        if only in f"warm-{name}":
            yield warm(name, data)
        if name == "nscod" and (only in "cold-nscod" or only in "cached-nscod"):
            yield from _commands(scratch, nscod, data, peers)
    yield from template_cases.more_years(scratch, only)


def _spatial(scratch: Path) -> Result:
    """The model of examples/spatial_index. TMBad is the framework that spatial packages use."""
    cache = {"JAXSA_CACHE_DIR": str(scratch / "cache")}
    ours = measure(sys.executable, HERE / "spatial_worker.py", environment=cache)
    figures = json.loads(ours.output)
    (data := scratch / "spatial.json").write_text(json.dumps(figures["input"]))
    peer = Peer(scratch, 1, "spatial", "TMBad")
    theirs = peer.script("spatial.R", data)
    expected = json.loads(theirs.output)
    _require_same_optimum("spatial-1000", figures, expected, "log_index")
    times = {"seconds": figures["seconds"], "peer_seconds": expected["seconds"]}
    return result_of("spatial-1000", ours, theirs, peer.label) | times


def checked_command(stock: Path, out: Path, cache: Path, expected: Result) -> Run:
    """The whole `jaxsa fit` command, which must reach the optimum that TMB did."""
    arguments = "-m", "jaxsa", "fit", stock, "--out", out
    ours = measure(sys.executable, *arguments, environment={"JAXSA_CACHE_DIR": str(cache)})
    with (out / "series.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["quantity"] == "ssb"]
    found = json.loads((out / "summary.json").read_text()) | {
        "log_ssb": [math.log(float(row["estimate"])) for row in rows],
        "log_ssb_se": [float(row["log_se"]) for row in rows],
    }
    _require_same_optimum(stock.name, found, expected)
    return ours


def _commands(scratch: Path, nscod: Path, data: Path, peers: list[Peer]) -> list[Result]:
    """The whole `jaxsa fit` command, with an empty cache and then with a full one."""
    expected = json.loads(peers[0].fit(data).output)

    def command(cache: str) -> Run:
        return checked_command(nscod, scratch / "results", scratch / cache, expected)

    cold = median([command(f"cache-{k}") for k in range(3)])
    # The programs take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[command("cache-0"), *(peer.fit(data) for peer in peers)] for _ in range(7)]
    cached, *theirs = (median(list(runs)) for runs in zip(*rounds, strict=True))
    wholes = dict(zip(peers, theirs, strict=True))
    first = min(peers, key=lambda peer: peer.compiling.seconds + wholes[peer].seconds)
    again = min(peers, key=lambda peer: wholes[peer].seconds)
    both = Run(first.compiling.seconds + wholes[first].seconds, first.compiling.peak_mb, "")
    return [
        result_of("cold-nscod", cold, both, f"{first.label}, compile and Rscript"),
        result_of("cached-nscod", cached, wholes[again], f"{again.label}, Rscript"),
    ]


def _require_same_optimum(name: str, ours: Result, theirs: Result, series: str = "log_ssb") -> None:
    """The tolerances allow for `nlminb`, which stops at a gradient of about 1e-3."""

    def pairs(key: str) -> Iterator[tuple[float, float]]:
        return zip(ours[key], theirs[key], strict=True)

    gaps = {
        "nll": (abs(ours["nll"] - theirs["nll"]), 1e-5),
        series: (max(abs(a - b) for a, b in pairs(series)), 1e-4),
        "its standard error": (max(abs(a / b - 1) for a, b in pairs(f"{series}_se")), 1e-3),
    }
    if not ours["converged"] or not all(gap <= most for gap, most in gaps.values()):
        raise AssertionError(f"{name}: the optima differ. Gaps and tolerances: {gaps}")
