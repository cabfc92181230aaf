"""Further results of a projection: the catch by fleet, and the shares of some ages."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.forecast.projectors import AgeProjector, StartOfYear
from jaxsa.advice.stock.basis import Basis
from jaxsa.data.section import Section


class Breakdowns(eqx.Module):
    """Their names have a dot, as "landings.Trawl" and "share.old" do.

    Attributes:
        fleets: All of them, or none.
        age_shares: By name, a survey's selectivity at the chosen ages, and at all ages.
    """

    fleets: tuple[str, ...] = eqx.field(static=True)
    age_shares: dict[str, tuple[Leaf, Leaf]]

    def __call__(self, projector: AgeProjector, now: StartOfYear, rates: Array) -> dict[str, Array]:
        results = projector.fishing.by_fleet(now.log_n, now.year, rates, self.fleets)
        numbers = jnp.exp(now.log_n).sum(axis=0)
        for name, (of_chosen, of_all) in self.age_shares.items():
            results[f"share.{name}"] = numbers @ of_chosen / (numbers @ of_all)
        return results


def read(section: Section, basis: Basis) -> Breakdowns | None:
    by_fleet, age_shares = section.flag("by_fleet", False), {}
    for key in ("by_fleet", "age_shares"):
        if section.get(key, None) and not basis.ages:
            raise section.error(key, "needs a model with ages.")
    for name, entry in section.child("age_shares").children():
        selectivity = np.ones(len(basis.ages))
        if "selectivity" in entry:
            selectivity = entry.numbers("selectivity", len(basis.ages), "one for each age")
        if selectivity.min() < 0 or not selectivity.any():
            raise entry.error("selectivity", "must be 0 or more, and above 0 at some age.")
        is_chosen = np.isin(basis.ages, entry.span("ages", within=basis.ages))
        age_shares[name] = is_chosen * selectivity, selectivity
    if not by_fleet and not age_shares:
        return None
    return Breakdowns(tuple(basis.fleets) * by_fleet, age_shares)
