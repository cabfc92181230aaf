"""The catch at age of several fleets together, whose errors follow from those of each."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.cells import Normal
from jaxsa.models.history import History
from jaxsa.models.noise import Correlation, standard_nll
from jaxsa.models.observations import Context, Values
from jaxsa.population.arrays import columns, inverse, summed, whitened


class SummedCatch(eqx.Module):
    """The log of the numbers that some `fleets` catch at some `ages`, which are positions."""

    fleets: tuple[str, ...] = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)

    def parts(self, history: History) -> list[Values]:
        by_fleet = (history.taken(name, "catch", False).sum(axis=1) for name in self.fleets)
        return [columns(catch, self.ages) for catch in by_fleet]

    def __call__(self, history: History) -> Values:
        return jnp.log(summed(self.parts(history)))


class Member(eqx.Module):
    """One fleet's errors. `places` gives its column for each age of the sum, or -1 for none."""

    sd: Leaf
    correlation: Correlation
    places: tuple[int, ...] = eqx.field(static=True)
    count: int = eqx.field(static=True)

    def covariance(self) -> Float[Array, "age age"]:
        sd: Any = self.sd(None) if callable(self.sd) else self.sd
        root = columns(inverse(self.correlation(jnp.eye(self.count))[0]) * sd, self.places)
        return root.T @ root


class SummedErrors(eqx.Module):
    """Normal errors in the logs: those of the members, weighted by their shares of each age."""

    catch: SummedCatch
    members: tuple[Member, ...]

    def _covariance(self, context: Context) -> Float[Array, "year age age"]:
        parts = [catch[context.years] for catch in self.catch.parts(context.history)]
        shares = (catch / summed(parts) for catch in parts)
        pairs = zip(shares, self.members, strict=True)
        return summed(w[:, :, None] * w[:, None] * member.covariance() for w, member in pairs)

    def cells(self, observed: Values, expected: Values, context: Context) -> Normal:
        scores, log_sd = whitened(self._covariance(context), (observed - expected)[..., None])
        return Normal(scores[..., 0], log_sd)

    def nll(self, observed: Values, expected: Values, context: Context) -> Array:
        scores, log_sd = self.cells(observed, expected, context)[:2]
        return (standard_nll(scores, None) + log_sd).sum(axis=1)

    def simulate(self, key: Array, expected: Values, context: Context) -> Values:
        covariance = self._covariance(context)
        root = whitened(covariance, covariance)[0]
        return expected + (root * jax.random.normal(key, expected.shape)[..., None]).sum(axis=1)
