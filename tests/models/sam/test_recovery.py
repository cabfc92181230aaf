"""Fits to simulated stocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sam_cases import NONE, edit

import jaxsa

pytestmark = pytest.mark.extended


def fitted(stock, settings=None):
    model = jaxsa.sam(stock, settings)
    model.compile_for_one_fit()
    return jaxsa.fit(model)


def ssb(fit):
    table = jaxsa.series_table(fit)
    return table[table.quantity == "ssb"]


@pytest.fixture(scope="module")
def stock():
    return jaxsa.simulate_stock(30, 5, seed=1).stock


@pytest.mark.slow
def test_intervals_cover_the_true_ssb():
    covered = []
    for seed in range(12):
        truth = jaxsa.simulate_stock(30, 5, seed=seed)
        fit = fitted(truth.stock)
        assert fit.converged
        rows = ssb(fit)
        covered.append((rows.lower < truth.ssb) & (truth.ssb < rows.upper))
    assert 0.85 < np.mean(covered) < 0.995


@pytest.mark.parametrize("recruitment", [pytest.param(0, marks=pytest.mark.extended), 1])
def test_units_change_neither_the_fit_nor_the_verdict(stock, recruitment):
    def times(table, factor):
        return edit(table, values=table.values * factor)

    catch = stock.catches[0]
    catch = edit(catch, observations=times(catch.observations, 1e3))
    rescaled = edit(stock, catches=(catch,), stock_weight=times(stock.stock_weight, 1e3))
    settings = {"stockRecruitmentModelCode": recruitment}
    first, second = fitted(stock, settings), fitted(rescaled, settings)
    assert first.converged and second.converged and len(first.messages) == len(second.messages)
    assert second.nll == pytest.approx(first.nll, abs=1e-6)
    assert_allclose(ssb(second).estimate, 1e6 * ssb(first).estimate, rtol=1e-6)
    assert_allclose(ssb(second).log_se, ssb(first).log_se, rtol=1e-4)


def test_keys_are_labels(stock):
    def keys(a, b, c, d):
        return {
            "keyLogFsta": [[a, b, c, d, d], NONE, NONE],
            "keyLogFpar": [NONE, [a, b, c, d, d], [d + 1, d + 2, d + 2, -1, -1]],
        }

    assert fitted(stock, keys(0, 1, 3, 4)).nll == pytest.approx(fitted(stock, keys(0, 1, 2, 3)).nll)


def test_a_missing_year_is_the_same_as_no_year(stock):
    spring, autumn = stock.surveys
    table = autumn.observations
    blank = edit(table, values=np.vstack([np.full(3, np.nan), table.values[1:]]))
    short = edit(table, years=table.years[1:], values=table.values[1:])
    fits = [
        fitted(edit(stock, surveys=(spring, edit(autumn, observations=t)))) for t in (blank, short)
    ]
    assert fits[0].nll == pytest.approx(fits[1].nll, abs=1e-8)
    assert_allclose(ssb(fits[0]).estimate, ssb(fits[1]).estimate, rtol=1e-6)


def test_a_parameter_without_data_is_named_by_fleet_and_age(stock):
    spring, autumn = stock.surveys
    table = edit(autumn.observations, values=autumn.observations.values * [1, np.nan, 1])
    holed = edit(stock, surveys=(spring, edit(autumn, observations=table)))
    fit = fitted(holed, {"keyLogFpar": [NONE, [0, 1, 2, 3, 3], [4, 5, 6, -1, -1]]})
    assert not fit.converged
    assert "logFpar[5] (log catchability, Autumn survey, age 2)" in fit.messages[0]


@pytest.mark.slow
def test_98_of_100_varied_stocks_converge_from_default_starts():
    rng, failures = np.random.default_rng(0), []
    for seed in range(100):
        size = int(rng.integers(15, 61)), int(rng.integers(4, 16))
        noise, missing = rng.uniform(0.4, 2.0), rng.choice([0.0, 0.03, 0.1])
        fit = fitted(jaxsa.simulate_stock(*size, seed=seed, noise=noise, missing=missing).stock)
        print(seed, size, f"noise {noise:.2f}, missing {missing}", fit.iterations, fit)
        if not fit.converged:
            failures.append(seed)
    assert len(failures) <= 2, failures
