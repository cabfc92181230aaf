"""Evaluates the curves of all fleets and surveys, and tabulates the fleets' gears."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxsa._types import Leaf
from jaxsa.models import alike
from jaxsa.models.fields import Field, Grid, Shares, evaluate
from jaxsa.models.fishing import Fishery
from jaxsa.models.gears import GearCurves, Selection
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.year import Gear

# The lengths and weights of the fish, by the fraction of the year.
Grids = Mapping[float, Grid]


class RateTable(NamedTuple):
    """The rates of fishing of some fleets. An axis has a length of 1 where they do not vary."""

    fleets: list[str]
    values: Float[Leaf, "fleet year category age"]

    def joined(self, other: "RateTable") -> "RateTable":
        """Add the rows of other fleets."""
        if not self.fleets:
            return other
        counts = len(self.fleets), len(other.fleets)
        values = alike.joined([self.values, other.values], counts, 3)
        return RateTable(self.fleets + other.fleets, values)

    def of(self, fleets: Sequence[str]) -> Leaf:
        """Select the rows of some fleets."""
        return alike.select(self.values, [self.fleets.index(name) for name in fleets])


class _CurveAt(eqx.Module):
    """A curve, and the fraction of the year for whose lengths it is evaluated."""

    field: Field
    growth_time: float = eqx.field(static=True)


def selections(
    fisheries: Mapping[str, Fishery], samplers: Sequence[GearCurves], grids: Grids
) -> dict[str, Selection]:
    """Evaluate the selectivity and the retention of each gear, with alike curves together."""
    gears: dict[str, GearCurves] = {}
    for name, fleet in fisheries.items():
        # The seasons of one fleet have the same curves.
        parent = fleet.part_of or name
        growth_time = 0.0 if fleet.part_of else fleet.growth_time
        curves = GearCurves(parent, fleet.selectivity, fleet.retention, fleet.areas, growth_time)
        gears.setdefault(parent, curves)
    for sampler in samplers:
        gears.setdefault(sampler.gear, sampler)

    fields = {}
    for name, gear in gears.items():
        for role, pattern in (("selectivity", gear.selectivity), ("retention", gear.retention)):
            for axis, field in (("age", pattern.by_age), ("length", pattern.by_length)):
                if field is not None:
                    fields[name, role, axis] = _CurveAt(field, gear.growth_time)
    values = alike.for_each(lambda curve: evaluate(curve.field, grids[curve.growth_time]), fields)

    def shares(name: str, role: str) -> Shares:
        return Shares(values.get((name, role, "age"), 1.0), values.get((name, role, "length")))

    by_name = {k: Selection(shares(k, "selectivity"), shares(k, "retention")) for k in gears}
    return by_name | {name: by_name[fleet.part_of or name] for name, fleet in fisheries.items()}


def of_fleets(
    fisheries: Mapping[str, Fishery],
    selections: Mapping[str, Selection],
    grids: Grids,
    with_dead_size: bool = False,
) -> Gear:
    """Tabulate the gears of the fleets, as fleet x year x category x age.

    A fit never weighs the releases that die, and so leaves out their size.
    """
    dimensions = grids[0.0].dimensions
    fates = [fleet.fate(selections[name]) for name, fleet in fisheries.items()]
    gears = alike.table(lambda fate: fate.gear(grids[fate.growth_time]), fates, 3)
    if with_dead_size and any(fleet.kills_by_length for fleet in fisheries.values()):
        sizes = alike.table(lambda fate: fate.dead_size(grids[fate.growth_time]), fates, 3)
        gears = gears._replace(dead_size=sizes)
    if len(dimensions.areas) > 1:
        areas = np.array([dimensions.among(fleet.areas) for fleet in fisheries.values()], float)
        gears = gears._replace(areas=areas[:, None])
    if len(dimensions.seasons) > 1:
        every_season = range(len(dimensions.seasons))
        fishes = np.array([np.isin(every_season, fleet.seasons) for fleet in fisheries.values()])
        durations = fishes * dimensions.seasons
        gears = gears._replace(seasons=(durations / durations.sum(axis=1, keepdims=True))[:, None])
    return gears


def with_years_first(gears: Gear, n_fleets: int, n_years: int, dimensions: Dimensions) -> Gear:
    """Rearrange a table of gears as year x fleet x category x age, with every axis in full."""
    other_shapes = {"areas": (dimensions.n_categories, 1), "seasons": (len(dimensions.seasons),)}

    def rearranged(name: str, column: Leaf) -> Leaf:
        if column is None:
            return None
        shape = other_shapes.get(name, dimensions.shape[1:])
        return jnp.broadcast_to(column, (n_fleets, n_years, *shape)).swapaxes(0, 1)

    return Gear._make(map(rearranged, Gear._fields, gears))
