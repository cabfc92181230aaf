"""TMB as the peer, and the record of a case."""

import shutil
from pathlib import Path
from typing import Any

from processes import Run, measure

HERE = Path(__file__).resolve().parent
Result = dict[str, Any]


class Peer:
    """The template for a number of threads, compiled in one job with `-O2 -g0`."""

    def __init__(
        self, scratch: Path, threads: int, template: str = "assessment", framework: str = "CppAD"
    ) -> None:
        folder = scratch / f"{template}-{threads}"
        folder.mkdir()
        source = shutil.copy(HERE / f"tmb/{template}.cpp", folder)
        self.library, self.threads = Path(source).with_suffix(""), threads
        self.label = f"TMB, {threads} thread{'s' * (threads > 1)}"
        options = f"flags = '-O2 -g0', openmp = {threads} > 1, framework = '{framework}'"
        script = f"TMB::compile(commandArgs(TRUE), {options})"
        self.compiling = measure("Rscript", "-e", script, source)

    def fit(self, data: Path, repeats: int = 1) -> Run:
        return self.script("fit.R", data, self.threads, repeats)

    def script(self, name: str, *more: object) -> Run:
        # As for jaxsa, idle BLAS threads would only spin against those that work.
        arguments = HERE / "tmb" / name, self.library, *more
        return measure("Rscript", *arguments, environment={"OPENBLAS_NUM_THREADS": "1"})


def result_of(case: str, ours: Run, theirs: Run, peer: str) -> Result:
    return {
        "case": case,
        "seconds": ours.seconds,
        "peer": peer,
        "peer_seconds": theirs.seconds,
        "peak_mb": ours.peak_mb,
        "peer_peak_mb": theirs.peak_mb,
    }
