"""A check of the Laplace approximation itself."""

import numpy as np
import pandas as pd

from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.mcmc import importance
from jaxsa.engine.optimise.fitting import Fit

_MIN_EFFECTIVE_DRAWS = 100


def laplace(fit: Fit, draws: int = 20_000, *, seed: int = 0, progress: Report = silent) -> Finding:
    """How far the estimates would move under the exact likelihood, by importance sampling."""
    fit.require_converged("to check the approximation")
    require_count(draws, "draws", least=1000, most=10_000_000)
    if not len(fit.u):
        return Finding("skipped", "Nothing is integrated out, so nothing is approximated.")
    error = importance.error(fit, draws, seed, progress)
    se = np.sqrt(np.diagonal(fit.covariance))
    shift, noise = (x / np.where(se > 0, se, np.inf) for x in (error.shift, error.shift_se))
    table = pd.DataFrame({"parameter": fit.model.names, "shift_in_se": shift, "mc_error": noise})
    figures = {"nll_error": error.nll, "effective_draws": error.effective_draws}
    if error.effective_draws < _MIN_EFFECTIVE_DRAWS:
        message = (
            f"The approximation could not be confirmed: {draws:,} weighted draws are worth only "
            f"{error.effective_draws:.0f}. The random effects are many or far from normal. Compare "
            "MCMC with and without it."
        )
        return Finding("caution", message, figures, table)
    message = f"Exact integration would change the nll by {error.nll:+z.2f}"
    if not len(se):
        return Finding("pass", f"{message}.", figures, table)
    j = int(np.argmax(np.abs(shift) - 3 * noise))
    if abs(shift[j]) - 3 * noise[j] > 0.5:
        message += (
            f", and move {fit.model.fixed_effects.title(j)} by {shift[j]:+.1f} standard errors. "
            "Use MCMC over all parameters."
        )
        return Finding("fail", message, figures, table)
    if np.abs(shift).max() > 0.5:
        message += ". Its effect on the estimates is lost in Monte Carlo error: take more draws."
        return Finding("caution", message, figures, table)
    most = max(np.abs(shift).max(), 0.1)
    message += f", and no estimate by more than about {most:.1f} standard errors."
    return Finding("pass", message, figures, table)
