"""A model of one's own: its distributions, simulation, residuals, self-test and storage."""

import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, stats

import jaxsa
from jaxsa import InputError, Parameter, diagnostics, mark
from jaxsa import distributions as d
from jaxsa.engine.compile.kernels import Program

COUNTS = np.array([0.0, 1, 4, 9])
ELEMENTWISE = [
    (d.Normal(2.0, 1.5), stats.norm(2, 1.5), COUNTS),
    (d.LogNormal(2.0, 0.4), stats.lognorm(0.4, scale=2), COUNTS + 1),
    (d.Poisson(3.0), stats.poisson(3), COUNTS),
    (d.NegativeBinomial(3.0, 2.0), stats.nbinom(2, 0.4), COUNTS),
    (d.Binomial(9, np.log(0.25)), stats.binom(9, 0.2), COUNTS),
]


@pytest.mark.parametrize(("ours", "scipys", "values"), ELEMENTWISE)
def test_densities_draws_and_quantiles_are_scipys(ours, scipys, values):
    log_density = getattr(scipys, "logpmf" if hasattr(scipys.dist, "pmf") else "logpdf")
    assert_allclose(ours.nll(values), -log_density(values), rtol=1e-10)
    draws = np.asarray(ours.draw(jax.random.key(0), np.zeros(20_000)))
    assert_allclose([draws.mean(), draws.std()], [scipys.mean(), scipys.std()], rtol=0.03)
    residual = ours.residual(values[2], float(ours.centre()), 0.0, 1.0)
    assert residual == pytest.approx(stats.norm.ppf(scipys.cdf(values[2])))


def autoregression(size, correlation):
    return linalg.toeplitz(correlation ** np.arange(size))


def test_correlated_arrays_have_the_density_and_draws_of_their_dense_covariance():
    chain = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (6, 6))
    grid = sparse.kronsum(chain, chain)
    field = d.GMRF(d.SparseMatrices(sparse.eye(36), grid), [0.3, 2.0])
    of_field = np.linalg.inv(0.3 * np.eye(36) + 2 * grid.toarray())
    in_time = 4 * autoregression(3, -0.6)
    walk = d.Markov(lambda x, t: d.Normal(1 - 0.6 * (x - 1), 1.6), d.Normal(1.0, 2.0))
    cases = [
        (d.AR1(-0.6, 2.0, mean=1.0), (3, 2), np.kron(in_time, np.eye(2))),
        (walk, (3, 2), np.kron(in_time, np.eye(2))),
        (d.GMRF(field.matrices, field.weights, mean=1.0), (36,), of_field),
        (d.Separable(d.AR1(-0.6, 2.0), field, mean=1.0), (3, 36), np.kron(in_time, of_field)),
    ]
    for distribution, shape, covariance in cases:
        values = jnp.asarray(np.random.default_rng(0).normal(size=shape))
        dense = stats.multivariate_normal(np.ones(values.size), covariance)
        nll = jax.jit(lambda x, of=distribution: of.nll(x))(values)
        assert nll == pytest.approx(-dense.logpdf(values.ravel()), rel=1e-10)
        keys = jax.random.split(jax.random.key(0), 8000)
        draws = jax.vmap(lambda key, of=distribution, x=values: of.draw(key, x))(keys)
        draws = draws.reshape(8000, -1)
        assert_allclose(np.cov(draws.T), covariance, atol=0.07 * covariance.max())
        assert draws.mean() == pytest.approx(1, abs=0.03)


class Data(NamedTuple):
    y: np.ndarray
    note: str


def joint_nll(p, data):
    """The observations come first, and must still be simulated last."""
    observed = mark(data.y, d.Normal(p["x"], p["error"]))
    return observed + mark(p["x"], d.AR1(p["rho"], p["sd"], mean=p["mean"]))


@pytest.fixture(scope="module")
def fit():
    y = np.where(np.arange(120) == 7, np.nan, 0.0)
    parameters = {
        "mean": Parameter(1.0, prior=jaxsa.priors.Normal(0, 100)),
        "rho": Parameter(0.8, scale="atanh"),
        "sd": Parameter(2.0, scale="log", description="Of the states"),
        "error": Parameter(0.7, fixed=True),
        "x": np.zeros(120),
    }
    model = jaxsa.Model(joint_nll, parameters, "x", Data(y, "simulated"))
    return jaxsa.fit(jaxsa.simulate(model, seed=1).model)


def test_the_log_determinant_of_a_field_has_its_derivatives_and_can_be_cached():
    chain = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (30, 30))
    matrices, eigenvalues = (
        d.SparseMatrices(sparse.eye(30), chain),
        linalg.eigvalsh(chain.toarray()),
    )

    def ours(weights):
        return d.GMRF(matrices, weights).log_determinant((30,))

    weights = np.array([[0.3, 2.0], [1.0, 0.5]])
    expected = jax.vmap(jax.hessian(lambda w: jnp.log(w[0] + w[1] * eigenvalues).sum()))(weights)
    assert_allclose(jax.jit(jax.vmap(jax.hessian(ours)))(weights), expected, rtol=1e-9)
    assert Program(ours, weights[0]).portable


def test_a_simulation_has_the_errors_and_the_gaps_of_the_model(fit):
    for process in (True, False):
        truth = jaxsa.simulate(fit, seed=2, process=process)
        errors = truth.model.data.y - truth.parameters["x"]
        assert np.flatnonzero(np.isnan(errors)).tolist() == [7]
        assert np.nanstd(errors) == pytest.approx(0.7, rel=0.2)
        assert np.array_equal(truth.parameters["x"], fit.estimates["x"]) != process


def test_residuals_of_a_normal_model_are_its_whitened_data(fit):
    p, y = fit.estimates, fit.model.data.y
    seen = np.isfinite(y)
    covariance = p["sd"] ** 2 * autoregression(120, p["rho"]) + 0.49 * np.eye(120)
    root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    finding = diagnostics.residuals(fit)
    assert_allclose(finding.table.residual, np.linalg.solve(root, y[seen] - p["mean"]), atol=1e-7)
    assert finding.status == "pass" and 7 not in finding.table.row.tolist()


def counts_nll(p, counts):
    walk = d.Markov(lambda x, t: d.Normal(x, jnp.exp(p["log_sd"])))
    return mark(p["x"], walk) + mark(counts, d.Poisson(jnp.exp(p["x"])[:, None]))


@pytest.mark.extended
def test_residuals_of_counts_pass_the_true_model_and_fail_a_wrong_one():
    parameters = {"log_sd": -2.0, "x": np.full(150, 3.0)}
    model = jaxsa.Model(counts_nll, parameters, "x", np.full((150, 2), 20))
    model = jaxsa.simulate(model, seed=0).model
    finding = diagnostics.residuals(jaxsa.fit(model))
    assert finding.status == "pass" and len(finding.table) >= 299
    assert stats.kstest(finding.table.residual, "norm").pvalue > 0.05
    overdispersed = np.random.default_rng(0).negative_binomial(3, 3 / (3 + model.data))
    assert "too wide" in diagnostics.residuals(jaxsa.fit(model.with_data(overdispersed))).message


def test_the_self_test_finds_a_prior_that_biases(fit):
    assert diagnostics.self_test(fit, 30).status == "pass"
    parameters = {"mean": Parameter(0.0, prior=jaxsa.priors.Normal(0, 0.5))}
    model = jaxsa.Model(lambda p, y: mark(y, d.Normal(p["mean"], 1)), parameters, data=COUNTS)
    finding = diagnostics.self_test(jaxsa.fit(model), 100)
    # The prior halves the estimate, 1.75, whose standard error is the root of 1/8.
    assert finding.status == "fail"
    assert finding.figures["bias_in_standard_errors"]["mean"] == pytest.approx(-2.47, abs=0.3)


def test_a_fit_is_saved_without_its_code_and_pickled(fit, tmp_path):
    jaxsa.save(fit, tmp_path)
    expected = fit.derive(lambda p, data: p["x"].sum())
    copies = jaxsa.load(tmp_path, joint_nll), jaxsa.load(tmp_path, fit.model)
    for other in (*copies, pickle.loads(pickle.dumps(fit))):
        assert other.nll == fit.nll and other.model.data.note == "simulated"
        assert_array_equal(other.standard_errors["x"], fit.standard_errors["x"])
        assert_allclose(other.derive(lambda p, data: p["x"].sum()), expected)
        assert jaxsa.parameter_table(other).equals(jaxsa.parameter_table(fit))
    with pytest.raises(InputError, match=r"jaxsa.load\(folder, joint_nll\)"):
        jaxsa.load(tmp_path)
    with pytest.raises(InputError, match="Give the function that was fitted"):
        jaxsa.load(tmp_path, lambda p, data: 1.1 * joint_nll(p, data))


def test_a_prior_that_is_code_needs_the_model_again(tmp_path):
    parameters = {"mean": Parameter(0.0, prior=lambda x: -(x**2))}
    model = jaxsa.Model(lambda p, y: mark(y, d.Normal(p["mean"], 1)), parameters, data=COUNTS)
    jaxsa.save(jaxsa.fit(model), tmp_path)
    with pytest.raises(InputError, match=r"jaxsa.load\(folder, model\)"):
        jaxsa.load(tmp_path, model.joint_nll)
    assert jaxsa.load(tmp_path, model).estimates["mean"] == pytest.approx(COUNTS.sum() / 6)


def standard(values):
    return mark(values, d.Normal(0.0, 1.0))


@pytest.mark.parametrize(
    ("nll", "words"),
    [
        (lambda p, y: standard(p["x"]) + (y**2).sum(), "marks no observations"),
        (lambda p, y: standard(p["x"]) + standard(jnp.log1p(y)), "other than a whole array"),
        (lambda p, y: (p["x"] ** 2).sum() + standard(y), '"x" is not marked'),
        (lambda p, y: standard(y) + standard(y), "marked twice"),
        (lambda p, y: mark(p["x"], d.Normal(y, 1)) + standard(y), "drawn after it"),
        (lambda p, y: mark(y, d.Normal(p["x"][:, None], 1)), "count several times"),
    ],
)
def test_what_would_be_simulated_wrongly_is_refused(nll, words):
    with pytest.raises(InputError, match=words):
        jaxsa.simulate(jaxsa.Model(nll, {"x": 0 * COUNTS}, "x", COUNTS), seed=0)
