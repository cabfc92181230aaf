"""Likelihood profiles, split by source."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from jaxsa.diagnostics.finding import Finding, require_count
from jaxsa.engine.compile import parallel
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.engine.model import Function, Model
from jaxsa.engine.optimise.descent import typical_size
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.refits import Member, optimum_near
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError, nearest
from jaxsa.messages import Message, Numeral, sentences
from jaxsa.models.assessment import Assessment
from jaxsa.models.dynamic_model import DynamicModel

# Half of the 95% and of the 99.9% point of chi-squared on one degree of freedom.
_INTERVAL, _REJECTED = 1.920729, 5.41
_SCALE_PARAMETERS = (
    *("recruitment.r0", "recruitment.b0", "recruitment.mean", "recruitment.maximum"),
    *("SR_LN_R0", "production.k", "production.msy"),
)


def default_parameters(model: Model) -> list[str]:
    """One parameter for the stock's scale, and one for M or productivity."""
    if not isinstance(model, Assessment):
        return model.names[:3]
    names = model.names
    scale = [name for name in _SCALE_PARAMETERS if name in names]
    scale += [name for name in names if "catchability" in name or name.startswith("logFpar")]
    productivity = [
        name for name in names if name.partition("[")[0] in ("mortality.m", "production.r")
    ]
    productivity += [name for name in names if name.startswith("NatM")]
    productivity += [name for name in ("m_multiplier",) if name in model.parameters] + scale[1:]
    return list(dict.fromkeys(scale[:1] + productivity[:1]))


def _terms(p: dict[str, Array], tree: DynamicModel) -> dict[str, Array]:
    terms = tree.at(p).nll_terms()
    return {name.removeprefix("observations."): term for name, term in terms.items()}


def _data_terms(p: dict[str, Array], tree: DynamicModel) -> dict[str, Array]:
    """Give the terms of the data alone.

    The density of random effects at their mode swings far, and their volume cancels that.
    """
    return {name: term for name, term in _terms(p, tree).items() if name in tree.observations}


def profile(
    fit: Fit,
    parameter: str,
    values: Sequence[float] | None = None,
    *,
    terms: Function | None = None,
    progress: Report = silent,
) -> Finding:
    """Hold one parameter at each of some values, and fit the rest again.

    The table has the change in the nll from the fit, in "total" and for each source at the mode of
    the random effects. The source "other" is the rest: priors, and the effects themselves.

    Args:
        parameter: One of `model.names`, or a single number that the model holds fixed.
        values: On the natural scale. By default 9, to 3 standard errors on each side, or for a
            fixed parameter to 0.6 on each side on its `scale`.
        terms: For a model of your own, a function of `(p, data)` that gives its terms by name.
    """
    fit.require_converged(Message("for a profile"))
    model, is_free = fit.model, parameter in fit.model.names
    centre, _, grid = values_for(fit, parameter, values)
    program = model.trace(terms) if terms else None
    if program is None and isinstance(model, Assessment):
        program = model.trace_once(_data_terms if len(fit.u) else _terms)

    def row(value: float, at_value: Model, other: Fit | Member) -> dict:
        parts = {} if program is None else at_value.evaluate(program, other.theta, other.u)
        parts = {name: float(part) for name, part in parts.items()}
        rest = {"other": other.nll - sum(parts.values())} if parts else {}
        return {"value": value, "converged": other.converged, "total": other.nll, **parts, **rest}

    fits: list[Fit | Member] = [fit]

    def walk(side: np.ndarray) -> list[dict]:
        """Refit at each value, outwards from the fit."""
        path, rows = Walk(fit, parameter), []
        for value in side:
            rows.append(row(value, *path.to(value)))
            fits.append(path.last)
        return rows

    sides = [grid[grid < centre][::-1], grid[grid > centre]]
    below, above = parallel.map_in_threads(walk, sides, f"Profile of {parameter}", progress)
    wide = pd.DataFrame([*below[::-1], row(centre, model, fit), *above]).set_index(
        ["value", "converged"]
    )
    wide -= wide.iloc[len(below)]
    table = wide.melt(var_name="source", value_name="change", ignore_index=False).reset_index()
    table.insert(0, "parameter", parameter)
    finding = _judge(parameter, centre, is_free, table)
    best = min(fits, key=lambda refit: refit.nll)
    is_better = is_free and finding.status == "fail"
    return dataclasses.replace(finding, better=(best.theta, best.u)) if is_better else finding


class Walk:
    """Refits with one parameter held, each of which starts from the last that converged."""

    def __init__(self, fit: Fit, parameter: str) -> None:
        self.fit, self.parameter = fit, parameter
        self.centre, self.scale, _ = values_for(fit, parameter, None)
        self.is_held = np.array(fit.model.names) == parameter
        self.last: Fit | Member = fit
        self.reached = self.scale.working(np.asarray(self.centre))
        self._direction = _ridge(fit, self.is_held)

    def to(self, value: float) -> tuple[Model, Member]:
        """Give the model with the parameter at this value, and its optimum."""
        model, last, working = self.fit.model, self.last, self.scale.working(np.asarray(value))
        if not self.is_held.any():
            model = model.with_parameter(self.parameter, value=value)
        distance = working - self.reached
        starts = [last.theta + distance * self._direction, last.theta]
        starts = [np.where(self.is_held, working, start) for start in starts]
        other = optimum_near(self.fit, model, _best(model, starts, last.u), last.u, self.is_held)
        if other.converged and distance:
            self._direction = (other.theta - last.theta) / distance
            self.last, self.reached = other, working
        return model, other


def _ridge(fit: Fit, is_held: np.ndarray) -> np.ndarray:
    """Give the slopes of the estimates by the parameter that is held, or zeros if it is fixed."""
    covariances = fit.covariance[is_held].sum(axis=0)
    variance = covariances[is_held].sum()
    return covariances / variance if variance > 0 else np.zeros(len(is_held))


def _best(model: Model, starts: list[np.ndarray], u: np.ndarray) -> np.ndarray:
    """Choose the start with the least nll."""
    layout = model.fixed_effects
    points = [model.solver.at(start.clip(layout.lower, layout.upper), u, 1e-3) for start in starts]
    usable = [point for point in points if point.usable]
    return min(usable, key=lambda point: point.nll).theta if usable else starts[-1]


def locate(model: Model, name: str) -> int | None:
    """The position of a free parameter, or None for a fixed one that can be profiled."""
    known = [k for k, p in model.fixed_effects.parameters.items() if not p.shape and p.fixed]
    if name not in [*model.names, *known]:
        raise InputError(f'"{name}" cannot be profiled. {nearest(name, [*model.names, *known])}')
    return None if name in known else model.names.index(name)


def bounds_of(model: Model, name: str) -> tuple[Any, Any]:
    layout = model.fixed_effects
    if (j := locate(model, name)) is not None:
        return layout.natural(layout.lower)[j], layout.natural(layout.upper)[j]
    declared = layout.parameters[name]
    return np.asarray(declared.lower, float), np.asarray(declared.upper, float)


def values_for(fit: Fit, name: str, values: Sequence[float] | None) -> tuple:
    """The parameter's value in the fit, its scale, and the values to try."""
    model, layout = fit.model, fit.model.fixed_effects
    if (j := locate(model, name)) is not None:
        scale, centre = SCALES[layout.scales[j]], layout.natural(fit.theta)[j]
        reach = np.fmin(3 * fit.theta_se[j], 3 * typical_size(fit.theta)[j])
    else:
        p = layout.parameters[name]
        scale = SCALES[p.scale]
        centre = float(np.asarray(p.value))
        reach = 0.6
    lower, upper = bounds_of(model, name)
    if values is None:
        with np.errstate(divide="ignore"):
            steps = (
                scale.working(np.asarray(centre))
                + reach * np.array([-4, -3, -2, -1, 1, 2, 3, 4]) / 4
            )
        return centre, scale, np.unique(np.clip(scale.natural(np, steps), lower, upper))
    grid = np.unique(np.asarray(values, dtype=float))
    require_count(len(grid), "values", most=1000)
    for value in grid[
        ~((grid >= lower) & (grid <= upper) & (grid > scale.lower) & (grid < scale.upper))
    ]:
        raise InputError(
            f"{name} cannot take the value {value:g}. Stay inside its bounds and scale."
        )
    return centre, scale, grid


def _crossing(values: np.ndarray, rises: np.ndarray) -> float:
    """Where one side of a profile leaves the 95% interval. Its root is nearly a straight line."""
    roots = np.maximum.accumulate(np.sqrt(rises))
    return float(np.interp(np.sqrt(_INTERVAL), roots, values, right=np.nan))


def _shown(value: float) -> Numeral:
    is_large = 1e4 <= abs(value) < 1e12
    return Numeral(f"{float(f'{value:.4g}'):,.0f}" if is_large else f"{value:.4g}")


def _judge(name: str, centre: float, is_free: bool, table: pd.DataFrame) -> Finding:
    good = table[table.converged]
    values, rises = np.transpose(good.loc[good.source == "total", ["value", "change"]].to_numpy())
    k = int(np.argmin(rises))
    gain, rises = -rises[k], rises - rises[k]
    limits = _crossing(values[k::-1], rises[k::-1]), _crossing(values[k:], rises[k:])
    best = good.loc[good.groupby("source", sort=False).change.idxmin()]
    figures = {
        "value": centre,
        "lower": limits[0],
        "upper": limits[1],
        "best_by_source": dict(zip(best.source, best.value, strict=True)),
    }
    if gain > (1e-3 if is_free else _REJECTED):
        lower, fitted = _shown(values[k]), _shown(centre)
        message = Message(
            "{parameter} = {better} lowers the nll by {gain:.3g} from that at {fitted}.",
            parameter=name,
            better=lower,
            gain=gain,
            fitted=fitted,
        )
        remedy = Message("The fit is not at the best optimum.")
        if not is_free:
            remedy = Message(
                "The data dispute the assumed value, or the model is wrong in another way."
            )
        return Finding("fail", sentences(message, remedy), figures, table)
    edges = (
        Message("under {value}", value=_shown(values[0])),
        Message("over {value}", value=_shown(values[-1])),
    )
    lower, upper = (
        _shown(limit) if np.isfinite(limit) else edge
        for limit, edge in zip(limits, edges, strict=True)
    )
    message = Message(
        "{parameter} is {value}, and its 95% profile interval is {lower} to {upper}.",
        parameter=name,
        value=_shown(centre),
        lower=lower,
        upper=upper,
    )
    if is_outside := gain > _INTERVAL:
        message = sentences(message, Message("The assumed value is outside that interval."))
    if failed := table[~table.converged].value.nunique():
        message = sentences(
            message, Message("The fit failed at {count} of the values.", count=failed)
        )
    open_ended = is_free and np.isnan(limits).any()
    doubtful = failed or open_ended or is_outside
    return Finding("caution" if doubtful else "pass", message, figures, table)
