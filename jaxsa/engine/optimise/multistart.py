"""`fit`: one search, then other starts if it fails or if the likelihood has several optima."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.laplace.solver import Point
from jaxsa.engine.model import Model
from jaxsa.engine.optimise import start_values
from jaxsa.engine.optimise.descent import typical_size
from jaxsa.engine.optimise.fitting import Fit, Rival, fit_from
from jaxsa.engine.optimise.quasi_newton import search_from
from jaxsa.engine.optimise.start_values import Start
from jaxsa.errors import InputError
from jaxsa.messages import Message, sentences

# How many starts follow a search that failed, or that met a second mode of the random effects.
_AFTER_A_FAILURE, _AFTER_A_SECOND_MODE = 10, 20
# Starts are made in rounds, each about the best so far. It does not depend on the processor.
_ROUND = 4
# Optima are the same within this much nll, and are rivals within that much.
SAME_NLL, _RIVAL_NLL = 1e-3, 2.0
# The scatter of a start: of fixed effects in their typical sizes, and of random effects.
_SCATTER, _STATE_SCATTER = 0.5, 0.5
_MAX_ITERATIONS, _MAX_EXAMINED = 150, 3


def fit(
    model: Model,
    *,
    start: Start | None = None,
    starts: int | None = None,
    seed: int = 0,
    max_iterations: int = 500,
    progress: Report = silent,
) -> Fit:
    """Maximise the Laplace approximation to the marginal likelihood, and find standard errors.

    A fit that fails is returned too, with `converged` false and the reasons in `messages`.

    Args:
        start: A fit, of this model or of one like it. Or values by name, as a mapping or a row of
            a table. What it lacks keeps the model's own start.
        starts: Search from so many seeded starts, and keep the best optimum. By default there are
            several for a production model, and for any built-in model whose states are found to
            have several modes, and after a search that fails.
        max_iterations: For each search.
    """
    if starts is not None and not 1 <= starts <= 10_000:
        raise InputError(f"Give 1 to 10,000 starts, and not {starts}.")
    progress("Compiling", 0, 1)
    model.solver.check_start()
    search = _Search(model, seed, max_iterations, progress)
    with one_blas_thread(), np.errstate(all="ignore"):
        return search.run(start, starts)


class _End(NamedTuple):
    """Where a search without standard errors arrived."""

    nll: float
    theta: np.ndarray
    u: np.ndarray


class _Search:
    def __init__(self, model: Model, seed: int, max_iterations: int, progress: Report) -> None:
        self.model, self.seed = model, seed
        self.max_iterations, self.progress = max_iterations, progress
        self.ends: list[_End] = []
        self.made = 1

    def run(self, start: Start | None, starts: int | None) -> Fit:
        first = self._examined(*self._first_start(start))
        remedies: list[str] = []
        if first.search_failed:
            first, remedies = self._without_runaway_states(first, start)
        count = starts or self.model.hooks.default_starts()
        if first.converged:
            self.ends.append(_End(first.nll, first.theta, first.u))
            if starts is None and count == 1 and self._has_a_second_mode(first):
                count = _AFTER_A_SECOND_MODE
        elif first.search_failed and len(first.theta):
            self._in_phases()
            count = starts or max(count, 1 if self.ends else _AFTER_A_FAILURE)
        self._scatter(count)
        best, remarks = self._best(first)
        rivals = self._rivals(best) if best.converged else ()
        messages = (*best.messages, *remedies, *remarks)
        return dataclasses.replace(best, messages=messages, starts=self.made, rivals=rivals)

    def _without_runaway_states(self, failed: Fit, start: Start | None) -> tuple[Fit, list[str]]:
        """Search again with any runaway states held, and keep that model if it converges."""
        remedy = self.model.hooks.without_runaway_states(failed)
        if remedy is None:
            return failed, []
        original = self.model
        self.model, note = remedy
        theta, u, _ = start_values.of(self.model, start)
        second = self._examined(theta, u)
        if second.converged:
            return second, [note]
        self.model = original
        return failed, []

    def _first_start(self, start: Start | None) -> tuple[np.ndarray, np.ndarray]:
        theta, u, has_states = start_values.of(self.model, start)
        if start is None or has_states or not len(u):
            return theta, u
        # The states may have several modes, of which the values alone do not say which is meant.
        # So they are sought from several starts, and also carried along from the model's own.
        solver, carried = self.model.solver, u
        for share in np.linspace(0, 1, 6):
            point = solver.at(self.model.start + share * (theta - self.model.start), carried, 1e-3)
            carried = point.u if point.usable else carried
        tries = [u, carried, *(self._shaken(carried, 0, k) for k in range(6))]
        points = [point for states in tries if (point := solver.at(theta, states, 1e-6, 60)).usable]
        return theta, min(points, key=lambda point: point.nll).u if points else u

    def _examined(self, theta: np.ndarray, u: np.ndarray) -> Fit:
        limit, progress = self.max_iterations, self.progress
        candidate = fit_from(self.model, theta, u, max_iterations=limit, progress=progress)
        if faults := self.model.hooks.rejection_reasons_from_errors(candidate):
            return dataclasses.replace(
                candidate, converged=False, messages=(*faults, *candidate.messages)
            )
        return candidate

    def _shaken(self, u: np.ndarray, *keys: int) -> np.ndarray:
        return u + _STATE_SCATTER * np.random.default_rng([self.seed, *keys]).normal(size=len(u))

    def _other_mode(self, end: _End, starts: list[np.ndarray]) -> Point | None:
        """The first of the random effects' modes from these starts that is not the known one."""
        points = (self.model.solver.at(end.theta, u, 1e-6, 60) for u in starts)
        return next((p for p in points if p.usable and abs(p.nll - end.nll) > 10 * SAME_NLL), None)

    def _has_a_second_mode(self, fitted: Fit) -> bool:
        if not len(fitted.u) or not self.model.hooks.looks_for_second_modes:
            return False
        starts = [self.model.random_effects.start, self._shaken(fitted.u, 1)]
        return any(parallel.map_in_threads(lambda u: self._other_mode(self.ends[0], [u]), starts))

    def _descend(self, point: Point | None, is_held: np.ndarray | None = None) -> _End | None:
        if point is None or not point.usable:
            return None
        descent = search_from(self.model.solver, point, is_held)
        descent.run(min(self.max_iterations, _MAX_ITERATIONS), min_tolerance=1e-3, polish=False)
        point = descent.point
        has_arrived = descent.max_gradient < 1e-2 and not descent.collapsing
        return _End(point.nll, point.theta, point.u) if has_arrived else None

    def _in_phases(self) -> None:
        """Hold the variances and correlations until the other parameters have settled."""
        model = self.model
        is_held = np.array([name not in ("", "wide") for name in model.default_priors()])
        if is_held.any() and not is_held.all():
            self.progress("Searching with the variances held at first", 0, 1)
            end = self._descend(model.solver.at(model.start, model.random_effects.start), is_held)
            end = end and self._descend(model.solver.at(end.theta, end.u, 1e-6))
            self.ends += [end] if end else []

    def _from_start(self, k: int, best: _End | None) -> _End | None:
        """Search from start `k`: in turn about the model's, and in another mode near the best."""
        model, layout = self.model, self.model.fixed_effects
        if best is not None and k % 2 == 0 and len(best.u):
            return self._descend(
                self._other_mode(best, [self._shaken(best.u, k, i) for i in range(4)])
            )
        noise = np.random.default_rng([self.seed, k]).normal(size=layout.size)
        centre = best if best is not None and k % 4 == 3 else None
        theta, u = (centre.theta, centre.u) if centre else (model.start, model.random_effects.start)
        theta = np.clip(theta + _SCATTER * typical_size(theta) * noise, layout.lower, layout.upper)
        return self._descend(model.solver.at(theta, u, 1e-6, 100))

    def _scatter(self, count: int) -> None:
        while self.made < count and self.model.fixed_effects.size:
            self.progress("Other starts", self.made, count)
            best = min(self.ends, key=lambda end: end.nll, default=None)
            numbers = range(self.made, min(self.made + _ROUND, count))
            ends = parallel.map_in_threads(lambda k, best=best: self._from_start(k, best), numbers)
            self.ends += filter(None, ends)
            self.made = numbers.stop

    def _distinct(self) -> list[_End]:
        """List the different optima that were reached, from the best on."""
        distinct: list[_End] = []
        for end in sorted(self.ends, key=lambda end: end.nll):
            distinct += [end] if not distinct or end.nll > distinct[-1].nll + 10 * SAME_NLL else []
        return distinct

    def _best(self, first: Fit) -> tuple[Fit, list[str]]:
        """The best optimum that passes the verdict, and what was done to find it."""
        to_beat = first.nll - SAME_NLL if first.converged else np.inf
        best, refused = first, []
        for end in [end for end in self._distinct() if end.nll < to_beat][:_MAX_EXAMINED]:
            candidate = self._examined(end.theta, end.u)
            if candidate.converged and candidate.nll < to_beat:
                best = candidate
                break
            refused += [] if candidate.converged or candidate.search_failed else [candidate]
        remarks = []
        if not best.converged:
            # A search that arrived knows the true reason, where one that stopped short does not.
            best = refused[0] if refused and first.search_failed else first
            remarks += [Message("None of {count} starts converged.", count=self.made)] * (
                self.made > 1
            )
        elif not first.converged:
            way = (
                Message("Other starts were tried")
                if self.made > 1
                else Message("The variances were held at first")
            )
            remarks.append(
                Message(
                    "The first search failed. {way}, and this is the best optimum found.", way=way
                )
            )
        elif best is not first:
            remarks.append(
                Message(
                    "This is the best of {count} starts. The first ended {difference:.3g} higher "
                    "in nll.",
                    count=self.made,
                    difference=first.nll - best.nll,
                )
            )
        is_lower = not first.converged and first.nll < best.nll - 10 * SAME_NLL
        for other in [*refused, *[first] * is_lower][:1] if best.converged else ():
            remark = Message(
                "One start reached an nll lower by {difference:.3g}, but did not converge.",
                difference=best.nll - other.nll,
            )
            remarks.append(sentences(remark, other.messages[0]))
        return best, remarks

    def _rivals(self, best: Fit) -> tuple[Rival, ...]:
        near = (end for end in self._distinct() if 10 * SAME_NLL < end.nll - best.nll < _RIVAL_NLL)
        rivals = []
        for end in near:
            if differences := self.model.hooks.describe_rival(best, end.theta, end.u):
                gap = Message(
                    "Another optimum is only {gap:.2g} higher in nll.", gap=end.nll - best.nll
                )
                rivals.append(Rival(*end, sentences(gap, differences)))
        return tuple(rivals[:3])
