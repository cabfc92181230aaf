"""The embedded stock, SIMULATED afresh with a known fault that the model is not told of."""

import equinox as eqx
import numpy as np

import jaxsa
from jaxsa.models.simulation import simulate_at


def with_fault(fit, fault, seed):
    """In the last 8 years, only 35% of the catch is reported, or M is 2.5 times as high."""
    model, late = fit.model, np.arange(40) >= 32
    if fault == "shift in M":

        def m_of(tree):
            return tree.biology.natural_mortality.factors[0].values

        m = m_of(model.data) * np.where(late, 2.5, 1.0)[:, None, None]
        model = model.with_data(eqx.tree_at(m_of, model.data, m))
    truth = simulate_at(model, fit.theta, fit.u, seed=seed, process=True)
    values = {name: series.values for name, series in truth.model.data.observations.items()}
    if fault == "unreported catch":
        values["Catch"] = values["Catch"] + np.log(0.35) * late[:, None]
    return jaxsa.fit(fit.model.with_observations(values, {}), start=fit)
