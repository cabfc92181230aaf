"""`tune`: the parameters of a rule that give the most yield within the objectives, by gradient."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.advice.procedures.estimators import Refitting
from jaxsa.advice.procedures.management import Procedure
from jaxsa.advice.procedures.refits import with_derivatives
from jaxsa.engine.compile import devices, parallel
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.errors import InputError, nearest
from jaxsa.mse import jobs, plans, running
from jaxsa.mse.jobs import Trial
from jaxsa.mse.performance import Performance

_BLOCK, _BLOCK_OF_REFITS = 100, 5
# Differences and neighbours lie this share of a parameter's range away.
_NEARBY = 0.04
_STEPS_BETWEEN_CHECKS, _MAX_MOVES = 25, 40
Measures = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Tuned:
    """The best parameters found.

    Attributes:
        feasible: Whether they meet the objectives on the replicates of the search.
        searched: The measures there, by the exact rule.
        confirmation: The tuned procedure on fresh replicates.
        evaluations: Of the loop, with or without its gradient.
        is_maximum: By the exact rule, no other value tried for any one parameter does better.
        messages: Why not, or that the search had to use differences.
    """

    parameters: dict[str, float]
    feasible: bool
    searched: dict[str, float]
    confirmation: Performance
    evaluations: int
    is_maximum: bool = True
    messages: tuple[str, ...] = ()


def _refits(procedure: Procedure) -> bool:
    return isinstance(procedure.estimators[0], Refitting)


def _measures(
    trial: Trial, values: dict[str, Array], numbers: Array, softness: Array
) -> dict[str, Array]:
    tuned = dataclasses.replace(trial, procedure=trial.procedure.with_values(values))
    replicate = partial(tuned.replicate, softness=softness)
    # Under `vmap` every search would wait for the slowest.
    one_by_one = _refits(trial.procedure) and not devices.prefers_batches()
    results = jax.lax.map(replicate, numbers) if one_by_one else jax.vmap(replicate)(numbers)
    return {name: results[f"measure {name}"] for name in trial.measures}


def _block(
    trial: Trial, values: dict[str, Array], numbers: Array, pulls: dict[str, Array], softness: Array
) -> Any:
    """Each replicate's exact measures, and the gradient of a sum of their smoothed forms."""

    def total(values: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        measured = _measures(with_derivatives(trial), values, numbers, softness)
        return sum(
            (jnp.nansum(pulls[name] * measured[name]) for name in pulls), jnp.zeros(())
        ), measured

    # Reverse mode would keep the working of every year's refit.
    differentiate = jax.jacfwd if _refits(trial.procedure) else jax.grad
    return differentiate(total, has_aux=True)(values)


def _check(plan: plans.Plan, name: str, ranges: Mapping[str, Any], maximise: str) -> Procedure:
    if name not in plan.procedures:
        raise InputError(f'There is no procedure "{name}". {nearest(name, plan.procedures)}')
    procedure = plan.procedures[name]
    known = procedure.tunable
    for key, limits in ranges.items():
        if procedure.own_name(key) not in known:
            raise InputError(f'The rule has no parameter "{key}". {nearest(key, known)}')
        if np.shape(limits) != (2,) or not limits[0] < limits[1]:
            raise InputError(f'Give "{key}" a lower and a higher limit.')
    if maximise not in plan.measures or not ranges:
        raise InputError(
            "Give parameters to tune, and a measure to maximise. "
            f"{nearest(maximise, plan.measures)}"
        )
    for key, summary in plan.summaries.items():
        if summary.rebuilding is not None and (summary.objective or key == maximise):
            raise InputError(
                f'"{key}" is a year, which has no gradient. Use the plan\'s `tune_to`.'
            )
        if summary.every_model:
            raise InputError(
                f'"{key}" must hold in every model. Use the plan\'s `tune_to` for that.'
            )
        if summary.quantile is not None and (summary.objective or key == maximise):
            raise InputError(f'"{key}" is a quantile over replicates, and only means can be tuned.')
    return procedure


class _Loop:
    """The loop at `x`, which runs from 0 to 1 over each range. Its random numbers are fixed."""

    def __init__(
        self,
        plan: plans.Plan,
        procedure: Procedure,
        ranges: Mapping[str, tuple[float, float]],
        measures: list[str],
        replicates: int,
        softness: float,
    ) -> None:
        self.summaries = {name: plan.summaries[name] for name in measures}
        self.names = list(ranges)
        self.softness = np.array(softness)
        self.evaluations = 0
        self.low, self.high = np.array(list(ranges.values()), float).T
        total = sum(plan.weights.values())
        self.weights = {name: weight / total for name, weight in plan.weights.items() if weight}
        # The search meets other random numbers than the confirmation.
        wanted = {name: plan.measures[name] for name in measures}
        seed = np.int64(plan.seed + 2**32)
        self.trials = {
            k: Trial(plan.operating_models[k], procedure, wanted, seed, ()) for k in self.weights
        }
        # For a measure of the worst year, which that was at the last evaluation.
        self._worst_years: dict[str, np.ndarray] = {}
        size = _BLOCK_OF_REFITS if _refits(procedure) and not devices.prefers_batches() else _BLOCK
        self.blocks = np.arange(-(-replicates // size) * size).reshape(-1, size)

    def values_at(self, x: np.ndarray) -> dict[str, Any]:
        values = self.low + x * (self.high - self.low)
        return dict(zip(self.names, map(np.asarray, values), strict=True))

    def _in_blocks(self, run: Callable[[str, np.ndarray], Any]) -> list[Any]:
        self.evaluations += 1
        pairs = [(name, numbers) for name in self.trials for numbers in self.blocks]
        return parallel.map_in_threads(lambda pair: run(*pair), pairs)

    def _summarised(self, parts: list[Any]) -> Measures:
        weights = np.array(list(self.weights.values()))
        measured = {}
        for name, summary in self.summaries.items():
            rows = np.concatenate([part[name] for part in parts])
            rows = rows.reshape(len(weights), -1, *rows.shape[1:])
            measured[name] = summary.of(rows, weights)
            if rows.ndim == 3:
                self._worst_years[name] = np.arange(rows.shape[2]) == summary.worst_year(
                    rows, weights
                )
        return measured

    def measures(self, x: np.ndarray) -> Measures:
        """Each one's mean and error. This is several times as quick without the gradient."""

        def run(name: str, numbers: np.ndarray) -> Any:
            trial = self.trials[name]
            values = self.values_at(x)
            return call_compiled(_measures, trial, values, numbers, self.softness)

        return self._summarised(self._in_blocks(run))

    def __call__(self, x: np.ndarray, pulls: Mapping[str, Any]) -> tuple[np.ndarray, Measures]:
        """The gradient of the measures weighted by `pulls`, and the measures."""

        def run(name: str, numbers: np.ndarray) -> Any:
            share = self.weights[name] / self.blocks.size
            scaled = {
                k: np.asarray(pulls.get(k, 0.0) * share * self._worst_years.get(k, 1.0))
                for k in self.summaries
            }
            trial = self.trials[name]
            values = self.values_at(x)
            return call_compiled(_block, trial, values, numbers, scaled, self.softness)

        parts = self._in_blocks(run)
        gradient = np.array([sum(part[0][k] for part in parts) for k in self.names])
        return gradient * (self.high - self.low), self._summarised([part[1] for part in parts])

    def differences(self, x: np.ndarray, pulls: Mapping[str, Any]) -> np.ndarray:
        """Difference the exact means, whose gradient takes in the jumps of single replicates."""

        def total(x: np.ndarray) -> float:
            return sum(pulls.get(name, 0.0) * mean for name, (mean, _) in self.measures(x).items())

        ends = [
            (np.clip(x + step, 0, 1), np.clip(x - step, 0, 1)) for step in _NEARBY * np.eye(len(x))
        ]
        return np.array([(total(up) - total(down)) / (up - down).sum() for up, down in ends])

    def has_jumps(self, x: np.ndarray, name: str, size: float) -> bool:
        """Whether the mean of the replicates' derivatives is not the slope of their mean."""
        exact = self(x, {name: 1.0})[0]
        slope = self.differences(x, {name: 1.0})
        allowed = 0.3 * np.maximum(np.abs(exact), np.abs(slope)) + 0.03 * size
        return not (np.abs(exact - slope) <= allowed).all()


class _Objectives:
    """The limits of a plan on its measures, each to be met by `margin` Monte Carlo errors."""

    def __init__(self, plan: plans.Plan, maximise: str, margin: float) -> None:
        self.maximise, self.margin = maximise, margin
        self.limits = [
            (name, sign, limit)
            for name, summary in plan.summaries.items()
            for sign, limit in ((1, summary.at_most), (-1, summary.at_least))
            if limit is not None
        ]
        self.measures = list(dict.fromkeys([maximise, *(name for name, *_ in self.limits)]))
        self.sizes = np.array(
            [min(abs(x), abs(1 - x)) if 0 < x < 1 else abs(x) or 1.0 for *_, x in self.limits]
        )

    def excesses(self, measured: Measures) -> np.ndarray:
        """Measure by how much each objective is missed, in units of its size."""
        gaps = [
            sign * (measured[k][0] - x) + self.margin * measured[k][1] for k, sign, x in self.limits
        ]
        return np.array(gaps) / self.sizes

    def score(self, measured: Measures) -> tuple[float, float]:
        """Score a rule, first by meeting the objectives and then by the measure to maximise."""
        return -np.maximum(self.excesses(measured), 0).sum(), measured[self.maximise][0]

    def pulls(self, measured: Measures, prices: np.ndarray) -> dict[str, float]:
        """The derivative of the augmented Lagrangian by each measure."""
        pressure = (
            np.maximum(prices + 0.1 * np.minimum(self.excesses(measured), 10), 0) / self.sizes
        )
        pulls = {self.maximise: -1 / (abs(measured[self.maximise][0]) + 1e-100)}
        for (name, sign, _), force in zip(self.limits, pressure, strict=True):
            pulls[name] = pulls.get(name, 0.0) + sign * force
        return pulls


def _climb(
    loop: _Loop, objectives: _Objectives, steps: int, progress: Report
) -> tuple[np.ndarray, Measures, bool]:
    """The best point met, its measures, and whether the search went over to differences."""
    import optax

    x, prices = np.full(len(loop.names), 0.5), np.full(len(objectives.limits), 0.02)
    optimiser = optax.scale_by_adam(0.6, 0.95)
    name = objectives.maximise
    state = optimiser.init(x)
    measured = loop.measures(x)
    has_jumps = False
    best = x, measured
    for step in range(steps):
        progress("Tuning", step, steps)
        if not has_jumps and step % _STEPS_BETWEEN_CHECKS == 0:
            has_jumps = loop.has_jumps(x, name, abs(measured[name][0]))
        pulls = objectives.pulls(measured, prices)
        gradient, measured = loop(x, pulls)
        gradient = loop.differences(x, pulls) if has_jumps else gradient
        best = max(best, (x, measured), key=lambda pair: objectives.score(pair[1]))
        prices = np.maximum(prices + 0.02 * np.clip(objectives.excesses(measured), -1, 1), 0)
        direction, state = optimiser.update(np.nan_to_num(gradient), state)
        x = np.clip(x - 0.06 * np.cos(np.pi / 2 * step / steps) ** 2 * np.asarray(direction), 0, 1)
    return *best, has_jumps


def _settle(
    loop: _Loop, objectives: _Objectives, x: np.ndarray, measured: Measures
) -> tuple[np.ndarray, Measures, bool]:
    """Move to any point that does better by the exact rule. True once there is none.

    Neighbours are tried first, and then the whole range of each parameter in turn.
    """
    axes = np.eye(len(x))
    for _ in range(_MAX_MOVES):
        near = [x + sign * _NEARBY * axis for axis in axes for sign in (1, -1)]
        far = [np.where(axis, level, x) for axis in axes for level in np.linspace(0, 1, 11)]
        shortfall, value = objectives.score(measured)
        for points in (near, far):
            tried = ((point, loop.measures(point)) for point in np.clip(points, 0, 1))
            other = max(tried, key=lambda pair: objectives.score(pair[1]))
            if objectives.score(other[1]) > (shortfall, value + 1e-4 * abs(value)):
                x, measured = other
                break
        else:
            return x, measured, True
    return x, measured, False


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
    search is local: Adam on an augmented Lagrangian, from the middle of each range. Where the
    advice jumps, it uses differences. Its result is then compared with points near and far.

    Args:
        parameters: The range of each of the rule's values or limits to tune.
        replicates: For the search. The confirmation has as many as the plan.
        softness: The share of its level over which a threshold is smoothed.
        margin: By how many Monte Carlo errors each objective is to be met in the search.
    """
    complete_plan = plans.read(sources, plans.described(plan))
    start = _check(complete_plan, procedure, parameters, maximise)
    objectives = _Objectives(complete_plan, maximise, margin)
    if steps < 1:
        raise InputError("Tuning needs one step or more.")
    loop = _Loop(complete_plan, start, parameters, objectives.measures, replicates, softness)
    *best, has_jumps = _climb(loop, objectives, steps, progress)
    x, measured, is_maximum = _settle(loop, objectives, *best)  # pyright: ignore[reportArgumentType]
    messages = ["The advice jumps in some replicates, so the search used differences."] * has_jumps
    if not is_maximum:
        messages.append("This is not a maximum: a neighbour does better. Give more steps.")
    values = loop.values_at(x)
    procedures = {procedure: start.with_values(values)}
    final = dataclasses.replace(complete_plan, procedures=procedures, tunings=())
    return Tuned(
        parameters={name: float(value) for name, value in values.items()},
        feasible=objectives.score(measured)[0] == 0,
        searched={name: mean for name, (mean, _) in measured.items()},
        confirmation=running.run(final, jobs.devices_of(None), None, None, None, progress)[0],
        evaluations=loop.evaluations,
        is_maximum=is_maximum,
        messages=tuple(messages),
    )
