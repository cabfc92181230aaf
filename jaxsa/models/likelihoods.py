"""Likelihoods of amounts and of compositions. Each one also simulates."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.cells import Counts, Normal, sum_after
from jaxsa.models.fields import Exp, Field, evaluate
from jaxsa.models.noise import LOG_ROOT_TWO_PI, Noise, normal_nll
from jaxsa.models.observations import Context, Values
from jaxsa.population.arrays import product, summed
from jaxsa.population.growth import rough_normal_integral

Terms = Float[Array, " year"]


def _sum_used(values: Array, used: Array) -> Terms:
    return jnp.where(used, values, 0.0).sum(axis=1)


class AmountErrors(eqx.Module):
    """Errors in amounts or, by default, in their logs. The density then has no Jacobian.

    Attributes:
        factor, extra_sd: The standard deviation is `sqrt((factor sd)^2 + extra_sd^2)`.
        adds_sds: It is `factor sd + extra_sd` instead, as in SS3.
        noise: The correlation and the tails of a year's errors. With it no cell is left out, so the
            series must fill its gaps with random effects. None for independent errors.
        rules: Maps the log sd and the expected values to the log sd of each cell.
        spread: Gives a factor on the `sd` from the history.
        degrees: Of freedom, if independent errors are Student's and not normal.
        centre_on_mean: The expected amount is the mean of the observation, and not its median.
        padding: This share of the observation is added both to it and to the prediction.
        counts_log_sd, has_constant: Whether an independent error's density has its term in
            `log sd`, and that of a normal one its `log(2 pi) / 2`.
        is_share: The amounts lie from 0 to 1. The log of the normal probability of that range is
            taken off the term, as in Stock Synthesis, although a truncated density would add it.
        corrects_level: A floating level is raised, as if to make it a mean and not a median.
    """

    sd: Leaf | Exp
    extra_sd: Field = None
    noise: Noise | None = None
    rules: Callable[[Array, Values], Array] | None = None
    spread: Callable[[Any], Values] | None = None
    factor: float = eqx.field(static=True, default=1.0)
    adds_sds: bool = eqx.field(static=True, default=False)
    degrees: float | None = eqx.field(static=True, default=None)
    of_logs: bool = eqx.field(static=True, default=True)
    centre_on_mean: bool = eqx.field(static=True, default=False)
    padding: float = eqx.field(static=True, default=0.0)
    counts_log_sd: bool = eqx.field(static=True, default=True)
    has_constant: bool = eqx.field(static=True, default=True)
    is_share: bool = eqx.field(static=True, default=False)
    corrects_level: bool = eqx.field(static=True, default=False)

    def _sd(self, expected: Values, history: Any) -> tuple[Array, Array]:
        """Compute the standard deviation, and its logarithm."""
        if isinstance(self.sd, Exp):
            sd, log_sd = jnp.exp(self.sd.log_values), self.sd.log_values
        else:
            sd = product(self.factor, self.sd, self.spread and self.spread(history))
            log_sd = jnp.log(sd)
        if (extra := self.extra_sd) is not None:
            extra = evaluate(extra, history.grid)[0, 0] if callable(extra) else extra
            sd = sd + extra if self.adds_sds else jnp.sqrt(sd**2 + extra**2)
            log_sd = jnp.log(sd)
        if self.rules is not None:
            log_sd = self.rules(log_sd, expected)
            sd = jnp.exp(log_sd)
        return sd, log_sd

    def _errors(self, observed: Values, expected: Values, sd: Array) -> Values:
        if not self.of_logs:
            return jnp.exp(observed) - jnp.exp(expected)
        errors = observed - expected
        if self.padding:
            errors = -jnp.log((jnp.exp(-errors) + self.padding) / (1 + self.padding))
        return errors + 0.5 * sd**2 if self.centre_on_mean else errors

    def best_level(self, observed: Values, expected: Values, used: Values, history: Any) -> Array:
        """Find the log factor on all expected amounts with which they fit best."""
        precision = used / self._sd(expected, history)[0] ** 2
        total = (precision * (observed - expected)).sum() + 0.5 * self.corrects_level * used.sum()
        return total / (precision.sum() + 1e-100)

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        sd, log_sd = self._sd(expected, context.history)
        errors = self._errors(observed, expected, sd)
        if self.noise is not None:
            return self.noise.nll(errors, log_sd)
        squares, k = (errors / sd) ** 2, self.degrees
        terms = [0.5 * squares if k is None else 0.5 * (k + 1) * jnp.log1p(squares / k)]
        terms += [log_sd] * self.counts_log_sd + [LOG_ROOT_TWO_PI] * self.has_constant
        if self.is_share:
            low, high = (rough_normal_integral((end - jnp.exp(expected)) / sd) for end in (0, 1))
            terms.append(-jnp.log(high - low))
        return _sum_used(summed(terms), context.used)

    def cells(self, observed: Values, expected: Values, context: Context) -> Normal:
        """Take the cells in turn. Wallace's (1959) approximation makes Student's errors normal."""
        (sd, log_sd), noise = self._sd(expected, context.history), self.noise or Noise()
        z, log_sd = noise.whiten(self._errors(observed, expected, sd), log_sd)
        if (k := self.degrees) is not None:
            squares = z**2 + 1e-20
            z *= (8 * k + 1) / (8 * k + 3) * jnp.sqrt(k * jnp.log1p(squares / k) / squares)
        return Normal(z, log_sd, context.used if self.noise is None else True, noise.heavy_tail)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        sd, log_sd = self._sd(expected, context.history)
        if self.noise is not None:
            errors = self.noise.simulate(key, expected.shape, log_sd)
        elif self.is_share:
            low, high = ((end - jnp.exp(expected)) / sd for end in (0, 1))
            errors = sd * jax.random.truncated_normal(key, low, high, expected.shape)
        elif self.degrees is not None:
            errors = sd * jax.random.t(key, self.degrees, expected.shape)
        else:
            errors = sd * jax.random.normal(key, expected.shape)
        if not self.of_logs:
            # An amount cannot be negative.
            return jnp.log(jnp.maximum(jnp.exp(expected) + errors, 1e-6 * sd))
        return (expected - 0.5 * sd**2 if self.centre_on_mean else expected) + errors


def _log_arrangements(counts: Array, context: Context) -> Terms:
    return gammaln(context.sample_size + 1) - _sum_used(gammaln(counts + 1), context.used)


def _sample(key: Array, probabilities: Values, context: Context) -> Values:
    """The proportions in a sample. Its size is rounded to a whole number of fish."""
    size = jnp.maximum(jnp.round(context.sample_size), 1.0)
    weights = jnp.where(context.used, probabilities, 0.0) + 1e-300
    counts = jax.random.multinomial(key, size, weights / weights.sum(axis=1, keepdims=True))
    return counts / size[:, None]


class Multinomial(eqx.Module):
    """Counts are the sample size times the observed proportions, and are not rounded.

    Attributes:
        from_perfect_fit: Its constant makes it 0 where the expected proportions are those observed.
        has_constant: Otherwise, whether it has any constant.
    """

    from_perfect_fit: bool = eqx.field(static=True, default=False)
    has_constant: bool = eqx.field(static=True, default=True)

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        counts = context.sample_size[:, None] * observed
        log_p = jnp.log(jnp.where(context.used, expected, 1.0))
        if self.from_perfect_fit:
            log_observed = jnp.log(jnp.where(observed > 0, observed, 1.0))
            return (counts * (log_observed - log_p)).sum(axis=1)
        constant = _log_arrangements(counts, context) if self.has_constant else 0.0
        return -constant - (counts * log_p).sum(axis=1)

    def cells(self, observed: Values, expected: Values, context: Context) -> Counts:
        return Counts.of(observed, expected, context)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        return _sample(key, expected, context)


class DirichletMultinomial(eqx.Module):
    """With concentration `theta n`, the effective sample size is `(1 + theta n) / (1 + theta)`.

    Attributes:
        per_fish: If False, `theta` is the concentration itself.
    """

    theta: Field
    per_fish: bool = eqx.field(static=True, default=True)

    def _theta(self, context: Context) -> Array:
        """As a column, or as one number."""
        theta = self.theta
        theta = evaluate(theta, context.history.grid)[0, 0, 0] if callable(theta) else theta
        return theta if self.per_fish else theta / context.sample_size[:, None]

    def _alpha(self, expected: Values, context: Context) -> Values:
        return jnp.where(
            context.used, self._theta(context) * context.sample_size[:, None] * expected, 1.0
        )

    def nll(self, observed: Values, expected: Values, context: Context) -> Terms:
        n, alpha = context.sample_size, self._alpha(expected, context)
        counts = n[:, None] * observed
        gains = _sum_used(gammaln(counts + alpha) - gammaln(alpha), context.used)
        concentration = (self._theta(context) * n[:, None])[:, 0]
        totals = gammaln(concentration) - gammaln(n + concentration)
        return -(_log_arrangements(counts, context) + totals + gains)

    def cells(self, observed: Values, expected: Values, context: Context) -> Counts:
        return Counts.of(observed, expected, context, self._theta(context))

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
