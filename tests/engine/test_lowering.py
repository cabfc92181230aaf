"""The kernels of batched fits and MCMC lower for CUDA. Export refuses host callbacks.

Nothing here runs on a GPU.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxsa
from jaxsa.engine.compile import devices


class Lowered(Exception):
    """Carries the code out of the call that would have compiled it."""


def for_cuda(function, programs, *example, static=None, **_):
    bound = functools.partial(function, *(own.function for own in programs), **(static or {}))
    raise Lowered(jax.export.export(jax.jit(bound), platforms=["cuda"])(*example).mlir_module())


@pytest.fixture(scope="module")
def walk():
    def nll(p, y):
        steps = norm.logpdf(jnp.diff(p["x"]), 0, jnp.exp(p["log_step"])).sum()
        return -steps - norm.logpdf(y, p["x"], jnp.exp(p["log_sd"])).sum()

    rng = np.random.default_rng(0)
    y = rng.normal(size=40).cumsum() + rng.normal(size=40)
    start = {"log_step": 0.0, "log_sd": 0.0, "x": np.zeros(40)}
    return jaxsa.fit(jaxsa.Model(nll, start, random=["x"], data=y))


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: jaxsa.fit_many(fit, starts=np.zeros((3, 2)), method="vmap"),
        jaxsa.sample,
        functools.partial(jaxsa.sample, laplace=True),
    ],
)
def test_a_kernel_lowers_for_cuda(walk, monkeypatch, call):
    monkeypatch.setattr(devices, "Kernel", for_cuda)
    with pytest.raises(Lowered) as caught:
        call(walk)
    assert "stablehlo.while" in str(caught.value) and "lapack" not in str(caught.value)
