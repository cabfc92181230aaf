"""Fishing fleets: how hard they fish, what they take, and what they keep."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, Grid, Pattern, Shares, evaluate
from jaxsa.models.gears import Selection
from jaxsa.models.processes import Latent
from jaxsa.population.arrays import columns
from jaxsa.population.year import Gear

# Releases under this share of the fish are lost in rounding.
_FEW = 1e-12


class RateAtAge(eqx.Module):
    """Log F at age as a process, which needs no selectivity.

    Attributes:
        state_of_age: The column of `log_f` for each age, or -1 for an age that is not fished.
    """

    log_f: Latent
    state_of_age: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, grid: Grid) -> ByYearAndAge:
        return columns(jnp.exp(self.log_f.values), self.state_of_age)[:, None]

    def log_at(self, ages: tuple[int, ...]) -> ByYearAndAge:
        """Log F at some of the fished ages."""
        return columns(self.log_f.values, [self.state_of_age[age] for age in ages])[:, None]


class FromCatch(eqx.Module):
    """The rate is whatever takes this `amount`, of the `kind` "catch" or "landings".

    Attributes:
        scale: What is truly taken for each unit of the amount; by default 1.
    """

    amount: Float[Leaf, " year"]
    kind: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)
    scale: Field = None

    def factor(self, grid: Grid) -> Array | float:
        return 1.0 if self.scale is None else evaluate(self.scale, grid)[:, 0, 0]


class Fishery(eqx.Module):
    """A fleet. It catches fish at `rate` times `selectivity`, and lands the share `retention`.

    Attributes:
        rate: F over the year, or the harvest rate in discrete fishing.
        discard_mortality: The share of the released fish that die; by default all.
        catch_weight, landed_weight: Mean weights; by default the stock's, and that of the catch.
        areas, seasons: Where and when it fishes. Its seasons share its rate by their lengths.
        part_of: The fleet of which it is one season, if it is.
        growth_time: The fraction of the year at whose lengths it meets the fish.
        start_rate: In the equilibrium from which a model of `RecruitDeviations` starts.
    """

    rate: Field | FromCatch
    selectivity: Pattern = Pattern()
    retention: Pattern = Pattern()
    discard_mortality: Field | Pattern = None
    catch_weight: Field = None
    landed_weight: Field = None
    areas: tuple[str, ...] = eqx.field(static=True, default=("",))
    seasons: tuple[int, ...] = eqx.field(static=True, default=(0,))
    part_of: str = eqx.field(static=True, default="")
    start_rate: Field = None
    growth_time: float = eqx.field(static=True, default=0.0)

    @property
    def kills_by_length(self) -> bool:
        """Say whether the share of its releases that die depends on their length."""
        return getattr(self.discard_mortality, "by_length", None) is not None

    def fate(self, selection: Selection) -> "Fate":
        weights = self.catch_weight, self.landed_weight
        return Fate(selection, self.discard_mortality, *weights, self.growth_time)


class Fate(eqx.Module):
    """What becomes of the fish that meet a fleet. `Fishery` explains the fields."""

    selection: Selection
    discard_mortality: Field | Pattern
    catch_weight: Field
    landed_weight: Field
    growth_time: float = eqx.field(static=True)

    def gear(self, grid: Grid) -> Gear:
        """Work out the fleet's gear at age, with the lengths and weights of this grid."""
        selected, kept = self.selection
        landed = kept.among(selected, grid)
        lethal = 1.0
        if isinstance(self.discard_mortality, Pattern):
            dying = self.discard_mortality.shares(grid)
            lethal = landed + dying.among(selected, grid) - dying.times(kept).among(selected, grid)
        elif self.discard_mortality is not None:
            lethal = landed + evaluate(self.discard_mortality, grid) * (1 - landed)
        catch_weight = landed_weight = grid.weight
        if self.catch_weight is not None:
            catch_weight = landed_weight = evaluate(self.catch_weight, grid)
        elif grid.weight_at_length is not None:
            # A gear that selects by length takes the heavier or the lighter fish of an age.
            weights = Shares(1.0, grid.weight_at_length)
            catch_weight = landed_weight = weights.among(selected, grid)
            if kept.by_length is not None:
                landed_weight = weights.among(selected.times(kept), grid)
        if self.landed_weight is not None:
            landed_weight = evaluate(self.landed_weight, grid)
        return Gear(selected.at_age(grid), landed, lethal, catch_weight, landed_weight)

    def dead_size(self, grid: Grid) -> ByYearAndAge | float:
        """Compute the mean weight of the releases that die, over that of all releases."""
        (selected, kept), by_length = self.selection, grid.weight_at_length
        if not isinstance(self.discard_mortality, Pattern) or self.catch_weight is not None:
            return 1.0
        if by_length is None or (dying := self.discard_mortality.shares(grid).by_length) is None:
            return 1.0

        def mean_weight(fish: Shares) -> ByYearAndAge:
            weight, number = (
                some.at_age(grid) - some.times(kept).at_age(grid)
                for some in (fish.times(Shares(1.0, by_length)), fish)
            )
            return jnp.where(number > _FEW, weight / jnp.maximum(number, _FEW), 0.0)

        of_dead, of_all = mean_weight(selected.times(Shares(1.0, dying))), mean_weight(selected)
        return jnp.where(of_dead > 0, of_dead / jnp.maximum(of_all, _FEW), 1.0)
