"""Each way of giving a curve or a quantity, against its closed form."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from small_stock import AGES, YEARS, at_start, settings, spring, trawl

import jaxsa
from jaxsa import Table

A = np.array(AGES, dtype=float)
GROWTH = {"growth": {"linf": 60, "k": 0.3, "length_at_1": 15, "cv": 0.1, "bins": [2, 80, 2]}}
LENGTH = 60 - 45 * np.exp(-0.3 * (A - 1))


def selectivity(tree):
    return tree.schedules().gears.selectivity[0, :, 0]


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ({"form": "normal", "peak": 3, "width": 2}, np.exp(-((A - 3) ** 2) / 4)),
        (
            {"form": "gamma", "peak": 3, "scale": 1.5},
            stats.gamma.pdf(A, 3, 0, 1.5) / stats.gamma.pdf(3, 3, 0, 1.5),
        ),
        (
            {"form": "logistic", "midpoint": 5, "width": 1, "normalise": True},
            expit(A - 5) / expit(1),
        ),
        (
            {"form": "logistic", "midpoint": 5, "width": 1, "shift": -2, "last": 5},
            expit(A - 3) * (A < 6),
        ),
        (
            {"form": "free", "full": [4], "age_groups": [1, 2, 4], "first": 2},
            [0, 0.5, 0.5, 1, 1, 1],
        ),
        (
            {"form": "size_limit", "limit": 41, "average": True},
            stats.norm.sf(41, LENGTH, 0.1 * LENGTH),
        ),
        (lambda grid: grid.mean_length / 60, LENGTH / 60),
    ],
)
def test_selectivity(curve, expected):
    model = jaxsa.build(settings(GROWTH, trawl(selectivity=curve)))
    assert_allclose(at_start(model, selectivity)[0], expected, atol=1e-12)


def test_selectivity_varies_through_a_parameter_or_at_each_age():
    rng, curve = np.random.default_rng(0), {"form": "logistic", "width": 1}
    walk = {"type": "random_walk", "sd": 0.1}
    model = jaxsa.build(
        settings(trawl(selectivity=curve | {"midpoint": {"value": 3, "vary": walk}}))
    )
    x = rng.normal(size=(19, 1))
    found = at_start(model, selectivity, **{"fleets.Trawl.selectivity.midpoint.vary.deviations": x})
    assert_allclose(found, expit(A - 3 - np.vstack([0, x])))
    model = jaxsa.build(
        settings(trawl(selectivity=curve | {"midpoint": 3, "vary": {"type": "age_year_ar1"}}))
    )
    x = rng.normal(size=(20, 6))
    found = at_start(model, selectivity, **{"fleets.Trawl.selectivity.vary.deviations": x})
    assert_allclose(found, expit(A - 3) * np.exp(x))


def test_a_shared_selectivity_counts_its_deviations_once():
    curve = {"form": "logistic", "midpoint": {"vary": {"type": "independent"}}}
    model = jaxsa.build(
        settings(trawl(selectivity=curve), spring(selectivity=None, same_selectivity_as="Trawl"))
    )
    assert sum("midpoint" in name for name in at_start(model, lambda tree: tree.nll_terms())) == 1
    assert not any("Spring.selectivity" in name for name in model.names)


def test_m_by_weight_from_a_table_whose_edges_are_repeated():
    short = Table(range(2003, 2005), range(1, 3), [[1.0, 2.0], [1.0, 4.0]])
    changes = {"population": {"weight": {"data": short, "extend": True}}}
    model = jaxsa.build(settings(changes, {"mortality": {"lorenzen": "weight", "exponent": -0.5}}))
    m = at_start(model, lambda tree: tree.schedules().years.m)[:, 0]
    assert_allclose(m[[0, -1], :3], [[0.25 * 2**0.5, 0.25, 0.25], [0.5, 0.25, 0.25]])


def test_a_random_walk_in_recruitment_from_a_rescaled_start():
    start = {"start_recruits": 500, "start_multiplier": [1, 1, 3, 1, 1, 1]}
    model = jaxsa.build(
        settings({"population": start, "recruitment": {"form": "random_walk", "sd": 0.3}})
    )
    x = np.random.default_rng(0).normal(6, 0.3, 19)
    term, log_n = at_start(
        model, lambda t: (t.nll_terms()["recruitment"], t.history().log_n), log_recruits=x
    )
    assert term == pytest.approx(-stats.norm.logpdf(np.diff([np.log(500), *x]), 0, 0.3).sum())
    assert_allclose(np.exp(log_n[0, 0, :3]), 500 * np.exp([0, -0.25, -0.5]) * [1, 1, 3])


def test_a_recruitment_curve_of_ones_own_with_a_regime_shift():
    def root(parents, level):
        return jnp.log(level * jnp.sqrt(parents.ssb))

    level = {"value": 15, "vary": {"type": "blocks", "years": [2011], "values": [5]}}
    changes = {
        "recruitment": {"form": root, "level": level},
        "population": {"process_error": "none"},
    }
    logs = at_start(jaxsa.build(settings(changes)), lambda tree: tree.log_series())
    expected = np.where(np.array(YEARS[1:]) < 2011, 15, 5) * np.exp(logs["ssb"][:-1] / 2)
    assert_allclose(np.exp(logs["recruitment"][1:]), expected)


def test_an_index_at_age_with_ageing_error_a_range_and_its_own_cvs():
    rows = [(y, a, a, a / 10) for y in YEARS for a in range(9)]
    entry = {"data": pd.DataFrame(rows, columns=["year", "age", "count", "cv"]), "range": [2, 5]}
    entry |= {"ageing_error": {"sd": 0.5}, "years": [2005, 2010]}
    model = jaxsa.build(settings(spring(index=None, ages=None, index_at_age=entry)))
    series = model.data.observations["Spring.index_at_age"]
    assert series.years == slice(4, 10)
    assert_allclose(np.exp(series.values[0]), [2, 3, 4, 5 + 6 + 7 + 8])
    assert_allclose(series.errors.sd[0], np.sqrt(np.log1p((A[1:5] / 10) ** 2)))

    def look(tree):
        history = tree.history()
        return tree.observations["Spring.index_at_age"].predict(history), history.cycle.log_alive(
            0, 0.3
        )

    predicted, alive = at_start(model, look)
    read = np.diff(stats.norm.cdf([1.5, 2.5, 3.5, 4.5, np.inf], A[:, None], 0.5))
    assert_allclose(
        np.exp(predicted), 0.01 * (np.exp(alive[4:10, 0]) * expit((A - 1.5) / 0.4)) @ read
    )


def test_the_bias_correction_can_differ_by_year():
    shares = np.linspace(0, 1, 20)
    curve = {"form": "mean", "mean": 100, "sd": 0.8, "bias_correction": Table(YEARS, None, shares)}
    model, x = jaxsa.build(settings({"recruitment": curve})), np.linspace(3, 6, 19)
    term = at_start(model, lambda tree: tree.nll_terms()["recruitment"], log_recruits=x)
    assert term == pytest.approx(-stats.norm.logpdf(x, np.log(100) - 0.32 * shares[1:], 0.8).sum())


def test_given_recruitment_deviations_multiply_the_curve():
    logs = np.random.default_rng(0).normal(0, 0.5, 20)
    curve = {"form": "mean", "mean": 700, "sd": 0.4, "deviations": Table(YEARS, None, logs)}
    model = jaxsa.build(settings({"recruitment": curve, "deviations": "penalised"}))
    recruits = at_start(model, lambda tree: tree.history().log_recruits)
    assert_allclose(recruits[1:], np.log(700) + logs[1:])
