"""The West Coast's decision table: each catch stream under each of three states of nature."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxsa.advice.frameworks.rule_catch import expected_path
from jaxsa.advice.projection import options
from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.section import Section
from jaxsa.diagnostics import profiles
from jaxsa.engine.compile import parallel
from jaxsa.engine.model import Function
from jaxsa.engine.optimise.fitting import Fit, fit_from
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError
from jaxsa.messages import Message

# The low and the high state stand for the outer quarters of the chance.
_TAIL = 0.125
_MAX_REFITS, _CLOSE = 12, 1e-3


class Settings(NamedTuple):
    """`states` has the parameter's values in the low and the high state, if the user gives them."""

    parameter: str | None
    states: list[float]
    p_stars: list[float]


def read(section: Section, p_star: float) -> Settings | None:
    """Read a projection's `decision_table`, which is true, false or a table."""
    if not section.is_table("decision_table"):
        usual = list(dict.fromkeys([p_star, 0.4]))
        return Settings(None, [], usual) if section.flag("decision_table", False) else None
    table = section.child("decision_table")
    parameter = table.text("parameter", None)
    states = [table.as_number("states", x, -np.inf) for x in options.listed(table, "states")]
    if states and (len(states) != 2 or parameter is None):
        raise table.error("states", "needs two values, and the `parameter` that they are of.")
    p_stars = [table.as_number("p_stars", x, 0.01, 0.5) for x in options.listed(table, "p_stars")]
    return Settings(parameter, states, list(dict.fromkeys(p_stars or [p_star, 0.4])))


class State(NamedTuple):
    value: float
    fit: Fit


def ssb_of_states(ssb: float, cv: float) -> np.ndarray:
    return ssb * np.exp(special.ndtri([_TAIL, 1 - _TAIL]) * np.sqrt(np.log1p(cv**2)))


def _current_log_ssb(forecast: Forecast) -> Function:
    """Make the function that gives log SSB in the assessment's year, the first without a catch."""
    basis, option = forecast.points.basis, forecast.option(1.0, relative=True)

    def log_ssb(p: dict[str, Array], data: Any) -> Array:
        if basis.caught < len(basis.years):
            return jnp.log(basis.view(p, data).ssb[basis.caught])
        return jnp.log(expected_path(forecast, p, data)(option, jnp.ones(()))["ssb"][0])

    return log_ssb


def _state_at(walk: profiles.Walk, value: float) -> State:
    model, optimum = walk.to(value)
    settings = {"is_held": walk.is_held, "excuse_flat": True, "near": walk.fit}
    return State(value, fit_from(model, optimum.theta, optimum.u, **settings))


def _first_step(walk: profiles.Walk) -> float:
    """A standard error on the parameter's scale, or for a fixed one about a tenth of its value."""
    if (error := walk.fit.theta_se[walk.is_held].sum()) > 0:
        return float(error)
    return 0.1 * (abs(walk.centre) or 1.0) if walk.scale is SCALES["identity"] else 0.1


def _state_with(base: Fit, parameter: str, program: Any, ssb: float) -> State | None:
    """Find by secants the value at which a refit has this SSB, whose log the `program` gives."""
    walk = profiles.Walk(base, parameter)
    lower, upper = profiles.bounds_of(base.model, parameter)
    gap, step = base.model.evaluate(program, base.theta, base.u) - np.log(ssb), _first_step(walk)
    longest = 3 * step
    for _ in range(_MAX_REFITS):
        start = walk.reached
        value = float(np.clip(walk.scale.natural(np, start + step), lower, upper))
        model, optimum = walk.to(value)
        if not optimum.converged:
            step /= 2
            continue
        new_gap = model.evaluate(program, optimum.theta, optimum.u) - np.log(ssb)
        if abs(new_gap) < _CLOSE:
            state = _state_at(walk, value)
            return state if state.fit.converged else None
        if abs(new_gap - gap) < 1e-9:
            return None
        step = -new_gap * (walk.reached - start) / (new_gap - gap)
        gap, step = new_gap, np.clip(step, -longest, longest)
    return None


def _states(forecast: Forecast, base: Fit, settings: Settings) -> tuple[str, list[State]]:
    """Take the user's states. Or else try M, and then the stock's scale, for the two SSBs."""
    if (given := settings.parameter) and settings.states:
        profiles.values_for(base, given, settings.states)
        states = [_state_at(profiles.Walk(base, given), value) for value in settings.states]
        for value in (state.value for state in states if not state.fit.converged):
            raise InputError(f"The fit with {given} at {value:g} does not converge.")
        return given, states
    program = base.model.trace(_current_log_ssb(forecast))
    log_ssb, error = base.derive(program)
    sizes = ssb_of_states(float(np.exp(log_ssb)), float(error)).tolist()
    usual = profiles.default_parameters(base.model)[::-1]
    for name in [given] if given else usual:
        low, high = parallel.map_in_threads(
            lambda ssb, name=name: _state_with(base, name, program, ssb), sizes
        )
        if low and high:
            return name, [low, high]
    raise InputError(
        Message(
            "No value of {names} gives the low and the high SSB. Give decision_table a "
            "`parameter`, and if need be its two `states`.",
            names=", ".join([given] if given else usual),
        )
    )


def _forecast_of(state: State, base: Forecast) -> Forecast:
    """Make a deterministic forecast, under the base's settings but the state's own points."""
    of_points = {key: x for key, x in base.points.settings.items() if key != "framework"}
    points = ReferencePoints(state.fit, of_points | {"errors": False}, type(base.points.framework))
    settings = {key: x for key, x in base.section.entries.items() if key not in ("draws", "seed")}
    return Forecast(points, settings | {"deterministic": True})


def table_of(
    middle: Forecast, streams: Mapping[float, pd.DataFrame], settings: Settings
) -> pd.DataFrame:
    """Tabulate `p_star, state, parameter, value, year, catch, ssb, depletion`, at the estimates.

    Args:
        streams: The base's catch limits under each P*.
    """
    points, base = middle.points, middle.points.basis.fit
    if base is None or "errors" not in points.basis.has:
        raise InputError(Message("The states of nature need a fit with standard errors."))
    parameter, (low, high) = _states(middle, base, settings)
    forecasts = {
        "low": (low.value, _forecast_of(low, middle)),
        "base": (profiles.Walk(base, parameter).centre, middle),
        "high": (high.value, _forecast_of(high, middle)),
    }
    tables = []
    for p_star, stream in streams.items():
        for state, (value, forecast) in forecasts.items():
            paths = forecast.expected.run(forecast.option(stream.catch.to_numpy(), by_catch=True))
            catch, ssb = (paths[name][0, forecast.first : -1] for name in ("quota", "ssb"))
            labels = {"p_star": p_star, "state": state, "parameter": parameter, "value": value}
            unfished = forecast.points["b0"]
            tables.append(
                pd.DataFrame(
                    labels
                    | {"year": stream.year, "catch": catch, "ssb": ssb, "depletion": ssb / unfished}
                )
            )
    return pd.concat(tables, ignore_index=True)
