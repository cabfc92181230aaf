"""Series of observations, and their likelihoods.

Likelihoods are those of the log observations, with no Jacobian and no bias correction.
"""

from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsa._types import Leaf
from jaxsa.models.history import History, Yearly
from jaxsa.models.noise import Noise
from jaxsa.models.predictions import Predicted, Prediction


class Likelihood(Protocol):
    def nll(
        self, observed: Predicted, expected: Predicted, history: History, years: slice
    ) -> Yearly:
        """One term for each of the series' years, which are `years` of the history."""
        ...


class VarianceLink(eqx.Module):
    """Lognormal errors with `variance = alpha mean^(1 + exp(log_excess))`, where `applies`."""

    log_excess: Float[Leaf, " column"]
    applies: Bool[Leaf, "year column"]

    def __call__(self, log_alpha: Array, expected: Predicted) -> Predicted:
        log_squared_cv = log_alpha + jnp.expm1(self.log_excess) * expected
        linked = 0.5 * jnp.log(jax.nn.softplus(log_squared_cv))
        return jnp.where(self.applies, linked, log_alpha)


class Lognormal(eqx.Module):
    """Multivariate normal errors in the log observations of a year.

    Attributes:
        link: Makes the variance depend on the prediction; there, `log_sd` is read as log alpha.
        log_multiplier: Scales the standard deviations of single cells.
        known_log_sd: Replaces the standard deviation of the cells where it is not NaN.
    """

    log_sd: Float[Leaf, " column"]
    noise: Noise = Noise()
    link: VarianceLink | None = None
    log_multiplier: Predicted | None = None
    known_log_sd: Predicted | None = None

    def nll(
        self, observed: Predicted, expected: Predicted, history: History, years: slice
    ) -> Yearly:
        log_sd = self.log_sd if self.link is None else self.link(self.log_sd, expected)
        if self.log_multiplier is not None:
            log_sd = log_sd + self.log_multiplier
        if self.known_log_sd is not None:
            log_sd = jnp.where(jnp.isnan(self.known_log_sd), log_sd, self.known_log_sd)
        return self.noise.nll(observed - expected, log_sd)


class AdditiveLogistic(eqx.Module):
    """Normal errors in the log ratios to the last column and, apart from them, in the log total."""

    log_sd: Float[Leaf, " column-1"]
    log_sd_total: Float[Leaf, " year"]
    noise: Noise = Noise()

    def nll(
        self, observed: Predicted, expected: Predicted, history: History, years: slice
    ) -> Yearly:
        errors = observed - expected
        ratios = self.noise.nll(errors[:, :-1] - errors[:, -1:], self.log_sd)
        total = jnp.log(jnp.exp(observed).sum(axis=1) / jnp.exp(expected).sum(axis=1))
        return ratios + Noise().nll(total[:, None], self.log_sd_total[:, None])


class SumOfCatches(eqx.Module):
    """Errors in a total catch that arise from independent errors in the catch at each age.

    Attributes:
        log_sd: Of the catch at each fleet's fished ages in turn.
    """

    log_sd: Float[Leaf, " age"]
    landed: bool = eqx.field(static=True)

    def nll(
        self, observed: Predicted, expected: Predicted, history: History, years: slice
    ) -> Yearly:
        weight = history.yield_at_age(self.landed)[years].sum(axis=1)
        variance = ((jnp.exp(self.log_sd) * weight) ** 2).sum(axis=1) / weight.sum(axis=1) ** 2
        return Noise().nll(observed - expected, 0.5 * jnp.log(variance)[:, None])


class Series(eqx.Module):
    """One fleet's observations over a run of years.

    Attributes:
        log_observed: Any finite number where `observed` is false.
        first_year: The first row's position among the model's years.
        missing: Stands in for the log observations that are missing, in all model years. These
            are random effects, which is exact for every likelihood and correlation.
    """

    log_observed: Predicted
    observed: Bool[Leaf, "year column"]
    expected: Prediction
    errors: Likelihood
    first_year: int = eqx.field(static=True)
    missing: Predicted | None = None

    def nll(self, history: History) -> Yearly:
        years = slice(self.first_year, self.first_year + len(self.log_observed))
        values = self.log_observed
        if self.missing is not None:
            values = jnp.where(self.observed, values, self.missing[years])
        return self.errors.nll(values, self.expected(history)[years], history, years)
