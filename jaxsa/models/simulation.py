"""New data from a model, drawn from the same parts that define its likelihood."""

from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
from jax import Array

from jaxsa.data.table import Table
from jaxsa.engine.marked.simulation import simulated
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.parts import key_for


@dataclass(frozen=True)
class Simulation:
    """One simulated data set, and the truth behind it.

    Attributes:
        model: The same model with the new data, ready to fit with nothing to compile.
        tables: The new data of each series that has a row for each year, such as `"Trawl.ages"`.
        parameters: The true value of every parameter and state.
        series: The true SSB, Fbar and so on, in every model year.
    """

    model: Assessment
    tables: dict[str, Table]
    parameters: dict[str, np.ndarray]
    series: dict[str, np.ndarray]


def simulate(source: Fit | Model, *, seed: int, process: bool = True) -> Simulation:
    """Simulate data at a fit's estimates, or at a model's start values.

    The same cells are observed and pooled as in the original, with the same sample sizes. A fleet
    that is conditioned on its catch takes the same catch, or as much of it as the stock allows.
    A model of your own is simulated from its marks, and has no `tables` or `series`.

    Args:
        process: Draw new recruitment and other deviations too, and not only new observations.
    """
    model = source.model if isinstance(source, Fit) else source
    if not isinstance(model, Model):
        raise InputError("Only a model, or a fit of one, can be simulated.")
    free = (
        (source.theta, source.u)
        if isinstance(source, Fit)
        else (model.start, model.random_effects.start)
    )
    if isinstance(model, Assessment):
        return simulate_at(model, *free, seed=seed, process=process)
    other, parameters = simulated(model, *free, seed=seed, process=process)
    return Simulation(cast(Assessment, other), {}, parameters, {})


def observe(p: dict[str, Array], tree: DynamicModel, seed: Array) -> tuple:
    """The parameters, new values for each series, the catches, and the true log series."""
    key, truth = jax.random.key(seed), tree.at(p)
    history = truth.history()
    values = {k: s.simulate(key_for(key, k), history) for k, s in truth.observations.items()}
    return p, values, truth.catches(history), truth.log_series()


def run_and_observe(p: dict[str, Array], tree: DynamicModel, seed: Array) -> tuple:
    """Simulate new states, and then observe them as `observe` does."""
    key = jax.random.key(seed)
    p |= {name: x.simulate(key_for(key, name)) for name, x in tree.at(p).latents().items()}
    return observe(p | tree.at(p).simulate_states(key_for(key, "states")), tree, seed)


def simulate_at(
    model: Assessment, theta: np.ndarray, u: np.ndarray, *, seed: int, process: bool
) -> Simulation:
    """Simulate a data set at given free values."""
    draw = model.trace_once(run_and_observe if process else observe, np.int64(seed))
    p, values, catches, log_series = model.evaluate(draw, theta, u, np.int64(seed))
    taken = {k: np.where(got < 0.9999 * given, got, given) for k, (given, got) in catches.items()}
    other = model.with_observations(values, taken)
    yearly = [name for name, series in model.data.observations.items() if series.rows is None]
    tables = {name: _table(other, name) for name in yearly}
    return Simulation(other, tables, p, {name: np.exp(logs) for name, logs in log_series.items()})


def _table(model: Assessment, name: str) -> Table:
    series = model.data.observations[name]
    if series.is_composition:
        values = np.where(series.observed.any(axis=1, keepdims=True), series.values, np.nan)
    else:
        values = np.where(series.observed, np.exp(series.values), np.nan)
    years = model.outline.years[series.years]
    ages, lengths = series.columns.ages, series.columns.lengths
    if ages is None:
        return Table(years, None, values, lengths=lengths)
    spread = np.full((len(years), ages[-1] - ages[0] + 1), np.nan)
    spread[:, np.array(ages) - ages[0]] = values
    return Table(years, range(ages[0], ages[-1] + 1), spread)
