"""Priors: callables from a parameter's values to their log densities, constants included.

A prior is a density on the parameter's natural scale, so a fit adds no Jacobian, and MCMC adds that
of the parameter's `scale`. Any function of one array serves too; these classes can also be stored
with a fit, and drawn from.
"""

from typing import Any, Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats

from jaxsa.errors import InputError


def _finite(value: Any) -> np.ndarray:
    array = np.asarray(value, dtype=float)
    if not np.isfinite(array).all():
        raise InputError(f"A prior needs finite numbers, but was given {value}.")
    return array


def _positive(value: Any) -> np.ndarray:
    array = _finite(value)
    if not (array > 0).all():
        raise InputError(f"A prior's scale or shape must be above zero, but was given {value}.")
    return array


@runtime_checkable
class Drawable(Protocol):
    """A prior that can be drawn from."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], /) -> np.ndarray: ...


class Normal(eqx.Module):
    """Normal with standard deviation `sd`."""

    mean: np.ndarray = eqx.field(converter=_finite)
    sd: np.ndarray = eqx.field(converter=_positive)

    def __call__(self, value: Array) -> Array:
        return stats.norm.logpdf(value, self.mean, self.sd)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.normal(self.mean, self.sd, shape)


class LogNormal(eqx.Module):
    """Lognormal with this median, and standard deviation `log_sd` on the log scale.

    With `of_log`, it is the normal density of the log value, whose mode is at the median.
    """

    median: np.ndarray = eqx.field(converter=_positive)
    log_sd: np.ndarray = eqx.field(converter=_positive)
    of_log: bool = eqx.field(static=True, default=False)

    def __call__(self, value: Array) -> Array:
        log_value = jnp.log(value)
        density = stats.norm.logpdf(log_value, jnp.log(self.median), self.log_sd)
        return density if self.of_log else density - log_value

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.lognormal(np.log(self.median), self.log_sd, shape)


class Beta(eqx.Module):
    """Beta on (0, 1), with mean `a / (a + b)`."""

    a: np.ndarray = eqx.field(converter=_positive)
    b: np.ndarray = eqx.field(converter=_positive)

    def __call__(self, value: Array) -> Array:
        return stats.beta.logpdf(value, self.a, self.b)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.beta(self.a, self.b, shape)


class Gamma(eqx.Module):
    """Gamma with mean `shape / rate`."""

    shape: np.ndarray = eqx.field(converter=_positive)
    rate: np.ndarray = eqx.field(converter=_positive)

    def __call__(self, value: Array) -> Array:
        return stats.gamma.logpdf(value, self.shape, scale=1 / self.rate)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.gamma(self.shape, 1 / self.rate, shape)


class Power(eqx.Module):
    """Proportional to `value^exponent`. It is improper: a penalty, which cannot be drawn from."""

    exponent: np.ndarray = eqx.field(converter=_finite)

    def __call__(self, value: Array) -> Array:
        return jnp.log(value) * self.exponent


def is_of_log(prior: Any) -> bool:
    """Whether a prior gives the density of the log of its value."""
    return isinstance(prior, LogNormal) and prior.of_log


BUILT_IN = {prior.__name__: prior for prior in (Normal, LogNormal, Beta, Gamma, Power)}
__all__ = ["Beta", "Gamma", "LogNormal", "Normal", "Power", "is_of_log"]
