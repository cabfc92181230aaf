import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxsa
from jaxsa import InputError, Model, Parameter, priors
from jaxsa.engine.parameters.layout import Layout

Y = np.array([1.0, 3.0, 8.0, -2.0])


def squares(p, y):
    return 0.5 * ((p["m"] - y) ** 2).sum()


def fitted(**declaration):
    return jaxsa.fit(Model(squares, {"m": Parameter(np.zeros(4), **declaration)}, data=Y))


def test_shared_elements_get_the_mean_and_fixed_ones_stay():
    fit = fitted(share=[7, 7, 2, 9], fixed=[False, False, False, True])
    assert fit.model.names == ["m[0]", "m[2]"]
    assert_allclose(fit.estimates["m"], [2, 2, 8, 0], atol=1e-7)
    assert_allclose(fit.standard_errors["m"], [0.5**0.5, 0.5**0.5, 1, 0])


def test_a_string_label_shares_between_arrays():
    def nll(p, y):
        return 0.5 * ((p["a"] - y[0]) ** 2 + (p["b"] - y[1]) ** 2)

    fit = jaxsa.fit(Model(nll, {k: Parameter(0.0, share="both") for k in "ab"}, data=Y))
    assert fit.model.names == ["both"]
    assert fit.estimates["a"] == fit.estimates["b"] == pytest.approx(2.0)


def test_a_bound_that_is_hit_is_named():
    fit = fitted(lower=-1.0, upper=5.0, description="mean", axes=[["a", "b", "c", "d"]])
    assert fit.converged
    assert_allclose(fit.estimates["m"], [1, 3, 5, -1], atol=1e-7)
    assert_allclose(fit.standard_errors["m"], [1, 1, np.nan, np.nan])
    assert "m[2] (mean, c) is at its upper bound, 5" in fit.messages[0]
    assert "m[3] (mean, d) is at its lower bound, -1" in fit.messages[1]


def test_a_normal_prior_is_conjugate_and_counts_once_for_a_shared_parameter():
    fit = fitted(share=0, prior=priors.Normal(10.0, 0.5))
    mean = (Y.sum() + 40) / 8
    assert fit.theta == pytest.approx([mean])
    assert fit.theta_se == pytest.approx([8**-0.5])
    assert fit.nll == pytest.approx(((Y - mean) ** 2).sum() / 2 - stats.norm.logpdf(mean, 10, 0.5))


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (priors.LogNormal(0.2, 0.4), stats.lognorm(0.4, scale=0.2)),
        (priors.Beta(2.0, 5.0), stats.beta(2, 5)),
        (priors.Gamma(3.0, 4.0), stats.gamma(3, scale=0.25)),
    ],
)
def test_priors_match_scipy(prior, reference):
    assert_allclose(prior(jnp.array([0.1, 0.7])), reference.logpdf([0.1, 0.7]))


@pytest.mark.parametrize(
    ("parameter", "random", "words"),
    [
        (Parameter([0, 0, 9, 0], upper=5), [], r"m\[2\] has the value 9, outside its bounds"),
        (Parameter([0, 0, 9, 0], upper=5, fixed=True), [], r"m\[2\].*outside its bounds"),
        (Parameter([0, np.nan, 0, 0]), [], r"m\[1\] has the value nan"),
        (Parameter(Y, fixed=[True, False]), [], "`fixed` does not fit"),
        (Parameter(Y, share=0, fixed=[True, False, False, False]), [], "not fixed alike"),
        (Parameter(Y, lower=-9), ["m"], "Random effect m.* has bounds"),
        (Parameter(Y, scale="log"), [], r"m\[3\] starts at -2"),
        (Y, ["mm"], 'no parameter "mm". Did you mean "m"'),
        ({"a": 1}, [], "Give a number or an array"),
    ],
)
def test_bad_declarations_are_refused_by_name(parameter, random, words):
    with pytest.raises(InputError, match=words):
        Model(squares, {"m": parameter}, random, Y)


def test_a_likelihood_that_is_not_one_finite_number_is_refused():
    with pytest.raises(InputError, match="Sum its terms"):
        jaxsa.fit(Model(lambda p, y: (p["m"] - y) ** 2, {"m": 0.0}, data=Y))
    with pytest.raises(InputError, match="NaN in the data"):
        jaxsa.fit(Model(squares, {"m": np.zeros(4)}, data=Y * np.nan))


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=12))
def test_elements_are_equal_exactly_when_their_labels_are(labels):
    labels = np.array(labels)
    layout = Layout({"a": Parameter(np.full(len(labels), -1.0), share=labels, fixed=labels < 0)})
    free = np.arange(layout.size, dtype=float)
    elements = layout.unpack(free)["a"]
    assert np.array_equal(elements[:, None] == elements, labels[:, None] == labels)
    assert np.array_equal(layout.pack(elements), free)


@pytest.mark.parametrize("scale", ["log", "logit", "atanh"])
def test_a_scale_changes_the_search_but_not_the_answer(scale):
    m = Parameter([0.5, 0.5, 0.5, 1.0], scale=scale, upper=[1, 1, 0.6, 1], fixed=[0, 0, 0, 1])
    fit = jaxsa.fit(Model(squares, {"m": m}, data=np.array([0.1, 0.3, 0.8, 0.0])))
    assert_allclose(fit.estimates["m"], [0.1, 0.3, 0.6, 1.0], atol=1e-4)
    assert_allclose(fit.standard_errors["m"], [1, 1, np.nan, 0], rtol=1e-3)
    assert "upper bound, 0.6" in fit.messages[0]
