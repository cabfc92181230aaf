"""Distributions of independent elements. Their arguments broadcast to the values."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.scipy.special import gammaln
from scipy import special


class Elementwise(eqx.Module):
    """A distribution whose elements are independent, given its arguments."""

    @abc.abstractmethod
    def nll(self, values: Array) -> Array:
        """Give each element's negative log density, constants included."""

    @abc.abstractmethod
    def draw(self, key: Array, values: Array) -> Array:
        """Draw an array with the shape of `values`."""

    @abc.abstractmethod
    def centre(self) -> Array:
        """Give the location, on the scale on which its prediction is taken to be normal."""

    @abc.abstractmethod
    def residual(self, value: float, mean: float, sd: float, uniform: float) -> float:
        """Give one element's quantile residual, if its `centre` has this mean and sd."""

    def placeholder(self) -> float:
        """Give a possible value, to stand where one is missing."""
        return 0.0


class Normal(Elementwise):
    """Normal with this mean and standard deviation."""

    mean: Any
    sd: Any

    def nll(self, values: Array) -> Array:
        return -stats.norm.logpdf(values, self.mean, self.sd)

    def draw(self, key: Array, values: Array) -> Array:
        return self.mean + self.sd * jax.random.normal(key, values.shape)

    def centre(self) -> Array:
        return self.mean

    def residual(self, value: float, mean: float, sd: float, uniform: float) -> float:
        return (value - mean) / np.hypot(sd, self.sd)


class LogNormal(Elementwise):
    """Lognormal with this median, and standard deviation `log_sd` on the log scale."""

    median: Any
    log_sd: Any

    def nll(self, values: Array) -> Array:
        return jnp.log(values) - stats.norm.logpdf(jnp.log(values), self.centre(), self.log_sd)

    def draw(self, key: Array, values: Array) -> Array:
        return self.median * jnp.exp(self.log_sd * jax.random.normal(key, values.shape))

    def centre(self) -> Array:
        return jnp.log(self.median)

    def residual(self, value: float, mean: float, sd: float, uniform: float) -> float:
        return (np.log(value) - mean) / np.hypot(sd, self.log_sd)

    def placeholder(self) -> float:
        return 1.0


class _Count(Elementwise):
    @abc.abstractmethod
    def _tails(self, count: float, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the chances of this count or less, and of more, at each of some centres."""

    def residual(self, value: float, mean: float, sd: float, uniform: float) -> float:
        """The quantile is randomised between the chances of a lower count and of this one."""
        grid = np.linspace(-8, 8, 2001 if sd else 1)
        weights, centres = special.softmax(-0.5 * grid**2), mean + sd * grid
        with_count = np.array(self._tails(value, centres)) @ weights
        without = np.array(self._tails(value - 1, centres)) @ weights if value else np.array([0, 1])
        lower, upper = uniform * with_count + (1 - uniform) * without
        return float(np.sign(upper - lower) * special.ndtri(max(min(lower, upper), 1e-300)))


class Poisson(_Count):
    """Poisson with this mean."""

    mean: Any

    def nll(self, values: Array) -> Array:
        return self.mean - values * jnp.log(self.mean) + gammaln(values + 1.0)

    def draw(self, key: Array, values: Array) -> Array:
        return jax.random.poisson(key, self.mean, values.shape)

    def centre(self) -> Array:
        return jnp.log(self.mean)

    def _tails(self, count: float, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return special.pdtr(count, np.exp(centres)), special.pdtrc(count, np.exp(centres))


class NegativeBinomial(_Count):
    """Negative binomial, with the variance `mean + mean^2 / size`."""

    mean: Any
    size: Any

    def nll(self, values: Array) -> Array:
        orders = gammaln(values + self.size) - gammaln(self.size) - gammaln(values + 1.0)
        odds = self.mean / self.size
        return (values + self.size) * jnp.log1p(odds) - values * jnp.log(odds) - orders

    def draw(self, key: Array, values: Array) -> Array:
        of_rates, of_counts = jax.random.split(key)
        rates = jax.random.gamma(of_rates, self.size, values.shape) * self.mean / self.size
        return jax.random.poisson(of_counts, rates)

    def centre(self) -> Array:
        return jnp.log(self.mean)

    def _tails(self, count: float, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arguments = self.size, count + 1, special.expit(np.log(self.size) - centres)
        return special.betainc(*arguments), special.betaincc(*arguments)


class Binomial(_Count):
    """The successes in `size` trials, each with these log odds."""

    size: Any
    log_odds: Any

    def nll(self, values: Array) -> Array:
        failures = self.size - values
        orders = gammaln(self.size + 1.0) - gammaln(values + 1.0) - gammaln(failures + 1.0)
        log_p, log_q = jax.nn.log_sigmoid(self.log_odds), jax.nn.log_sigmoid(-self.log_odds)
        return -(orders + values * log_p + failures * log_q)

    def draw(self, key: Array, values: Array) -> Array:
        return jax.random.binomial(key, self.size, jax.nn.sigmoid(self.log_odds), values.shape)

    def centre(self) -> Array:
        return self.log_odds

    def _tails(self, count: float, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arguments = count, round(self.size), special.expit(centres)
        return special.bdtr(*arguments), special.bdtrc(*arguments)
