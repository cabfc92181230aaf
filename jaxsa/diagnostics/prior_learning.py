"""How much the data add to each prior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.diagnostics import predictive
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.parameters.priors import Drawable
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.models.production import Production
from jaxsa.models.simulation import run_and_observe

_DRAWS, _BINS = 4000, 40
Draws = Mapping[str, np.ndarray]


class PriorAndPosterior(NamedTuple):
    """Priors beside posteriors.

    Attributes:
        table: By `parameter`, the median, 95% limits and sd of each, and `sd_ratio`: the
            posterior's sd over the prior's. Near 1, the data say little.
        densities: The columns `parameter, value, prior, posterior`, for a figure.
    """

    table: pd.DataFrame
    densities: pd.DataFrame


def _derived(p: dict[str, Array], tree: Production) -> dict[str, Array]:
    model = tree.at(p)
    biomass = jnp.exp(model.log_series()["biomass"])
    return {"msy": model.reference_points()["msy"], "depletion": biomass / model.surplus().k}


def _derived_afresh(p: dict[str, Array], tree: Production, seed: Array) -> dict[str, Array]:
    return _derived(run_and_observe(p, tree, seed)[0], tree)


def _by_name(model: Assessment, values: Draws, years: Sequence[int]) -> dict[str, np.ndarray]:
    by_year = {
        f"B/K in {year}": values["depletion"][:, year - model.outline.years[0]] for year in years
    }
    # A stock that dies out has no biomass or yield. A vague prior also lets a few grow without
    # limit, which would set the sd alone.
    derived = {name: np.nan_to_num(x) for name, x in ({"MSY": values["msy"]} | by_year).items()}
    return {name: x.clip(0, np.quantile(x, 0.99, method="lower")) for name, x in derived.items()}


def _summary(draws: np.ndarray, of: str) -> dict[str, float]:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    figures = {"median": median, "lower": lower, "upper": upper, "sd": draws.std()}
    return {f"{of}_{name}": float(value) for name, value in figures.items()}


def _densities(name: str, prior: np.ndarray, posterior: np.ndarray) -> pd.DataFrame:
    """Make bins that are fine enough for each, and wide enough for both."""
    ranges = np.quantile([prior[: len(posterior)], posterior[: len(prior)]], [0.01, 0.99], axis=1).T
    centres = np.sort(np.concatenate([np.linspace(low, high, _BINS) for low, high in ranges]))
    columns = {"parameter": name, "value": centres}
    for of, draws, (low, high) in zip(
        ("prior", "posterior"), (prior, posterior), ranges, strict=True
    ):
        # The slope of the distribution function, across a tenth of its range.
        reach = (high - low) / 20 + 1e-300
        below = np.searchsorted(np.sort(draws), [centres - reach, centres + reach]) / len(draws)
        columns[of] = (below[1] - below[0]) / (2 * reach)
    return pd.DataFrame(columns)


def prior_and_posterior(
    source: Fit | Posterior, years: Sequence[int] | None = None, *, seed: int = 0
) -> PriorAndPosterior:
    """Set each prior of `jaxsa.priors` beside the posterior, or a fit's normal approximation.

    A production model also has MSY, and B/K in some `years`, by default its first and last. In
    their priors, any parameter without one stays at its estimate. Their highest 1% of draws are
    set to the 99th percentile.
    """
    fit = source if isinstance(source, Fit) else source.fit
    model, layout, rng = fit.model, fit.model.fixed_effects, np.random.default_rng(seed)
    has_prior = np.flatnonzero([isinstance(prior, Drawable) for prior in layout.priors()])
    theta_before = predictive.prior_draws(fit, _DRAWS, rng)
    if theta_before is None:
        return PriorAndPosterior(pd.DataFrame(), pd.DataFrame())
    is_production = isinstance(model.data, Production)
    if isinstance(source, Posterior):
        theta, u = source.pooled()
    elif is_production:
        theta, u = fit.uncertainty.draw(_DRAWS, rng)
    else:
        theta, u = rng.multivariate_normal(fit.theta, fit.covariance, _DRAWS, "ignore"), fit.u
    theta = np.clip(theta, layout.lower, layout.upper)
    prior, posterior = (
        {layout.name(j): natural[:, j] for j in has_prior.tolist()}
        for natural in (layout.natural(theta_before), layout.natural(theta))
    )
    if isinstance(model, Assessment) and is_production:
        known = model.outline.years[: model.outline.last + 1]
        years = [known[0], known[-1]] if years is None else years
        for year in set(years) - set(known):
            raise InputError(f"The model has no year {year}. Give {known[0]} to {known[-1]}.")
        seeds, states = rng.integers(2**31, size=_DRAWS), np.tile(fit.u, (_DRAWS, 1))
        afresh = model.trace_once(_derived_afresh, seeds[0])
        prior |= _by_name(model, model.evaluate_many(afresh, theta_before, states, seeds), years)
        posterior |= _by_name(
            model, model.evaluate_many(model.trace_once(_derived), theta, u), years
        )
    varied = [name for name in prior if np.std(prior[name]) > 1e-9 * np.abs(prior[name]).mean()]
    table = pd.DataFrame(
        {"parameter": name}
        | _summary(prior[name], "prior")
        | _summary(posterior[name], "posterior")
        for name in varied
    )
    densities = pd.concat([_densities(name, prior[name], posterior[name]) for name in varied])
    return PriorAndPosterior(table.assign(sd_ratio=table.posterior_sd / table.prior_sd), densities)
