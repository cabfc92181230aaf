"""A fit that fails says so, and names what is at fault."""

import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import poisson_states, random_walk, walk_nll
from jax.scipy.stats import norm

import jaxsa
from jaxsa import Model
from jaxsa.engine.optimise.fitting import fit_from


def walk_with(nll, random=("x",), **extra):
    walk = random_walk()
    return jaxsa.fit(Model(nll, walk.parameters | extra, random, walk.data))


def test_an_unused_parameter_is_named_and_spoils_no_other_standard_error():
    fit = walk_with(walk_nll, idle=0.3)
    assert not fit.converged
    assert "The data say nothing about idle" in fit.messages[0]
    assert np.isnan(fit.standard_errors["idle"])
    assert fit.theta_se[:2] == pytest.approx(jaxsa.fit(random_walk()).theta_se, rel=1e-4)


def test_confounded_parameters_are_named_together():
    fit = walk_with(lambda p, y: walk_nll(p | {"log_sd": p["log_sd"] + 2 * p["b"]}, y), b=0.0)
    assert not fit.converged
    assert "cannot separate these parameters: log_sd; b" in fit.messages[0]
    assert np.isnan(fit.standard_errors["b"]) and np.isfinite(fit.standard_errors["log_error"])
    assert np.isfinite(fit.derive(lambda p, y: p["log_sd"] + 2 * p["b"]).standard_error)


def test_a_random_effect_without_a_density_is_named():
    fit = walk_with(walk_nll, ["x", "loose"], loose=np.zeros(2))
    assert not fit.converged and np.isnan(fit.nll)
    assert "loose[0]" in fit.messages[0] and "x[" not in fit.messages[0]


def test_many_parameters_that_have_run_off_share_one_caution():
    def nll(p, successes):
        return (10 * jnp.logaddexp(0, p["logit"]) - successes * p["logit"]).sum()

    fit = jaxsa.fit(Model(nll, {"logit": np.zeros(7)}, data=np.array([0.0, 0, 10, 4, 10, 0, 10])))
    (caution,) = fit.messages
    assert fit.converged and caution.startswith("6 parameters have run off")
    assert [f"logit[{j}]" in caution for j in range(7)] == [j != 3 for j in range(7)]


def test_a_variance_estimated_at_zero_converges_with_a_caution():
    y = np.resize([0.4, -0.4], 60)
    fit = jaxsa.fit(Model(walk_nll, random_walk().parameters, ["x"], y))
    assert fit.converged
    assert fit.messages[0].startswith("log_sd has run off")
    assert np.exp(fit.estimates["log_error"]) == pytest.approx(y.std(ddof=1), rel=1e-5)


def test_a_start_on_a_plateau_is_not_taken_for_the_optimum():
    walk = random_walk()
    fit = jaxsa.fit(walk.with_parameter("log_error", value=-10.0))
    assert fit.converged and not fit.messages
    assert fit.nll == pytest.approx(jaxsa.fit(walk).nll, abs=1e-8)


def test_running_out_of_iterations_is_not_convergence():
    fit = jaxsa.fit(poisson_states(), max_iterations=1)
    assert not fit.converged
    assert "stopped after 1 iterations" in fit.messages[0]


def test_a_likelihood_without_a_maximum_does_not_converge():
    def nll(p, y):
        return -norm.logpdf(y, p["mean"], jnp.exp(p["log_sd"])).sum()

    fit = jaxsa.fit(Model(nll, {"mean": 0.0, "log_sd": 0.0}, data=np.ones(3)))
    assert not fit.converged and "log_sd" in fit.messages[0]


def test_a_saddle_is_left():
    fit = jaxsa.fit(Model(lambda p, _: (p["a"] ** 2 - 1) ** 2 + p["b"] ** 2, {"a": 0.0, "b": 1.0}))
    assert fit.converged and abs(fit.estimates["a"]) == pytest.approx(1.0)


def test_a_weak_parameter_is_not_called_undetermined():
    fit = jaxsa.fit(Model(lambda p, _: 0.5 * ((p["a"] - 3000) / 1e4) ** 2, {"a": 0.0}))
    assert fit.converged and not fit.messages
    assert (fit.theta[0], fit.theta_se[0]) == pytest.approx((3000, 1e4), rel=1e-2)


def test_a_correlation_is_idle_and_no_fault_when_its_variance_is_zero():
    def nll(p, y):
        steps = jnp.diff(p["x"], axis=0)
        mean, sd = jnp.tanh(p["rho"]) * steps[:, 0], jnp.exp(p["log_sd"])
        second = norm.logpdf(steps[:, 1], mean, sd / jnp.cosh(p["rho"]))
        return -(norm.logpdf(steps[:, 0], 0, sd) + second).sum() - norm.logpdf(y, p["x"]).sum()

    y = 0.3 * np.random.default_rng(0).normal(size=(30, 2))
    model = Model(nll, {"log_sd": 0.0, "rho": 0.5, "x": np.zeros((30, 2))}, ["x"], y)
    # On some processors the correlation wanders far. The second search has to leave it there.
    for fit in (jaxsa.fit(model), fit_from(model, np.array([-2.0, -6.7]), np.zeros(60))):
        assert fit.converged and fit.estimates["rho"] == 0.5
        assert [m.split(" has ")[1][:9] for m in fit.messages] == ["run off t", "no effect"]
        assert fit.standard_errors["x"] == pytest.approx(30**-0.5, rel=1e-3)


def test_a_mode_that_vanishes_is_reported_as_a_breakdown():
    """The mode is at the root of `a`, so `log det H` falls without limit as `a` nears zero."""

    def nll(p, _):
        return p["u"] ** 3 / 3 - p["a"] * p["u"] + (p["a"] + 1) ** 2 / 2

    fit = jaxsa.fit(Model(nll, {"a": 1.0, "u": 1.0}, ["u"]))
    assert not fit.converged
    assert any("Laplace approximation breaks down" in message for message in fit.messages), fit
