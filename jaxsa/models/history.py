"""A stock's numbers and mortality in every year, and the quantities that follow from them.

Ages here are positions along the age axis, so the youngest is 0.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.conditions import Conditions
from jaxsa.models.fields import YearSexAge
from jaxsa.models.parts import columns
from jaxsa.population import dynamics

Yearly = Float[Array, " year"]


class History:
    """Numbers on 1 January, each fleet's rate, the F of all fleets together, and total mortality.

    Args:
        solved: The rates of the fleets conditioned on their catch, if they are known already.
    """

    def __init__(self, conditions: Conditions, log_n: YearSexAge, solved: Leaf = None) -> None:
        self.conditions, self.grid, self.log_n = conditions, conditions.grid, log_n
        frame, self.rates = conditions.frame, dict(conditions.rates)
        if conditions.from_catch and solved is None:
            solved = jax.vmap(lambda year, n: year.fish(n, frame)[0])(conditions.years, log_n)
        for i, name in enumerate(conditions.from_catch):
            self.rates[name] = solved[:, i, None, None]
        self.f = dynamics.fishing_mortality(conditions.killed(self.rates), frame.discrete)
        self.z = self.f + conditions.m
        self._remembered: dict[tuple, Any] = {}

    def once(self, key: tuple, compute: Callable[[], Any]) -> Any:
        """What several series need is traced once, which shortens compilation."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    @cached_property
    def ssb(self) -> Yearly:
        return self.conditions.spawning.ssb(self.log_n, self.f)

    @cached_property
    def log_recruits(self) -> Yearly:
        return dynamics.log_sum(self.log_n[:, :, 0], axis=1)

    @cached_property
    def expected_log_recruits(self) -> Float[Array, " year-1"]:
        """From the second year on. Recruits born before the data begin take the first SSB."""
        year = np.arange(1, len(self.log_n))
        ssb = columns(self.ssb, np.maximum(year - self.conditions.frame.ages[0], 0).tolist())
        return self.conditions.log_recruits(ssb, self.log_recruits[:-1], jnp.asarray(year))

    def expected_log_n(self) -> Float[Array, "year-1 sex age"]:
        """From the second year on, each year's numbers as expected from the years before it."""
        return self.conditions.frame.step(self.log_n[:-1], self.z[:-1], self.expected_log_recruits)

    def fbar(self, ages: tuple[int, ...]) -> Yearly:
        return columns(self.f, ages).mean(axis=(1, 2))

    def log_f(self, fleet: str, ages: tuple[int, ...]) -> YearSexAge:
        """Of a fleet whose F is a process by age."""
        rate: Leaf = self.conditions.fisheries[fleet].rate
        return rate.log_at(ages)

    def log_alive(self, time: Array | float) -> YearSexAge:
        return dynamics.log_surviving(self.log_n, self.z, time)

    @cached_property
    def exposed(self) -> YearSexAge:
        """The numbers that a fleet's rate acts on."""
        n = jnp.exp(self.log_n)
        return n if self.conditions.frame.discrete else n * dynamics.exposure(self.z)

    def met(self, fleet: str) -> YearSexAge:
        """The numbers that a fleet would catch if it selected every fish."""
        return self.once((fleet, "met"), lambda: self.exposed * self.rates[fleet])

    def taken(self, fleet: str, kind: str = "catch", by_weight: bool = True) -> YearSexAge:
        """One fleet's "catch", "landings" or "releases"."""
        take = self.conditions.gears[fleet].take
        return self.once((fleet, kind, by_weight), lambda: self.met(fleet) * take(kind, by_weight))

    def total_taken(self, kind: str = "catch") -> Yearly:
        """The weight that all fleets take."""
        return jnp.stack([self.taken(fleet, kind).sum(axis=(1, 2)) for fleet in self.rates]).sum(0)
