"""M, weights, maturity and selectivity by year, sex and age, and the dynamics that use them."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.biology import Biology, RecruitFormula, Spawning
from jaxsa.models.fields import YearSexAge, evaluate
from jaxsa.models.fishing import Fishery, FromCatch
from jaxsa.population import dynamics, equilibrium, harvest
from jaxsa.population.recruitment import Curve, Parents

SexAge = Float[Array, "sex age"]


class Cohorts(NamedTuple):
    """Last year's log numbers and total mortality Z, by sex and age, and the recent SSBs.

    Attributes:
        ssbs: Of the last years, the oldest first, as far back as the age of recruits.
    """

    log_n: SexAge
    z: SexAge
    ssbs: Array

    def followed_by(self, log_n: SexAge, z: SexAge, ssb: Array) -> "Cohorts":
        return Cohorts(log_n, z, jnp.append(self.ssbs, ssb)[1:])


class Frame(eqx.Module):
    """A stock's years, sexes and ages, and whether its fishing is continuous or discrete.

    Attributes:
        sex_ratio: The share of the recruits that each sex gets, females first.
        discrete: Fleets take a share of the fish on 1 January, and not an F through the year.
        max_rate: The cap on the summed rates of the fleets that are conditioned on their catch.
        orders: Of the derivatives that their rates need: 4 under a Laplace approximation, else 2.
    """

    n_years: int = eqx.field(static=True)
    ages: range = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    sex_ratio: Float[Leaf, " sex"]
    discrete: bool = eqx.field(static=True, default=False)
    max_rate: float = eqx.field(static=True, default=5.0)
    orders: int = eqx.field(static=True, default=4)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.n_years, len(self.sex_ratio), len(self.ages)

    def step(self, log_n: YearSexAge, z: YearSexAge, log_recruits: Array) -> YearSexAge:
        by_sex = log_recruits[..., None] + jnp.log(self.sex_ratio)
        return dynamics.step(log_n, z, by_sex, self.plus_group)

    def advance(
        self,
        last: Cohorts,
        recruits: Callable[[Array, Array], Array],
        errors: Leaf,
        spawning: Spawning,
        f: SexAge,
    ) -> SexAge:
        """This year's log numbers.

        Args:
            recruits: Log recruits, from their parents' SSB and last year's log recruits.
            errors: Added to the log numbers of the older ages, or None.
            spawning, f: This year's. Only recruits of age 0 depend on them.
        """

        def with_recruits(log_recruits: Array) -> Array:
            log_n = self.step(last.log_n, last.z, log_recruits)
            return log_n if errors is None else log_n + jnp.pad(errors, ((0, 0), (1, 0)))

        previous = dynamics.log_sum(last.log_n[:, 0])
        # Fish of age 0 are born to this year's spawners, and are not mature themselves.
        ssb = last.ssbs[0] if self.ages[0] else spawning.ssb(with_recruits(previous), f)
        return with_recruits(recruits(ssb, previous))


class Year(NamedTuple):
    """One year's M, spawning biology and fishing, by sex and age. Years may be a first axis.

    Attributes:
        killed: The summed rates, at age, of the fleets whose rate is known.
        catch, take, lethal: For each of the other fleets. See `Gear`.
    """

    m: SexAge
    spawning: Spawning
    killed: SexAge
    catch: Leaf
    take: Leaf
    lethal: Leaf

    def fish(self, log_n: SexAge, frame: Frame) -> tuple[Array, SexAge]:
        """The rates of the fleets that are conditioned on their catch, and the F of all fleets."""
        if self.catch is None:
            return jnp.zeros(0), dynamics.fishing_mortality(self.killed, frame.discrete)
        available = jnp.exp(log_n) * self.take
        if frame.discrete:
            rates = harvest.harvest_rates(self.catch, available, frame.max_rate)
        else:
            others = self.m + self.killed
            rates = harvest.baranov_rates(
                self.catch, available, self.lethal, others, frame.max_rate, frame.orders
            )
        killed = self.killed + (rates[:, None, None] * self.lethal).sum(axis=0)
        return rates, dynamics.fishing_mortality(killed, frame.discrete)


class Conditions:
    """A model's M, spawning biology, selectivities and known F, as arrays by year, sex and age.

    Attributes:
        rates: For the fleets whose rate is known.
        from_catch: The other fleets.
    """

    def __init__(
        self,
        frame: Frame,
        biology: Biology,
        recruitment: Curve | RecruitFormula,
        fisheries: Mapping[str, Fishery],
    ) -> None:
        self.frame, self.fisheries = frame, fisheries
        self.grid = grid = biology.grid(frame.n_years, frame.ages)
        self.m = biology.m_multiplier * evaluate(biology.natural_mortality, grid)
        self.spawning = biology.spawning(grid, self.m)
        if isinstance(recruitment, RecruitFormula):
            self._curve, self.unfished_spr = recruitment.bind(grid), self.per_recruit(0.0)[1]
        else:
            self._curve, self.unfished_spr = recruitment, None
        self.gears = {name: fleet.gear(grid) for name, fleet in fisheries.items()}
        rates = {name: fleet.rate for name, fleet in fisheries.items()}
        self.from_catch = {k: rate for k, rate in rates.items() if isinstance(rate, FromCatch)}
        self.rates = {k: evaluate(v, grid) for k, v in rates.items() if k not in self.from_catch}

    def killed(self, rates: Mapping[str, YearSexAge]) -> YearSexAge:
        """The share of the fish that these fleets kill, or in continuous fishing their F."""
        terms = [rate * self.gears[name].lethal for name, rate in rates.items()] or [0.0]
        return jnp.broadcast_to(sum(terms[1:], terms[0]), self.frame.shape)

    @cached_property
    def years(self) -> Year:
        def full(values: Array) -> Array:
            return jnp.broadcast_to(values, self.frame.shape)

        solved = [
            (rate.amount, full(gear.take(rate.kind, rate.by_weight)), full(gear.lethal))
            for name, rate in self.from_catch.items()
            for gear in [self.gears[name]]
        ]
        stacked = [jnp.stack(arrays, axis=1) for arrays in zip(*solved, strict=True)]
        spawning = jax.tree.map(full, self.spawning)
        return Year(full(self.m), spawning, self.killed(self.rates), *(stacked or [None] * 3))

    def per_recruit(self, f: SexAge | float) -> tuple[SexAge, Array]:
        """Log numbers and SSB for one recruit, at equilibrium with the first year's biology."""
        z = jnp.broadcast_to(self.m[0] + f, self.frame.shape[1:])
        log_n = equilibrium.log_per_recruit(z, self.frame.plus_group)
        log_n += jnp.log(self.frame.sex_ratio)[:, None]
        return log_n, Spawning(*(values[0] for values in self.spawning)).ssb(log_n, f)

    def log_recruits(self, ssb: Array, log_previous: Array, year: Array) -> Array:
        """Expected recruitment of both sexes together."""
        return self._curve(Parents(ssb, log_previous, year, self.unfished_spr))

    def run(
        self,
        first_log_n: SexAge,
        recruits: Float[Array, " year-1"],
        is_deviation: Leaf = None,
        survival_errors: Leaf = None,
    ) -> tuple[YearSexAge, Float[Array, "year fleet"]]:
        """Log numbers in every year, and the rates of the fleets conditioned on their catch.

        Args:
            recruits: From the second year on, log recruits or, where `is_deviation`, their
                departure from the curve.
            survival_errors: Added to the log numbers of the older ages, from the second year on.
        """
        frame, lag = self.frame, self.frame.ages[0]

        def advance(last: Cohorts, inputs: tuple) -> tuple[Cohorts, tuple[Array, Array]]:
            t, year, (given, relative, errors) = inputs

            def log_recruits(ssb: Array, previous: Array) -> Array:
                if relative is None:
                    return given
                return given + jnp.where(relative, self.log_recruits(ssb, previous, t), 0.0)

            log_n = frame.advance(last, log_recruits, errors, year.spawning, year.killed)
            log_n, ssbs = jnp.where(t == 0, first_log_n, log_n), last.ssbs
            rates, f = year.fish(log_n, frame)
            if relative is not None and lag:
                # Recruits born before the first year take that year's SSB.
                ssb = year.spawning.ssb(log_n, f)
                ssbs = jnp.where(t == 0, ssb, last.followed_by(log_n, f, ssb).ssbs)
            return Cohorts(log_n, year.m + f, ssbs), (log_n, rates)

        later = recruits, is_deviation, survival_errors
        padded = jax.tree.map(lambda values: jnp.concatenate([values[:1], values]), later)
        start = Cohorts(first_log_n, self.years.m[0], jnp.ones(lag))
        return jax.lax.scan(advance, start, (jnp.arange(frame.n_years), self.years, padded))[1]
