"""Runs one command with this checkout, and with an earlier release."""

import subprocess
import sys
from pathlib import Path

from peer import HERE
from processes import Run, measure

RELEASE = "ed063de"


def beside_release(scratch: Path, case: str, *arguments: object) -> tuple[Run, Run]:
    """Run Python with an empty cache. The folder for its results is added as a last argument."""
    if not (old := scratch / "release").exists():
        old.mkdir()
        files = subprocess.check_output(["git", "archive", RELEASE, "jaxsa"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", old], check=True)

    def command(name: str, package: Path) -> Run:
        variables = {"JAXSA_CACHE_DIR": str(scratch / f"cache-{name}"), "PYTHONPATH": str(package)}
        return measure(sys.executable, "-P", *arguments, scratch / name, environment=variables)

    theirs = command(f"{case}-release", old)
    return command(case, HERE.parent), theirs
