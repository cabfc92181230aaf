"""Fits of the small simulated stock."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sam_cases import AR, build, with_gaps
from small_stock import by_year, settings, spring, trawl, with_data

import jaxsa
from jaxsa import InputError
from jaxsa.advice.stock.basis import Basis
from jaxsa.cli.init import TEMPLATE
from jaxsa.models.reweighting import francis_factors

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def truth():
    return jaxsa.simulate(jaxsa.build(settings()), seed=0)


def fitted(model):
    model.compile_for_one_fit()
    return jaxsa.fit(model)


def series(fit, quantity):
    return jaxsa.series_table(fit).query("quantity == @quantity")


def assert_recovered(fit, truth):
    assert fit.converged, fit
    for quantity in ("ssb", "fbar", "recruitment"):
        rows = series(fit, quantity)
        assert (np.abs(np.log(rows.estimate / truth.series[quantity])) < 4 * rows.log_se).all()
        assert rows.log_se.median() < 0.15


@pytest.fixture(scope="module")
def base(truth):
    return fitted(with_data(truth))


def test_the_truth_is_recovered_and_the_fit_is_stored(base, truth, tmp_path):
    assert_recovered(base, truth)
    jaxsa.save(base, tmp_path)
    loaded = jaxsa.load(tmp_path)
    loaded.model.compile_for_one_fit()
    pd.testing.assert_frame_equal(jaxsa.series_table(loaded), jaxsa.series_table(base), rtol=1e-8)


def test_rescaling_the_units_rescales_the_answer(base, truth):
    catch = by_year(1e6 * truth.tables["Trawl.catch"].values)
    weight = [1e3 * w for w in settings()["population"]["weight"]]
    fit = fitted(with_data(truth, trawl(catch={"data": catch}), {"population": {"weight": weight}}))
    assert fit.converged and fit.nll == pytest.approx(base.nll, abs=1e-7)
    assert_allclose(series(fit, "ssb").estimate, 1e6 * series(base, "ssb").estimate, rtol=1e-6)
    assert_allclose(series(fit, "ssb").log_se, series(base, "ssb").log_se, rtol=1e-4)


def test_francis_reweighting_finds_overstated_sample_sizes(truth, tmp_path):
    """The samples were of 200 fish."""
    fit = fitted(with_data(truth, trawl(ages={"sample_size": 4000})))
    reweighted = jaxsa.reweight(fit)
    assert reweighted.converged
    assert 80 < 4000 * reweighted.estimates["Trawl.ages.sample_size_multiplier"] < 600
    assert list(francis_factors(reweighted).values()) == pytest.approx([1, 1], abs=0.021)
    jaxsa.save(reweighted, tmp_path)
    assert jaxsa.load(tmp_path).estimates["Trawl.ages.sample_size_multiplier"] < 1


def test_a_simulated_model_is_fitted_and_stored_with_its_own_data(base, tmp_path):
    again = jaxsa.simulate(base, seed=5)
    fit = fitted(again.model)
    assert_recovered(fit, again)
    jaxsa.save(fit, tmp_path)
    loaded = jaxsa.load(tmp_path).model
    assert fitted(loaded).nll == pytest.approx(fit.nll, abs=1e-8) != base.nll
    kept = jaxsa.simulate(base, seed=5, process=False).series["ssb"]
    assert_allclose(kept, series(base, "ssb").estimate)


def test_a_fit_conditioned_on_catch_takes_it_exactly(truth):
    exact = trawl(f="catch", catch={"data": by_year(truth.series["catch"]), "sd": None})
    fit = fitted(with_data(truth, exact, {"deviations": "penalised", "recruitment": {"sd": 0.4}}))
    assert_recovered(fit, truth)
    assert_allclose(series(fit, "catch").estimate, truth.series["catch"], rtol=1e-9)


def test_a_bound_near_an_estimate_leaves_the_draws_of_such_a_fit_on_its_ridge(truth):
    exact = trawl(f="catch", catch={"data": by_year(truth.series["catch"]), "sd": None})

    def fit_with(r0):
        changes = {"deviations": "penalised", "recruitment": {"sd": 0.4, "r0": r0}}
        return fitted(with_data(truth, exact, changes))

    free = float(fit_with({"start": 1000}).estimates["recruitment.r0"])
    fit = fit_with({"start": free, "upper": 1.01 * free})
    basis = Basis(fit)
    draws = basis.draws(4000, 0)
    assert (draws.theta != draws.normal).any(axis=1).mean() > 0.3
    log_ssb, rows = np.log(basis.at_draws(lambda stock: stock.ssb, draws)), series(fit, "ssb")
    assert_allclose(log_ssb.std(axis=0), rows.log_se, rtol=0.05)
    assert_allclose(log_ssb.mean(axis=0), np.log(rows.estimate), atol=0.01)


def test_data_that_the_model_cannot_produce_fail_the_fit():
    fleet = trawl(
        f="catch", catch={"data": by_year(np.where(np.arange(20) == 9, 1e5, 50)), "sd": None}
    )
    blind = spring(selectivity={"form": "logistic", "midpoint": 2, "width": 1, "first": 2})
    fit = fitted(
        jaxsa.build(
            settings(
                fleet, blind, {"population": {"process_error": "none"}, "recruitment": {"sd": None}}
            )
        )
    )
    assert not fit.converged
    assert 'cannot supply the catch of fleet "Trawl" in 2010' in fit.messages[0]
    assert "Spring ages has fish in 20 years" in fit.messages[1]


def test_parts_from_outside_the_package(monkeypatch, tmp_path):
    example = Path(__file__).parents[2] / "examples/own_parts.py"
    assert len(example.read_text().splitlines()) < 30
    monkeypatch.chdir(TEMPLATE)
    fit = runpy.run_path(str(example))["fit"]
    assert fit.converged
    assert fit.estimates["surveys.Spring.selectivity.midpoint"] == pytest.approx(1.8, abs=0.3)
    assert np.isfinite(jaxsa.simulate(fit, seed=0).tables["Spring.index"].values).all()
    with pytest.raises(InputError, match="holds no code"):
        jaxsa.save(fit, tmp_path)


def test_sam_recovers_what_it_simulates():
    first = fitted(jaxsa.sam(with_gaps(build("defaults", 40).specification.stock), AR))
    again = jaxsa.simulate(first, seed=1)
    fit = fitted(again.model)
    assert fit.converged
    rows = series(fit, "ssb")
    assert np.mean(np.abs(np.log(rows.estimate / again.series["ssb"])) < 2 * rows.log_se) > 0.8
    assert np.isnan(again.tables["Catch"].values[2]).all()
