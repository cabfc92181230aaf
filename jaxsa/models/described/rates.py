"""Reads a fleet's F: free in each year, solved from the catch, a quantity, or a process by age."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.data.text import listing
from jaxsa.messages import Message
from jaxsa.models import fields, processes
from jaxsa.models.described.kinds import POSITIVE, SD, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.described.series import Data
from jaxsa.models.fields import Field
from jaxsa.models.fishing import FromCatch, RateAtAge
from jaxsa.models.labels import age_label, setting_label
from jaxsa.models.noise import Noise
from jaxsa.models.parts import Named


def read(section: Section, reader: Reader, main: Data, removals: FromCatch) -> Field:
    """F in each year. It is zero in the years whose catch is zero."""
    years, given = np.array(reader.years), section.get("f", None)
    form, amounts, discrete = None, main.in_all_years(), reader.dimensions.discrete
    if given is None or (isinstance(given, str) and "." not in given):  # not a file's name
        form = section.choice("f", ["free", "catch"], "catch" if discrete else "free")
    if discrete and form != "catch" and not loading.has_data(section, "f"):
        raise section.error(
            "f", 'must be "catch", or a table of harvest rates, when fishing is discrete.'
        )
    fishes = ~(amounts == 0)
    if section.is_table("f") and section.child("f").choice("form", ["by_age"], None):
        rate = _at_age(section.child("f"), reader)
        is_masked = not (main.fills_gaps or fishes.all())
        return fields.Product((rate, fishes[:, None, None])) if is_masked else rate
    if form is None:
        kind = Kind(start=math.nan, high=0.999 if discrete else None, by_year=True)
        rate = reader.field(section, "f", kind)
        return fields.Product((rate, fishes[:, None, None]))
    if (gaps := np.isnan(amounts)).any() and given == "free":
        reader.notes.append(
            Message(
                "{name} is missing ({years}), so other data set F then.",
                name=main.name,
                years=listing(years[gaps]),
            )
        )
    elif gaps.any():
        raise main.entry.error(
            "",
            f"has no value for {listing(years[gaps])}. Write 0 for a year without "
            'fishing. For unknown catches, write f = "free", or let F be a process: f = { vary '
            '= { type = "random_walk" } }.',
        )
    if form == "catch":
        if not main.is_total:
            raise section.error(
                "f", "needs a total to be conditioned on. Add `catch` or `landings`."
            )
        return removals
    reader.unstarted.add(section.name("f"))
    axes = [[str(year) for year in years]]
    name, label = section.name("f"), setting_label((*section.keys, "f"))
    return fields.ByYear(
        Named(0.1 * fishes, name=name, label=label, fixed=~fishes, scale="log", axes=axes)
    )


def _at_age(entry: Section, reader: Reader) -> RateAtAge:
    """Log F at each age is a random walk, and the first year's has a flat density."""
    ages, fleet = reader.ages, entry.keys[1]
    keys = np.arange(len(ages))
    if "keys" in entry:
        keys = entry.numbers("keys", len(ages), "one for each age, or -1 where it is not fished")
        if (keys % 1).any() or (keys < 0).all():
            raise entry.error("keys", "needs whole numbers, and 0 or more for some age.")
    labels, youngest = np.unique(keys, return_index=True)
    labels, state_ages = labels[labels >= 0], [ages[k] for k in youngest[labels >= 0]]
    name, axis = f"fisheries.{fleet}.log_f", [age_label(age) for age in state_ages]
    blank = np.zeros((len(reader.years), len(state_ages)))
    what = Message("log F, {fleet}", fleet=str(fleet))
    values = reader.states(name, blank, reader.years, what, axis)
    reader.unstarted.add(name)
    process: Any = entry.entries.get("process")
    if isinstance(process, processes.Separable):
        entry.get("process")
    else:
        log_sd = reader.by_column(
            entry, "sd", dataclasses.replace(SD, start=0.2), state_ages, "log"
        )
        first = None
        if "first_year" in entry:
            first = reader.by_column(entry, "first_year", Kind(low=POSITIVE), state_ages, "log")
        noise = reader.read_noise(entry, len(state_ages)) or Noise()
        steps = processes.Innovations(reader.checked_sd(entry, "sd", log_sd), noise, first=first)
        process = processes.RandomWalk(steps)
    state_of_age = np.where(keys < 0, -1, np.searchsorted(labels, keys))
    return RateAtAge(processes.Latent(values, process, name), tuple(state_of_age.tolist()))
