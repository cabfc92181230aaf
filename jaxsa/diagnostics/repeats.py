"""The same fit many times over: from other starts, and to data simulated from it."""

import numpy as np
import pandas as pd

from jaxsa.diagnostics import marked
from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.optimise.descent import typical_size
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.multistart import SAME_NLL
from jaxsa.engine.optimise.refits import fit_many
from jaxsa.messages import Message, sentences
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.simulation import Simulation, simulate_at


def jittered_starts(fit: Fit, count: int, sd: float, seed: int) -> np.ndarray:
    noise = np.random.default_rng(seed).normal(size=(count, len(fit.theta)))
    return fit.theta + sd * typical_size(fit.theta) * noise


def simulated_truths(fit: Fit, count: int, seed: int) -> list[Simulation]:
    model = assessment_of(fit.model)
    rng = np.random.default_rng(seed)
    with one_blas_thread():
        states = fit.uncertainty.draw_states(count, rng)
    seeds = rng.integers(2**31, size=count).tolist()
    return [
        simulate_at(model, fit.theta, u, seed=k, process=False)
        for u, k in zip(states, seeds, strict=True)
    ]


def jitter(
    fit: Fit, count: int = 20, *, sd: float = 0.25, seed: int = 0, progress: Report = silent
) -> Finding:
    """Fit again from starts scattered about the estimates, in search of a better optimum.

    Args:
        sd: Of the scatter, on each parameter's `scale`. Above 10 it grows with the value.
    """
    require_count(count, "jittered starts")
    starts = jittered_starts(fit, count, sd, seed)
    fits = fit_many(fit, starts=starts, progress=lambda _, *done: progress("Jitter", *done))
    gain = np.where(fits.converged, fit.nll - fits.nll, np.nan)
    table = pd.DataFrame(fits.model.fixed_effects.natural(fits.theta), columns=fit.model.names)
    runs = pd.DataFrame({"run": np.arange(count) + 1, "converged": fits.converged, "nll": fits.nll})
    table = pd.concat([runs, table], axis=1)
    same = int((np.abs(gain) < SAME_NLL).sum())
    figures = {"runs": count, "converged": int(fits.converged.sum()), "same_optimum": same}
    if (gain > SAME_NLL).any():
        best = int(np.nanargmax(gain))
        message = Message(
            "The fit is not at the best optimum: start {start} of {count} lowers the nll by "
            "{gain:.3g}. Fit again from that row, with --start jitter.csv.",
            start=best + 1,
            count=count,
            gain=gain[best],
        )
        return Finding("fail", message, figures, table, (fits.theta[best], fits.u[best]))
    if (lower := fits.nll < fit.nll - 10 * SAME_NLL).any():
        message = Message(
            "{same} of {count} jittered starts return to the fit. The nll is lower at {lower} of "
            "the others, by up to {gain:.3g}, but they did not converge.",
            same=same,
            count=count,
            lower=lower.sum(),
            gain=fit.nll - fits.nll[lower].min(),
        )
        return Finding("caution", message, figures, table)
    message = Message(
        "{same} of {count} jittered starts return to the fit, and none finds a better one.",
        same=same,
        count=count,
    )
    return Finding("pass" if same >= count / 2 else "caution", message, figures, table)


def self_test(fit: Fit, count: int = 50, *, seed: int = 0, progress: Report = silent) -> Finding:
    """Simulate data from the fit, refit, and compare with the truth (Deroba et al. 2015).

    Each truth is a draw of the random effects given the data. Their mode would be too smooth, and
    the variances would then seem to be underestimated. In a model of your own, random effects
    that are all marked are drawn afresh, and it is the fixed effects that are compared.
    """
    fit.require_converged(Message("for a self-test"))
    require_count(count, "simulations", least=3)
    model = fit.model
    if not isinstance(model, Assessment):
        return marked.self_test(fit, count, seed, progress)
    truths = simulated_truths(fit, count, seed)
    outline = model.outline
    data = [truth.model.data for truth in truths]
    fits = fit_many(fit, data=data, progress=lambda _, *done: progress("Self-test", *done))
    years = np.array(outline.years[: outline.last + 1])
    names = list(outline.headline)
    frames, errors = [], []
    for i, truth in enumerate(truths):
        logs = truth.model.evaluate(model.log_series, fits.theta[i], fits.u[i])
        true, log_estimate = (
            np.array([values[name][: len(years)] for name in names])
            for values in (truth.series, logs)
        )
        errors += [log_estimate - np.log(true)] * bool(fits.converged[i])
        labels = {"year": np.tile(years, len(names)), "quantity": np.repeat(names, len(years))}
        with np.errstate(over="ignore"):
            values = {"truth": true.ravel(), "estimate": np.exp(log_estimate.ravel())}
        frames.append(
            pd.DataFrame(
                {
                    "run": i + 1,
                    **labels,
                    **values,
                    "converged": fits.converged[i],
                    "nll": fits.nll[i],
                }
            )
        )
    table = pd.concat(frames, ignore_index=True)
    figures = {"runs": count, "converged": len(errors)}
    if len(errors) < max(count / 2, 3):
        reason = fits.messages[int(np.argmin(fits.converged))][0]
        message = Message("Only {converged} of {runs} fits to simulated data converged.", **figures)
        return Finding("fail", sentences(message, reason), figures, table)

    # Runs x quantities x (the last year, and the mean over the years).
    logs = np.stack([np.array(errors)[:, :, -1], np.mean(errors, axis=2)], axis=-1)
    median = np.median(logs, axis=0)
    noise = 1.25 * logs.std(axis=0, ddof=1) / np.sqrt(len(logs))
    bias = np.expm1(median)
    k = names.index(outline.size)
    figures |= {
        key: dict(zip(names, bias[:, j].tolist(), strict=True))
        for j, key in enumerate(["bias_in_last_year", "bias_in_all_years"])
    }
    message = Message(
        "{converged} of {runs} fits to simulated data converged. The median error in {quantity} "
        "is {overall:+.1%} over all years, and {last:+.1%} in the last.",
        converged=len(errors),
        runs=count,
        quantity=outline.headline[outline.size],
        overall=bias[k, 1],
        last=bias[k, 0],
    )
    # Any estimate of the last year leans towards the years before it, so that is no fault.
    in_last_year, in_all = (np.abs(bias[k]) > 0.1) & (np.abs(median[k]) > 3 * noise[k])
    if in_all:
        fault = Message("The model cannot recover its own truth. Look at its priors and penalties.")
        return Finding("fail", sentences(message, fault), figures, table)
    doubtful = in_last_year or len(errors) < 0.8 * count
    return Finding("caution" if doubtful else "pass", message, figures, table)
