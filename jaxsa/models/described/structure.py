"""Reads a stock's areas, seasons and growth patterns, and what is placed in them."""

import dataclasses
import math
from collections import OrderedDict

import numpy as np

from jaxsa.data.conversion import read_timing
from jaxsa.data.section import Section
from jaxsa.data.table import MAX_BINS, require_modest
from jaxsa.errors import nearest
from jaxsa.models.described.curves import by_age
from jaxsa.models.described.kinds import AMOUNT, SHARE, Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.distribution import Distribution, Movement, SexChange
from jaxsa.models.formula import Formula
from jaxsa.models.parts import Named, find
from jaxsa.population.dimensions import SEXES, Dimensions

_MAX_SEASONS, _MAX_NAMES = 12, 20
# The name of an area or a growth pattern can stand where these keys do.
_RESERVED = {
    *("value", "start", "lower", "upper", "fixed", "prior", "share", "vary", "age_groups", "form"),
    *("data", "sheet", "column", "where", "extend", "years", "type", "", *SEXES),
}


def read_dimensions(root: Section) -> tuple[range, Dimensions]:
    """The model's years, and its axes."""
    section = root.child("population")
    years, ages = section.span("years"), section.span("ages", within=range(MAX_BINS))
    if len(years) < 3 or len(ages) < 2:
        raise section.error(
            "years" if len(years) < 3 else "ages", "is too short: a model needs 3 years and 2 ages."
        )
    areas = _names(section, "areas", ())
    dimensions = Dimensions(
        len(years),
        ages,
        section.flag("plus_group", True),
        section.integer("sexes", 1, 1, 2),
        _names(section, "growth_patterns", areas),
        areas,
        _season_lengths(section),
        discrete=section.choice("fishing", ["baranov", "discrete"], "baranov") == "discrete",
        follows_plus_group=section.choice("equilibrium", ["exact", "ss3"], "exact") == "ss3",
    )
    require_modest(years, ages, dimensions.n_categories)
    settlement = _settlement(root.child("recruitment"), dimensions)
    spawns_later = any(settlement) or (ages[0] == 0 and section.get("spawning_time", 0))
    dimensions = dataclasses.replace(
        dimensions,
        spawning_season=dimensions.season_at(section.number("spawning_time", 0.0, 0, 1))[0]
        if len(dimensions.seasons) > 1
        else 0,
        settlement=settlement,
        recruits_after_fishing=bool(spawns_later) and section.flag("recruits_after_fishing", False),
        recruits_wait=section.flag("recruits_wait", False),
        harvest_time=section.number("harvest_time", 0.0, 0, 1) if dimensions.discrete else 0.0,
    )
    if "movement" in root and len(areas) == 1:
        raise root.error("movement", "needs two or more `areas` under [population]. Add them.")
    moves = {
        k for _, movement in root.child("movement").children() for k in _moves(movement, dimensions)
    }
    return years, dataclasses.replace(dimensions, movement_seasons=tuple(sorted(moves)))


def _settlement(section: Section, dimensions: Dimensions) -> tuple[float, ...]:
    if section.is_table("settlement"):
        times = section.child("settlement")
        return tuple(
            times.number(k, low=0, high=len(dimensions.ages) - 1.001) for k in dimensions.patterns
        )
    if "settlement" in section or (count := len(dimensions.seasons)) == 1:
        return (section.number("settlement", 0.0, 0, len(dimensions.ages) - 1.001),)
    return (sum(dimensions.seasons[: section.integer("season", 1, 1, count) - 1], 0.0),)


def _names(section: Section, key: str, taken: tuple[str, ...]) -> tuple[str, ...]:
    if (names := section.texts(key, None)) is None:
        return ("",)
    if not 2 <= len(names) <= _MAX_NAMES:
        raise section.error(key, f"needs 2 to {_MAX_NAMES} names. For only one, leave it out.")
    for name in names:
        if name in _RESERVED or name in taken or names.count(name) > 1:
            raise section.error(key, f'has "{name}", which is in use already. Give another name.')
    return tuple(names)


def _season_lengths(section: Section) -> tuple[float, ...]:
    if not np.ndim(np.asarray(section.get("seasons", 1), dtype=object)):
        count = section.integer("seasons", 1, 1, _MAX_SEASONS)
        return (1 / count,) * count
    lengths = section.numbers("seasons", None, "the length of each season")
    is_whole = any(math.isclose(lengths.sum(), year, rel_tol=2e-3) for year in (1, 12))
    if len(lengths) > _MAX_SEASONS or (lengths <= 0).any() or not is_whole:
        raise section.error(
            "seasons",
            f"must be up to {_MAX_SEASONS} lengths above 0, which sum to 1 year or to 12 months.",
        )
    return tuple((lengths / lengths.sum()).tolist())


def read_seasons(section: Section, dimensions: Dimensions) -> tuple[int, ...]:
    """The positions of one season, or of a list of them. By default all."""
    every = range(1, len(dimensions.seasons) + 1)
    if len(every) == 1 or "season" not in section:
        return tuple(range(len(every)))
    if isinstance(section.get("season"), list):
        return tuple(season - 1 for season in section.members("season", every, "seasons"))
    return (section.integer("season", low=1, high=len(every)) - 1,)


def read_areas(section: Section, dimensions: Dimensions) -> tuple[str, ...]:
    """One area, or a list of them. There is no default, since to forget it would go unseen."""
    if len(dimensions.areas) == 1:
        return dimensions.areas
    if not (names := section.texts("area")):
        raise section.error("area", "is empty. Name an area.")
    for name in names:
        if name not in dimensions.areas:
            hint = nearest(name, dimensions.areas)
            raise section.error("area", f'has "{name}", which is not an area. {hint}')
    return tuple(names)


def read_survey_time(section: Section, dimensions: Dimensions) -> tuple[int, float]:
    """A survey's season, and the fraction of it that has passed."""
    if (count := len(dimensions.seasons)) == 1 or "season" not in section:
        return dimensions.season_at(read_timing(section))
    return section.integer("season", low=1, high=count) - 1, section.number("timing", 0.5, 0, 1)


def _moves(section: Section, dimensions: Dimensions) -> tuple[int, ...]:
    """The seasons at whose end a movement happens; by default the last."""
    return read_seasons(section, dimensions)[0 if "season" in section.entries else -1 :]


def read_distribution(root: Section, reader: Reader) -> Distribution:
    dimensions, ratio, shares = reader.dimensions, None, None
    if dimensions.n_sexes == 2:
        female = root.child("population").number("female_share", 0.5, 0.001, 0.999)
        ratio = np.array([female, 1 - female])
    section = root.child("recruitment")
    keys = set(section.entries["shares"]) if section.is_table("shares") else set()
    is_composed = bool(keys & {"base", "formula"} - {*dimensions.areas, *dimensions.patterns})
    if dimensions.n_categories > dimensions.n_sexes or (is_composed and ratio is not None):
        if not is_composed and reader.categories_in(section, "shares") in ((), SEXES):
            names = dimensions.areas if len(dimensions.areas) > 1 else dimensions.patterns
            example = f"{{ {names[0]} = 1, {names[1]} = {{ start = 1 }} }}"
            raise section.error(
                "shares", f"must share out the recruits by area or growth pattern, as in {example}."
            )
        shares = reader.field(section, "shares", Kind(start=1.0, by_sex=True, by_year=True))
        given = [p for p in find(shares, Named) if ".vary." not in p.name]
        is_anchor = [(np.all(p.fixed) and np.any(p.value)) or p.prior is not None for p in given]
        if not (is_composed or any(is_anchor) or find(shares, np.ndarray) or find(shares, Formula)):
            raise section.error(
                "shares", "is scaled to sum to 1, so one share must be known and above 0. Give one."
            )
    movements = OrderedDict((k, _movement(x, reader)) for k, x in root.child("movement").children())
    ages_first = bool(movements) and root.child("population").flag("ages_before_moving", False)
    changes_sex = dimensions.n_sexes == 2 and "sex_change" in root
    sex_change = _sex_change(root.child("sex_change"), reader) if changes_sex else None
    return Distribution(ratio, shares, movements, ages_first, sex_change)


def _sex_change(section: Section, reader: Reader) -> SexChange:
    kind = dataclasses.replace(SHARE, start=0.1)
    return SexChange(
        by_age(section, "proportion", reader, kind),
        section.choice("from", SEXES),
        _moves(section, reader.dimensions),
        section.flag("as_ss3", False),
    )


def _movement(section: Section, reader: Reader) -> Movement:
    origin, destination = (section.choice(key, reader.dimensions.areas) for key in ("from", "to"))
    if origin == destination:
        raise section.error("to", "is the area that the fish leave. Name another.")
    key, kind = ("odds", AMOUNT) if "odds" in section else ("proportion", SHARE)
    amount = by_age(section, key, reader, dataclasses.replace(kind, start=0.1))
    proportion, odds = (None, amount) if key == "odds" else (amount, None)
    return Movement(proportion, odds, origin, destination, _moves(section, reader.dimensions))
