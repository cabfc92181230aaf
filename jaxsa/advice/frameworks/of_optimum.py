"""Reference points, a projection and the rule's catch, as pure functions of `jaxsa.optimum`.

Each takes its settings from the `reference_points` of a fit of the same model.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import eval_context

from jaxsa.advice.frameworks.rule_catch import catch_by_rule, expected_path
from jaxsa.advice.projection.forecast import Forecast
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.reference_points.point_settings import ROLES
from jaxsa.engine.optimise.optimum import Optimum
from jaxsa.errors import InputError

_PROJECTED = "ssb", "biomass", "fbar", "catch", "landings"


def _arguments(best: Optimum, points: ReferencePoints) -> tuple[dict[str, Array], Any]:
    if not isinstance(points, ReferencePoints) or points.basis.fit is None:
        raise InputError("Give the `jaxsa.reference_points` of a fit, for their settings.")
    if not best.is_of(points.basis.model):
        raise InputError("The optimum is of another model than the reference points are.")
    return best.parameters, best.data


def points_at(best: Optimum, points: ReferencePoints, *names: str) -> dict[str, Array]:
    """Solve for reference points at an optimum. One that does not exist there is NaN.

    Args:
        names: Expressions such as "0.4*b_msy", or "lrp", "usr", "target" and "flim", which are
            the default.
    """
    arguments = _arguments(best, points)
    names = names or tuple(role for role in ROLES if getattr(points, role))
    return points.solved_anew({name: points.named(name) for name in names})(*arguments)


def projection_at(
    best: Optimum, points: ReferencePoints, *, f: Any = None, catch: Any = None, **settings: Any
) -> dict[str, Array]:
    """Project an optimum without chance. It gives `year`, and `ssb`, `catch` and so on by year.

    Args:
        f, catch: Give one: a number, or values by year that go on at their last. It may be traced.
        settings: As for `jaxsa.project`, such as `years` or `interim_catch`.
    """
    arguments = _arguments(best, points)
    if (f is None) == (catch is None):
        raise InputError("Give either `f` or `catch`.")
    with eval_context():
        forecast = Forecast(points, settings | {"deterministic": True})
    values = jnp.atleast_1d(jnp.asarray(catch if f is None else f, float))
    rows = np.clip(np.arange(len(forecast.years)) - forecast.first, 0, len(values) - 1)
    path = expected_path(forecast, *arguments)(
        forecast.option(1.0, by_catch=f is None), values[rows]
    )
    return {"year": jnp.array(forecast.years)} | {k: path[k] for k in _PROJECTED if k in path}


def catch_at(best: Optimum, points: ReferencePoints, **settings: Any) -> Array:
    """Compute the first catch that the framework's rule gives at an optimum, without chance.

    Args:
        settings: As for `jaxsa.project`, such as `interim_catch`.
    """
    arguments = _arguments(best, points)
    with eval_context():
        catch, _ = catch_by_rule(points, settings, solves_points=True)
    return catch(*arguments)
