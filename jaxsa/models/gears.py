"""A gear's curves, and the parts through which a series reads its own gear in the history."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Pattern, Shares
from jaxsa.population.arrays import product


class Lookup(eqx.Module):
    """A part that finds arrays in the history by name, such as the catch of one fleet.

    Two series that differ in such a name are alike once their lookups have been made. A series that
    has a lookup may read nothing else of the history but what `series_groups.Shared` holds.
    """

    @abc.abstractmethod
    def __call__(self, history: Any) -> Any:
        """Find the arrays."""


class Selection(NamedTuple):
    """The shares of the fish that a gear selects, and the shares of those that it keeps."""

    selected: Shares
    kept: Shares


class GearCurves(Lookup):
    """The selectivity and the retention of a fleet or a survey. `Schedules` evaluates them all.

    Attributes:
        gear: Its name. For a fleet that fishes, the curves of its `Fishery` are the ones in use.
        growth_time: The fraction of the year for whose lengths the curves are evaluated.
    """

    gear: str = eqx.field(static=True)
    selectivity: Pattern = Pattern()
    retention: Pattern = Pattern()
    areas: tuple[str, ...] = eqx.field(static=True, default=("",))
    growth_time: float = eqx.field(static=True, default=0.0)

    def __call__(self, history: Any) -> Selection:
        return history.schedules.selections[self.gear]


class FishPresent(Lookup):
    """The numbers in a survey's `areas`, at the fraction `timing` of a season."""

    survey: str = eqx.field(static=True)
    timing: Leaf
    season: int = eqx.field(static=True)
    areas: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, history: Any) -> ByYearAndAge:
        return history.present[self.survey]


class FishMet(Lookup):
    """The numbers that a fleet would catch in its `areas`, if it selected every fish."""

    fleet: str = eqx.field(static=True)
    areas: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, history: Any) -> ByYearAndAge:
        return product(history.met(self.fleet), history.dimensions.inside(self.areas))


class LengthKeys(Lookup):
    """The shares of each age in each length bin, at some fractions of the year."""

    times: tuple[float, ...] = eqx.field(static=True)

    def __call__(self, history: Any) -> Float[Leaf, "time year category age length"]:
        keys = [history.grid_at(time).key for time in self.times]
        if keys[0] is None:
            return None
        return history.once(("keys", self.times), lambda: jnp.stack(keys))
