"""A folder that is used over days: each result rests on what is there, and no file is lost."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsa
from jaxsa.advice.frameworks import choosing
from jaxsa.advice.projection import running
from jaxsa.cli.main import app
from jaxsa.results.contents import Contents

STORED = Path(__file__).parents[1] / "stored/format-1"
ICES = """framework = "ices"
b_lim = 30000
b_pa = 42000
f_msy = 0.3
f_pa = 0.5
f_lim = 0.7
"""


def run(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return " ".join(done.output.split())


def record(folder, name):
    return json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))


def test_an_input_with_the_name_of_a_result_is_kept(tmp_path):
    table = "year,catch,index\n" + "".join(f"{2000 + k},100,{20 - k}\n" for k in range(12))
    (tmp_path / "series.csv").write_text(table)
    for command in ("fit", "assess"):
        said = run(command, tmp_path / "series.csv", "--out", tmp_path, status=2)
        assert "series.csv was not written by jaxsa" in said
    assert (tmp_path / "series.csv").read_text() == table


def test_a_new_fit_keeps_the_old_one_and_a_table_that_was_edited(folder):
    old_fit = (folder / "fit.nc").read_bytes()
    edited = (folder / "series.csv").read_text() + "my own row\n"
    (folder / "series.csv").write_text(edited)
    jaxsa.save(jaxsa.load(folder).with_caution("This is another fit."), folder)
    assert (folder / "outdated/fit.nc").read_bytes() == old_fit != (folder / "fit.nc").read_bytes()
    assert next(folder.glob("outdated/series-*.csv")).read_text() == edited


@pytest.mark.parametrize("command", ["status", "project", "sensitivity", "mse"])
def test_every_command_checks_the_whole_file_of_advice_first(folder, command, monkeypatch):
    monkeypatch.delattr(choosing, "ReferencePoints")
    (folder / "agreed.toml").write_text(ICES + "[project]\nlast_tax = 1")
    said = run(command, folder, "--advice", folder / "agreed.toml", status=2)
    assert "agreed.toml, line 8" in said and "last_tac" in said


def test_settings_that_are_nested_too_deeply_are_refused(tmp_path):
    (tmp_path / "deep.toml").write_text(f"[{'.'.join('a' * 1200)}]\nb = 1")
    said = run("fit", "--config", tmp_path / "deep.toml", "--out", tmp_path / "out", status=2)
    assert "deep.toml" in said


@pytest.mark.extended
def test_a_projection_leaves_the_users_file_of_the_same_name(folder):
    (folder / "catch_limits.csv").write_text("my,own\n1,2\n")
    run("project", folder)
    assert "was not written by jaxsa" in run("project", folder, "--framework", "us", status=2)
    assert (folder / "catch_limits.csv").read_text() == "my,own\n1,2\n"


@pytest.mark.extended
def test_a_projection_whose_status_is_replaced_meanwhile_is_refused(folder, monkeypatch):
    def overtaken(*arguments):
        run("status", folder, "--lrp", 200_000)
        return projected(*arguments)

    run("status", folder, "--lrp", 50_000)
    projected = running.projected_together
    monkeypatch.setattr(running, "projected_together", overtaken)
    assert "status.json was replaced meanwhile" in run("project", folder, status=2)
    assert not (folder / "projection.json").exists() and record(folder, "status")["lrp"] > 199_999


@pytest.mark.extended
def test_one_file_serves_status_and_forecast_which_give_one_ssb(folder):
    (agreed := folder / "agreed.toml").write_text(ICES + "[project]\ninterim_catch = 25000")
    run("status", folder, "--advice", agreed)
    run("project", folder, "--advice", agreed)
    rows = record(folder, "projection")["assumptions"]
    assumed = {(row["quantity"], row["year"]): row["value"] for row in rows}
    assert assumed["catch", 2025] == pytest.approx(25_000)
    for _ in range(2):
        standing = record(folder, "status")["standing"]
        assert standing["ssb"] == assumed["ssb", 2025] != standing["ssb_estimate"]
        run("status", folder, "--advice", agreed)

    # A limit between the estimate and the forecast's median is judged by the forecast.
    trigger = (standing["ssb"] + standing["ssb_estimate"]) / 2
    agreed.write_text(f"{ICES}msy_btrigger = {trigger}")
    side = "above" if standing["ssb"] > trigger else "below"
    assert f"{side} MSY Btrigger" in run("project", folder, "--advice", agreed)
    assert "From the last status: framework = ices, b_lim = 30000" in run("project", folder)


@pytest.mark.extended
def test_a_loop_under_another_framework_is_reported_by_its_own_limit(folder):
    (folder / "agreed.toml").write_text(ICES)
    run("status", folder, "--advice", folder / "agreed.toml")
    run("mse", folder, "--framework", "us-northeast", "--replicates", 10)
    assert record(folder, "mse")["framework"] == "us-northeast"
    page = jaxsa.write_report(folder).read_text(encoding="utf-8")
    assert "years above the MSST" in page and "years above Blim" not in page


@pytest.mark.extended
def test_an_ensemble_is_projected_by_its_weights_in_any_order(tmp_path):
    low, high = (
        shutil.copytree(STORED / f"0.2.0-{name}", tmp_path / name)
        for name in ("member", "ensemble")
    )
    tables = []
    for first, second, weights in ((low, high, "3,1"), (high, low, "1,3")):
        run("status", first, second, "--lrp", "0.3*b0", "--weights", weights)
        assert "by its weights" in run("project", first, "--f", 0.2, "--draws", 200)
        tables.append(pd.read_csv(first / "projection.csv"))
    pd.testing.assert_frame_equal(*tables)

    jaxsa.save(jaxsa.load(low).with_caution("This is another fit."), low)
    assert "has changed since" in run("project", high, status=2)


@pytest.mark.parametrize("name", ["closed-loop", "ices", "member", "spict", "posterior"])
def test_the_steps_of_an_earlier_release_are_still_current(name):
    folder = STORED / f"0.2.0-{name}"
    contents = Contents(folder)
    files = {"status": "status", "project": "projection", "mse": "mse", "sample": "posterior"}
    steps = [step for step, file in files.items() if (folder / f"{file}.json").exists()]
    assert len(steps) > 1 and all(contents.stored.current(step) for step in steps)
