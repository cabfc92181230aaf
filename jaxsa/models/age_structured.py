"""The age-structured model: numbers by area, group and age, their fleets and their series."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.models.biology import Biology, RecruitFormula
from jaxsa.models.distribution import Distribution
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.fields import Field, Grid, evaluate
from jaxsa.models.fishing import Fishery, FromCatch
from jaxsa.models.gears import Lookup
from jaxsa.models.growth import GrowthBetweenAges
from jaxsa.models.history import History, Yearly
from jaxsa.models.observations import safe_log
from jaxsa.models.parts import find
from jaxsa.models.penalties import Ballpark, DeviationPenalty
from jaxsa.models.processes import Residuals
from jaxsa.models.schedules import Schedules
from jaxsa.models.states import States
from jaxsa.population import annual_cycle
from jaxsa.population.arrays import columns, product
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.recruitment import Curve

# A catch that cannot be taken is penalised as if it had been observed with this log sd.
_SHORTFALL_SD = 0.01
_PASSES_FOR_PLUS_GROUP = 2


class AgeStructured(DynamicModel):
    """SAM, WHAM and the catch-at-age models are all assembled from these parts.

    Attributes:
        fbar_ages: The positions along the age axis that Fbar averages over.
        declared: The parameters that have names of their own, whether or not a formula uses them.
        extra_terms: Of the objective, each at its first year, category and age.
    """

    dimensions: Dimensions
    states: States
    recruitment: Curve | RecruitFormula
    biology: Biology
    fisheries: OrderedDict[str, Fishery]
    distribution: Distribution
    fbar_ages: tuple[int, ...] = eqx.field(static=True)
    declared: OrderedDict[str, Leaf] = eqx.field(default_factory=OrderedDict)
    extra_terms: dict[str, Field] = eqx.field(default_factory=dict)
    deviation_penalties: dict[str, DeviationPenalty] = eqx.field(default_factory=dict)
    ballpark: Ballpark | None = None

    def schedules(self) -> Schedules:
        parts = self.distribution, self.recruitment, self.fisheries, find(self.observations, Lookup)
        schedules, growth = Schedules(self.dimensions, self.biology, *parts), self.biology.growth
        if not (isinstance(growth, GrowthBetweenAges) and growth.needs_numbers):
            return schedules
        # The numbers hardly depend on the plus group's length, so each pass gains several digits.
        for _ in range(_PASSES_FOR_PLUS_GROUP):
            log_n = self.states.history(schedules).log_n[:, : self.dimensions.n_groups, -2:]
            numbers = jnp.tile(jnp.exp(log_n), (1, len(self.dimensions.areas), 1)) + 0.01
            weights = numbers[..., 1:] / numbers.sum(axis=-1, keepdims=True)
            growth = dataclasses.replace(growth, plus_group_weights=weights)
            biology = dataclasses.replace(self.biology, growth=growth)
            schedules = Schedules(self.dimensions, biology, *parts)
        return schedules

    def history(self) -> History:
        return self.states.history(self.schedules())

    def state_terms(self, history: History) -> dict[str, Array]:
        terms = self.states.nll(history)
        terms |= {k: evaluate(x, history.grid)[0, 0, 0] for k, x in self.extra_terms.items()}
        terms |= {f"{k}.penalty": x(history.grid) for k, x in self.deviation_penalties.items()}
        if self.ballpark is not None:
            terms["ballpark"] = self.ballpark(history)
        for name, series in self.observations.items():
            if series.level_prior is not None:
                level = series.level(series.unpooled(history), history)
                terms[f"{name}.catchability"] = -series.level_prior(level)
        for name, (given, taken) in self.catches(history).items():
            shortfall = jnp.where(given > 0, safe_log(given) - safe_log(taken), 0.0)
            terms[f"{name}.shortfall"] = 0.5 * (shortfall / _SHORTFALL_SD) ** 2
        return terms

    def state_residuals(self, history: History) -> Residuals:
        return self.states.residuals(history)

    def peeled(self, years: int) -> Self:
        """Set the last years' catches to zero, since a catch would show that fish were there."""
        known = np.arange(self.dimensions.n_years) < self.dimensions.n_years - years
        catches = {name: amount * known for name, amount in self.given_catches().items()}
        return dataclasses.replace(self.with_catches(catches), states=self.states.peeled(years))

    def simulate_states(self, key: Array) -> dict[str, Array]:
        return self.states.simulate(key, self.schedules())

    def catches(self, history: History) -> dict[str, tuple[Array, Array]]:
        """Pair the given and the realised catch of each fleet whose F is solved from its catch."""
        # The hybrid method need not take a catch exactly, so there the catches are series instead.
        if self.dimensions.hybrid_steps:
            return {}
        catches = {}
        for name, rate in history.schedules.from_catch.items():
            taken = history.taken(name, rate.kind, rate.by_weight).sum(axis=(1, 2))
            catches[name] = rate.amount, product(taken, 1 / rate.factor(history.grid))
        return catches

    def impossible_movement(self, grid: Grid) -> Array | None:
        if not self.distribution.movements:
            return None
        leaving = self.distribution.departures(grid).sum(axis=2)
        return jnp.broadcast_to(leaving.max(axis=(1, 2, 3)) > 1 + 1e-9, self.dimensions.n_years)

    def given_catches(self) -> dict[str, Array]:
        rates = {name: fleet.rate for name, fleet in self.fisheries.items()}
        return {name: rate.amount for name, rate in rates.items() if isinstance(rate, FromCatch)}

    def with_catches(self, catches: Mapping[str, Array]) -> Self:
        fisheries = OrderedDict(self.fisheries)
        for name, amount in catches.items():
            fisheries[name] = eqx.tree_at(lambda fleet: fleet.rate.amount, fisheries[name], amount)
        return dataclasses.replace(self, fisheries=fisheries)

    def log_series(self) -> dict[str, Yearly]:
        history = self.history()
        return self._by_area(history) | {
            "ssb": jnp.log(history.ssb),
            "fbar": safe_log(history.fbar(self.fbar_ages)),
            "recruitment": history.log_recruits,
            "tsb": jnp.log(history.cycle.biomass()),
            "catch": safe_log(history.total_taken()),
        }

    def _by_area(self, history: History) -> dict[str, Yearly]:
        """The log SSB and log Fbar of each area, if there are several."""
        dimensions, by_area = self.dimensions, {}
        for area in dimensions.areas if len(dimensions.areas) > 1 else ():
            inside = dimensions.among([area])
            by_area[f"ssb.{area}"] = safe_log(
                (history.cycle.spawning_stock * inside).sum(axis=(1, 2))
            )
            # Its own growth patterns have the weights that they have in the Fbar of the stock.
            unfished = history.schedules.unfished_distribution or ()
            weights = tuple(
                distribution * inside / (distribution * inside).mean(axis=0)
                for distribution in unfished
            )
            f = annual_cycle.annual_f(dimensions, history.cycle.f, weights)
            by_area[f"fbar.{area}"] = safe_log(columns(f, self.fbar_ages).mean(axis=(1, 2)))
        return by_area
