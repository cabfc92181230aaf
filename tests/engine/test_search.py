"""Other starts: the best optimum, its rivals, and a second try after a failure."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsa
from jaxsa import InputError, Model, Parameter


def two_wells(p, _):
    """Narrow wells at -0.2 and 0.2, of which the second is 1 deeper."""
    wells = -200 * (p["a"] - jnp.array([-0.2, 0.2])) ** 2 + jnp.array([0.0, 1.0])
    return -jnp.logaddexp(*wells) + p["b"] ** 2


def test_starts_find_the_best_optimum_and_report_its_rival():
    model = Model(two_wells, {"a": -0.3, "b": 1.0})
    one, many = jaxsa.fit(model), jaxsa.fit(model, starts=16)
    assert (one.nll, many.nll, many.starts) == pytest.approx((0, -1, 16), abs=1e-6)
    assert many.messages == ("This is the best of 16 starts. The first ended 1 higher in nll.",)
    assert [rival.message for rival in many.rivals] == [
        "Another optimum is only 1 higher in nll. It has a at -0.2."
    ]
    np.testing.assert_array_equal(jaxsa.fit(model, starts=16).theta, many.theta)


def test_starts_reach_another_mode_of_the_random_effects():
    model = Model(two_wells, {"a": -0.3, "b": 1.0}, ["a"])
    assert jaxsa.fit(model).nll - jaxsa.fit(model, starts=8).nll == pytest.approx(1, abs=1e-6)


def test_a_search_that_fails_is_tried_again():
    def nll(p, _):
        """Below zero, it has a cusp at which no gradient vanishes."""
        return jnp.minimum(2 + jnp.abs(p["a"] + 0.2) ** 0.5, 20 * (p["a"] - 0.5) ** 2)

    fit = jaxsa.fit(Model(nll, {"a": 0.1}))
    assert fit.converged and fit.estimates["a"] == pytest.approx(0.5)
    assert fit.messages[0].startswith("The first search failed. Other starts were tried")


def test_values_by_name_are_a_start():
    model = Model(two_wells, {"a": -0.3, "b": Parameter(1.0, lower=0.5)})
    row = pd.Series({"run": 3, "converged": True, "nll": 0.0, "a": 0.5, "b": 0.0})
    for start in ({"a": 0.5}, row):
        assert jaxsa.fit(model, start=start).theta == pytest.approx([0.2, 0.5])
    with pytest.raises(InputError, match=r'"aa", which is no parameter. Did you mean "a"'):
        jaxsa.fit(model, start={"aa": 0.5})


def test_a_large_model_without_random_effects_is_fitted_from_gradients_alone():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 60)) * np.geomspace(0.1, 10, 60) + rng.normal(size=(6000, 1))
    y = x @ rng.normal(size=60) + rng.normal(size=6000)

    def nll(p, data):
        return 0.5 * ((data[1] - (data[0] * p["slopes"]).sum(axis=1)) ** 2).sum()

    fit = jaxsa.fit(Model(nll, {"slopes": np.zeros(60)}, data=(x, y)))
    assert fit.converged and not fit.model.solver.has_curvature
    np.testing.assert_allclose(fit.theta, np.linalg.lstsq(x, y)[0], atol=1e-7)
    np.testing.assert_allclose(fit.theta_se, np.linalg.inv(x.T @ x).diagonal() ** 0.5, rtol=1e-5)
