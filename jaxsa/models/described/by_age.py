"""Assembles an age-structured model from a description."""

import numpy as np

from jaxsa.data.loading import Loader
from jaxsa.data.section import Section
from jaxsa.data.table import MAX_BINS, require_modest
from jaxsa.data.text import span
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.assessment import Assessment, Outline
from jaxsa.models.conditions import Frame
from jaxsa.models.described import population, starts
from jaxsa.models.described.fleets import FleetReader
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fishing import FromCatch


def assemble(root: Section, name: str, loader: Loader) -> Assessment:
    section = root.child("population")
    years, ages = section.span("years"), section.span("ages", within=range(MAX_BINS))
    if len(years) < 3 or len(ages) < 2:
        raise section.error(
            "years" if len(years) < 3 else "ages", "is too short: a model needs 3 years and 2 ages."
        )
    n_sexes = section.integer("sexes", 1, 1, 2)
    require_modest(years, ages, n_sexes)
    penalised = root.choice("deviations", ["random", "penalised"], "random") == "penalised"
    reader = Reader(years, ages, n_sexes, penalised, loader)
    discrete = section.choice("fishing", ["baranov", "discrete"], "baranov") == "discrete"

    biology = population.read_biology(root, reader)
    recruitment = population.read_recruitment(root.child("recruitment"), reader)
    states = population.read_states(root, reader)
    fleets = FleetReader(root, reader, discrete)
    conditioned = any(isinstance(fleet.rate, FromCatch) for fleet in fleets.fisheries.values())
    most = 0.95 if discrete else 5.0
    if conditioned:
        most = section.number("max_f", most, 0.01, 0.999 if discrete else 100)
    if (
        conditioned
        and ages[0] == 0
        and (section.number("spawning_time", 0) or "f_before_spawning" in section)
    ):
        raise section.error(
            "ages",
            "begins at 0 and spawning is after 1 January, so the year's recruits and the F that "
            'takes its catch depend on each other. Begin at age 1, or estimate F with f = "free".',
        )
    female = section.number("female_share", 0.5, 0.001, 0.999) if n_sexes == 2 else 1.0
    ratio = np.array([female, 1 - female][:n_sexes])
    plus_group, orders = section.flag("plus_group", True), 2 if reader.penalised else 4
    frame = Frame(len(years), ages, plus_group, ratio, discrete, most, orders)
    fbar = section.span("fbar", ages[len(ages) // 2 :], ages)
    if "fbar" not in section:
        reader.notes.append(f"Fbar is over ages {span(fbar)}. Set population.fbar to choose them.")
    deviations = population.read_deviations(root, reader, states)
    root.refuse_unread()
    loader.usage.refuse_unused_catch()

    positions = tuple(age - ages[0] for age in fbar)
    tree = AgeStructured(
        fleets.observations, frame, states, recruitment, biology, fleets.fisheries, positions
    )
    counts = f"{len(fleets.fisheries)} fleet(s), {len(root.child('surveys').entries)} survey(s)"
    summary = f"ages {span(ages)}{', two sexes' * (n_sexes - 1)}, {counts}"
    outline = Outline.by_age(name, years, summary, ages, fbar, years, fleets.surveys)
    specification = {"preset": "description", "settings": root.entries}
    draft = Assessment(tree, outline, specification, [*root.description.notes, *reader.notes])
    model = starts.started(draft, fleets.removals, reader.unstarted)
    return model if deviations is None else starts.at_deviations(model, deviations)
