"""A stock whose unknowns are the deviations of its recruits, as in Methot and Wetzel (2013)."""

import dataclasses
import math
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, Grid, evaluate, over_years
from jaxsa.models.history import History
from jaxsa.models.parts import key_for
from jaxsa.models.processes import Residuals
from jaxsa.models.schedules import Schedules
from jaxsa.models.survival import Survival, Survivors
from jaxsa.population import annual_cycle, equilibrium
from jaxsa.population.annual_cycle import AnnualCycle

NAME = "recruitment_deviations"
# So small that the mean adds nothing to the standard error of a deviation.
_SD_OF_MEAN = 0.03
Yearly = Float[Leaf, " year"]


class RecruitDeviations(eqx.Module):
    """`recruits = curve exp(shift + deviation - correction sd^2 / 2)`, at age 0.

    The first year is at equilibrium with the fleets' start rates. Deviations of earlier years
    multiply its older ages, and those after the last year have no effect.

    Attributes:
        first_year: The position of the first deviation among the model's years. It may be negative.
        weights, log_sd_weights: Of `(deviation / sd)^2 / 2` and of `log sd` in the likelihood.
        centred: 1 for the deviations that sum to zero. Their mean is taken off, and is penalised.
        correlated: 1 for the deviations that the `correlation` ties to the one before.
        extra_weights: Of a further `(deviation / sd)^2 / 2`, which ignores the correlation.
        start_shift: Added to the log recruits of the equilibrium.
        start_shift_weight: Of a penalty on that shift, if it has one.
        start_recruits: Of the equilibrium or, if it is `on_curve`, where to search for those from.
        has_constants: The density has its `log(2 pi) / 2`.
        survival: If the numbers at the older ages are states.
    """

    values: Yearly
    first_year: int = eqx.field(static=True)
    sd: Field
    correlation: Field
    shift: Field
    correction: Yearly
    weights: Yearly
    log_sd_weights: Yearly
    centred: Yearly
    correlated: Yearly
    extra_weights: Yearly
    start_shift: Field
    start_shift_weight: float | None
    start_recruits: Field
    on_curve: bool = eqx.field(static=True)
    has_constants: bool = eqx.field(static=True)
    n_years: int = eqx.field(static=True)
    survival: Survival | None = None

    def sd_and_correlation(self, grid: Grid) -> tuple[Array, Array]:
        return evaluate(self.sd, grid)[0, 0, 0], evaluate(self.correlation, grid)[0, 0, 0]

    @property
    def _mean(self) -> Array:
        return self.values @ self.centred / jnp.maximum(self.centred.sum(), 1)

    @property
    def _deviations(self) -> Array:
        return self.values - self.centred * self._mean

    def _initial(self, schedules: Schedules) -> AnnualCycle:
        stock, dimensions = schedules.unfished, schedules.dimensions
        rates = schedules.start_rates
        if rates.fleets:
            killed = tuple(by_year[0] for by_year in schedules.killed(rates))
            stock = schedules.per_recruit(annual_cycle.fishing_mortality(dimensions, killed))
        log_recruits = jnp.log(evaluate(self.start_recruits, schedules.grid)[0, 0, 0])
        if self.on_curve and rates.fleets:

            def curve(ssb: Array) -> Array:
                return schedules.log_recruits(
                    ssb - schedules.ssb_offset, log_recruits, jnp.array(0)
                )

            log_recruits = equilibrium.log_recruits(curve, stock.ssb, log_recruits)
        if self.start_shift is not None:
            log_recruits += evaluate(self.start_shift, schedules.grid)[0, 0, 0]
        # An equilibrium has no order of events that could spare its recruits.
        dimensions = dataclasses.replace(dimensions, recruits_after_fishing=False)
        return AnnualCycle(dimensions, stock.year, stock.log_n(0) + log_recruits, stock.f)

    def _run(self, schedules: Schedules, initial: AnnualCycle, **older_ages: Leaf) -> tuple:
        """Run through the years from an equilibrium. See `Schedules.run`."""
        grid, n_ages = schedules.grid, len(schedules.grid.ages)
        errors = self._deviations - 0.5 * self.correction * self.sd_and_correlation(grid)[0] ** 2
        first = initial.log_n(0) + over_years(errors, self.first_year, range(0, -n_ages, -1))
        recruits = over_years(errors, self.first_year, range(self.n_years))
        recruits += evaluate(self.shift, grid)[:, 0, 0]
        return schedules.run(first, recruits, np.ones(self.n_years, bool), **older_ages)

    def history(self, schedules: Schedules) -> History:
        initial = self._initial(schedules)
        log_survivors = None if self.survival is None else self.survival.log_survivors
        history = History(schedules, *self._run(schedules, initial, log_survivors=log_survivors))
        history.initial = initial
        years = range(self.n_years)
        history.recruit_deviations = over_years(self._deviations, self.first_year, years)
        return history

    def survivors_after(self, survival_errors: Leaf, schedules: Schedules) -> Survivors:
        """Compute the log numbers of the older ages that follow from these errors, or from none."""
        log_n = self._run(schedules, self._initial(schedules), survival_errors=survival_errors)[0]
        return log_n[1:, :, 1:]

    def _scores(self, grid: Grid) -> tuple[Array, Array]:
        """The deviations as independent standard normal values, and the log sd of each."""
        (sd, rho), deviations = self.sd_and_correlation(grid), self._deviations
        rho *= self.correlated * (np.arange(len(deviations)) > 0)
        sd *= jnp.sqrt(1 - rho**2)
        return (deviations - rho * jnp.roll(deviations, 1)) / sd, jnp.log(sd)

    def squares(self, grid: Grid) -> Array:
        """The part of each year's term that its deviation causes."""
        uncorrelated = self._deviations / self.sd_and_correlation(grid)[0]
        return 0.5 * (
            self.weights * self._scores(grid)[0] ** 2 + self.extra_weights * uncorrelated**2
        )

    def nll(self, history: History) -> dict[str, Array]:
        log_sd = self._scores(history.grid)[1]
        if self.has_constants:
            log_sd += 0.5 * math.log(2 * math.pi)
        else:
            log_sd = log_sd[:1]
        terms = self.squares(history.grid) + self.log_sd_weights * log_sd
        terms += 0.5 * self.centred * (self._mean / _SD_OF_MEAN) ** 2
        by_name = {NAME: terms}
        if self.start_shift_weight is not None:
            score = self._start_shift_score(history)
            by_name["start_shift"] = 0.5 * self.start_shift_weight * score**2
        return by_name if self.survival is None else by_name | self.survival.nll(history)

    def _start_shift_score(self, history: History) -> Array:
        """Divide the shift by its sd, which is that of one year class over the mean age.

        As in SS3, the mean age is `1 / M - 0.5`, with the first M of the middle age.
        """
        years, n_ages = history.schedules.years, len(history.grid.ages)
        m = years.m if years.m_by_season is None else years.m * years.m_by_season[:, 0]
        mean_age = 1 / jnp.broadcast_to(m[0, 0], n_ages)[(n_ages - 1) // 2] - 0.5
        shift = evaluate(self.start_shift, history.grid)[0, 0, 0]
        return shift * mean_age / self.sd_and_correlation(history.grid)[0]

    def residuals(self, history: History) -> Residuals:
        scores = {NAME: self._scores(history.grid)[0]}
        return scores if self.survival is None else scores | self.survival.residuals(history)

    def peeled(self, years: int) -> Self:
        is_known = self.first_year + np.arange(len(self.centred)) < self.n_years - years
        return dataclasses.replace(self, centred=self.centred * is_known)

    def simulate(self, key: Array, schedules: Schedules) -> dict[str, Array]:
        sd, rho = self.sd_and_correlation(schedules.grid)
        normal = jax.random.normal(key, self.values.shape)

        def advance(last: Array, new: Array) -> tuple[Array, Array]:
            return rho * last + jnp.sqrt(1 - rho**2) * new, last

        deviations = sd * jax.lax.scan(advance, normal[0], jnp.roll(normal, -1))[1]
        if self.survival is None:
            return {NAME: deviations}
        errors = self.survival.simulate_errors(key_for(key, "survival"), schedules)
        survivors = dataclasses.replace(self, values=deviations).survivors_after(errors, schedules)
        return {NAME: deviations, "log_survivors": survivors}
