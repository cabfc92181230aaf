"""The distribution of a vector of errors, such as one year's errors at age.

The covariance is `D R D`, with standard deviations in `D`. A correlation `R = L L'` is given by
its action: it returns `L^-1 x` for the last axis of `x`, and the logs of the diagonal of `L`.
"""

import math
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jaxsa._types import Leaf

Errors = Float[Array, "*year k"]
Whitened = tuple[Errors, Errors]

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def normal_nll(error: Array, sd: Array | float) -> Array:
    return 0.5 * (error / sd) ** 2 + jnp.log(sd) + LOG_ROOT_TWO_PI


def standard_nll(z: Errors, heavy_tail: Leaf | None) -> Errors:
    """Of each standard normal error, with a share `heavy_tail` of Student's t on 3 degrees."""
    if heavy_tail is None:
        return 0.5 * z * z + LOG_ROOT_TWO_PI
    normal = -0.5 * z * z - LOG_ROOT_TWO_PI
    student = math.log(2 / (math.pi * math.sqrt(3))) - 2 * jnp.log1p(z * z / 3)
    # Where the share is 0 the mixture is skipped, since the normal part may underflow.
    mixed = jnp.where(heavy_tail > 0, heavy_tail, 0.5)
    mixture = student + jnp.log(mixed + (1 - mixed) * jnp.exp(normal - student))
    return -jnp.where(heavy_tail > 0, mixture, normal)


class Correlation(Protocol):
    def __call__(self, x: Errors, /) -> Whitened: ...


class Independent(eqx.Module):
    def __call__(self, x: Errors) -> Whitened:
        return x, jnp.zeros(1)


def _lagged(x: Errors) -> Errors:
    """Each entry's predecessor; zero for the first."""
    return jnp.concatenate([jnp.zeros_like(x[..., :1]), x[..., :-1]], axis=-1)


def _markov(x: Errors, rho: Array, log_sd: Array) -> Whitened:
    """A chain with correlation `rho` between neighbours, and `log_sd = log sqrt(1 - rho^2)`."""
    rho, log_sd = (jnp.pad(jnp.broadcast_to(v, x.shape[-1] - 1), (1, 0)) for v in (rho, log_sd))
    return (x - rho * _lagged(x)) * jnp.exp(-log_sd), log_sd


class Autoregressive(eqx.Module):
    """`R[i, j] = rho^|i - j|`."""

    atanh_rho: Leaf

    def __call__(self, x: Errors) -> Whitened:
        return _markov(x, jnp.tanh(self.atanh_rho), -jnp.log(jnp.cosh(self.atanh_rho)))


class ByDistance(eqx.Module):
    """`R[i, j] = 0.5^distance(i, j)`. `spans[i, s]` is 1 if step `s` lies between i and i + 1."""

    log_step: Float[Leaf, " step"]
    spans: Float[Leaf, "k-1 step"]

    def __call__(self, x: Errors) -> Whitened:
        log_rho = math.log(0.5) * (self.spans * jnp.exp(self.log_step)[None]).sum(axis=1)
        return _markov(x, jnp.exp(log_rho), 0.5 * jnp.log(-jnp.expm1(2 * log_rho)))


class Exchangeable(eqx.Module):
    """`R[i, j] = rho` for every pair."""

    atanh_rho: Leaf

    def __call__(self, x: Errors) -> Whitened:
        # Given the n entries before it, an entry's mean is `slope` times their sum.
        rho, n = jnp.tanh(self.atanh_rho), np.arange(x.shape[-1])
        slope = rho / jnp.where(n == 0, 1.0, 1 + (n - 1) * rho)
        variance = 1 - n * rho * slope
        earlier = x @ np.triu(np.ones((len(n), len(n))), 1)
        return (x - slope * earlier) / jnp.sqrt(variance), 0.5 * jnp.log(variance)


class Unstructured(eqx.Module):
    """`M M'` rescaled to a unit diagonal. `below` fills the unit lower triangle M row by row."""

    below: Float[Leaf, " pair"]

    def __call__(self, x: Errors) -> Whitened:
        k = x.shape[-1]
        lower = jnp.eye(k).at[np.tril_indices(k, -1)].set(self.below)
        norm = jnp.sqrt((lower**2).sum(axis=1))
        inverse = solve_triangular(lower, jnp.diag(norm), lower=True)
        return x @ inverse.T, -jnp.log(norm)


class Known(eqx.Module):
    """A given correlation matrix for each year, as the inverse of its Cholesky factor."""

    inverse_root: Float[Leaf, "year k k"]

    def __call__(self, x: Errors) -> Whitened:
        diagonal = jnp.diagonal(self.inverse_root, axis1=1, axis2=2)
        return (self.inverse_root * x[:, None, :]).sum(axis=2), -jnp.log(diagonal)


class Noise(eqx.Module):
    """Correlated normal errors, with a share `heavy_tail` of Student's t on 3 degrees.

    Attributes:
        counted: If some errors are only padding, 0 for those and 1 for the others.
    """

    correlation: Correlation = Independent()
    heavy_tail: Leaf | None = None
    counted: Leaf | None = None

    def nll(self, errors: Errors, log_sd: Array) -> Float[Array, "*year"]:
        """The negative log density of each vector, with all its constants."""
        log_sd = jnp.broadcast_to(log_sd, jnp.shape(log_sd) or errors.shape[-1:])
        z, log_diagonal = self.correlation(errors * jnp.exp(-log_sd))
        if self.counted is not None:
            terms = standard_nll(z, self.heavy_tail) + (log_sd + log_diagonal)
            return (self.counted * terms).sum(axis=-1)
        log_det = log_sd.sum(axis=-1) + log_diagonal.sum(axis=-1)
        return standard_nll(z, self.heavy_tail).sum(axis=-1) + log_det

    def whiten(self, errors: Errors, log_sd: Array) -> Whitened:
        """Each error given those before it, over its sd; and the log of that sd."""
        z, log_diagonal = self.correlation(errors * jnp.exp(-log_sd))
        return z, jnp.broadcast_to(log_sd + log_diagonal, z.shape)

    def scores(self, errors: Errors, log_sd: Array) -> Errors:
        """The errors as independent standard normal ones."""
        z = self.whiten(errors, log_sd)[0]
        if self.heavy_tail is None:
            return z
        t = jnp.abs(z) / math.sqrt(3)
        student = 0.5 - (jnp.arctan(t) + t / (1 + t * t)) / math.pi
        tail = (1 - self.heavy_tail) * ndtr(-jnp.abs(z)) + self.heavy_tail * student
        return -jnp.sign(z) * ndtri(tail)

    def simulate(self, key: Array, shape: tuple[int, ...], log_sd: Array) -> Errors:
        """Errors with this density. The correlation is applied by undoing its own whitening."""
        keys = jax.random.split(key, 3)
        z = jax.random.normal(keys[0], shape)
        if self.heavy_tail is not None:
            is_heavy = jax.random.uniform(keys[1], shape) < self.heavy_tail
            z = jnp.where(is_heavy, jax.random.t(keys[2], 3.0, shape), z)
        if not isinstance(self.correlation, Independent):
            whiten = jax.vmap(
                lambda unit: self.correlation(unit + jnp.zeros(shape))[0], out_axes=-1
            )
            z = solve_triangular(whiten(jnp.eye(shape[-1])), z[..., None], lower=True)[..., 0]
        return z * jnp.exp(log_sd)
