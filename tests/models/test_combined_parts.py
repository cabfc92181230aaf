"""Parts that began in different kinds of model work together. All data are SIMULATED."""

import jax.numpy as jnp
import numpy as np
import pytest
import small_stock
import ss3_folder
from numpy.testing import assert_allclose
from scipy import stats

import jaxsa
from jaxsa import Table
from jaxsa.models import registry

GROWTH = {"growth": {"linf": 70, "k": 0.3, "t0": -0.5, "cv": 0.12, "bins": [15, 75, 10]}}
EDGES = list(range(10, 80, 10))
YEARS = list(small_stock.YEARS)


def with_samples(lengths=None, ages=None):
    """The trawl has its lengths sampled, and the survey its ages in three ranges of length."""
    sizes = {"of": "sizes", "year": YEARS, "edges": EDGES, "sample_size": 400}
    at_length = {
        **{"of": "ages", "year": np.repeat(YEARS, 3).tolist(), "edges": list(range(1, 7))},
        **{"first_bin": [1, 3, 5] * 20, "last_bin": [2, 4, 7] * 20},
        **{"time": 0.3, "sample_size": 300},
    }
    sizes["values"] = np.ones((20, 7)) if lengths is None else lengths
    at_length["values"] = np.ones((60, 6)) if ages is None else ages
    trawl = small_stock.trawl(samples={"lengths": sizes})
    return GROWTH, trawl, small_stock.spring(samples={"ages_at_length": at_length})


def test_samples_and_yearly_tables_expect_the_same_of_the_same_fish():
    by_length = Table(small_stock.YEARS, None, np.ones((20, 7)), lengths=tuple(range(15, 85, 10)))
    ages = {"of": "ages", "year": YEARS, "edges": list(range(1, 7)), "time": 0.3}
    ages |= {"values": np.ones((20, 6)), "sample_size": 10}
    yearly = small_stock.trawl(lengths={"data": by_length, "sample_size": 50})
    changes = *with_samples(), yearly, small_stock.spring(samples={"all_ages": ages})
    settings = small_stock.settings(*changes)
    samples = settings["fleets"]["Trawl"]["samples"]
    samples["sizes"] = samples.pop("lengths")
    expected = small_stock.at_start(jaxsa.build(settings), lambda x: x.predictions(x.history()))
    assert_allclose(expected["Trawl.sizes"], expected["Trawl.lengths"], atol=1e-12)
    assert_allclose(expected["Spring.all_ages"], expected["Spring.ages"], atol=1e-12)


@pytest.mark.extended
def test_random_numbers_at_age_are_recovered_from_lengths_and_ages_at_length():
    truth = {"population": {"process_error": "all", "survival_sd": 0.2}}
    model = jaxsa.build(small_stock.settings(*with_samples(), truth, small_stock.trawl(ages=None)))
    simulation = jaxsa.simulate(model, seed=1)
    model = simulation.model.with_parameter("population.survival_sd", value=0.1, fixed=False)
    model = model.with_parameter("growth.k", value=0.25, fixed=False)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model, starts=1)
    assert fit.converged, fit
    for name, true_value in (("population.survival_sd", 0.2), ("growth.k", 0.3)):
        assert (
            abs(fit.estimates[name] - true_value) < 3 * fit.standard_errors[name] < true_value / 2
        )
    errors = fit.estimates["log_survivors"] - simulation.parameters["log_survivors"]
    assert 0.7 < (errors / fit.standard_errors["log_survivors"]).std() < 1.3


def test_a_model_of_stock_synthesis_takes_errors_in_survival(tmp_path):
    folder = ss3_folder.write(tmp_path)
    plain = jaxsa.build(folder, {"deviations": "random"})
    errors = {"population": {"process_error": "all", "survival_sd": 0.2}}
    model = jaxsa.build(folder, {"deviations": "random"} | errors)
    assert "log_survivors" in model.random

    def terms_and_numbers(tree):
        history = tree.history()
        return tree.nll_terms(), history.log_n, history.f + history.schedules.years.m

    # It starts without errors, where it is the plain model.
    terms, log_n, _ = small_stock.at_start(model, terms_and_numbers)
    plain_terms, plain_log_n, _ = small_stock.at_start(plain, terms_and_numbers)
    assert_allclose(log_n, plain_log_n, rtol=1e-10)
    assert_allclose([terms[name] for name in plain_terms], list(plain_terms.values()), atol=1e-8)

    moved = log_n[1:, :, 1:] + np.random.default_rng(0).normal(0, 0.2, log_n[1:, :, 1:].shape)
    terms, log_n, z = small_stock.at_start(model, terms_and_numbers, log_survivors=moved)
    assert_allclose(log_n[1:, :, 1:], moved)
    alive = np.exp(log_n - z)[:-1]
    alive[..., -2] += alive[..., -1]
    density = stats.norm.logpdf(moved, np.log(alive[..., :-1]) - 0.02, 0.2)
    assert terms["survival"] == pytest.approx(-density.sum())


def test_a_fleet_by_season_gets_starts_from_its_catches():
    settings = small_stock.settings({"population": {"start": "free", "seasons": 2}})
    catches = {"1": {"landings": [200.0] * 20}, "2": {"landings": [0.0] * 20}}
    settings["fleets"]["Trawl"] = {"by_season": catches, "selectivity": [0, 0.5, 1, 1, 1, 1]}
    model = jaxsa.build(settings)
    catch = small_stock.at_start(model, lambda tree: tree.history().total_taken())
    assert_allclose(catch, 200)


def test_samples_need_the_selectivity_of_their_survey():
    at_age = {"data": Table(small_stock.YEARS, small_stock.AGES, 1.0)}
    by_age = small_stock.spring(index_at_age=at_age, index=None, ages=None, selectivity=None)
    with pytest.raises(jaxsa.InputError, match="needs the survey's `selectivity`"):
        jaxsa.build(small_stock.settings(*with_samples(), by_age))


def gompertz(age, midpoint, rate, top=1.0):
    return top * 0.5 ** jnp.exp(-rate * (age - midpoint))


@pytest.fixture
def no_curves(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.mark.usefixtures("no_curves")
def test_a_registered_curve_is_a_form():
    curve = {"form": "gompertz", "midpoint": 2.0, "rate": 1.5}
    with pytest.raises(jaxsa.InputError, match="gompertz"):
        jaxsa.build(small_stock.settings(small_stock.trawl(selectivity=curve)))
    assert jaxsa.register_curve(gompertz) is gompertz
    model = jaxsa.build(small_stock.settings(small_stock.trawl(selectivity=curve)))
    selected = small_stock.at_start(model, lambda tree: tree.schedules().gears.selectivity)
    assert_allclose(selected.ravel(), 0.5 ** np.exp(-1.5 * (np.arange(1, 7) - 2)))
    for function, name in ((gompertz, "logistic"), (gompertz, "ricker"), (lambda x: x, None)):
        with pytest.raises(jaxsa.InputError, match="`name`"):
            jaxsa.register_curve(function, name)


@pytest.mark.extended
@pytest.mark.usefixtures("no_curves")
def test_a_fit_with_a_registered_curve_is_saved_by_its_name(tmp_path):
    curve = {"form": gompertz, "midpoint": {"start": 2.0}, "rate": {"start": 1.0}}
    truth = jaxsa.simulate(jaxsa.build(small_stock.settings()), seed=2)
    model = small_stock.with_data(truth, small_stock.spring(selectivity=curve))
    model.compile_for_one_fit()
    fit = jaxsa.fit(model, starts=1)
    with pytest.raises(jaxsa.InputError, match="register_curve"):
        jaxsa.save(fit, tmp_path)
    jaxsa.register_curve(gompertz)
    jaxsa.save(fit, tmp_path)
    assert_allclose(*(jaxsa.series_table(x).estimate for x in (fit, jaxsa.load(tmp_path))))

    registry._registered.clear()
    with pytest.raises(jaxsa.InputError, match=r'register_curve\(function, "gompertz"\)'):
        jaxsa.load(tmp_path)
    jaxsa.register_curve(lambda age, midpoint, rate: gompertz(age, midpoint, 2 * rate), "gompertz")
    with pytest.raises(jaxsa.InputError, match="Register the function that was fitted"):
        jaxsa.load(tmp_path)
