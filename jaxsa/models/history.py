"""A stock's numbers and mortality in every year, and the quantities that follow from them.

Ages here are positions along the age axis, so the youngest is 0.
"""

from collections.abc import Mapping
from functools import cached_property

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa.models.fishing import Fishery, YearSexAge
from jaxsa.models.parts import columns
from jaxsa.population import dynamics

Yearly = Float[Array, " year"]


class Biology(eqx.Module):
    """Natural mortality per year, mean weight, proportion mature, and the timing of spawning."""

    natural_mortality: YearSexAge
    stock_weight: YearSexAge
    maturity: YearSexAge
    f_before_spawning: YearSexAge
    m_before_spawning: YearSexAge

    def ssb(self, log_n: YearSexAge, f: YearSexAge) -> Yearly:
        lost = self.f_before_spawning * f + self.m_before_spawning * self.natural_mortality
        return dynamics.spawning_biomass(log_n, lost, self.maturity * self.stock_weight)


class History:
    """Numbers on 1 January, the F of all fleets together, and total mortality."""

    def __init__(
        self,
        log_n: YearSexAge,
        biology: Biology,
        fisheries: Mapping[str, Fishery],
        fbar_ages: tuple[int, ...],
    ) -> None:
        self.log_n, self.biology, self.fisheries = log_n, biology, fisheries
        self.fbar_ages = fbar_ages
        first, *others = (fishery.f() for fishery in fisheries.values())
        self.f: Array = sum(others, first)
        self.z = self.f + biology.natural_mortality

    @cached_property
    def ssb(self) -> Yearly:
        return self.biology.ssb(self.log_n, self.f)

    def fbar(self) -> Yearly:
        return columns(self.f, self.fbar_ages).mean(axis=(1, 2))

    def log_alive(self, time: Array | float) -> YearSexAge:
        return dynamics.log_surviving(self.log_n, self.z, time)

    def log_catch(self, fleet: str, ages: tuple[int, ...]) -> YearSexAge:
        """One fleet's catch in numbers, at some of the ages that it fishes."""
        log_f = self.fisheries[fleet].log_f_at(ages)
        return dynamics.log_catch(columns(self.log_n, ages), log_f, columns(self.z, ages))

    def yield_at_age(self, landed: bool = False) -> YearSexAge:
        """Weight caught or landed, at each fleet's fished ages in turn."""
        parts = []
        for name, fishery in self.fisheries.items():
            weight = fishery.landed_weight if landed else fishery.catch_weight
            ages = fishery.fished_ages
            parts.append(jnp.exp(self.log_catch(name, ages)) * columns(weight, ages))
        return jnp.concatenate(parts, axis=-1)
