"""Residuals of the observations and of the processes, and tests of whether they are noise."""

import numpy as np
import pandas as pd
from scipy import special, stats

from jaxsa.diagnostics import marked
from jaxsa.diagnostics.finding import Finding, Status
from jaxsa.diagnostics.one_step import one_step_ahead, process_scores
from jaxsa.engine.compile.kernels import one_blas_thread
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.messages import AND, Message, listed, sentences, template
from jaxsa.models.assessment import Assessment, assessment_of
from jaxsa.models.dynamic_model import STATES
from jaxsa.models.labels import series_label
from jaxsa.models.observations import HasResiduals

# The chance that a true model fails, or draws a caution, over all of one diagnostic's tests.
_LEVELS: dict[Status, float] = {"fail": 0.01, "caution": 0.05}
_MIN_YEARS = 8
_FAULTS = {
    "bias": Message("are biased"),
    "runs": Message("come in runs"),
    "drift": Message("drift over the years"),
    "spread": Message("are too wide"),
}


def p_values(residuals: np.ndarray) -> dict[str, float]:
    """Tests of a year x column array, with NaN in its gaps, against independent standard normals.

    `runs` is Wald and Wolfowitz's test for too few changes of sign along the years, pooled over the
    columns. `drift` looks for a change of level in the cumulative sum.
    """
    seen = np.isfinite(residuals)
    values = residuals[seen]
    sd = max(values.std(ddof=1), 1e-12)
    shortfall, variance = 0.0, 1e-12
    for column in residuals.T:
        signs = column[np.isfinite(column)] > 0
        if (n := len(signs)) > 1 and (pairs := 2 * signs.sum() * (~signs).sum()):
            shortfall += pairs / n - (signs[1:] != signs[:-1]).sum() - 0.5 / residuals.shape[1]
            variance += pairs * (pairs - n) / (n**2 * (n - 1))
    sums = np.where(seen, residuals - values.mean(), 0.0).sum(axis=1)
    # A year effect widens the yearly sums, and is no drift.
    scale = np.sqrt(max(len(values) * sd**2, (sums**2).sum()))
    return {
        "bias": 2
        * float(stats.t.sf(abs(values.mean()) / sd * len(values) ** 0.5, len(values) - 1)),
        "runs": float(special.ndtr(-shortfall / np.sqrt(variance))),
        "drift": float(special.kolmogorov(np.abs(np.cumsum(sums)).max() / scale)),
        "spread": float(stats.chi2.sf((values**2).sum(), len(values))),
    }


def _judge(table: pd.DataFrame, tested: pd.DataFrame, group: str, what: str) -> Finding:
    """Test the residuals of each `group`. `tested` has that, and time, column and residual."""
    tests = {}
    for name, rows in tested.dropna(subset="residual").groupby(group, sort=False):
        grid = rows.pivot(index="time", columns="column", values="residual").to_numpy()
        if len(grid) >= _MIN_YEARS:
            summary = {"count": len(rows), "mean": rows.residual.mean(), "sd": rows.residual.std()}
            tests[name] = summary | {f"p_{test}": p for test, p in p_values(grid).items()}
    lost = int(table.residual.isna().sum())
    unknown = Message("{count} {residuals} could not be computed.", count=lost, residuals=what)
    if lost and not tests:
        return Finding("caution", unknown, {}, table)
    if not tests:
        return Finding(
            "skipped",
            Message("No {residuals} cover {count} years.", residuals=what, count=_MIN_YEARS),
            {},
            table,
        )
    count = len(tests) * len(_FAULTS)
    figures = {"tests": tests}
    for status, level in _LEVELS.items():
        faults = {
            name: [words for test, words in _FAULTS.items() if results[f"p_{test}"] * count < level]
            for name, results in tests.items()
        }
        if clauses := [
            Message("of {series} {faults}", series=series_label(name), faults=listed(in_words, AND))
            for name, in_words in faults.items()
            if in_words
        ]:
            clauses = listed(clauses, template("{first}; those {second}"))
            message = Message("The {residuals} {clauses}.", residuals=what, clauses=clauses)
            message = sentences(message, unknown) if lost else message
            return Finding(status, message, figures, table)
    if lost:
        message = sentences(unknown, Message("The others look like noise."))
        return Finding("caution", message, figures, table)
    return Finding(
        "pass",
        Message("The {residuals} show no bias, runs, drift or excess spread.", residuals=what),
        figures,
        table,
    )


def residuals(fit: Fit, *, seed: int = 0, progress: Report = silent) -> Finding:
    """One-step-ahead residuals of all observations, which are standard normal if the model is true.

    Args:
        seed: For the randomised residuals of counts.
    """
    fit.require_converged(Message("for residuals"))
    if not isinstance(fit.model, Assessment):
        table = marked.one_step_ahead(fit, seed)
        # The first values of a chain without a prior have nothing to be predicted from.
        is_kept = table.groupby(["series", "column"]).residual.transform("count") == 0
        is_kept |= table.residual.notna().groupby([table.series, table.column]).cummax()
        table = table.loc[is_kept].reset_index(drop=True)
        return _judge(table, table.assign(time=table.row), "series", Message("residuals"))
    table = one_step_ahead(fit, seed, progress)
    column = table.age.fillna(table.length).fillna(0)
    # A year may have the same bin again, for another sex, season or range of lengths.
    repeat = table.groupby([table.series, table.year, column]).cumcount()
    column = table.groupby([repeat, column]).ngroup()
    tested = table.assign(time=table.year, column=column).query("tested")
    finding = _judge(table, tested, "series", Message("residuals"))
    series = fit.model.data.observations.items()
    if without_residuals := [name for name, s in series if not isinstance(s.errors, HasResiduals)]:
        names = listed(map(series_label, without_residuals))
        note = Message(
            "There are no residuals for {series}, whose likelihood does not give them.",
            series=names,
        )
        return Finding(finding.status, sentences(finding.message, note), finding.figures, table)
    return finding


def _scores_of_states(fit: Fit, u: np.ndarray) -> dict[str, np.ndarray]:
    """Give the process residuals of a draw, which follows the tangent of the dynamics at the mode.

    Their curvature would swamp a process whose sd is near zero. Its scores are then linearised.
    """
    drawn, opposite, near, far, mode = (
        process_scores(fit, fit.theta, fit.u + k * (u - fit.u))
        for k in (1.0, -1.0, 1e-3, -1e-3, 0.0)
    )
    by_process = {}
    for name, scores in drawn.items():
        bend = np.abs((scores + opposite[name]) / 2 - mode[name])
        swamped = (np.nan_to_num(bend) > 1).any()
        by_process[name] = mode[name] + (near[name] - far[name]) / 2e-3 if swamped else scores
    return by_process


def process_residuals(fit: Fit, *, seed: int = 0) -> Finding:
    """The shocks in one draw of the states given the data (Thygesen et al. 2017).

    They are standard normal if the model is true. Those at the mode would be too small and smooth.
    """
    fit.require_converged(Message("for residuals"))
    model = assessment_of(fit.model)
    rng = np.random.default_rng(seed)
    with one_blas_thread():
        if model.is_penalised:
            theta, u = fit.uncertainty.draw(1, rng)
            by_process = process_scores(fit, theta[0], u[0])
        else:
            by_process = _scores_of_states(fit, fit.uncertainty.draw_states(1, rng)[0])
    rows = []
    for name, scores in by_process.items():
        times = model.times(name)
        axes = model.parameters[STATES.get(name, name)].axes or ()
        for (time, *at), score in np.ndenumerate(scores):
            if np.isfinite(score) and times[time] < model.outline.years[model.outline.last] + 1:
                state = " ".join(str(axis[i]) for axis, i in zip(axes[1:], at, strict=True)).strip()
                process = name if name != "numbers" else "survival" if at[-1] else "recruitment"
                rows.append((process, times[time], state, score, str(at)))
    table = pd.DataFrame(rows, columns=["process", "year", "state", "residual", "column"])
    if table.empty:
        return Finding("skipped", Message("The model has no process errors."))
    tested = table.assign(time=table.year)
    return _judge(table.drop(columns="column"), tested, "process", Message("process residuals"))
