"""A fitted stock's biology and fishing in its benchmarks, and in the years of its forecast."""

import dataclasses
from collections import OrderedDict
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa._types import Leaf
from jaxsa.models import gear_tables
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.fields import Grid, Pattern, Shares, evaluate
from jaxsa.models.fishing import Fishery
from jaxsa.models.forecast_rules import ForecastRules, RelativeF, Window, Windows
from jaxsa.models.gears import Selection
from jaxsa.models.growth import GrowthBetweenAges
from jaxsa.models.history import History
from jaxsa.models.recruit_deviations import RecruitDeviations
from jaxsa.models.schedules import Schedules
from jaxsa.population.arrays import product
from jaxsa.population.fishing import Fishing
from jaxsa.population.year import Gear, Rates, Year

# The relative F of a fleet that must be able to fish, though it has not.
_LEAST_F = 1e-6
_TINY = 1e-30


class LaterYears:
    """Evaluates a model's parts past its last year, where each runs on by its own terms.

    Attributes:
        schedules: Over the model's years and the forecast's, with no fishing.
        past: The record of each of the model's years.
        durations: Each fleet's rate for an F of 1 a year.
    """

    def __init__(self, model: AgeStructured, history: History, rules: ForecastRules) -> None:
        self.model, self.history, self.rules = model, history, rules
        self.count = model.dimensions.n_years
        # Projections need a year to come, even if the rules ask for benchmarks alone.
        self.n_later = max(rules.n_years, 1)
        dimensions = dataclasses.replace(model.dimensions, n_years=self.count + self.n_later)
        self.fisheries = OrderedDict(
            (name, dataclasses.replace(fleet, rate=0.0, start_rate=None))
            for name, fleet in model.fisheries.items()
        )
        parts = history.schedules.biology, model.distribution, model.recruitment, self.fisheries
        self.schedules = Schedules(dimensions, *parts, ())
        self.past = history.years()
        durations = self.schedules.durations
        self.durations = np.ones_like(durations) if dimensions.discrete else durations

    def _mean(self, values: Leaf, window: Window) -> Leaf:
        """Average values over a window, or without one select the years of the forecast."""
        if values is None or not jnp.ndim(values) or len(values) == 1:
            return values
        if window is None:
            return values[self.count :]
        return jnp.tensordot(window, values[: self.count], 1)[None]

    def _weighted_mean(self, values: Leaf, weights: Leaf, window: Window) -> Leaf:
        if values is None or window is None or weights is None:
            return self._mean(values, window)
        weights = weights + _TINY
        return self._mean(values * weights, window) / self._mean(weights, window)

    def _stock(self, years: Year, windows: Windows, count: int) -> Year:
        """Average all of some years but their fishing, and give the result `count` rows."""
        biology, m = windows.biology, years.m
        stock = Year(
            m=self._mean(m, windows.m),
            weight=self._mean(years.weight, biology),
            maturity=self._mean(years.maturity, biology),
            spawning_weight=self._weighted_mean(years.spawning_weight, years.maturity, biology),
            f_before=self._mean(years.f_before, biology),
            m_before=self._mean(years.m_before, biology),
            recruit_shares=self._mean(years.recruit_shares, windows.distribution),
            movement=self._mean(years.movement, windows.movement),
            retainable=self._mean(jnp.asarray(self.schedules.retainable), windows.selectivity),
            m_by_season=self._weighted_mean(years.m_by_season, m[:, None], windows.m),
            sex_change=self._mean(years.sex_change, biology),
        )
        return jax.tree.map(
            lambda values, past: jnp.broadcast_to(values, (count, *past.shape[1:])),
            stock,
            self.past._replace(gears=None, rates=None),
        )

    def _grid(self, grid: Grid, window: Window) -> Grid:
        """Average the sizes of a grid. As in SS3, weight at length is then the last year's."""
        last = None if window is None else np.arange(self.count) == self.count - 1
        key, growth = self._mean(grid.key, window), self.schedules.biology.growth
        if window is not None and isinstance(growth, GrowthBetweenAges) and growth.varies_from:
            key = growth.extend(grid, lambda lengths: self._mean(lengths, window)).key
        has_lengths = grid.weight_at_length is not None
        return grid._replace(
            n_years=1,
            key=key,
            weight=self._mean(grid.weight, last if has_lengths else window),
            weight_at_length=self._mean(grid.weight_at_length, last),
        )

    def _fleet(self, name: str, windows: Windows) -> tuple[Fishery, Selection]:
        """Average the curves of the fish that a fleet catches, lands and kills, each on its own."""
        fleet, window = self.fisheries[name], windows.selectivity
        grid = self.schedules.grids[fleet.growth_time]
        selected, kept = self.schedules.selections[name]

        def among(shares: Shares, fish: Any) -> Shares:
            pairs = zip(shares, fish, strict=True)
            return Shares(*(self._weighted_mean(share, x, window) for share, x in pairs))

        dying = fleet.discard_mortality
        if dying is not None:
            pattern = dying if isinstance(dying, Pattern) else Pattern(dying)
            released = [
                None if share is None else product(fish, 1 - share)
                for fish, share in zip(selected, kept, strict=True)
            ]
            dying = Pattern(*among(pattern.shares(grid), released))
        weights = {
            key: None if field is None else self._mean(evaluate(field, grid), windows.biology)
            for key, field in vars(fleet).items()
            if key in ("catch_weight", "landed_weight")
        }
        if windows.biology is None and name in (given := self.rules.weights.by_fleet):
            weights["catch_weight"] = evaluate(given[name], grid._replace(n_years=1))
        selection = Selection(among(selected, (None, None)), among(kept, selected))
        return dataclasses.replace(fleet, discard_mortality=dying, **weights), selection

    def _gears(self, windows: Windows, count: int) -> Gear:
        fleets = {name: self._fleet(name, windows) for name in self.fisheries}
        times = {0.0, *(fleet.growth_time for fleet in self.fisheries.values())}
        grids = {x: self._grid(self.schedules.grids[x], windows.biology) for x in times}
        fisheries = {name: fleet for name, (fleet, _) in fleets.items()}
        selections = {name: selection for name, (_, selection) in fleets.items()}
        gears = gear_tables.of_fleets(fisheries, selections, grids, with_dead_size=True)
        return gear_tables.with_years_first(gears, len(fleets), count, self.model.dimensions)

    def _mean_f(self, window: Window) -> Rates:
        """Average each fleet's F over a window. Those with a fixed F are given 0."""
        bycatch = self.rules.bycatch
        f = window @ self.past.rates / self.durations
        return f if bycatch is None else f * (1 - bycatch.has_fixed_f)

    @property
    def recent_f(self) -> Array:
        """The summed F in the forecast's years of relative F."""
        return self._mean_f(self.rules.relative_f.window).sum()

    def _relative_f(self, relative: RelativeF) -> Rates:
        f = self._mean_f(relative.window) if relative.given is None else relative.given
        if (bycatch := self.rules.bycatch) is not None:
            f = f * (1 - bycatch.has_fixed_f)
        return f / (f.sum() + _TINY)

    @cached_property
    def fishing(self) -> Fishing:
        """How F and catch are measured, with the bycatch fleets and the cap on F."""
        fishing, bycatch = self.history.fishing(self.model.fbar_ages), self.rules.bycatch
        dimensions = dataclasses.replace(fishing.dimensions, max_rate=self.rules.max_f)
        fishing = dataclasses.replace(fishing, dimensions=dimensions, quota_of="dead")
        if bycatch is None:
            return fishing
        rates = bycatch.f * self.durations + (bycatch.windows * self.past.rates).sum(axis=0)
        return dataclasses.replace(fishing, fixed_rates=rates, is_counted=bycatch.is_counted)

    @property
    def fishing_at_equilibrium(self) -> Fishing:
        """The same for an equilibrium, which has no order of events that could spare recruits."""
        dimensions = dataclasses.replace(self.fishing.dimensions, recruits_after_fishing=False)
        return dataclasses.replace(self.fishing, dimensions=dimensions)

    @cached_property
    def benchmark_year(self) -> Year:
        """The year that every benchmark repeats. Its rates are those of a multiplier of 1."""
        benchmarks = self.rules.benchmarks
        year = self._stock(self.schedules.years_at_equilibrium, benchmarks.windows, 1)
        year = year._replace(gears=self._gears(benchmarks.windows, 1)).at(0)
        return year._replace(rates=self._relative_f(benchmarks.relative_f) * self.durations)

    def _with_given_weights(self, years: Year) -> Year:
        weights, grid = self.rules.weights, self.schedules.grid._replace(n_years=1)
        given = {"weight": weights.stock, "spawning_weight": weights.spawning}
        return years._replace(
            **{
                name: jnp.broadcast_to(evaluate(field, grid), years.m.shape)
                for name, field in given.items()
                if field is not None
            }
        )

    @cached_property
    def forecast_years(self) -> Year:
        """The years of the forecast. Their rates are those of a multiplier of 1."""
        rules, count = self.rules, self.n_later
        f = self._relative_f(rules.relative_f)
        if (fixed := rules.fixed) is not None:
            f = jnp.where(fixed.is_given.any(axis=0) & (f == 0), _LEAST_F, f)
        years = self._with_given_weights(self._stock(self.schedules.years, rules.windows, count))
        rates = jnp.tile(f * self.durations, (count, 1))
        return years._replace(gears=self._gears(rules.windows, count), rates=rates)

    def years_at_equilibrium(self, forecast_rates: Rates) -> Year:
        """Give the model's years and then the forecast's, as an equilibrium has them."""
        at_equilibrium, count = self.schedules.years_at_equilibrium, self.count
        past = self.past.changed(
            **{
                name: jnp.broadcast_to(values[:count], getattr(self.past, name).shape)
                for name, values in at_equilibrium._asdict().items()
                if values is not None
            }
        )
        if not self.rules.n_years:
            return past
        later = self._stock(at_equilibrium, self.rules.windows, self.rules.n_years)
        later = self._with_given_weights(later)
        later = later._replace(gears=self.forecast_years.gears, rates=forecast_rates)
        return jax.tree.map(lambda *rows: jnp.concatenate(rows), past, later)

    def given_log_recruits(self, virgin_recruits: Array, with_deviations: bool) -> Array:
        """Give the log recruits to come or, if they rest on the curve, their departures from it.

        If recruits wait, there is one more: the first are of the model's last spawning.
        """
        rules, states, grid = self.rules, self.model.states, self.schedules.grid
        assert isinstance(states, RecruitDeviations)
        deviations, bias = states.deviations_and_bias(grid)
        waits = int(grid.dimensions.recruits_wait)
        if rules.recruits_of == "curve":
            level = evaluate(states.shift, grid)[:, 0, 0]
        elif rules.recruits_of == "virgin":
            level = jnp.log(virgin_recruits)
        else:
            # If recruits wait, those of the last year's spawning are not known yet.
            recruits = jnp.exp(self.history.log_recruits[waits:])
            weights = rules.recruit_window[: len(recruits)]
            level, bias = jnp.log(jnp.average(recruits, weights=weights)), 0.0
        is_deviating = with_deviations | (np.arange(grid.n_years) < self.count)
        logs = level + np.log(rules.recruit_factor) + is_deviating * (deviations + bias)
        return logs[self.count - waits :]

    def unfished_ssb(self) -> Array:
        """Compute the SSB of every year, with the same deviations and no fishing at any time."""
        states = dataclasses.replace(self.model.states, n_years=self.schedules.dimensions.n_years)  # pyright: ignore[reportArgumentType]
        return states.history(self.schedules).ssb[: self.count + self.rules.n_years]
