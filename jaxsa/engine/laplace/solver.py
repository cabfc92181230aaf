"""One model's Laplace approximation, compiled and called from the host."""

import copy
import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsa.engine.compile.kernels import Kernel
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.laplace import approximation, sparsity
from jaxsa.engine.laplace.approximation import Status
from jaxsa.engine.laplace.cholesky import Factor
from jaxsa.engine.laplace.objective import ModelProgram, Objective
from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.engine.laplace.structure import MAX_SEEDS_AT_ONCE, Structure, analyse
from jaxsa.engine.parameters.layout import Layout
from jaxsa.errors import InputError

_PROBES_AT_ONCE = 32
_MAX_WIDENINGS = 10
# The likelihood's elements times the seeds in a batch. Beyond this a kernel needs over 32 MB of
# scratch memory, which is mapped afresh at every call. That can double its time.
_ELEMENTS_AT_ONCE, _MIN_SEEDS_AT_ONCE = 5e6, 16
# The pattern is sought at one random point this far from the start values, for each distance.
_SPREADS = (0.1, 1.0)
# Beyond this variance inflation, a Cholesky pivot is little more than rounding.
SINGULAR = 1e12
# Beyond this skewness, the mode is about to vanish, and `log det H` is falling without limit.
MAX_SKEWNESS = 100.0
# With fewer elements than this in a typical operation on a batch of products, optimised code takes
# longer to compile than it saves in one fit.
_LITTLE_WORK = 100_000


# Only one thread at a time widens a pattern, so that none loses what another has found.
_widening = threading.Lock()


class Analysis(NamedTuple):
    """A pattern and its structure. A solver replaces both at once, since threads may share it."""

    pattern: Pattern
    structure: Structure


@dataclass(frozen=True)
class Point:
    """The approximation at one value of the fixed effects. See `Mode` and `Slopes`.

    Attributes:
        response: The parts of its `Response`, if another core has begun on them.
        analysis: That to which its `factor` belongs.
    """

    theta: np.ndarray
    u: np.ndarray
    nll: float
    status: Status
    factor: Factor
    slope: np.ndarray
    curvature: np.ndarray
    gradient: np.ndarray
    log_det_gradient: np.ndarray
    skew: np.ndarray
    variance: np.ndarray
    response: Future[Any] | None = None
    analysis: Analysis | None = None

    @property
    def variance_inflation(self) -> np.ndarray:
        """`H[i,i] H^-1[i,i]` for each random effect. Rounding errors grow by this factor."""
        return self.variance * self.curvature

    @property
    def skewness(self) -> np.ndarray:
        """Pearson's `|mean - mode| / sd`, for each random effect."""
        return np.abs(self.skew) / np.sqrt(self.variance)

    @property
    def usable(self) -> bool:
        finite = np.isfinite(self.nll + self.gradient.sum())
        return self.status == Status.FOUND and bool(
            finite and (self.variance_inflation < SINGULAR).all()
        )


@dataclass(frozen=True)
class Response:
    """Second derivatives of the joint density at a `Point`. See `approximation.response`."""

    motion: np.ndarray
    conditional: np.ndarray
    profiled: np.ndarray


def _bind(program: Callable[..., Array], arrays: list[Array]) -> approximation.Joint:
    return lambda theta, u: program(theta, u, arrays)


def _probe(program: Any, arrays: Any, theta: Array, u: Array, vectors: Array) -> Any:
    return approximation.expand(_bind(program, arrays), theta, u, vectors[None])


def _mode(program: Any, arrays: Any, *arguments: Any) -> Any:
    return approximation.find_mode(_bind(program, arrays), *arguments)


def _slopes(program: Any, arrays: Any, *arguments: Any) -> Any:
    return approximation.slopes(_bind(program, arrays), *arguments)


def _response(program: Any, arrays: Any, *arguments: Any) -> Any:
    return approximation.response(_bind(program, arrays), *arguments)


def refuse_start(value: float, places: str) -> InputError:
    return InputError(
        f"At the start values the joint negative log-likelihood is {value:g}"
        + (f", and its derivatives by {places} are not finite" if places else "")
        + ". Look for NaN in the data, the log of zero, or a start outside a prior's range."
    )


class Solver:
    """Finds the Hessian's pattern, and evaluates the approximation at any fixed effects.

    It keeps no warm start: a result depends on the arguments of its own call.
    """

    # Whether `response` gives the second derivatives of the joint density.
    has_curvature = True
    # A thread that finds each point's response beside its slopes, for a search that runs alone.
    helper: ThreadPoolExecutor | None = None
    _compiled: tuple[Analysis, tuple[Kernel, Kernel, Kernel]] | None = None

    def __init__(
        self,
        objective: Objective,
        arrays: list[Any],
        fixed: Layout,
        random: Layout,
        pattern: Pattern | None = None,
    ) -> None:
        self.objective, self.fixed, self.random = objective, fixed, random
        self.arrays = jax.device_put(arrays)
        self._vectors = np.zeros((_PROBES_AT_ONCE, random.size))
        self.quick = False
        if pattern is None:
            self.check_start()
        self._adopt(pattern or self._detect(fixed.start, random.start, _SPREADS))

    @property
    def program(self) -> ModelProgram:
        """The joint nll with its priors, for kernels other than the solver's own."""
        return self.objective.joint

    @property
    def pattern(self) -> Pattern:
        return self._analysis.pattern

    @property
    def structure(self) -> Structure:
        return self._analysis.structure

    @property
    def _likelihood(self) -> ModelProgram:
        return self.objective.likelihood

    @property
    def _data(self) -> list[Any]:
        """The arrays that the likelihood reads."""
        return self._likelihood.used(self.arrays)

    @functools.cached_property
    def _probe_kernel(self) -> Kernel:
        theta = self._likelihood.padded(self.fixed.start)
        example = self._data, theta, self.random.start, self._vectors
        quick = self._likelihood.width * self.random.size < 30 * _LITTLE_WORK
        return Kernel(_probe, (self._likelihood,), *example, quick=quick)

    def _probe(self, theta: np.ndarray, u: np.ndarray, vectors: np.ndarray) -> list[np.ndarray]:
        """Compute the likelihood, its gradient in `u`, and its Hessian times some vectors."""
        results = self._probe_kernel(self._data, self._likelihood.padded(theta), u, vectors)
        return [np.asarray(result) for result in results]

    def _penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray | float]:
        """Compute what the priors on the fixed effects add to the nll and to its gradient."""
        penalty = self.objective.penalty
        return (0.0, 0.0) if penalty is None else penalty.value_and_gradient(theta, self.arrays)

    @property
    def complete(self) -> "Solver":
        """A solver whose `structure` holds wherever the fixed effects are."""
        return self

    def behind(self, point: Point) -> "Solver":
        """Return a solver whose `structure` is that of the point's factor."""
        if point.analysis is None or point.analysis is self._analysis:
            return self
        other = copy.copy(self)
        other._analysis = point.analysis
        return other

    def with_inputs(self, arrays: list[Any], fixed: Layout, random: Layout) -> "Solver":
        """Return a solver for other data, start values or bounds, with the same compiled code.

        If an index or a mask differs, the pattern is checked, and may have to be found again.
        """
        other = self.rebound(arrays, fixed, random)
        has_same_indices = all(
            np.array_equal(new, old)
            for new, old in zip(arrays, self.arrays, strict=True)
            if new.dtype.kind in "biu"
        )
        return other if has_same_indices else other.checked()

    def rebound(self, arrays: list[Any], fixed: Layout, random: Layout) -> "Solver":
        """Return a copy for other inputs, without checking its pattern."""
        other = copy.copy(self)
        other.arrays = jax.device_put(arrays)
        other.fixed = fixed
        other.random = random
        return other

    def checked(self) -> "Solver":
        """Return this solver if its pattern suits its data, or else one whose pattern does."""
        if self.pattern_holds_for(self.arrays):
            return self
        other = copy.copy(self)
        other._adopt(other._detect(self.fixed.start, self.random.start, _SPREADS))
        return other

    def pattern_holds_for(self, arrays: list[Any]) -> bool:
        """Say whether these data keep the Hessian within the pattern, near the start values."""
        if self.pattern.is_full:
            return True
        trial = self.rebound(arrays, self.fixed, self.random)
        structure = jax.device_get(self.structure)
        seeds = structure.seeds.reshape(-1, self.random.size)
        return all(
            structure.holds(trial.products(theta, u, seeds).reshape(structure.seeds.shape))
            for theta, u in trial._points_near(self.fixed.start, self.random.start, _SPREADS)
        )

    def products(self, theta: np.ndarray, u: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The Hessian in `u` times each row of `vectors`."""

        def probe(rows: np.ndarray) -> np.ndarray:
            return self._probe(theta, u, vectors[rows].astype(float))[2][0]

        return in_batches(probe, len(vectors), _PROBES_AT_ONCE)

    def check_start(self) -> None:
        value, slope, products = self._probe(self.fixed.start, self.random.start, self._vectors + 1)
        value = value + self._penalty(self.fixed.start)[0]
        broken = np.flatnonzero(~np.isfinite(slope + products[0, 0]))
        if np.isfinite(value) and not len(broken):
            return
        places = ", ".join(self.random.title(j) for j in broken[:3])
        raise refuse_start(float(value), places)

    def _points_near(
        self, theta: np.ndarray, u: np.ndarray, spreads: tuple[float, ...]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Draw a point with a finite Hessian near this one, for each spread."""
        rng = np.random.default_rng(0)

        def nearby(spread: float) -> tuple[np.ndarray, np.ndarray]:
            for size in spread * 0.1 ** np.arange(8):
                moved = theta + size * rng.uniform(-0.5, 0.5, len(theta))
                outside = (moved < self.fixed.lower) | (moved > self.fixed.upper)
                moved = np.where(outside, 2 * theta - moved, moved)
                point = moved, u + size * rng.normal(size=len(u))
                if np.isfinite(self.products(*point, np.ones((1, len(u))))).all():
                    return point
            return theta, u

        return [nearby(spread) for spread in spreads]

    def _detect(self, theta: np.ndarray, u: np.ndarray, spreads: tuple[float, ...]) -> Pattern:
        """Find the entries of the Hessian that are not zero at random points around this one."""
        points = self._points_near(theta, u, spreads)

        def probe(vectors: np.ndarray) -> np.ndarray:
            return np.any([self.products(*point, vectors) != 0 for point in points], axis=0)

        return sparsity.detect(probe, len(u))

    def _adopt(self, pattern: Pattern) -> None:
        time = self.random.position_along_first_axis()
        at_once = _ELEMENTS_AT_ONCE / max(self._likelihood.elements, 1)
        at_once = int(np.clip(at_once, _MIN_SEEDS_AT_ONCE, MAX_SEEDS_AT_ONCE))
        structure = analyse(pattern, time, seeds_at_once=at_once)
        self._analysis = Analysis(pattern, jax.device_put(structure))

    def _kernels(self, analysis: Analysis) -> tuple[Kernel, Kernel, Kernel]:
        """Give the kernels for the mode, its slopes and its response."""
        compiled = self._compiled
        if compiled is None or compiled[0] is not analysis:
            compiled = self._compiled = analysis, self._compile(analysis.structure)
        return compiled[1]

    def _compile(self, structure: Structure) -> tuple[Kernel, Kernel, Kernel]:
        theta = self._likelihood.padded(self.fixed.start)
        common = (self._likelihood,), self._data, structure, theta, self.random.start
        factor = structure.blank_factor()
        limits = np.float64(0), np.int64(0)
        # The slowest to compile goes first, unless tracing it would leave a core idle for longer.
        if self.quick:
            mode = Kernel(_mode, *common, *limits, quick=True)
            slopes = Kernel(_slopes, *common, factor, quick=True)
        else:
            slopes, mode = Kernel(_slopes, *common, factor), Kernel(_mode, *common, *limits)
        return mode, slopes, Kernel(_response, *common, factor, quick=self.quick)

    @property
    def is_small(self) -> bool:
        """Whether optimised code takes longer to compile than it saves in one fit."""
        batch = math.prod(self.structure.seeds.shape[:2]) if self.random.size else self.fixed.size
        return self._likelihood.width * batch < _LITTLE_WORK

    def compile_for_one_fit(self) -> None:
        """Start compiling in the background, with no more optimisation than one fit repays."""
        self.quick = self.is_small
        self._kernels(self._analysis)

    def _evaluate(
        self,
        analysis: Analysis,
        theta: np.ndarray,
        start: np.ndarray,
        tolerance: float,
        max_iterations: int,
        slack: float | None = None,
    ) -> Point:
        find_mode, slopes, response = self._kernels(analysis)
        structure = analysis.structure
        if slack is not None:
            structure = structure._replace(slack=np.array(slack))
        limits = np.float64(tolerance), np.int64(max_iterations)
        inputs = self._data, structure, self._likelihood.padded(theta)
        mode = find_mode(*inputs, start, *limits)
        at_mode = *inputs, mode.u, mode.factor
        ahead = None
        if self.helper and max_iterations > 1:
            ahead = self.helper.submit(lambda: jax.device_get(response(*at_mode)))
        gradient, log_det_gradient, skew, variance = map(np.asarray, slopes(*at_mode))
        penalty, penalty_gradient = self._penalty(theta)
        slope = np.asarray(mode.slope)
        return Point(
            theta=theta,
            u=np.asarray(mode.u),
            # The Newton step that was not taken would have changed log det H by `slope @ skew`.
            nll=float(mode.nll) - float(slope @ skew) + penalty,
            status=Status(int(mode.status)) if np.isfinite(penalty) else Status.NOT_FINITE,
            factor=mode.factor,
            slope=slope,
            curvature=np.asarray(mode.curvature),
            gradient=gradient[: len(theta)] + penalty_gradient,
            log_det_gradient=log_det_gradient[: len(theta)],
            skew=skew,
            variance=variance,
            response=ahead,
            analysis=analysis,
        )

    def at(
        self,
        theta: np.ndarray,
        start: np.ndarray,
        tolerance: float = approximation.TIGHT,
        max_iterations: int = approximation.MAX_ITERATIONS,
    ) -> Point:
        """Find the mode from `start`, and differentiate there."""
        for _ in range(_MAX_WIDENINGS):
            analysis = self._analysis
            point = self._evaluate(analysis, theta, start, tolerance, max_iterations)
            if point.status != Status.OUTSIDE_PATTERN:
                return point
            self._widen(self._detect(theta, point.u, (0.0, 1e-3, 1.0)))
            if self._analysis is analysis:
                return point
        # Entries keep appearing as the search moves, so stop guessing at them.
        self._widen(Pattern.full(len(start)))
        return self.at(theta, start, tolerance, max_iterations)

    def _widen(self, more: Pattern) -> None:
        with _widening:
            wider = self.pattern.union(more)
            if len(wider.rows) > len(self.pattern.rows):
                self._adopt(wider)

    def response(self, point: Point) -> Response:
        theta = self._likelihood.padded(point.theta)
        analysis = point.analysis or self._analysis
        at_mode = self._data, analysis.structure, theta, point.u, point.factor
        parts = point.response.result() if point.response else self._kernels(analysis)[2](*at_mode)
        motion, *hessians = map(np.asarray, parts)
        penalty = self.objective.penalty
        of_priors = 0.0 if penalty is None else penalty.hessian(point.theta, self.arrays)
        real = slice(len(point.theta))
        conditional, profiled = (hessian[real, real] + of_priors for hessian in hessians)
        symmetric = (conditional + conditional.T) / 2, (profiled + profiled.T) / 2
        return Response(motion[:, real], *symmetric)
