"""Densities against SciPy, and each simulator against its own density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from small_stock import AGES, YEARS, at_start, settings, spring, trawl

import jaxsa
from jaxsa import InputError, Table
from jaxsa.models import likelihoods, noise, processes
from jaxsa.models.observations import Context
from jaxsa.models.sam.likelihoods import AdditiveLogistic

P, COUNTS = np.array([0.1, 0.2, 0.3, 0.15, 0.25]), np.array([3, 9, 10, 2, 16])
O = COUNTS / 40  # noqa: E741


def context(rows=1, used=True):
    return Context(np.broadcast_to(used, (rows, 5)), np.full(rows, 40.0), slice(None), None)


def nll(likelihood, observed=O, expected=P, used=True):
    return float(likelihood.nll(observed[None], expected[None], context(used=used))[0])


def test_densities_match_scipy():
    assert nll(likelihoods.Multinomial()) == pytest.approx(-stats.multinomial.logpmf(COUNTS, 40, P))
    expected = -stats.dirichlet_multinomial.logpmf(COUNTS, 0.7 * 40 * P, 40)
    assert nll(likelihoods.DirichletMultinomial(0.7)) == pytest.approx(expected)
    lognormal = likelihoods.AmountErrors(0.3, 0.4, centre_on_mean=True)
    assert nll(lognormal) == pytest.approx(-stats.norm.logpdf(O, P - 0.125, 0.5).sum())


@pytest.mark.parametrize("against_last", [False, True])
def test_logistic_normal_is_a_normal_in_the_log_ratios_of_the_cells_in_use(against_last):
    used = np.array([True, False, True, True, False])
    o, p = O[used] / O[used].sum(), P[used]
    covariance = 2.0**2 / 40 * (np.eye(2) + (not against_last))
    density = stats.multivariate_normal.logpdf(
        np.log(o[:2] / o[2]), np.log(p[:2] / p[2]), covariance
    )
    found = nll(likelihoods.LogisticNormal(2.0, against_last), O * used / O[used].sum(), used=used)
    assert found == pytest.approx(-density + np.log(o).sum())


def assert_scores_average_zero(scores):
    """Only data from the density itself give its gradient a mean of zero."""
    scores = np.reshape(scores, (len(scores), -1))
    assert (scores.std(axis=0) > 0).all()
    assert (np.abs(scores.mean(axis=0)) < 4.5 * scores.std(axis=0) / np.sqrt(len(scores))).all()


def heavy(x):
    return noise.Noise(noise.Unstructured(jnp.linspace(-1, 1, 10) * x), 0.3)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: likelihoods.AmountErrors(x, 0.2, centre_on_mean=True),
        lambda x: likelihoods.DirichletMultinomial(x),
        lambda x: likelihoods.LogisticNormal(4 * x),
        lambda x: likelihoods.LogisticNormal(4 * x, against_last=True),
        lambda x: likelihoods.Multinomial(),
        lambda x: likelihoods.AmountErrors(jnp.exp(jnp.linspace(-1, 0, 5) * x), noise=heavy(x)),
        lambda x: likelihoods.AmountErrors(jnp.ones(5), noise=noise.Noise(noise.Exchangeable(x))),
        lambda x: AdditiveLogistic(
            jnp.full(4, -x), jnp.full(1, -2 * x), noise.Noise(noise.Autoregressive(x))
        ),
    ],
)
def test_each_likelihood_simulates_its_own_density(make):
    def score(key):
        drawn = make(0.6).simulate(key, P[None], context())

        def density(x):
            return make(x[0]).nll(drawn, jax.nn.softmax(jnp.log(P) + x[1:])[None], context())[0]

        return jax.grad(density)(jnp.array([0.6, 0, 0, 0, 0, 0]))

    scores = jax.jit(jax.vmap(score))(jax.random.split(jax.random.key(0), 20_000))
    assert_scores_average_zero(scores[:, int(isinstance(make(0.6), likelihoods.Multinomial)) :])


def innovations(x):
    return processes.Innovations(
        jnp.full(3, -x[0]), noise.Noise(noise.Autoregressive(x[1])), first=x
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda x: processes.Autoregression(x[0], x[1], noise.Noise(noise.Autoregressive(x[2]))),
        lambda x: processes.Autoregression(jnp.exp(x), walks=True),
        lambda x: processes.RandomWalk(innovations(x)),
        lambda x: processes.Separable(x, x[:2], -x[1:]),
    ],
)
def test_each_process_simulates_its_own_density(make):
    x = jnp.array([0.5, 0.7, -0.4])

    def score(key):
        states = make(x).simulate(key, jnp.arange(18.0).reshape(6, 3))
        return jax.grad(lambda x: make(x).nll(states).sum())(x)

    assert_scores_average_zero(
        jax.jit(jax.vmap(score))(jax.random.split(jax.random.key(0), 20_000))
    )


def correlation(rho, n):
    return rho ** np.abs(np.arange(n)[:, None] - np.arange(n))


@pytest.mark.parametrize(
    ("vary", "by_year", "by_age"),
    [
        ({"type": "independent"}, np.eye(4), np.eye(2)),
        ({"type": "random_walk"}, np.minimum.outer(*[np.arange(1, 5)] * 2), np.eye(2)),
        ({"type": "ar1", "correlation": 0.6}, correlation(0.6, 4), np.eye(2)),
        (
            {"type": "age_year_ar1", "correlation": 0.6, "age_correlation": -0.3},
            correlation(0.6, 4),
            correlation(-0.3, 2),
        ),
    ],
)
def test_a_parameter_varies_by_each_process(vary, by_year, by_age):
    vary = vary | {"sd": 0.2, "years": [2005, 2008]}
    model = jaxsa.build(
        settings({"mortality": {"m": {"value": [0.3, 0.2], "age_groups": [1, 3], "vary": vary}}})
    )
    x, name = np.random.default_rng(0).normal(0, 0.2, (4, 2)), "mortality.m.vary.deviations"
    term, m = at_start(
        model, lambda tree: (tree.nll_terms()[name], tree.schedules().years.m), **{name: x}
    )
    covariance = 0.2**2 * np.kron(by_year, by_age)
    assert term == pytest.approx(-stats.multivariate_normal.logpdf(x.ravel(), cov=covariance))
    later = np.repeat(x[-1:], 12, axis=0) * (vary["type"] == "random_walk")
    assert_allclose(m[:, 0, [1, 2]], [0.3, 0.2] * np.exp(np.vstack([np.zeros((4, 2)), x, later])))


def test_recruits_and_survivors_are_simulated_from_their_density():
    changes = {"population": {"process_error": "all", "sexes": 2, "survival_sd": 0.3}}
    model = jaxsa.build(settings(changes, {"recruitment": {"correlation": 0.5}}))
    names = [f"recruitment.{k}" for k in ("r0", "steepness", "sd", "correlation")]
    names += ["population.survival_sd", "mortality.m"]

    def scores(p, tree):
        def score(key):
            drawn = p | tree.at(p).simulate_states(key)
            terms = jax.grad(
                lambda q: sum(map(jnp.sum, tree.at(q).state_terms(tree.at(q).history()).values()))
            )(drawn)
            return jnp.stack([terms[name] for name in names])

        return jax.vmap(score)(jax.random.split(jax.random.key(0), 3000))

    assert_scores_average_zero(model.evaluate(scores, model.start, model.random_effects.start))


ROW = [1, 0, 30, 60, 0, 9]


@pytest.mark.parametrize(
    ("options", "pooled"),
    [
        ({"pool_tails": 0.05}, [0, 0, 31, 60, 0, 9]),
        ({"pool_tails": 0.1}, [0, 0, 31, 69, 0, 0]),
        ({"pool_below": 0.1}, [0, 0, 30, 60, 0, 10]),
        ({"likelihood": "logistic_normal", "zeros": "pool"}, [0, 0, 30, 60, 1, 9]),
        ({"likelihood": "logistic_normal", "zeros": "add", "constant": 0.01}, np.add(ROW, 1)),
    ],
)
def test_observed_and_expected_proportions_are_pooled_alike(options, pooled):
    model = jaxsa.build(settings(trawl(ages={"data": Table(YEARS, AGES, ROW)} | options)))
    series = model.data.observations["Trawl.ages"]
    assert_allclose(series.values[0], np.divide(pooled, sum(pooled)))
    expected = at_start(model, lambda tree: tree.observations["Trawl.ages"].predict(tree.history()))
    assert_allclose((expected * series.observed).sum(axis=1), 1)


def test_zeros_in_a_logistic_normal_need_a_stated_treatment():
    with pytest.raises(InputError, match="has zeros, which have no logarithm"):
        jaxsa.build(
            settings(trawl(ages={"data": Table(YEARS, AGES, ROW), "likelihood": "logistic_normal"}))
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"likelihood": "dirichlet_multinomial"},
        {"likelihood": "logistic_normal", "zeros": "missing"},
    ],
)
def test_a_selectivity_and_an_f_of_zero_give_finite_derivatives(options):
    ages, catch = np.tile([0.0, 5, 9, 4, 2, 1], (20, 1)), np.full(20, 200.0)
    ages[4], catch[4] = np.nan, 0
    fleet = {
        "ages": {"data": Table(YEARS, AGES, ages)} | options,
        "catch": {"data": Table(YEARS, None, catch)},
    }
    model = jaxsa.build(
        settings(trawl(f=None, selectivity={"form": "logistic", "first": 2}, **fleet))
    )

    def curvature(p, tree):
        return jax.jvp(jax.grad(lambda q: model.joint_nll(q, tree)), (p,), (p,))

    results = model.evaluate(curvature, model.start, model.random_effects.start)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))
    assert not jaxsa.simulate(model, seed=0).tables["Trawl.ages"].values[0, 0]


def test_a_removed_year_changes_no_prediction_and_a_weight_scales_its_term():
    def look(*changes):
        def parts(tree):
            series, history = tree.observations["Spring.ages"], tree.history()
            return series.predict(history), series.nll(history)

        return at_start(jaxsa.build(settings(*changes)), parts)

    holed = np.ones((20, 6))
    holed[7] = np.nan
    (expected, terms), (again, fewer) = (
        look(),
        look(spring(ages={"data": Table(YEARS, AGES, holed), "weight": 3})),
    )
    assert_allclose(again, expected)
    assert_allclose(fewer, 3 * terms * (np.arange(20) != 7))
