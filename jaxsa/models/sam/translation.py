"""SAM's data and keys as a description of the general model.

Its quantities are ready-made parameters, with SAM's names and on SAM's scales.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsa.data import sam_config
from jaxsa.data.description import Description, added
from jaxsa.data.loading import Loader
from jaxsa.data.section import Section
from jaxsa.data.stock import Stock
from jaxsa.data.text import span
from jaxsa.messages import Message
from jaxsa.models import noise, processes
from jaxsa.models.assessment import Assessment
from jaxsa.models.described import by_age
from jaxsa.models.fields import Exp, Known
from jaxsa.models.sam import curves, declare, extensions, starts
from jaxsa.models.sam.declare import age_labels, keyed, keyed_sd
from jaxsa.models.sam.series import SeriesWriter
from jaxsa.models.sam.settings import Settings
from jaxsa.models.specification import Specification

_CENTRES = ("median", "mean", "mode")


def from_entries(
    stock: Stock,
    entries: Mapping[str, sam_config.Entry],
    parameters: Section,
    general: Description,
    loader: Loader,
) -> Assessment:
    """The model of a stock under SAM's keys.

    Args:
        parameters: Holds, bounds or starts some of them, under SAM's names.
        general: Settings of the general model, to lay over those that the keys give.
    """
    settings, guess = Settings(stock, entries), starts.guess(stock)
    writer = SeriesWriter(settings, guess, "summed_catches" in general.settings)
    described = _describe(settings, guess, writer)
    extensions.describe_processes(settings.keys, stock, described)
    if "tags" in general.settings:
        described["tags"] = extensions.describe_tags(Section(general).child("tags"), loader)
    described = declare.overridden(described, parameters)
    root = Section(Description(described).overlaid(general))
    model = by_age.assemble(root, stock.name, loader, _guesses(settings, guess) | writer.guesses)
    # SAM peels every fleet, even one that ended long ago.
    model.outline = dataclasses.replace(
        model.outline,
        summary=f"SAM, ages {span(stock.ages)}, {len(stock.fleets)} fleets",
        longest_lag=len(stock.years),
        units=("t", "thousands"),
    )
    resolved = settings.keys.resolved | (
        {"parameters": parameters.entries} if parameters.entries else {}
    )
    laid_over = added(root.entries, described) if general.settings else {}
    model.specification = Specification(resolved, stock, laid_over)
    notes: Sequence[str] = *stock.notes, *settings.notes, *writer.notes, *model.notes
    model.notes = tuple(dict.fromkeys(notes))
    return model


def _known(values: np.ndarray) -> Known:
    return Known(values[:, None])


def _describe(settings: Settings, guess: starts.Guess, writer: SeriesWriter) -> dict[str, Any]:
    stock, log_n = settings.stock, np.log(guess.n)
    ssb = (guess.n * stock.maturity.values * stock.stock_weight.values).sum(axis=1)
    curve = curves.curve(settings.recruitment, stock.years, settings.breaks, log_n[:, 0], ssb)
    fleets = {
        catch.name: {
            "catch_at_age": writer.catch(i),
            "f": _f(settings, i, _rough_log_f(settings, guess, i)),
            "retention": _known(starts.on_model_grid(stock, catch.landed_fraction)),
            "weight": _known(starts.on_model_grid(stock, catch.catch_weight)),
            "landed_weight": _known(starts.on_model_grid(stock, catch.landed_weight)),
        }
        for i, catch in enumerate(stock.catches)
    }
    return {
        "population": _population(settings, log_n[0]),
        "mortality": {"m": _known(stock.natural_mortality.values)},
        "recruitment": {"form": curve},
        "fleets": fleets,
        "surveys": writer.surveys(),
    }


def _guesses(settings: Settings, guess: starts.Guess) -> dict[str, np.ndarray]:
    catches = enumerate(settings.stock.catches)
    log_f = {f"fisheries.{c.name}.log_f": _rough_log_f(settings, guess, i) for i, c in catches}
    return log_f | {"log_n": np.log(guess.n)[:, None]}


def _population(settings: Settings, first_log_n: np.ndarray) -> dict[str, Any]:
    stock, is_older = settings.stock, np.arange(len(first_log_n)) > 0
    axes, start = [age_labels(stock.ages)], np.where(is_older, -1.5, -0.5)
    recruits, survivors = (_CENTRES[code] for code in settings.mean_assumption)
    population = {
        "years": stock.years,
        "ages": stock.ages,
        "plus_group": bool(settings.plus_group[0]),
        "fbar": settings.fbar,
        "weight": _known(stock.stock_weight.values),
        "maturity": _known(stock.maturity.values),
        "f_before_spawning": _known(stock.f_before_spawning.values),
        "m_before_spawning": _known(stock.m_before_spawning.values),
        "start": "states",
        "process_sd": Exp(
            keyed_sd("logSdLogN", settings.sd_n, start, Message("log numbers"), axes)
        ),
        "process_centre": {"recruits": recruits, "survivors": survivors},
        "heavy_tail": settings.heavy_n.tolist(),
    }
    if settings.random_start:
        keys, what = np.arange(len(is_older)), Message("first year's log numbers")
        population["start_numbers"] = Exp(keyed("initN", keys, first_log_n, what, axes))
    return population


def _rough_log_f(settings: Settings, guess: starts.Guess, i: int) -> np.ndarray:
    keys = settings.f_state[i]
    state_keys = keys[settings.youngest_ages(i)]
    return np.stack([np.log(guess.f[i][:, keys == key]).mean(axis=1) for key in state_keys], 1)


def _f(settings: Settings, i: int, log_f: np.ndarray) -> dict[str, Any]:
    name, youngest = settings.stock.catches[i].name, settings.youngest_ages(i)
    states, flag = age_labels(settings.stock.ages, youngest), settings.f_correlation[i]
    entry = {"form": "by_age", "keys": settings.f_state[i].tolist()}
    # Where SAM has one parameter for each state, states are counted on from the earlier fleets'.
    numbers = sum(len(settings.youngest_ages(j)) for j in range(i)) + np.arange(len(states))
    if flag == 3:
        level, rho = log_f.mean(), np.tanh(1.0)
        means = np.append(log_f.mean(axis=0)[:-1] - level, -level)
        pair, parts = [2 * i, 2 * i + 1], [[Message("selectivity"), Message("level")]]
        intercepts, what = (
            [[*states[:-1], Message("level")]],
            Message("atanh autocorrelation of log F, {fleet}", fleet=name),
        )
        process = processes.Separable(
            keyed(
                "sepFalpha",
                numbers,
                (1 - rho) * means,
                Message("intercept of log F, {fleet}", fleet=name),
                intercepts,
            ),
            keyed("sepFlogitRho", pair, 1.0, what, parts, default_prior="atanh"),
            keyed_sd("sepFlogSd", pair, -1.0, Message("log F, {fleet}", fleet=name), parts),
        )
        return entry | {"process": process}
    what = Message("atanh correlation of F steps between ages, {fleet}", fleet=name)
    rho = keyed("itrans_rho", i, 0.5, what, default_prior="atanh")
    entry["correlation_form"] = {
        0: noise.Independent(),
        1: noise.Exchangeable(rho),
        2: noise.Autoregressive(rho),
        4: noise.Exchangeable(np.arctanh(0.99)),
    }[flag if len(states) > 1 else 0]
    keys = settings.sd_f[i, youngest]
    entry["sd"] = Exp(
        keyed_sd("logSdLogFsta", keys, -1.5, Message("F steps, {fleet}", fleet=name), [states])
    )
    if settings.random_start:
        what = Message("first year's log F, {fleet}", fleet=name)
        entry["first_year"] = Exp(keyed("initF", numbers, log_f[0], what, [states]))
    return entry | {"heavy_tail": settings.heavy_f[i]}
