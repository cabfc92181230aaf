"""`tune`: the parameters of a rule that give the most yield within the objectives, by gradient."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.engine import parallel
from jaxsa.engine.kernels import call_compiled
from jaxsa.engine.parallel import Report, silent
from jaxsa.errors import InputError, nearest
from jaxsa.mse import jobs, plans, running
from jaxsa.mse.jobs import Trial
from jaxsa.mse.performance import Performance
from jaxsa.mse.procedures import LIMITS
from jaxsa.mse.rules import Procedure

_BLOCK = 100


@dataclass(frozen=True, eq=False)
class Tuned:
    """The best parameters found.

    Attributes:
        feasible: Whether they meet the objectives on the replicates of the search.
        searched: The measures there, by the exact rule.
        confirmation: The tuned procedure on fresh replicates.
        evaluations: Of the loop and its gradient.
    """

    parameters: dict[str, float]
    feasible: bool
    searched: dict[str, float]
    confirmation: Performance
    evaluations: int


def with_values(procedure: Procedure, values: Mapping[str, Any]) -> Procedure:
    rule, limits = procedure.rule, procedure.limits
    own = {k: x + 0 * rule.values[k] for k, x in values.items() if k in rule.values}
    others = {
        k: x + np.zeros(len(limits.limited) if k == "cap" else ())
        for k, x in values.items()
        if k not in own
    }
    rule, limits = (
        dataclasses.replace(rule, values=rule.values | own),
        dataclasses.replace(limits, **others),
    )
    return dataclasses.replace(procedure, rule=rule, limits=limits)


def _block(
    trial: Trial, values: dict[str, Array], numbers: Array, pulls: dict[str, Array], softness: Array
) -> Any:
    """Each replicate's exact measures, and the gradient of a sum of their smoothed forms."""

    def total(values: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        own = dataclasses.replace(trial, procedure=with_values(trial.procedure, values))
        found = jax.vmap(lambda number: own.replicate(number, softness))(numbers)
        found = {name: found[f"measure {name}"] for name in pulls}
        return sum((pulls[name] * found[name].sum() for name in pulls), jnp.zeros(())), found

    return jax.grad(total, has_aux=True)(values)


def _check(plan: plans.Plan, name: str, ranges: Mapping[str, Any], maximise: str) -> Procedure:
    if name not in plan.procedures:
        raise InputError(f'There is no procedure "{name}". {nearest(name, plan.procedures)}')
    procedure = plan.procedures[name]
    if hasattr(procedure.estimators[0], "refit"):
        raise InputError(
            'A refit has no gradient here. Tune with the estimator "truth", and then '
            "test with the refit."
        )
    known = [*procedure.rule.values, "multiplier", "cap", *LIMITS]
    for key, limits in ranges.items():
        if key not in known:
            raise InputError(f'The rule has no parameter "{key}". {nearest(key, known)}')
        if np.shape(limits) != (2,) or not limits[0] < limits[1]:
            raise InputError(f'Give "{key}" a lower and a higher limit.')
    if maximise not in plan.measures or not ranges:
        raise InputError(
            "Give parameters to tune, and a measure to maximise. "
            f"{nearest(maximise, plan.measures)}"
        )
    for key, summary in plan.summaries.items():
        if summary.quantile is not None and (summary.objective or key == maximise):
            raise InputError(f'"{key}" is a quantile over replicates, and only means can be tuned.')
    return procedure


def tune(
    sources: Any,
    plan: str | os.PathLike[str] | Mapping[str, Any] | None,
    procedure: str,
    parameters: Mapping[str, tuple[float, float]],
    *,
    maximise: str = "mean_catch",
    replicates: int = 500,
    steps: int = 150,
    softness: float = 0.05,
    margin: float = 2.0,
    progress: Report = silent,
) -> Tuned:
    """Maximise one measure, subject to the objectives of a plan, and confirm on fresh replicates.

    The measures keep their exact values, and take their gradients from smoothed thresholds. The
    search is local: Adam on an augmented Lagrangian, from the middle of each range.

    Args:
        parameters: The range of each of the rule's values or limits to tune.
        replicates: For the search. The confirmation has as many as the plan.
        softness: The share of its level over which a threshold is smoothed.
        margin: By how many Monte Carlo errors each objective is to be met in the search.
    """
    import optax

    own = plans.read(sources, plans.described(plan))
    start, names = _check(own, procedure, parameters, maximise), list(parameters)
    low, high = np.array(list(parameters.values()), float).T
    limits = [
        (k, s, x)
        for k, y in own.summaries.items()
        for s, x in ((1, y.at_most), (-1, y.at_least))
        if x is not None
    ]
    measures = {k: own.measures[k] for k in dict.fromkeys([maximise, *(k for k, *_ in limits)])}
    weights = {
        name: weight / sum(own.weights.values()) for name, weight in own.weights.items() if weight
    }
    # The search meets other random numbers than the confirmation.
    trials = {
        name: Trial(own.worlds[name], start, measures, np.int64(own.seed + 2**32), ())
        for name in weights
    }
    blocks = np.arange(-(-replicates // _BLOCK) * _BLOCK).reshape(-1, _BLOCK)

    def values_at(x: np.ndarray) -> dict[str, Any]:
        return dict(zip(names, map(np.asarray, low + x * (high - low)), strict=True))

    def evaluate(
        x: np.ndarray, pulls: dict[str, Any]
    ) -> tuple[np.ndarray, dict[str, tuple[float, float]]]:
        def one(job: tuple[str, np.ndarray]) -> Any:
            scaled = {
                k: np.asarray(pulls.get(k, 0.0) * weights[job[0]] / blocks.size) for k in measures
            }
            return call_compiled(
                _block, trials[job[0]], values_at(x), job[1], scaled, np.array(softness)
            )

        parts = parallel.each(one, [(name, numbers) for name in trials for numbers in blocks])
        gradient = np.array([sum(part[0][k] for part in parts) for k in names]) * (high - low)
        rows = {
            k: np.concatenate([part[1][k] for part in parts]).reshape(len(trials), -1)
            for k in measures
        }
        return gradient, {
            k: own.summaries[k].of(rows[k], np.array(list(weights.values()))) for k in measures
        }

    def excesses(found: dict[str, tuple[float, float]]) -> np.ndarray:
        """Above zero where an objective is missed, in units of its `sizes`."""
        return (
            np.array([sign * (found[k][0] - x) + margin * found[k][1] for k, sign, x in limits])
            / sizes
        )

    sizes = np.array([min(abs(x), abs(1 - x)) if 0 < x < 1 else abs(x) or 1.0 for *_, x in limits])
    x, prices, optimiser = (
        np.full(len(names), 0.5),
        np.full(len(limits), 0.02),
        optax.scale_by_adam(0.6, 0.95),
    )
    state, found, best = optimiser.init(x), evaluate(x, {})[1], None
    for step in range(steps):
        progress("Tuning", step, steps)
        pressure = np.maximum(prices + 0.1 * np.minimum(excesses(found), 10), 0) / sizes
        pulls = {maximise: -1 / (abs(found[maximise][0]) + 1e-100)}
        for (name, sign, _), force in zip(limits, pressure, strict=True):
            pulls[name] = pulls.get(name, 0.0) + sign * force
        gradient, found = evaluate(x, pulls)
        score = -np.maximum(excesses(found), 0).sum(), found[maximise][0]
        best = max(filter(None, [best, (score, x, found)]), key=lambda candidate: candidate[0])
        prices = np.maximum(prices + 0.02 * np.clip(excesses(found), -1, 1), 0)
        direction, state = optimiser.update(np.nan_to_num(gradient), state)
        x = np.clip(x - 0.06 * np.cos(np.pi / 2 * step / steps) ** 2 * np.asarray(direction), 0, 1)
    if best is None:
        raise InputError("Tuning needs one step or more.")
    values = values_at(best[1])
    final = dataclasses.replace(own, procedures={procedure: with_values(start, values)})
    confirmation = running.run(final, jobs.devices_of(None), None, None, None, progress)[0]
    searched = {name: value for name, (value, _) in best[2].items()}
    return Tuned(
        {k: float(x) for k, x in values.items()}, best[0][0] == 0, searched, confirmation, steps + 1
    )
