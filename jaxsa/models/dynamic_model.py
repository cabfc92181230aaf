"""What every built-in model is: a tree of parts, with states and series of observations."""

import abc
import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
from jaxtyping import Array

from jaxsa.models import parts
from jaxsa.models.observations import Series
from jaxsa.models.processes import Latent


class DynamicModel(eqx.Module):
    """Its methods need arrays in place of its parameters: call `at` first."""

    observations: OrderedDict[str, Series]

    @abc.abstractmethod
    def history(self) -> Any:
        """The stock in every year, for the series to predict their observations from."""

    @abc.abstractmethod
    def state_terms(self, history: Any) -> dict[str, Array]:
        """The terms of the likelihood that belong to no series and no `Latent`."""

    @abc.abstractmethod
    def simulate_states(self, key: Array) -> dict[str, Array]:
        """New values, by name, for the states that are not a `Latent`."""

    @abc.abstractmethod
    def log_series(self) -> dict[str, Array]:
        """The log of each quantity that an assessment reports by year."""

    @abc.abstractmethod
    def catches(self, history: Any) -> dict[str, tuple[Array, Array]]:
        """For each fleet that is conditioned on its catch, the catch given and that taken."""

    @abc.abstractmethod
    def with_catches(self, catches: Mapping[str, Array]) -> Self:
        """The model with other catches for those fleets."""

    def at(self, p: Mapping[str, Any]) -> Self:
        """The model with the values `p` in place of its parameters."""
        return parts.fill(self, p)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """The model with other values in some of its series."""
        observations = OrderedDict(self.observations)
        for name, own in values.items():
            observations[name] = dataclasses.replace(observations[name], values=own)
        return dataclasses.replace(self, observations=observations)

    def latents(self) -> dict[str, Latent]:
        return {latent.name: latent for latent in parts.find(self, Latent)}

    def nll_terms(self) -> dict[str, Array]:
        """The joint negative log-likelihood, by process and by series."""
        history = self.history()
        terms = self.state_terms(history)
        terms |= {name: latent.nll() for name, latent in self.latents().items()}
        series = self.observations.items()
        return terms | {f"observations.{name}": s.nll(history).sum() for name, s in series}


def joint_nll(p: dict[str, Array], model: DynamicModel) -> Array:
    first, *others = model.at(p).nll_terms().values()
    return sum(others, first)
