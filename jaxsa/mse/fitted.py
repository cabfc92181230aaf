"""A built-in model inside the loop: its arrays as data, and its view of one simulated year."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.advice.forecast.projectors import AgeProjector, Projector, StartOfYear
from jaxsa.engine.model import Inputs, Model
from jaxsa.models.dynamic_model import DynamicModel, joint_nll
from jaxsa.models.fields import Grid
from jaxsa.models.history import History
from jaxsa.models.parts import columns
from jaxsa.models.production import Path


class Fitted(eqx.Module):
    """A model in a form that can be passed to compiled code."""

    arrays: list[Any]
    rebuild: Callable[[list[Any]], Inputs] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model) -> "Fitted":
        return cls(model.arrays, model.by_input)

    @property
    def tree(self) -> Any:
        return self.rebuild(self.arrays).data

    def parameters(self, theta: Array, u: Array) -> dict[str, Array]:
        fixed, random, _ = self.rebuild(self.arrays)
        return fixed(theta) | random(u)

    def joint(self, tree: DynamicModel) -> Callable[[Array, Array], Array]:
        """The joint nll, priors included, with other data."""
        fixed, random, _ = self.rebuild(self.arrays)

        def nll(theta: Array, u: Array) -> Array:
            p = self.parameters(theta, u)
            return joint_nll(p, tree) - fixed.log_prior(p) - random.log_prior(p)

        return nll


class Snapshot(History):
    """A history in which every year is one simulated year, for a series to predict its row from."""

    def __init__(self, model: Any, projector: AgeProjector, now: StartOfYear, rates: Array) -> None:
        def every_year(values: Array) -> Array:
            return jnp.broadcast_to(values, model.frame.shape)

        self.conditions, self._regime, self._remembered = model.conditions(), now.regime, {}
        self.grid = self.conditions.grid._replace(weight=every_year(now.regime.weight))
        self.log_n, self._fleets = every_year(now.log_n), list(model.fisheries)
        self.f = every_year(projector.fishing.mortality(now.regime, rates))
        self.z = self.f + now.regime.m
        self.rates = {name: rates[i] for i, name in enumerate(self._fleets)}
        self.ssb = now.regime.spawning.ssb(self.log_n, self.f)

    def log_f(self, fleet: str, ages: tuple[int, ...]) -> Array:
        f = self.rates[fleet] * self._regime.selectivity[self._fleets.index(fleet)]
        return jnp.log(columns(f + 0 * self.f, ages))

    def taken(self, fleet: str, kind: str = "catch", by_weight: bool = True) -> Array:
        if kind == "releases":
            return self.taken(fleet, "catch", by_weight) - self.taken(fleet, "landings", by_weight)
        regime, i = self._regime, self._fleets.index(fleet)
        share = regime.selectivity[i] * (regime.landed[i] if kind == "landings" else 1.0)
        return self.met(fleet) * (regime.take(kind)[i] if by_weight else share)


def history_of(model: Any, projector: Projector, now: StartOfYear, rates: Array, row: int) -> Any:
    """What the series of `model` see in this year, if they look at year `row`."""
    if isinstance(projector, AgeProjector):
        return Snapshot(model, projector, now, rates)
    count, (log_next, catch) = model.n_years, projector.year(now, rates)
    log_biomass = now.log_n + (np.arange(count + 1) - row) * (log_next - now.log_n)
    return Path(
        Grid(count, np.zeros(1)), 1, log_biomass, jnp.full(count, rates), jnp.full(count, catch)
    )
