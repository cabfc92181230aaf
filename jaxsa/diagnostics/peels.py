"""Refits with some of the data left out: retrospective peels, hindcasts and single surveys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from scipy import stats

from jaxsa.data.text import listing
from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.optimise.descent import gradient_tolerance
from jaxsa.engine.optimise.fitting import Fit, fit_from
from jaxsa.engine.optimise.refits import optimum_near
from jaxsa.messages import AND, Message, Plural, listed, sentences, template
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.labels import series_label

# For a long-lived stock, rho beyond these limits is a concern (Hurtado-Ferro et al. 2015).
_RHO_LIMITS = -0.15, 0.20


def _uninformed(fit: Fit, model: Assessment) -> np.ndarray:
    """Marks the parameters on which `model`, with fewer data than the fit's, has no bearing."""
    errors = np.sqrt(np.diagonal(fit.covariance))
    fixed = model.fixed_effects
    # Away from the optimum, only a parameter without any effect has no gradient.
    step = 0.3 * np.minimum(errors, 1.0) * np.random.default_rng(0).uniform(-1, 1, len(errors))
    with one_blas_thread():
        point = model.solver.at(np.clip(fit.theta + step, fixed.lower, fixed.upper), fit.u)
    idle = point.usable & (np.abs(point.gradient) < gradient_tolerance(point) / 10)
    return idle & ((errors > 0) | (point.gradient == 0))


def refit(fit: Fit, model: Assessment) -> Fit:
    """A fit of `model`, which has fewer data. The parameters that only those informed are held."""
    is_held = _uninformed(fit, model)
    return fit_from(model, fit.theta, fit.u, is_held=is_held, excuse_flat=True, near=fit)


def peel(fit: Fit, years: int) -> Fit:
    """The fit as it would have been so many years ago. Each series keeps its lag."""
    fit.require_converged(Message("for a peel"))
    return refit(fit, assessment_of(fit.model).peeled(years))


def _series(fit: Fit) -> pd.DataFrame:
    """The headline quantities. Where the data do not determine one, it is NaN."""
    model = assessment_of(fit.model)
    logs, errors = fit.derive(model.log_series)
    years = np.array(model.outline.years[: model.outline.last + 1])
    frames = []
    for name in model.outline.headline:
        log, se = logs[name][: len(years)], errors[name][: len(years)]
        with np.errstate(over="ignore"):
            estimate = np.where(np.isfinite(se), np.exp(log), np.nan)
        frames.append({"year": years, "quantity": name, "estimate": estimate, "log_se": se})
    return pd.concat(map(pd.DataFrame, frames)).assign(converged=fit.converged, nll=fit.nll)


def _stacked(column: str, labels: Sequence[Any], fits: Sequence[Fit]) -> pd.DataFrame:
    table = pd.concat(map(_series, fits), keys=labels, names=[column])
    return table.reset_index(column).reset_index(drop=True)


def retrospective(fit: Fit, peels: int = 5, *, progress: Report = silent) -> Finding:
    """Mohn's rho: the mean over the peels of `peel / full - 1`, each in its own last year.

    It is NaN unless every peel converges, since the mean of the others would be another statistic.
    """
    outline = assessment_of(fit.model).outline
    require_count(peels, "peels", most=outline.last - 2)
    fits = parallel.map_in_threads(lambda k: peel(fit, k), range(1, peels + 1), "Peels", progress)
    table = _stacked("peel", range(peels + 1), [fit, *fits])
    values = table.estimate.where(table.converged).set_axis(
        table.set_index(["quantity", "peel", "year"]).index
    )
    ends = list(enumerate(reversed(outline.years[outline.last - peels : outline.last]), 1))
    rho = {
        name: float(
            np.mean([values[name, k, year] / values[name, 0, year] - 1 for k, year in ends])
        )
        for name in outline.headline
    }
    figures, size = {"peels": peels, "mohn_rho": rho}, outline.size
    if failed := [(year, fits[k - 1]) for k, year in ends if np.isnan(values[size, k, year])]:
        message = Message(
            "There is no Mohn's rho, since the peels that end in {years} failed.",
            years=listing(sorted(year for year, _ in failed)),
        )
        return Finding("caution", sentences(message, failed[0][1].messages[0]), figures, table)
    message = Plural(
        "Mohn's rho from a single peel: {values}.",
        "Mohn's rho over {count} peels: {values}.",
        peels,
        values=listed(
            Message("{quantity} {rho:+.3f}", quantity=outline.headline[name], rho=value)
            for name, value in rho.items()
        ),
    )
    if _RHO_LIMITS[0] <= rho[size] <= _RHO_LIMITS[1]:
        return Finding("pass", message, figures, table)
    if rho[size] > 0:
        bias = template("The stock's size has been overestimated by {bias:.0%} in the last year.")
    else:
        bias = template("The stock's size has been underestimated by {bias:.0%} in the last year.")
    remedy = Message("Look for a change in M, catchability or the reporting of catch.")
    message = sentences(message, Message(bias, bias=abs(rho[size])), remedy)
    return Finding("fail", message, figures, table)


def leave_one_out(fit: Fit, *, progress: Report = silent) -> Finding:
    """Refit without each survey in turn, and compare the stock's size in the last year."""
    fit.require_converged(Message("to leave surveys out"))
    model = assessment_of(fit.model)
    outline = model.outline
    names = list(model.outline.surveys)
    if len(names) < 2:
        return Finding("skipped", Message("Leaving a survey out needs two or more surveys."))

    def without(survey: str) -> Fit:
        before = outline.years[0] - 1
        return refit(fit, model.without(dict.fromkeys(outline.surveys[survey], before)))

    table = _stacked(
        "without",
        ["", *names],
        [fit, *parallel.map_in_threads(without, names, "Surveys", progress)],
    )
    last = table[(table.quantity == outline.size) & (table.year == outline.years[outline.last])]
    estimates = last.estimate.where(last.converged).to_numpy()
    errors = last.log_se.to_numpy()
    changes = estimates[1:] / estimates[0] - 1
    # If the model is right, the variance of the change is the gain in variance (Hausman 1978).
    spread = np.sqrt(np.maximum(errors[1:] ** 2 - errors[0] ** 2, errors[0] ** 2 / 4))
    conflicts = (np.abs(np.log1p(changes)) > 3 * spread) & (np.abs(changes) > 0.1)
    figures = {"change": dict(zip(names, changes.tolist(), strict=True))}
    message = Message(
        "{quantity} in the last year: {changes}.",
        quantity=outline.headline[outline.size],
        changes=listed(
            Message("no estimate without {survey}", survey=name)
            if np.isnan(change)
            else Message("{change:+z.0%} without {survey}", change=change, survey=name)
            for name, change in figures["change"].items()
        ),
    )
    if conflicts.any():
        conflict = Message(
            "For {surveys}, that is more than chance explains: the data conflict.",
            surveys=listed(np.array(names)[conflicts].tolist(), AND),
        )
        return Finding("fail", sentences(message, conflict), figures, table)
    if (is_large := np.abs(np.log1p(changes)) > np.log(1.5)).any():
        caution = Message("Chance can explain that, but the estimate rests heavily on one survey.")
        message = sentences(message, caution)
    doubtful = is_large.any() or np.isnan(changes).any()
    return Finding("caution" if doubtful else "pass", message, figures, table)


def predictions(p: dict[str, Array], tree: DynamicModel) -> dict[str, Array]:
    """Compute the expected values of every series."""
    model = tree.at(p)
    history = model.history()
    return model.predictions(history)


def hindcast(fit: Fit, peels: int = 5, *, progress: Report = silent) -> Finding:
    """The skill in predicting each index a year ahead, given the catch (Kell et al. 2021).

    MASE is the mean absolute error in the log index, over that of repeating its last value.
    """
    fit.require_converged(Message("for hindcasts"))
    model = assessment_of(fit.model)
    outline, series = model.outline, model.data.observations
    require_count(peels, "peels", most=outline.last - 2)
    surveyed = [name for names in outline.surveys.values() for name in names]
    withheld = [name for name in series if name in surveyed or series[name].is_composition]
    program = model.trace_once(predictions)

    def predict(year: int) -> list[tuple] | None:
        reduced = model.without(dict.fromkeys(withheld, year - 1))
        other = optimum_near(fit, reduced, fit.theta, fit.u, _uninformed(fit, reduced))
        if not other.converged:
            return None
        predicted = model.evaluate(program, other.theta, other.u)
        rows = []
        for name in surveyed:
            index = series[name]
            # The first of the year's rows, or else 0.
            row = int(np.argmax(index.year_of_row == year - outline.years[0]))
            if index.is_composition or index.columns.sexes or not row:
                continue
            for column in np.flatnonzero(index.observed[row] & index.observed[:row].any(axis=0)):
                naive = index.values[:row, column][index.observed[:row, column]][-1]
                logs = index.values[row, column], predicted[name][row, column], naive
                rows.append((name, year, index.columns.age(column), *np.exp(logs)))
        return rows

    years = outline.years[outline.last + 1 - peels : outline.last + 1]
    runs = parallel.map_in_threads(predict, years, "Hindcasts", progress)
    failed = [year for year, rows in zip(years, runs, strict=True) if rows is None]
    table = pd.DataFrame(
        [row for rows in runs for row in rows or ()],
        columns=["series", "year", "age", "observed", "predicted", "naive"],
    )
    if table.empty and not failed:
        message = Plural(
            "No index has values in the last year, and before.",
            "No index has values in the last {count} years, and before.",
            peels,
        )
        return Finding("skipped", message)
    return _judge_skill(table, failed)


def _judge_skill(table: pd.DataFrame, failed: list[int]) -> Finding:
    mase, worse = {}, []
    for name, rows in table.groupby("series", sort=False):
        errors = rows[["predicted", "naive"]].div(rows.observed, axis=0).apply(np.log).abs()
        mase[name] = errors.predicted.mean() / max(errors.naive.mean(), 1e-12)
        # The ages of one year share their errors, so years are what is counted.
        loss = (errors.predicted - errors.naive).groupby(rows.year).mean()
        if len(loss) > 2 and loss.mean() > stats.t.isf(0.01, len(loss) - 1) * loss.sem():
            worse.append(series_label(str(name)))
    scores = listed(
        Message("{series} {score:.2f}", series=series_label(name), score=value)
        for name, value in mase.items()
    )
    message = Message(
        "MASE a year ahead (under 1 beats the last value): {scores}.",
        scores=scores or Message("none"),
    )
    status = "caution" if failed or max(mase.values()) > 1 else "pass"
    if failed:
        failures = Message(
            "The fits that predict {years} failed, and are left out.", years=listing(failed)
        )
        message = sentences(message, failures)
    if worse:
        status = "fail"
        fault = Message(
            "For {series}, the model is worse year after year.", series=listed(worse, AND)
        )
        message = sentences(message, fault)
    return Finding(status, message, {"mase": mase}, table)
