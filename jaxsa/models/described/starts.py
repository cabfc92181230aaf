"""Start values from the data.

The model's own dynamics take the observed catches from stocks of many sizes, each with constant
recruitment. The smallest stock that is fished no harder than is usual supplies the starts. They
scale with the data, so the search is the same whatever the units.
"""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa.errors import InputError
from jaxsa.models import fields, parts, series_groups
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import Assessment
from jaxsa.models.biology import RecruitFormula
from jaxsa.models.fishing import FromCatch, RateAtAge
from jaxsa.models.history import History
from jaxsa.models.predictions import Index
from jaxsa.models.states import Equilibrium, Recruits
from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.arrays import product, summed
from jaxsa.population.year import Gear

# Recruitment, as multiples of that at which the mean catch is all of the unfished stock.
_SIZES = np.geomspace(1.0, 3000.0, 36)
_CHOSEN_MEAN_F_OVER_M, _CHOSEN_MOST_F = 1.0, 0.7


def _met(cycle: AnnualCycle, gears: Gear) -> Array:
    """The numbers at the start of the seasons in which each gear fishes."""
    seasons = range(len(cycle.f))
    return summed(product(cycle.alive(season, 0.0), gears.share_in(season)) for season in seasons)


def _log_catchability(series: Any, history: History) -> Array:
    """Compute the log q that would fit each observation of an index exactly."""
    gaps = series.values - series.expected.unscaled(history)[series.years]
    return jnp.where(series.observed, gaps, jnp.nan)


def _trial_stocks(
    p: dict[str, Array], tree: AgeStructured, removals: list[Array], like: Mapping[str, FromCatch]
) -> dict[str, Any]:
    model = tree.at(p)
    fisheries = OrderedDict(
        (name, dataclasses.replace(fleet, rate=dataclasses.replace(like[name], amount=amount)))
        for (name, fleet), amount in zip(model.fisheries.items(), removals, strict=True)
    )
    schedules = dataclasses.replace(model, fisheries=fisheries).schedules()
    unfished = schedules.unfished
    assert schedules.catches is not None
    log_per_recruit, (catches, gears) = unfished.log_n(0), schedules.catches
    # At a rate of 1, from each recruit.
    available = jax.vmap(lambda gear: (_met(unfished, gear) * gear.take("catch")).sum(axis=(1, 2)))
    available = available(gears).mean(axis=0)
    least = (catches.mean(axis=0) / available).sum()

    yearly = {name: series for name, series in model.observations.items() if series.rows is None}
    indices = {name: x for name, x in yearly.items() if isinstance(x.expected, Index)}

    def trial(recruits: Array) -> dict[str, Any]:
        constant = jnp.full(model.dimensions.n_years - 1, jnp.log(recruits))
        history = History(schedules, *schedules.run(log_per_recruit + constant[0], constant))
        log_q = series_groups.for_each(_log_catchability, indices, history)
        rates = dict(zip(schedules.fleets, history.rates[:, :, 0, 0], strict=True))
        return {
            "recruits": recruits,
            "log_n": history.log_n,
            "ssb": history.ssb,
            "rates": rates,
            "log_q": log_q,
        }

    fixed = {"m": schedules.years.m.mean(), "spr": unfished.ssb, "available": available}
    fixed["overflow"] = model.impossible_movement(schedules.grid)
    return {"trials": jax.vmap(trial)(least * _SIZES), **fixed}


def started(
    draft: Assessment, removals: Mapping[str, FromCatch], unstarted: set[str]
) -> Assessment:
    """The model with starts for its states, and for the parameters named in `unstarted`."""
    tree = draft.data
    free = draft.start, draft.random_effects.start
    amounts = [removals[name].amount for name in tree.fisheries]
    tried = draft.evaluate(functools.partial(_trial_stocks, like=removals), *free, amounts)
    _check(tried, list(tree.fisheries))
    rates, fleets = tried["trials"]["rates"], tree.fisheries.items()
    by_area = [sum(rates[k] * (x in f.areas) for k, f in fleets) for x in tree.dimensions.areas]
    total = np.max(by_area, axis=0)
    light = (total.mean(axis=1) <= _CHOSEN_MEAN_F_OVER_M * tried["m"]) & (
        total.max(axis=1) <= _CHOSEN_MOST_F
    )
    choice = int(np.argmax(light)) if light.any() else -1
    stock = jax.tree.map(lambda values: values[choice], tried["trials"])
    recruits, log_n = float(stock["recruits"]), stock["log_n"]
    ssb, b0 = float(stock["ssb"].mean()), recruits * float(tried["spr"])

    values: dict[str, Any] = {"log_recruits": np.log(recruits), "log_n": log_n}
    values = {name: value for name, value in values.items() if name in unstarted}
    if "log_survivors" in draft.parameters:
        values["log_survivors"] = log_n[1:, :, 1:]

    def give(part: Any, value: Any) -> None:
        values.update({s.name: value for s in parts.find(part, parts.Slot) if s.name in unstarted})

    if isinstance(tree.recruitment, RecruitFormula):
        is_ricker = "ricker" in getattr(tree.recruitment.function, "__name__", "")
        typical = dict.fromkeys(["mean", "maximum", "r0"], recruits) | {"b0": b0, "peak": ssb}
        typical |= {"breakpoint": ssb, "half": ssb / 4, "beta": (1 if is_ricker else 3) / ssb}
        typical["alpha"] = recruits / ssb * (np.e if is_ricker else 4)
        for name, part in tree.recruitment.parameters.items():
            give(part, typical.get(name))
    if isinstance(states := tree.states, Recruits) and isinstance(states.start, Equilibrium):
        give(states.start.recruits, recruits)
        start = dataclasses.replace(states.start, guess=np.log(10 * recruits))
        tree = dataclasses.replace(tree, states=dataclasses.replace(states, start=start))
    elif isinstance(states, Recruits):
        give(states.start, np.exp(log_n[0]).sum(axis=0))
    for name, log_q in stock["log_q"].items():
        level, seen = np.nanmean(log_q), np.isfinite(log_q).sum(axis=0)
        by_age = np.where(seen, np.nansum(log_q, axis=0) / np.maximum(seen, 1), level)
        for slot in parts.find(tree.observations[name].expected.catchability, parts.Slot):
            give(slot, np.exp(by_age if draft.parameters[slot.name].shape else level))
    for name, fleet in tree.fisheries.items():
        values |= _rate_starts(draft, fleet.rate, stock["rates"][name], unstarted)
    return draft.restarted(values, tree)


def _recruits_at(p: dict[str, Array], tree: AgeStructured, deviations: Array) -> Array:
    model: Any = tree.at(p)
    return model.states.after(deviations, None, model.schedules())["log_recruits"]


def at_deviations(model: Assessment, deviations: np.ndarray) -> Assessment:
    """The model with its recruits at these deviations from the curve."""
    logs = model.evaluate(_recruits_at, model.start, model.random_effects.start, deviations)
    other = model.restarted({"log_recruits": logs}, model.data)
    other.given_states = frozenset({"log_recruits"})
    return other


def _survivors_without_errors(p: dict[str, Array], tree: AgeStructured) -> Array:
    model: Any = tree.at(p)
    return model.states.survivors_after(None, model.schedules())


def without_survival_errors(model: Assessment) -> Assessment:
    """Start the older ages of a model of `RecruitDeviations` where its dynamics put them."""
    logs = model.evaluate(_survivors_without_errors, model.start, model.random_effects.start)
    return model.restarted({"log_survivors": logs}, model.data)


def _check(tried: dict[str, Any], fleets: list[str]) -> None:
    if not tried["spr"] > 0:
        raise InputError("No fish has both weight and maturity, so there is no SSB. Correct those.")
    if np.any(tried["overflow"]):
        raise InputError(
            "The proportions that leave an area in one season sum to over 1. Lower them."
        )
    for name, available in zip(fleets, tried["available"], strict=True):
        if not available > 1e-30:
            raise InputError(
                f'Fleet "{name}" can take no fish. Correct its selectivity, retention or weights, '
                "or see that fish reach its area."
            )


def _rate_starts(
    draft: Assessment, rate: Any, rough: np.ndarray, unstarted: set[str]
) -> dict[str, Any]:
    names = [slot.name for slot in parts.find(rate, parts.Slot) if slot.name in unstarted]
    if isinstance(rate, fields.ByYear) or not names:
        return dict.fromkeys(names, rough)
    fished = np.flatnonzero(rough > 0)
    log_f = np.interp(np.arange(len(rough)), fished, np.log(rough[fished]))
    if parts.find(rate, RateAtAge):
        return {name: log_f[:, None] + np.zeros(draft.parameters[name].shape) for name in names}
    level, values = log_f.mean(), {}
    for deviations in parts.find(rate, fields.Deviations):
        in_years = log_f[deviations.first_year :][
            : len(np.asarray(draft.parameters[deviations.latent.name].value))
        ]
        level = log_f[max(deviations.first_year - 1, 0)] if deviations.persist else level
        values[deviations.latent.name] = (in_years - level)[:, None]
    return values | dict.fromkeys(names, np.exp(level))
