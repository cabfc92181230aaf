"""`fit_many`: the optima for many data sets or starts, without standard errors.

A quick search, in a loop or under `vmap`, settles each plain case. Any other gets a whole `fit`,
and so the same verdict as it would alone. A large model without random effects that starts from a
converged fit is judged by its gradient alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxsa.engine.compile import devices, parallel
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.laplace.solver import MAX_SKEWNESS
from jaxsa.engine.model import Model
from jaxsa.engine.optimise import traced_search, trust_region, verdict
from jaxsa.engine.optimise.descent import Descent, typical_size
from jaxsa.engine.optimise.fitting import Fit, fit_from
from jaxsa.engine.optimise.optimum import start_of
from jaxsa.engine.optimise.quasi_newton import search_from
from jaxsa.errors import InputError, nearest

_TOLERANCE, _MAX_ITERATIONS = 1e-4, 100
# The least curvature of a plain optimum, in units of the parameters' typical sizes.
_CURVED = 1e-2
# Compiling the batched search is worth a trial only if the loop would take longer than this.
_SECONDS_FOR_A_TRIAL = 120.0


class Member(NamedTuple):
    theta: np.ndarray
    u: np.ndarray
    nll: float
    max_gradient: float
    iterations: int
    converged: bool = True
    messages: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """Many fits, with a first axis for the members. The fields are those of `Fit`.

    Attributes:
        method: "loop" or "vmap", whichever did the last of them.
    """

    model: Model
    method: str
    theta: np.ndarray
    u: np.ndarray
    nll: np.ndarray
    max_gradient: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    messages: tuple[tuple[str, ...], ...]

    @cached_property
    def estimates(self) -> dict[str, np.ndarray]:
        return self.model.by_name(self.theta, self.u)

    def __repr__(self) -> str:
        return f"Fits({self.converged.sum()} of {len(self.nll)} converged)"


def fit_many(
    source: Model | Fit,
    *,
    data: Sequence[Any] | None = None,
    starts: ArrayLike | None = None,
    method: Literal["auto", "loop", "vmap"] = "auto",
    chunk: int | None = None,
    progress: Report = silent,
) -> Fits:
    """Fit one model to many data sets, or from many starts. A member that fails is kept.

    Args:
        source: A model, or a fit of one to start from, which is faster.
        data: For each member, data with the shapes of `model.data`.
        starts: For each member, a row of free fixed effects like `model.start`.
        method: On an accelerator "auto" is "vmap", sharded over all devices. On a CPU it times a
            loop of fits. If that would take minutes, it times a chunk under `vmap` too, and goes
            on with the faster.
        chunk: How many members `vmap` holds at once. By default they fill half of each
            accelerator's memory, or 500 MB on a CPU.
    """
    if method not in (methods := ("auto", "loop", "vmap")):
        raise InputError(f'There is no method "{method}". {nearest(str(method), methods)}')
    if chunk is not None and chunk < 1:
        raise InputError("A chunk must have one member or more.")
    batch = _Batch(source, data, starts)
    size = min(chunk, batch.count) if chunk else batch.chunk_size()
    members = []

    def run(way: str, count: int) -> float:
        """Fit the next members, and return the seconds for each."""
        first = len(members)
        started = perf_counter()
        indices = range(first, min(first + count, batch.count))

        def report(task: str, done: int, total: int) -> None:
            progress(task, first + done, batch.count)

        result_of = batch.search_together(indices, size) if way == "vmap" else None
        members.extend(
            parallel.map_in_threads(lambda i: batch.settle(i, result_of), indices, "Fits", report)
        )
        return (perf_counter() - started) / max(len(indices), 1)

    if method == "auto" and devices.prefers_batches():
        method = "vmap"
    if method == "auto":
        few = 2 * parallel.cores()
        method = "loop"
        if batch.count > 2 * few + 2 * size and batch.model.solver.has_curvature:
            looped = [run("loop", few) for _ in range(2)][-1]  # the first round may compile
            if looped * (batch.count - len(members)) > _SECONDS_FOR_A_TRIAL:
                method = "vmap" if [run("vmap", size) for _ in range(2)][-1] < looped else "loop"
    while len(members) < batch.count:
        run(method, size if method == "vmap" else batch.count)
    *columns, messages = zip(*members, strict=True)
    return Fits(batch.model, method, *map(np.array, columns), messages=messages)


def optimum_near(
    fit: Fit, model: Model, theta: np.ndarray, u: np.ndarray, is_held: np.ndarray
) -> Member:
    """The optimum of a model like the fit's, for a use that needs no standard errors.

    Parameters that the data do not determine are no fault. If the search does not plainly arrive,
    a whole fit gives the verdict.
    """
    with one_blas_thread(), np.errstate(all="ignore"):
        search = _quick_search(model, theta, u, fit.learned_curvature(), is_held)
    if search and search.max_gradient < _TOLERANCE:
        point = search.point
        is_sound = not (point.skewness > MAX_SKEWNESS).any()
        if is_sound and not model.objections(point.theta, point.u):
            return Member(point.theta, point.u, point.nll, search.max_gradient, search.iterations)
    return _member(fit_from(model, theta, u, is_held=is_held, excuse_flat=True, near=fit))


def _quick_search(
    model: Model, theta: Any, u: Any, learned: np.ndarray, is_held: np.ndarray | None = None
) -> Descent | None:
    """Search without standard errors, or return None if the search cannot start."""
    solver = model.solver
    point = solver.at(np.clip(theta, solver.fixed.lower, solver.fixed.upper), u, 1e-6)
    if not point.usable:
        return None
    search = search_from(solver, point, is_held, learned)
    search.run(_MAX_ITERATIONS, min_tolerance=_TOLERANCE, polish=False)
    return search


def _member(full_fit: Fit, earlier_iterations: int = 0) -> Member:
    figures = full_fit.nll, full_fit.max_gradient, earlier_iterations + full_fit.iterations
    return Member(full_fit.theta, full_fit.u, *figures, full_fit.converged, full_fit.messages)


def search_all(program: Any, structure: Any, start: Any, *rows: Any) -> Any:
    """Make the search of `optimum` for each of a stack of model arrays and of starts."""

    def one(arrays: Any, theta: Any) -> Any:
        inputs = structure, arrays, start._replace(theta=theta)
        search = traced_search.search(program, *inputs, _TOLERANCE, _MAX_ITERATIONS)
        point = *search.point[:4], search.point.guess + search.learned
        return point, search.iterations, search.arrived & ~search.point.is_skewed

    return jax.vmap(one)(*rows)


class _Batch:
    def __init__(self, source: Model | Fit, data: Sequence[Any] | None, starts: Any) -> None:
        self.model = model = source.model if isinstance(source, Fit) else source
        model.solver.check_start()
        self.start = start_of(source)
        theta, self.u, self.learned, *_ = self.start
        self.near = source if isinstance(source, Fit) and np.isfinite(source.nll) else None
        if self.near and not model.solver.has_curvature:
            self.learned = self.near.learned_curvature()
        if data is None and starts is None:
            raise InputError("Give `data`, `starts` or both, with an entry for each fit.")
        self.data = data
        self.count = len(starts if data is None else data)
        self.starts = np.array([theta] * self.count if starts is None else starts, dtype=float)
        if not self.count or not len(theta):
            raise InputError("A batch needs a member, and a model with a free fixed effect.")
        if self.starts.shape != (self.count, len(theta)):
            raise InputError(
                f"`starts` has shape {self.starts.shape}, but needs {(self.count, len(theta))}: a "
                "row for each fit, in the order of `model.names`."
            )

    def member(self, i: int) -> Model:
        other = self.model if self.data is None else self.model.with_data(self.data[i])
        if not self.model.is_like(other):
            raise InputError(
                f"Data set {i} differs from the model's in layout, shape or constants. Pad and "
                "mask the data, or fit it by itself."
            )
        return other

    def chunk_size(self) -> int:
        solver = self.model.solver.complete
        products = math.prod(solver.structure.seeds.shape[:2]) + solver.fixed.size
        # Reverse mode keeps a few hundred of the program's arrays for each product.
        bytes_per_member = 8 * 300 * solver.program.width * products
        return devices.batch_size(bytes_per_member, self.count)

    def search_together(self, indices: range, size: int) -> Callable[[int], Any]:
        """The result of the traced search, by member."""
        solver = self.model.solver.complete
        padded = np.resize(indices, size)
        arrays = jax.tree.map(lambda *x: np.stack(x), *(self.member(i).arrays for i in padded))
        shared, rows = (solver.structure, self.start), (arrays, self.starts[padded])
        kernel = devices.batch_kernel(
            search_all, (solver.program,), shared, rows, quick=solver.quick
        )
        results = jax.device_get(kernel(*shared, *rows))
        return lambda i: jax.tree.map(lambda rows: rows[i - indices[0]], results)

    def search_alone(self, model: Model, i: int) -> Any:
        start = self.starts[i]
        if not (search := _quick_search(model, start, self.u, self.learned)):
            return (start, self.u, np.inf, start, None), 0, False
        point = search.point
        place = point.theta, point.u, point.nll, point.gradient, search.hessian
        return place, search.iterations, search.max_gradient < _TOLERANCE

    def cautions(self, i: int, theta: Any, gradient: Any, hessian: Any) -> tuple[str, ...] | None:
        """What there is to say of a plain optimum, or None if it needs a closer look."""
        if self.near and self.near.converged and not self.model.solver.has_curvature:
            return ()  # a closer look would cost more than the search, and that fit has had one
        fixed = self.model.fixed_effects
        size = typical_size(theta)
        scaled, travel = hessian * np.outer(size, size), (theta - self.starts[i]) / size
        # It has come far, the likelihood has levelled out, and it still slopes the same way.
        run_off = (
            (np.abs(scaled.diagonal()) < _CURVED) & (np.abs(travel) > 2) & (travel * gradient < 0)
        )
        curved = (np.linalg.eigvalsh(scaled[np.ix_(~run_off, ~run_off)]) > _CURVED).all()
        if not (
            curved and trust_region.free_to_move(theta, gradient, fixed.lower, fixed.upper).all()
        ):
            return None
        return tuple(verdict.run_off(fixed, j, theta) for j in np.flatnonzero(run_off).tolist())

    def settle(self, i: int, result_of: Callable[[int], Any] | None) -> Member:
        model = self.member(i)
        place, iterations, arrived = (
            self.search_alone(model, i) if result_of is None else result_of(i)
        )
        theta, u, nll, gradient, hessian = place
        cautions = self.cautions(i, theta, gradient, hessian) if arrived else None
        if cautions is not None and not model.objections(theta, u):
            figures = float(nll), np.abs(gradient).max(), int(iterations)
            return Member(theta, u, *figures, True, cautions)
        start = (theta, u) if np.isfinite(nll) else (self.starts[i], self.u)
        return _member(fit_from(model, *start, near=self.near), int(iterations))
