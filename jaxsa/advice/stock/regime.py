"""One year's biology and fishing pattern, and what a year of fishing under it yields."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.biology import Spawning
from jaxsa.models.conditions import Frame
from jaxsa.models.parts import columns
from jaxsa.population import dynamics, equilibrium, harvest

SexAge = Float[Leaf, "sex age"]
ByFleet = Float[Leaf, "fleet sex age"]
Rates = Float[Leaf, " fleet"]
_TINY = 1e-30


class Regime(NamedTuple):
    """M (per year), weights, maturity and selectivity, by sex and age. Years may be a first axis.

    Attributes:
        f_before, m_before: Both may be None if spawning is on 1 January, which saves time.
        retainable: The share of the fish that the least selective fleet would keep.
        rates: Each fleet's F where its `selectivity` is 1, or its harvest rate. Only their
            proportions matter to a future year.
        landed, lethal: The shares of a fleet's catch that are landed, and that die.
    """

    m: SexAge
    weight: SexAge
    maturity: SexAge
    spawning_weight: SexAge
    f_before: SexAge
    m_before: SexAge
    retainable: SexAge
    rates: Rates
    selectivity: ByFleet
    landed: ByFleet
    lethal: ByFleet
    catch_weight: ByFleet
    landed_weight: ByFleet

    @property
    def spawning(self) -> Spawning:
        mature = self.maturity * self.spawning_weight
        if self.f_before is None:
            return Spawning(mature, None, None)
        return Spawning(mature, self.f_before, self.m_before * self.m)

    def killed(self, rates: Rates) -> SexAge:
        return (rates[:, None, None] * self.selectivity * self.lethal).sum(axis=0)

    def take(self, kind: str) -> ByFleet:
        """The weight of "catch" or "landings" that a rate of 1 takes from each fish exposed."""
        weight = self.catch_weight if kind == "catch" else self.landed * self.landed_weight
        return self.selectivity * weight

    def year(self, index: Array | int) -> "Regime":
        return jax.tree.map(lambda values: jnp.asarray(values)[index], self)


WEIGHTS = ("weight", "spawning_weight", "catch_weight", "landed_weight")


class Windows(NamedTuple):
    """For each thing that is averaged, the weight of every year. Each sums to 1."""

    m: Leaf
    weight: Leaf
    maturity: Leaf
    fishing: Leaf


def average(years: Regime, windows: Windows) -> Regime:
    """Selectivity is weighted by F, as in SAM, and the shares of a catch by that catch's F."""

    def mean(values: Array, window: Array) -> Array:
        return jnp.tensordot(window, values, 1)

    # A window without fishing still has the gears' pattern.
    effort = years.rates + 1e-12
    caught = effort[..., None, None] * years.selectivity + _TINY
    rates, total = mean(effort, windows.fishing), mean(caught, windows.fishing)
    return Regime(
        **{name: mean(getattr(years, name), windows.weight) for name in WEIGHTS},
        m=mean(years.m, windows.m),
        maturity=mean(years.maturity, windows.maturity),
        f_before=mean(years.f_before, windows.maturity),
        m_before=mean(years.m_before, windows.maturity),
        retainable=mean(years.retainable, windows.fishing),
        rates=rates,
        selectivity=total / rates[:, None, None],
        landed=mean(caught * years.landed, windows.fishing) / total,
        lethal=mean(caught * years.lethal, windows.fishing) / total,
    )


class Outcome(NamedTuple):
    """SSB, biomass, recruitment, catch and F of one stock in one year.

    Attributes:
        rate: The fleets' rates, summed.
        u: Landings over the biomass that may be kept, on 1 January.
    """

    ssb: Leaf
    biomass: Leaf
    recruitment: Leaf
    catch: Leaf
    landings: Leaf
    fbar: Leaf
    rate: Leaf
    u: Leaf


class Fishing(eqx.Module):
    """Converts between F and catch, by Baranov's equation or by a harvest rate.

    Attributes:
        fbar_ages: The positions that Fbar averages over; None if it is the F at full selection.
        shares: Each fleet's share of the quota. None keeps their rates in proportion instead.
        quota_of: What a quota and its shares refer to: "catch" or "landings".
    """

    frame: Frame
    fbar_ages: tuple[int, ...] | None = eqx.field(static=True)
    shares: Rates = None
    quota_of: str = eqx.field(static=True, default="catch")

    def mortality(self, regime: Regime, rates: Rates) -> SexAge:
        return dynamics.fishing_mortality(regime.killed(rates), self.frame.discrete)

    def fbar(self, regime: Regime, rates: Rates) -> Array:
        if self.fbar_ages is None:
            return dynamics.fishing_mortality(rates.sum(), self.frame.discrete)
        return columns(self.mortality(regime, rates), self.fbar_ages).mean()

    def exposed(self, log_n: SexAge, regime: Regime, f: SexAge) -> SexAge:
        n = jnp.exp(log_n)
        return n if self.frame.discrete else n * dynamics.quick_exposure(regime.m + f)

    def taken(self, log_n: SexAge, regime: Regime, rates: Rates, kind: str) -> Rates:
        exposed = self.exposed(log_n, regime, self.mortality(regime, rates))
        return rates * (exposed * regime.take(kind)).sum(axis=(1, 2))

    def outcome(self, log_n: SexAge, regime: Regime, rates: Rates) -> Outcome:
        catch, landings = (self.taken(log_n, regime, rates, k).sum() for k in ("catch", "landings"))
        return Outcome(
            ssb=regime.spawning.ssb(log_n, self.mortality(regime, rates)),
            biomass=dynamics.total(log_n, regime.weight),
            recruitment=jnp.exp(log_n[:, 0]).sum(),
            catch=catch,
            landings=landings,
            fbar=self.fbar(regime, rates),
            rate=rates.sum(),
            u=landings / (dynamics.total(log_n, regime.weight * regime.retainable) + _TINY),
        )

    def per_recruit(self, regime: Regime, rates: Rates) -> SexAge:
        """Log numbers at equilibrium for one recruit."""
        z = regime.m + self.mortality(regime, rates)
        by_sex = equilibrium.log_per_recruit(z, self.frame.plus_group)
        return by_sex + jnp.log(self.frame.sex_ratio)[:, None]

    def allocated(
        self, regime: Regime, scale: Callable[[Rates], Rates], numbers: Callable[[Rates], SexAge]
    ) -> Rates:
        """Rates that give each fleet its share.

        Args:
            scale: Brings rates in any proportions to the level that is wanted.
            numbers: The log numbers that those rates act on.
        """

        def improve(rates: Rates, _: None) -> tuple[Rates, None]:
            exposed = self.exposed(numbers(rates), regime, self.mortality(regime, rates))
            per_rate = (exposed * regime.take(self.quota_of)).sum(axis=(1, 2))
            wanted = self.shares / (per_rate + _TINY)
            return scale(wanted / wanted.sum()), None

        first = scale(regime.rates / regime.rates.sum())
        return first if self.shares is None else jax.lax.scan(improve, first, length=12)[0]

    def rates_for_f(self, log_n: SexAge, regime: Regime, fbar: Array) -> Rates:
        most = self.frame.max_rate

        def scale(pattern: Rates) -> Rates:
            """`pattern` sums to 1."""
            if not self.frame.discrete:
                return pattern * jnp.minimum(fbar / (self.fbar(regime, pattern) + _TINY), most)

            def improve(rate: Array, _: None) -> tuple[Array, None]:
                """The share that dies is nearly proportional to the rate."""
                ratio = jnp.expm1(-fbar) / jnp.expm1(-self.fbar(regime, pattern * rate) - _TINY)
                return jnp.clip(rate * ratio, 1e-20, most), None

            return pattern * (fbar > 0) * jax.lax.scan(improve, jnp.array(0.1), length=12)[0]

        return self.allocated(regime, scale, lambda _: log_n)

    def rates_for_catch(self, log_n: SexAge, regime: Regime, amount: Array) -> Rates:
        """As much of `amount` as the cap on F allows."""
        available, lethal = (
            jnp.exp(log_n) * regime.take(self.quota_of),
            regime.selectivity * regime.lethal,
        )
        most = self.frame.max_rate
        if self.shares is not None and self.frame.discrete:
            return harvest.harvest_rates(amount * self.shares, available, most)
        if self.shares is not None:
            return harvest.baranov_rates(amount * self.shares, available, lethal, regime.m, most, 1)
        # The fleets act as one.
        pattern = regime.rates / regime.rates.sum()
        available, lethal = ((pattern[:, None, None] * x).sum(axis=0) for x in (available, lethal))
        if self.frame.discrete:
            return pattern * jnp.minimum(amount / (available.sum() + _TINY), most)
        return pattern * harvest.baranov_rate(amount, available, lethal, regime.m, most)
