"""Priors as penalties without their constants, in the forms of Methot and Wetzel (2013)."""

import equinox as eqx
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.population.arrays import summed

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
