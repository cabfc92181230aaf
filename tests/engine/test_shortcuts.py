"""The quicker ways for long series and for many proportions give what the plain ones do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsa
from jaxsa.engine.hooks import ModelHooks
from jaxsa.engine.laplace.banded import BandedSolver
from jaxsa.engine.optimise import hessian
from jaxsa.models.noise import normal_nll

YEARS = 200


class FadingHooks(ModelHooks):
    has_fading_effects = True


class LongSeries(jaxsa.Model):
    hooks_class = FadingHooks


def pooled_recruits():
    """Recruits join one group, of which the share `survival` is left each year."""

    def joint_nll(p, y):
        def advance(last, recruits):
            return (now := p["survival"] * last + recruits), now

        expected = jnp.log(jax.lax.scan(advance, 1.0, jnp.exp(p["x"]))[1]) + p["effect"]
        terms = normal_nll(y - expected, 0.3) + normal_nll(p["effect"], 0.2)
        return (terms + normal_nll(p["x"], 0.5)).sum()

    survival = jaxsa.Parameter(0.3, fixed=True)
    parameters = {"survival": survival, "effect": np.zeros(YEARS), "x": np.zeros(YEARS)}
    model = LongSeries(joint_nll, parameters, "x", np.random.default_rng(0).normal(0.4, 0.5, YEARS))
    model.compile_for_one_fit()
    return model


@pytest.mark.parametrize("survival", [0.3, 0.97])
def test_a_banded_hessian_gives_the_whole_ones_value_or_gives_way_to_it(survival):
    model = pooled_recruits().with_parameter("survival", value=survival)
    solver, start = model.solver, (model.start, model.random_effects.start)
    point, exact = solver.at(*start), solver.complete.at(*start)
    assert isinstance(solver, BandedSolver) and point.usable
    assert (solver.behind(point) is solver) == (survival < 0.5)
    assert point.nll == pytest.approx(exact.nll, abs=1e-8)
    assert_allclose(point.gradient, exact.gradient, atol=1e-7)
    assert_allclose(solver.response(point).motion, solver.response(exact).motion, atol=1e-7)


def test_distant_parameters_share_their_differences(monkeypatch):
    found, by_groups = [], hessian._by_groups
    monkeypatch.setattr(hessian, "_by_groups", lambda *x: found.append(by_groups(*x)) or found[-1])
    fit = jaxsa.fit(model := pooled_recruits())
    assert fit.converged and found[-1] is not None
    monkeypatch.setattr(hessian, "_MANY", 10 * YEARS)
    assert_allclose(fit.theta_se, jaxsa.fit(model).theta_se, rtol=1e-5)


def test_proportions_reach_their_limit_and_come_back_from_it():
    y, starts = np.array([0.2, 0.9, 1.3, 2.0, 0.5]), [0.5, 0.5, 0.5, 0.01, 1 - 1e-8]
    shares = {"p": jaxsa.Parameter(starts, scale="logit")}
    fit = jaxsa.fit(
        jaxsa.Model(lambda p, y: normal_nll(jnp.log(y / p["p"]), 0.1).sum(), shares, data=y)
    )
    assert fit.converged and fit.iterations < 12
    assert_allclose(fit.estimates["p"], np.minimum(y, 1), rtol=1e-7)
    assert_allclose(fit.standard_errors["p"], np.where(y < 1, 0.1 * y, np.nan), rtol=1e-5)
