"""Fishing fleets: how hard they fish, what they take, and what they keep."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, Grid, Pattern, Shares, YearSexAge, evaluate
from jaxsa.models.parts import columns
from jaxsa.models.processes import Latent


class RateAtAge(eqx.Module):
    """Log F at age as a process, which needs no selectivity.

    Attributes:
        state_of_age: The column of `log_f` for each age, or -1 for an age that is not fished.
    """

    log_f: Latent
    state_of_age: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, grid: Grid) -> YearSexAge:
        return columns(jnp.exp(self.log_f.values), self.state_of_age)[:, None]

    def log_at(self, ages: tuple[int, ...]) -> YearSexAge:
        """Log F at some of the fished ages."""
        return columns(self.log_f.values, [self.state_of_age[age] for age in ages])[:, None]


class FromCatch(eqx.Module):
    """The rate is whatever takes this `amount`, of the `kind` "catch" or "landings"."""

    amount: Float[Leaf, " year"]
    kind: str = eqx.field(static=True)
    by_weight: bool = eqx.field(static=True)


class Gear(NamedTuple):
    """A fleet's selectivity, retention and mean weights, as arrays by year, sex and age.

    Attributes:
        shares, weights: For the "catch", which is all fish caught, and for the "landings".
        at_age: For those two, and for the "releases".
        lethal: The share of the fish that dies at a rate of 1.
    """

    shares: dict[str, Shares]
    weights: dict[str, Leaf]
    at_age: dict[str, Leaf]
    lethal: Leaf

    def take(self, kind: str, by_weight: bool) -> YearSexAge:
        """What a rate of 1 takes for each fish exposed to it."""
        if not by_weight:
            return self.at_age[kind]
        if kind == "releases":
            return self.take("catch", True) - self.take("landings", True)
        return self.at_age[kind] * self.weights[kind]


class Fishery(eqx.Module):
    """A fleet. It catches fish at `rate` times `selectivity`, and lands the share `retention`.

    Attributes:
        rate: F, or the harvest rate in discrete fishing.
        discard_mortality: The share of the released fish that die; by default all.
        catch_weight, landed_weight: Mean weights; by default the stock's, and that of the catch.
    """

    rate: Field | FromCatch
    selectivity: Pattern = Pattern()
    retention: Pattern = Pattern()
    discard_mortality: Field = None
    catch_weight: Field = None
    landed_weight: Field = None

    def gear(self, grid: Grid) -> Gear:
        def field_or(field: Field, default: Array) -> Array:
            return default if field is None else evaluate(field, grid)

        shares = {"catch": self.selectivity.shares(grid)}
        shares["landings"] = shares["catch"].times(self.retention.shares(grid))
        weights = {"catch": field_or(self.catch_weight, grid.weight)}
        weights["landings"] = field_or(self.landed_weight, weights["catch"])
        at_age = {kind: own.at_age(grid) for kind, own in shares.items()}
        at_age["releases"] = at_age["catch"] - at_age["landings"]
        lethal = at_age["catch"]
        if self.discard_mortality is not None:
            lethal = (
                at_age["landings"] + evaluate(self.discard_mortality, grid) * at_age["releases"]
            )
        return Gear(shares, weights, at_age, lethal)
