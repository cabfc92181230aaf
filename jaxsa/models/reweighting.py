"""Francis's (2011) reweighting of compositions, by his method TA1.8."""

import numpy as np
from jax import Array

from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.model import Model
from jaxsa.engine.optimise import multistart
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.likelihoods import Multinomial
from jaxsa.models.observations import Series

_MIN_YEARS = 3


def check_reweightable(model: Model) -> dict[str, Series]:
    """The series that can be reweighted. It is an error if there are none."""
    chosen = {
        name: series
        for name, series in getattr(model.data, "observations", {}).items()
        if isinstance(series.errors, Multinomial)
        and series.observed.any(axis=1).sum() >= _MIN_YEARS
    }
    if not chosen:
        raise InputError(
            f"Reweighting needs multinomial compositions with {_MIN_YEARS} or more years, and "
            "this model has none. The other likelihoods estimate their own weight."
        )
    return chosen


def francis_factors(fit: Fit) -> dict[str, float]:
    """For each multinomial series, the factor on its sample sizes that its residuals ask for.

    It is one over the variance of the standardised residuals of mean age or length.
    """
    chosen = check_reweightable(fit.model)

    def predict(p: dict[str, Array], tree: DynamicModel) -> dict[str, Array]:
        model = tree.at(p)
        history = model.history()
        return {name: model.observations[name].predict(history) for name in chosen}

    factors = {}
    for name, expected in fit.model.evaluate(predict, fit.theta, fit.u).items():
        series = chosen[name]
        x = np.array(series.columns.ages or series.columns.lengths)
        rows = series.observed.any(axis=1)
        size = series.sample_size * fit.estimates[f"{name}.sample_size_multiplier"]
        variance = expected @ x**2 - (expected @ x) ** 2
        residuals = ((series.values - expected) @ x)[rows] / np.sqrt((variance / size)[rows])
        factors[name] = float(1 / residuals.var(ddof=1))
    return factors


def reweight(
    fit: Fit,
    *,
    rounds: int = 10,
    tolerance: float = 0.02,
    progress: Report = silent,
) -> Fit:
    """Rescale the sample sizes of multinomial compositions and refit, until they settle.

    The factors are then the fixed parameters named `SERIES.sample_size_multiplier`. A fit that has
    not converged is returned as it is. Likelihoods before and after cannot be compared.
    """
    for done in range(rounds + 1):
        factors = francis_factors(fit) if fit.converged else {}
        unsettled = [name for name, factor in factors.items() if abs(np.log(factor)) > tolerance]
        if not unsettled:
            break
        if done == rounds:
            return fit.with_caution(
                Message(
                    "After {rounds} rounds of reweighting, these had not settled: {series}.",
                    rounds=rounds,
                    series=", ".join(unsettled),
                )
            )
        model = fit.model
        for name, factor in factors.items():
            key = f"{name}.sample_size_multiplier"
            model = model.with_parameter(key, value=fit.estimates[key] * factor)
        fit = multistart.fit(model, start=fit, starts=1, progress=progress)
    return fit
