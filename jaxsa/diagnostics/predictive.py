"""Prior and posterior predictive checks: do simulated data resemble the real data?"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.parameters.priors import Drawable
from jaxsa.messages import AND, Message, listed
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.labels import series_label
from jaxsa.models.simulation import observe, run_and_observe

_TRIES = 100


class Replicates(NamedTuple):
    """Simulated data sets, along the first axis of each array.

    Attributes:
        values: For each series, amounts or proportions, with NaN where nothing was observed.
        misfit: For each series, the nll of the real data less that of the simulated data.
    """

    theta: np.ndarray
    values: dict[str, np.ndarray]
    misfit: dict[str, np.ndarray]


def _replicate(p: dict[str, Array], tree: DynamicModel, seed: Array) -> tuple:
    values = observe(p, tree, seed)[1]
    model = tree.at(p)
    history = model.history()
    simulated = model.with_series("values", values).observations
    pairs = model.observations.items()
    return values, {k: (s.nll(history) - simulated[k].nll(history)).sum() for k, s in pairs}


def _replicate_afresh(p: dict[str, Array], tree: DynamicModel, seed: Array) -> tuple:
    return run_and_observe(p, tree, seed)[1], {}


def _simulate(
    model: Assessment, function: Any, theta: np.ndarray, u: np.ndarray, seed: int
) -> Replicates:
    seeds = np.random.default_rng(seed).integers(2**31, size=len(theta))
    values, misfit = model.evaluate_many(model.trace_once(function, seeds[0]), theta, u, seeds)
    series = model.data.observations
    return Replicates(theta, {name: series[name].natural(values[name]) for name in series}, misfit)


def posterior_replicates(posterior: Posterior, count: int, seed: int) -> Replicates:
    return _simulate(assessment_of(posterior.fit.model), _replicate, *posterior.pooled(count), seed)


def _log_derived(p: dict[str, Array], tree: DynamicModel) -> Array:
    return jnp.log(jnp.stack([value for _, value in tree.at(p).derived_priors()]))


def prior_draws(fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray | None:
    """Draw the free fixed effects, or return None if none has one of `jaxsa.priors`.

    Parameters without a prior stay at their estimates.
    """
    model = fit.model
    penalties = getattr(model, "penalties", ())
    layout = model.fixed_effects
    theta = np.tile(fit.theta, (count, 1))
    drawn = np.array([isinstance(prior, Drawable) for prior in layout.priors()], dtype=bool)
    pending = np.tile(drawn, (count, 1))
    for _ in range(_TRIES):
        # A prior is cut off at its parameter's bounds.
        proposed = layout.draw_from_priors(rng, count)
        inside = pending & (proposed > layout.lower) & (proposed < layout.upper)
        theta = np.where(inside, proposed, theta)
        pending = pending & ~inside
        if not pending.any():
            break
    u = np.tile(fit.u, (count, 1))
    chosen = [
        k
        for k, penalty in enumerate(penalties)
        if isinstance(penalty.prior, Drawable) and penalty.quantity not in ("depletion", "first_f")
    ]
    if chosen:
        # The least change in the other parameters gives each derived quantity its drawn value.
        program = model.trace_once(_log_derived)
        slopes = jax.jit(jax.jacfwd(program))(fit.theta, fit.u, model.arrays)
        inverse = np.linalg.pinv(np.asarray(slopes)[chosen] * ~drawn)
        targets = [penalties[k].prior.draw(rng, (count,)) for k in chosen]
        targets = np.log(np.maximum(np.transpose(targets), 1e-12))
        for _ in range(10):
            gaps = targets - model.evaluate_many(program, theta, u)[:, chosen]
            theta = np.clip(
                theta + np.nan_to_num(gaps).clip(-2, 2) @ inverse.T, layout.lower, layout.upper
            )
    return theta if drawn.any() or chosen else None


def prior_replicates(fit: Fit, count: int, seed: int) -> Replicates | None:
    """Simulate data from the priors, if there are any to draw from."""
    model = assessment_of(fit.model)
    if (theta := prior_draws(fit, count, np.random.default_rng(seed))) is None:
        return None
    return _simulate(model, _replicate_afresh, theta, np.tile(fit.u, (count, 1)), seed)


def _intervals(model: Assessment, replicates: Replicates) -> tuple[pd.DataFrame, dict[str, float]]:
    """The 95% interval of every observation, and for each series the share that lie inside."""
    frames = []
    for name, series in model.data.observations.items():
        rows, columns = np.nonzero(series.observed)
        simulated = replicates.values[name][:, rows, columns]
        simulated = np.nan_to_num(simulated, nan=0.0)  # a stock that has died out
        lower, median, upper = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)
        frame = {"series": name, "year": model.outline.years[0] + series.year_of_row[rows]}
        frame |= {
            "age": map(series.columns.age, columns),
            "length": map(series.columns.length, columns),
        }
        frame |= {"observed": series.natural(series.values)[rows, columns]}
        frames.append(pd.DataFrame(frame | {"lower": lower, "median": median, "upper": upper}))
    table = pd.concat(frames, ignore_index=True)
    inside = table.observed.between(table.lower, table.upper)
    return table, inside.groupby(table.series, sort=False).mean().to_dict()


def posterior_predictive(posterior: Posterior, count: int = 400, *, seed: int = 0) -> Finding:
    """For each series, the chance that new data fit worse than the real (Gelman et al. 1996)."""
    require_count(count, "replicates", least=10)
    replicates = posterior_replicates(posterior, count, seed)
    table, coverage = _intervals(assessment_of(posterior.fit.model), replicates)
    chances = {name: float((misfit <= 0).mean()) for name, misfit in replicates.misfit.items()}
    figures = {"p_value": chances, "coverage": coverage}
    if poor := [series_label(name) for name, chance in chances.items() if chance < 0.005]:
        message = Message(
            "{series} fit worse than nearly all data simulated from the posterior. The stated "
            "errors may be too small.",
            series=listed(poor, AND),
        )
        return Finding("fail", message, figures, table)
    if close := [series_label(name) for name, chance in chances.items() if chance > 0.995]:
        message = Message(
            "{series} fit better than nearly all data simulated from the posterior. The stated "
            "errors may be too large.",
            series=listed(close, AND),
        )
        return Finding("caution", message, figures, table)
    return Finding(
        "pass",
        Message("Data simulated from the posterior fit as the real data do."),
        figures,
        table,
    )


def prior_predictive(fit: Fit, count: int = 400, *, seed: int = 0) -> Finding:
    """Whether the real data lie among those that the priors and the processes can produce.

    Parameters without a prior stay at their estimates.
    """
    require_count(count, "replicates", least=10)
    if (replicates := prior_replicates(fit, count, seed)) is None:
        return Finding("skipped", Message("No parameter has a prior to draw from."))
    table, coverage = _intervals(assessment_of(fit.model), replicates)
    figures = {"coverage": coverage}
    if outside := [series_label(name) for name, share in coverage.items() if share < 0.5]:
        message = Message(
            "Most of {series} lies outside what the priors predict. Check their centres and units.",
            series=listed(outside, AND),
        )
        return Finding("caution", message, figures, table)
    return Finding("pass", Message("The data lie within what the priors predict."), figures, table)
