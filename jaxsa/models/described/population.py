"""Reads growth, mortality, recruitment and the first year's numbers."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.data.table import MAX_BINS
from jaxsa.messages import Message
from jaxsa.models import fields, registry
from jaxsa.models.biology import (
    Biology,
    Fecundity,
    Growth,
    GrowthBetweenAges,
    Lorenzen,
    RecruitFormula,
    WeightFromLength,
)
from jaxsa.models.described.curves import CurveReader, by_age, parameter_names
from jaxsa.models.described.declared import vector
from jaxsa.models.described.kinds import AMOUNT, CORRELATION, POSITIVE, SD, SHARE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fields import Field
from jaxsa.models.formula import Formula
from jaxsa.models.labels import age_label
from jaxsa.models.noise import Noise
from jaxsa.models.parts import Named, find
from jaxsa.models.processes import Autoregression, Innovations
from jaxsa.models.recruit_deviations import NAME, RecruitDeviations
from jaxsa.models.states import AllNumbers, Equilibrium, FreeStart, Recruits
from jaxsa.models.survival import Survival
from jaxsa.population import growth, stock_recruit
from jaxsa.population.recruitment import Curve

_SIZE = Kind(low=POSITIVE, by_sex=True, by_year=True)
# In units of the variance of log numbers, from their median.
_SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}


def read_biology(root: Section, reader: Reader) -> Biology:
    population, mortality = root.child("population"), root.child("mortality")
    sizes = _growth(root.child("growth"), reader) if "growth" in root else None
    if sizes is not None and "weight" not in population:
        pair = (reader.field(root.child("growth"), key, _SIZE) for key in ("weight_a", "weight_b"))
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
    if reader.ages[0] == 0 and population.get("start", "") != "states":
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
    return Biology(*parts, fecundity=fecundity, m_by_season=by_season)


def _growth_between_ages(section: Section, reader: Reader) -> GrowthBetweenAges:
    edges, ages = (
        section.numbers("edges", None, "lower edges"),
        section.numbers("ages", 2, "two ages"),
    )
    for key, values in (("edges", edges), ("ages", ages)):
        if not 2 <= len(values) <= MAX_BINS or values[0] < 0 or (np.diff(values) <= 0).any():
            raise section.error(key, "must rise from 0 or more.")
    constant = dataclasses.replace(_SIZE, by_year=False)
    keys = "first_length", "second_length", "k", "spread_young", "spread_old"
    quantities = {key: reader.field(section, key, constant) for key in keys}
    for key, quantity in quantities.items():
        if any(
            "year" in part.text or find(part, fields.InYears) for part in find(quantity, Formula)
        ):
            raise section.error(key, "cannot vary over the years.")
    is_named = isinstance(section.get("plus_group", ""), str)
    part = GrowthBetweenAges(
        **quantities,
        edges=edges,
        ages=(float(ages[0]), float(ages[1])),
        plus_group=section.choice("plus_group", ["curve", "decay"], "curve")
        if is_named
        else section.number("plus_group", low=0),
        spread_is_cv=section.choice("spread", ["cv", "sd"], "cv") == "cv",
        spread_by_age=section.choice("spread_by", ["length", "age"], "length") == "age",
        added_sd=section.number("added_sd", 0.0, 0),
        rough_integral=section.flag("rough_integral", False),
        platoon=reader.optional(section, "platoon", Kind("identity", by_sex=True)),
        platoon_ratio=reader.field(section, "platoon_ratio", Kind(low=POSITIVE))
        if "platoon" in section
        else None,
    )
    reader.lengths, reader.edges, reader.grows_in_year = part.bins, edges, True
    return part


def _growth(section: Section, reader: Reader) -> Growth | GrowthBetweenAges:
    if "first_length" in section:
        return _growth_between_ages(section, reader)
    linf, k = (reader.field(section, key, _SIZE) for key in ("linf", "k"))
    if "length_at_1" in section:
        function = growth.von_bertalanffy_from_age_1
        third = {"length_at_1": reader.field(section, "length_at_1", _SIZE)}
    else:
        before_first_age = Kind("identity", high=reader.ages[0] - 1e-6, by_sex=True, by_year=True)
        function = growth.von_bertalanffy
        third = {"t0": reader.field(section, "t0", before_first_age)}
    parameters = {"linf": linf, "k": k} | third
    if all(declared := [find(field, Named) for field in parameters.values()]):
        starts: list[Any] = [list(reader.ages), *(np.mean(named[0].value) for named in declared)]
        reader.rough_length = np.asarray(function(*map(jnp.asarray, starts)))
    young = old = np.float64(0.1)
    if "bins" in section:
        first, last, width = section.numbers(
            "bins", 3, "the first and last midpoint, and the width"
        )
        count = (last - first) / width if width > 0 else 0
        if not (1 <= count <= MAX_BINS and math.isclose(count, round(count))):
            raise section.error(
                "bins", f"must rise from first to last in 1 to {MAX_BINS} whole widths."
            )
        reader.lengths = first + width * np.arange(round(count) + 1)
        reader.edges = reader.lengths - width / 2
        young = reader.field(section, "cv", _SIZE)
        old = reader.optional(section, "cv_oldest", _SIZE) or young
    return Growth(fields.Curve(function, parameters), linf, young, old, reader.lengths)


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
    }
    names = [
        "b0" if name == "r0" and "b0" in section else name
        for name in parameter_names(function, section)
    ]
    parameters = {k: reader.field(section, k, kinds.get(k, level)) for k in names}
    return RecruitFormula(function, parameters, section.number("ssb_offset", 0.0, 0))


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
        }.items()
    }
    fixed = vector(entry, "fixed", count, 0).astype(bool)
    errors = population.choice("process_error", ["recruits", "all"], "recruits")
    parameter = reader.states(
        NAME, values, range(first, first + count), Message("log deviation of recruits")
    )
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
        *arrays.values(),
        start=Equilibrium(
            start_shift,
            recruits=reader.field(population, "start_recruits", Kind(low=POSITIVE)),
            by_fleet=True,
            on_curve=population.flag("start_on_curve", False) and has_curve,
        ),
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
