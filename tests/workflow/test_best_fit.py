"""Starts from other fits and from files, and fits of SIMULATED stocks that have run away."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsa
from jaxsa import InputError, Table, workflow
from jaxsa.cli.main import app
from jaxsa.diagnostics.checking import Checks
from jaxsa.diagnostics.finding import Finding
from jaxsa.engine.optimise import start_values
from jaxsa.engine.optimise.fitting import Rival
from jaxsa.models import runaway
from jaxsa.models.building import EXAMPLE
from jaxsa.results import start_files

pytestmark = pytest.mark.extended

STORED = (Path(__file__).parents[1] / "stored") / "format-1/sam"


def test_a_fit_starts_a_changed_model_with_other_years(example):
    changes = {"data": {"years": [1990, 2024]}, "sam": {"config": "model.cfg", "corFlag": 0}}
    model = jaxsa.build(EXAMPLE, changes)
    values = model.by_name(*start_values.of(model, example)[:2])
    np.testing.assert_array_equal(values["log_n"], example.estimates["log_n"][5:])
    name = "observations.Spring survey.expected.log_q"
    np.testing.assert_allclose(values[name], example.estimates[name])

    shorter = jaxsa.build(EXAMPLE, {"data": {"years": [1985, 2023]}})
    free = start_values.of(shorter, example)[:2]
    earlier = dataclasses.replace(example, model=shorter, theta=free[0], u=free[1])
    log_n = example.model.by_name(*start_values.of(example.model, earlier)[:2])["log_n"]
    np.testing.assert_array_equal(log_n, example.estimates["log_n"][[*range(39), 38]])


def test_files_give_start_values(tmp_path):
    fit, runs = jaxsa.load(STORED), pd.read_csv(STORED / "jitter.csv")
    (tmp_path / "a.toml").write_text(f'"{fit.model.names[0]}" = -7.0')
    expected = {
        STORED: fit.theta,
        STORED / "parameters.csv": fit.theta,
        STORED / "jitter.csv": runs.loc[runs.nll.idxmin(), fit.model.names],
        STORED / "jitter.csv:2": runs.loc[1, fit.model.names],
        tmp_path / "a.toml": [-7, *fit.model.start[1:]],
    }
    for path, theta in expected.items():
        start = start_files.read(str(path), fit.model)
        assert start_values.of(fit.model, start)[0].tolist() == pytest.approx(list(theta), 1e-12)
    with pytest.raises(InputError, match="a run 99"):
        start_files.read(f"{STORED / 'jitter.csv'}:99", fit.model)


def test_rivals_are_stored_and_open_the_report(example, tmp_path):
    words = example.model.hooks.describe_rival(example, example.theta, example.u + 0.3)
    assert words.startswith("Its SSB over the fit's is 1.35 in ")
    assert not example.model.hooks.describe_rival(example, example.theta, example.u + 0.05)
    rival = Rival(1.0, example.theta, example.u + 0.3, words)
    jaxsa.save(dataclasses.replace(example, starts=20, rivals=(rival,)), tmp_path)
    loaded = jaxsa.load(tmp_path)
    assert loaded.starts == 20 and (loaded.rivals[0].u == rival.u).all()
    page = jaxsa.write_report(tmp_path, language="fr").read_text(encoding="utf-8")
    assert "y est dans un rapport de 1,35" in page.split("<h2>")[1]


def test_assess_goes_on_from_a_better_optimum_that_its_diagnostics_find(
    example, tmp_path, monkeypatch
):
    def check(fit, progress):
        better = (example.theta, example.u) if fit.nll > example.nll + 1 else None
        names = ("jitter", "retrospective")
        return Checks(dict.fromkeys(names, Finding("pass", "", better=better)), True)

    monkeypatch.setattr(workflow, "check", check)
    worse, shown = dataclasses.replace(example, nll=example.nll + 5), []
    monkeypatch.setattr(
        workflow, "fit", lambda model, **more: example if "start" in more else worse
    )
    monkeypatch.setattr(workflow._Steps, "_advise", lambda *_: None)
    monkeypatch.setattr(workflow.page, "write", lambda *_: [])
    found = jaxsa.assess(None, tmp_path, show_fit=shown.append)
    fit = jaxsa.load(tmp_path)
    assert fit.nll == pytest.approx(example.nll) and "5 lower in nll" in fit.messages[-1]
    assert [own.nll for own in shown] == [worse.nll, found.fit.nll] and found.kept == ()
    assert jaxsa.assess(None, tmp_path).kept == ("fit", "check")


@pytest.mark.parametrize(
    ("log_se", "f", "words"),
    [
        (np.nan, 3e-9, "has run off"),
        (0.2, 4.9, "has run down"),
        (np.nan, 0.2, "do not determine"),
        (40.0, 0.2, "do not determine"),
        (0.2, 3e-9, ""),
        (1.5, 0.9, ""),
    ],
)
def test_each_kind_of_runaway(log_se, f, words):
    series = np.full(10, 9.0), np.full(10, log_se), np.full(10, np.log(f))
    found = runaway.faults("SSB", 2020, *series, max_f=5.0)
    assert words in found[0] if words else not found


@pytest.fixture(scope="module")
def runaway_folder(tmp_path_factory):
    """An index that rises with the catch is fitted best by a stock without limit."""
    years = range(2001, 2021)
    noise = np.random.default_rng(0).lognormal(0, 0.05, 20)
    settings = {
        "production": {"method": "yearly", "r": 0.3, "process_sd": 0.02},
        "fleets": {"All": {"catch": Table(years, None, np.linspace(10, 100, 20))}},
        "surveys": {"S": {"index": {"data": Table(years, None, np.linspace(1, 1.3, 20) * noise)}}},
    }
    model = jaxsa.build(settings)
    model.compile_for_one_fit()
    jaxsa.save(jaxsa.fit(model, starts=1), folder := tmp_path_factory.mktemp("runaway"))
    return folder


def test_a_runaway_gives_no_advice_unless_forced_and_then_says_so(runaway_folder, tmp_path):
    fit, folder = jaxsa.load(runaway_folder), shutil.copytree(runaway_folder, tmp_path / "results")
    assert not fit.converged and fit.messages[0].startswith("The stock's size has run off")
    for command, *more in (["status"], ["project", "--draws", "50"], ["mse", "--replicates", "8"]):
        assert CliRunner().invoke(app, [command, str(folder), *more]).exit_code == 2
        done = CliRunner().invoke(app, [command, str(folder), *more, "--force"])
        assert done.exit_code == 0 and "FORCED" in done.stdout, done.output
    made = {path.name for path in folder.iterdir()} - {x.name for x in runaway_folder.iterdir()}
    assert len(made) == 11 and all(b"FORCED" in (folder / name).read_bytes() for name in made)
    assert json.loads((folder / "status.json").read_text())["p_above_lrp"] is None
    assert "was forced from a fit" in jaxsa.write_report(folder).read_text(encoding="utf-8")
