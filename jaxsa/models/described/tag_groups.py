"""Reads the table `[tag_groups]`."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxsa.data.section import Section
from jaxsa.errors import nearest
from jaxsa.models import likelihoods, tags
from jaxsa.models.described import structure
from jaxsa.models.described.declared import vector
from jaxsa.models.described.kinds import Kind
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fields import Field
from jaxsa.models.fishing import Fishery
from jaxsa.models.observations import Columns, Series
from jaxsa.models.tag_groups import GroupRecaptures, TagGroups
from jaxsa.models.terms import Term, WithTerms
from jaxsa.population.dimensions import SEXES

COUNTS, FLEETS = "tag_groups.recaptures", "tag_groups.recaptures_by_fleet"


def _rows(section: Section, key: str) -> list[Section]:
    given = section.get(key)
    if not isinstance(given, list) or not given or not all(isinstance(x, dict) for x in given):
        raise section.error(key, "must be a list of tables.")
    return section.items(key)


def _step(row: Section, reader: Reader) -> int:
    """Count the seasons from the start of the model to a row's `year` and `season`."""
    years, n_seasons = reader.years, len(reader.dimensions.seasons)
    year = row.integer("year", low=years[0], high=years[-1]) - years[0]
    return year * n_seasons + row.integer("season", 1, 1, n_seasons) - 1


def _cells(release: Section, reader: Reader) -> np.ndarray:
    """Mark the categories and the age of a release."""
    dimensions, ages = reader.dimensions, reader.ages
    areas = structure.read_areas(release, dimensions)
    sexes = [release.choice("sex", SEXES, "")] if dimensions.n_sexes == 2 else []
    is_its_age = np.array(ages) == release.integer("age", low=ages[0], high=ages[-1])
    names = [name for name in (*areas, *sexes) if name]
    categories = dimensions.in_all_of(names) if names else np.ones((dimensions.n_categories, 1))
    return (categories * is_its_age).astype(bool)


def _recaptures(
    section: Section, reader: Reader, steps: np.ndarray, fleets: list[str], last_period: int
) -> np.ndarray:
    """Tabulate the recaptures as group x period x fleet."""
    counts = np.zeros((len(steps), last_period + 1, len(fleets)))
    for row in _rows(section, "recaptures"):
        group = row.integer("group", low=1, high=len(steps)) - 1
        if (fleet := row.text("fleet")) not in fleets:
            raise row.error("fleet", f"is not one that fishes. {nearest(fleet, fleets)}")
        if (period := _step(row, reader) - steps[group]) < 0:
            raise row.error("year", "is before its group's release.")
        counts[group, min(period, last_period), fleets.index(fleet)] += row.number("count", low=0)
    return counts


def read(section: Section, reader: Reader, fisheries: Mapping[str, Fishery]) -> dict[str, Series]:
    """Make two series: the recaptures of each group in each period, and the fleets' shares."""
    releases, n_seasons = _rows(section, "releases"), len(reader.dimensions.seasons)
    steps, count = np.array([_step(release, reader) for release in releases]), len(releases)
    fleet_of_gear = [fleet.part_of or name for name, fleet in fisheries.items()]
    fleets = list(dict.fromkeys(fleet_of_gear))

    def listed(key: str, size: int, default: float, low: float, high: float) -> Field:
        kind = Kind("identity", known=default, low=low, high=high, by_age=True)
        return reader.over(range(1, size + 1)).field(section, key, kind)

    last_period = section.integer("last_period", 10, 0, 1000)
    first_period = section.integer("first_period", 0, 0, last_period)
    first_year = int(steps.min()) // n_seasons
    groups = TagGroups(
        released=np.array([release.number("count", low=0) for release in releases]),
        cells=np.array([_cells(release, reader) for release in releases]),
        release_step=steps - first_year * n_seasons,
        first_loss=listed("first_loss", count, 0.0, 0, 1),
        loss=listed("loss", count, 0.0, 0, np.inf),
        reporting=listed("reporting", len(fleets), 1.0, 0, 1),
        decay=listed("reporting_decay", len(fleets), 0.0, -np.inf, np.inf),
        fleet_of_gear=1.0 * (np.array(fleet_of_gear)[:, None] == fleets),
        first_year=first_year,
        last_period=last_period,
    )
    counts = _recaptures(section, reader, steps, fleets, last_period)
    is_fitted = np.arange(last_period + 1) >= first_period
    has_enough = counts[:, first_period:].sum(axis=(1, 2)) >= section.number("least", 0, 0)
    if not has_enough.any():
        raise section.error("least", "leaves no group to fit. Lower it.")
    group, period = np.nonzero(has_enough[:, None] & is_fitted)
    years = np.minimum((steps[group] + period) // n_seasons, len(reader.years) - 1)
    by_fleet, totals = counts[group, period], counts[group, period].sum(axis=1)
    added = section.number("constant", 1e-6, 1e-100), section.number("constant_of_sum", 0.0, 0)
    expected = GroupRecaptures(groups, group, period, *added, by_fleet=False)
    # The variance of a count is its mean times the overdispersion.
    phi = WithTerms(1.0, (Term(listed("overdispersion", count, 2.0, 1 + 1e-9, np.inf), "divides"),))
    of_counts = Series(
        np.log(totals + tags.NONE_FOUND)[:, None],
        np.ones((len(group), 1), bool),
        expected,
        tags.NegativeBinomial(group[:, None] == np.arange(count), phi),
        first_year=0,
        columns=Columns(),
        weight=vector(section, "weight", count, 1.0)[group],
        rows=years,
    )
    some = totals > 0
    if not some.any():
        raise section.error("recaptures", "has none from `first_period` on.")
    of_fleets = Series(
        by_fleet[some] / totals[some, None],
        np.ones(by_fleet[some].shape, bool),
        dataclasses.replace(expected, group=group[some], period=period[some], by_fleet=True),
        likelihoods.Multinomial(has_constant=False),
        first_year=0,
        columns=Columns(),
        weight=vector(section, "weight_by_fleet", count, 1.0)[group[some]],
        sample_size=totals[some],
        size_multiplier=1.0,
        rows=years[some],
    )
    return {COUNTS: of_counts, FLEETS: of_fleets}
