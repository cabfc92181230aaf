"""Priors beside posteriors, on SIMULATED data."""

import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxsa
from jaxsa import Parameter, Table, diagnostics, priors


def joint_nll(p, y):
    return -norm.logpdf(y, p["mean"], 1.0).sum()


@pytest.fixture(scope="module")
def fit():
    parameters = {name: Parameter(0.0, prior=priors.Normal(0, 1)) for name in ("mean", "unseen")}
    return jaxsa.fit(jaxsa.Model(joint_nll, parameters, data=np.ones(3)))


def test_the_ratio_of_sds_is_that_of_a_normal_mean(fit):
    table, densities = diagnostics.prior_and_posterior(fit)
    assert table.sd_ratio.tolist() == pytest.approx([0.5, 1], rel=0.05)
    curve = densities.query("parameter == 'mean'")
    assert np.interp(0.75, curve.value, curve.posterior) == pytest.approx(0.8, rel=0.15)


@pytest.mark.extended
def test_a_sample_of_ones_own_model_is_stored(fit, tmp_path):
    posterior = jaxsa.sample(fit, draws=100, warmup=60)
    jaxsa.save(posterior, tmp_path)
    assert (jaxsa.load_posterior(tmp_path, joint_nll).theta == posterior.theta).all()
    assert (tmp_path / "prior_and_posterior.csv").is_file()


@pytest.mark.extended
def test_a_production_model_has_msy_and_depletion():
    years = range(1991, 2021)
    catch = {
        "All": {"catch": Table(years, None, np.interp(years, [1991, 2005, 2020], [40, 130, 30]))}
    }
    survey = {"index": {"data": Table(years, None, 1.0), "sd": 0.1}, "catchability": 1}
    production = {"method": "yearly", "r": 0.4, "k": 1000, "process_sd": 0.05}
    stock = {"production": production, "fleets": catch, "surveys": {"S": survey}}
    survey["index"]["data"] = jaxsa.simulate(jaxsa.build(stock), seed=1).tables["S.index"]
    production["r"] = {"prior": {"lognormal": [0.4, 0.3]}}
    learned = diagnostics.prior_and_posterior(jaxsa.fit(jaxsa.build(stock), starts=1), [2020])
    table = learned.table.set_index("parameter")
    assert list(table.index) == ["production.r", "MSY", "B/K in 2020"]
    assert (
        table.prior_median["MSY"] == pytest.approx(100, rel=0.03) and (table.sd_ratio < 0.7).all()
    )
    assert len(jaxsa.plot.priors(learned).axes) == 3
