"""The weak priors that MCMC gives to the parameters of built-in models that have none.

Each is a density on the scale on which the parameter is estimated, and is placed by the fit. They
make the posterior proper, and keep it out of the funnels at a standard deviation of zero and at a
correlation of one.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine.optimise.fitting import Fit

# The prior of any other parameter is level this many standard errors to each side of the estimate.
LEVEL_ERRORS = 10.0
_TAIL_ERRORS = 3.0

_CORRELATION = "proportional to 1 - rho^2"
# For each name that `Model.default_priors` may give, the density in words.
DESCRIPTIONS = {
    "log": "proportional to the standard deviation, fading out below half of its estimate",
    "atanh": _CORRELATION,
    "twice_atanh": _CORRELATION,
    "wide": f"uniform within {LEVEL_ERRORS:g} standard errors of the estimate, with normal tails",
}


class DefaultPriors(NamedTuple):
    """Arrays with an entry for each free fixed effect.

    Attributes:
        applies: For each name in `DESCRIPTIONS`, the parameters that have that prior.
    """

    estimate: Any
    standard_error: Any
    applies: dict[str, Any]

    def log_densities(self, theta: Any) -> Array:
        """Compute each parameter's log prior, up to a constant, or zero if it has no default."""
        change = theta - self.estimate
        # The factor sd of Chung et al. (2013) and its Jacobian, times exp(-(estimate / 2 sd)^4).
        of_sd = jnp.where(self.applies["log"], change, 0.0)
        total = 2 * of_sd - jnp.expm1(-4 * of_sd) / 16
        # 1 - rho^2 and its Jacobian are each cosh(atanh rho)^-2.
        atanh = theta * (self.applies["atanh"] + 0.5 * self.applies["twice_atanh"])
        total -= 4 * (jnp.logaddexp(atanh, -atanh) - np.log(2))
        beyond = jnp.maximum(jnp.abs(change) / self.standard_error - LEVEL_ERRORS, 0.0)
        return total - 0.5 * self.applies["wide"] * (beyond / _TAIL_ERRORS) ** 2


def names_for(fit: Fit) -> np.ndarray:
    """The default prior of each free fixed effect, or "" if it takes none."""
    names = np.array(fit.model.default_priors(), dtype=object)
    has_prior = np.array(
        [prior is not None for prior in fit.model.fixed_effects.priors()], dtype=bool
    )
    names[has_prior | ((names == "wide") & ~(fit.theta_se > 0))] = ""
    return names


def default_priors(fit: Fit) -> DefaultPriors:
    names = names_for(fit)
    errors = np.where(fit.theta_se > 0, fit.theta_se, 1.0)
    return DefaultPriors(fit.theta, errors, {name: names == name for name in DESCRIPTIONS})
