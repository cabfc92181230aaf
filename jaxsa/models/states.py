"""Which numbers are unknowns of the model, and how they scatter about the dynamics."""

import dataclasses
from typing import Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import ByCategory, ByYearAndAge, Field, evaluate
from jaxsa.models.gear_tables import RateTable
from jaxsa.models.history import History
from jaxsa.models.parts import find
from jaxsa.models.processes import Autoregression, Innovations, Residuals
from jaxsa.models.schedules import Schedules
from jaxsa.models.survival import Survival
from jaxsa.population import annual_cycle, dynamics, equilibrium
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.dynamics import AtAge


class States(Protocol):
    def history(self, schedules: Schedules, /) -> History: ...

    def nll(self, history: History, /) -> dict[str, Array]: ...

    def residuals(self, history: History, /) -> Residuals: ...

    def peeled(self, years: int, /) -> Self:
        """With any window that is set from the last year moved back by so many years."""
        ...

    def simulate(self, key: Array, schedules: Schedules, /) -> dict[str, Array]:
        """New values for the states, by the names of their parameters."""
        ...


class AllNumbers(eqx.Module):
    """Every age in every year is a state, the first year too, as in SAM. It has one category."""

    log_n: ByYearAndAge
    numbers: Innovations

    def history(self, schedules: Schedules) -> History:
        return History(schedules, self.log_n)

    def nll(self, history: History) -> dict[str, Array]:
        return {"numbers": self.numbers.nll(self.log_n[:, 0], history.expected_log_n()[:, 0])}

    def residuals(self, history: History) -> Residuals:
        z = self.numbers.residuals(self.log_n[:, 0], history.expected_log_n()[:, 0])
        return {"numbers": z[:, None]}

    def peeled(self, years: int) -> Self:
        return self

    def simulate(self, key: Array, schedules: Schedules) -> dict[str, Array]:
        drawn = self.numbers.simulate(key, self.log_n[:, 0])[:, None]
        relative = np.ones(len(drawn) - 1, dtype=bool)
        return {"log_n": schedules.run(drawn[0], drawn[1:, 0, 0], relative, drawn[1:, :, 1:])[0]}


class Equilibrium(eqx.Module):
    """The stock at equilibrium with the first year's biology and selectivity.

    Attributes:
        shift: Added to its log recruits.
        guess: Log recruits from which to search for those that replace themselves.
        rate: The rate of fishing, shared equally among the fleets; None for an unfished stock.
        recruits: In place of those that the curve gives.
        by_fleet: Each fleet fishes at its own start rate instead.
        on_curve: The recruits are those of the curve for the "fished" or the "unfished" stock, and
            `recruits` is only where the search for them starts.
    """

    shift: Field = None
    guess: Leaf = None
    rate: Leaf = None
    recruits: Field = None
    by_fleet: bool = eqx.field(static=True, default=False)
    on_curve: str = eqx.field(static=True, default="")

    def _rates(self, schedules: Schedules) -> RateTable:
        if self.rate is None:
            return schedules.start_rates if self.by_fleet else RateTable([], None)
        n_fleets = len(schedules.fleets)
        return RateTable(schedules.fleets, jnp.full((n_fleets, 1, 1, 1), self.rate / n_fleets))

    def cycle(self, schedules: Schedules) -> AnnualCycle:
        """Compute the year that repeats itself."""
        stock, rates, dimensions = schedules.unfished, self._rates(schedules), schedules.dimensions
        if rates.fleets:
            killed = tuple(by_year[0] for by_year in schedules.killed(rates))
            stock = schedules.per_recruit(annual_cycle.fishing_mortality(dimensions, killed))
        # SS3 adds its offset to the SSB of every year, but not to that of the equilibrium.
        offset = schedules.ssb_offset if self.by_fleet else 0.0

        def curve(ssb: Array) -> Array:
            return schedules.log_recruits(ssb - offset, jnp.log(ssb / stock.ssb), jnp.array(0))

        log_recruits = self.guess
        if self.recruits is not None:
            log_recruits = jnp.log(evaluate(self.recruits, schedules.grid)[0, 0, 0])
        # A curve that is given by its unfished recruits need not be solved for them.
        is_solved = self.on_curve == "unfished" or (self.on_curve and rates.fleets)
        if self.recruits is None or is_solved:
            per_recruit = schedules.unfished.ssb if self.on_curve == "unfished" else stock.ssb
            log_recruits = equilibrium.log_recruits(curve, per_recruit, log_recruits)
        if self.shift is not None:
            log_recruits += evaluate(self.shift, schedules.grid)[0, 0, 0]
        # An equilibrium has no order of events that could spare its recruits.
        dimensions = dataclasses.replace(dimensions, recruits_after_fishing=False)
        return AnnualCycle(dimensions, stock.year, stock.log_n(0) + log_recruits, stock.f)

    def __call__(self, schedules: Schedules) -> AtAge:
        return self.cycle(schedules).log_n(0)


class FreeStart(eqx.Module):
    """The first year's numbers at age.

    Unless they are given by sex, they are split by the sex ratio of recruits. Unless they are
    given by area, or by growth pattern, they are split among those as an unfished stock is.
    """

    numbers: Field

    def __call__(self, schedules: Schedules) -> AtAge:
        dimensions, numbers = schedules.dimensions, evaluate(self.numbers, schedules.grid)[0]
        named = self._names_given(len(numbers) > 1)
        sizes = [len(names) for names in dimensions.names.values()]
        split = [not named & set(names) for names in dimensions.names.values()]
        if (unfished := schedules.unfished_distribution) is not None:
            weights = unfished[0].reshape(*sizes, -1)
            totals = weights.sum(axis=tuple(k for k in (0, 1) if split[k]), keepdims=True)
            numbers = numbers * (weights / totals).reshape(dimensions.shape[1:]) + dynamics.NO_FISH
        if split[2] and dimensions.n_sexes == 2:
            ratio = schedules.years.recruit_shares[0].reshape(-1, 2).sum(axis=0)
            numbers = numbers * jnp.tile(ratio, sizes[0] * sizes[1])[:, None]
        return jnp.log(jnp.broadcast_to(numbers, dimensions.shape[1:]))

    def _names_given(self, differs: bool) -> set[str]:
        """Name the sexes, areas and patterns that are given. Only sexes differ within an array."""
        nested, named = find(self.numbers, ByCategory), set()
        for by_category in nested:
            named |= set(by_category.fields)
            nested += find(by_category.fields, ByCategory)
        tables = [x for x in jax.tree.leaves(self.numbers) if np.shape(x)[1:2] == (2,)]
        return named | ({"female"} if tables or (differs and not named) else set())


class Recruits(eqx.Module):
    """Recruits are states in a run of years, and follow their curve exactly in the others.

    Attributes:
        multiplier: Of the first year's numbers.
        log_recruits: Of all categories together, from the year at position `first_year` on.
        survival: If the older ages are states too. The recruits must then be states in every year
            from the second on.
        correction: 1 if the dynamics give the mean of the states, and 0 if their median. Without
            survivors as states, it can be a share for each year of `log_recruits`.
        live: If the run ends before the last year: false for the states that a peel has put back
            on the curve.
    """

    start: Equilibrium | FreeStart
    multiplier: Field
    log_recruits: Float[Leaf, " year"]
    first_year: int = eqx.field(static=True)
    process: Autoregression | None
    survival: Survival | None = None
    correction: Leaf = 1.0
    live: Leaf = None

    def _first_log_n(self, schedules: Schedules) -> AtAge:
        log_n = self.start(schedules)
        if self.multiplier is None:
            return log_n
        return log_n + jnp.log(evaluate(self.multiplier, schedules.grid)[0])

    def _in_all_years(self, values: Array, schedules: Schedules) -> Array:
        later = schedules.dimensions.n_years - self.first_year - len(values)
        return jnp.pad(values, (self.first_year - 1, later))

    @property
    def _own_years(self) -> slice:
        """The years in which recruits are states, among those from the second on."""
        return slice(self.first_year - 1, self.first_year - 1 + len(self.log_recruits))

    def _bias(self, sd: Array) -> Array:
        return -0.5 * self.correction * sd**2

    def history(self, schedules: Schedules) -> History:
        first = self._first_log_n(schedules)
        if self.survival is not None:
            recruits, shares = self.log_recruits[:, None], schedules.later_recruit_shares
            recruits = recruits if shares is None else recruits + jnp.log(shares)
            later = jnp.concatenate([recruits[..., None], self.survival.log_survivors], axis=-1)
            return History(schedules, jnp.concatenate([first[None], later]))
        recruits = self._in_all_years(self.log_recruits, schedules)
        if len(recruits) == len(self.log_recruits):
            return History(schedules, *schedules.run(first, recruits))
        live = jnp.ones(len(self.log_recruits), dtype=bool) if self.live is None else self.live
        is_state = self._in_all_years(live, schedules)
        return History(schedules, *schedules.run(first, recruits * is_state, ~is_state))

    def _errors(self, history: History, process: Autoregression) -> Float[Array, "year 1"]:
        errors = self.log_recruits - history.expected_log_recruits[self._own_years]
        return (errors - self._bias(process.sd))[:, None]

    def nll(self, history: History) -> dict[str, Array]:
        if self.process is None:
            return {}
        terms = {"recruitment": self.process.nll(self._errors(history, self.process))}
        return terms if self.survival is None else terms | self.survival.nll(history)

    def residuals(self, history: History) -> Residuals:
        if self.process is None:
            return {}
        scores = {"recruitment": self.process.residuals(self._errors(history, self.process))[:, 0]}
        return scores if self.survival is None else scores | self.survival.residuals(history)

    def peeled(self, years: int) -> Self:
        """The end of the run moves if it is before the last year, and so does a falling ramp."""
        live, correction = self.live, self.correction
        if live is not None:
            live = np.arange(len(live)) < live.sum() - years
        if np.ndim(correction):
            year = np.arange(len(correction))
            ahead = correction[np.minimum(year + years, year[-1])]
            top = year[correction == correction.max()][-1]
            correction = np.where(year + years > top, np.minimum(correction, ahead), correction)
        return dataclasses.replace(self, live=live, correction=correction)

    def simulate(self, key: Array, schedules: Schedules) -> dict[str, Array]:
        if self.process is None:
            return {}
        keys, survival = jax.random.split(key), None
        errors = self.process.simulate(keys[0], self.log_recruits[:, None])[:, 0]
        if self.survival is not None:
            survival = self.survival.simulate_errors(keys[1], schedules)
        return self.after(errors + self._bias(self.process.sd), survival, schedules)

    def after(self, errors: Array, survival: Leaf, schedules: Schedules) -> dict[str, Array]:
        """The states that follow from these log deviations of the recruits and the survivors."""
        errors = self._in_all_years(errors, schedules)
        relative = np.ones(len(errors), dtype=bool)
        log_n = schedules.run(self._first_log_n(schedules), errors, relative, survival)[0][1:]
        drawn = {"log_recruits": dynamics.log_sum(log_n[self._own_years, :, 0], axis=1)}
        return drawn if survival is None else drawn | {"log_survivors": log_n[..., 1:]}
