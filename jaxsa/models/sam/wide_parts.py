"""The parts that let a SAM model hold its keys as arrays, so that an edit compiles nothing.

The likelihood is that of every built-in model. A state that is only padding is standard normal and
acts on nothing, so it integrates to 1.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.engine.hooks import ModelHooks
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.model import Model
from jaxsa.models import dynamic_model, noise
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.fields import ByYearAndAge, Grid
from jaxsa.models.fishing import RateAtAge
from jaxsa.models.observations import safe_log
from jaxsa.models.parts import FromParameters
from jaxsa.population import annual_cycle


class Linear(FromParameters):
    """An array of known values and fixed effects. `design` has a last axis for those."""

    known: Leaf
    design: Leaf

    def value(self, p: Mapping[str, Any]) -> Array:
        return self.known + self.design @ p["theta"]


class Gaps(FromParameters):
    """One series' missing values. `places` has a 1 at the age of each that belongs to it."""

    places: Float[Leaf, "year missing age"]

    def value(self, p: Mapping[str, Any]) -> Array:
        return (p["missing"][..., None] * self.places).sum(axis=1)


class KeyedRate(RateAtAge):
    """Log F at age, where `ages_of_state` has a 1 at each age for which a state holds."""

    ages_of_state: Float[Leaf, "state age"]

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return jnp.exp(self.log_at(self.state_of_age)) * self.ages_of_state.sum(axis=0)

    def log_at(self, ages: tuple[int, ...]) -> ByYearAndAge:
        """Give log F at all ages, with 0 at those that are not fished."""
        return (self.log_f.values @ self.ages_of_state)[:, None]


class EitherCorrelation(eqx.Module):
    """Two correlations in turn. The one that is not in use has parameters of zero."""

    first: noise.Correlation
    second: noise.Correlation

    def __call__(self, x: noise.Errors) -> noise.Whitened:
        x, first_logs = self.first(x)
        x, second_logs = self.second(x)
        return x, first_logs + second_logs


class AsMatrix(eqx.Module):
    """A correlation that acts as one matrix, which keeps the derivatives by the states short."""

    correlation: noise.Correlation

    def __call__(self, x: noise.Errors) -> noise.Whitened:
        matrix, log_diagonal = self.correlation(jnp.eye(x.shape[-1]))
        return x @ matrix, log_diagonal


class Widened(NamedTuple):
    """A model's parts in round shapes.

    Attributes:
        is_padding: For each array of random effects, 1 at those that the model does not have.
        fbar_weights: The weight of each age in Fbar.
    """

    tree: AgeStructured
    is_padding: dict[str, Leaf]
    fbar_weights: Leaf


def joint_nll(p: dict[str, Array], data: Widened) -> Array:
    of_padding = (noise.standard_nll(p[name], None) * x for name, x in data.is_padding.items())
    return sum((terms.sum() for terms in of_padding), dynamic_model.joint_nll(p, data.tree))


def log_series(p: dict[str, Array], data: Widened) -> dict[str, Array]:
    model = data.tree.at(p)
    return model.log_series() | {"fbar": safe_log(model.history().f[:, 0] @ data.fbar_weights)}


def tables_at_age(p: dict[str, Array], data: Widened) -> dict[str, Array]:
    return annual_cycle.tables_at_age(data.tree.at(p).history().cycle)


class _WideHooks(ModelHooks[Model]):
    def known_pattern(self) -> Pattern:
        """List all that any keys could join, so that the pattern depends on the shapes alone."""
        layout = self.model.random_effects
        places = layout.spread(np.arange(layout.size), -1)
        n, f, missing = (places[name].astype(int) for name in ("log_n", "log_f", "missing"))
        n, first_age = n[:, 0], self.model.data.tree.dimensions.ages[0]
        both, states = np.hstack([n, f]), np.hstack([n, f, missing])
        pairs: list[Any] = [(states, states), (both[:-1], n[1:]), (f[:-1], f[1:])]
        if first_age > 1:
            parents = both[np.maximum(np.arange(1, len(n)) - first_age, 0)]
            pairs += [(parents, np.hstack([n[1:, :1], n[:-1, :1]]))]
        ends = (np.broadcast_arrays(a[:, :, None], b[:, None]) for a, b in pairs)
        return Pattern.of(states.size, *np.hstack([np.reshape(x, (2, -1)) for x in ends]))


class WideModel(Model):
    hooks_class = _WideHooks

    def __init__(self, data: Widened, n_fixed: int) -> None:
        states = {name: np.zeros(mask.shape) for name, mask in data.is_padding.items()}
        super().__init__(joint_nll, {"theta": np.zeros(n_fixed)} | states, states, data)
