"""The age-structured model: numbers by sex and age, fished by fleets and seen through series."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa.models.biology import Biology, RecruitFormula
from jaxsa.models.conditions import Conditions, Frame
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.fishing import Fishery, FromCatch
from jaxsa.models.history import History, Yearly
from jaxsa.models.observations import safe_log
from jaxsa.models.processes import Residuals
from jaxsa.models.states import States
from jaxsa.population import dynamics
from jaxsa.population.recruitment import Curve

# A catch that cannot be taken is penalised as if it had been observed with this log sd.
_SHORTFALL_SD = 0.01


class AgeStructured(DynamicModel):
    """SAM, WHAM and the catch-at-age models are all assembled from these parts.

    Attributes:
        fbar_ages: The positions along the age axis that Fbar averages over.
    """

    frame: Frame
    states: States
    recruitment: Curve | RecruitFormula
    biology: Biology
    fisheries: OrderedDict[str, Fishery]
    fbar_ages: tuple[int, ...] = eqx.field(static=True)

    def conditions(self) -> Conditions:
        return Conditions(self.frame, self.biology, self.recruitment, self.fisheries)

    def history(self) -> History:
        return self.states.history(self.conditions())

    def state_terms(self, history: History) -> dict[str, Array]:
        terms = self.states.nll(history)
        for name, (given, taken) in self.catches(history).items():
            shortfall = jnp.where(given > 0, safe_log(given) - safe_log(taken), 0.0)
            terms[f"{name}.shortfall"] = 0.5 * (shortfall / _SHORTFALL_SD) ** 2
        return terms

    def state_residuals(self, history: History) -> Residuals:
        return self.states.residuals(history)

    def peeled(self, years: int) -> Self:
        """A catch that was taken would show that the fish were there, so it is set to zero."""
        known = np.arange(self.frame.n_years) < self.frame.n_years - years
        catches = {name: amount * known for name, amount in self.given_catches().items()}
        return dataclasses.replace(self.with_catches(catches), states=self.states.peeled(years))

    def simulate_states(self, key: Array) -> dict[str, Array]:
        return self.states.simulate(key, self.conditions())

    def catches(self, history: History) -> dict[str, tuple[Array, Array]]:
        return {
            name: (rate.amount, history.taken(name, rate.kind, rate.by_weight).sum(axis=(1, 2)))
            for name, rate in history.conditions.from_catch.items()
        }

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
        return {
            "ssb": jnp.log(history.ssb),
            "fbar": safe_log(history.fbar(self.fbar_ages)),
            "recruitment": history.log_recruits,
            "tsb": jnp.log(dynamics.total(history.log_n, history.grid.weight)),
            "catch": safe_log(history.total_taken()),
        }
