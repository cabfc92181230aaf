"""The commands that start from a stored fit. They run in this process, to share its kernels."""

import dataclasses
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsa
from jaxsa import InputError
from jaxsa.cli.main import app
from jaxsa.results import files, netcdf
from jaxsa.results.later import Stored


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def folder(example, tmp_path, monkeypatch):
    def load(path):
        fit = real(path)
        fit.model.borrow_from(example.model)
        fit.model.compile_for_one_fit()
        return fit

    real = netcdf.read
    monkeypatch.setattr(netcdf, "read", load)
    jaxsa.save(example, tmp_path / "fit")
    return tmp_path / "fit"


def test_check_writes_its_verdict_and_a_new_fit_retires_it(folder, example):
    done = run(
        "check",
        folder,
        "--peels",
        2,
        "--jitters",
        2,
        "--simulations",
        4,
        "--compare",
        folder / "fit.nc",
    )
    assert done.exit_code == 0 and "fails none of the 9 checks" in done.stdout
    assert "Peels: 0 of 2" in done.stderr and "0.50" in done.stdout
    found = json.loads((folder / "diagnostics.json").read_text())
    assert list(found["mohn_rho"]) == ["ssb", "fbar", "recruitment"] and found["passed"]
    assert found["fit_id"] == json.loads((folder / "summary.json").read_text())["fit_id"]
    assert len(pd.read_csv(folder / "residuals.csv")) == 320 + 256 + 100

    skips = [word for name in list(found["checks"])[1:] for word in ("--skip", name)]
    assert run("check", folder, "--peels", 1, *skips).exit_code == 0
    assert not (folder / "residuals.csv").exists()
    stored = Stored(folder)
    jaxsa.save(dataclasses.replace(example, converged=False), folder)
    assert (
        not (folder / "diagnostics.json").exists()
        and (folder / "outdated/diagnostics.json").exists()
    )
    with pytest.raises(InputError, match="replaced meanwhile"):
        stored.put("sensitivity", {"sensitivity.csv": files.as_csv({})})
    assert run("check", folder).exit_code == 1
    assert "did not converge" in run("sample", folder).stderr
    assert run("sensitivity", folder).exit_code == run("check", folder / "absent").exit_code == 2


def test_sensitivity_ranks_the_inputs(folder):
    done = run("sensitivity", folder)
    assert done.exit_code == 0 and "Single observations" in done.stdout
    table = (
        pd.read_csv(folder / "sensitivity.csv")
        .query("quantity == 'ssb' and whole")
        .set_index("input")
    )
    # Twice the catch means twice the stock, and the units of a survey mean nothing.
    assert table.elasticity[["Catch", "Spring survey"]].tolist() == pytest.approx([1, 0], abs=1e-4)


def test_the_posterior_opens_in_arviz(folder, example):
    done = run("sample", folder, "--draws", 40, "--warmup", 60, "--chains", 2)
    assert (
        done.exit_code == 1
        and "NOT CONVERGED" in done.stdout
        and "times as many draws" in done.stdout
    )
    posterior = jaxsa.load_posterior(folder)
    ssb = np.exp(posterior.derive(example.model.log_series)["ssb"])
    assert np.median(ssb[..., -1]) == pytest.approx(
        np.exp(example.derive(example.model.log_series)[0]["ssb"][-1]), rel=0.1
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
        opened = arviz.from_netcdf(folder / "posterior.nc")
        rhat, ess = (
            f(opened, var_names="log_n")["log_n"].values.ravel() for f in (arviz.rhat, arviz.ess)
        )
    assert (
        np.allclose(opened.posterior["ssb"], ssb) and opened.sample_stats["diverging"].dtype == bool
    )
    assert opened.posterior_predictive["Catch"].shape == (
        2,
        40,
        *opened.observed_data["Catch"].shape,
    )
    rows = posterior.table[posterior.table.parameter.str.startswith("log_n")]
    assert np.allclose(rows.rhat, rhat, rtol=1e-6) and np.median(
        rows.ess_bulk / ess
    ) == pytest.approx(1, abs=0.05)


def test_a_name_cannot_become_a_formula(tmp_path):
    files.put(
        tmp_path, {"a.csv": files.as_csv(pd.DataFrame({"=x": ["=1+1", "a"], "y": [-1.5, np.nan]}))}
    )
    assert (tmp_path / "a.csv").read_text() == "'=x,y\n'=1+1,-1.5\na,\n"
