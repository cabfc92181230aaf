"""The record of one year: its biology, its movement and its fishing gears.

Fits, equilibria, projections and the closed loop all describe a year by it. Any of its arrays may
have years as a first axis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.population.arrays import greatest, product
from jaxsa.population.dynamics import AtAge

Rates = Float[Leaf, "*year fleet"]
# An array by category and age for each season.
BySeason = tuple[Any, ...]


class Gear(NamedTuple):
    """A fleet's selectivity, retention and mean weights, by category and age.

    The gears of several fleets are stacked along an axis before those two.

    Attributes:
        landed, lethal: The shares of its catch that are landed, and that die.
        areas: A column with 1 for the categories where it fishes. None if there is one area.
        seasons: The share of its year's rate that falls in each season. None if there is one.
        dead_size: The mean weight of the releases that die, over that of all releases. None for 1.
    """

    selectivity: Leaf
    landed: Leaf
    lethal: Leaf
    catch_weight: Leaf
    landed_weight: Leaf
    areas: Leaf = None
    seasons: Leaf = None
    dead_size: Leaf = None

    def take(self, kind: str, by_weight: bool = True) -> AtAge:
        """What a rate of 1 takes for each fish exposed.

        The `kind` is "catch", "landings", "releases", or "dead": landings and releases that die.
        """
        if kind == "dead":
            dying = (self.lethal - self.landed) / jnp.maximum(1 - self.landed, 1e-12)
            dying = product(dying, self.dead_size if by_weight else None)
            return self.take("landings", by_weight) + dying * self.take("releases", by_weight)
        if kind == "releases":
            return self.take("catch", by_weight) - self.take("landings", by_weight)
        share, weight = (1.0, self.catch_weight)
        if kind == "landings":
            share, weight = self.landed, self.landed_weight
        return product(self.selectivity, share, weight if by_weight else None, self.areas)

    @property
    def dying(self) -> AtAge:
        """The mortality that a rate of 1 causes in a year."""
        return product(self.selectivity, self.lethal, self.areas)

    def share_in(self, season: int) -> Leaf:
        return None if self.seasons is None else self.seasons[..., season, None, None]

    def taking(self, take: AtAge) -> "Gear":
        """Make a gear that kills the same fish, and whose catch is this `take`."""
        return Gear(None, None, self.dying, take, None, self.areas, self.seasons)

    def total_rate(self, rates: Rates) -> Array:
        """Sum the rates of stacked gears, in the area where that sum is greatest."""
        if self.areas is None:
            return rates.sum()
        return greatest((rates[:, None, None] * self.areas).sum(axis=0), 2)[0, 0]


class Year(NamedTuple):
    """One year's M (per year), weights, maturity, movement and fishing, by category and age.

    Attributes:
        weight: On 1 January.
        f_before, m_before: The fractions of the spawning season's F and M that act before
            spawning. Both may be None if they are zero, which saves time.
        recruit_shares: The share of the recruits that each category gets. None if there is one.
        movement: For each season with movement, the share of the fish that ends it in each area,
            as season x area x category x age.
        gears: Those of all fleets, stacked.
        rates: Each fleet's F over the year where its selectivity is 1, or its harvest rate. Only
            their proportions matter to a future year.
        retainable: The share of the fish that the least selective fleet would keep.
        m_by_season: A factor on M in each season, as season x category x age. None for 1.
        sex_change: The share of the fish that end each season in the other sex, likewise.
    """

    m: AtAge
    weight: AtAge
    maturity: AtAge
    spawning_weight: AtAge
    f_before: AtAge
    m_before: AtAge
    recruit_shares: Leaf = None
    movement: Leaf = None
    gears: Any = None
    rates: Rates = None
    retainable: AtAge = None
    m_by_season: Leaf = None
    sex_change: Leaf = None

    @property
    def selectivity(self) -> Float[Leaf, "*year fleet category age"]:
        return self.gears.selectivity

    def at(self, index: Any) -> "Year":
        """Select one year of many, or some of them."""
        return jax.tree.map(lambda values: jnp.asarray(values)[index], self)

    def weights(self) -> dict[str, Leaf]:
        """Every mean weight: of the stock, the spawners, the catch and the landings."""
        of_stock = {name: getattr(self, name) for name in ("weight", "spawning_weight")}
        return of_stock | {
            name: getattr(self.gears, name) for name in ("catch_weight", "landed_weight")
        }

    def changed(self, **values: Leaf) -> "Year":
        """Return a copy with other values for some of its fields, or for those of its gears."""
        of_gears = {name: values.pop(name) for name in Gear._fields if name in values}
        return self._replace(gears=self.gears._replace(**of_gears), **values)
