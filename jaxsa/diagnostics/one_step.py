"""One-step-ahead residuals (Thygesen et al. 2017), with the fixed effects at their estimates.

The cells of all series join the likelihood one at a time, by year, series and column. A normal
cell's residual is that of the normal density with the value and slope of its predictive density,
as in SAM. A count's is its randomised quantile, over the predictive spread of its log odds.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxsa.engine.compile import parallel
from jaxsa.engine.laplace.sweep import Sweep
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.models import parts
from jaxsa.models.assessment import assessment_of
from jaxsa.models.cells import Counts, Normal
from jaxsa.models.dynamic_model import STATES, DynamicModel
from jaxsa.models.modelled_biology import ModelledField
from jaxsa.models.noise import normal_nll
from jaxsa.models.observations import Series
from jaxsa.models.totals import FleetTotal

# As in SAM, a state with no density of its own gets a normal one about 0 with this sd.
_WIDE_SD = 10.0
_NEVER = 10**9


class Queue(NamedTuple):
    """The data of the model that takes cells in turn.

    Attributes:
        turns: For each series, the step at which each cell joins.
        diffuse: For each random effect, where it has no density.
        modes: Their estimates from all the data.
        times: The year of each row of the random effects, and of the terms of the processes.
    """

    tree: DynamicModel
    turns: dict[str, np.ndarray]
    diffuse: dict[str, np.ndarray]
    modes: dict[str, np.ndarray]
    times: dict[str, np.ndarray]


def _cells(series: Series, history: Any) -> Normal | Counts | None:
    """Split a series into cells. Its weight is a factor on the sample size, or on the precision."""
    method = getattr(series.errors, "cells", None)
    if method is None:
        return None
    cells = method(series.filled(), series.predict(history), series.context(history))
    if series.weight is None:
        return cells
    return cells.weighted(jnp.where(series.weight > 0, series.weight, 1.0))


def _all_cells(p: dict[str, Array], tree: DynamicModel) -> dict[str, Normal | Counts | None]:
    model = tree.at(p)
    history = model.history()
    return {name: _cells(series, history) for name, series in model.observations.items()}


def _joint_nll(p: dict[str, Array], queue: Queue) -> Array:
    """Compute the nll of the cells up to `p["step"]`, with `p["shift"]` added to the last.

    States after `p["horizon"]` are cut loose. They would integrate out all the same, but following
    the earlier ones through decades of dynamics would cost the search many iterations.
    """
    model = queue.tree.at(p)
    step = jnp.round(p["step"])
    history = model.history()
    terms = []
    for name, term in model.process_terms(history).items():
        times = queue.times[name][len(queue.times[name]) - term.size :] if term.ndim else -np.inf
        terms.append(jnp.where(times <= p["horizon"], term, 0.0).sum())
    for name, flat in queue.diffuse.items():
        loose = (queue.times[name] > p["horizon"]).reshape(-1, *[1] * (flat.ndim - 1))
        terms.append(jnp.where(flat, normal_nll(p[name], _WIDE_SD), 0.0).sum())
        terms.append(jnp.where(loose & ~flat, (p[name] - queue.modes[name]) ** 2, 0.0).sum())
    for name, series in model.observations.items():
        turn = queue.turns[name]
        cells = _cells(series, history)
        by_cell = (
            series.nll(history)[:, None]
            if cells is None
            else cells.nll(p["shift"] * (turn == step))
        )
        terms.append(jnp.where(turn <= step, by_cell, 0.0).sum())
    return sum(terms[1:], terms[0])


def _next_log_odds(p: dict[str, Array], queue: Queue) -> Array:
    step = jnp.round(p["step"]) + 1
    cells = _all_cells(p, queue.tree).items()
    picked = [(queue.turns[k] == step) * c.log_odds for k, c in cells if isinstance(c, Counts)]
    return sum((values.sum() for values in picked), jnp.zeros(()))


def _process_residuals(p: dict[str, Array], tree: DynamicModel) -> dict:
    return tree.at(p).process_residuals()


def process_scores(fit: Fit, theta: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
    return fit.model.evaluate(fit.model.trace_once(_process_residuals), theta, u)


def _is_taken_exactly(tree: DynamicModel, series: Series) -> bool:
    """Say whether F is solved from this series, whose residuals would then be rounding alone."""
    fisheries: list[str] = list(getattr(tree, "fisheries", ()))
    for total in parts.find(series.expected, FleetTotal):
        names = {fisheries[number - 1] for number in total.fishery.tolist() if number}
        if total.totals.quantity == "landings" and names & set(tree.given_catches()):
            return True
    return False


def _order(fit: Fit, cells: dict[str, Any]) -> pd.DataFrame:
    """List the steps in order. A series with a user's likelihood joins a year at a time."""
    frames = []
    for name, series in fit.model.data.at(fit.estimates).observations.items():
        series_cells = cells[name]
        counts = isinstance(cells[name], Counts)
        if series_cells is None:
            used = series.observed.any(axis=1, keepdims=True)
            shown = np.zeros_like(used)
        else:
            used = np.broadcast_to(series_cells.used, series.values.shape) > 0
            shown = series.observed & (series_cells.left > 0.5 if counts else True)
        used = used & (series.kept * (1 if series.weight is None else series.weight) > 0)[:, None]
        if _is_taken_exactly(fit.model.data, series):
            shown = np.zeros_like(used)
        rows, columns = np.nonzero(used)
        place = {"time": series.year_of_row[rows], "row": rows, "column": columns}
        frames.append(
            pd.DataFrame({"series": name, **place, "shown": shown[used], "counts": counts})
        )
    return pd.concat(frames).sort_values("time", kind="stable").reset_index(drop=True)


def _queued(fit: Fit, cells: dict[str, Any], order: pd.DataFrame) -> Model:
    """A model whose only free fixed effects are the step, the horizon and the shift."""
    model = assessment_of(fit.model)
    turns = {}
    for name, series in model.data.observations.items():
        shape = (len(series.values), 1) if cells[name] is None else series.values.shape
        steps = order[order.series == name]
        turns[name] = np.full(shape, _NEVER)
        turns[name][steps.row, steps.column] = steps.index
    modes = {k: fit.estimates[k] for k in model.random}
    scores = process_scores(fit, fit.theta, fit.u)
    diffuse = {
        k: np.ones(mode.shape, bool) & ~np.asarray(model.parameters[k].fixed)
        for k, mode in modes.items()
    }
    for process, process_score in scores.items():
        if (name := STATES.get(process, process)) in diffuse:
            diffuse[name] &= np.isnan(process_score)
    others = ["priors", *(f"{fleet}.shortfall" for fleet in model.data.given_catches())]
    times = {name: model.times(name) for name in [*modes, *scores, *others]}
    # A process whose density is not year by year cannot be cut.
    uncut = (modelled.latent.name for modelled in parts.find(model.data, ModelledField))
    times |= {name: 0 * times[name] for name in uncut}
    parameters = {name: Parameter(value, fixed=True) for name, value in fit.estimates.items()}
    parameters |= {k: dataclasses.replace(model.parameters[k], value=x) for k, x in modes.items()}
    parameters |= {
        "step": Parameter(len(order)),
        "horizon": Parameter(1e4),
        "shift": Parameter(0.0),
    }
    queued = Model(
        _joint_nll, parameters, model.random, Queue(model.data, turns, diffuse, modes, times)
    )
    queued.reuse_compiled(model)
    queued.solver.quick = model.solver.quick
    return queued


def _predict(model: Model, horizons: np.ndarray, progress: parallel.Report) -> np.ndarray:
    """For each step: the rise in the nll, its slope, and the predicted log odds with their sd."""
    sweep = Sweep(model.solver, model.trace_once(_next_log_odds))

    def run(horizon: float) -> np.ndarray:
        """One year's steps, backwards, since the fit's mode is nearest to that of the last."""
        steps = np.flatnonzero(horizons == horizon)
        thetas = np.array([[step, horizon, 0.0] for step in range(steps[-1], steps[0] - 2, -1)])
        # With few data the mode lies in a long, flat valley, and must be found more exactly.
        stops = sweep(thetas, 1e-20 if horizon < horizons[0] + 4 else 1e-8)
        nll, gradient, mean, sd = (rows[::-1] for rows in stops)
        return np.column_stack([np.diff(nll), gradient[1:, 2], mean[:-1], sd[:-1]])

    return np.concatenate(
        parallel.map_in_threads(run, np.unique(horizons).tolist(), "Residuals", progress)
    )


def _count_residual(cells: Counts, at: tuple, mean: float, sd: float, uniform: float) -> float:
    """Compute a count's randomised quantile residual, with counts rounded to whole fish."""
    if np.isnan(mean):
        return np.nan
    n = round(cells.left[at])
    x = n - round(cells.left[at] - cells.count[at])
    grid = np.linspace(-6, 6, 241 if sd else 1)
    weights = special.softmax(-0.5 * grid**2)
    log_odds = mean + sd * grid
    p, q = special.expit(log_odds), special.expit(-log_odds)
    if cells.concentration is None:
        below = special.bdtr(x - 1, n, p) if x else 0 * p
        above = special.bdtrc(x, n, p)
        chance = np.exp(_log_orders(n, x) + x * np.log(p) + (n - x) * np.log(q))
    else:
        a = cells.concentration[at] * p
        b = cells.concentration[at] * q
        k = np.arange(n + 1)[:, None]
        pmf = np.exp(_log_orders(n, k) + special.betaln(k + a, n - k + b) - special.betaln(a, b))
        below = pmf[:x].sum(axis=0)
        chance = pmf[x]
        above = pmf[x + 1 :].sum(axis=0)
    lower, upper = weights @ (below + uniform * chance), weights @ (above + (1 - uniform) * chance)
    return float(np.sign(upper - lower) * special.ndtri(max(min(lower, upper), 1e-300)))


def _log_orders(n: int, k: Any) -> Any:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def one_step_ahead(fit: Fit, seed: int, progress: parallel.Report) -> pd.DataFrame:
    """Tabulate `series, year, age, length, residual, tested`. A step with no mode gives NaN."""
    model = assessment_of(fit.model)
    cells = model.evaluate(model.trace_once(_all_cells), fit.theta, fit.u)
    order = _order(fit, cells)
    steps: list[Any] = list(order.itertuples())
    if len(fit.u):
        queued = _queued(fit, cells, order)
        # A production model's index late in the year depends on the next year's first state.
        horizons = (
            model.outline.years[0] + order.time.to_numpy() + (model.outline.size == "biomass")
        )
        rise, slope, mean, sd = _predict(queued, horizons, progress).T
        # r^2 exp(r^2) = slope^2 exp(2 rise) / (2 pi)
        with np.errstate(divide="ignore"):
            log_product = 2 * (np.log(np.abs(slope)) + rise) - np.log(2 * np.pi)
        residuals = np.sign(slope) * np.sqrt(special.wrightomega(log_product))
        starts_diffuse = any(flat[:1].all() for flat in queued.data.diffuse.values())
    else:
        # With nothing to integrate out, each prediction is the fitted value.
        mean = np.array([cells[s.series][0][s.row, s.column] if s.shown else 0.0 for s in steps])
        residuals = mean.copy()
        sd = np.zeros(len(steps))
        starts_diffuse = False
    uniforms = np.random.default_rng(seed).random(len(steps))
    rows = []
    for k, step in enumerate(steps):
        if not step.shown:
            continue
        if step.counts:
            at = step.row, step.column
            residuals[k] = _count_residual(cells[step.series], at, mean[k], sd[k], uniforms[k])
        columns = model.data.observations[step.series].columns
        place = (
            model.outline.years[step.time],
            columns.age(step.column),
            columns.length(step.column),
        )
        rows.append((step.series, *place, residuals[k], step.time > 1 or not starts_diffuse))
    return pd.DataFrame(rows, columns=["series", "year", "age", "length", "residual", "tested"])
