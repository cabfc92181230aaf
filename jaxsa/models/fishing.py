"""Fishing fleets: how hard they fish, what they take, and what they keep."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByYearAndAge, Field, Grid, Pattern, Shares, evaluate
from jaxsa.models.processes import Latent
from jaxsa.population.arrays import columns
from jaxsa.population.year import Gear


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

    def gear(self, selected: Shares, kept: Shares, grid: Grid) -> Gear:
        """`selected` and `kept` are its selectivity and retention on this grid."""

        def field_or(field: Field, default: Array) -> Array:
            return default if field is None else evaluate(field, grid)

        dimensions, landed, lethal = grid.dimensions, kept.among(selected, grid), 1.0
        if isinstance(self.discard_mortality, Pattern):
            dying = self.discard_mortality.shares(grid)
            lethal = landed + dying.among(selected, grid) - dying.times(kept).among(selected, grid)
        elif self.discard_mortality is not None:
            lethal = landed + evaluate(self.discard_mortality, grid) * (1 - landed)
        weight = landed_weight = field_or(self.catch_weight, grid.weight)
        if self.catch_weight is None and grid.weight_at_length is not None:
            # A gear that selects by length takes the heavier or the lighter fish of an age.
            by_length = Shares(1.0, grid.weight_at_length)
            weight = landed_weight = by_length.among(selected, grid)
            if kept.by_length is not None:
                landed_weight = by_length.among(selected.times(kept), grid)
        fished = dimensions.seasons * np.isin(range(len(dimensions.seasons)), self.seasons)
        return Gear(
            selected.at_age(grid),
            landed,
            lethal,
            weight,
            field_or(self.landed_weight, landed_weight),
            areas=dimensions.among(self.areas).astype(float) if len(dimensions.areas) > 1 else None,
            seasons=fished / fished.sum() if len(fished) > 1 else None,
        )
