"""Likelihoods of amounts and of compositions. Each one also simulates."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.cells import Counts, Normal, sum_after
from jaxsa.models.fields import Exp
from jaxsa.models.noise import Noise, normal_nll
from jaxsa.models.observations import Context, Values
from jaxsa.population.arrays import product

Terms = Float[Array, " year"]


def _sum_used(values: Array, used: Array) -> Terms:
    return jnp.where(used, values, 0.0).sum(axis=1)


class Lognormal(eqx.Module):
    """Normal errors in log amounts. The density is that of the logs, with no Jacobian.

    Attributes:
        factor, extra_sd: The standard deviation is `sqrt((factor sd)^2 + extra_sd^2)`.
        noise: The correlation and the tails of a year's errors. With it no cell is left out, so the
            series must fill its gaps with random effects. None for independent normal errors.
        rules: Maps the log sd and the expected values to the log sd of each cell.
        centre_on_mean: The expected amount is the mean of the observation, and not its median.
    """

    sd: Leaf | Exp
    extra_sd: Leaf = None
    noise: Noise | None = None
    rules: Callable[[Array, Values], Array] | None = None
    factor: float = eqx.field(static=True, default=1.0)
    centre_on_mean: bool = eqx.field(static=True, default=False)

    def _sd(self, expected: Values) -> tuple[Array, Array]:
        """With its logarithm."""
        if isinstance(self.sd, Exp):
            sd, log_sd = jnp.exp(self.sd.log_values), self.sd.log_values
        else:
            sd = product(self.factor, self.sd)
            log_sd = jnp.log(sd)
        if self.extra_sd is not None:
            sd = jnp.sqrt(sd**2 + self.extra_sd**2)
            log_sd = jnp.log(sd)
        if self.rules is not None:
            log_sd = self.rules(log_sd, expected)
            sd = jnp.exp(log_sd)
        return sd, log_sd

    def _mean(self, expected: Values, sd: Array) -> Values:
        return expected - 0.5 * sd**2 if self.centre_on_mean else expected

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        sd, log_sd = self._sd(expected)
        errors = observed - self._mean(expected, sd)
        if self.noise is None:
            return _sum_used(normal_nll(errors, sd), context.used)
        return self.noise.nll(errors, log_sd)

    def cells(self, observed: Values, expected: Values, context: Context) -> Normal:
        (sd, log_sd), noise = self._sd(expected), self.noise or Noise()
        whitened = noise.whiten(observed - self._mean(expected, sd), log_sd)
        return Normal(*whitened, context.used if self.noise is None else True, noise.heavy_tail)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        sd, log_sd = self._sd(expected)
        if self.noise is None:
            return self._mean(expected, sd) + sd * jax.random.normal(key, expected.shape)
        return self._mean(expected, sd) + self.noise.simulate(key, expected.shape, log_sd)


def _log_arrangements(counts: Array, context: Context) -> Terms:
    return gammaln(context.sample_size + 1) - _sum_used(gammaln(counts + 1), context.used)


def _sample(key: Array, probabilities: Values, context: Context) -> Values:
    """The proportions in a sample. Its size is rounded to a whole number of fish."""
    size = jnp.maximum(jnp.round(context.sample_size), 1.0)
    weights = jnp.where(context.used, probabilities, 0.0) + 1e-300
    counts = jax.random.multinomial(key, size, weights / weights.sum(axis=1, keepdims=True))
    return counts / size[:, None]


class Multinomial(eqx.Module):
    """Counts are the sample size times the observed proportions, and are not rounded."""

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        counts = context.sample_size[:, None] * observed
        log_p = jnp.log(jnp.where(context.used, expected, 1.0))
        return -_log_arrangements(counts, context) - (counts * log_p).sum(axis=1)

    def cells(self, observed: Values, expected: Values, context: Context) -> Counts:
        return Counts.of(observed, expected, context)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        return _sample(key, expected, context)


class DirichletMultinomial(eqx.Module):
    """With concentration `theta n`, the effective sample size is `(1 + theta n) / (1 + theta)`."""

    theta: Leaf

    def _alpha(self, expected: Values, context: Context) -> Values:
        return jnp.where(context.used, self.theta * context.sample_size[:, None] * expected, 1.0)

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        n, alpha = context.sample_size, self._alpha(expected, context)
        counts = n[:, None] * observed
        gains = _sum_used(gammaln(counts + alpha) - gammaln(alpha), context.used)
        totals = gammaln(self.theta * n) - gammaln(n + self.theta * n)
        return -(_log_arrangements(counts, context) + totals + gains)

    def cells(self, observed: Values, expected: Values, context: Context) -> Counts:
        return Counts.of(observed, expected, context, self.theta)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        first, second = jax.random.split(key)
        log_gamma = jax.random.loggamma(first, self._alpha(expected, context))
        return _sample(second, jax.nn.softmax(log_gamma, where=context.used), context)


class LogisticNormal(eqx.Module):
    """Normal errors in log proportions, with `sd / sqrt(n)`. The density is of the proportions.

    Attributes:
        against_last: The log ratios to the last cell in use are independent, as in WHAM. Otherwise
            all cells are alike, and the residuals are centred in each year.
    """

    sd: Leaf
    against_last: bool = eqx.field(static=True, default=False)

    def _is_last(self, used: Array) -> Array:
        return used & (jnp.cumsum(used, axis=1) == used.sum(axis=1, keepdims=True))

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        used, sd = context.used, self.sd / jnp.sqrt(context.sample_size)
        log_observed, log_expected = (
            jnp.log(jnp.where(used, p, 1.0)) for p in (observed, expected)
        )
        errors, count = log_observed - log_expected, jnp.maximum(used.sum(axis=1), 1)
        if self.against_last:
            centre, log_det = _sum_used(errors, self._is_last(used)), 0.0
        else:
            centre, log_det = errors.sum(axis=1) / count, 0.5 * jnp.log(count)
        squares = _sum_used((errors - centre[:, None]) ** 2, used)
        normal = 0.5 * squares / sd**2 + (count - 1) * normal_nll(jnp.zeros(()), sd) + log_det
        return normal + log_observed.sum(axis=1)

    def cells(self, observed: Values, expected: Values, context: Context) -> Normal:
        """Each cell is set against the last, or else against the mean of those after it."""
        used, sd = context.used, (self.sd / jnp.sqrt(context.sample_size))[:, None]
        errors = jnp.log(jnp.where(used, observed, 1.0) / jnp.where(used, expected, 1.0))
        after = jnp.maximum(sum_after(used.astype(float)), 1)
        if self.against_last:
            centre, sd = _sum_used(errors, self._is_last(used))[:, None], sd + 0 * after
        else:
            centre, sd = sum_after(errors) / after, sd * jnp.sqrt(1 + 1 / after)
        return Normal((errors - centre) / sd, jnp.log(sd), used & ~self._is_last(used))

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        sd = self.sd / jnp.sqrt(context.sample_size)
        errors = sd[:, None] * jax.random.normal(key, expected.shape)
        if self.against_last:
            errors = jnp.where(self._is_last(context.used), 0.0, errors)
        return jax.nn.softmax(jnp.log(expected) + errors, where=context.used)
