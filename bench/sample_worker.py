"""`sample_worker.py SAMPLER FOLDER`. Each runs 4 chains of 1,000 draws, started from the fit."""

import json
import sys
import time
from collections.abc import Callable

import jaxsa  # isort: skip

import blackjax
import jax
import numpy as np

from jaxsa.engine.compile import parallel
from jaxsa.engine.mcmc.default_priors import default_priors
from jaxsa.engine.mcmc.posterior import mixing

Sampler = Callable[[int], tuple[np.ndarray, int]]


def preconditioned(fit: jaxsa.Fit) -> Sampler:
    jaxsa.sample(fit, draws=10, warmup=30)

    def run(seed: int) -> tuple[np.ndarray, int]:
        posterior = jaxsa.sample(fit, seed=seed)
        return np.concatenate([posterior.theta, posterior.u], axis=-1), posterior.divergences

    return run


def diagonal(fit: jaxsa.Fit) -> Sampler:
    """The same density, with blackjax's defaults: 1,000 steps of window adaptation."""
    solver, p = fit.model.solver, len(fit.theta)
    priors = default_priors(fit)

    def log_density(x: jax.Array) -> jax.Array:
        nll = solver.program(x[:p], x[p:], solver.arrays)
        return priors.log_densities(x[:p]).sum() - nll

    def chain(seed: jax.Array, start: jax.Array) -> tuple[jax.Array, jax.Array]:
        first, second = jax.random.split(jax.random.key(seed))
        quiet = blackjax.adaptation.base.get_filter_adapt_info_fn()
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, adaptation_info_fn=quiet
        )
        (state, tuned), _ = adaptation.run(first, start, 1000)

        def step(state: tuple, key: jax.Array) -> tuple:
            state, info = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(second, 1000))[1]

    compiled = jax.jit(chain).lower(0, np.append(fit.theta, fit.u)).compile()

    def run(seed: int) -> tuple[np.ndarray, int]:
        starts = np.hstack(fit.uncertainty.draw(4, np.random.default_rng(seed)))
        chains = parallel.map_in_threads(
            lambda k: jax.device_get(compiled(4 * seed + k, starts[k])), range(4)
        )
        draws, diverged = map(np.array, zip(*chains, strict=True))
        return draws, int(diverged.sum())

    return run


if __name__ == "__main__":
    fit = jaxsa.fit(jaxsa.sam(sys.argv[2]))
    sampler = {"preconditioned": preconditioned, "diagonal": diagonal}[sys.argv[1]](fit)
    runs = []
    for seed in range(3):
        started = time.perf_counter()
        draws, divergences = sampler(seed)
        seconds = time.perf_counter() - started
        rows = np.split(np.concatenate(draws), [len(fit.theta)], axis=1)
        log_ssb = fit.model.evaluate_many(fit.model.log_series, *rows)["ssb"][:, -1].mean()
        runs.append((seconds, mixing(draws)["ess_bulk"].min(), divergences, log_ssb))
    means = dict(
        zip(["run_seconds", "ess", "divergences", "log_ssb"], np.mean(runs, axis=0), strict=True)
    )
    print(json.dumps(means | {"seconds": 1000 * means["run_seconds"] / means["ess"]}))
