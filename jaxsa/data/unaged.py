"""The default model of an ASAP3 file whose catches begin long before its age samples."""

import numpy as np

from jaxsa.data.choices import Choices
from jaxsa.data.description import Description, copied, holds
from jaxsa.messages import Message, sentences


def without_unaged_cohorts(
    described: Description, given: Description, choices: Choices
) -> Description:
    """Leave no unknown for a cohort that reaches the plus group before the first age sample.

    Only catches bear on those cohorts, and any one of them could have supplied the catch. That
    gives the likelihood many modes. What the settings in `given` choose is left alone.
    """

    def is_given(*keys: str) -> bool:
        return any(holds(given.settings, tuple(key.split("."))) for key in keys)

    (first, last) = described.settings["population"]["years"]
    oldest = described.settings["population"]["ages"][1]
    if choices.years:
        first, last = max(first, choices.years[0]), min(last, choices.years[-1])
    sampled = [*described.settings["fleets"].values(), *described.settings["surveys"].values()]
    tables = [entries["ages"]["data"] for entries in sampled if "ages" in entries]
    aged = [year for x in tables for year in np.array(x.years)[np.isfinite(x.values).any(axis=1)]]
    first_aged = int(min((year for year in aged if first <= year <= last), default=first))
    # The oldest fish of known age in the first sample were recruits in this year.
    cohort = first_aged - (oldest - 2)
    if cohort <= first + 1 or is_given("sam", "population.years"):
        return described
    settings, notes = copied(described.settings), []
    if not is_given("population.start", "population.start_numbers"):
        settings["population"]["start"] = "unfished"
        notes.append(
            Message(
                'The stock is taken as unfished in {year}; write start = "equilibrium" under '
                "[population] if it was not.",
                year=first,
            )
        )
    if not is_given("population.process_error", "recruitment"):
        settings["recruitment"]["years"] = [cohort, last]
        notes.append(Message("Recruits before {year} are taken to equal their mean.", year=cohort))
    note = sentences(Message("No ages are sampled before {year}.", year=first_aged), *notes)
    return Description(
        settings, described.places, (*described.notes, note) if notes else described.notes
    )
