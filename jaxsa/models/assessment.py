"""A built-in model of a stock: a `Model` that also knows its data and settings."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsa.engine.hooks import ModelHooks
from jaxsa.engine.laplace.objective import ModelProgram
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.uncertainty import delta_kernels
from jaxsa.engine.parameters.priors import is_of_log
from jaxsa.errors import InputError
from jaxsa.models import order, parts
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.dynamic_model import STATES, DynamicModel, joint_nll
from jaxsa.models.forecast_rules import ForecastRules
from jaxsa.models.outline import Outline
from jaxsa.models.production import Production
from jaxsa.models.specification import Specification
from jaxsa.population import annual_cycle


class Assessment(Model):
    """A model of one stock. Its `data` is a tree of parts: `AgeStructured` or `Production`.

    Attributes:
        specification: Plain values and tables from which the model can be built again.
        user_settings: Those that the user laid over the input, such as a choice of its years.
        forecast: The rules of its `[forecast]`, if it has one. They do not touch the fit.
        notes: What was assumed, left out or passed over in reading and building.
        changes: The calls of `with_parameter`, `peeled` and the like since it was built.
        given_states: Those whose values the user gave, and are not mere starts.
        stored_series: If the model has been corrected since it was fitted, the free values of
            that fit and the series that were stored with it.
    """

    def __init__(
        self,
        assembled: DynamicModel,
        outline: Outline,
        specification: Specification,
        notes: Sequence[str],
        hooks_class: type[ModelHooks[Any]],
    ) -> None:
        self.hooks_class = hooks_class
        parameters, tree = parts.extract(assembled)
        parameters = {name: parameters[name] for name in order.parameter_names(tree)}
        random = [name for name, p in parameters.items() if isinstance(p, parts.RandomEffect)]
        super().__init__(joint_nll, parameters, random, tree)
        self.outline, self.specification = outline, specification
        self.user_settings: Mapping[str, Any] = {}
        self.forecast: ForecastRules | None = None
        self.notes = tuple(dict.fromkeys(notes))
        self.changes: tuple[tuple[str, dict[str, Any]], ...] = ()
        self.given_states: frozenset[str] = frozenset()
        self.stored_series: tuple[np.ndarray, Any] | None = None

    @property
    def state_names(self) -> set[str]:
        """The names of the parameters that may hold states or deviations."""
        return {*STATES.values(), *self.data.latents()}

    @property
    def is_penalised(self) -> bool:
        """Whether any of its states or deviations are fixed effects."""
        states, declared = self.state_names, self.fixed_effects.parameters.items()
        return any(name in states and np.size(p.value) > 0 for name, p in declared)

    def times(self, name: str) -> np.ndarray:
        """The year of each row of a parameter that holds states, or of a term of the likelihood."""
        states = self.parameters.get(STATES.get(name, name))
        return np.array(states.axes[0] if states and states.axes else self.outline.years, float)

    def with_parameter(self, name: str, **changes: Any) -> Self:
        other = super().with_parameter(name, **changes)
        other.changes = (*self.changes, ("with_parameter", {"name": name, **changes}))
        other.given_states = self.given_states | ({name} & self.state_names)
        return other

    def restarted(self, values: Mapping[str, Any], tree: DynamicModel) -> Self:
        """The model with start values that its builder found, moved inside any bounds."""
        parameters = dict(self.parameters)
        for name, value in values.items():
            old = parameters[name]
            value = value if np.size(value) in (1, np.size(old.value)) else np.mean(value)
            start = np.where(old.fixed, old.value, np.clip(value, old.lower, old.upper))
            parameters[name] = dataclasses.replace(old, value=start)
        return self._copy(parameters, tree)

    def with_observations(
        self, values: Mapping[str, np.ndarray], catches: Mapping[str, np.ndarray]
    ) -> Self:
        """A copy with other values in its series, and other catches to be conditioned on."""
        tree = self.data.with_catches(catches).with_series("values", values)
        return self._changed(tree, "with_observations", values=values, catches=catches)

    def with_data(self, data: Any) -> Self:
        return self._changed(data, "with_data", data=data)

    def without(self, after: Mapping[str, int]) -> Self:
        """A copy that leaves out, for some series by name, the years after a given one."""
        years, series = np.array(self.outline.years), self.data.observations
        kept = {k: series[k].kept * (years[series[k].years] <= year) for k, year in after.items()}
        return self._changed(self.data.with_series("kept", kept), "without", after=after)

    def peeled(self, years: int) -> Self:
        """The assessment as it would have been so many years ago. Each series keeps its lag."""
        outline = self.outline
        if not 0 < years <= outline.last - 2:
            raise InputError(f"A peel of this model can take off 1 to {outline.last - 2} years.")
        end, after = outline.years[outline.last], {}
        for name, series in self.data.observations.items():
            lag = len(outline.years) - 1 - int(series.year_of_row.max())
            after[name] = end - years - (lag if lag <= outline.longest_lag else 0)
        other = self._changed(self.without(after).data.peeled(years), "peeled", years=years)
        other.forecast = None
        reported = {
            name: [year for year in reported_years if year <= reported_years[-1] - years]
            for name, reported_years in outline.reported.items()
        }
        other.outline = dataclasses.replace(
            outline, reported=reported, peeled=outline.peeled + years
        )
        return other

    def _changed(self, tree: DynamicModel, method: str, **arguments: Any) -> Self:
        other = self._copy(self.parameters, tree)
        other.changes = (*self.changes, (method, arguments))
        return other

    def declared_priors(self) -> list[str]:
        """Name the default prior that each free fixed effect was declared with, if any."""
        return [getattr(p, "default_prior", "") for p in self.fixed_effects.declarations()]

    @property
    def is_log_sd(self) -> np.ndarray:
        """Which free values are the logs of standard deviations."""
        return np.array([name == "log" for name in self.declared_priors()], dtype=bool)

    @property
    def penalties(self) -> tuple[Any, ...]:
        """The priors of a production model on what it derives from its parameters."""
        return getattr(self.data, "penalties", ())

    @staticmethod
    def log_jacobian(p: dict[str, jax.Array], data: DynamicModel) -> jax.Array | float:
        """Priors on derived quantities become densities of their logs, as the parameters are."""
        priors = data.at(p).derived_priors()
        return sum((jnp.log(x) for prior, x in priors if not is_of_log(prior)), 0.0)

    @property
    def log_series(self) -> ModelProgram:
        """The log of each reported quantity in every model year, for `Fit.derive`."""
        return self.trace_once(_log_series)

    def series_of(self, fit: Any) -> Any:
        """A fit's `log_series`, and their standard errors."""
        if self.stored_series and self._has_stored_series(fit):
            return self.stored_series[1]
        return fit.derive(self.log_series)

    def _has_stored_series(self, fit: Any) -> bool:
        return self.stored_series is not None and np.array_equal(self.stored_series[0], fit.theta)

    def tables_at_age(self, fit: Any) -> dict[str, np.ndarray]:
        """Give a fit's numbers, F and biology, by year, category and age.

        There are none without ages, or if the model has been corrected since the fit was made.
        """
        if not isinstance(self.data, AgeStructured) or self._has_stored_series(fit):
            return {}
        return self.evaluate(self.trace_once(_tables_at_age), fit.theta, fit.u)

    def compile_tables_ahead(self) -> None:
        if isinstance(self.data, AgeStructured):
            self.compile_ahead(_tables_at_age)

    def compile_for_one_fit(self) -> None:
        super().compile_for_one_fit()
        delta_kernels(self.solver, self.log_series)

    def status_at_last_step(self, fit: Any) -> dict[str, Any]:
        """In continuous time, give the last step's `time`, and both ratios with their limits."""
        if self.outline.last_step is None or not np.isfinite(fit.nll):
            return {}
        steps = self.data.states.steps
        point = self.outline.last_step - self.outline.peeled * steps
        key = Production.log_status_at, point
        logs, errors = fit.derive(self.trace_once(partial(_log_status_at, point), key=key))
        status = {name: interval(logs[name], errors[name]) for name in logs}
        return {"time": self.outline.years[0] + point / steps} | status

    def with_first_numbers_held(self, log_n: np.ndarray) -> Self:
        """A SAM model with these log numbers in its first year, where they are not NaN."""
        states = self.parameters["log_n"]
        first_numbers = np.full(states.shape, np.nan)
        first_numbers[0] = log_n
        is_held = np.isfinite(first_numbers)
        values = np.where(is_held, first_numbers, states.value)
        other = super().with_parameter("log_n", value=values, fixed=is_held | states.fixed)
        other.changes = (*self.changes, ("with_first_numbers_held", {"log_n": log_n}))
        return other


def interval(log_estimate: Any, log_se: Any) -> tuple[Any, Any, Any]:
    """The estimate and its limits: as in SAM, two standard errors to each side, or about 95%."""
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = (np.exp(log_estimate + sign * 2.0 * log_se) for sign in (-1, 1))
        return np.exp(log_estimate), lower, upper


def assessment_of(model: Model) -> Assessment:
    if not isinstance(model, Assessment):
        raise InputError(
            "This needs a built-in stock assessment, and not a model of your own. For that, use "
            "`fit.estimates`, `fit.derive` and `jaxsa.parameter_table`."
        )
    return model


def _log_series(p: dict[str, jax.Array], model: DynamicModel) -> dict[str, jax.Array]:
    return model.at(p).log_series()


def _tables_at_age(p: dict[str, jax.Array], model: AgeStructured) -> dict[str, jax.Array]:
    return annual_cycle.tables_at_age(model.at(p).history().cycle)


def _log_status_at(step: int, p: dict[str, jax.Array], model: Production) -> dict[str, jax.Array]:
    return model.at(p).log_status_at(step)
