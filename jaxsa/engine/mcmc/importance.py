"""The error of the Laplace approximation, by importance sampling from its own normal density.

The gradient of the exact marginal is the mean of `g_theta` over the random effects given the data.
At the estimates it is zero if the approximation is exact (Skaug and Fournier 2006).
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import logsumexp

from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.kernels import Kernel
from jaxsa.engine.laplace import cholesky
from jaxsa.engine.optimise.fitting import Fit

_BATCH = 64


class Error(NamedTuple):
    """How the exact likelihood differs from its approximation.

    Attributes:
        nll: The exact marginal less the approximate one.
        shift, shift_se: The Newton step to the exact optimum, and its Monte Carlo error.
        effective_draws: What the weighted draws are worth.
    """

    nll: float
    shift: np.ndarray
    shift_se: np.ndarray
    effective_draws: float


def _draws(
    program: Any, arrays: Any, structure: Any, theta: Array, u: Array, factor: Any, noise: Array
) -> Any:
    at = jax.vmap(jax.value_and_grad(lambda theta, u: program(theta, u, arrays)), (None, 0))
    values, slopes = at(theta, u + structure.correlate(factor, noise).T)
    log_normaliser = 0.5 * (cholesky.log_determinant(factor) - len(u) * math.log(2 * math.pi))
    return values + log_normaliser - 0.5 * (noise**2).sum(axis=0), slopes


def error(fit: Fit, draws: int, seed: int, progress: parallel.Report) -> Error:
    solver, point = fit.uncertainty.solver, fit.uncertainty.point
    # The draws are centred on the mean, which is nearer than the mode to most of the mass.
    common = solver.arrays, solver.structure, point.theta, point.u - point.skew, point.factor
    quick = solver.quick or solver.is_small
    kernel = Kernel(
        _draws, (solver.program,), *common, np.zeros((len(point.u), _BATCH)), quick=quick
    )

    def batch(k: int) -> Any:
        noise = np.random.default_rng([seed, k]).normal(size=(len(point.u), _BATCH // 2))
        return jax.device_get(kernel(*common, np.hstack([noise, -noise])))

    batches = parallel.map_in_threads(
        batch, range(-(-draws // _BATCH)), "Importance sampling", progress
    )
    values, slopes = (np.concatenate(part) for part in zip(*batches, strict=True))
    usable = np.isfinite(values + slopes.sum(axis=1))
    log_weights = point.nll - values[usable]
    total = float(logsumexp(log_weights))  # pyright: ignore[reportArgumentType]
    weights = np.exp(log_weights - total)
    steps = -slopes[usable] @ fit.covariance
    shift = weights @ steps
    shift_se = np.sqrt(weights**2 @ (steps - shift) ** 2)
    return Error(math.log(len(values)) - total, shift, shift_se, float(1 / (weights @ weights)))
