"""`optimum` against closed forms and `fit`."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose

import jaxsa
from jaxsa import InputError, Parameter


def one_way(p, y):
    """Each value has its own effect. So the mean and variance of `y` are the estimates."""
    effects = norm.logpdf(p["x"], p["mean"], jnp.exp(p["log_sd"]))
    return -(effects + norm.logpdf(y, p["x"], p["error"])).sum()


def closed_form(y, error=1.0):
    nll = len(y) / 2 * (jnp.log(2 * jnp.pi * y.var()) + 1)
    share = 1 - error**2 / y.var()
    mode = y.mean() + share * (y[0] - y.mean())
    return jnp.array([y.mean(), jnp.log(y.var() - error**2) / 2, mode, nll])


def results(best):
    p = best.parameters
    return jnp.array([p["mean"], p["log_sd"], p["x"][0], best.nll])


YS = np.random.default_rng(0).normal(3, 2, (4, 12))


@pytest.fixture(scope="module")
def model():
    parameters = {"mean": 0.0, "log_sd": 0.0, "error": Parameter(1.0, fixed=True), "x": 0 * YS[0]}
    return jaxsa.Model(one_way, parameters, "x", YS[0])


def test_values_and_derivatives_by_data_and_by_a_fixed_value(model):
    def fitted(y, error):
        return results(jaxsa.optimum(model, y, fixed={"error": error}))

    assert_allclose(fitted(YS[1], 0.8), closed_form(YS[1], 0.8), rtol=1e-8)
    expected = jax.jacfwd(closed_form, (0, 1))(YS[1], 0.8)
    for jacobian in (jax.jacfwd, jax.jacrev):
        for slopes, wanted in zip(jacobian(fitted, (0, 1))(YS[1], 0.8), expected, strict=True):
            assert_allclose(slopes, wanted, atol=1e-6)


@pytest.mark.extended
def test_second_derivatives(model):
    curvature = jax.jit(jax.hessian(lambda y: results(jaxsa.optimum(model, y))))(YS[1])
    assert_allclose(curvature, jax.hessian(closed_form)(YS[1]), atol=1e-6)


def test_a_failed_member_has_nan_derivatives_and_harms_no_other(model):
    ys = YS.copy()
    ys[2, 5] = np.nan

    def total(ys):
        best = jax.vmap(lambda y: jaxsa.optimum(model, y))(ys)
        return best.parameters["log_sd"].sum(), best

    slopes, best = jax.jit(jax.grad(total, has_aux=True))(ys)
    assert best.converged.tolist() == [True, True, False, True]
    assert np.isnan(slopes[2]).all() and np.isnan(best.nll[2])
    for k in (0, 1, 3):
        assert_allclose(slopes[k], jax.jacfwd(closed_form)(ys[k])[1], atol=1e-6)


def test_a_variance_that_runs_off_leaves_the_other_derivatives_right(model):
    y = YS[0] / 10
    best = jaxsa.optimum(model, y)
    assert best.converged and best.parameters["log_sd"] < -5
    slopes = jax.jacfwd(lambda y: results(jaxsa.optimum(model, y)))(y)
    assert_allclose(slopes[0], 1 / 12, atol=1e-6)
    # From that plateau, data with a variance must not pass for converged there.
    again = jaxsa.optimum(jaxsa.fit(model.with_data(y)), YS[1])
    assert not again.converged or np.allclose(results(again), closed_form(YS[1]))


def line(p, data):
    return ((data["y"] - p["a"] - p["b"] * data["x"]) ** 2).sum() / 2


def test_a_parameter_on_its_bound_stays_there():
    x = np.arange(5.0)
    data = {"x": x, "y": 2 * x + np.sin(x)}
    model = jaxsa.Model(line, {"a": 0.0, "b": Parameter(0.0, upper=1.0)}, data=data)
    estimates = jax.jacrev(lambda y: jaxsa.optimum(model, data | {"y": y}).parameters)
    assert jaxsa.optimum(model).parameters["b"] == 1
    on_bound, inside = estimates(data["y"]), estimates(data["y"] / 4)
    assert_allclose([on_bound["a"], on_bound["b"]], [np.full(5, 0.2), np.zeros(5)], atol=1e-12)
    assert_allclose([inside["a"], inside["b"]], np.linalg.pinv(np.c_[x**0, x]), atol=1e-12)
    for confounded in (np.ones(5), np.zeros(5)):
        assert not jaxsa.optimum(model, {"x": confounded, "y": -x}).converged


def test_traced_indices_of_random_effects():
    def differences(p, data):
        a, b, y = data
        u = p["u"]
        return -norm.logpdf(u, 0, jnp.exp(p["log_sd"])).sum() - norm.logpdf(y, u[a] - u[b]).sum()

    rng = np.random.default_rng(1)
    first = np.arange(29), np.arange(1, 30), rng.normal(0, 3, 29)
    other = rng.permutation(30)[:29], rng.permutation(30)[:29], first[2]
    model = jaxsa.Model(differences, {"log_sd": 0.0, "u": np.zeros(30)}, "u", first)
    best = jax.jit(lambda data: jaxsa.optimum(model, data))(other)
    assert best.converged
    assert best.nll == pytest.approx(jaxsa.fit(model.with_data(other)).nll, abs=1e-8)


def test_what_cannot_be_fixed_is_refused(model):
    with pytest.raises(InputError, match="First fix it"):
        jaxsa.optimum(model, fixed={"mean": 1.0})
    with pytest.raises(InputError, match='no parameter "eror"'):
        jaxsa.optimum(model, fixed={"eror": 1.0})
    with pytest.raises(InputError, match=r"has shape \(\)"):
        jaxsa.optimum(model, fixed={"error": np.ones(2)})


def test_it_lowers_for_cuda_with_its_derivative(model):
    slopes = jax.jit(jax.vmap(jax.grad(lambda y: jaxsa.optimum(model, y).parameters["log_sd"])))
    assert "lapack" not in jax.export.export(slopes, platforms=["cuda"])(YS).mlir_module()


ON_FOUR_DEVICES = """
import jax, numpy as np, jaxsa
from jax.sharding import Mesh, PartitionSpec
from test_optimum import YS, closed_form, one_way, results

parameters = {"mean": 0.0, "log_sd": 0.0, "error": jaxsa.Parameter(1.0, fixed=True), "x": 0 * YS[0]}
model = jaxsa.Model(one_way, parameters, "x", YS[0])
expected = jax.vmap(closed_form)(YS)
fits = jax.vmap(lambda y: results(jaxsa.optimum(model, y)))
mesh, rows = Mesh(np.array(jax.devices()), "i"), PartitionSpec("i")
by_hand = jax.shard_map(fits, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)
for function in (fits, by_hand):
    sharded = jax.jit(function)(jax.device_put(YS, jax.NamedSharding(mesh, rows)))
    assert len(sharded.sharding.device_set) == 4 and np.allclose(sharded, expected)
many = jaxsa.fit_many(model, data=[*YS, YS[0]], method="vmap")
assert many.converged.all() and np.allclose(many.nll, [*expected[:, 3], expected[0, 3]])
"""


@pytest.mark.extended
def test_fits_are_sharded_over_devices():
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = {"JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": os.pathsep.join(paths)}
    subprocess.run([sys.executable, "-c", ON_FOUR_DEVICES], env=os.environ | variables, check=True)
