"""The case studies, as someone with only the repository runs them, and on the public data."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.extended

EXAMPLES = Path(__file__).parents[1] / "examples"
slow = pytest.mark.slow


def misses(name, out, *more):
    """The checks that disagree. None may be one that was recomputed from the same inputs."""
    command = [sys.executable, EXAMPLES / name / "run.py", "--out", out, *more]
    done = subprocess.run(command, capture_output=True, text=True, cwd=out)
    assert done.returncode == 0, done.stderr
    checks = pd.read_csv(out / "checks.csv")
    assert list(checks) == ["quantity", "published", "obtained", "tolerance", "source", "kind"]
    assert len(checks) and list(out.glob("*.png"))
    missed = checks[~((checks.obtained - checks.published).abs() <= checks.tolerance)]
    assert set(missed.kind) <= {"stand-in", "source-error"}, missed
    return set(missed.quantity)


# The sources' printed numbers disagree among themselves here.
MISPRINTS = {
    "redfish": {
        "Year classes of 1970-2013: sd of mentella",
        "Year classes of 1970-2013: lag-1 correlation of fasciatus",
    },
    "sablefish": {"Composite u_2021_over_u_msy, of the printed five"},
}


@pytest.mark.parametrize(
    "name", ["own_model", "spatial_index", "haddock", "movement", "cod", "sablefish", "redfish"]
)
def test_a_quick_run_on_simulated_data(name, tmp_path):
    assert misses(name, tmp_path, "--quick") == MISPRINTS.get(name, set())
    for table in set(tmp_path.glob("*.csv")) - {tmp_path / "checks.csv"}:
        assert set(pd.read_csv(table).inputs) <= {"SIMULATED"}


@slow
def test_haddock_on_the_public_data(public, tmp_path):
    known = {"F40%SPR", "F40%SPR with M = 0.2", "Rago-Razor USR"}
    assert misses("haddock", tmp_path, "--data", public) == known


@slow
@pytest.mark.parametrize("name", ["cod", "sablefish", "redfish"])
def test_a_whole_study_on_the_public_data(public, tmp_path, name):
    missed = misses(name, tmp_path, "--data", public)
    checks = pd.read_csv(tmp_path / "checks.csv")
    # A row that is said to be the source's error must disagree.
    assert set(checks.query("kind == 'source-error'").quantity) <= missed
    recomputed = (checks.kind == "recomputed").sum()
    assert f"all {recomputed} recomputed" in (EXAMPLES / name / "README.md").read_text().lower()
    if name == "cod":
        # Its README quotes posteriors. The Schaefer model's mode has a K that is 13% lower.
        assert (tmp_path / "log.txt").read_text().count("Posterior(converged") == 2
