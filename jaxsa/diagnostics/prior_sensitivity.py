"""How far each default prior of MCMC moves the size of the stock.

If a prior's density is raised to a power `a`, the derivative by `a` of any posterior mean is that
quantity's covariance with the log prior (Kallioinen et al. 2024). From `a = 0` to `a = 1` is the
whole prior, so the covariance is its effect to first order, and no chain is run again.
"""

import numpy as np
import pandas as pd

from jaxsa.diagnostics.finding import Finding
from jaxsa.engine.mcmc import default_priors
from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.messages import Message, sentences
from jaxsa.models.assessment import assessment_of

# A caution is raised at these changes in the last year's size, and in the width of its interval.
_MATERIAL_CHANGE, _MATERIAL_WIDENING = 0.05, 0.2
_MAX_DRAWS_IN_TAILS = 0.05
_BATCHES = 20


def default_prior_effects(posterior: Posterior) -> Finding:
    """The relative change in SSB, or biomass, against a prior that is uniform on its scale."""
    fit = posterior.fit
    model = assessment_of(posterior.fit.model)
    names = default_priors.names_for(fit)
    outline = model.outline
    with_default = np.flatnonzero((names != "") & ~posterior.held)
    if not len(with_default):
        return Finding("skipped", Message("No parameter has a default prior."))
    if "default_priors" not in posterior.settings:
        return Finding("skipped", Message("These draws were made under other default priors."))
    theta = posterior.pooled()[0]
    log_prior = np.asarray(default_priors.default_priors(fit).log_densities(theta))[:, with_default]
    in_tails = (log_prior < 0).mean(axis=0) * (names[with_default] == "wide")
    log_size = posterior.derive(model.log_series)[outline.size].reshape(len(theta), -1)
    log_prior, log_size = (x - x.mean(axis=0) for x in (log_prior, log_size[:, : outline.last + 1]))
    by_year = log_prior.T @ log_size / len(theta)
    last = log_size[:, -1:]
    batches = [x.mean(axis=0) for x in np.array_split(log_prior * last, min(_BATCHES, len(theta)))]
    worst = np.abs(by_year).argmax(axis=1)
    table = pd.DataFrame(
        {
            "parameter": np.array(model.names)[with_default],
            "prior": [default_priors.DESCRIPTIONS[name] for name in names[with_default]],
            "change": np.expm1(by_year[:, -1]),
            "monte_carlo_error": np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches)),
            "change_in_interval": (log_prior * last**2).mean(axis=0) / (2 * last.var() + 1e-300),
            "largest_change": np.expm1(by_year[np.arange(len(with_default)), worst]),
            "year_of_largest": np.array(outline.years)[worst],
            "share_in_tails": in_tails,
        }
    )
    table = table.sort_values("change", key=np.abs, ascending=False, kind="stable")
    return _finding(table.reset_index(drop=True), outline.headline[outline.size])


def _finding(table: pd.DataFrame, label: str) -> Finding:
    together = np.prod(1 + table.change.to_numpy()) - 1
    widening = table.change_in_interval.sum()
    figures = {"change": together, "change_in_interval": widening}
    message = Message(
        "Together they move the last {quantity} by {together:+.1%}. That of {parameter} moves it "
        "most, by {change:+.1%}.",
        quantity=label,
        together=together,
        parameter=table.parameter[0],
        change=table.change[0],
    )
    loose = table.sort_values("share_in_tails", ascending=False)
    loose = loose.parameter[loose.share_in_tails > _MAX_DRAWS_IN_TAILS].tolist()
    if loose:
        remedy = Message(
            "Only a default prior limits {parameters}. Give priors of your own.",
            parameters=", ".join(loose[:3]),
        )
    elif max(abs(together), abs(table.change[0])) > _MATERIAL_CHANGE:
        remedy = Message("Give priors of your own.")
    elif abs(widening) > _MATERIAL_WIDENING:
        remedy = Message(
            "They change its interval by {widening:+.0%}. Give priors of your own.",
            widening=widening,
        )
    else:
        return Finding("pass", message, figures, table)
    return Finding("caution", sentences(message, remedy), figures, table)
