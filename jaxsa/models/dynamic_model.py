"""What every built-in model is: a tree of parts, with states and series of observations."""

import abc
import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsa.models import parts, series_groups
from jaxsa.models.observations import Series
from jaxsa.models.processes import Latent, Residuals
from jaxsa.population.arrays import summed

# The parameter that holds the states of each process. A `Latent` has one name for both.
STATES = {
    "numbers": "log_n",
    "recruitment": "log_recruits",
    "survival": "log_survivors",
    "biomass": "log_biomass",
    "f": "log_f",
    "recruitment_deviations": "recruitment_deviations",
}


class DynamicModel(eqx.Module):
    """A tree of parts. Its methods need arrays in place of its parameters: call `at` first."""

    observations: OrderedDict[str, Series]

    @abc.abstractmethod
    def history(self) -> Any:
        """The stock in every year, for the series to predict their observations from."""

    @abc.abstractmethod
    def state_terms(self, history: Any) -> dict[str, Array]:
        """The terms of the likelihood that belong to no series and no `Latent`."""

    @abc.abstractmethod
    def state_residuals(self, history: Any) -> Residuals:
        """Give the residuals of the states that are not a `Latent`."""

    @abc.abstractmethod
    def peeled(self, years: int) -> Self:
        """The model without what it knows of its last years, apart from the series."""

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
    def given_catches(self) -> dict[str, Array]:
        """Give the catch of each fleet that is conditioned on it."""

    @abc.abstractmethod
    def with_catches(self, catches: Mapping[str, Array]) -> Self:
        """The model with other catches for those fleets."""

    def at(self, p: Mapping[str, Any]) -> Self:
        """The model with the values `p` in place of its parameters."""
        return parts.fill(self, p)

    def with_series(self, field: str, by_name: Mapping[str, Any]) -> Self:
        """The model with another array, such as `values` or `kept`, in some of its series."""
        observations = OrderedDict(self.observations)
        for name, array in by_name.items():
            observations[name] = dataclasses.replace(observations[name], **{field: array})
        return dataclasses.replace(self, observations=observations)

    def latents(self) -> dict[str, Latent]:
        return {latent.name: latent for latent in parts.find(self, Latent)}

    def process_residuals(self) -> Residuals:
        of_latents = {name: latent.residuals() for name, latent in self.latents().items()}
        return self.state_residuals(self.history()) | of_latents

    def impossible_movement(self, grid: Any) -> Array | None:
        """The years in which more than all of the fish would leave some area, if fish move."""
        return None

    def derived_priors(self) -> list[tuple[Any, Array]]:
        """Priors on positive quantities that are not parameters, each with the quantity."""
        return []

    def process_terms(self, history: Any) -> dict[str, Array]:
        """The terms that belong to no series, by year up to the last year of their states."""
        terms = self.state_terms(history)
        return terms | {name: latent.nll() for name, latent in self.latents().items()}

    def nll_terms(self) -> dict[str, Array]:
        """The joint negative log-likelihood, by process and by series."""
        history = self.history()
        terms = {name: term.sum() for name, term in self.process_terms(history).items()}
        of_series = self.series_terms(history).items()
        return terms | {f"observations.{name}": term for name, term in of_series}

    def series_terms(self, history: Any) -> dict[str, Array]:
        """Compute the negative log-likelihood of each series."""
        by_name = {}
        for names, totals in series_groups.nll_by_group(self.observations, history):
            by_name.update(zip(names, jnp.unstack(totals), strict=True))
        return {name: by_name[name] for name in self.observations}

    def predictions(self, history: Any) -> dict[str, Array]:
        """Compute the expected values of every series."""
        return series_groups.for_each(Series.predict, self.observations, history)


def joint_nll(p: dict[str, Array], tree: DynamicModel) -> Array:
    """Compute the objective of any built-in model, without the priors of its parameters."""
    model = tree.at(p)
    history = model.history()
    of_series = [totals for _, totals in series_groups.nll_by_group(model.observations, history)]
    return summed(terms.sum() for terms in [*model.process_terms(history).values(), *of_series])
