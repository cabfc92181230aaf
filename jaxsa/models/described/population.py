"""Reads growth, mortality, recruitment and the first year's numbers."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.messages import Message
from jaxsa.models import fields, registry
from jaxsa.models.biology import (
    Biology,
    Fecundity,
    Lorenzen,
    RecruitFormula,
    WeightFromLength,
)
from jaxsa.models.described.curves import CurveReader, by_age, parameter_names
from jaxsa.models.described.declared import vector
from jaxsa.models.described.growth import read_growth
from jaxsa.models.described.kinds import AMOUNT, CORRELATION, POSITIVE, SD, SHARE, SIZE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fields import Field
from jaxsa.models.labels import age_label
from jaxsa.models.noise import Noise
from jaxsa.models.processes import Autoregression, Innovations
from jaxsa.models.recruit_deviations import NAME, LaterRecruits, RecruitDeviations
from jaxsa.models.states import AllNumbers, Equilibrium, FreeStart, Recruits
from jaxsa.models.survival import Survival
from jaxsa.population import stock_recruit
from jaxsa.population.recruitment import Curve

# In units of the variance of log numbers, from their median.
_SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}


def _weight_by_season(entries: Section, reader: Reader) -> Field:
    if not reader.grows_in_year:
        raise entries.error("", "needs growth within the year. Give `growth.first_length`.")
    reader.has_seasonal_weight = True
    seasons = range(1, len(reader.dimensions.seasons) + 1)
    weights = tuple(by_age(entries, str(season), reader, AMOUNT) for season in seasons)
    by_length = [weight.by_length for weight in weights if isinstance(weight, fields.OverLengths)]
    if len(by_length) == len(weights):
        return fields.OverLengths(fields.BySeason(tuple(by_length)))
    return fields.BySeason(weights)


def read_biology(root: Section, reader: Reader) -> Biology:
    population, mortality = root.child("population"), root.child("mortality")
    sizes = read_growth(root.child("growth"), reader) if "growth" in root else None
    if "weight_by_season" in population:
        weight = _weight_by_season(population.child("weight_by_season"), reader)
    elif sizes is not None and "weight" not in population:
        pair = (reader.field(root.child("growth"), key, SIZE) for key in ("weight_a", "weight_b"))
        weight = WeightFromLength(*pair)
    else:
        weight = by_age(population, "weight", reader, AMOUNT)

    reader.has_weight_at_length = isinstance(weight, fields.OverLengths)
    by_season, rate = (), dataclasses.replace(AMOUNT, low=POSITIVE)
    if "by_season" in mortality:
        seasons = range(1, len(reader.dimensions.seasons) + 1)
        entries = mortality.child("by_season")
        by_season = tuple(by_age(entries, str(k), reader, rate) for k in seasons)
    factors = [] if by_season else [by_age(mortality, "m", reader, rate)]
    if "multiplier" in mortality:
        factors.append(
            reader.field(mortality, "multiplier", dataclasses.replace(AMOUNT, known=1.0))
        )
    match mortality.choice("lorenzen", ["length", "weight"], None):
        case "length" if sizes is None:
            raise mortality.error(
                "lorenzen", 'by length needs [growth]. Add it, or write "weight".'
            )
        case "length":
            factors.append(Lorenzen())
        case "weight":
            factors.append(Lorenzen(reader.field(mortality, "exponent", Kind("identity"))))

    maturity = CurveReader(reader).at_age(population, "maturity")
    if (
        reader.n_sexes == 2
        and population.choice("spawners", ["female", "both"], "female") == "female"
    ):
        maturity = fields.Product((maturity, np.array([[True], [False]])))
    # Where the recruits of every year are states, they can be among their own parents, as in SAM.
    start = population.get("start", "")
    counts_recruits = start == "deviations" and population.flag("first_recruits_spawn", False)
    if reader.dimensions.lag == 0 and start != "states" and not counts_recruits:
        maturity = fields.Product((maturity, np.array(reader.ages) > 0))
        reader.notes.append(Message("Fish of age 0 are not counted in SSB."))
    keys = "f_before_spawning", "m_before_spawning"
    if len(reader.dimensions.seasons) == 1 and any(key in population for key in keys):
        before = [reader.field(population, key, SHARE) for key in keys]
    else:
        time = population.number("spawning_time", 0.0, 0, 1)
        before = [np.float64(reader.dimensions.season_at(time)[1])] * 2
    spawning_weight = reader.optional(population, "spawning_weight", AMOUNT)
    m, fecundity = fields.Product(tuple(factors)), None
    if spawning_weight is None and "fecundity" in population:
        entry, curves = population.child("fecundity"), CurveReader(reader)
        mature = curves.by_length(entry, "maturity") if "maturity" in entry else None
        time = entry.number("time", 0.0, 0, 1)
        fecundity = Fecundity(mature, curves.by_length(entry, "output"), time)
    by_season = tuple(
        fields.Product((seasonal_m, m)) if factors else seasonal_m for seasonal_m in by_season
    )
    parts = m, weight, maturity, before[0], before[1], spawning_weight, sizes
    return Biology(
        *parts,
        fecundity=fecundity,
        m_by_season=by_season,
        male_share=population.number("male_spawning_share", 0.0, 0, 1) if reader.n_sexes > 1 else 0,
        counts_first_recruits=counts_recruits,
    )


def read_recruitment(section: Section, reader: Reader) -> Curve | RecruitFormula:
    form: Any = registry.resolved(section.get("form", "mean"))
    if type(form).__module__ == Curve.__module__:
        return form  # one of SAM's curves, which holds its own parameters
    if callable(form):
        any_number = Kind("identity", by_year=True)
        function: Any = form
        return RecruitFormula(
            function,
            {k: reader.field(section, k, any_number) for k in parameter_names(form, section)},
        )
    form = section.choice("form", [*registry.RECRUITMENT_FORMS, *registry.names()], "mean")
    by_steepness = form in ("beverton_holt", "ricker") and not any(
        k in section for k in ("alpha", "beta")
    )
    function = getattr(stock_recruit, f"{form}_by_steepness" if by_steepness else form)
    level = Kind(start=math.nan, low=POSITIVE, by_year=True)
    kinds = {
        "steepness": dataclasses.replace(
            level, scale="log" if form == "ricker" else "logit", start=0.7, low=0.2
        ),
        "shape": dataclasses.replace(level, start=1.5),
        "depletion": dataclasses.replace(level, scale="logit", start=0.3),
        "least": dataclasses.replace(level, scale="logit", start=None, known=0.0, low=0.0),
        "compensation": dataclasses.replace(level, scale="logit", start=0.5),
    }
    names = [
        "b0" if name == "r0" and "b0" in section else name
        for name in parameter_names(function, section)
    ]
    parameters = {k: reader.field(section, k, kinds.get(k, level)) for k in names}
    caps_survival = form == "survival" and section.flag("caps_survival", False)
    return RecruitFormula(function, parameters, section.number("ssb_offset", 0.0, 0), caps_survival)


def _survival(population: Section, reader: Reader, correction: float) -> Survival:
    """Read the errors that make the numbers at the older ages into states."""
    years, dimensions = reader.years[1:], reader.dimensions
    blank = np.zeros((len(years), dimensions.n_categories, len(reader.ages) - 1))
    categories = [", ".join(filter(None, category)) for category in dimensions.categories]
    ages = [age_label(age) for age in reader.ages[1:]]
    noise = reader.read_noise(population, 1) or Noise()
    log_survivors = reader.states(
        "log_survivors", blank, years, Message("log numbers"), categories, ages
    )
    kind = dataclasses.replace(SD, by_age=True, by_sex=True)
    sd = reader.process_sd(population, "survival_sd", kind)
    return Survival(log_survivors, sd, noise, correction)


def _later_recruits(recruitment: Section, reader: Reader) -> LaterRecruits | None:
    if "later" not in recruitment:
        return None
    entry, years = recruitment.child("later"), reader.years
    first = entry.integer("from", low=years[1], high=years[-1]) - years[0]
    if (averaged := entry.span("mean_of", None, years[:first])) is None:
        return LaterRecruits(first, reader.field(entry, "level", Kind(low=POSITIVE)), None)
    factor = reader.field(entry, "factor", Kind(known=1.0, low=POSITIVE))
    return LaterRecruits(first, factor, (averaged.start - years[0], averaged.stop - years[0]))


def _recruit_deviations(root: Section, reader: Reader) -> RecruitDeviations:
    """Read the deviations of recruits. Their density has its constants only if integrated out."""
    population, section = root.child("population"), root.child("recruitment")
    if reader.ages[0] != 0 or not reader.dimensions.plus_group:
        raise population.error("start", "needs ages from 0, and a plus group.")
    entry, constant = section.child("deviations"), Kind("identity", known=0.0, by_year=True)
    values = entry.numbers("start", None, "a log deviation for each year")
    first, count = entry.integer("first_year"), len(values)
    arrays = {
        key: vector(entry, key, count, default)
        for key, default in {
            "bias_correction": 1,
            "weights": 1,
            "log_sd_weights": 1,
            "centred": 0,
            "correlated": 1,
            "extra_weights": 0,
            "from_level": 0,
        }.items()
    }
    arrays["correction"] = arrays.pop("bias_correction")
    level = None
    if arrays["from_level"].any():
        if reader.dimensions.recruits_wait:
            raise entry.error("from_level", "cannot go with population.recruits_wait.")
        level = reader.field(entry, "level", Kind(low=POSITIVE, by_year=True))
    fixed = vector(entry, "fixed", count, 0).astype(bool)
    errors = population.choice("process_error", ["recruits", "all"], "recruits")
    parameter = reader.states(
        NAME, values, range(first, first + count), Message("log deviation of recruits")
    )
    on_curve = "unfished"
    if population.get("start_on_curve", False) != "unfished":
        on_curve = "fished" if population.flag("start_on_curve", False) else ""
    has_curve = section.get("form", "") != "random_walk"
    start_shift = reader.optional(population, "start_shift", Kind("identity"))
    shift_weight = None if start_shift is None else population.number("start_shift_weight", None, 0)
    bounds = {"lower": -math.inf, "upper": math.inf}
    bounds = {key: entry.number(key, x) for key, x in bounds.items() if reader.penalised}
    return RecruitDeviations(
        dataclasses.replace(parameter, fixed=fixed, **bounds),
        first - reader.years[0],
        reader.field(section, "sd", dataclasses.replace(SD, start=0.6)),
        reader.field(
            section, "correlation", dataclasses.replace(CORRELATION, start=None, known=0.0)
        ),
        reader.field(section, "shift", constant),
        **arrays,
        start=Equilibrium(
            start_shift,
            recruits=reader.field(population, "start_recruits", Kind(low=POSITIVE)),
            by_fleet=True,
            on_curve=on_curve if has_curve else "",
        ),
        level=level,
        sum_weight=entry.number("sum_weight", 0.0, 0),
        later=_later_recruits(section, reader),
        start_shift_weight=shift_weight,
        has_constants=not reader.penalised,
        n_years=len(reader.years),
        survival=_survival(population, reader, 1.0) if errors == "all" else None,
    )


def _all_numbers(population: Section, reader: Reader) -> AllNumbers:
    """Every age has a process error, and the first year's numbers are states too."""
    if reader.dimensions.n_categories > 1:
        raise population.error(
            "start",
            'can be "states" only with one sex, growth pattern and area. Write "free", with '
            'process_error = "all".',
        )
    ages, is_older = reader.ages, (np.arange(len(reader.ages)) > 0).astype(int)
    if "process_sd" not in population:
        population.entries["process_sd"] = {"start": [0.6, 0.2], "age_groups": list(ages[:2])}
    log_sd = reader.by_column(population, "process_sd", SD, ages, "log")
    centres = population.child("process_centre")
    shifts = [_SHIFTS[centres.choice(k, _SHIFTS, "median")] for k in ("recruits", "survivors")]
    tails = np.full(len(ages), 0.0)
    if isinstance(population.get("heavy_tail", None), list):
        tails = population.numbers("heavy_tail", len(ages), "one for each age")
        tails = np.array([population.as_number("heavy_tail", x, 0, 1) for x in tails])
    else:
        tails += population.number("heavy_tail", 0.0, 0, 1)
    first = None
    if "start_numbers" in population:
        first = reader.by_column(population, "start_numbers", Kind(low=POSITIVE), ages, "log")
    labels = [age_label(age) for age in ages]
    blank = np.zeros(reader.dimensions.shape)
    return AllNumbers(
        reader.states("log_n", blank, reader.years, Message("log numbers"), [""], labels),
        Innovations(
            reader.checked_sd(population, "process_sd", log_sd),
            Noise(heavy_tail=tails if tails.any() else None),
            np.array(shifts)[is_older] if any(shifts) else None,
            first,
        ),
    )


def read_states(root: Section, reader: Reader) -> Recruits | AllNumbers | RecruitDeviations:
    population, recruitment = root.child("population"), root.child("recruitment")
    start = population.choice("start", ["unfished", "equilibrium", "free", "states", "deviations"])
    if start == "deviations":
        reader.has_recruit_deviations = True
        return _recruit_deviations(root, reader)
    if start == "states":
        reader.unstarted.add("log_n")
        return _all_numbers(population, reader)
    reader.unstarted.add("log_recruits")
    errors = population.choice("process_error", ["recruits", "all", "none"], "recruits")
    years, process, walks = reader.years[1:], None, recruitment.get("form", "") == "random_walk"
    if errors == "none":
        years = years[:0]
    else:
        years = recruitment.span("years", years, years) if errors == "recruits" else years
        sd = reader.process_sd(recruitment, "sd", dataclasses.replace(SD, start=0.7))
        correlation = reader.optional(recruitment, "correlation", CORRELATION)
        process = Autoregression(sd, correlation, reader.read_noise(recruitment, 1) or Noise())
    if errors == "recruits" and loading.has_data(recruitment, "bias_correction"):
        shares = reader.table(
            loading.entry(recruitment, "bias_correction"), Kind("logit", by_year=True)
        )
        correction = np.resize(shares, len(reader.years))[np.array(years) - reader.years[0]]
    else:
        correction = float(errors != "none" and recruitment.flag("bias_correction", not walks))
    return Recruits(
        _start(population, walks, reader),
        reader.optional(
            population, "start_multiplier", Kind(low=POSITIVE, by_age=True, by_sex=True)
        ),
        reader.states("log_recruits", np.zeros(len(years)), years, Message("log recruits")),
        years.start - reader.years[0],
        process,
        _survival(population, reader, float(correction)) if errors == "all" else None,
        correction,
        np.ones(len(years), dtype=bool) if years and years[-1] < reader.years[-1] else None,
    )


def read_deviations(root: Section, reader: Reader, states: Any) -> np.ndarray | None:
    """Given logs of the recruits over their curve, in the years in which those are states."""
    section = root.child("recruitment")
    has_errors = isinstance(states, Recruits) and states.process is not None
    if not has_errors or states.survival is not None or "deviations" not in section:
        return None
    values = reader.table(loading.entry(section, "deviations"), Kind("identity", by_year=True))
    count = np.size(states.log_recruits.value)
    return np.resize(values, len(reader.years))[states.first_year :][:count]


def _start(population: Section, walks: bool, reader: Reader) -> Equilibrium | FreeStart:
    start = population.get("start")
    unknown: Any = Kind(start=math.nan, low=POSITIVE)
    if start == "free":
        by_age = dataclasses.replace(
            unknown, start=np.full(len(reader.ages), np.nan), by_age=True, by_sex=True
        )
        return FreeStart(reader.field(population, "start_numbers", by_age))
    rate: Field = (
        reader.field(population, "start_f", Kind(start=0.1)) if start == "equilibrium" else None
    )
    has_recruits = walks or "start_recruits" in population
    recruits = reader.field(population, "start_recruits", unknown) if has_recruits else None
    return Equilibrium(guess=np.zeros(()), rate=rate, recruits=recruits)
