"""Assembles a production model from a description."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.data.loading import Loader
from jaxsa.data.section import Section
from jaxsa.data.table import require_modest
from jaxsa.data.text import counted, listing
from jaxsa.engine.parameters.priors import LogNormal
from jaxsa.messages import Message
from jaxsa.models import parts
from jaxsa.models.assessment import Assessment
from jaxsa.models.described.fleets import index_of
from jaxsa.models.described.kinds import POSITIVE, SD, Kind, read_prior
from jaxsa.models.described.quantities import Reader
from jaxsa.models.described.series import Data
from jaxsa.models.hooks import ProductionHooks
from jaxsa.models.likelihoods import AmountErrors
from jaxsa.models.observations import Series
from jaxsa.models.outline import Outline
from jaxsa.models.parts import Named
from jaxsa.models.production import Biomass, Continuous, Penalty, Production, Yearly, YearlyCatch
from jaxsa.models.specification import Specification
from jaxsa.population.dimensions import Dimensions

_METHODS = {"spict": "SPiCT", "yearly": "state-space", "errors_in_variables": "errors-in-variables"}
_POINTS = ("stochastic", "deterministic")
_SHAPES = {"schaefer": 2.0, "fox": 1.0}
_UNKNOWN = Kind(start=math.nan, low=POSITIVE)
_SD = dataclasses.replace(SD, start=0.2)
# SPiCT's stabiliser on the first biomass over K and on the first F.
_STABILISER = LogNormal(math.exp(-0.2234), 10.0, of_log=True)
# Its stabiliser on the sd of effort, which is unused and stays at 0.2.
_CONSTANT = 0.5 * ((math.log(0.2) + 0.9162907) / 10) ** 2 + math.log(10 * math.sqrt(2 * math.pi))


def assemble(root: Section, name: str, loader: Loader) -> Assessment:
    section = root.child("production")
    method = section.choice("method", _METHODS, "spict")
    reader = Reader(Dimensions(0, range(1)), range(3000), method == "errors_in_variables", loader)
    reader.years = _years(root, section, reader)
    require_modest(reader.years, range(1))
    years, spict = reader.years, method == "spict"
    catches = [Data(fleet, "catch", reader) for _, fleet in root.child("fleets").children()]
    catch = _total_catch(root, catches, years, spict)
    # Less than this could hardly have supplied the catches.
    k = max(4 * np.nanmax(catch), 0 if spict else np.nansum(catch) / 3)
    sd = reader.field(section, "process_sd", _SD)

    observations: OrderedDict[str, Series] = OrderedDict()
    ratios, tied = {}, None
    starts = {
        "production.k": k,
        "production.msy": min(np.nanmean(catch), k / 8),
        "production.r": 0.3,
        "production.fmsy": 0.15,
    }
    if spict:
        steps = section.integer("steps", 16, 2, 365)
        times = [f"{years[0] + i / steps:.4f}" for i in range(steps * (len(years) + 1) + 1)]
        log_b = reader.states(
            "log_biomass", np.full(len(times), np.log(k / 2)), times, Message("log biomass")
        )
        known = np.flatnonzero(catch > 0)
        log_f = np.interp(np.arange(len(times)) / steps - 0.5, known, np.log(2 * catch[known] / k))
        f_sd = reader.field(section, "f_sd", _SD)
        states: Any = Continuous(
            log_b, reader.states("log_f", log_f, times, Message("log F")), sd, f_sd, steps
        )
        series = catches[0].amounts("both", catches[0].tables["both"], YearlyCatch())
        observations[catches[0].name] = series
        ratios["beta"] = series, f_sd
    else:
        exact = method == "errors_in_variables"
        by_prior = not exact and str(years[0]) in map(
            str, section.child("priors").child("depletion").entries
        )
        depletion = (
            None
            if by_prior
            else reader.field(section, "start_depletion", Kind(known=1.0, low=POSITIVE))
        )
        log_b = reader.states(
            "log_biomass",
            np.full(len(years) - exact, np.log(0.7 * k)),
            years[exact:],
            Message("log biomass"),
        )
        states = Yearly(log_b, catch, sd, depletion, exact, np.ones(len(years), dtype=bool))
        if exact:
            rho = section.number("rho", low=0.001, high=0.999)
            tied = AmountErrors(sd, factor=math.sqrt(rho / (1 - rho)))

    surveys, timings = {}, []
    for label, survey in root.child("surveys").children():
        data = Data(survey, "index", reader)
        table = data.tables["both"]
        timings.append(survey.number("timing", 0.0, 0, 1))
        index = index_of(survey, reader, Biomass(timings[-1]), None)
        observations[data.name] = series = data.amounts("both", table, index, tied)
        ratios[f"alpha.{label}"], surveys[label] = (series, sd), [data.name]
        starts |= {
            p.name: np.nanmax(table.values) / k
            for p in parts.find(getattr(index, "catchability", None), Named)
        }
    if len(observations) == spict:
        raise root.error("surveys", "is empty. A production model needs an index of biomass.")
    if not any(timings):
        reader.notes.append(
            Message(
                "Each index is taken on 1 January. Set its `timing` in the settings to change that."
            )
        )

    # A ratio can have a prior where both of its standard deviations are parameters.
    ratios = {
        key: (s.errors.sd, below)
        for key, (s, below) in ratios.items()
        if isinstance(getattr(s.errors, "sd", None), Named)
    }
    curve = _curve(section, reader, spict)
    stabilise = spict and section.flag("stabilise", True)
    penalties = _penalties(section.child("priors"), years, curve, list(ratios), spict, stabilise)
    stochastic = not spict or section.choice("reference_points", _POINTS, _POINTS[0]) == _POINTS[0]
    root.refuse_unread()
    loader.usage.refuse_unused_catch()

    constant = _CONSTANT * stabilise
    tree = Production(
        observations, curve, states, ratios, penalties, len(years), constant, stochastic
    )
    headline = {
        "biomass": Message("Biomass (1 January)"),
        "fbar": Message("F (mean of the year)") if spict else Message("Harvest rate"),
        "b_over_bmsy": Message("B/BMSY (1 January)"),
        "f_over_fmsy": Message("F/FMSY (mean of the year)") if spict else Message("F/FMSY"),
    }
    indices = counted(len(observations) - spict, "index", "indices")
    summary = f"{_METHODS[method]} production model, {indices}"
    reported = dict.fromkeys([*headline, "catch"], years)
    outline = Outline(name, years, summary, reported, headline, surveys)
    if spict:
        outline = dataclasses.replace(outline, last_step=_last_step(observations, states.steps))
        last_known = np.flatnonzero(np.isfinite(catches[0].in_all_years()))[-1]
        outline = outline.with_catches_until([years[last_known]])
    specification = Specification(root.entries)
    notes = [*root.description.notes, *reader.notes]
    draft = Assessment(tree, outline, specification, notes, ProductionHooks)
    return draft.restarted({key: starts[key] for key in reader.unstarted}, draft.data)


def _last_step(observations: Mapping[str, Series], steps: int) -> int:
    """The last time step within a year of catch, or at which there is an index."""
    points = []
    for series in observations.values():
        year = series.first_year + int(np.flatnonzero(series.observed[:, 0]).max(initial=0))
        index = parts.find(series.expected, Biomass)
        points.append(year * steps + (index[0].point(steps) if index else steps - 1))
    return max(points)


def _years(root: Section, section: Section, probe: Reader) -> range:
    """Give the years that are set, or else from the first to the last of any catch or index."""
    if "years" in section:
        return section.span("years")
    pairs = [
        (s, key)
        for group, key in (("fleets", "catch"), ("surveys", "index"))
        for _, s in root.child(group).children()
    ]
    seen = [year for owner, key in pairs for year in Data(owner, key, probe).tables["both"].years]
    if len(set(seen)) < 3:
        raise root.error("fleets", "needs at least 3 years of catch. Add them.")
    return range(min(seen), max(seen) + 1)


def _total_catch(root: Section, catches: list[Data], years: range, spict: bool) -> np.ndarray:
    if not catches or (spict and len(catches) > 1):
        raise root.error(
            "fleets", "must hold one fleet for SPiCT, or one or more for other methods."
        )
    for data in catches:
        if not spict and data.entry.get("sd", {}) != {}:
            raise data.entry.error(
                "sd", 'has no effect: only method = "spict" has errors in catch.'
            )
        missing = np.isnan(data.in_all_years())
        if missing.any() and not spict:
            raise data.entry.error(
                "",
                f"has no value for {listing(np.array(years)[missing])}. Give the catch of every "
                'year, or use method = "spict", which allows gaps.',
            )
        if spict and (zeros := data.in_all_years() == 0).any():
            data.reader.notes.append(
                Message(
                    "As in SPiCT, catches of zero are taken as unknown ({years}).",
                    years=listing(np.array(years)[zeros]),
                )
            )
    total = np.sum([data.in_all_years() for data in catches], axis=0)
    if not (total > 0).any():
        raise catches[0].entry.error("", "has nothing above zero. Give the catches.")
    return total


def _curve(section: Section, reader: Reader, spict: bool) -> dict[str, Any]:
    names = ("r", "k") if "r" in section else ("fmsy", "msy") if "fmsy" in section else ("msy", "k")
    curve = {name: reader.field(section, name, _UNKNOWN) for name in names}
    if isinstance(section.get("shape", None), str):
        shape = _SHAPES[section.choice("shape", _SHAPES)]
        curve["shape"] = Named(shape, name="production.shape", label=Message("shape"), fixed=True)
    else:
        curve["shape"] = reader.field(
            section, "shape", Kind(start=2.0 if spict else None, known=2.0, low=POSITIVE)
        )
    if "depensation" in section:
        curve["depensation"] = reader.field(section, "depensation", Kind("logit", low=POSITIVE))
    return curve


def _penalties(
    section: Section,
    years: range,
    curve: dict[str, Any],
    ratios: list[str],
    spict: bool,
    stabilise: bool,
) -> tuple[Penalty, ...]:
    """The priors given and, for SPiCT, its defaults or the stabilisers that take their place."""
    medians = {"alpha": 1.0, "beta": 1.0} if spict else {}
    if spict and not np.all(curve["shape"].fixed) and curve["shape"].prior is None:
        medians["shape"] = 2.0
    penalties = []
    names = ("r", "k", "msy", "fmsy", "bmsy", "shape", *ratios, *["first_f"] * spict)
    for quantity in names:
        key = quantity.partition(".")[0]
        default = key in medians and key not in section
        if default or (key in medians and section.get(key) is False):
            prior = (
                LogNormal(medians[key], 2.0 if default else 10.0, of_log=True)
                if default or stabilise
                else None
            )
        else:
            prior = read_prior(section, key) or (
                _STABILISER if key == "first_f" and stabilise else None
            )
        penalties += [] if prior is None else [Penalty(prior, quantity)]
    depletion, by_year = section.child("depletion"), {0: _STABILISER} if stabilise else {}
    for key in depletion.entries:
        if not str(key).isdecimal() or int(key) not in years:
            raise depletion.error(key, f"is not a year from {years[0]} to {years[-1]}. Correct it.")
        by_year[int(key) - years[0]] = read_prior(depletion, key)
    return (*penalties, *(Penalty(prior, "depletion", i) for i, prior in by_year.items()))
