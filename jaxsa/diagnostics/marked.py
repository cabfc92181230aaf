"""Residuals and the self-test of a model of the user's own, from its marks."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.diagnostics.finding import Finding
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report
from jaxsa.engine.laplace.sweep import Sweep
from jaxsa.engine.marked import simulation
from jaxsa.engine.marked.elementwise import Elementwise
from jaxsa.engine.marked.marks import Mark, recorded
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.refits import fit_many
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.errors import InputError
from jaxsa.messages import Message, sentences

# The parameter that counts how many observations have joined the likelihood.
_STEP = "step of the residuals"
_NEVER = 10**9


def _observed(marks: dict[str, Mark]) -> dict[str, Mark]:
    observed = {name: marked for name, marked in marks.items() if marked.position is not None}
    for name, marked in observed.items():
        if not isinstance(marked.distribution, Elementwise):
            raise InputError(f'"{name}" has no residuals, since its elements are not independent.')
    return observed


def _by_element(joint_nll: Any, p: dict[str, Array], data: Any) -> list[dict[str, Any]]:
    """List each observed array in turn: its values, its centres and its distribution."""

    def spread(marked: Mark) -> Any:
        parts = marked.values, marked.distribution.centre(), marked.distribution
        return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x), marked.values.shape), parts)

    marks = _observed(recorded(joint_nll, p, data)[1])
    return [{name: spread(marked)} for name, marked in marks.items()]


def _up_to_step(joint_nll: Any, p: dict[str, Array], data: Any) -> tuple[Array, Array]:
    """Give the nll with the observations before a step, and the centre of that step's own."""
    (data, turns), p = data, dict(p)
    step = jnp.round(p.pop(_STEP))
    nll, marks = recorded(joint_nll, p, data, {name: turn < step for name, turn in turns.items()})
    centres = [jnp.where(turns[k] == step, marks[k].distribution.centre(), 0.0) for k in turns]
    return nll, sum((centre.sum() for centre in centres), jnp.zeros(()))


def _predictions(fit: Fit, turns: dict[str, np.ndarray], count: int) -> tuple[np.ndarray, ...]:
    """Give the mean and sd of each observation's centre, given those before it."""
    model = fit.model
    parameters = {name: Parameter(fit.estimates[name], fixed=True) for name in model.parameters}
    for name in model.random:
        parameters[name] = dataclasses.replace(model.parameters[name], value=fit.estimates[name])
    parameters[_STEP] = Parameter(count)
    both = partial(_up_to_step, model.joint_nll)
    queued = Model(lambda p, data: both(p, data)[0], parameters, model.random, (model.data, turns))
    queued.solver.quick = queued.solver.is_small
    sweep = Sweep(queued.solver, queued.trace(lambda p, data: both(p, data)[1]))
    # It goes backwards, since the fit's mode is nearest to that of the last step.
    with one_blas_thread():
        stops = sweep(np.arange(count - 1.0, -1, -1)[:, None], 1e-16)
    return stops.mean[::-1], stops.sd[::-1]


def one_step_ahead(fit: Fit, seed: int) -> pd.DataFrame:
    """Tabulate `series, row, column, residual`. Arrays join in the order of their marks."""
    arrays = fit.model.evaluate(partial(_by_element, fit.model.joint_nll), fit.theta, fit.u)
    turns, rows, elements = {}, [], []
    for name, (values, centres, distribution) in (next(iter(x.items())) for x in arrays):
        turns[name] = np.full(values.shape, _NEVER)
        width = max(values[:1].size, 1) if values.ndim else 1
        for k in np.flatnonzero(~np.isnan(values)).tolist():
            turns[name].flat[k] = len(rows)
            rows.append((name, *divmod(k, width)))
            elements.append(jax.tree.map(lambda x, k=k: x.flat[k], (values, centres, distribution)))
    means, sds = [centre for _, centre, _ in elements], np.zeros(len(rows))
    if len(fit.u):
        means, sds = _predictions(fit, turns, len(rows))
    uniforms = np.random.default_rng(seed).random(len(rows))
    residuals = [
        distribution.residual(value, *prediction)
        for (value, _, distribution), *prediction in zip(
            elements, means, sds, uniforms, strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["series", "row", "column"]).assign(residual=residuals)


def self_test(fit: Fit, count: int, seed: int, progress: Report) -> Finding:
    """Compare the fixed effects of refits to simulated data with the truth, on their scales."""
    model, layout = fit.model, fit.model.fixed_effects
    rng = np.random.default_rng(seed)
    process = not simulation.unmarked_effects(model)
    with one_blas_thread():
        states = [fit.u] * count if process else fit.uncertainty.draw_states(count, rng)
    simulations = [
        simulation.simulated(model, fit.theta, u, seed=int(rng.integers(2**31)), process=process)
        for u in states
    ]
    data = [other.data for other, _ in simulations]
    fits = fit_many(fit, data=data, progress=lambda _, *done: progress("Self-test", *done))
    flat = (np.concatenate([p[name].ravel() for name in layout.parameters]) for _, p in simulations)
    truths = np.array([layout.pack(elements) for elements in flat])
    table = pd.DataFrame(
        {
            "run": np.repeat(np.arange(count) + 1, layout.size),
            "parameter": np.tile(model.names, count),
            "truth": layout.natural(truths).ravel(),
            "estimate": layout.natural(fits.theta).ravel(),
            "converged": np.repeat(fits.converged, layout.size),
        }
    )
    errors = (fits.theta - truths)[fits.converged]
    figures: dict[str, Any] = {"runs": count, "converged": len(errors)}
    if len(errors) < max(count / 2, 3):
        reason = fits.messages[int(np.argmin(fits.converged))][0]
        message = Message("Only {converged} of {runs} fits to simulated data converged.", **figures)
        return Finding("fail", sentences(message, reason), figures, table)
    median = np.median(errors, axis=0)
    biases = median / fit.theta_se
    worst = int(np.argmax(np.nan_to_num(np.abs(biases))))
    message = Message(
        "{converged} of {runs} fits to simulated data converged. The greatest median error is "
        "{bias:+.2f} standard errors, in {parameter}.",
        **figures,
        bias=biases[worst],
        parameter=layout.title(worst),
    )
    figures["bias_in_standard_errors"] = dict(zip(model.names, biases.tolist(), strict=True))
    noise = 1.25 * errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    if ((np.abs(biases) > 1) & (np.abs(median) > 3 * noise)).any():
        fault = Message("The model cannot recover its own truth. Look at its priors and penalties.")
        return Finding("fail", sentences(message, fault), figures, table)
    return Finding("caution" if len(errors) < 0.8 * count else "pass", message, figures, table)
