"""`optimum`: a whole fit as a pure function, which JAX can compile, batch and differentiate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import eval_context

from jaxsa.engine.compile import compiler
from jaxsa.engine.compile.kernels import Kernel, Program, one_blas_thread
from jaxsa.engine.laplace import traced_marginal
from jaxsa.engine.laplace.structure import Structure
from jaxsa.engine.model import Model
from jaxsa.engine.optimise import implicit, traced_search, trust_region
from jaxsa.engine.optimise.descent import typical_size
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.flatness import FLAT
from jaxsa.engine.optimise.implicit import Solution
from jaxsa.engine.optimise.traced_search import Iterate, Start
from jaxsa.engine.optimise.uncertainty import flattened
from jaxsa.engine.parameters.values import by_name
from jaxsa.messages import Message

_TOLERANCE = 1e-6
# At an optimum, a Newton step is under this share of each standard error.
_SETTLED = 2e-3
# A flat combination of parameters has under this share of their own curvatures.
_CONFOUNDED = 1e-6


class Optimum(eqx.Module):
    """What `optimum` returns. It is a pytree, and under `vmap` each array has a further axis.

    Attributes:
        parameters: Every parameter by name, as `joint_nll` takes them.
        nll: The marginal negative log-likelihood, priors included.
        converged: If it is false, the values are where the search stopped, with NaN derivatives.
        theta, u: The free fixed and random effects, as in `Fit`.
    """

    parameters: dict[str, Array]
    nll: Array
    converged: Array
    theta: Array
    u: Array
    iterations: Array
    _arrays: list[Array]
    _model: Model = eqx.field(static=True)

    @property
    def data(self) -> Any:
        """The data that were fitted, for a function of `(parameters, data)`."""
        return self._model.by_input(self._arrays).data

    def is_of(self, model: Model) -> bool:
        return self._model.is_like(model)


def start_of(source: Model | Fit) -> Start:
    """Start a search from a model's start values, or from a fit's estimates and curvature."""
    model = source.model if isinstance(source, Fit) else source
    theta, u, layout = model.start, model.random_effects.start, model.fixed_effects
    learned = np.zeros((layout.size, layout.size))
    if isinstance(source, Fit) and np.isfinite(source.nll):
        theta, u = source.theta, source.u
        # Without random effects, a traced search has the exact Hessian.
        learned = source.learned_curvature() if len(u) else learned
    return Start(theta, u, learned, layout.lower, layout.upper)


def _is_free(point: Iterate, start: Start, origin: Array) -> Array:
    """Mark the parameters that are neither held by a bound nor best in the limit as they run off.

    One that runs off is flat, and its slope still leads away from the model's start, `origin`.
    Others may then lose their effect, as a correlation does when its variance vanishes.
    """
    size = typical_size(point.theta)
    curvature = jnp.abs(jnp.diagonal(point.guess)) * size**2
    slope = point.gradient * size
    is_flat = (curvature < FLAT) & (jnp.abs(slope) < 100 * FLAT)
    leads_away = (slope * (point.theta - origin) < 0) & (jnp.abs(slope) > 0.01 * curvature)
    is_spent = is_flat & (leads_away | (is_flat & leads_away).any())
    return trust_region.free_to_move(point.theta, point.gradient, *start.bounds) & ~is_spent


def _examined(
    program: Any, structure: Structure, arrays: Any, point: Iterate, is_free: Array
) -> tuple[Solution, Array]:
    """Measure the Hessian, take a last Newton step, and say whether this is an optimum."""
    solution = Solution(point.theta, point.u, point.nll, is_free)
    hessian = point.guess
    if point.motion.size:
        hessian = implicit.hessian(program, structure, solution, point.theta, arrays)
    least = jnp.minimum(FLAT / typical_size(point.theta) ** 2, _CONFOUNDED * hessian.diagonal())
    covariance = implicit.inverse_among(is_free, hessian)
    if_flatter = implicit.inverse_among(is_free, hessian - jnp.diag(least))
    step = -covariance @ jnp.where(is_free, point.gradient, 0.0)
    is_settled = (step**2 <= _SETTLED**2 * covariance.diagonal()).all()
    converged = is_settled & jnp.isfinite(point.nll + if_flatter.sum()) & ~point.is_skewed
    step = jnp.where(converged, step, 0.0)
    nll = jnp.where(jnp.isfinite(point.nll), point.nll + point.gradient @ step / 2, jnp.nan)
    u = jnp.where(converged, point.u + point.motion @ step, point.u)
    return Solution(point.theta + step, u, nll, is_free, covariance), converged


@partial(jax.jit, static_argnums=(0, 1))
def _solve(
    program: Any,
    is_impossible: Any,
    start: Start,
    origin: Array,
    max_iterations: Array,
    arrays: list[Array],
    structure: Structure,
) -> tuple[Array, ...]:
    constants = lax.stop_gradient(arrays)
    search = traced_search.search(program, structure, constants, start, _TOLERANCE, max_iterations)
    is_free = _is_free(search.point, start, origin)
    solution, converged = _examined(program, structure, constants, search.point, is_free)
    solution = solution._replace(theta=jnp.clip(solution.theta, *start.bounds))
    converged &= is_impossible(solution.theta, solution.u, constants) == 0
    theta, u = implicit.following(program, structure, solution, arrays)
    nll = implicit.following_nll(program, structure, solution, theta, arrays)
    theta, u, nll = (implicit.with_nan_derivatives(x, converged) for x in (theta, u, nll))
    return nll, converged, theta, u, search.iterations


def optimum(
    source: Model | Fit,
    data: Any = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    max_iterations: int = 200,
) -> Optimum:
    """Fit a model inside `jax.jit`, `vmap`, `grad` or `jacfwd`. Derivatives need no refit.

    It makes one search, with none of the remedies and messages of `fit`.

    Args:
        source: A model, or a fit of one to start from, which is faster and safer.
        data: Other data with the shapes of the model's.
        fixed: Other values for parameters that the model holds fixed, by name.
    """
    model = source.model if isinstance(source, Fit) else source
    compiler.warn_if_unsound()
    with eval_context():
        solver = model.solver.complete
        start = start_of(source)
        programs = solver.program, model.trace_once(model.hooks.is_impossible)
    arrays = model.arrays_with(data, fixed)
    solve = partial(_solve, *programs, start, model.start, np.int64(max_iterations), arrays)
    nll, converged, theta, u, iterations = traced_marginal.with_structure(solver, arrays, solve)
    parameters = by_name(model.by_input(arrays).parameters(theta, u), model.parameters)
    return Optimum(parameters, nll, converged, theta, u, iterations, arrays, model)


def _slopes(
    program: Any,
    quantity: Any,
    arrays: list[Array],
    chosen: dict[int, Array],
    structure: Structure,
    solution: Solution,
    pick: Array,
) -> tuple[Array, dict[int, Array]]:
    def result(chosen: dict[int, Array]) -> Array:
        merged = [chosen.get(i, array) for i, array in enumerate(arrays)]
        theta, u = implicit.following(program, structure, solution, merged)
        return flattened(quantity, theta, u, merged) @ pick

    return jax.value_and_grad(result)(chosen)


def slopes_by_inputs(
    fit: Fit, quantity: Program, indices: list[int]
) -> list[tuple[float, dict[int, np.ndarray]]]:
    """Give each number of `quantity`, with its derivatives by the model's arrays at `indices`."""
    fit.require_converged(Message("for sensitivities"))
    solver = fit.uncertainty.solver
    is_free = np.diagonal(fit.covariance) > 0
    solution: Any = fit.theta, fit.u, np.array(fit.nll), is_free, fit.covariance
    chosen = {i: solver.arrays[i] for i in indices}
    common = solver.arrays, chosen, solver.structure, Solution(*solution)
    picks = np.eye(quantity.size)
    kernel = Kernel(_slopes, (solver.program, quantity), *common, picks[0], quick=True)
    with one_blas_thread():
        results = [jax.device_get(kernel(*common, pick)) for pick in picks]
    return [(float(value), slopes) for value, slopes in results]
