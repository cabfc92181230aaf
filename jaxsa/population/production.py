"""Surplus production by Pella and Tomlinson's curve, `r / (n - 1) B (1 - (B / K)^(n - 1))`.

A shape `n` of 2 is Schaefer's curve, and 1 is Fox's, `r B log(K / B)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array


def _relative_expm1(x: Array) -> Array:
    """`(exp(x) - 1) / x`, with accurate derivatives at and near 0."""
    small = jnp.abs(x) < 0.02
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.expm1(safe) / safe)


def bmsy_over_k(shape: Array) -> Array:
    """BMSY as a share of K, which is `n^(1 / (1 - n))` for the shape `n`."""
    return jnp.exp(-1 / _relative_expm1(jnp.log(shape)))


class Surplus(NamedTuple):
    """A production curve.

    Attributes:
        depensation: Below this share of K, production falls in proportion to biomass.
    """

    r: Array
    k: Array
    shape: Array
    depensation: Array | None = None

    def rate(self, log_biomass: Array) -> Array:
        """Production in a year for each unit of biomass."""
        log_depletion = log_biomass - jnp.log(self.k)
        rate = -self.r * log_depletion * _relative_expm1((self.shape - 1) * log_depletion)
        if self.depensation is None:
            return rate
        # A corner would stall a fit, so `min(1, x)` is rounded off; it is 2% low at x = 1.
        log_x = log_depletion - jnp.log(self.depensation)
        return rate * jnp.exp(-jnp.logaddexp(0.0, -32 * log_x) / 32)

    def log_next_year(self, log_biomass: Array, catch: Array) -> Array:
        """Compute `log(B + production - catch)`. A year takes at most 99% of the biomass."""
        kept = 1 + self.rate(log_biomass) - catch * jnp.exp(-log_biomass)
        return log_biomass + jnp.log(0.01 * (1 + jnp.logaddexp(0.0, 100 * kept - 1)))

    def log_next_step(self, log_biomass: Array, f: Array, sd: Array, step: float) -> Array:
        """The mean of one Euler step in continuous time (Pedersen and Berg 2017)."""
        return log_biomass + (self.rate(log_biomass) - f - sd**2 / 2) * step

    def reference_points(self) -> dict[str, Array]:
        fmsy, bmsy = self.r / self.shape, self.k * bmsy_over_k(self.shape)
        return {"fmsy": fmsy, "bmsy": bmsy, "msy": fmsy * bmsy}

    def stochastic_reference_points(self, sd: Array) -> dict[str, Array]:
        """Approximations under process error, as SPiCT reports them (Pedersen and Berg 2017)."""
        plain = self.reference_points()
        n = self.shape
        variance = sd**2
        f = plain["fmsy"]
        return {
            "fmsy": f - (n - 1) * (1 - f) * variance / (2 - f) ** 2,
            "bmsy": plain["bmsy"] * (1 - (1 + f * (n - 2) / 2) * variance / (f * (2 - f) ** 2)),
            "msy": plain["msy"] * (1 - n * variance / (2 * (1 - (1 - f) ** 2))),
        }
