"""The one builder of age-structured models, which assembles them from a description."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxsa.data.loading import Loader
from jaxsa.data.section import Section
from jaxsa.data.text import counted, span
from jaxsa.messages import Message
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import Assessment
from jaxsa.models.described import declared, population, starts, structure
from jaxsa.models.described.fleets import FleetReader
from jaxsa.models.described.forecast import read_forecast
from jaxsa.models.described.kinds import Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fishing import FromCatch
from jaxsa.models.hooks import AgeStructuredHooks
from jaxsa.models.outline import Outline
from jaxsa.models.parts import RandomEffect, find
from jaxsa.models.penalties import Ballpark
from jaxsa.models.recruit_deviations import RecruitDeviations
from jaxsa.models.specification import Specification
from jaxsa.population.dimensions import Dimensions

_FBAR_BY = ("ages", "numbers", "numbers_at_each_age")


def assemble(
    root: Section, name: str, loader: Loader, guesses: Mapping[str, Any] | None = None
) -> Assessment:
    """Build a model by age. `guesses` start some states, and the others start from the data."""
    section, (years, dimensions) = root.child("population"), structure.read_dimensions(root)
    penalised = root.choice("deviations", ["random", "penalised"], "random") == "penalised"
    reader, ages = Reader(dimensions, years, penalised, loader), dimensions.ages
    fbar = section.span("fbar", ages[len(ages) // 2 :], ages)
    positions = tuple(age - ages[0] for age in fbar)

    parameters = declared.read_parameters(root, reader)
    biology = population.read_biology(root, reader)
    recruitment = population.read_recruitment(root.child("recruitment"), reader)
    distribution = structure.read_distribution(root, reader)
    states = population.read_states(root, reader)
    fleets = FleetReader(root, reader, positions)
    is_integrated = not penalised or find(fleets.observations, RandomEffect)
    steps = _hybrid_steps(section, fleets)
    dimensions = dataclasses.replace(
        dimensions,
        max_rate=_max_rate(section, fleets),
        orders=4 if is_integrated else 2,
        hybrid_steps=steps,
        fbar_by=section.choice("fbar_by", _FBAR_BY, "ages"),
    )
    if "fbar" not in section:
        reader.notes.append(
            Message(
                "Fbar is over ages {ages}. Set population.fbar to choose them.", ages=span(fbar)
            )
        )
    deviations = population.read_deviations(root, reader, states)
    components = {
        name: root.child("components").text(name) for name in root.child("components").entries
    }
    terms = root.child("extra_terms")
    extra_terms = {
        name: reader.field(terms, name, Kind("identity", by_age=True, by_sex=True, by_year=True))
        for name in terms.entries
    }
    deviation_penalties = declared.read_deviation_penalties(root, reader)
    ballpark = (
        _ballpark(root.child("ballpark"), reader, dimensions, fbar) if "ballpark" in root else None
    )
    for name_in_use, label in reader.uses.items():
        parameters[name_in_use] = dataclasses.replace(parameters[name_in_use], label=label)
    tree = AgeStructured(
        observations=fleets.observations,
        dimensions=dimensions,
        states=states,
        recruitment=recruitment,
        biology=biology,
        fisheries=fleets.fisheries,
        distribution=distribution,
        fbar_ages=positions,
        declared=parameters,
        extra_terms=extra_terms,
        deviation_penalties=deviation_penalties,
        ballpark=ballpark,
    )
    forecast = read_forecast(root, tree, reader)
    root.refuse_unread()
    loader.usage.refuse_unused_catch()

    whole_fleets = {fleet.part_of or name for name, fleet in fleets.fisheries.items()}
    summary = _summary(dimensions, len(whole_fleets), len(fleets.surveys))
    outline = Outline.by_age(name, years, summary, dimensions, fbar, fleets.caught, fleets.surveys)
    outline = dataclasses.replace(outline, components=components)
    outline = outline.with_catches_until(fleets.last_catches)
    specification = Specification(root.entries)
    notes = [*root.description.notes, *reader.notes]
    model = Assessment(tree, outline, specification, notes, AgeStructuredHooks)
    model.forecast = forecast
    if unstarted := reader.unstarted - set(guesses or ()):
        if set(fleets.removals) != set(fleets.fisheries):
            problem = "needs a `start`, since some fleet has an `f` in a season and no catch."
            raise root.error(min(unstarted), problem)
        model = starts.started(model, fleets.removals, unstarted)
    if isinstance(states, RecruitDeviations) and states.survival is not None:
        model = starts.without_survival_errors(model)
    if guesses:
        model = model.restarted(
            {k: x for k, x in guesses.items() if k in model.parameters}, model.data
        )
    return model if deviations is None else starts.at_deviations(model, deviations)


def _ballpark(section: Section, reader: Reader, dimensions: Dimensions, fbar: range) -> Ballpark:
    years, ages = reader.years, dimensions.ages
    by = section.choice("by", [*_FBAR_BY, "rates"], dimensions.fbar_by)
    averaged = () if by == "rates" else section.span("ages", fbar, ages)
    return Ballpark(
        section.number("f", low=0),
        section.number("weight", 1.0, 0),
        section.integer("year", low=years[0], high=years[-1]) - years[0],
        tuple(age - ages[0] for age in averaged),
        by,
    )


def _hybrid_steps(section: Section, fleets: FleetReader) -> int:
    dimensions = fleets.reader.dimensions
    solved = [fleet for fleet in fleets.fisheries.values() if isinstance(fleet.rate, FromCatch)]
    if not solved or not (steps := section.integer("hybrid_steps", 0, 1, 30)):
        return 0
    if dimensions.discrete or not all(fleet.part_of for fleet in solved):
        raise section.error("hybrid_steps", "needs continuous fishing, and catches `by_season`.")
    return steps


def _max_rate(section: Section, fleets: FleetReader) -> float:
    dimensions = fleets.reader.dimensions
    default = 0.95 if dimensions.discrete else 5.0
    if not find(fleets.fisheries, FromCatch):
        return default
    season, time = dimensions.season_at(section.number("spawning_time", 0.0))
    is_spared = (
        not time or dimensions.recruits_after_fishing
    ) and "f_before_spawning" not in section
    before_spawning = map(dimensions.waiting, range(season + (not is_spared)))
    if dimensions.lag == 0 and any((waits[:, 0] < 1).any() for waits in before_spawning):
        raise section.error(
            "ages",
            "begins at 0 and spawning is after 1 January, so the year's recruits and the F that "
            'takes its catch depend on each other. Begin at age 1, or estimate F with f = "free".',
        )
    return section.number("max_f", default, 0.01, 0.999 if dimensions.discrete else 100)


def _summary(dimensions: Dimensions, n_fleets: int, n_surveys: int) -> str:
    axes = {"growth patterns": dimensions.patterns, "areas": dimensions.areas}
    axes_and_seasons = (axes | {"seasons": dimensions.seasons}).items()
    words = [f"ages {span(dimensions.ages)}", *["two sexes"] * (dimensions.n_sexes - 1)]
    words += [f"{len(names)} {what}" for what, names in axes_and_seasons if len(names) > 1]
    return ", ".join([*words, counted(n_fleets, "fleet"), counted(n_surveys, "survey")])
