"""The catch that a framework's rule gives, as a function that can be differentiated."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsa.advice.forecast.initial_state import projector_of
from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.projection.simulation import path_of
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.engine.model import Function

_OF_DRAWS = "draws", "seed", "targets", "base_year", "f_process_error"
_ROUNDS = 12


def catch_by_rule(points: ReferencePoints, settings: Mapping[str, Any]) -> tuple[Function, int]:
    """Return a function for the rule's catch without chance, and the first year of advice."""
    without_draws = {key: value for key, value in settings.items() if key not in _OF_DRAWS}
    forecast = Forecast(points, without_draws | {"deterministic": True})
    rule = points.framework.rule(points)
    levels_at = points.as_function(rule.points)
    unit = forecast.option(1.0)
    t = forecast.first
    scenario = forecast.scenario

    def catch(p: dict[str, Array], data: Any) -> Array:
        projector = projector_of(points.basis.view(p, data), forecast.future.initial)
        errors = projector.without_errors(scenario)
        errors = errors._replace(year=jnp.arange(len(forecast.years)), changes=scenario)

        def at(f: Array, **ramp: Array) -> dict[str, Array]:
            changes = {"value": f, **ramp}
            changes = {k: jnp.where(unit.interim, getattr(unit, k), x) for k, x in changes.items()}
            paths = path_of(projector, errors, unit._replace(**changes))
            return {name: values[t] for name, values in paths.items()}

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
