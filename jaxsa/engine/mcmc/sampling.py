"""`sample`: MCMC from a fit."""

import threading
from typing import Any

import jax
import numpy as np

from jaxsa.engine.compile import devices, parallel
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.mcmc import default_priors, preconditioning
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.messages import Message

_MAX_NUMBERS = 5e8


def sample(
    fit: Fit,
    *,
    draws: int = 1000,
    warmup: int = 300,
    chains: int = 4,
    thin: int = 1,
    laplace: bool = False,
    target_acceptance: float = 0.95,
    seed: int = 0,
    progress: Report = silent,
) -> Posterior:
    """Draw from the posterior with NUTS, preconditioned by the fit and started from its draws.

    In a model of your own, a parameter without a prior is uniform on its `scale`, within its
    bounds. Built-in models have weak default priors, which docs/mcmc.md lists.

    Args:
        draws, warmup: For each chain.
        thin: Run this many iterations for each draw that is kept.
        laplace: Sample the fixed effects under the Laplace marginal. The random effects are then
            drawn from their normal approximation, given each draw.
        target_acceptance: Raise it towards 1 for smaller steps, and fewer divergences.
    """
    fit.require_converged(Message("to start MCMC"))
    if draws < 10 or warmup < 30 or min(chains, thin) < 1 or not 0.1 < target_acceptance < 1:
        raise InputError(
            "MCMC needs a chain or more, with 10 draws after 30 of warm-up, and a target "
            "acceptance between 0.1 and 1."
        )
    if (size := len(fit.theta) + len(fit.u)) * chains * draws * thin > _MAX_NUMBERS:
        raise InputError(f"That is too many draws of {size} parameters to hold. Ask for fewer.")
    if not len(fit.theta) and (laplace or not len(fit.u)):
        raise InputError("The model has no free fixed effect to sample.")
    progress("Compiling", 0, 1)
    with one_blas_thread():
        runner = _Chains(
            fit.with_complete_solver(), chains, laplace and len(fit.u) > 0, seed, progress
        )
    runner.total = chains * (warmup + draws * thin)
    runner.tuning = runner.tuning._replace(target=np.float64(target_acceptance))

    # The step size settles, then the scale of each coordinate is measured, then the step again.
    runner.run(warmup // 3, "Warm-up")
    seen = runner.run(warmup // 3, "Warm-up")["position"]
    trust = seen.shape[0] * seen.shape[1] / (seen.shape[0] * seen.shape[1] + 100)
    runner.rescale(np.maximum(seen.var(axis=1).mean(axis=0), 1e-4) ** trust)
    runner.run(warmup - 2 * (warmup // 3), "Warm-up")
    runner.tuning = runner.tuning._replace(adapts=np.False_)
    every = runner.run(draws * thin, "Sampling")
    records = {name: rows[:, ::thin].copy() for name, rows in every.items()}
    # Thinning must not hide a divergence.
    records["diverging"] = every["diverging"].reshape(chains, draws, thin).max(axis=2)
    theta, u, _ = (records.pop(name) for name in ("theta", "u", "position"))
    settings = {"warmup": warmup, "thin": thin, "laplace": laplace, "seed": seed}
    settings["default_priors"] = default_priors.DESCRIPTIONS
    return Posterior(fit, theta, u, records, runner.geometry.is_held, settings)


class _Chains:
    """The running chains. On one CPU each has a thread, and else they form one sharded batch."""

    def __init__(self, fit: Fit, count: int, marginal: bool, seed: int, progress: Report) -> None:
        import blackjax

        from jaxsa.engine.mcmc import nuts

        self.nuts, self.progress, self.done, self.total = nuts, progress, 0, 1
        self.geometry = preconditioning.around(fit)
        solver = fit.uncertainty.solver
        self.common = solver.arrays, solver.structure, jax.device_put(self.geometry)
        size = len(fit.theta) + len(fit.u) * (not marginal)
        self.tuning = nuts.Tuning(np.ones(size), np.float64(0.8), np.True_, np.int64(0))
        self.rng = np.random.default_rng(seed)
        self.lock = threading.Lock()
        width = count if devices.prefers_batches() or jax.local_device_count() > 1 else 1
        first = self._step_sizes(np.full(width, size**-0.25))
        self.groups = [(self.rng.normal(size=(width, size)), first) for _ in range(count // width)]
        programs = solver.program, fit.model.trace_once(fit.model.log_jacobian)
        example = *self.groups[0], np.zeros(width, np.int64)
        self.kernel = devices.batch_kernel(
            nuts.advance,
            programs,
            (*self.common, self.tuning),
            example,
            static={"marginal": marginal},
            needs=blackjax.__version__,
            quick=solver.quick,
        )
        for position, sizes in self.groups:
            # A start where the density is zero is moved towards the estimates.
            for _ in range(10):
                density = self.kernel(*self.common, self.tuning, position, sizes, example[-1])[2]
                if np.isfinite(density).all():
                    break
                position[~np.isfinite(density)] /= 3

    def _step_sizes(self, sizes: np.ndarray) -> Any:
        states = [self.nuts.first_step_size(size) for size in sizes]
        return jax.tree.map(lambda *parts: np.array(parts), *states)

    def rescale(self, variances: np.ndarray) -> None:
        self.tuning = self.tuning._replace(variances=variances)
        self.groups = [(x, self._step_sizes(np.exp(s.log_step_size_avg))) for x, s in self.groups]

    def run(self, count: int, task: str) -> dict[str, np.ndarray]:
        """Advance every chain, and return their records as chain x iteration."""
        lengths = np.diff([*range(0, count, self.nuts.STEPS), count])
        seeds = self.rng.integers(
            2**62, size=(len(self.groups), len(lengths), len(self.groups[0][0]))
        )

        def advance(g: int) -> dict[str, np.ndarray]:
            parts = []
            for length, seed in zip(lengths, seeds[g], strict=True):
                tuning = self.tuning._replace(count=length)
                *state, _, records = self.kernel(*self.common, tuning, *self.groups[g], seed)
                self.groups[g] = tuple(state)
                parts.append({name: np.asarray(rows)[:, :length] for name, rows in records.items()})
                with self.lock:
                    self.done += int(length) * len(seed)
                    self.progress(task, self.done, self.total)
            return jax.tree.map(lambda *x: np.concatenate(x, axis=1), *parts)

        return jax.tree.map(
            lambda *x: np.concatenate(x), *parallel.map_in_threads(advance, range(len(self.groups)))
        )
