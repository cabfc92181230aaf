"""A stock whose unknowns are the deviations of its recruits, as in Methot and Wetzel (2013)."""

import dataclasses
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, Grid, evaluate, over_years
from jaxsa.models.history import History
from jaxsa.models.noise import LOG_ROOT_TWO_PI
from jaxsa.models.parts import key_for
from jaxsa.models.processes import Autoregression, Residuals
from jaxsa.models.schedules import Schedules
from jaxsa.models.states import Equilibrium
from jaxsa.models.survival import Survival, Survivors
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.dynamics import log_sum

NAME = "recruitment_deviations"
# So small that the mean adds nothing to the standard error of a deviation.
_SD_OF_MEAN = 0.03
Yearly = Float[Leaf, " year"]


class LaterRecruits(eqx.Module):
    """From the year at position `first_year` on, a `level` takes the place of the curve.

    Attributes:
        averaged: If the level is a factor on the mean recruits, the slice of their years.
    """

    first_year: int = eqx.field(static=True)
    level: Field
    averaged: tuple[int, int] | None = eqx.field(static=True)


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
        from_level: 1 for the deviations that are from the `level`, with no correction. What is
            penalised is still their departure from the curve.
        sum_weight: Of a penalty on the square of the sum of the departures.
        start_shift_weight: Of a penalty on the shift in the recruits of the `start`, if it has one.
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
    from_level: Yearly
    level: Field
    sum_weight: float = eqx.field(static=True)
    later: LaterRecruits | None
    start: Equilibrium
    start_shift_weight: float | None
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

    def _in_model_years(self, values: Array) -> Yearly:
        return over_years(values, self.first_year, range(self.n_years))

    def _bias(self, grid: Grid) -> Yearly:
        return -0.5 * self.correction * self.sd_and_correlation(grid)[0] ** 2

    def deviations_and_bias(self, grid: Grid) -> tuple[Yearly, Yearly]:
        """Give the deviation of each year of a grid, and its correction for bias."""
        deviations, bias = (
            over_years(values, self.first_year, range(grid.n_years))
            for values in (self._deviations, self._bias(grid))
        )
        return deviations, bias

    def _run(self, schedules: Schedules, initial: AnnualCycle, **older_ages: Leaf) -> tuple:
        """Run through the years from an equilibrium. See `Schedules.run`."""
        grid, n_ages = schedules.grid, len(schedules.grid.ages)
        bias = self._bias(grid)
        errors = self._deviations + (bias if self.level is None else bias * (1 - self.from_level))
        of_first_ages = over_years(errors, self.first_year, range(0, -n_ages, -1))
        waits = int(schedules.dimensions.recruits_wait)
        # If recruits wait, the first year's deviation is that of the second year's youngest fish.
        first = initial.log_n(0) + (of_first_ages.at[0].set(0.0) if waits else of_first_ages)
        errors, on_curve = self._in_model_years(errors), np.ones(self.n_years, bool)
        recruits = errors + evaluate(self.shift, grid)[:, 0, 0]
        if self.level is not None:
            on_curve = self._in_model_years(self.from_level) == 0
            log_level = jnp.log(evaluate(self.level, grid)[:, 0, 0])
            recruits = jnp.where(on_curve, recruits, log_level + errors)
        first_recruits = log_sum(initial.log_n(0)[:, 0])

        def run(recruits: Array, on_curve: np.ndarray) -> tuple:
            by_year = recruits[: self.n_years - waits], on_curve[: self.n_years - waits]
            return schedules.run(first, *by_year, first_recruits=first_recruits, **older_ages)

        if (later := self.later) is None:
            return run(recruits, on_curve)
        log_level = jnp.log(evaluate(later.level, grid)[0, 0, 0])
        if later.averaged is not None:
            log_n = run(recruits, on_curve)[0][waits:][slice(*later.averaged)]
            log_level += jnp.log(jnp.exp(log_n[:, :, 0]).sum(axis=1).mean())
            errors = self._in_model_years(self._deviations)
        is_earlier = np.arange(self.n_years) < later.first_year
        return run(jnp.where(is_earlier, recruits, log_level + errors), on_curve & is_earlier)

    def history(self, schedules: Schedules) -> History:
        initial = self.start.cycle(schedules)
        log_survivors = None if self.survival is None else self.survival.log_survivors
        log_n, *rest = self._run(schedules, initial, log_survivors=log_survivors)
        if schedules.counts_first_recruits:
            # The fish of age 0 that spawn are the equilibrium's, and not the first year's own.
            schedules = schedules.with_first_spawners(initial.log_n(0)[:, 0] - log_n[0, :, 0])
        history = History(schedules, log_n, *rest)
        history.initial = initial
        history.recruit_deviations = self._in_model_years(self._deviations)
        return history

    def survivors_after(self, survival_errors: Leaf, schedules: Schedules) -> Survivors:
        """Compute the log numbers of the older ages that follow from these errors, or from none."""
        log_n = self._run(schedules, self.start.cycle(schedules), survival_errors=survival_errors)[
            0
        ]
        return log_n[1:, :, 1:]

    def _process(self, grid: Grid) -> Autoregression:
        sd, rho = self.sd_and_correlation(grid)
        return Autoregression(sd, rho * self.correlated[:, None])

    def _departures(self, history: History) -> Yearly:
        """Give the log of the recruits over their curve, without the correction for bias."""
        if self.level is None:
            return self._deviations
        years = np.arange(self.n_years)
        previous = history.log_recruits[np.maximum(years - 1, 0)]
        expected = history.schedules.log_recruits(history.ssb, previous, jnp.asarray(years))
        gaps = history.log_recruits - expected - evaluate(self.shift, history.grid)[:, 0, 0]
        positions = range(self.first_year, self.first_year + len(self.values))
        is_replaced = (self.from_level > 0) & np.isin(positions, years)
        departures = over_years(gaps, 0, positions) - self._bias(history.grid)
        return jnp.where(is_replaced, departures, self._deviations)

    def _scores(self, history: History) -> Yearly:
        """Give the departures as independent standard normal values."""
        return self._process(history.grid).residuals(self._departures(history)[:, None])[:, 0]

    def squares(self, history: History) -> Array:
        """Compute the part of each year's term that its deviation causes."""
        uncorrelated = self._deviations / self.sd_and_correlation(history.grid)[0]
        scores = self._scores(history)
        return 0.5 * (self.weights * scores**2 + self.extra_weights * uncorrelated**2)

    def nll(self, history: History) -> dict[str, Array]:
        log_sd = self._process(history.grid).shocks(self._deviations[:, None])[1][:, 0]
        # SS3 counts the sd of the deviations in every year, and never that of their shocks.
        log_sd = log_sd + LOG_ROOT_TWO_PI if self.has_constants else log_sd[:1]
        terms = self.squares(history) + self.log_sd_weights * log_sd
        terms += 0.5 * self.centred * (self._mean / _SD_OF_MEAN) ** 2
        by_name = {NAME: terms}
        if self.sum_weight:
            total = self._departures(history) @ self.from_level
            by_name["sum_of_deviations"] = self.sum_weight * total**2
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
        shift = evaluate(self.start.shift, history.grid)[0, 0, 0]
        return shift * mean_age / self.sd_and_correlation(history.grid)[0]

    def residuals(self, history: History) -> Residuals:
        scores = {NAME: self._scores(history)}
        return scores if self.survival is None else scores | self.survival.residuals(history)

    def peeled(self, years: int) -> Self:
        is_known = self.first_year + np.arange(len(self.centred)) < self.n_years - years
        return dataclasses.replace(self, centred=self.centred * is_known)

    def simulate(self, key: Array, schedules: Schedules) -> dict[str, Array]:
        deviations = self._process(schedules.grid).simulate(key, self.values[:, None])[:, 0]
        if self.survival is None:
            return {NAME: deviations}
        errors = self.survival.simulate_errors(key_for(key, "survival"), schedules)
        survivors = dataclasses.replace(self, values=deviations).survivors_after(errors, schedules)
        return {NAME: deviations, "log_survivors": survivors}
