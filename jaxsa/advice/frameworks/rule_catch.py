"""The catch that a framework's rule gives, as a function that can be differentiated."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsa.advice.forecast.initial_state import projector_of
from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import path_of
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.engine.model import Function

_OF_DRAWS = "draws", "seed", "targets", "base_year", "f_process_error"
_ROUNDS = 12


def expected_path(forecast: Forecast, p: dict[str, Array], data: Any) -> Callable[..., Any]:
    """Make the function from an option and its values to the path without chance."""
    projector = projector_of(forecast.points.basis.view(p, data), forecast.future.initial)
    errors = projector.without_errors(forecast.scenario)
    errors = errors._replace(year=jnp.arange(len(forecast.years)), changes=forecast.scenario)

    def path(option: Option, value: Array, **ramp: Array) -> dict[str, Array]:
        """Any interim year keeps its own F or catch."""
        changes = {"value": value, **ramp}
        changes = {k: jnp.where(option.interim, getattr(option, k), x) for k, x in changes.items()}
        return path_of(projector, errors, option._replace(**changes))

    return path


def catch_by_rule(
    points: ReferencePoints, settings: Mapping[str, Any], solves_points: bool = False
) -> tuple[Function, int]:
    """Return a function for the rule's catch without chance, and the first year of advice.

    Args:
        solves_points: Solve for the rule's points anew. Otherwise they are right to first order.
    """
    without_draws = {key: value for key, value in settings.items() if key not in _OF_DRAWS}
    forecast = Forecast(points, without_draws | {"deterministic": True})
    rule = points.framework.rule(points)
    levels_at = (points.solved_anew if solves_points else points.as_function)(rule.points)
    unit = forecast.option(1.0)
    t = forecast.first

    def catch(p: dict[str, Array], data: Any) -> Array:
        path = expected_path(forecast, p, data)

        def at(f: Array, **ramp: Array) -> dict[str, Array]:
            return {name: values[t] for name, values in path(unit, f, **ramp).items()}

        levels = levels_at(p, data)
        if not points.framework.solves_rule:
            return at(levels["f"], lower=levels["lower"], upper=levels["upper"])["quota"]

        def closer(f: Array, _: None) -> tuple[Array, Array]:
            """Fishing before spawning lowers the SSB that sets F, but only a little."""
            outcome = at(f)
            share = rule.share(outcome["ssb"], levels)
            return (
                (f, outcome["quota"] * share)
                if rule.on_catch
                else (levels["f"] * share, outcome["quota"])
            )

        return rule.buffer * lax.scan(closer, levels["f"], length=_ROUNDS)[1][-1]

    return catch, forecast.years[t]
