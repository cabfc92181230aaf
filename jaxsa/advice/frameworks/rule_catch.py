"""The catch that a framework's rule gives, as a function that can be differentiated."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsa.advice.forecast.initial_state import projector_of
from jaxsa.advice.projection.running import Forecast
from jaxsa.advice.projection.simulation import path_of
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.engine.model import Function

_OF_DRAWS = "draws", "seed", "targets", "base_year", "f_process_error"


def catch_by_rule(points: ReferencePoints, settings: Mapping[str, Any]) -> tuple[Function, int]:
    """Without chance, in the first year of advice of a projection; and that year."""
    own = {key: value for key, value in settings.items() if key not in _OF_DRAWS}
    forecast, rule = Forecast(points, own | {"deterministic": True}), points.framework.rule(points)
    levels_at, unit, t = points.as_function(rule.points), forecast.option(1.0), forecast.first
    scenario = forecast.scenario

    def catch(p: dict[str, Array], data: Any) -> Array:
        projector = projector_of(points.basis.view(p, data), forecast.future.initial)
        errors = projector.without_errors(scenario)
        errors = errors._replace(year=jnp.arange(len(forecast.years)), changes=scenario)

        def at(f: Array) -> dict[str, Array]:
            option = unit._replace(value=jnp.where(unit.interim, unit.value, f))
            return {name: values[t] for name, values in path_of(projector, errors, option).items()}

        levels = levels_at(p, data)
        full = at(levels["f"])
        share = rule.share(full["ssb"], levels)
        return rule.buffer * (
            full["quota"] * share if rule.on_catch else at(levels["f"] * share)["quota"]
        )

    return catch, forecast.years[t]
