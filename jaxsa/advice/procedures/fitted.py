"""A model inside the loop: its arrays as data, and its view of one simulated year."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.advice.forecast.projectors import AgeProjector, Projector, StartOfYear
from jaxsa.engine.model import Function, Inputs, Model
from jaxsa.engine.parameters.expander import log_prior
from jaxsa.models.fields import Grid
from jaxsa.models.history import History
from jaxsa.models.production import Path


class Fitted(eqx.Module):
    """A model in a form that can be passed to compiled code."""

    arrays: list[Any]
    rebuild: Callable[[list[Any]], Inputs] = eqx.field(static=True)
    joint_nll: Function = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model) -> "Fitted":
        return cls(model.arrays, model.by_input, model.joint_nll)

    @property
    def tree(self) -> Any:
        return self.rebuild(self.arrays).data

    def parameters(self, theta: Array, u: Array) -> dict[str, Array]:
        return self.rebuild(self.arrays).parameters(theta, u)


def joint_of(theta: Array, u: Array, inputs: tuple[Fitted, Any]) -> Array:
    """Compute a model's joint nll, priors included, with another tree."""
    model, tree = inputs
    declared = model.rebuild(model.arrays)
    p = declared.parameters(theta, u)
    return model.joint_nll(p, tree) - log_prior(declared.fixed_priors + declared.random_priors, p)


def history_of(model: Any, projector: Projector, now: StartOfYear, rates: Array, row: int) -> Any:
    """A history in which year `row` is this simulated year, for the series to predict it from."""
    if isinstance(projector, AgeProjector):
        schedules = model.schedules().replaced_by(now.year, rates)
        return History(schedules, jnp.broadcast_to(now.log_n, model.dimensions.shape))
    count = model.n_years
    (log_next, catch) = projector.fished(now, rates)
    log_biomass = now.log_n + (np.arange(count + 1) - row) * (log_next - now.log_n)
    return Path(
        Grid(count, np.zeros(1)), 1, log_biomass, jnp.full(count, rates), jnp.full(count, catch)
    )
