"""Benchmarks beside a peer: `python bench/run.py NAME [--json]`. See docs/speed.md."""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

import batch_cases
import diagnostic_cases
import fit_cases
import loop_cases
import sample_cases
import ss3_cases
import wait_cases

SUITES = {
    "fit": fit_cases.run,
    "wait": wait_cases.run,
    "diagnostics": diagnostic_cases.run,
    "sample": sample_cases.run,
    "mse": loop_cases.run,
    "batch": batch_cases.run,
    "ss3": ss3_cases.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=SUITES)
    parser.add_argument("--json", action="store_true", help="print one JSON object for each case")
    parser.add_argument("--only", default="", help="run the cases whose names contain this")
    parser.add_argument(
        "--nscod",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared/peers/sam/nscod",
        help="SAM's North Sea cod folder (testmore/nscod) with its model.cfg",
    )
    options = parser.parse_args()
    if options.name not in ("sample", "ss3") and shutil.which("Rscript") is None:
        sys.exit("The peer needs R: apt-get install r-cran-tmb r-base-dev r-cran-jsonlite")
    with tempfile.TemporaryDirectory() as scratch:
        for result in SUITES[options.name](Path(scratch), options.nscod, options.only):
            result["ratio"] = result["peer_seconds"] / result["seconds"]
            print(json.dumps(result) if options.json else _line(result), flush=True)


def _line(result: dict) -> str:
    return (
        "{case:19} {seconds:7.3f} s {peak_mb:5.0f} MB | {peer_seconds:7.3f} s "
        "{peer_peak_mb:5.0f} MB | ratio {ratio:5.3g} | {peer}"
    ).format(**result)


if __name__ == "__main__":
    main()
