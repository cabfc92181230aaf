"""A check of the Laplace approximation itself."""

import numpy as np
import pandas as pd

from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.mcmc import importance
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.messages import Message

_MIN_EFFECTIVE_DRAWS = 100


def laplace(fit: Fit, draws: int = 20_000, *, seed: int = 0, progress: Report = silent) -> Finding:
    """How far the estimates would move under the exact likelihood, by importance sampling."""
    fit.require_converged(Message("to check the approximation"))
    require_count(draws, "draws", least=1000, most=10_000_000)
    if not len(fit.u):
        return Finding("skipped", Message("Nothing is integrated out, so nothing is approximated."))
    error = importance.error(fit, draws, seed, progress)
    se = np.sqrt(np.diagonal(fit.covariance))
    shift, noise = (x / np.where(se > 0, se, np.inf) for x in (error.shift, error.shift_se))
    table = pd.DataFrame({"parameter": fit.model.names, "shift_in_se": shift, "mc_error": noise})
    figures = {"nll_error": error.nll, "effective_draws": error.effective_draws}
    if error.effective_draws < _MIN_EFFECTIVE_DRAWS:
        message = Message(
            "The approximation could not be confirmed: {draws:,} weighted draws are worth only "
            "{effective:.0f}. The random effects are many or far from normal. Compare MCMC with "
            "and without it.",
            draws=draws,
            effective=error.effective_draws,
        )
        return Finding("caution", message, figures, table)
    if not len(se):
        message = Message(
            "Exact integration would change the nll by {change:+z.2f}.", change=error.nll
        )
        return Finding("pass", message, figures, table)
    j = int(np.argmax(np.abs(shift) - 3 * noise))
    if abs(shift[j]) - 3 * noise[j] > 0.5:
        message = Message(
            "Exact integration would change the nll by {change:+z.2f}, and move {parameter} by "
            "{shift:+.1f} standard errors. Use MCMC over all parameters.",
            change=error.nll,
            parameter=fit.model.fixed_effects.title(j),
            shift=shift[j],
        )
        return Finding("fail", message, figures, table)
    if np.abs(shift).max() > 0.5:
        message = Message(
            "Exact integration would change the nll by {change:+z.2f}. Its effect on the "
            "estimates is lost in Monte Carlo error: take more draws.",
            change=error.nll,
        )
        return Finding("caution", message, figures, table)
    message = Message(
        "Exact integration would change the nll by {change:+z.2f}, and no estimate by more than "
        "about {shift:.1f} standard errors.",
        change=error.nll,
        shift=max(np.abs(shift).max(), 0.1),
    )
    return Finding("pass", message, figures, table)
