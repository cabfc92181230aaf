"""Batches, profiles, jitter, sensitivities and the check of the approximation, on small models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from engine_models import kalman, random_walk, walk_nll
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import optimize, special

import jaxsa
from jaxsa import InputError, Parameter, diagnostics, priors
from jaxsa.engine.compile import kernels
from jaxsa.engine.optimise import refits


def fitted(model):
    model.compile_for_one_fit()
    return jaxsa.fit(model)


@pytest.fixture(scope="module")
def walk():
    return fitted(random_walk())


def kalman_nll(theta, y):
    return kalman(y, *np.exp(theta))[0]


@pytest.mark.parametrize("method", ["loop", "vmap"])
def test_a_batch_finds_each_kalman_optimum_and_keeps_its_failures(walk, method):
    data = [random_walk(seed=seed).data for seed in range(7)]
    data[2] = np.where(np.arange(60) == 5, np.nan, data[2])
    data[4] = np.cumsum(data[4])  # too smooth for any observation error
    fits = jaxsa.fit_many(walk, data=data, method=method, chunk=3)
    assert fits.method == method and fits.converged.tolist() == [i != 2 for i in range(7)]
    assert "failed at its start" in fits.messages[2][0] and "run off" in fits.messages[4][0]
    for i in (0, 1, 3, 5, 6):
        best = optimize.minimize(kalman_nll, [0, 0], (data[i],), tol=1e-7)
        assert fits.nll[i] == pytest.approx(best.fun, abs=1e-7)
        assert_allclose(fits.theta[i], best.x, atol=1e-4)
        assert_allclose(fits.estimates["x"][i], kalman(data[i], *np.exp(best.x))[1], atol=1e-4)


def test_the_faster_method_is_chosen(walk, monkeypatch):
    """A clock that runs only for one method makes that one the slower."""
    monkeypatch.setattr(refits.parallel, "cores", lambda: 1)
    for slow, fast in (("search_alone", "vmap"), ("search_together", "loop")):
        with monkeypatch.context() as patch:
            clock = [0.0]
            for name in ("search_alone", "search_together"):
                cost, real = 1000 if name == slow else 100, getattr(refits._Batch, name)

                def timed(*arguments, cost=cost, real=real, clock=clock):
                    clock[0] += cost
                    return real(*arguments)

                patch.setattr(refits._Batch, name, timed)
            patch.setattr(refits, "perf_counter", lambda clock=clock: clock[0])
            fits = jaxsa.fit_many(walk, starts=np.linspace(-1, 1, 28).reshape(14, 2), chunk=3)
        assert fits.method == fast and fits.converged.all()
        assert_allclose(fits.nll, walk.nll, atol=1e-7)


def test_a_batch_refuses_other_shapes_and_names_a_flat_direction(walk):
    with pytest.raises(InputError, match="Data set 1 differs"):
        jaxsa.fit_many(walk, data=[walk.model.data, np.zeros(3)])
    with pytest.raises(InputError, match="a row for each fit"):
        jaxsa.fit_many(walk, starts=np.zeros((2, 3)))
    model = jaxsa.Model(
        lambda p, y: ((y - p["a"] - p["b"]) ** 2).sum(), {"a": 0, "b": 0}, data=np.ones(3)
    )
    fits = jaxsa.fit_many(model, starts=[[0, 0], [3, 1]])
    assert not fits.converged.any() and "cannot separate" in fits.messages[1][0]


def test_a_profile_matches_the_kalman_filter_and_its_sources_add_up(walk):
    def terms(p, y):
        return {"data": -norm.logpdf(y, p["x"], jnp.exp(p["log_error"])).sum()}

    finding, y = diagnostics.profile(walk, "log_sd", terms=terms), walk.model.data

    def rise(value):
        return optimize.minimize_scalar(lambda x: kalman_nll([value, x], y), (-2, 0)).fun - walk.nll

    wide = finding.table.pivot(index="value", columns="source", values="change")
    assert_allclose(wide.total, [rise(value) for value in wide.index], atol=1e-5)
    assert_allclose(wide.data + wide.other, wide.total, atol=1e-9)
    assert finding.status == "pass" and np.ptp(wide.data) > 1
    assert [rise(finding.figures[end]) for end in ("lower", "upper")] == pytest.approx(
        [1.92] * 2, abs=0.05
    )
    with pytest.raises(InputError, match='Did you mean "log_sd"'):
        diagnostics.profile(walk, "logsd")


def test_jitter_and_a_profile_expose_a_false_optimum(walk):
    fit = fitted(jaxsa.Model(lambda p, _: (p["a"] ** 2 - 1) ** 2 + 0.3 * p["a"], {"a": 1.0}))
    assert fit.converged and fit.estimates["a"] > 0
    assert diagnostics.jitter(fit, sd=1.5).status == "fail"
    assert diagnostics.profile(fit, "a", [-1, 0, 2]).status == "fail"
    checks = jaxsa.check(walk, jitters=4)
    assert checks.passed and checks.named("pass") == ["jitter", "profiles", "laplace"]
    assert checks.findings["laplace"].figures["nll_error"] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(("distance", "status"), [(1.5, "pass"), (2.5, "caution"), (4, "fail")])
def test_a_profile_judges_an_assumed_value_by_its_distance_in_standard_errors(distance, status):
    parameters = {"a": 0.0, "assumed": jaxsa.Parameter(distance, fixed=True)}
    fit = fitted(jaxsa.Model(lambda p, _: (p["a"] ** 2 + p["assumed"] ** 2) / 2, parameters))
    assert diagnostics.profile(fit, "assumed", [-3, -1, 0, 1, 5]).status == status


def test_a_lower_corner_on_which_searches_stall_is_reported():
    def nll(p, _):
        return jnp.minimum((p["a"] - 1) ** 2, 3 * jnp.abs(p["a"] + 1.1) - 0.5)

    fit = fitted(jaxsa.Model(nll, {"a": 0.9}))
    finding = diagnostics.jitter(fit, sd=1.5)
    assert finding.status == "caution" and "by up to 0.5, but they did not" in finding.message
    other = jaxsa.fit(jaxsa.Model(nll, {"a": -0.7}), starts=20)
    assert other.converged and "One start reached an nll lower by 0.5" in " ".join(other.messages)


def test_the_error_of_the_approximation_matches_quadrature():
    """With two binary outcomes in each group, Laplace underestimates the variance."""
    rng = np.random.default_rng(3)
    y = (rng.random((40, 2)) < special.expit(rng.normal(0, 3.5, (40, 1)))) * 2.0 - 1

    def nll(p, y):
        groups = norm.logpdf(p["x"], 0, jnp.exp(p["log_sd"])).sum()
        return -groups - jax.nn.log_sigmoid(y * p["x"][:, None]).sum()

    def exact(log_sd):
        x, weights = np.polynomial.hermite_e.hermegauss(150)
        chances = special.expit(y[..., None] * x * np.exp(log_sd)).prod(axis=1)
        return -np.log(chances @ weights / weights.sum()).sum()

    fit = fitted(jaxsa.Model(nll, {"log_sd": 0.0, "x": np.zeros(40)}, ["x"], y))
    finding, (theta,) = diagnostics.laplace(fit, 400_000), fit.theta
    shift = -(exact(theta + 1e-4) - exact(theta - 1e-4)) / 2e-4 * fit.theta_se[0]
    assert finding.figures["nll_error"] == pytest.approx(exact(theta) - fit.nll, abs=0.1)
    assert finding.table.shift_in_se[0] == pytest.approx(shift, abs=4 * finding.table.mc_error[0])
    assert finding.status == "fail" and shift > 0.5


def test_sensitivities_to_data_priors_and_fixed_values_match_refits():
    y = random_walk().data

    def model(y=y, mean=-1.0, error=-0.8):
        declared = {"log_sd": Parameter(0.0, prior=priors.Normal(mean, 0.2)), "x": 0 * y}
        return jaxsa.Model(
            walk_nll, declared | {"log_error": Parameter(error, fixed=True)}, ["x"], y
        )

    def result(p, y):
        return jnp.exp(p["x"][-1] + p["log_sd"])

    def slope(**changes):
        ends = [
            fitted(model(**{k: x + h * d for k, (x, d) in changes.items()})) for h in (1e-3, -1e-3)
        ]
        return float(result(ends[0].estimates, y) - result(ends[1].estimates, y)) / 2e-3

    table = jaxsa.sensitivity(fitted(model()), result).set_index(["input", "element"]).derivative
    assert table["log_sd.prior.mean", ""] == pytest.approx(slope(mean=(-1, 1)), rel=1e-4)
    assert table["log_error", ""] == pytest.approx(slope(error=(-0.8, 1)), rel=1e-4)
    for i in (10, 59):
        assert table["data", str(i)] == pytest.approx(slope(y=(y, np.eye(60)[i])), rel=1e-4)


def test_aic_is_compared_only_on_the_same_data(walk):
    simpler = fitted(walk.model.with_parameter("log_error", value=-3, fixed=True))
    other = jaxsa.fit(walk.model.with_data(random_walk(seed=5).data))
    table = diagnostics.compare({"full": walk, "simple": simpler, "other": other})
    gap = 2 * (simpler.nll - walk.nll - 1)
    assert table.delta_aic[:2].tolist() == pytest.approx([0, gap])
    assert table.weight[0] == pytest.approx(special.expit(gap / 2))
    assert np.isnan(table.weight[2]) and "differ from full's" in table.note[2]


def test_other_data_need_no_tracing_or_compiling(walk, monkeypatch):
    monkeypatch.setattr(kernels.Program, "__init__", None)
    monkeypatch.setattr(kernels, "_compilers", None)
    y = random_walk(seed=9).data
    fit = jaxsa.fit(walk.model.with_data(y))
    assert fit.nll == pytest.approx(kalman_nll(fit.theta, y))
