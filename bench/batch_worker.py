"""The jaxsa side of the batches: `batch_worker.py CASE FOLDER`. Compiling is not timed."""

import json
import sys
from typing import Any

import jaxsa  # isort: skip

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from processes import timed
from tmb_input import tmb_input

from jaxsa.diagnostics.repeats import simulated_truths
from jaxsa.engine.compile import devices, parallel

MEMBERS, FITS_BY_TMB, TARGET_F = 1000, 100, 0.3


def fits_1000(fit: jaxsa.Fit) -> dict[str, Any]:
    models = [truth.model for truth in simulated_truths(fit, MEMBERS, 0)]
    data = [model.data for model in models]
    on_accelerator = devices.prefers_batches()
    jaxsa.fit_many(fit, data=data if on_accelerator else data[:10])
    seconds, fits = timed(lambda: jaxsa.fit_many(fit, data=data), 1)
    by_tmb = [tmb_input(model, fit.theta, fit.estimates) for model in models[:FITS_BY_TMB]]
    return {
        "seconds": seconds,
        "device": jax.devices()[0].device_kind,
        "method": fits.method,
        "converged": int(fits.converged.sum()),
        "values": fits.nll[:FITS_BY_TMB].tolist(),
        "share_by_tmb": FITS_BY_TMB / MEMBERS,
        "input": {"simulations": by_tmb},
    }


def gradients_1000(fit: jaxsa.Fit) -> dict[str, Any]:
    """The advice is the last year's catch at an Fbar of 0.3. Its gradient is by every datum."""
    models = [truth.model for truth in simulated_truths(fit, MEMBERS, 0)]
    tables = tmb_input(fit.model)["data"]
    m, weight = (np.array(tables[name][-1]) for name in ("natural_mortality", "catch_weight"))
    log_f = next(name for name in fit.estimates if name.endswith(".log_f"))

    def observed_in(data: Any) -> list[Any]:
        return [series.values for series in data.observations.values()]

    def log_advice(observed: list[Any]) -> jax.Array:
        data = eqx.tree_at(observed_in, fit.model.data, observed)
        best = jaxsa.optimum(fit, data).parameters
        f = jnp.exp(best[log_f][-1, np.array(tables["state_of_age"])])
        f = TARGET_F * f / f[np.array(tables["fbar_ages"])].mean()
        caught = jnp.exp(best["log_n"][-1, 0]) * f / (f + m) * (1 - jnp.exp(-f - m))
        return jnp.log(caught @ weight)

    def gradients_of(members: list[Any]) -> list[Any]:
        """An accelerator takes the whole batch at once, and a CPU one member on each core."""
        if not devices.prefers_batches():
            return parallel.map_in_threads(lambda member: jax.device_get(of_one(member)), members)
        stacked = jax.device_get(of_batch(jax.tree.map(lambda *rows: np.stack(rows), *members)))
        return [[rows[k] for rows in stacked] for k in range(len(members))]

    of_one, of_batch = jax.jit(jax.grad(log_advice)), jax.jit(jax.vmap(jax.grad(log_advice)))
    observed = [observed_in(model.data) for model in models]
    gradients_of(observed if devices.prefers_batches() else observed[:1])
    seconds, gradients = timed(lambda: gradients_of(observed), 1)

    # TMB takes differences by the last 10 observations of each of the first two data sets.
    jobs, slopes = [], []
    for model, gradient in zip(models[:2], gradients, strict=False):
        refit = jaxsa.fit_many(fit, data=[model.data])
        job = tmb_input(model, refit.theta[0], {k: x[0] for k, x in refit.estimates.items()})
        in_tmb_order = tmb_input(model.with_data(eqx.tree_at(observed_in, model.data, gradient)))
        count = len(job["data"]["log_observed"])
        jobs += [job | {"nudged": count - k} for k in range(10)]
        slopes += in_tmb_order["data"]["log_observed"][:-11:-1]
    return {
        "seconds": seconds,
        "device": jax.devices()[0].device_kind,
        "converged": sum(bool(np.isfinite(gradient[0]).all()) for gradient in gradients),
        "values": slopes,
        "share_by_tmb": len(jobs) / (MEMBERS * count),
        "input": {"nudges": jobs, "target_f": TARGET_F},
    }


def chains_64(fit: jaxsa.Fit) -> dict[str, Any]:
    def seconds_for(chains: int) -> float:
        jaxsa.sample(fit, chains=chains if devices.prefers_batches() else 1, draws=10, warmup=30)
        return timed(lambda: jaxsa.sample(fit, chains=chains, draws=50, warmup=90), 1)[0]

    return {
        "seconds": seconds_for(64),
        "peer_seconds": 64 * seconds_for(1),
        "device": jax.devices()[0].device_kind,
    }


if __name__ == "__main__":
    cases = {"fits-1000": fits_1000, "gradients-1000": gradients_1000, "chains-64": chains_64}
    print(json.dumps(cases[sys.argv[1]](jaxsa.fit(jaxsa.sam(sys.argv[2])))))
