"""Weights, maturity and M as processes by year and age, of which their tables are observations."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Grid
from jaxsa.models.observations import Context, Values
from jaxsa.models.processes import Latent, States
from jaxsa.population.arrays import whitened

_MAX_PRECISION = 1000.0


class CohortProcess(eqx.Module):
    """A Gaussian Markov field, in which each year's values are drawn towards those of the next.

    With `e` the departures from the `mean` over `sd`, its density is that of `sum e^2`, plus each
    pull times the sum of the squared steps along its links.

    Attributes:
        log_pulls: Along an age, along a cohort, and any further one along the oldest age.
    """

    mean: Float[Leaf, " age"]
    log_sd: Leaf
    log_pulls: tuple[Leaf, ...]

    def _factors(self, n_years: int, n_ages: int) -> tuple[Array, Array, Array, Array]:
        """By year, given the year before: the precision `P = L L'`, `L^-1`, and `log diag L`.

        The last result is the block of the whole precision that joins a year to the one before.
        """
        identity = np.eye(n_ages)
        links = identity, np.eye(n_ages, k=-1), np.diag(identity[-1])
        pulls = sum(jnp.exp(x) * link for x, link in zip(self.log_pulls, links, strict=False))
        pulls = jnp.asarray(pulls)
        from_earlier, to_later = (jnp.diag(pulls.sum(axis=axis)) for axis in (1, 0))

        def back(later: Array, has_earlier: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            precision = later + identity + has_earlier * from_earlier
            inverse_root, log_diagonal = whitened(precision, jnp.asarray(identity))
            half = inverse_root @ pulls
            return to_later - half.T @ half, (precision, inverse_root, log_diagonal)

        has_earlier = jnp.arange(n_years) > 0
        return *lax.scan(back, 0 * pulls, has_earlier, reverse=True)[1], -pulls

    def nll(self, x: States) -> Array:
        """Compute the nll of all years at once. Year by year, its Hessian would be far denser."""
        e, log_diagonal = (x - self.mean) * jnp.exp(-self.log_sd), self._factors(*x.shape)[2]
        steps = e[1:] - e[:-1], e[1:, 1:] - e[:-1, :-1], e[1:, -1] - e[:-1, -1]
        pulled = (
            jnp.exp(k) * (step**2).sum() for k, step in zip(self.log_pulls, steps, strict=False)
        )
        constant = x.size * (self.log_sd + 0.5 * math.log(2 * math.pi)) - log_diagonal.sum()
        return 0.5 * sum(pulled, (e**2).sum()) + constant

    def residuals(self, x: States) -> States:
        precision, inverse_root, _, joining = self._factors(*x.shape)
        e = (x - self.mean) * jnp.exp(-self.log_sd)
        pushes = (precision @ e[..., None])[..., 0] + jnp.pad(e[:-1], ((1, 0), (0, 0))) @ joining.T
        return (inverse_root @ pushes[..., None])[..., 0]

    def simulate(self, key: Array, x: States) -> States:
        _, inverse_roots, _, joining = self._factors(*x.shape)

        def advance(last: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            inverse_root, normal = year
            return (e := inverse_root.T @ (normal - inverse_root @ joining @ last)), e

        inputs = inverse_roots, jax.random.normal(key, x.shape)
        return self.mean + jnp.exp(self.log_sd) * lax.scan(advance, 0 * x[0], inputs)[1]


class ModelledField(eqx.Module):
    """The `latent` holds its logs, or for a share its logits, from the position `first_year` on."""

    latent: Latent
    first_year: int = eqx.field(static=True)
    is_share: bool = eqx.field(static=True)

    def logs(self, n_years: int) -> Float[Array, "year age"]:
        """Give the logs in the model's years. Outside its own, it keeps the nearest year's."""
        values = self.latent.values
        later = max(n_years - self.first_year - len(values), 0)
        values = jnp.pad(values, ((self.first_year, later), (0, 0)), "edge")[:n_years]
        return -jnp.log1p(jnp.exp(-values)) if self.is_share else values

    def in_all_years(self) -> ByYearAndAge:
        """Give the values in all years, those after the model's included."""
        return jnp.exp(self.logs(self.first_year + len(self.latent.values)))[:, None]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return jnp.exp(self.logs(grid.n_years))[:, None]


class ModelledValues(eqx.Module):
    """What the table of a `ModelledField` is expected to hold."""

    field: ModelledField

    def __call__(self, history: Any) -> Values:
        return self.field.logs(history.grid.n_years)


class BetaShares(eqx.Module):
    """Shares with beta errors, whose precision is `1000 odds / (1 + odds)`, as in SAM."""

    log_odds: Leaf

    def _shapes(self, expected: Values) -> tuple[Array, Array]:
        precision = _MAX_PRECISION * jax.nn.sigmoid(self.log_odds)
        return precision * jnp.exp(expected), -precision * jnp.expm1(expected)

    def nll(self, observed: Values, expected: Values, context: Context) -> Array:
        (a, b), logs = self._shapes(expected), jnp.where(context.used, observed, -1.0)
        terms = gammaln(a) + gammaln(b) - gammaln(a + b)
        terms = terms - (a - 1) * logs - (b - 1) * jnp.log(-jnp.expm1(logs))
        return jnp.where(context.used, terms, 0.0).sum(axis=1)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        return jnp.log(jnp.clip(jax.random.beta(key, *self._shapes(expected)), 5e-7, 1 - 5e-7))
