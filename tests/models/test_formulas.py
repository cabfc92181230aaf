"""Formulas and the curves of SS3, against NumPy and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
import small_stock
from numpy.testing import assert_allclose
from scipy import interpolate, stats

import jaxsa
from jaxsa import InputError
from jaxsa.models.penalties import Penalty
from jaxsa.population import curves, growth


def with_m(text):
    parameters = {"a": {"start": 0.3}, "warm": {"value": [1, 2], "first_year": 2005}}
    changes = {"parameters": parameters, "mortality": {"m": {"formula": text}}}
    return jaxsa.build(small_stock.settings(changes | {"population": {"sexes": 2}}))


def test_a_formula_by_year_sex_and_age():
    model = with_m("line_through(age, 2, 2 * a, 5, a) * (1 + male / 10) + running_sum(warm) / 100")
    found = small_stock.at_start(model, lambda tree: tree.schedules().years.m)
    by_year = np.interp(small_stock.YEARS, [2004, 2005, 2006], [0, 0.01, 0.03])[:, None, None]
    by_age = np.interp(small_stock.AGES, [2, 5], [0.6, 0.3]) * np.array([[1], [1.1]])
    assert_allclose(found, by_age + by_year)
    assert "a" in model.names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a +", "is not arithmetic"),
        ("warn", 'Did you mean "warm"'),
        ("a.real", "is not understood"),
        ("print(a)", "is not understood"),
        ("exp(a, a)", "wrong number of arguments"),
        ("a * length", r"needs \[growth\]"),
        ("-" * 400 + "a", "nested too deeply"),
    ],
)
def test_a_faulty_formula_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        with_m(text)


def test_the_spline_is_scipys_and_is_flat_past_its_knots():
    x, knots, logs = np.arange(1.0, 21), np.array([3, 7.5, 11, 16.5]), np.array([-3, -1, 0.2, -0.5])
    found = curves.spline(x, knots, logs, np.array([0.4]), np.array([-0.1]))
    expected = interpolate.CubicSpline(knots, logs, bc_type=((1, 0.4), (1, -0.1)))(x.clip(max=17))
    assert_allclose(found, np.exp(expected - expected.max()), rtol=1e-12)
    natural = interpolate.CubicSpline(knots, logs, bc_type="natural")(x.clip(max=17))
    assert_allclose(curves.spline(x, knots, logs), np.exp(natural - natural.max()), rtol=1e-12)


def test_the_plateau_passes_through_its_ends():
    ends = {"first_x": 10.0, "last_x": 100.0, "step": 2.0, "initial": 0.1, "final": 0.3}
    found = curves.plateau(jnp.array([5.0, 10, 50, 100]), 40.0, -1.0, 5.0, 6.0, **ends)
    assert_allclose(found, [0.025, 0.1, 1, 0.3], atol=1e-6)
    cut = curves.plateau(jnp.array([20.0, 50]), 40.0, -1.0, 5.0, 6.0, low_until=20.0, **ends)
    assert_allclose(cut, [1e-6, 1], rtol=1e-6)


def test_the_rough_integral_and_the_penalties_are_near_their_densities():
    t, x = np.linspace(-5, 5, 41), np.array([0.3, 0.55, 0.8])
    assert_allclose(growth.rough_normal_integral(t, np), stats.norm.cdf(t), atol=1e-7)
    densities = {
        "normal": stats.norm(0.6, 0.2).logpdf(x),
        "lognormal": stats.norm(0.6, 0.2).logpdf(np.log(x)),
        "beta": stats.beta(3, 2).logpdf(x),
        "gamma": stats.gamma(9, scale=1 / 15).logpdf(x),
    }
    for form, density in densities.items():
        penalty = Penalty(form, 0.6, 0.2, (0.0, 1.0), 1.0, "")(x)
        assert_allclose(np.diff(penalty), -np.diff(density), atol=1e-3, err_msg=form)
