"""The commands that start from a stored fit. They run in this process, to share its kernels."""

import dataclasses
import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxsa
from jaxsa import InputError
from jaxsa.cli.main import app
from jaxsa.results import files
from jaxsa.results.derived_files import Stored

pytestmark = pytest.mark.extended


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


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


def test_status_sets_the_lrp_that_projections_use(folder):
    assert run("status", folder, "--lrp", "0.4*bmsyy").exit_code == 2
    done = run("status", folder, "--lrp", "0.3*B0")
    assert done.exit_code == 0 and "0.3*b0 (used)" in done.stdout and "zone" in done.stdout
    found = json.loads((folder / "status.json").read_text())
    points = pd.read_csv(folder / "reference_points.csv")
    assert found["lrp"] == pytest.approx(points.estimate[0]) and not found["lrp_is_default"]

    done = run("project", folder, "--catch", 1e5, "--f", 0, "--f", "f_spr", "--rebuild")
    assert (
        done.exit_code == 0
        and "The LRP is 0.3*b0" in done.stdout
        and "generation time" in done.stdout
    )
    table = pd.read_csv(folder / "projection.csv")
    assert list(table) == ["scenario", "year", "quantity", "median", "lower", "upper"]
    assert table.query("scenario == 'f=0' and quantity == 'catch'").upper.tolist() == [0] * 10
    assert run("project", folder, "--catch", -5).exit_code == 2
    assert "by default" in run("status", folder).stdout and not (folder / "projection.csv").exists()


def test_status_of_another_programs_table(tmp_path):
    (tmp_path / "estimates.csv").write_text(
        "Année;SSB (t)\n"
        + "".join(f"{2018 + k};{x},5\n" for k, x in enumerate([99, 80, 60, 40, 10])),
        encoding="utf-8",
    )
    assert "has been chosen" in run("status", tmp_path).stdout
    done = run("status", tmp_path, "--lrp", 20)
    assert (
        done.exit_code == 0 and "critical zone" in done.stdout and "no probabilities" in done.stdout
    )
    assert json.loads((tmp_path / "status.json").read_text())["p_above_lrp"] is None
    assert "cannot be projected" in run("project", tmp_path).stderr


def test_the_default_closed_loop(folder):
    done = run("mse", folder, "--replicates", 30, "--chunk", 20)
    assert (
        done.exit_code == 0
        and "precautionary rule" in done.stdout
        and "p_above_lrp >= 0.95" in done.stdout
    )
    table = pd.read_csv(folder / "performance.csv").set_index(["procedure", "measure"]).value
    assert table["no fishing", "mean_catch"] == 0 and table["constant F", "mean_catch"] > 0
    with xr.open_dataset(folder / "mse.nc") as stored:
        assert stored.ssb.shape == (1, 5, 30, 30, 1) and stored.attrs["format_version"] == 2
    assert not (folder / ".chunks").exists()
    (folder / "plan.toml").write_text("[procedures.a]\nrule = { type = 'hockey' }\n")
    assert "plan.toml, line 2" in run("mse", folder, "--plan", folder / "plan.toml").stderr
    assert (
        'no device "gpu"' in run("mse", folder, "--device", "gpu").stderr
        or jax.default_backend() == "gpu"
    )
