"""The likelihoods of log observations that only SAM has, and its rules for standard deviations.

They have no mask: a missing observation is a random effect.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsa._types import Leaf
from jaxsa.models.cells import Normal
from jaxsa.models.history import Yearly
from jaxsa.models.noise import Noise
from jaxsa.models.observations import Context, Values
from jaxsa.population.arrays import columns


class VarianceLink(eqx.Module):
    """Lognormal errors with `variance = alpha mean^(1 + exp(log_excess))`, where `applies`."""

    log_excess: Float[Leaf, " column"]
    applies: Bool[Leaf, "year column"]

    def __call__(self, log_alpha: Array, expected: Values) -> Values:
        log_squared_cv = log_alpha + jnp.expm1(self.log_excess) * expected
        linked = 0.5 * jnp.log(jax.nn.softplus(log_squared_cv))
        return jnp.where(self.applies, linked, log_alpha)


class SdRules(eqx.Module):
    """Changes to the standard deviations of single cells of `AmountErrors`.

    Attributes:
        link: Makes the variance depend on the prediction; there, `log_sd` is read as log alpha.
        log_multiplier: Scales the standard deviations.
        known_log_sd: Replaces the standard deviation of the cells where it is not NaN.
    """

    link: VarianceLink | None = None
    log_multiplier: Values | None = None
    known_log_sd: Values | None = None

    def __call__(self, log_sd: Array, expected: Values) -> Array:
        log_sd = log_sd if self.link is None else self.link(log_sd, expected)
        if self.log_multiplier is not None:
            log_sd = log_sd + self.log_multiplier
        if self.known_log_sd is not None:
            log_sd = jnp.where(jnp.isnan(self.known_log_sd), log_sd, self.known_log_sd)
        return log_sd


def _log_total(log_values: Values) -> Values:
    return jnp.log(jnp.exp(log_values).sum(axis=1, keepdims=True))


class AdditiveLogistic(eqx.Module):
    """Normal errors in the log ratios to the last column and, apart from them, in the log total."""

    log_sd: Float[Leaf, " column-1"]
    log_sd_total: Float[Leaf, " year"]
    noise: Noise = Noise()

    def nll(self, observed: Values, expected: Values, context: Context) -> Yearly:
        errors = observed - expected
        ratios = self.noise.nll(errors[:, :-1] - errors[:, -1:], self.log_sd)
        total = _log_total(observed) - _log_total(expected)
        return ratios + Noise().nll(total, self.log_sd_total[:, None])

    def cells(self, observed: Values, expected: Values, context: Context) -> Normal:
        """The last cell holds the total."""
        errors, heavy = observed - expected, self.noise.heavy_tail
        ratios = self.noise.whiten(errors[:, :-1] - errors[:, -1:], self.log_sd)
        gap = _log_total(observed) - _log_total(expected)
        total = Noise().whiten(gap, self.log_sd_total[:, None])
        z, log_sd = (jnp.concatenate(pair, axis=1) for pair in zip(ratios, total, strict=True))
        if heavy is not None:
            heavy = heavy * (jnp.arange(z.shape[1]) < z.shape[1] - 1)
        return Normal(z, log_sd, heavy_tail=heavy)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        first, second = jax.random.split(key)
        ratios = self.noise.simulate(first, expected[:, :-1].shape, self.log_sd)
        shape = expected + jnp.pad(ratios, ((0, 0), (0, 1)))
        total = Noise().simulate(second, (len(expected), 1), self.log_sd_total[:, None])
        return shape - _log_total(shape) + _log_total(expected) + total


class SumOfCatches(eqx.Module):
    """Errors in a total "catch" or "landings" that arise from independent errors at each age.

    Attributes:
        log_sd: Of the catch at the fished `ages` of each fleet in turn.
    """

    log_sd: Float[Leaf, " age"]
    kind: str = eqx.field(static=True)
    ages: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def _log_sd(self, context: Context) -> Array:
        history = context.history
        fleets = zip(history.schedules.fleets, self.ages, strict=True)
        taken = [columns(history.taken(fleet, self.kind), ages) for fleet, ages in fleets]
        weight = jnp.concatenate(taken, axis=-1)[context.years].sum(axis=1)
        variance = ((jnp.exp(self.log_sd) * weight) ** 2).sum(axis=1) / weight.sum(axis=1) ** 2
        return 0.5 * jnp.log(variance)[:, None]

    def nll(self, observed: Values, expected: Values, context: Context) -> Yearly:
        return Noise().nll(observed - expected, self._log_sd(context))

    def cells(self, observed: Values, expected: Values, context: Context) -> Normal:
        return Normal(*Noise().whiten(observed - expected, self._log_sd(context)))

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        return expected + Noise().simulate(key, expected.shape, self._log_sd(context))
