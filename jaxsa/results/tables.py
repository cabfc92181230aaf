"""The tables of a fit. Columns are plain arrays until a caller asks for pandas."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsa.engine.optimise.fitting import Fit
from jaxsa.models.assessment import assessment_of, interval
from jaxsa.models.observations import TINY

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]


class Tabulated(NamedTuple):
    """The results of a fit that take some computing, ready to be written."""

    series: Columns
    at_age: dict[str, np.ndarray]

    @classmethod
    def of(cls, fit: Fit) -> "Tabulated":
        return cls(series_columns(fit), assessment_of(fit.model).tables_at_age(fit))


def series_table(fit: Fit) -> "pd.DataFrame":
    """SSB, Fbar, recruitment, total biomass and catch by year, with intervals of about 95%.

    The columns are `year, quantity, estimate, log_se, lower, upper`.
    """
    import pandas as pd

    return pd.DataFrame(series_columns(fit))


def parameter_table(fit: Fit) -> "pd.DataFrame":
    """The free fixed effects: `parameter, estimate, standard_error, scale, gradient, description`.

    Only the gradient is on the parameter's `scale`.
    """
    import pandas as pd

    return pd.DataFrame(parameter_columns(fit))


def series_columns(fit: Fit) -> Columns:
    model = assessment_of(fit.model)
    log_estimates, log_ses = model.series_of(fit)
    years = model.outline.reported
    rows = {
        name: np.array(reported, dtype=int) - model.outline.years[0]
        for name, reported in years.items()
    }
    log_estimate, log_se = (
        np.concatenate([values[name][rows[name]] for name in years])
        for values in (log_estimates, log_ses)
    )
    # A year without fishing has a floor in place of the log of zero.
    log_estimate = np.where(log_estimate < np.log(TINY) / 2, -np.inf, log_estimate)
    estimate, lower, upper = interval(log_estimate, log_se)
    return {
        "year": np.concatenate(list(rows.values())) + model.outline.years[0],
        "quantity": np.repeat(list(years), [len(reported) for reported in years.values()]),
        "estimate": estimate,
        "log_se": log_se,
        "lower": lower,
        "upper": upper,
    }


def parameter_columns(fit: Fit) -> Columns:
    layout = fit.model.fixed_effects
    return {
        "parameter": np.array(fit.model.names, dtype=str),
        "estimate": layout.natural(fit.theta),
        "standard_error": layout.natural_errors(fit.theta, fit.theta_se),
        "scale": layout.scales,
        "gradient": fit.gradient,
        "description": np.array([layout.describe(j) for j in range(layout.size)], dtype=str),
    }
