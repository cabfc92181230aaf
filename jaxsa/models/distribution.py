"""Where a stock's fish are: how its recruits are shared out, and how they move or change sex."""

from collections import OrderedDict

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, Grid, evaluate
from jaxsa.population.arrays import summed
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.dynamics import NO_FISH


class Movement(eqx.Module):
    """At the end of each of `seasons`, a `proportion` of the fish in one area go to another.

    Attributes:
        odds: In place of the proportion, the number that go for each fish that stays.
    """

    proportion: Field
    odds: Field
    origin: str = eqx.field(static=True)
    destination: str = eqx.field(static=True)
    seasons: tuple[int, ...] = eqx.field(static=True)


class SexChange(eqx.Module):
    """At the end of each of `seasons`, a `proportion` of one sex turn into the other.

    Attributes:
        as_ss3: Outside equilibria, fish change at the rate of the age before the one that they
            then have, and never in the plus group or at age 0.
    """

    proportion: Field
    origin: str = eqx.field(static=True)
    seasons: tuple[int, ...] = eqx.field(static=True)
    as_ss3: bool = eqx.field(static=True)

    def shares(self, grid: Grid) -> Float[Array, "year season category age"]:
        """Give the share of each category that changes, by the age that it had in the season."""
        dimensions = grid.dimensions
        shares = evaluate(self.proportion, grid) * dimensions.among([self.origin])
        when = np.isin(range(len(dimensions.seasons)), self.seasons)
        return shares[:, None] * when[:, None, None] * np.ones(len(grid.ages))

    def within_a_fit(self, grid: Grid) -> Float[Array, "year season category age"]:
        shares = self.shares(grid)
        if not self.as_ss3:
            return shares
        # At the end of the last season, the fish have grown a year older.
        before_birthday = jnp.pad(shares[:, :-1, :, :-2], ((0, 0), (0, 0), (0, 0), (1, 1)))
        after_birthday = jnp.pad(shares[:, -1:, :, :-2], ((0, 0), (0, 0), (0, 0), (0, 2)))
        return jnp.concatenate([before_birthday, after_birthday], axis=1)


class Distribution(eqx.Module):
    """The sharing of recruits among categories, and the movements of all ages.

    Attributes:
        sex_ratio: The share of the recruits that each sex gets, females first. None for one sex.
        shares: Weights on the areas and growth patterns, which are scaled to sum to 1 in each year.
        ages_first: At the end of the year, fish move as the age that they are about to have.
    """

    sex_ratio: Leaf = None
    shares: Field = None
    movements: OrderedDict[str, Movement] = eqx.field(default_factory=OrderedDict)
    ages_first: bool = eqx.field(static=True, default=False)
    sex_change: SexChange | None = None

    def recruit_shares(self, grid: Grid) -> Float[Array, "year category"] | None:
        if self.shares is None:
            return None if self.sex_ratio is None else self.sex_ratio[None]
        ratio = 1.0 if self.sex_ratio is None else self.sex_ratio[:, None]
        weights = evaluate(self.shares, grid) * evaluate(ratio, grid)
        weights = weights[:, :, 0] * np.ones(grid.dimensions.n_categories)
        return weights / weights.sum(axis=1, keepdims=True) + NO_FISH

    def departures(self, grid: Grid) -> Float[Array, "year season area category age"]:
        """For each season with movement, the share of the fish that leaves for each area."""
        dimensions = grid.dimensions

        def spread(amount: Field, movement: Movement) -> Array:
            leaving = evaluate(amount, grid) * dimensions.among([movement.origin])
            when = np.isin(dimensions.movement_seasons, movement.seasons)
            where = np.outer(when, np.array(dimensions.areas) == movement.destination)
            return leaving[:, None, None] * where[..., None, None]

        movements = self.movements.values()
        shares = [spread(x.proportion, x) for x in movements if x.odds is None]
        if len(shares) < len(movements):
            odds = summed(spread(x.odds, x) for x in movements if x.odds is not None)
            # The odds share out the fish that no proportion has taken.
            left = 1 - summed(share.sum(axis=2, keepdims=True) for share in shares)
            shares.append(jnp.maximum(left, 0) * odds / (1 + odds.sum(axis=2, keepdims=True)))
        return summed(shares)

    def destinations(self, grid: Grid) -> Float[Array, "year season area category age"] | None:
        """Add the fish that stay to the `departures`, scaled down where those sum to over 1."""
        if not self.movements:
            return None
        leaving, dimensions = self.departures(grid), grid.dimensions
        total = leaving.sum(axis=2, keepdims=True)
        home = np.stack([dimensions.among([area]) for area in dimensions.areas])
        return (leaving + home * jnp.maximum(1 - total, 0)) / jnp.maximum(total, 1)

    def by_old_age(self, destinations: Leaf, dimensions: Dimensions) -> Leaf:
        """Rearrange `destinations` by the age that the fish have had in the year."""
        is_last = np.array(dimensions.movement_seasons) == len(dimensions.seasons) - 1
        if not (self.ages_first and is_last.any()):
            return destinations
        older = jnp.concatenate([destinations[..., 1:], destinations[..., -1:]], axis=-1)
        return jnp.where(is_last[:, None, None, None], older, destinations)
