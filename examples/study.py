"""What the case studies share: their arguments, and the files that they write."""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from check_table import Checks
from matplotlib.figure import Figure

import jaxsa


def each(function, items):
    """A mapping from each item to its result. Fits release Python's lock, so threads serve."""
    with ThreadPoolExecutor(min(os.cpu_count(), 8)) as pool:
        return dict(zip(items, pool.map(function, items), strict=True))


def write_simulated(script, tables):
    """Write a study's stand-ins, each in the layout of the public file of the same name."""
    for name, table in tables.items():
        text = table.to_csv(index=False, float_format="%.5g", lineterminator="\n")
        path = Path(script).with_name("simulated") / f"{name}.csv"
        path.write_text(f"# SIMULATED by simulate.py. These are not real data.\n{text}")


def canvas(*grid, size=(8, 3.6), **options):
    """A figure and its axes, for what `jaxsa.plot` does not draw."""
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(*grid, **options)


class Study:
    """Reads `--out`, `--data` and `--quick`, and writes the study's files.

    Attributes:
        checks: The rows of `checks.csv`.
        here: The folder of the study.
        public: Whether its inputs are the public data. If not, they are simulated stand-ins.
    """

    def __init__(self, script, description, has_public_data=True):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, required=True, help="the folder for the results")
        parser.add_argument("--data", type=Path, help="the folder of public data: see the README")
        parser.add_argument("--quick", action="store_true", help="a short run, to test the code")
        given, self.here = parser.parse_args(), Path(script).resolve().parent
        given.data = given.data if has_public_data else None
        self.out, self.quick, self.data = given.out, given.quick, given.data
        self.inputs = given.data / self.here.name / "public" if given.data else None
        if self.inputs and not self.inputs.is_dir():
            parser.error(f"{self.inputs} is not a folder. Leave out --data to use simulated data.")
        self.public, self.inputs = bool(given.data), self.inputs or self.here / "simulated"
        self.out.mkdir(parents=True, exist_ok=True)
        self.checks, self._began = Checks(), time.monotonic()
        (self.out / "log.txt").write_text("")

    def say(self, *words):
        """To the terminal, and to `log.txt`, so that cautions stay with the results."""
        line = f"[{time.monotonic() - self._began:4.0f} s]", *words
        print(*line, flush=True)
        with (self.out / "log.txt").open("a", encoding="utf-8") as log:
            print(*line, file=log)

    def read(self, name):
        return pd.read_csv(self.inputs / f"{name}.csv", comment="#")

    def printed(self, name):
        """A table of the source document."""
        return pd.read_csv(self.here / "printed" / f"{name}.csv")

    def sampled(self, fit, **settings):
        """The posterior. In a quick run, or if the chains fail, the fit stands in for it."""
        if self.quick:
            return fit
        posterior = jaxsa.sample(fit, **settings)
        self.say(posterior)
        if not posterior.converged:
            self.say("CAUTION: the normal approximation at the mode is used in its place.")
        return posterior if posterior.converged else fit

    def table(self, name, table, simulated=None):
        """`simulated` says what it rests on, if that differs from the study's inputs."""
        table = table.reset_index() if any(table.index.names) else table
        table.assign(inputs=self._label(simulated)).to_csv(self.out / f"{name}.csv", index=False)

    def figure(self, name, figure, simulated=None):
        figure.text(0.995, 0.003, self._label(simulated), ha="right", va="bottom", fontsize=6)
        figure.savefig(self.out / f"{name}.png", dpi=110)

    def _label(self, simulated):
        return "SIMULATED" if (not self.public if simulated is None else simulated) else "public"

    def finish(self):
        self.say(f"The results are in {self.out}.")
        print(self.checks.write(self.out / "checks.csv"))
