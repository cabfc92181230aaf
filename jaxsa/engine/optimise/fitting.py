"""One search from one start, and the `Fit` that it gives."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.laplace.objective import ModelProgram
from jaxsa.engine.laplace.solver import Solver
from jaxsa.engine.model import Function, Model, without_cached
from jaxsa.engine.optimise import notebook, verdict
from jaxsa.engine.optimise.descent import guess_hessian
from jaxsa.engine.optimise.examination import find_optimum, first_point
from jaxsa.engine.optimise.quasi_newton import search_from
from jaxsa.engine.optimise.uncertainty import Uncertainty, fixed_variance
from jaxsa.engine.parameters.values import by_name
from jaxsa.errors import InputError
from jaxsa.messages import Message, sentences


class Derived(NamedTuple):
    """An estimate and its standard error, each in the structure that the function returns."""

    estimate: Any
    standard_error: Any


class Rival(NamedTuple):
    """Another optimum, which fits nearly as well but gives other results, as `message` says."""

    nll: float
    theta: np.ndarray
    u: np.ndarray
    message: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model. Check `converged`, and read `messages`, before using the numbers.

    Attributes:
        nll: The marginal negative log-likelihood, priors included.
        messages: Why the fit failed, if it did, and then any cautions.
        theta, u: The free fixed effects, in the order of `model.names` and each on its `scale`,
            and the free random ones.
        gradient: Of `nll`, by `theta`.
        covariance: Of `theta`. A parameter on a bound or a flat direction is held, and has zeros.
        at_bound: The parameters that a bound holds back.
        undetermined: As rows, the directions of `theta` along which the likelihood is flat.
        u_se: Standard errors of `u`, the uncertainty of the fixed effects included.
        starts: How many were tried.
        rivals: Up to three optima within 2 units of `nll` whose results differ materially.
        search_failed: It stopped short of an optimum, so another start may do better.
        is_forced: See `forced`.
    """

    model: Model
    converged: bool
    nll: float
    messages: tuple[str, ...]
    iterations: int
    theta: np.ndarray
    gradient: np.ndarray
    covariance: np.ndarray
    at_bound: np.ndarray
    undetermined: np.ndarray
    u: np.ndarray
    u_se: np.ndarray
    starts: int = 1
    rivals: tuple[Rival, ...] = ()
    search_failed: bool = False
    is_forced: bool = False
    _known_uncertainty: Uncertainty | None = field(default=None)

    @property
    def max_gradient(self) -> float:
        """The largest absolute gradient, leaving out parameters that a bound holds back."""
        return float(np.abs(self.gradient[~self.at_bound]).max(initial=0.0))

    @property
    def aic(self) -> float:
        """Akaike's criterion. `diagnostics.compare` says which fits it can be compared among."""
        return 2 * (self.nll + len(self.theta))

    @property
    def theta_se(self) -> np.ndarray:
        variance = fixed_variance(np.eye(len(self.theta)), self.covariance, self.undetermined)
        return np.where(self.at_bound, np.nan, np.sqrt(variance))

    @cached_property
    def estimates(self) -> dict[str, np.ndarray]:
        """Every parameter by name. Random effects are at their mode."""
        return self.model.by_name(self.theta, self.u)

    @cached_property
    def standard_errors(self) -> dict[str, np.ndarray]:
        """Zero for an element that is fixed, and NaN where there is none to give."""
        fixed, random = self.model.fixed_effects, self.model.random_effects
        errors = fixed.spread(fixed.natural_errors(self.theta, self.theta_se), 0.0)
        errors |= random.spread(self.u_se, 0.0)
        return by_name(errors, self.model.parameters)

    def derive(self, function: Function | ModelProgram, *, bias_correct: bool = False) -> Derived:
        """The estimate and standard error of `function(p, data)`: an array, or a pytree of them.

        Args:
            bias_correct: Estimate the mean over the random effects by the epsilon method, instead
                of the value at their mode. The standard error stays that of the plain estimate.
        """
        quantity = function if isinstance(function, ModelProgram) else self.model.trace(function)
        if not quantity.size:
            raise InputError("The function to derive returned no numbers.")
        with one_blas_thread():
            return Derived(*map(quantity.shaped, self.uncertainty.of(quantity, bias_correct)))

    def draw(self, count: int, *, seed: int) -> dict[str, np.ndarray]:
        """Joint draws of all parameters from their normal approximation, which ignores bounds.

        Each array has a first axis of length `count`.
        """
        if not np.isfinite(self.covariance).all():
            raise InputError("This fit has no covariance to draw from. See its `messages`.")
        with one_blas_thread():
            return self.model.by_name(*self.uncertainty.draw(count, np.random.default_rng(seed)))

    def learned_curvature(self) -> np.ndarray:
        """The Hessian less a search's own guess of it, for a search nearby to start with."""
        learned = np.zeros_like(self.covariance)
        inside = np.diagonal(self.covariance) > 0
        if self.converged and (len(self.u) or not self.model.solver.has_curvature):
            solver, point = self.uncertainty.solver, self.uncertainty.point
            guess = guess_hessian(point, solver.response(point))
            inside = np.ix_(inside, inside)
            learned[inside] = np.linalg.inv(self.covariance[inside]) - guess[inside]
        return learned

    def require_converged(self, purpose: str) -> None:
        if not (self.converged or (self.is_forced and purpose == "for advice")):
            refusal = Message(
                "The fit did not converge, so it cannot be used {purpose}.", purpose=purpose
            )
            raise InputError(sentences(refusal, *self.messages[:1]))

    def forced(self) -> "Fit":
        """A copy that gives advice even if it did not converge: with a warning, and no errors."""
        if not np.isfinite(self.nll):
            raise InputError(f"The fit has no estimates to give advice from. {self.messages[0]}")
        return replace(self, is_forced=not self.converged)

    def with_caution(self, message: str) -> "Fit":
        return replace(self, messages=(*self.messages, message))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The normal approximation behind `derive` and `draw`."""
        if self._known_uncertainty is not None:
            return self._known_uncertainty
        return self._uncertainty_by(self.model.solver)

    def with_complete_solver(self) -> "Fit":
        """A copy whose `uncertainty` can be evaluated far from the estimates."""
        solver = self._known_uncertainty.solver if self._known_uncertainty else self.model.solver
        if solver.complete is solver:
            return self
        return replace(self, _known_uncertainty=self._uncertainty_by(solver.complete))

    def _uncertainty_by(self, solver: Solver) -> Uncertainty:
        point = solver.at(self.theta, self.u, max_iterations=1)
        if self.converged and not abs(point.nll - self.nll) < 1e-4:
            raise InputError(
                f"The stored fit has nll {self.nll:.6f}, but its model now gives {point.nll:.6f} "
                "at the same estimates. Fit it again."
            )
        motion = solver.response(point).motion
        return Uncertainty(solver.behind(point), point, motion, self.covariance, self.undetermined)

    def __getstate__(self) -> dict[str, Any]:
        """Leave compiled code out of a pickle."""
        return without_cached(self) | {"_known_uncertainty": None}

    def _repr_html_(self) -> str:
        state = "Converged" if self.converged else "NOT CONVERGED. Do not use these estimates"
        summary = (
            f"<strong>{state}.</strong> nll {self.nll:.6f}, largest gradient "
            f"{self.max_gradient:.1e}, {len(self.theta)} fixed and {len(self.u)} random effects."
        )
        highlights = self.model.highlights(self) if self.converged else []
        estimates = self.model.fixed_effects, self.theta, self.theta_se
        return notebook.html(summary, self.messages, highlights, *estimates)

    def __repr__(self) -> str:
        head = (
            f"Fit({'converged' if self.converged else 'NOT CONVERGED'}, nll={self.nll:.6f}, "
            f"max_gradient={self.max_gradient:.1e}, {len(self.theta)} fixed and {len(self.u)} "
            "random effects)"
        )
        return "\n- ".join([head, *self.messages, *(rival.message for rival in self.rivals)])


def fit_from(
    model: Model,
    theta: np.ndarray,
    u: np.ndarray,
    *,
    is_held: np.ndarray | None = None,
    excuse_flat: bool = False,
    near: Fit | None = None,
    max_iterations: int = 500,
    progress: Report = silent,
) -> Fit:
    """Search from given free values, find standard errors, and judge the result.

    Args:
        is_held: Marks fixed effects to keep at their start. The fit marks them as `at_bound`.
        excuse_flat: Parameters that the data do not determine are no fault. What depends on them
            still has no standard error.
        near: A fit with a like Hessian. It saves time where that has to be learned.
    """
    is_held = np.zeros(len(theta), dtype=bool) if is_held is None else is_held
    solver, fixed, random = model.solver, model.fixed_effects, model.random_effects
    # A search meets overflow and NaN on its way, and the verdict says when they matter.
    with one_blas_thread(), np.errstate(all="ignore"):
        point = first_point(solver, theta, u, is_held)
        failure = verdict.inner_failure(point, fixed, random)
        if failure is None:
            learned = near.learned_curvature() if near and not solver.has_curvature else None
            optimum = find_optimum(
                search_from(solver, point, is_held, learned), max_iterations, progress
            )
            point, motion, covariance = optimum.point, optimum.response.motion, optimum.covariance
            at_bound, iterations = optimum.at_bound, optimum.iterations
            directions = [flat.direction for _, flat in optimum.flats]
            converged, messages = verdict.judge(optimum, fixed, random, is_held, excuse_flat)
            search_failed = not converged and verdict.stopped_short(optimum)
            objections = model.objections(point.theta, point.u)
            converged, messages = converged and not objections, [*objections, *messages]
            messages = [*model.hooks.search_obstacles() * search_failed, *messages]
            messages += model.hooks.cautions(point.theta, point.u)
        else:
            motion = np.zeros((random.size, fixed.size))
            covariance = np.full((fixed.size,) * 2, np.nan)
            at_bound = np.zeros(fixed.size, dtype=bool)
            iterations = 0
            directions = []
            search_failed = True
            converged = False
            messages = [sentences(Message("The fit failed at its start values."), failure)]
        undetermined = np.array(directions).reshape(len(directions), fixed.size)
        u_se = np.sqrt(fixed_variance(motion, covariance, undetermined, point.variance))
    return Fit(
        model=model,
        converged=converged,
        nll=point.nll if failure is None else math.nan,
        messages=tuple(messages),
        iterations=iterations,
        theta=point.theta,
        gradient=point.gradient,
        covariance=covariance,
        at_bound=at_bound,
        undetermined=undetermined,
        search_failed=search_failed,
        u=point.u,
        u_se=u_se if failure is None else np.full(random.size, np.nan),
        _known_uncertainty=Uncertainty(
            solver.behind(point), point, motion, covariance, undetermined
        ),
    )
