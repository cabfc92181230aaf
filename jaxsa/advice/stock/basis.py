"""What advice rests on: a fit, a posterior, another program's estimates, or a model as typed."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsa.advice.stock import estimates, history
from jaxsa.advice.stock.estimates import Estimates
from jaxsa.advice.stock.history import StockHistory
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.laplace.objective import ModelProgram
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.uncertainty import pull_back
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.dynamic_model import STATES
from jaxsa.models.production import Production

Source = Fit | Posterior | Estimates | Assessment


class Draws(NamedTuple):
    """Rows of free values.

    Attributes:
        rows: For a posterior, their places among its draws.
        normal: For a fit that is conditioned on its catch, `theta` before any value was moved onto
            a bound. Moving one value alone leaves the ridge along which the values fit.
    """

    theta: np.ndarray
    u: np.ndarray
    rows: np.ndarray | None = None
    normal: np.ndarray | None = None

    @property
    def linear_theta(self) -> np.ndarray:
        """The values for results that are linear in them."""
        return self.theta if self.normal is None else self.normal


def _without_noise(p: dict[str, Any], tree: Any) -> dict[str, Any]:
    quiet = {
        name: 0 * x
        for name, x in p.items()
        if name.endswith(("recruitment.sd", "process_sd", "survival_sd"))
    }
    return tree.at(p | quiet).simulate_states(jax.random.key(0))


def _of_history(function: Any, view: Any, p: dict[str, Any], data: Any, *more: Any) -> Any:
    return function(view(p, data), *more)


def _of_history_with_log_states(
    function: Any, view: Any, p: dict[str, Any], data: Any, logs: Any, *more: Any
) -> Any:
    return function(view(p, data).with_log_states(logs), *more)


def _as_typed(model: Assessment) -> tuple[np.ndarray, np.ndarray]:
    """The free values of a model with known parameters. States that were not set have no error."""
    states = model.state_names
    unknown = [name for name in model.names if name.partition("[")[0] not in states]
    if unknown or "log_f" in model.parameters or "log_n" in model.parameters:
        names = ", ".join(unknown[:3]) or "its states"
        raise InputError(f"The model has not been fitted. Fit it, or give values for {names}.")
    given = model.given_states
    if any(
        np.size(model.parameters[k].value)
        for k in set(STATES.values()) & set(model.parameters) - given
    ):
        expected = model.evaluate(
            model.trace_once(_without_noise), model.start, model.random_effects.start
        )
        model = model.restarted({k: x for k, x in expected.items() if k not in given}, model.data)
    return model.start, model.random_effects.start


def _with_weak_variances_linear(theta: np.ndarray, fit: Fit) -> np.ndarray:
    """Draws in which a poorly known variance is normal above its estimate, and not lognormal.

    The log of an sd has a standard error over 0.5 when its variance is a small part of a sum. The
    likelihood is then about quadratic in the variance. A normal log would give many draws an sd
    that the data exclude, and those stocks would collapse without any fishing.
    """
    errors = np.sqrt(np.diagonal(fit.uncertainty.covariance))
    is_weak = assessment_of(fit.model).is_log_sd & (errors > 0.5)
    rise = np.maximum(theta - fit.theta, 0) * is_weak
    return theta - rise + np.log1p(2 * rise) / 2


class Basis:
    """One interface to all sources. A model that has not been fitted is taken at its values.

    Attributes:
        theta, u: The free values at which results are linearised.
        lag: The age of recruits.
        forecast: The rules of the stock's `[forecast]`, if it has one and has been fitted.
        caught: How many of the years have a known catch.
        has: Which of "recruits", "biology", "numbers", "all numbers", "fbar", "production" (a model
            of biomass alone), "surplus" (biomass and catch), "curve" and "errors" it has.
    """

    def __init__(self, source: Source, is_draft: bool = False) -> None:
        """A draft only serves to check settings, so its model need not have been fitted."""
        self.source = source
        self.fit = self.forecast = None
        self.fleets = []
        self.ages = range(0)
        if isinstance(source, Estimates):
            self._from_tables(source)
            return
        if isinstance(source, Posterior) and not source.converged:
            raise InputError(
                "The chains did not converge, so they cannot be used for advice. "
                f"{source.messages[0]}"
            )
        self.fit = (
            source.fit
            if isinstance(source, Posterior)
            else source
            if isinstance(source, Fit)
            else None
        )
        if self.fit is not None:
            self.fit.require_converged(Message("for advice"))
        elif not isinstance(source, Assessment):
            raise InputError(
                "Advice needs a fit, a posterior, or `jaxsa.read_estimates` of a table."
            )
        model = self.model = assessment_of(self.fit.model if self.fit else source)  # pyright: ignore[reportArgumentType]
        outline, tree = model.outline, model.data
        self.forecast = model.forecast if self.fit or is_draft else None
        if not is_draft:
            self.theta, self.u = (self.fit.theta, self.fit.u) if self.fit else _as_typed(model)
        self.name, self.years = outline.name, outline.years[: outline.last + 1]
        self.view = functools.partial(history.of_model, last=outline.last)
        self.caught = outline.last_year_with_catch - self.years[0] + 1
        self.recruited = np.ones(len(self.years), dtype=bool)
        self.has = {"fbar", "surplus", *["errors"] * (self.fit is not None and self.fit.converged)}
        if isinstance(tree, Production):
            self.lag, self.has = 0, self.has | {"production"}
            return
        self.ages = tree.dimensions.ages
        self.lag = tree.dimensions.lag
        self.fleets = list(tree.fisheries)
        self.has |= {
            "recruits",
            "biology",
            "numbers",
            "all numbers",
            *["curve"] * history.depends_on_ssb(tree),
        }

    def _from_tables(self, source: Estimates) -> None:
        self.model, given = source.model, source.model.data
        self.name, self.years, self.lag = source.name, source.years, source.recruit_age
        self.theta, self.u, self.view = self.model.start, np.zeros(0), estimates.history_of
        self.caught = len(self.years)
        self.recruited = source.recruited
        parts = {"recruits": given.recruitment, "biology": given.years, "numbers": given.log_n}
        parts |= {"fbar": given.f, "errors": given.log_se}
        parts["surplus"] = None if given.biomass is None else given.catch
        self.has = {name for name, part in parts.items() if part is not None}
        if "numbers" in self.has and len(given.log_n) == len(self.years):
            self.has.add("all numbers")
        if given.fishing is not None:
            self.ages, self.fleets = given.fishing.dimensions.ages, ["all"]

    @property
    def forced(self) -> list[str]:
        """A warning for every result, if the fit did not converge."""
        if self.fit is None or self.fit.converged:
            return []
        return [Message("FORCED from a fit that did not converge. Do not use it as advice.")]

    @property
    def indicator(self) -> str:
        """What status is measured in."""
        return "biomass" if "production" in self.has else "ssb"

    def program(self, function: Callable[..., Any], *more: Any) -> ModelProgram:
        """Trace `function(history, *more)`, which must depend on its arguments alone."""
        of_model = functools.partial(_of_history, function, self.view)
        return self.model.trace_once(of_model, *more, key=self._key(function, more))

    def _key(self, function: Callable[..., Any], more: Any) -> tuple:
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(more))
        return function, len(self.years), jax.tree.structure(more), shapes

    def at_estimate(self, function: Callable[..., Any], *more: Any) -> Any:
        return self.model.evaluate(self.program(function, *more), self.theta, self.u, *more)

    @property
    def _is_linearised(self) -> bool:
        is_normal = isinstance(self.source, Fit) and "errors" in self.has
        return bool(is_normal and self.ages and self.model.data.given_catches())

    def at_draws(self, function: Callable[..., Any], draws: Draws, *more: Any) -> Any:
        """Compute `function(history, *more)` for each draw."""
        rows = draws.theta, draws.u
        if not self._is_linearised:
            return self.model.evaluate_many(self.program(function, *more), *rows, shared=more)
        more = (self.theta, self.u), *more
        program = self._linearised(function, *more)
        return self.model.evaluate_many(program, *rows, draws.linear_theta, shared=more)

    def _linearised(self, function: Callable[..., Any], centre: Any, *more: Any) -> ModelProgram:
        """Trace a function with the log numbers and log F linear in the free values.

        Where F is whatever takes the catch, the values that fit lie along a curved ridge. Normal
        draws leave it, and the stock that they give through the dynamics is too large.
        """
        of_model = functools.partial(_of_history_with_log_states, function, self.view)
        states = self.program(StockHistory.log_states)
        arrays = self.model.arrays
        blank = jax.tree.map(lambda x: np.zeros(x.shape), states.result)
        key = "linearised", *self._key(function, more)
        given = self.model.trace_once(of_model, blank, *more, key=key)

        def linear(theta: Any, u: Any, arrays: Any, normal: Any, centre: Any, *more: Any) -> Any:
            moves = normal - centre[0], u - centre[1]
            logs, change = jax.jvp(lambda *free: states(*free, arrays), centre, moves)
            return given(theta, u, arrays, jax.tree.map(operator.add, logs, change), *more)

        recipe = Basis._linearised, states.fingerprint, given.fingerprint, str(given.result)
        return ModelProgram(linear, *centre, arrays, centre[0], centre, *more, recipe=recipe)

    def draws(self, count: int, seed: Any) -> Draws:
        """A fit's are normal, and are moved onto any bound that they pass."""
        rng = np.random.default_rng(seed)
        layout = self.model.fixed_effects
        if isinstance(self.source, Posterior):
            theta, u = self.source.pooled()
            rows = np.resize(rng.permutation(len(theta)), count)
            return Draws(theta[rows], u[rows], rows)
        if self.fit is not None and "errors" in self.has:
            with one_blas_thread():
                normal, u = self.fit.uncertainty.draw(count, rng)
            theta = _with_weak_variances_linear(normal, self.fit).clip(layout.lower, layout.upper)
            return Draws(theta, u, normal=normal if self._is_linearised else None)
        if isinstance(self.source, Estimates):
            return Draws(rng.normal(size=(count, len(self.theta))), np.zeros((count, 0)))
        return Draws(np.tile(self.theta, (count, 1)), np.tile(self.u, (count, 1)))

    def slopes(self, function: Callable[..., Any], rows: np.ndarray, *more: Any) -> tuple:
        """The derivatives, by `theta` and by `u`, of weighted sums of a function's numbers."""
        return pull_back(
            self.program(function, *more), self.model.arrays, self.theta, self.u, rows, *more
        )

    def covariance(self, by_theta: np.ndarray, by_u: np.ndarray) -> np.ndarray:
        if self.fit is not None:
            return self.fit.uncertainty.covariance_of(by_theta, by_u)
        return by_theta @ by_theta.T * isinstance(self.source, Estimates)
