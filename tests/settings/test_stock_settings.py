"""Every documented key of a stock changes its model, and each model is as it was released."""

import contextlib
import functools
import json
from pathlib import Path

import pytest
import setting_cases
import stock_cases

pytestmark = pytest.mark.extended

PINNED = sorted((Path(__file__).parents[1] / "released/likelihoods").glob("*.json"))
ASKED_FOR = set()
every_case = pytest.mark.parametrize("case", stock_cases.CASES, ids=lambda case: case[-1][:70])


@pytest.fixture(scope="module", autouse=True)
def among_the_tables(tmp_path_factory):
    stock_cases.write_tables(folder := tmp_path_factory.mktemp("tables"))
    with contextlib.chdir(folder):
        yield


@functools.cache
def outcome(lines):
    """The model's numbers, and what else it would be fitted and reported by."""
    with setting_cases.recording(ASKED_FOR):
        model = stock_cases.built(lines)
    bounds = model.fixed_effects.lower.tolist(), model.fixed_effects.upper.tolist()
    names = model.names, model.random, list(model.data.observations), model.outline.components
    return stock_cases.numbers_of(model), bounds, names


@every_case
def test_a_setting_changes_the_model(case):
    (numbers, *declared), (earlier, *declared_earlier) = outcome(case), outcome(case[:-1])
    assert abs(numbers["nll"]) < 1e9
    assert numbers != pytest.approx(earlier, rel=1e-11) or declared != declared_earlier


@pytest.mark.parametrize("path", PINNED, ids=lambda path: path.stem)
def test_the_likelihoods_are_those_of_each_release(path):
    for case, numbers in json.loads(path.read_text(encoding="utf-8")).items():
        assert outcome(tuple(case.split(" >> ")))[0] == pytest.approx(numbers, rel=1e-9), case


def test_every_documented_key_has_a_case():
    for case in stock_cases.CASES:
        outcome(case)
    keys = setting_cases.documented_keys(["stock", "samples", "areas", "production"], ASKED_FOR)
    assert keys - setting_cases.changed_keys(stock_cases.CASES) == set()
