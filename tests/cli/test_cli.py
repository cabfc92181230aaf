import json
import shutil
import subprocess
import sys

import pytest

import jaxsa
from jaxsa.models.building import EXAMPLE


def run(*arguments):
    command = [sys.executable, "-m", "jaxsa", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    out = tmp_path_factory.mktemp("cli") / "new/results"
    return run("fit", "--out", out), out


def test_the_example_fits_and_is_labelled_as_simulated(example):
    done, out = example
    assert done.returncode == 0
    for words in ("simulated data", "SSB", "Fbar (ages 3-6)", "Recruitment (age 1)", "Converged"):
        assert words in done.stdout
    assert "iteration 0" in done.stderr
    names = sorted(path.name for path in out.iterdir())
    assert names == ["fit.nc", "parameters.csv", "series.csv", "summary.json"]
    summary = json.loads((out / "summary.json").read_text())
    assert summary["converged"] and summary["max_gradient"] < 1e-6
    assert (summary["format_version"], summary["n_fixed"], summary["n_random"]) == (2, 20, 600)


def test_the_example_is_pinned(example):
    """A change in this number is a change in users' results."""
    assert jaxsa.load(example[1]).nll == pytest.approx(276.456683, abs=1e-6)


def test_bad_input_exits_with_2_and_leaves_earlier_results(example, tmp_path):
    _, out = example
    before = {path: path.read_bytes() for path in out.iterdir()}
    survey = shutil.copytree(EXAMPLE, tmp_path / "stock") / "survey.dat"
    survey.write_text(survey.read_text().replace("1 412 ", "1 "))
    done = run("fit", survey.parent, "--out", out)
    assert done.returncode == 2
    for words in ("survey.dat, line 8", "Spring survey", "1994", "Add the missing value"):
        assert words in done.stderr
    assert run("fit", tmp_path / "absent", "--out", out).returncode == 2
    assert run("fit", EXAMPLE, "--config", tmp_path / "absent.cfg", "--out", out).returncode == 2
    assert run("fit", EXAMPLE, "--out", out / "fit.nc/below").returncode == 2
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_failed_fit_exits_with_1_and_its_results_say_so(tmp_path):
    """With every year's catch scaled and every catchability free, nothing sets the stock's size."""
    years = " ".join(map(str, range(1985, 2025)))
    config = tmp_path / "scaled.cfg"
    keys = "0 0 0 0 0 0 0 0\n" * 40
    config.write_text(f"$noScaledYears\n40\n$keyScaledYears\n{years}\n$keyParScaledYA\n{keys}")
    done = run("fit", EXAMPLE, "--config", config, "--out", tmp_path)
    assert done.returncode == 1
    assert "NOT CONVERGED" in done.stdout and "cannot separate" in done.stdout
    assert "log ratio of true to reported catch" in done.stdout
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False
    assert not jaxsa.load(tmp_path).converged


def test_help_does_not_import_jax():
    script = "import sys, jaxsa.cli.main; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert "fit" in run("--help").stdout
    assert run("--version").stdout == f"jaxsa {jaxsa.__version__}\n"


@pytest.mark.extended
def test_init_writes_a_stock_that_fits(tmp_path):
    assert run("init", tmp_path / "stock").returncode == 0
    done = run("fit", tmp_path / "stock/stock.toml", "--out", tmp_path / "out", "--francis")
    assert done.returncode == 0 and "Trawl.ages.sample_size_multiplier = " in done.stdout
    assert run("init", tmp_path / "stock").returncode == 2
    assert run("fit", EXAMPLE, "--out", tmp_path / "out", "--francis").returncode == 2
