"""Fits a usual SAM model by the kernels of its `padded` form, which an edit does not change."""

import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from jaxsa.engine.laplace.embedded import EmbeddedSolver
from jaxsa.engine.laplace.solver import Solver
from jaxsa.engine.optimise.fitting import Derived, Fit
from jaxsa.engine.optimise.uncertainty import Uncertainty, delta_kernels
from jaxsa.engine.parameters.layout import Layout
from jaxsa.models import noise, parts, predictions, processes
from jaxsa.models.assessment import Assessment
from jaxsa.models.fields import Exp
from jaxsa.models.likelihoods import Lognormal
from jaxsa.models.observations import Series
from jaxsa.models.sam import padded
from jaxsa.models.sam.padded import Linear, Observations, Padded, PaddedModel
from jaxsa.population import recruitment
from jaxsa.population.year import Year

# Each count is rounded up to a multiple of this.
_YEARS, _PARAMETERS, _MISSING_IN_A_YEAR = 8, 48, 3
# At this log distance, errors have a correlation of 1e-45.
_FAR = 5.0


class _UnusualError(Exception):
    """The model has a part that the padded form lacks."""


def _require(condition: Any) -> None:
    if not condition:
        raise _UnusualError


def _rounded_up(count: int, step: int) -> int:
    return step * math.ceil(count / step)


def _positions(layout: Layout) -> dict[str, np.ndarray]:
    """Of each element among the free values, or -1 if it is fixed."""
    return {k: x.astype(int) for k, x in layout.spread(np.arange(layout.size), -1).items()}


def _source(series: Series) -> Any:
    wrapped = isinstance(series.expected, predictions.Index | predictions.Misreported)
    return series.expected.of if wrapped else series.expected  # pyright: ignore[reportAttributeAccessIssue]


class _Padder:
    """An array of parameters is built with a last axis: its known value, and then its design."""

    def __init__(self, model: Assessment) -> None:
        self.tree, layout = model.data, model.fixed_effects
        _require(model.specification.get("preset") == "sam" and not model.changes)
        _require("general" not in model.specification and len(self.tree.fisheries) == 1)
        _require(len(model.data.latents()) == 1 and (layout.scales == "identity").all())
        self.known, self.free = layout.unpack(np.zeros(layout.size)), _positions(layout)
        self.states = _positions(model.random_effects)
        self.width = 1 + _rounded_up(layout.size + 1, _PARAMETERS)
        self.n_years, _, self.n_ages = self.tree.dimensions.shape
        self.length = _rounded_up(self.n_years, _YEARS)
        (self.fleet,) = self.tree.fisheries.values()

    def linear(self, leaf: Any) -> np.ndarray:
        leaf = leaf.log_values if isinstance(leaf, Exp) else leaf
        known, free = (
            (self.known[leaf.name], self.free[leaf.name])
            if isinstance(leaf, parts.Slot)
            else (np.asarray(leaf, float), np.full(np.shape(leaf), -1))
        )
        design = free[..., None] == np.arange(self.width - 1)
        return np.concatenate([known[..., None], design], axis=-1)

    def blank(self, *shape: int, value: float = 0.0) -> np.ndarray:
        return np.zeros((*shape, 1)) + self.linear(value)

    def by_year(self, field: Any) -> np.ndarray:
        values = np.broadcast_to(field.values, self.tree.dimensions.shape)
        return np.pad(values, ((0, self.length - self.n_years), (0, 0), (0, 0)), "edge")

    def year(self) -> Year:
        biology = self.tree.biology
        fields = (
            *biology.natural_mortality.factors,
            biology.stock_weight,
            biology.maturity,
            biology.stock_weight,
        )
        _require(len(fields) == 4)
        return Year(
            *map(self.by_year, (*fields, biology.f_before_spawning, biology.m_before_spawning))
        )

    def innovations(self, errors: processes.Innovations) -> np.ndarray:
        _require(errors.first is None and errors.shift is None and errors.noise.heavy_tail is None)
        log_sd = self.linear(errors.log_sd)
        return np.pad(log_sd, ((0, self.n_ages - len(log_sd)), (0, 0)))

    def fishing(self) -> tuple[Linear, Linear, Linear]:
        """The log sds of its steps, and their two correlations."""
        rate = self.fleet.rate
        _require(isinstance(rate.log_f.process, processes.RandomWalk))
        steps, count = rate.log_f.process.steps, max(rate.state_of_age) + 1
        by_kind = {
            kind: self.blank(self.n_ages) for kind in (noise.Exchangeable, noise.Autoregressive)
        }
        if (kind := type(steps.noise.correlation)) is not noise.Independent:
            by_kind[kind][:count] = self.linear(steps.noise.correlation.atanh_rho)
        exchangeable, autoregressive = by_kind.values()
        return _split(self.innovations(steps)), _split(exchangeable), _split(autoregressive[1:])

    def columns(self, series: Series, is_catch: bool) -> slice:
        source = _source(series)
        if getattr(source, "quantity", "") == "ssb":
            return slice(0, 1)
        _require(
            isinstance(source, predictions.CatchAtAge if is_catch else predictions.NumbersAtAge)
        )
        _require((np.diff(source.ages) == 1).all())
        return slice(source.ages[0], source.ages[-1] + 1)

    def log_sd(self, series: Series) -> np.ndarray:
        errors: Any = series.errors
        rules = getattr(errors, "rules", None)
        _require(isinstance(errors, Lognormal) and isinstance(errors.sd, Exp))
        _require(errors.noise is None or errors.noise.heavy_tail is None)
        log_sd = self.linear(errors.sd)
        if rules is None:
            return log_sd
        _require(rules.link is None)
        log_sd = log_sd + self.linear(0.0 if rules.log_multiplier is None else rules.log_multiplier)
        known = self.linear(np.nan if rules.known_log_sd is None else rules.known_log_sd)
        return np.where(np.isnan(known[..., :1]), log_sd, known)

    def log_factor(self, series: Series) -> np.ndarray:
        expected, sign, leaf = series.expected, 1, 0.0
        if isinstance(expected, predictions.Index):
            leaf = expected.catchability
        elif isinstance(expected, predictions.Misreported):
            sign, leaf = -1, expected.scale
        values = sign * self.linear(leaf)
        return values[series.years] if values.ndim == 3 else values

    def observations(self) -> tuple[Observations, np.ndarray]:
        """With the position of each year's missing values among the model's random effects."""
        all_series, n_ages = list(self.tree.observations.values()), self.n_ages
        _require(len(all_series) > 1)
        shape, sources = (
            (len(all_series), self.length, n_ages),
            [_source(source) for source in all_series[1:]],
        )
        values, used, states = np.zeros(shape), np.zeros(shape), np.full(shape, -1)
        log_factor, log_sd = self.blank(*shape), self.blank(*shape)
        log_power, pooled = self.blank(len(all_series), n_ages), np.zeros((len(all_series), n_ages))
        log_step, pooled[:, -1] = self.blank(len(all_series), n_ages - 1, value=_FAR), 1.0
        for k, series in enumerate(all_series):
            ages = self.columns(series, k == 0)
            cells, errors = (k, series.years, ages), getattr(series.errors, "noise", None)
            values[cells], used[cells] = np.where(series.observed, series.values, 0.0), 1.0
            log_sd[cells], log_factor[cells] = self.log_sd(series), self.log_factor(series)
            if isinstance(series.missing, parts.Slot):
                states[cells] = self.states[series.missing.name][series.years]
            _require((series.observed == (states[cells] < 0)).all())
            if (power := getattr(series.expected, "power", None)) is not None:
                log_power[k, ages] = self.linear(power)
            if getattr(_source(series), "plus_group", False):
                pooled[k, ages.stop - 1 :] = 1.0
            if errors and not isinstance(errors.correlation, noise.Independent):
                _require(isinstance(errors.correlation, noise.ByDistance))
                log_step[k, ages.start : ages.stop - 1] = self.linear(errors.correlation.log_step)
        by_year = np.moveaxis(states >= 0, 1, 0).reshape(self.length, -1)
        slots = 1 + np.arange(_rounded_up(by_year.sum(axis=1).max(), _MISSING_IN_A_YEAR))
        missing = (by_year * by_year.cumsum(axis=1))[:, None] == slots[:, None]
        missing = missing.reshape(self.length, len(slots), len(all_series), n_ages).astype(float)
        of_ssb = np.array([isinstance(source, predictions.StockTotal) for source in sources])
        observations = Observations(
            values,
            used,
            missing,
            np.array([getattr(source, "timing", 0.0) for source in sources], float),
            pooled[1:] if pooled[:, :-1].any() else None,
            of_ssb if of_ssb.any() else None,
            *map(_split, (log_factor, log_power[1:], log_sd, log_step)),
        )
        return observations, np.einsum("yksa,sya->yk", missing, states + 1.0).astype(int) - 1

    def model(self) -> tuple[PaddedModel, np.ndarray]:
        """With the places of the model's random effects among the padded ones."""
        tree, n_ages, rate = self.tree, self.n_ages, self.fleet.rate
        _require(not isinstance(tree.recruitment, recruitment.ConstantByPeriod))
        fishing, (observations, missing) = self.fishing(), self.observations()
        states, log_f = np.full((self.length, 2 * n_ages), -1), self.states[rate.log_f.values.name]
        states[: self.n_years, :n_ages] = self.states[tree.states.log_n.name][:, 0]
        states[: self.n_years, n_ages : n_ages + log_f.shape[1]] = log_f
        states = np.hstack([states, missing])
        walks = isinstance(tree.recruitment, recruitment.RandomWalk)
        ages = range(1, n_ages + 1) if walks else tree.dimensions.ages
        data = Padded(
            dataclasses.replace(tree.dimensions, n_years=self.length, ages=ages),
            self.year(),
            self.by_year(self.fleet.catch_weight),
            np.isin(range(n_ages), tree.fbar_ages) / len(tree.fbar_ages),
            (states >= 0).astype(float),
            (np.arange(n_ages)[:, None] == np.array(rate.state_of_age)).astype(float),
            tree.recruitment,
            {x.name: _split(self.linear(x)) for x in parts.find(tree.recruitment, parts.Slot)},
            _split(self.innovations(tree.states.numbers)),
            *fishing,
            observations,
        )
        return PaddedModel(data), np.argsort(states.ravel())[(states < 0).sum() :]


def _split(values: np.ndarray) -> Linear:
    return Linear(values[..., 0], values[..., 1:])


class PaddedAssessment(Assessment):
    """It can be fitted and stored. For anything else, load the fit."""

    @cached_property
    def padded(self) -> tuple[PaddedModel, np.ndarray] | None:
        try:
            return _Padder(self).model()
        except _UnusualError:
            return None

    @cached_property
    def solver(self) -> Solver:  # pyright: ignore[reportIncompatibleVariableOverride]
        if self.padded is None:
            return super().solver
        larger, places = self.padded
        return EmbeddedSolver(larger.solver, self.fixed_effects, self.random_effects, places)

    def compile_for_one_fit(self) -> None:
        if self.padded is None:
            return super().compile_for_one_fit()
        self._for_one_fit, larger = True, self.padded[0]
        larger.compile_for_one_fit()
        larger.solver.helper = ThreadPoolExecutor(1)
        delta_kernels(larger.solver, larger.trace_once(padded.log_series))

    def series_of(self, fit: Fit) -> Derived:
        if self.padded is None or not isinstance(solver := self.solver, EmbeddedSolver):
            return super().series_of(fit)
        if (key := fit.theta.tobytes() + fit.u.tobytes()) not in self._traced:
            larger, quantity = solver.larger, self.padded[0].trace_once(padded.log_series)
            point = larger.at(*solver.enlarged(fit.theta, fit.u), max_iterations=1)
            spare = 0, larger.fixed.size - len(fit.theta)
            errors = np.pad(fit.covariance, spare), np.pad(fit.undetermined, ((0, 0), spare))
            uncertainty = Uncertainty(larger, point, larger.response(point).motion, *errors)
            self._traced[key] = [quantity.shaped(x) for x in uncertainty.of(quantity, False)]
        count = len(self.outline.years)
        return Derived(
            *({k: x[:count] for k, x in by_name.items()} for by_name in self._traced[key])
        )

    def tables_at_age(self, fit: Fit) -> dict[str, np.ndarray]:
        if self.padded is None or not isinstance(solver := self.solver, EmbeddedSolver):
            return super().tables_at_age(fit)
        larger = self.padded[0]
        program = larger.trace_once(padded.tables_at_age)
        tables = larger.evaluate(program, *solver.enlarged(fit.theta, fit.u))
        return {name: values[: len(self.outline.years)] for name, values in tables.items()}


def with_shared_kernels(model: Assessment) -> Assessment:
    """For one fit. A model that has no padded form is returned as it is."""
    other = object.__new__(PaddedAssessment)
    vars(other).update(vars(model), _traced={})
    vars(other).pop("solver", None)
    return model if other.padded is None else other
