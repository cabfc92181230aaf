"""Data of the same shapes can tie other random effects together. The pattern must follow them."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import multivariate_normal, norm

import jaxsa

SIZE = 40
THETA = np.array([-0.3])


def by_indices(data):
    identity = jnp.eye(SIZE)
    return identity[data["a"]] - identity[data["b"]]


def contrasts(p, data):
    gaps = p["u"][data["a"]] - p["u"][data["b"]]
    terms = norm.logpdf(data["y"], gaps * data["weight"], 0.5)
    return -terms.sum() - norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum()


def closed_form(theta, data):
    design = by_indices(data) * data["weight"][:, None]
    covariance = jnp.exp(2 * theta[0]) * design @ design.T + 0.25 * jnp.eye(len(design))
    return -multivariate_normal.logpdf(data["y"], jnp.zeros(len(design)), covariance)


def pairs(seed, *, chain=False):
    rng = np.random.default_rng(seed)
    a, b = np.arange(SIZE - 1), np.arange(1, SIZE)
    if not chain:
        a, b = rng.permutation(a), rng.permutation(b)
    return {"a": a, "b": b, "weight": np.ones(SIZE - 1), "y": 2 * rng.normal(size=SIZE - 1)}


def model_of(data):
    return jaxsa.Model(contrasts, {"log_sd": 0.0, "u": np.zeros(SIZE)}, ["u"], data)


@pytest.fixture(scope="module")
def chain():
    return model_of(pairs(0, chain=True))


def test_other_indices_give_the_marginal_of_those_indices(chain):
    other = pairs(1)
    expected = float(closed_form(THETA, other))
    assert chain.marginal_nll(THETA, other) == pytest.approx(expected, rel=1e-10)
    assert chain.with_data(other).marginal_nll(THETA) == pytest.approx(expected, rel=1e-10)
    assert len(chain.solver.pattern.rows) == 3 * SIZE - 2


def test_a_copy_with_other_indices_has_their_pattern_alone(chain):
    other = pairs(1)
    copy, fresh = chain.with_data(other), model_of(other)
    assert np.array_equal(copy.solver.pattern.columns, fresh.solver.pattern.columns)
    assert jaxsa.fit(copy).nll == pytest.approx(jaxsa.fit(fresh).nll, rel=1e-10)


def test_weights_that_were_zero_bring_their_entries():
    data = pairs(2)
    model = model_of(data | {"weight": np.zeros(SIZE - 1)})
    expected = float(closed_form(THETA, data))
    assert model.marginal_nll(THETA, data) == pytest.approx(expected, rel=1e-10)
    by_weight = jax.jit(lambda weight: model.marginal_nll(THETA, data | {"weight": weight}))
    assert by_weight(data["weight"]) == pytest.approx(expected, rel=1e-10)


@pytest.mark.extended
def test_traced_indices_can_be_batched_and_differentiated(chain):
    def over_members(nll):
        return jax.jit(jax.vmap(jax.value_and_grad(nll), (None, 0)))

    ours, exact = over_members(chain.marginal_nll), over_members(closed_form)
    for members in ([pairs(3, chain=True), pairs(4, chain=True)], [pairs(3, chain=True), pairs(5)]):
        batch = jax.tree.map(lambda *arrays: np.stack(arrays), *members)
        for value, expected in zip(ours(THETA, batch), exact(THETA, batch), strict=True):
            np.testing.assert_allclose(value, expected, rtol=1e-8)
    curvature = jax.hessian(jax.jit(chain.marginal_nll))(THETA, pairs(5))
    np.testing.assert_allclose(curvature, jax.hessian(closed_form)(THETA, pairs(5)), rtol=1e-7)


def test_data_without_bearing_on_the_pattern_need_no_dense_hessian(chain):
    def traced(name):
        def nll(array):
            return chain.marginal_nll(THETA, chain.data | {name: array})

        return str(jax.make_jaxpr(nll)(chain.data[name]))

    # A dense Hessian takes a product for each column, and one more as a check.
    assert f"f64[{SIZE + 1},{SIZE}]" in traced("a")
    assert f"f64[{SIZE + 1},{SIZE}]" not in traced("y")


def test_a_point_keeps_its_structure_while_another_thread_widens_the_pattern():
    def tied_beyond_a_threshold(p, y):
        pull = jnp.maximum(p["a"] - 5, 0.0) * ((p["u"][:20] - p["u"][20:]) ** 2).sum()
        return ((p["u"] - y - p["a"]) ** 2 + p["u"] ** 2).sum() / 2 + pull

    y = np.random.default_rng(0).normal(size=SIZE)
    solver = jaxsa.Model(tied_beyond_a_threshold, {"a": 0.0, "u": 0 * y}, "u", y).solver
    before, narrow = solver.at(np.zeros(1), 0 * y), solver.structure
    with ThreadPoolExecutor(4) as pool:
        points = list(pool.map(lambda a: solver.at(np.array([a]), 0 * y), [6.0, 0.0] * 8))
    assert len(solver.pattern.rows) == 2 * SIZE and solver.behind(before).structure is narrow
    for point in (before, *points):
        assert point.usable and point.nll in (
            pytest.approx(before.nll),
            pytest.approx(points[0].nll),
        )
        np.testing.assert_allclose(solver.response(point).motion.mean(), 0.5)
