"""The time that a user waits for whole commands. TMB's template is compiled beforehand."""

import json
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import template_cases
from fit_cases import checked_command
from peer import HERE, Peer, Result, result_of
from processes import Run, measure, median
from releases import RELEASE, beside_release


def _worker(scratch: Path, *arguments: object) -> Run:
    cache = {"JAXSA_CACHE_DIR": str(scratch / "cache")}
    return measure(sys.executable, HERE / "fit_worker.py", *arguments, environment=cache)


def _fits(scratch: Path, nscod: Path, real: Path, only: str) -> Iterator[Result]:
    """An edit follows a fit of the stock as it was, and must add nothing to the cache."""
    stocks = {"first-nscod": nscod, "first-gom-cod": real / "gom-cod"}
    _worker(scratch, "edits", nscod, scratch)
    stocks |= {path.name: path for path in sorted(scratch.glob("edited-*"))}
    if not (stocks := {case: path for case, path in stocks.items() if only in case}):
        return
    peer, full = Peer(scratch, 1), scratch / "full"
    command = sys.executable, "-m", "jaxsa", "fit", scratch / "before", "--out", scratch / "out"
    measure(*command, environment={"JAXSA_CACHE_DIR": str(full)})
    for case, stock in stocks.items():
        (data := scratch / "input.json").write_text(_worker(scratch, "input", stock).output)
        rounds = []
        for k in range(3 if case.startswith("first") else 5):
            cache, theirs = scratch / f"cache-{case}-{k}", peer.fit(data)
            if case.startswith("edited"):
                shutil.copytree(full, cache)
            ours = checked_command(stock, scratch / "out", cache, json.loads(theirs.output))
            rounds.append((ours, theirs))
        compiled = {path.name for path in cache.rglob("*")}
        compiled -= {path.name for path in full.rglob("*") if case.startswith("edited")}
        ours, theirs = (median(list(runs)) for runs in zip(*rounds, strict=True))
        label = f"a whole Rscript run; jaxsa compiled {len(compiled - {'kernels'})} kernels"
        yield result_of(case, ours, theirs, label)


def _catch_at_age(scratch: Path, stock: Path) -> Result:
    (data := scratch / "input.json").write_text(_worker(scratch, "input", stock).output)
    theirs = Peer(scratch, 1, "catch_at_age").script("catch_at_age.R", data)
    ours = _worker(scratch, "warm", stock)
    found, expected = json.loads(ours.output), json.loads(theirs.output)
    gap = max(abs(a - b) for a, b in zip(found["log_ssb"], expected["log_ssb"], strict=True))
    if not (found["converged"] and abs(found["nll"] - expected["nll"]) < 1e-3 and gap < 1e-3):
        raise AssertionError(f"The optima differ: nll {found['nll']} and {expected['nll']}.")
    times = {"seconds": found["seconds"], "peer_seconds": expected["seconds"]}
    return result_of("catch-at-age", ours, theirs, "TMB, both compiled") | times


def _assess(scratch: Path, case: str, stock: Path) -> Result:
    runs = beside_release(scratch, case, "-m", "jaxsa", "assess", stock, "--out")
    return result_of(case, *runs, f"release {RELEASE}")


def _sensitivities(scratch: Path, nscod: Path) -> Result:
    """Twenty runs and their base, beside one fit. Both commands start from an empty cache."""
    changes = [f"times.m_multiplier = {x}" for x in (0.7, 0.75, 0.8, 0.9, 1.1, 1.2, 1.25, 1.3)]
    changes += [f"sam.corFlag = {flag}" for flag in (0, 1)]
    changes += [f"sam.fbarRange = [2, {age}]" for age in (3, 5)]
    changes += [f"data.years = [1963, {year}]" for year in range(2010, 2015)]
    changes += [f"data.years = [{year}, 2015]" for year in (1964, 1965, 1966)]
    tables = [f"[runs.{k}]\n{change}" for k, change in enumerate(changes)]
    (file := scratch / "runs.toml").write_text("\n".join([f"input = '{nscod}'", *tables]))

    def command(name: str, source: Path) -> Run:
        cache = {"JAXSA_CACHE_DIR": str(scratch / f"cache-{name}")}
        arguments = name, source, "--out", scratch / name
        return measure(sys.executable, "-m", "jaxsa", *arguments, environment=cache)

    return result_of("runs-20", command("runs", file), command("fit", nscod), "one `jaxsa fit`")


def run(scratch: Path, nscod: Path, only: str) -> Iterator[Result]:
    real = nscod.parents[1] / "real"
    yield from _fits(scratch, nscod, real, only)
    if only in "surveys-10":
        yield template_cases.more_surveys(scratch)
    yield from template_cases.edits(scratch, only)
    if only in "runs-20":
        yield _sensitivities(scratch, nscod)
    if only in "catch-at-age":
        yield _catch_at_age(scratch, real / "asap/ex5_summerflounder.dat")
    if only in "assess-nscod":
        yield _assess(scratch, "assess-nscod", nscod)
    if only in "assess-swordfish":
        yield _assess(scratch, "assess-swordfish", real / "swordfish")
    if only in "assess-four-seasons":
        yield _assess(scratch, "assess-four-seasons", nscod.parents[1] / "ss3/four-seasons")
