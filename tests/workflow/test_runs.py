"""`jaxsa runs` on the SIMULATED example."""

import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsa
from jaxsa import InputError
from jaxsa.cli.main import app
from jaxsa.models.building import EXAMPLE
from jaxsa.results import run_settings

extended = pytest.mark.extended


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def test_a_bridge_adds_its_changes_and_a_grid_combines_them(tmp_path):
    steps = {"one": {"times": {"m_multiplier": 2}}, "two": {"sam": {"corFlag": 0}}}
    last = run_settings.read({"input": "x", "kind": "bridge", "runs": steps}).recipes["two"]
    assert last.times == {"m_multiplier": 2}
    assert last.config.settings == {"sam": {"inherit": True, "corFlag": 0}}
    assert not run_settings.read({"input": "x", "runs": steps}).recipes["two"].times
    (file := tmp_path / "grid.toml").write_text(
        'input = "x"\n[grid.m.low]\nhold.mortality.m = 0.1\n[grid.m.high]\n'
        "[grid.future.long]\nadvice.project.years = 50\n[grid.future.short]"
    )
    recipes = run_settings.read(file).recipes
    assert list(recipes) == ["base", "low, long", "low, short", "high, long", "high, short"]
    assert recipes["low, long"].hold == {"mortality.m": 0.1}
    assert recipes["low, long"].source == tmp_path / "x"
    assert recipes["high, long"].advice.settings == {"project": {"years": 50}}


def test_runs_may_not_share_a_folder():
    with pytest.raises(InputError, match="would share a folder"):
        run_settings.read({"input": "x", "runs": {"a/b": {}, "A b": {}}})


@extended
def test_sensitivities_are_the_fits_of_their_settings_and_resume(example, tmp_path):
    text = f"""input = '{EXAMPLE}'
columns = ["m_multiplier"]
[runs."high M"]
times.m_multiplier = 1.5
[runs.shorter]
data.years = [{example.model.outline.years[0]}, {example.model.outline.years[-3]}]
[runs.mistyped]
hold.m_multipler = 1
"""
    (file := tmp_path / "runs.toml").write_text(text)
    first = command("runs", file, "--out", tmp_path / "out")
    assert first.exit_code == 1 and 'Did you mean "m_multiplier"' in first.output, first.output
    table = pd.read_csv(tmp_path / "out/runs.csv", index_col="run")
    assert list(table.columns[:5]) == ["converged", "nll", "ssb", "fbar", "advice"]
    assert table.converged.tolist() == [True, True, True, False]
    direct = jaxsa.fit(example.model.with_parameter("m_multiplier", value=1.5))
    assert table.nll.iloc[:2].tolist() == pytest.approx([example.nll, direct.nll])
    assert jaxsa.load(tmp_path / "out/high-M").estimates["m_multiplier"] == 1.5
    base = jaxsa.series_table(example).query("quantity == 'ssb'").set_index("year").estimate
    shorter = table.loc["shorter"]
    assert shorter.ssb_change == pytest.approx(shorter.ssb / base[shorter.year] - 1, abs=1e-5)

    file.write_text(text.replace("1.5", "1.2").replace("m_multipler", "m_multiplier"))
    again = jaxsa.runs(file, tmp_path / "out", language="fr")
    assert again.kept == ("base", "shorter") and again.table.converged.all()
    assert again.table.m_multiplier.tolist() == [1, 1.2, 1, 1]


@extended
def test_an_ensemble_is_declared_once(tmp_path):
    advice = {"lrp": "0.3*b0", "next_year": True, "yield_curve": True}
    advice["project"] = {"by_fleet": True, "rebuild": True}
    runs = {"high": {"times": {"m_multiplier": 1.5}}}
    settings = {"input": EXAMPLE, "kind": "ensemble", "advice": advice, "base": {"weight": 3}}
    table = jaxsa.runs(settings | {"runs": runs, "columns": ["b0"]}, tmp_path).table
    alone = json.loads((tmp_path / "high/projection.json").read_text())
    assert table.advice[1] == alone["advised_catch"] and table.lrp[1] == pytest.approx(
        0.3 * table.b0[1]
    )

    def record(name):
        return json.loads((tmp_path / f"base/{name}.json").read_text())

    declared = record("status")
    assert table.b_over_lrp.min() < declared["b_over_lrp"] < table.b_over_lrp.max()
    assert "next_year" in declared and command("report", tmp_path / "base").exit_code == 0
    page = (tmp_path / "base/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("under a constant F", "Dead releases", "First year at"))
    assert command("status", tmp_path, "--lrp", "0.3*b0").exit_code == 0
    assert record("status")["b_over_lrp"] == pytest.approx(declared["b_over_lrp"])
    assert "by its weights" in command("project", tmp_path).output
    Path(plan := tmp_path / "plan.toml").write_text("years = 2\n[procedures.a]")
    assert command("mse", tmp_path, "--plan", plan, "--replicates", 4).exit_code == 0
    assert record("mse")["weights"] == {"base": 3, "high": 1}


@extended
def test_the_fits_of_a_cluster_are_stored_here(example, tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"input": EXAMPLE, "runs": {"high": {"times": {"m_multiplier": 1.5}}}}
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        table = jaxsa.runs(settings, tmp_path, scheduler=cluster.scheduler_address).table
    assert table.nll[0] == pytest.approx(example.nll)
    assert jaxsa.load(tmp_path / "high").nll == table.nll[1] != table.nll[0]
