"""A built-in model is found in the cache without tracing, and never in place of another."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import setting_cases
import ss3_folder
import stock_cases

import jaxsa
from jaxsa.engine.compile import cache, kernels, recipes
from jaxsa.population import curves

FORMULA = 'mortality.m = { formula = "0.2 + 0.01 * age" }'


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Each function that is traced is added to this list. The cache starts empty."""
    monkeypatch.setenv("JAXSA_CACHE_DIR", str(tmp_path / "cache"))
    traced, trace = [], kernels._trace
    monkeypatch.setattr(kernels, "_trace", lambda *given: traced.append(given) or trace(*given))
    return traced


@pytest.fixture(scope="module", autouse=True)
def among_the_tables(tmp_path_factory):
    stock_cases.write_tables(folder := tmp_path_factory.mktemp("tables"))
    with contextlib.chdir(folder):
        yield


def fingerprint_of(model):
    return model.trace(model.joint_nll, with_priors=True).fingerprint


def test_a_model_that_is_built_again_is_not_traced(traces):
    first = stock_cases.built([FORMULA])
    nll = stock_cases.nll_of(first)
    assert traces
    traces.clear()
    assert stock_cases.nll_of(stock_cases.built([FORMULA])) == nll
    assert not traces


def test_a_remembered_program_can_still_be_compiled_and_differentiated(traces):
    def slope():
        program = kernels.Program(curves.logistic, *np.ones(3))
        return jax.grad(program.function)(*np.array([2.0, 2.0, 0.5])), program.result

    assert slope() == slope() == (0.5, jax.ShapeDtypeStruct((), float))
    assert len(traces) == 1


@pytest.mark.extended
def test_an_edit_finds_the_program_that_tracing_would_give(traces, monkeypatch):
    edits = [
        [],
        [FORMULA],
        [FORMULA.replace("0.01", "0.02")],
        ["population.plus_group = false"],
        ["population.years = [2001, 2007]"],
        ["mortality.m = { start = 0.2, prior.normal = [0.3, 0.1] }"],
    ]
    models = [stock_cases.built(lines) for lines in edits]
    remembered = [[fingerprint_of(model) for model in models] for _ in range(2)][-1]
    monkeypatch.setenv("JAXSA_CACHE_DIR", "")
    assert remembered == [fingerprint_of(model) for model in models]
    assert len(set(remembered)) == len(edits)


STEEPNESS = 1.0


def curve_with_a_global(x):
    return jax.nn.sigmoid(STEEPNESS * (x - 2))


def test_a_model_with_a_users_function_follows_a_change_in_it(traces, monkeypatch):
    settings = setting_cases.settings_of(stock_cases.BASE, [])
    settings["fleets"]["Trawl"]["selectivity"] = {"form": curve_with_a_global}
    model = jaxsa.build(settings)
    before = stock_cases.nll_of(model)
    monkeypatch.setitem(globals(), "STEEPNESS", 3.0)
    assert stock_cases.nll_of(model) != pytest.approx(before)


class UsersValue(float):
    pass


@pytest.mark.parametrize(
    "part", [curve_with_a_global, lambda x: x, jax.jit(curve_with_a_global), UsersValue(1)]
)
def test_a_recipe_has_a_key_only_if_all_of_its_code_is_known(part):
    assert recipes.key_of((curves.logistic, [1.0])) is not None
    assert recipes.key_of((curves.logistic, [part])) is None


def test_jaxs_settings_are_part_of_the_key():
    usual = recipes.key_of(curves.logistic)
    with jax.default_matmul_precision("bfloat16"):
        assert recipes.key_of(curves.logistic) not in (usual, None)


def test_all_of_our_source_is_part_of_the_key(monkeypatch):
    monkeypatch.setattr(cache, "digest_of_sources", cache.digest_of_sources.__wrapped__)
    before, read = recipes.key_of(curves.logistic), Path.read_bytes
    for name in ("models/likelihoods.py", "population/curves.py", "advice/stock/history.py"):
        edited = Path(jaxsa.__file__).parent / name
        monkeypatch.setattr(Path, "read_bytes", lambda x, file=edited: read(x) + b"#" * (x == file))
        assert recipes.key_of(curves.logistic) not in (before, None)


def test_nothing_is_remembered_once_the_source_has_changed_under_a_process(monkeypatch):
    monkeypatch.setattr(recipes, "_source_stamps", lambda: [(0, 0)])
    assert recipes.key_of(curves.logistic) is None


@pytest.mark.extended
def test_a_second_command_traces_nothing_and_gives_the_same_numbers(tmp_path):
    for run, change in enumerate(["pass", "kernels._trace = None"], 1):
        code = f"from jaxsa.engine.compile import kernels; {change}; import jaxsa.__main__"
        arguments = [sys.executable, "-c", code, "fit", "--out", str(tmp_path / str(run))]
        environment = os.environ | {"PYTHONHASHSEED": str(run)}
        subprocess.run(arguments, env=environment, check=True, capture_output=True)
    first, second = ((tmp_path / run / "series.csv").read_text() for run in "12")
    assert first == second


@pytest.mark.parametrize(
    "edit",
    [
        "mortality.m = { start = 0.2 }",
        "mortality.m = { start = 0.2, prior.normal = [0.3, 0.1] }",
        "recruitment.sd = { prior.lognormal = [0.5, 0.5] }",
    ],
)
def test_estimating_a_value_or_adding_a_prior_keeps_the_likelihoods_program(edit, traces):
    before, after = stock_cases.built([]), stock_cases.built([edit])
    program = before.trace(before.joint_nll)
    traces.clear()
    assert after.trace(after.joint_nll).fingerprint == program.fingerprint
    assert not traces


def test_estimating_m_in_stock_synthesis_keeps_the_likelihoods_program(tmp_path):
    def fingerprint(*changes):
        model = jaxsa.build(ss3_folder.write(tmp_path, *changes))
        return len(model.start), model.trace(model.joint_nll).fingerprint

    known, estimated = (ss3_folder.long_line(0.05, 1, 0.25, k, "0.2 0.1 6") for k in (-1, 2))
    count, before = fingerprint()
    assert fingerprint(("model.ctl", known, estimated)) == (count + 1, before)
