"""The age-structured model: numbers by sex and age, fished by fleets and seen through series."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models import parts
from jaxsa.models.fishing import Fishery, YearSexAge
from jaxsa.models.history import Biology, History, Yearly
from jaxsa.models.observations import Series
from jaxsa.models.processes import Innovations
from jaxsa.population import dynamics
from jaxsa.population.recruitment import Curve, Parents


class AgeStructured(eqx.Module):
    """A state-space assessment, assembled from parts.

    Attributes:
        log_n: Log numbers on 1 January.
        numbers: The scatter of log numbers, over sexes and ages laid end to end.
        sex_ratio: The share of the recruits that each sex gets.
        first_age: The age of recruits, in years.
        fbar_ages: The positions along the age axis that Fbar averages over.
    """

    log_n: YearSexAge
    numbers: Innovations
    recruitment: Curve
    biology: Biology
    fisheries: OrderedDict[str, Fishery]
    observations: OrderedDict[str, Series]
    sex_ratio: Float[Leaf, " sex"]
    first_age: int = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    fbar_ages: tuple[int, ...] = eqx.field(static=True)

    def at(self, p: Mapping[str, Any]) -> Self:
        """The model with the values `p` in place of its parameters."""
        return parts.fill(self, p)

    def history(self) -> History:
        return History(self.log_n, self.biology, self.fisheries, self.fbar_ages)

    def log_recruits(self) -> Yearly:
        recruits = self.log_n[:, :, 0]
        return recruits[:, 0] if recruits.shape[1] == 1 else jnp.log(jnp.exp(recruits).sum(axis=1))

    def expected_numbers(self, history: History) -> Float[Array, "year-1 sex age"]:
        """Log numbers from the second year on, each expected from the years before it."""
        year = np.arange(1, len(self.log_n))
        # Recruits born before the data begin take the first year's SSB.
        ssb = parts.columns(history.ssb, np.maximum(year - self.first_age, 0).tolist())
        recruits = self.recruitment(Parents(ssb, self.log_recruits()[:-1], jnp.asarray(year)))
        by_sex = recruits[:, None] + jnp.log(self.sex_ratio)[None]
        return dynamics.step(self.log_n[:-1], history.z[:-1], by_sex, self.plus_group)

    def nll_terms(self) -> dict[str, Array]:
        """The joint negative log-likelihood, by process and by series."""
        history = self.history()
        n_years = len(self.log_n)
        expected = self.expected_numbers(history).reshape(n_years - 1, -1)
        terms = {"numbers": self.numbers.nll(self.log_n.reshape(n_years, -1), expected)}
        terms |= {f"fisheries.{name}": fleet.nll() for name, fleet in self.fisheries.items()}
        for name, series in self.observations.items():
            terms[f"observations.{name}"] = series.nll(history).sum()
        return terms

    def log_series(self) -> dict[str, Yearly]:
        """The log of each quantity that an assessment reports by year."""
        history = self.history()
        return {
            "ssb": jnp.log(history.ssb),
            "fbar": jnp.log(history.fbar()),
            "recruitment": self.log_recruits(),
            "tsb": jnp.log(dynamics.total(self.log_n, self.biology.stock_weight)),
            "catch": jnp.log(history.yield_at_age().sum(axis=(1, 2))),
        }


def joint_nll(p: dict[str, Array], model: AgeStructured) -> Array:
    first, *others = model.at(p).nll_terms().values()
    return sum(others, first)
