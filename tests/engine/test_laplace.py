import functools

import engine_models as models
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import Dense, differences, kalman
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxsa
from jaxsa.engine.compile import compiler

MODELS = ["random_walk", "crossed", "poisson_states", "global_effect"]


@functools.cache
def solved(name):
    model = getattr(models, name)()
    return model, jaxsa.fit(model), Dense(model)


@pytest.mark.parametrize("name", MODELS)
def test_value_and_gradient_match_dense_algebra_away_from_the_optimum(name):
    model, fit, dense = solved(name)
    theta = fit.theta + np.linspace(-0.3, 0.4, len(fit.theta))
    point = model.solver.at(theta, model.random_effects.start)
    assert point.nll == pytest.approx(dense.nll(theta), abs=1e-9)
    assert_allclose(point.gradient, differences(dense.nll, theta), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_optimum_and_standard_errors_match_dense_algebra(name):
    model, fit, dense = solved(name)
    assert fit.converged and not fit.messages and fit.max_gradient < 1e-6
    assert_allclose(differences(dense.nll, fit.theta), 0, atol=1e-5)
    hessian = differences(lambda t: differences(dense.nll, t, 1e-3), fit.theta, 1e-3)
    covariance = np.linalg.inv(hessian)
    assert_allclose(fit.theta_se, np.sqrt(np.diag(covariance)), rtol=1e-4)

    _, mode, inner = dense.solve(fit.theta)
    motion = differences(lambda theta: dense.solve(theta)[1], fit.theta)
    variance = np.linalg.inv(inner) + motion @ covariance @ motion.T
    assert_allclose(fit.u, mode, atol=1e-8)
    assert_allclose(fit.u_se, np.sqrt(np.diag(variance)), rtol=1e-4)

    def h(p, _):
        return sum(jnp.exp(p[k]).sum() for k in model.random) * jnp.exp(p[model.names[-1]])

    by_theta, by_u = jax.grad(lambda t, u: h(dense.named(t, u), None), (0, 1))(fit.theta, mode)
    total = by_theta + by_u @ motion
    expected = np.sqrt(by_u @ np.linalg.solve(inner, by_u) + total @ covariance @ total)
    assert fit.derive(h).standard_error == pytest.approx(expected, rel=1e-4)


def test_random_walk_matches_the_kalman_filter_and_smoother():
    model, fit, _ = solved("random_walk")
    best = minimize(lambda t: kalman(model.data, *np.exp(t))[0], [0, 0], method="BFGS")
    assert fit.nll == pytest.approx(best.fun, abs=1e-8)
    assert_allclose(fit.theta, best.x, atol=1e-4)

    known = model.with_parameter("log_sd", value=-0.5, fixed=True)
    known = jaxsa.fit(known.with_parameter("log_error", value=-1.0, fixed=True))
    nll, means, variances = kalman(model.data, np.exp(-0.5), np.exp(-1.0))
    assert known.converged and known.nll == pytest.approx(nll, abs=1e-10)
    assert_allclose(known.estimates["x"], means, atol=1e-10)
    assert_allclose(known.standard_errors["x"], np.sqrt(variances), rtol=1e-9)


@pytest.mark.parametrize("name", ["poisson_states", "global_effect"])
def test_bias_correction_is_the_derivative_by_epsilon(name):
    _, fit, dense = solved(name)

    def h(p, _):
        return jnp.exp(p["x"]).sum() ** 1.5  # its Hessian is dense

    low, high = (dense.solve(fit.theta, epsilon, h)[0] for epsilon in (-1e-7, 1e-7))
    corrected = fit.derive(h, bias_correct=True).estimate
    assert corrected == pytest.approx((high - low) / 2e-7, rel=1e-7)
    assert abs(corrected / fit.derive(h).estimate - 1) > 1e-3


def test_derive_keeps_the_structure_of_a_long_result():
    _, fit, _ = solved("global_effect")
    estimate, error = fit.derive(lambda p, y: {"x": p["x"].reshape(10, 12), "mean": p["mean"]})
    assert_allclose(estimate["x"].ravel(), fit.estimates["x"])
    assert_allclose(error["x"].ravel(), fit.standard_errors["x"], rtol=1e-9)
    assert error["mean"] == pytest.approx(fit.standard_errors["mean"])


def test_joint_draws_have_the_joint_covariance():
    _, fit, _ = solved("global_effect")
    draws = fit.draw(20_000, seed=1)

    def h(p, _=None):
        return p["level"] + p["x"][..., 5] - 2 * p["x"][..., 6] - p["mean"] + p["log_sd"]

    estimate, error = fit.derive(h)
    assert h(draws).mean() == pytest.approx(estimate, abs=4 * error / np.sqrt(20_000))
    assert h(draws).std() == pytest.approx(error, rel=0.02)
    assert_allclose(draws["x"].std(axis=0), fit.standard_errors["x"], rtol=0.03)
    assert_allclose(fit.draw(3, seed=1)["x"], fit.draw(3, seed=1)["x"], rtol=0)


def test_marginal_composes_with_grad_vmap_and_other_data():
    model, fit, _ = solved("random_walk")
    thetas = np.array([[0.1, -0.2], [-1.0, -0.5]])
    others = np.stack([model.data, model.data[::-1] * 2])
    both = jax.value_and_grad(model.marginal_nll, (0, 1))
    values, (by_theta, by_data) = jax.jit(jax.vmap(both))(thetas, others)
    for i, (theta, y) in enumerate(zip(thetas, others, strict=True)):
        assert values[i] == pytest.approx(kalman(y, *np.exp(theta))[0], abs=1e-9)
        expected = differences(lambda t, y=y: kalman(y, *np.exp(t))[0], theta)
        assert_allclose(by_theta[i], expected, rtol=1e-6)
        expected = differences(lambda y, t=theta: kalman(y, *np.exp(t))[0], y)
        assert_allclose(by_data[i], expected, atol=1e-6)
    hessian = jax.jit(jax.hessian(model.marginal_nll))(fit.theta)
    assert_allclose(np.linalg.inv(hessian), fit.covariance, rtol=1e-4)


def test_marginal_lowers_for_cuda():
    """Export refuses host callbacks. This lowers the code, and does not run it."""
    model, fit, _ = solved("global_effect")
    batched = jax.jit(jax.vmap(jax.grad(model.marginal_nll)))
    exported = jax.export.export(batched, platforms=["cuda"])(np.stack([fit.theta] * 2))
    assert "cusolver" in exported.mlir_module() and "lapack" not in exported.mlir_module()


def test_a_model_without_random_effects_is_least_squares():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(30), rng.normal(size=30) * 1000])
    y = x @ [200.0, 0.003] + rng.normal(size=30)

    def nll(p, d):
        return -norm.logpdf(d[1], d[0] @ p["beta"], jnp.exp(p["log_sd"])).sum()

    fit = jaxsa.fit(jaxsa.Model(nll, {"beta": [0.0, 0.0], "log_sd": 0.0}, data=(x, y)))
    beta, (squares,), *_ = np.linalg.lstsq(x, y)
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * squares / 30)
    assert fit.converged
    assert_allclose(fit.estimates["beta"], beta, rtol=1e-7)
    assert_allclose(fit.standard_errors["beta"], errors, rtol=1e-6)
    assert fit.derive(lambda p, d: 2 * p["beta"][1]).standard_error == pytest.approx(2 * errors[1])
    assert fit.draw(5, seed=0)["beta"].shape == (5, 2)


def test_an_entry_hidden_behind_where_is_found():
    """Far from the start, the two ends of the chain become coupled."""

    def nll(p, y):
        x = p["x"]
        hidden = jnp.where(x[0] > 20, (x[0] - 20) ** 3 * (x[-1] - x[0]) ** 2, 0.0)
        return models.walk_nll(p, y) + 1e-3 * hidden

    walk = models.random_walk()
    model = jaxsa.Model(nll, walk.parameters, ["x"], walk.data + 30)
    fit = jaxsa.fit(model)
    assert fit.converged
    assert fit.nll == pytest.approx(Dense(model).nll(fit.theta), abs=1e-8)


def test_results_do_not_depend_on_calls_in_between():
    model, first, _ = solved("poisson_states")
    model.solver.at(np.array([40.0, 9.0, -30.0]), model.random_effects.start)
    second = jaxsa.fit(model)
    assert second.nll == first.nll
    assert np.array_equal(second.covariance, first.covariance)


def test_a_plain_jit_is_free_of_the_known_fault_in_xla():
    assert compiler.default_is_sound()


def test_the_solver_adds_the_priors_that_the_marginal_has():
    y = np.random.default_rng(0).normal(size=8)

    def joint_nll(p, y):
        steps = jnp.diff(p["x"]) / p["sd"]
        return 0.5 * (steps @ steps + ((y - p["x"] - p["shift"]) ** 2).sum()) + 7 * jnp.log(p["sd"])

    parameters = {
        "sd": jaxsa.Parameter(0.7, scale="log", prior=jaxsa.priors.Gamma(2.0, 3.0)),
        "shift": jaxsa.Parameter(0.3, prior=jaxsa.priors.Normal(1.0, 0.5)),
        "x": jaxsa.Parameter(np.zeros(8), prior=jaxsa.priors.Normal(0.0, 2.0)),
    }
    fit = jaxsa.fit(jaxsa.Model(joint_nll, parameters, "x", y))
    marginal = fit.model.marginal_nll
    assert fit.converged and fit.nll == pytest.approx(float(marginal(fit.theta)), abs=1e-9)
    hessian = jax.jit(jax.hessian(marginal))(fit.theta)
    assert_allclose(fit.covariance, np.linalg.inv(hessian), rtol=1e-3, atol=1e-12)
