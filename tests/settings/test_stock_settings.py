"""Every documented key of a stock changes its model, and each model is as it was released."""

import contextlib
import functools
import json
from pathlib import Path

import pytest
import setting_cases
import stock_cases

from jaxsa import InputError, build
from jaxsa.models.specification import Specification
from jaxsa.results import corrections

pytestmark = pytest.mark.extended

PINNED = sorted((Path(__file__).parents[1] / "released/likelihoods").glob("*.json"))
ASKED_FOR = set()
COLUMNS_OF_TAGS = {
    "release_year",
    "recapture_year",
    "year_class",
    "scanned",
    "released",
    "recaptured",
}


@pytest.fixture(scope="module", autouse=True)
def among_the_tables(tmp_path_factory):
    stock_cases.write_tables(folder := tmp_path_factory.mktemp("tables"))
    with contextlib.chdir(folder):
        yield


@functools.cache
def model_of(lines):
    with setting_cases.recording(ASKED_FOR):
        return stock_cases.built(lines)


@functools.cache
def nll_of(lines):
    return stock_cases.nll_of(model_of(lines))


def declarations_of(model):
    """What else it would be fitted and reported by."""
    bounds = model.fixed_effects.lower.tolist(), model.fixed_effects.upper.tolist()
    names = model.names, model.random, list(model.data.observations), model.outline.components
    return bounds, names


@pytest.mark.parametrize("case", stock_cases.CASES, ids=lambda case: case[-1][:70])
def test_a_setting_changes_the_model(case):
    assert abs(nll_of(case)) < 1e9
    try:
        model, earlier = model_of(case), model_of(case[:-1])
    except InputError:
        return  # Without the setting there is no model at all.
    assert (
        nll_of(case) != pytest.approx(nll_of(case[:-1]), rel=1e-11)
        or declarations_of(model) != declarations_of(earlier)
        or stock_cases.series_of(model) != pytest.approx(stock_cases.series_of(earlier), rel=1e-11)
    )


def nll_as_released(lines, version):
    """Where a default has been corrected, a stored fit is rebuilt with the earlier one."""
    given = Specification(setting_cases.settings_of(stock_cases.BASE, lines))
    as_stored, _ = corrections.as_it_was_fitted(given, version)
    if as_stored == given:
        return nll_of(lines)
    return stock_cases.nll_of(build(as_stored.settings))


@pytest.mark.parametrize("path", PINNED, ids=lambda path: path.stem)
def test_the_likelihoods_are_those_of_each_release(path):
    pinned = json.loads(path.read_text(encoding="utf-8"))
    now = {case: nll_as_released(tuple(case.split(" >> ")), path.stem) for case in pinned}
    changed = [case for case in pinned if now[case] != pytest.approx(pinned[case], rel=1e-9)]
    assert not changed


def test_every_documented_key_has_a_case():
    for case in stock_cases.CASES:
        model_of(case)
    keys = setting_cases.documented_keys(["stock", "samples", "areas", "production"], ASKED_FOR)
    assert keys - setting_cases.changed_keys(stock_cases.CASES) <= COLUMNS_OF_TAGS
