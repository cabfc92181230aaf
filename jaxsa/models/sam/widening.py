"""Fits a usual SAM model by the kernels of a wider one, whose shapes an edit does not change."""

import dataclasses
import math
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxsa.engine.laplace.embedded import EmbeddedSolver
from jaxsa.engine.laplace.solver import Solver
from jaxsa.engine.optimise.fitting import Derived, Fit
from jaxsa.engine.optimise.uncertainty import Uncertainty, delta_kernels
from jaxsa.engine.parameters.layout import Layout
from jaxsa.models import noise, parts, predictions, processes, totals
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import Assessment
from jaxsa.models.biology import Biology
from jaxsa.models.distribution import Distribution
from jaxsa.models.fields import Exp
from jaxsa.models.fishing import Fishery
from jaxsa.models.likelihoods import AmountErrors
from jaxsa.models.observations import Columns, Series
from jaxsa.models.sam import wide_parts
from jaxsa.models.sam.wide_parts import AsMatrix, Linear, WideModel
from jaxsa.models.states import AllNumbers
from jaxsa.population import recruitment

# Each count is rounded up to a multiple of this.
_YEARS, _PARAMETERS, _MISSING_IN_A_YEAR = 8, 48, 3
# At this log distance, errors have a correlation of 1e-45.
_FAR = 5.0


class _UnusualError(Exception):
    """The model has a part that cannot be widened."""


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


def _linear(values: np.ndarray) -> Linear:
    return Linear(values[..., 0], values[..., 1:])


class _Widener:
    """An array of parameters is built with a last axis: its known value, and then its design."""

    def __init__(self, model: Assessment, least_years: int) -> None:
        self.tree, layout = model.data, model.fixed_effects
        _require(model.specification.stock is not None)
        # Only a factor on M may have been changed, since a prior or a bound would be lost.
        _require(all(arguments.get("name") == "m_multiplier" for _, arguments in model.changes))
        _require("m_multiplier" not in model.names)
        _require(not model.specification.general and len(self.tree.fisheries) == 1)
        _require(len(model.data.latents()) == 1 and (layout.scales == "identity").all())
        self.known, self.free = layout.unpack(np.zeros(layout.size)), _positions(layout)
        self.states = _positions(model.random_effects)
        self.n_fixed = _rounded_up(layout.size + 1, _PARAMETERS)
        self.n_years, _, self.n_ages = self.tree.dimensions.shape
        self.length = _rounded_up(max(self.n_years, least_years), _YEARS)
        self.all_ages = tuple(range(self.n_ages))
        (self.fleet,) = self.tree.fisheries.values()

    def design(self, leaf: Any) -> np.ndarray:
        leaf = leaf.log_values if isinstance(leaf, Exp) else leaf
        known, free = (
            (self.known[leaf.name], self.free[leaf.name])
            if isinstance(leaf, parts.Slot)
            else (np.asarray(leaf, float), np.full(np.shape(leaf), -1))
        )
        return np.concatenate([known[..., None], free[..., None] == np.arange(self.n_fixed)], -1)

    def blank(self, *shape: int, value: float = 0.0) -> np.ndarray:
        return np.zeros((*shape, 1)) + self.design(value)

    def by_year(self, field: Any) -> np.ndarray:
        values = np.broadcast_to(field.values, self.tree.dimensions.shape)
        return np.pad(values, ((0, self.length - self.n_years), (0, 0), (0, 0)), "edge")

    def biology(self) -> Biology:
        biology = self.tree.biology
        m, *further_factors = biology.natural_mortality.factors
        _require(not further_factors)
        return Biology(
            self.by_year(m) * self.known["m_multiplier"],
            self.by_year(biology.stock_weight),
            self.by_year(biology.maturity),
            self.by_year(biology.f_before_spawning),
            self.by_year(biology.m_before_spawning),
            m_multiplier=1.0,
        )

    def widened_states(self, name: str) -> np.ndarray:
        """Give the position of each state among the model's random effects, or -1 for padding."""
        places = self.states[name].reshape(self.n_years, -1)
        widths = (0, self.length - self.n_years), (0, self.n_ages - places.shape[1])
        return np.pad(places, widths, constant_values=-1)

    def innovations(
        self, errors: processes.Innovations, correlation: noise.Correlation, states: np.ndarray
    ) -> processes.Innovations:
        _require(errors.first is None and errors.shift is None and errors.noise.heavy_tail is None)
        log_sd = self.design(errors.log_sd)
        log_sd = np.pad(log_sd, ((0, self.n_ages - len(log_sd)), (0, 0)))
        counted = (states[1:] >= 0).astype(float)
        return processes.Innovations(_linear(log_sd), noise.Noise(correlation, counted=counted))

    def fishery(self, states: np.ndarray) -> Fishery:
        rate = self.fleet.rate
        _require(isinstance(rate.log_f.process, processes.RandomWalk))
        steps, count = rate.log_f.process.steps, max(rate.state_of_age) + 1
        rho = {kind: self.blank(self.n_ages) for kind in (noise.Exchangeable, noise.Autoregressive)}
        if (kind := type(steps.noise.correlation)) is not noise.Independent:
            rho[kind][:count] = self.design(steps.noise.correlation.atanh_rho)
        correlation = wide_parts.EitherCorrelation(
            noise.Exchangeable(_linear(rho[noise.Exchangeable])),
            noise.Autoregressive(_linear(rho[noise.Autoregressive][1:])),
        )
        walk = processes.RandomWalk(self.innovations(steps, AsMatrix(correlation), states))
        log_f = processes.Latent(parts.Slot("log_f"), walk, "log_f")
        ages_of_state = (np.arange(self.n_ages)[:, None] == rate.state_of_age).astype(float)
        keyed_rate = wide_parts.KeyedRate(log_f, self.all_ages, ages_of_state)
        return Fishery(keyed_rate, catch_weight=self.by_year(self.fleet.catch_weight))

    def columns(self, series: Series) -> slice:
        """Give a series' columns in its wider table. One of SSB has the first."""
        source = _source(series)
        if getattr(source, "quantity", "") == "ssb":
            return slice(0, 1)
        _require(isinstance(source, totals.CatchAtAge | totals.NumbersAtAge))
        _require((np.diff(source.ages) == 1).all())
        return slice(source.ages[0], source.ages[-1] + 1)

    def log_sd(self, series: Series) -> np.ndarray:
        errors: Any = series.errors
        rules = getattr(errors, "rules", None)
        _require(isinstance(errors, AmountErrors) and isinstance(errors.sd, Exp))
        _require(errors.noise is None or errors.noise.heavy_tail is None)
        log_sd = self.design(errors.sd)
        if rules is None:
            return log_sd
        _require(rules.link is None)
        log_sd = log_sd + self.design(0.0 if rules.log_multiplier is None else rules.log_multiplier)
        known = self.design(np.nan if rules.known_log_sd is None else rules.known_log_sd)
        return np.where(np.isnan(known[..., :1]), log_sd, known)

    def log_factor(self, series: Series) -> np.ndarray:
        expected, sign, leaf = series.expected, 1, 0.0
        if isinstance(expected, predictions.Index):
            leaf = expected.catchability
        elif isinstance(expected, predictions.Misreported):
            sign, leaf = -1, expected.scale
        values = sign * self.design(leaf)
        return values[series.years] if values.ndim == 3 else values

    def prediction(self, series: Series) -> predictions.Index:
        source, ages = _source(series), self.columns(series)
        log_factor, log_power = self.blank(self.length, self.n_ages), self.blank(self.n_ages)
        log_factor[series.years, ages] = self.log_factor(series)
        if (power := getattr(series.expected, "power", None)) is not None:
            log_power[ages] = self.design(power)
        if isinstance(source, totals.CatchAtAge):
            source = totals.CatchAtAge("catch", self.all_ages)
        elif isinstance(source, totals.NumbersAtAge):
            source = totals.NumbersAtAge(source.timing, self.all_ages, source.pooled)
        else:
            source = totals.StockTotal("ssb")
        return predictions.Index(source, Exp(_linear(log_factor)), Exp(_linear(log_power)))

    def errors(self, series: Series) -> AmountErrors:
        ages, shape = self.columns(series), (self.length, self.n_ages)
        log_sd, counted = self.blank(*shape), np.zeros(shape)
        log_sd[series.years, ages], counted[series.years, ages] = self.log_sd(series), 1.0
        log_step = self.blank(self.n_ages - 1, value=_FAR)
        given: Any = getattr(series.errors, "noise", None) or noise.Noise()
        if not isinstance(given.correlation, noise.Independent):
            _require(isinstance(given.correlation, noise.ByDistance))
            log_step[ages.start : ages.stop - 1] = self.design(given.correlation.log_step)
        correlation = AsMatrix(noise.ByDistance(_linear(log_step), np.eye(self.n_ages - 1)))
        return AmountErrors(Exp(_linear(log_sd)), noise=noise.Noise(correlation, counted=counted))

    def gaps(self, series: Series) -> np.ndarray:
        """Give the position of each missing value among the random effects, and -1 elsewhere."""
        places, cells = (
            np.full((self.length, self.n_ages), -1),
            (series.years, self.columns(series)),
        )
        if isinstance(series.missing, parts.Slot):
            places[cells] = self.states[series.missing.name][series.years]
        _require((series.observed == (places[cells] < 0)).all())
        return places

    def observations(self) -> tuple[OrderedDict[str, Series], np.ndarray]:
        """Widen every series. The missing values of a year share a few random effects."""
        all_series = list(self.tree.observations.values())
        gaps = np.stack([self.gaps(series) for series in all_series], axis=1)
        is_gap = (gaps >= 0).reshape(self.length, -1)
        slots = 1 + np.arange(_rounded_up(is_gap.sum(axis=1).max(), _MISSING_IN_A_YEAR))
        places = (is_gap * is_gap.cumsum(axis=1))[:, None] == slots[:, None]
        places = places.reshape(self.length, len(slots), *gaps.shape[1:]).astype(float)
        widened = OrderedDict()
        for k, series in enumerate(all_series):
            values = np.zeros((self.length, self.n_ages))
            values[series.years, self.columns(series)] = series.values
            parts_of_series = gaps[:, k] < 0, self.prediction(series), self.errors(series)
            missing = wide_parts.Gaps(places[:, :, k]) if len(slots) else None
            widened[str(k)] = Series(values, *parts_of_series, 0, Columns(), missing)
        return widened, np.einsum("yksa,ysa->yk", places, gaps + 1.0).astype(int) - 1

    def model(self) -> tuple[WideModel, np.ndarray]:
        """Make the wider model, and give the places of this one's random effects among its."""
        tree = self.tree
        _require(not isinstance(tree.recruitment, recruitment.ConstantByPeriod))
        log_n = self.widened_states(tree.states.log_n.name)
        log_f = self.widened_states(self.fleet.rate.log_f.values.name)
        observations, missing = self.observations()
        walks = isinstance(tree.recruitment, recruitment.RandomWalk)
        ages = range(1, self.n_ages + 1) if walks else tree.dimensions.ages
        numbers = self.innovations(tree.states.numbers, noise.Independent(), log_n)
        wide_tree = AgeStructured(
            observations,
            dataclasses.replace(tree.dimensions, n_years=self.length, ages=ages),
            AllNumbers(parts.Slot("log_n"), numbers),
            jax.tree.map(lambda leaf: _linear(self.design(leaf)), tree.recruitment),
            self.biology(),
            OrderedDict(catch=self.fishery(log_f)),
            Distribution(),
            fbar_ages=(0,),
        )
        states = {"log_n": log_n[:, None], "log_f": log_f, "missing": missing}
        is_padding = {name: (places < 0).astype(float) for name, places in states.items()}
        fbar_weights = np.isin(self.all_ages, tree.fbar_ages) / len(tree.fbar_ages)
        model = WideModel(wide_parts.Widened(wide_tree, is_padding, fbar_weights), self.n_fixed)
        places = np.concatenate([places.ravel() for places in states.values()])
        return model, np.argsort(places)[(places < 0).sum() :]


class WidenedAssessment(Assessment):
    """It can be fitted and stored. For anything else, load the fit."""

    least_years = 0

    @cached_property
    def widened(self) -> tuple[WideModel, np.ndarray] | None:
        try:
            return _Widener(self, self.least_years).model()
        except _UnusualError:
            return None

    @cached_property
    def solver(self) -> Solver:  # pyright: ignore[reportIncompatibleVariableOverride]
        if self.widened is None:
            return super().solver
        larger, places = self.widened
        return EmbeddedSolver(larger.solver, self.fixed_effects, self.random_effects, places)

    def compile_for_one_fit(self) -> None:
        if self.widened is None:
            return super().compile_for_one_fit()
        self._for_one_fit, larger = True, self.widened[0]
        larger.compile_for_one_fit()
        larger.solver.helper = ThreadPoolExecutor(1)
        delta_kernels(larger.solver, larger.trace_once(wide_parts.log_series))

    def series_of(self, fit: Fit) -> Derived:
        if self.widened is None or not isinstance(solver := self.solver, EmbeddedSolver):
            return super().series_of(fit)
        if (key := fit.theta.tobytes() + fit.u.tobytes()) not in self._traced:
            larger, quantity = solver.larger, self.widened[0].trace_once(wide_parts.log_series)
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
        if self.widened is None or not isinstance(solver := self.solver, EmbeddedSolver):
            return super().tables_at_age(fit)
        larger = self.widened[0]
        program = larger.trace_once(wide_parts.tables_at_age)
        tables = larger.evaluate(program, *solver.enlarged(fit.theta, fit.u))
        return {name: values[: len(self.outline.years)] for name, values in tables.items()}


def with_shared_kernels(model: Assessment, least_years: int = 0) -> Assessment:
    """For one fit. A model that cannot be widened is returned as it is.

    With `least_years`, a shorter model has the kernels of one with so many.
    """
    other = object.__new__(WidenedAssessment)
    vars(other).update(vars(model), _traced={}, least_years=least_years)
    vars(other).pop("solver", None)
    return model if other.widened is None else other
