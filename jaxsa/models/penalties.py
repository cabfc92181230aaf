"""Priors and other penalties, without constants, in the forms of Methot and Wetzel (2013)."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.models import noise
from jaxsa.models.fields import Field, Grid, evaluate
from jaxsa.models.processes import Autoregression
from jaxsa.population.arrays import summed
from jaxsa.population.fishing import Fishing

FORMS = ("normal", "lognormal", "lognormal_of_mean", "symmetric_beta", "beta", "gamma")
_MARGIN = 1e-4


class Penalty(eqx.Module):
    """`component` is the name under which it is reported. The beta forms lie between the bounds."""

    form: str = eqx.field(static=True)
    mean: Leaf
    sd: Leaf
    bounds: tuple[Leaf, Leaf] | None
    weight: float = eqx.field(static=True)
    component: str = eqx.field(static=True)

    def __call__(self, x: Array) -> Array:
        return self.weight * self._unweighted(x)

    def _unweighted(self, x: Array) -> Array:
        mean, sd, (low, high) = self.mean, self.sd, self.bounds or (0.0, 1.0)
        match self.form:
            case "normal":
                return 0.5 * ((x - mean) / sd) ** 2
            case "lognormal" | "lognormal_of_mean":
                centre = mean if self.form == "lognormal" else mean - sd**2 / 2
                return 0.5 * ((jnp.log(x) - centre) / sd) ** 2
            case "symmetric_beta":
                room = (x - low + _MARGIN) * (1 - (x - low - _MARGIN) / (high - low))
                return sd * jnp.log((high - low) / 4 / room)
            case "beta":
                share, size = (mean - low) / (high - low), (mean - low) * (high - mean) / sd**2 - 1
                above = jnp.log((_MARGIN + x - low) / (_MARGIN + mean - low))
                below = jnp.log((_MARGIN + high - x) / (_MARGIN + high - mean))
                return (1 - size * share) * above + (1 - size * (1 - share)) * below
        return -stats.gamma.logpdf(x, (mean / sd) ** 2, scale=sd**2 / mean)


class Penalties(eqx.Module):
    """A parameter's prior: minus the sum of its penalties.

    Attributes:
        counts_when_fixed: It is part of the objective even though the parameter is known.
    """

    terms: tuple[Penalty, ...]
    counts_when_fixed: bool = eqx.field(static=True, default=False)

    def __call__(self, value: Array) -> Array:
        return -summed(term(value) for term in self.terms)


class DeviationPenalty(eqx.Module):
    """Half the sum of the squared shocks of deviations that are AR(1) over years and over ages.

    Attributes:
        values: By year, or by year and age.
        from_zero: The year before the first had a deviation of 0, and not an unknown one.
        variance_weight: Of a further penalty, on the square of 1 less their mean square.
    """

    values: Leaf
    sd: Field
    correlation: Field
    age_correlation: Field
    from_zero: bool = eqx.field(static=True)
    weight: float = eqx.field(static=True)
    variance_weight: float = eqx.field(static=True)

    def __call__(self, grid: Grid) -> Array:
        values = self.values.reshape(len(self.values), -1)
        sd, rho = (evaluate(field, grid)[0, 0] for field in (self.sd, self.correlation))
        by_age = noise.Autoregressive(jnp.arctanh(evaluate(self.age_correlation, grid)[0, 0, 0]))
        process = Autoregression(sd, rho, noise.Noise(by_age))
        scores = process.residuals(jnp.pad(values, ((int(self.from_zero), 0), (0, 0))))
        spread = self.variance_weight * (1 - (values**2).mean()) ** 2
        return self.weight * (0.5 * (scores**2).sum() + spread)


class Ballpark(eqx.Module):
    """A lognormal penalty, with an sd of 1, that draws one year's F towards a `target`.

    Attributes:
        year, ages: Positions among those of the model.
        by: As `Dimensions.fbar_by`, or "rates" for the sum of the fleets' rates.
    """

    target: float
    weight: float
    year: int = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    by: str = eqx.field(static=True)

    def __call__(self, history: Any) -> Array:
        if self.by == "rates":
            by_year = history.years().rates.sum(axis=1)
        else:
            dimensions = dataclasses.replace(history.dimensions, fbar_by=self.by)
            fishing = Fishing(dimensions, self.ages, history.schedules.unfished_distribution)
            by_year = fishing.fbar_in(history.cycle)
        return 0.5 * self.weight * jnp.log((self.target + 1e-6) / (by_year[self.year] + 1e-6)) ** 2
