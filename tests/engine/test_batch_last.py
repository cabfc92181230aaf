"""The other order of axes must give what `jax.vmap` gives."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsa.engine.compile import batch_last
from jaxsa.population import harvest

# As long as the batch, so that an axis taken for another would raise no error.
TABLE = np.arange(1.0, 17).reshape(4, 4)


def arrays(k):
    x = TABLE * jnp.sin(k + TABLE[0]) + k
    rows = jnp.concatenate([x[:1], TABLE[1:]]).reshape(2, 8)
    sums = x.sum(axis=0), x.sum(axis=1), x.sum(), x.max(axis=1), (x > 0).sum(axis=1), x[:0].sum()
    picked = jnp.asarray(TABLE)[k], x[k, ::-1], x.at[k].set(0), jnp.stack(jnp.unstack(x), axis=1)
    return rows, sums, picked, x.T @ x[0], jnp.sort(x), jnp.clip(x, -1, k), jnp.cumsum(x, 1), TABLE


def loops(k):
    def year(state, rows):
        (count, total), (fixed, own) = state, rows
        return (count + 1, total * fixed + own), (total.sum(), fixed)

    rows = TABLE, jax.random.normal(jax.random.fold_in(jax.random.key(0), k), (4, 4))
    scanned = lax.scan(year, (0, jnp.ones(4)), rows, reverse=True)
    halved = lax.while_loop(lambda x: x[0] > 1, lambda x: (x[0] / 2, x[1] + k), (3.0**k, TABLE))
    return scanned, halved, lax.cond(k > 1, lambda: TABLE * k, lambda: -TABLE)


def fishing(k):
    ones = jnp.ones((1, 4))
    return harvest.baranov_rate(12.0 * k, TABLE[1:2], ones, 0.2 * ones, 5.0)


@pytest.mark.parametrize("function", [arrays, loops, fishing])
@pytest.mark.parametrize("jax_has_changed", [False, True])
def test_it_is_vmap(function, jax_has_changed, monkeypatch):
    numbers = jnp.arange(4)
    if jax_has_changed:
        monkeypatch.setitem(batch_last._CALLS, "jit", "a key that is gone")
    with mock.patch.object(jax, "vmap", wraps=jax.vmap) as vmap:
        found = jax.jit(lambda k: batch_last.vmap(function, k))(numbers)
    assert (mock.call(function) in vmap.call_args_list) == jax_has_changed
    expected = jax.jit(jax.vmap(function))(numbers)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-12, strict=True), found, expected)
