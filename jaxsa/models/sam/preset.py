"""Assembles SAM's population and fishing from the parts of the age-structured model."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsa.data import sam_config
from jaxsa.data.section import Section
from jaxsa.data.stock import BIOLOGY, Stock
from jaxsa.data.text import span
from jaxsa.models import noise, processes
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import Assessment, Outline
from jaxsa.models.biology import Biology
from jaxsa.models.conditions import Frame
from jaxsa.models.fields import Pattern
from jaxsa.models.fishing import Fishery, RateAtAge
from jaxsa.models.parts import RandomEffect
from jaxsa.models.sam import curves, declare, starts
from jaxsa.models.sam.declare import age_labels, keyed, keyed_sd, year_labels
from jaxsa.models.sam.series import SeriesBuilder
from jaxsa.models.sam.settings import Settings
from jaxsa.models.states import AllNumbers


def from_entries(
    stock: Stock,
    entries: Mapping[str, sam_config.Entry],
    parameters: Section,
    notes: Sequence[str] = (),
) -> Assessment:
    """`parameters` holds, bounds or starts some of them, under SAM's names."""
    settings, guess = Settings(stock, entries), starts.guess(stock)
    series = SeriesBuilder(settings, guess)
    assembled = declare.overridden(_assemble(settings, guess, series.build()), parameters)
    caught = [year for year in stock.years if all(year in c.years for c in stock.catches)]
    summary = f"SAM, ages {span(stock.ages)}, {len(stock.fleets)} fleets"
    surveys = {s.name: [s.name] for s in stock.surveys if s.name in assembled.observations}
    outline = Outline.by_age(
        stock.name, stock.years, summary, stock.ages, settings.fbar, caught, surveys
    )
    # SAM peels every fleet, even one that ended long ago.
    outline = dataclasses.replace(outline, longest_lag=len(stock.years))
    resolved = settings.keys.resolved
    if parameters.entries:
        resolved["parameters"] = parameters.entries
    specification = {"preset": "sam", "stock": stock, "settings": resolved}
    return Assessment(
        assembled, outline, specification, [*notes, *stock.notes, *settings.notes, *series.notes]
    )


def _assemble(settings: Settings, guess: starts.Guess, observations: Any) -> AgeStructured:
    stock = settings.stock
    log_n = np.log(guess.n)
    ssb = (guess.n * stock.maturity.values * stock.stock_weight.values).sum(axis=1)
    axes = [year_labels(stock.years), [""], age_labels(stock.ages)]
    return AgeStructured(
        frame=Frame(len(stock.years), stock.ages, bool(settings.plus_group[0]), np.ones(1)),
        states=AllNumbers(
            RandomEffect(log_n[:, None], name="log_n", description="log numbers", axes=axes),
            _numbers(settings, log_n[0]),
        ),
        recruitment=curves.curve(
            settings.recruitment, stock.years, settings.breaks, log_n[:, 0], ssb
        ),
        biology=Biology(**{name: getattr(stock, name).values[:, None] for name in BIOLOGY}),
        fisheries=OrderedDict(
            (catch.name, _fishery(settings, i, guess.f[i])) for i, catch in enumerate(stock.catches)
        ),
        observations=observations,
        fbar_ages=tuple(age - stock.ages[0] for age in settings.fbar),
    )


def _numbers(settings: Settings, first_log_n: np.ndarray) -> processes.Innovations:
    axes = [age_labels(settings.stock.ages)]
    is_older = np.arange(len(first_log_n)) > 0
    shift = np.array([0.0, -0.5, 1.0])[settings.mean_assumption[is_older.astype(int)]]
    first = keyed("initN", np.arange(len(is_older)), first_log_n, "first year's log numbers", axes)
    return processes.Innovations(
        keyed_sd("logSdLogN", settings.sd_n, np.where(is_older, -1.5, -0.5), "log numbers", axes),
        noise.Noise(heavy_tail=settings.heavy_n if settings.heavy_n.any() else None),
        shift=shift if shift.any() else None,
        first=first if settings.random_start else None,
    )


def _fishery(settings: Settings, i: int, rough_f: np.ndarray) -> Fishery:
    stock, catch = settings.stock, settings.stock.catches[i]
    keys, youngest = settings.f_state[i], settings.youngest_ages(i)
    log_f = np.stack([np.log(rough_f[:, keys == key]).mean(axis=1) for key in keys[youngest]], 1)
    states = age_labels(stock.ages, youngest)
    weight, fraction, landed = (
        starts.on_model_grid(stock, table)[:, None]
        for table in (catch.catch_weight, catch.landed_fraction, catch.landed_weight)
    )
    axes = [year_labels(stock.years), states]
    name = f"fisheries.{catch.name}.log_f"
    values = RandomEffect(log_f, name=name, description=f"log F, {catch.name}", axes=axes)
    state_of_age = np.where(keys < 0, -1, np.searchsorted(keys[youngest], keys))
    latent = processes.Latent(values, _f_process(settings, i, log_f, states), name)
    return Fishery(
        RateAtAge(latent, tuple(state_of_age.tolist())),
        retention=Pattern(fraction),
        catch_weight=weight,
        landed_weight=landed,
    )


def _f_process(
    settings: Settings, i: int, log_f: np.ndarray, states: list[str]
) -> processes.Process:
    name, flag, youngest = (
        settings.stock.catches[i].name,
        settings.f_correlation[i],
        settings.youngest_ages(i),
    )
    # Where SAM has one parameter for each state, states are counted on from the earlier fleets'.
    own = sum(len(settings.youngest_ages(j)) for j in range(i)) + np.arange(len(states))
    if flag == 3:
        level, rho = log_f.mean(), np.tanh(1.0)
        means = np.append(log_f.mean(axis=0)[:-1] - level, -level)
        pair, parts = [2 * i, 2 * i + 1], [["selectivity", "level"]]
        intercepts = [[*states[:-1], "level"]]
        return processes.Separable(
            keyed("sepFalpha", own, (1 - rho) * means, f"intercept of log F, {name}", intercepts),
            keyed(
                "sepFlogitRho",
                pair,
                1.0,
                f"atanh autocorrelation of log F, {name}",
                parts,
                default_prior="atanh",
            ),
            keyed_sd("sepFlogSd", pair, -1.0, f"log F, {name}", parts),
        )
    rho = keyed(
        "itrans_rho",
        i,
        0.5,
        f"atanh correlation of F steps between ages, {name}",
        default_prior="atanh",
    )
    correlation = {
        0: noise.Independent(),
        1: noise.Exchangeable(rho),
        2: noise.Autoregressive(rho),
        4: noise.Exchangeable(np.arctanh(0.99)),
    }[flag if len(states) > 1 else 0]
    first = keyed("initF", own, log_f[0], f"first year's log F, {name}", [states])
    steps = processes.Innovations(
        keyed_sd("logSdLogFsta", settings.sd_f[i, youngest], -1.5, f"F steps, {name}", [states]),
        noise.Noise(correlation, settings.heavy_f[i] or None),
        first=first if settings.random_start else None,
    )
    return processes.RandomWalk(steps)
