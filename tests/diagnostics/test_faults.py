"""Each diagnostic fails on a SIMULATED stock with a fault, and a clean stock passes."""

import dataclasses

import numpy as np
import pytest
from faulty_stocks import with_fault

import jaxsa
from jaxsa import InputError, diagnostics, priors

pytestmark = pytest.mark.extended

QUICK = {"skip": ["self_test", "jitter", "laplace", "profiles", "hindcast", "leave_one_out"]}


@pytest.mark.parametrize("fault", [None, "shift in M", "unreported catch"])
def test_a_fault_is_flagged_and_a_clean_stock_is_not(example, fault):
    checks = jaxsa.check(with_fault(example, fault, seed=0), **QUICK)
    assert checks.passed == (fault is None), checks
    assert ("Explain or mend" in checks.verdict) == (fault is not None)


@pytest.mark.slow
def test_a_survey_whose_catchability_jumps_fails_the_checks_of_surveys(example):
    values = example.model.data.observations["Autumn survey"].values.copy()
    values[-6:] += 2.0 * np.array([1, -1, 1, -1, 1])
    # Its errors are held small, so that the fit cannot explain the jump as noise.
    model = example.model.with_observations({"Autumn survey": values}, {})
    model = model.with_parameter(
        "observations.Autumn survey.errors.log_sd", value=-1.5, lower=-1.6, upper=-1.4
    )
    fit = jaxsa.fit(model)
    assert diagnostics.leave_one_out(fit).status == "fail"
    assert diagnostics.hindcast(fit, 5).status == "fail"
    assert diagnostics.residuals(fit).status == "fail"


def test_unreported_catch_shows_in_the_process_residuals(example):
    finding = diagnostics.process_residuals(with_fault(example, "unreported catch", seed=1))
    assert finding.status == "fail"


def test_what_cannot_be_checked_says_so(example):
    checks = jaxsa.check(dataclasses.replace(example, converged=False))
    assert not checks.passed and "did not converge" in checks.verdict
    assert len(checks.named("skipped")) == 9
    with pytest.raises(InputError, match='Did you mean "self_test"'):
        jaxsa.check(example, skip=["selftest"])


@pytest.fixture(scope="module")
def schaefer():
    """A SIMULATED index that says nothing of the stock's size, with an sd that is far too small."""
    years = range(1991, 2021)
    catch = jaxsa.Table(years, None, np.interp(years, [1991, 2020], [20, 60]))
    index = {
        "data": jaxsa.Table(years, None, np.random.default_rng(0).lognormal(0, 0.3, 30)),
        "sd": 0.1,
    }
    production = {"method": "yearly", "process_sd": 0.02, "r": {"prior": {"range": [0.2, 0.6]}}}
    production["priors"] = {"msy": {"lognormal": [300, 0.3]}}
    model = jaxsa.build(
        {
            "production": production,
            "fleets": {"All": {"catch": catch}},
            "surveys": {"S": {"index": index}},
        }
    )
    model.compile_for_one_fit()
    return jaxsa.fit(model)


def test_prior_draws_follow_priors_on_parameters_and_on_derived_quantities(schaefer):
    theta = diagnostics.predictive.prior_replicates(schaefer, 2000, 0).theta
    drawn = schaefer.model.fixed_effects.unpack(theta)
    r, log_msy = drawn["production.r"], np.log(drawn["production.r"] * drawn["production.k"] / 4)
    assert np.quantile(r, [0.025, 0.975]) == pytest.approx([0.2, 0.6], rel=0.05)
    assert (log_msy.mean(), log_msy.std()) == pytest.approx((np.log(300), 0.3), abs=0.02)
    assert diagnostics.prior_predictive(schaefer).status == "pass"
    wrong = schaefer.model.with_parameter("surveys.S.catchability", prior=priors.LogNormal(1, 0.1))
    assert (
        diagnostics.prior_predictive(dataclasses.replace(schaefer, model=wrong)).status == "caution"
    )


def test_errors_that_are_too_small_fail_the_posterior_predictive_check(schaefer):
    assert diagnostics.posterior_predictive(jaxsa.sample(schaefer, draws=100)).status == "fail"


def test_a_fit_that_is_pulled_from_its_own_truth_by_priors_fails_the_self_test(schaefer):
    assert diagnostics.self_test(schaefer, 12).status == "fail"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "least", "most"), [(None, 0, 2), ("shift in M", 14, 20), ("unreported catch", 14, 20)]
)
def test_how_often_twenty_stocks_are_flagged(example, fault, least, most):
    runs = [
        jaxsa.check(with_fault(example, fault, seed), skip=["self_test", "jitter", "laplace"])
        for seed in range(1000, 1020)
    ]
    print(
        fault, sum(not checks.passed for checks in runs), [checks.named("fail") for checks in runs]
    )
    assert least <= sum(not checks.passed for checks in runs) <= most
