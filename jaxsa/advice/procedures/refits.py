"""Estimators that fit a model inside the loop, each year from where the last fit ended.

The model covers all the years of the loop from the start, and those to come are masked.
"""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.forecast.projectors import AgeProjector
from jaxsa.advice.procedures.estimators import Estimate, Estimator, View, if_old, last_year_of
from jaxsa.advice.procedures.fitted import Fitted, joint_of
from jaxsa.advice.reference_points import equilibria
from jaxsa.advice.stock import history
from jaxsa.advice.stock.averaging import Windows, average
from jaxsa.engine.laplace import approximation
from jaxsa.engine.laplace.structure import Structure
from jaxsa.engine.optimise import implicit, traced_search, trust_region
from jaxsa.engine.optimise.traced_search import Start
from jaxsa.errors import InputError
from jaxsa.models.observations import Series
from jaxsa.population.annual_cycle import AnnualCycle

_MAX_ITERATIONS = 60
# With less curvature than this, a parameter has run off, or belongs to a year that is to come.
_FLAT = 1e-2


def _in_rows_of(series: Series, record: Array) -> Array:
    """Arrange a record by year as a series' rows. It has all the samples of a year side by side."""
    n_rows, n_columns = series.values.shape
    by_sample = record.reshape(len(record), -1, n_columns)
    if series.rows is None:
        return by_sample[series.years, 0]
    # The rows of the loop's years come last, and each of those years has the same samples.
    return by_sample[series.rows, np.arange(-n_rows, 0) % by_sample.shape[1]]


class Refit(eqx.Module):
    """A model, and its fit to the history.

    Attributes:
        structure: Of the Hessian in the random effects or, if `by_newton`, in the fixed effects.
        by_newton: The model has no random effects and a sparse Hessian, so Newton's method serves.
        sources: For each of the model's series, the survey that fills it.
        history: How many years came before the loop.
        tolerance: Of the gradient.
        has_derivatives: The optimum follows the data. A loop with that is not kept in the cache.
    """

    model: Fitted
    structure: Structure
    first: Start
    by_newton: bool = eqx.field(static=True)
    sources: tuple[tuple[str, str], ...] = eqx.field(static=True)
    history: int = eqx.field(static=True)
    tolerance: float = eqx.field(static=True, default=1e-3)
    has_derivatives: bool = eqx.field(static=True, default=False)

    def with_records(self, view: View) -> Any:
        """The model's tree, with the rows that the loop has observed."""
        tree = self.model.tree
        observations = OrderedDict(tree.observations)
        for name, source in self.sources:
            series = observations[name]
            seen = _in_rows_of(series, view.seen[source])
            new = series.year_of_row >= self.history
            # A year without fishing has no catch to take the log of, and counts as missing.
            known = (seen.sum(axis=1) > 0) & (series.is_composition | (seen > 0).all(axis=1))
            values = jnp.where(known[:, None], seen, 1.0 / seen.shape[1])
            if not series.is_composition:
                values = jnp.log(values)
            elif series.pooling is not None:
                values = series.pooling(values)
            values = jnp.where(new[:, None] & series.observed, values, series.values)
            observations[name] = dataclasses.replace(
                series, values=values, kept=jnp.where(new, known, series.kept)
            )
        return dataclasses.replace(tree, observations=observations)

    def __call__(self, tree: Any, last: Start) -> tuple[Start, Array]:
        """Give the new optimum and True, or else the last and False."""
        refit = self._by_newton if self.by_newton else self._by_search
        optimum, converged = refit((self.model, tree), approximation.constant(last))
        kept = jax.tree.map(lambda new, old: jnp.where(converged, new, old), optimum, last)
        return kept, converged

    def _by_newton(self, inputs: Any, last: Start) -> tuple[Start, Array]:
        constants = approximation.constant(inputs)
        limits = 1e-10, _MAX_ITERATIONS
        mode = approximation.find_mode(_of_theta, self.structure, constants, last.theta, *limits)
        theta = mode.u
        if self.has_derivatives:
            theta = approximation.following_mode(_of_theta, self.structure, inputs, theta)
        is_within = ((theta >= last.lower) & (theta <= last.upper)).all()
        return last._replace(theta=theta), (mode.status == approximation.Status.FOUND) & is_within

    def _by_search(self, inputs: Any, last: Start) -> tuple[Start, Array]:
        constants = approximation.constant(inputs)
        limits = self.tolerance, _MAX_ITERATIONS
        search = traced_search.search(joint_of, self.structure, constants, last, *limits)
        point = search.point
        theta, u = point.theta, point.u
        if self.has_derivatives:
            is_free = trust_region.free_to_move(theta, point.gradient, *last.bounds)
            is_free &= jnp.abs(point.guess.diagonal()) > _FLAT
            solution = implicit.Solution(theta, u, point.nll, is_free)
            theta, u = implicit.following(joint_of, self.structure, solution, inputs)
        return last._replace(theta=theta, u=u, learned=search.learned), search.arrived


def with_derivatives(tree: Any) -> Any:
    """Let the derivatives of a loop pass through all the refits in a pytree."""

    def changed(part: Any) -> Any:
        return dataclasses.replace(part, has_derivatives=True) if isinstance(part, Refit) else part

    return jax.tree.map(changed, tree, is_leaf=lambda part: isinstance(part, Refit))


def _of_theta(inputs: Any, theta: Array) -> Array:
    """Compute the nll of a model without random effects."""
    return joint_of(theta, jnp.zeros(0), inputs)


class ProductionRefit(Estimator):
    """A production model in yearly steps. It gives this year's biomass, and F is a harvest rate."""

    refit: Refit
    uses: tuple[str, ...] = eqx.field(static=True)

    def start(self) -> Start:
        return self.refit.first

    def __call__(self, last: Start, view: View) -> tuple[Start, Estimate]:
        tree = self.refit.with_records(view)
        catch = jnp.nan_to_num(view.seen[self.uses[0]][:, 0])
        states = dataclasses.replace(
            tree.states, catch=catch, live=jnp.arange(len(catch)) < view.year
        )
        tree = dataclasses.replace(tree, states=states)
        optimum, ok = self.refit(tree, last)
        model = tree.at(self.refit.model.parameters(optimum.theta, optimum.u))
        biomass = jnp.exp(model.history().log_biomass[view.year])
        estimated = model.reference_points()
        points = {"b_msy": estimated["bmsy"], "f_msy": estimated["fmsy"], "b0": model.surplus().k}
        indicators = {"msy": points["b_msy"] * points["f_msy"], **points}
        return optimum, Estimate(biomass, lambda u: u * biomass, points, ok, indicators)

    def cautions(self, seen: Mapping[str, np.ndarray], years: range) -> list[str]:
        catch, *indices = self.uses
        for year in np.array(years[:-1])[np.isnan(seen[catch][:-1, 0])]:
            raise InputError(
                f"The production model needs a catch in every year before {years[-1]}, and {year} "
                "has none. Add it, with an assumed value if the year is not over."
            )
        newest = max(indices, key=lambda name: last_year_of(name, seen[name], years))
        return if_old(newest, seen[newest], years, 3)


class AgeRefit(Estimator):
    """An age-structured model. It gives this year's SSB under last year's F.

    Attributes:
        catches: For each fleet that is conditioned on its catch, the survey that gives it.
        window: How many recent years biology and selectivity are averaged over.
        wanted: The reference points that the rule updates.
    """

    refit: Refit
    uses: tuple[str, ...] = eqx.field(static=True)
    catches: tuple[tuple[str, str], ...] = eqx.field(static=True)
    window: int = eqx.field(static=True)
    wanted: tuple[str, ...] = eqx.field(static=True)
    spr: Leaf

    def start(self) -> Start:
        return self.refit.first

    def __call__(self, last: Start, view: View) -> tuple[Start, Estimate]:
        catches = {fleet: jnp.nan_to_num(view.seen[source][:, 0]) for fleet, source in self.catches}
        tree = self.refit.with_records(view).with_catches(catches)
        optimum, ok = self.refit(tree, last)
        estimated = history.of_model(
            self.refit.model.parameters(optimum.theta, optimum.u), tree, tree.dimensions.n_years - 1
        )
        assert estimated.fishing and estimated.years and estimated.curve
        ago = view.year - jnp.arange(tree.dimensions.n_years)
        recent = ((ago > 0) & (ago <= self.window)) / self.window
        year = average(estimated.years, Windows(*[recent] * 4))
        before = estimated.years.at(view.year - 1)
        quota_of = cast(AgeProjector, view.projector).fishing.quota_of
        fishing = dataclasses.replace(estimated.fishing, quota_of=quota_of)
        log_n = estimated.log_n[view.year]

        def catch_at(f: Array) -> Array:
            return fishing.taken(
                log_n, year, fishing.rates_for_f(log_n, year, f), fishing.quota_of
            ).sum()

        mean_recruits = jnp.exp(estimated.log_recruits) @ (ago > 0) / view.year
        stock_recruit = (
            equilibria.StockRecruit.of(estimated.curve(recent), estimated.ssb.max())
            if history.depends_on_ssb(tree)
            else None
        )
        points = equilibria.chosen_points(
            self.wanted,
            fishing,
            year,
            stock_recruit,
            None if stock_recruit else mean_recruits,
            self.spr,
            "landings",
        )
        ssb = AnnualCycle(
            fishing.dimensions, year, log_n, fishing.mortality(before, before.rates)
        ).ssb
        return optimum, Estimate(ssb, catch_at, points, ok, points)
