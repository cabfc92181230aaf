"""What users have stored: it opens in every later release, and survives a bad day."""

import json
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsa

# Written by the release that brought in each format, from simulated data. Never rewrite these.
STORED = sorted((Path(__file__).parents[1] / "stored").glob("format-*/*/"))
SAM = next(folder for folder in STORED if folder.name == "sam")
CORRECTED = "0.2.0-growth-by-year", "0.2.0-growth-within-the-year"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_fit_opens_whole(folder):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit, stored = jaxsa.load(folder), pd.read_csv(folder / "series.csv")
    assert len(said) == (folder.name in CORRECTED)
    assert all("has been corrected" in str(warning.message) for warning in said)
    assert any("has been corrected" in message for message in fit.messages) == bool(said)
    found = fit.model.evaluate(fit.model.log_series, fit.theta, fit.u)
    for name, rows in stored.groupby("quantity"):
        assert np.allclose(np.exp(found[name][: len(rows)]), rows.estimate, rtol=1e-9)
    joint = fit.model.trace(fit.model.joint_nll, with_priors=True)
    released = json.loads((folder.parent / "joint-nll.json").read_text())[folder.name]
    is_as_released = fit.model.evaluate(joint, fit.theta, fit.u) == pytest.approx(released, 1e-10)
    # No setting keeps that fault, so only this fit's estimates are as they were.
    assert is_as_released == (folder.name != "0.2.0-growth-by-year")
    table = pd.read_csv(folder / "parameters.csv").iloc[:, :3]
    pd.testing.assert_frame_equal(jaxsa.parameter_table(fit).iloc[:, :3], table)


@pytest.mark.extended
def test_advice_from_a_stored_fit_has_the_numbers_of_its_release():
    folder = SAM.with_name("0.2.0-closed-loop")
    points = jaxsa.reference_points(jaxsa.load(folder), lrp="0.25*b0")
    projection = jaxsa.project(points, draws=200, catch=[200], rule=[{}], risk=[0.05])
    performance = jaxsa.closed_loop(points, folder / "plan.toml")
    tables = {"reference_points": points, "projection": projection, "performance": performance}
    for name, result in tables.items():
        stored = pd.read_csv(folder / f"{name}.csv").select_dtypes("number")
        assert np.allclose(result.table[stored.columns], stored, 1e-6, equal_nan=True), name


def test_every_stored_step_is_still_reported(tmp_path):
    folder = shutil.copytree(SAM, tmp_path / "results")
    assert jaxsa.load_posterior(folder).theta.shape[:2] == (2, 10)
    page = jaxsa.write_report(folder).read_text(encoding="utf-8")
    assert page.count("<h2>") == 11 and "another fit" not in page


def test_one_wrong_bit_is_noticed(tmp_path):
    whole, fit = (SAM / "fit.nc").read_bytes(), jaxsa.load(SAM)
    places = [whole.index(x.tobytes()) for x in (fit.theta, fit.covariance, fit.u[:4])]
    for place in [*places, whole.index(b"specification") + 40, 3]:
        damaged = bytearray(whole)
        damaged[place] ^= 1
        (tmp_path / "fit.nc").write_bytes(damaged)
        with pytest.raises(jaxsa.InputError, match=r"damaged.*Fit the stock again"):
            jaxsa.load(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_full_disk_or_a_kill_leaves_the_earlier_results(tmp_path, is_killed):
    """The system refuses a write past 20 kB, and ends the process there unless that is ignored."""
    folder = shutil.copytree(SAM, tmp_path / "results")
    script = f"""
import resource, signal, sys, jaxsa
from jaxsa.results import folder, tables
fit = jaxsa.load(sys.argv[1])
results = tables.Tabulated.of(fit)
signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if is_killed else "SIG_IGN"})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
folder.write(fit, results, folder.Path(sys.argv[1]))
"""
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert done.returncode == (-signal.SIGXFSZ if is_killed else 1)
    assert is_killed or "cannot be written" in done.stderr
    assert bool(list(folder.glob(".writing-*"))) == is_killed
    assert contents(folder) == contents(SAM)
