"""The data file: a model's dimensions, its fleets and their observations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxsa.data.ss3.refusals import lacking
from jaxsa.data.ss3.tokens import Row, Tokens
from jaxsa.data.table import MAX_BINS, MAX_YEARS

_MAX_FLEETS = 200


@dataclass
class Fleet:
    """A fishery, a bycatch fleet or a survey. Areas are counted from 0.

    Attributes:
        whole_season: Its samples are of a whole season, and not of one moment.
        index, discards: Their units and their type of error.
    """

    name: str
    kind: str
    whole_season: bool
    area: int
    by_weight: bool
    has_multiplier: bool
    index: Row | None = None
    discards: Row | None = None


@dataclass(frozen=True)
class SizeMethod:
    """One way of recording size frequencies. `edges` are in kg or in cm."""

    edges: np.ndarray
    by_weight: bool
    of_biomass: bool
    keeps_smaller: bool
    constant: float
    error_type: int
    parameter: int


class DataFile:
    """Reads the file when it is made. Observations are kept as the rows of its lists.

    Attributes:
        seasons: Their lengths in years.
        population_edges, length_edges, age_edges: The lower edges of bins.
        length_settings, age_settings: The seven settings of compositions, by fleet and partition.
        ageing: For each definition of ageing error, the mean and the sd at each age.
        estimated_ageing: The number of the definition that comes from parameters, if one does.
    """

    def __init__(self, path: Path) -> None:
        self._tokens = tokens = Tokens(path)
        self._read_dimensions()
        self._read_fleets()
        self._read_totals()
        self._read_lengths()
        self._read_ages()
        has_series = tokens.integer("the number of environmental series", 0)
        self.environment = tokens.rows(3, "the environmental data") if has_series else []
        self._read_size_frequencies()
        self._read_tags()
        tokens.option("the switch for compositions by growth pattern", [0])
        tokens.option("the switch for priors on selectivity", [0])
        tokens.end(999)

    def _read_tags(self) -> None:
        tokens = self._tokens
        self.tag_releases: list[Row] = []
        if not (switch := tokens.option("the switch for tags", [0, 1, 2])):
            return
        n_groups = tokens.integer("the number of groups of tags", 1, 10_000)
        n_rows = tokens.integer("the number of recaptures", 0)
        first = tokens.integer("the first period of recaptures", 0, 1000)
        self.tag_periods = first, tokens.integer("the last period of recaptures", first, 1000)
        self.least_recaptures = tokens.integer("the least recaptures", 0) if switch == 2 else 0
        self.tag_releases = [tokens.row(8, "the releases of tags") for _ in range(n_groups)]
        self.tag_recaptures = [tokens.row(5, "the recaptures of tags") for _ in range(n_rows)]

    def _read_dimensions(self) -> None:
        tokens = self._tokens
        first = tokens.integer("the first year", 1, 9000)
        self.years = range(first, tokens.integer("the last year", first + 2, first + MAX_YEARS) + 1)
        months = tokens.numbers(tokens.integer("the number of seasons", 1, 12), "the months")
        if (months <= 0).any() or abs(months.sum() - 12) > 0.1:
            raise lacking(tokens.line, f"a year of {months.sum():g} months")
        self.seasons = months / months.sum()
        self.subseasons = tokens.integer("the number of subseasons", 2, 24)
        self.spawning_time = self._time(tokens.number("the month of spawning"))
        sexes = tokens.option("the number of sexes", [1, 2, -1])
        self.n_sexes, self.counts_females = abs(sexes), sexes == -1
        self.n_ages = tokens.integer("the oldest age", 2, MAX_BINS - 1) + 1
        self.n_areas = tokens.integer("the number of areas", 1, 20)

    def _time(self, month: float) -> float:
        if not 1 <= month < 13:
            raise self._tokens.line.error(f"the month is {month:g}. Write one from 1 to under 13.")
        return (month - 1) / 12

    def _read_fleets(self) -> None:
        tokens, self.fleets = self._tokens, []
        for _ in range(tokens.integer("the number of fleets", 1, _MAX_FLEETS)):
            kind = ("fishery", "bycatch", "survey")[tokens.option("the fleet type", [1, 2, 3]) - 1]
            whole_season = tokens.number("the fleet's timing") < 0 and kind != "survey"
            area = tokens.integer("the fleet's area", 1, self.n_areas) - 1
            by_weight = tokens.integer("the units of catch") == 1
            has_multiplier = tokens.flag("the switch for a catch multiplier")
            name = tokens.word("the fleet's name")
            if name in (fleet.name for fleet in self.fleets):
                name = f"{name}_{len(self.fleets) + 1}"
            self.fleets.append(Fleet(name, kind, whole_season, area, by_weight, has_multiplier))
        bycatch = sum(fleet.kind == "bycatch" for fleet in self.fleets)
        self.bycatch = [tokens.row(6, "the settings of bycatch fleets") for _ in range(bycatch)]

    def fleet_of(self, row: Row, position: int) -> Fleet:
        """A negative number marks a row that is not fitted."""
        count = len(self.fleets)
        if not (number := abs(row.integer(position, "the fleet", -count, count))):
            raise row.line.error(f"the fleet is 0. Write one from 1 to {count}.")
        return self.fleets[number - 1]

    def _in_seasons(self, row: Row) -> list[Row]:
        """Put a catch of a season past the last into the last. One of season 0 is shared by all.

        The sd of such a shared catch is not used, and is given as NaN.
        """
        (year, season, fleet, amount, sd), count = row.values, len(self.seasons)
        if season >= 1:
            return [Row(np.array([year, min(int(season), count), fleet, amount, sd]), row.line)]
        shared = ([year, k + 1, fleet, amount / count, np.nan] for k in range(count))
        return [Row(np.array(values), row.line) for values in shared]

    def _read_totals(self) -> None:
        tokens = self._tokens
        self.catches = [x for row in tokens.rows(5, "the catches") for x in self._in_seasons(row)]
        for fleet in self.fleets:
            fleet.index = tokens.row(4, f"the units of the index of {fleet.name}")
        self.indices = tokens.rows(5, "the indices")
        count = tokens.integer("the number of fleets with discards", 0, len(self.fleets))
        for row in [tokens.row(3, "the units of discards") for _ in range(count)]:
            self.fleet_of(row, 0).discards = row
        self.discards = tokens.rows(5, "the discards") if count else []
        self.mean_sizes, self.mean_size_degrees = [], 0.0
        if tokens.flag("the switch for mean body size"):
            self.mean_size_degrees = tokens.number("the degrees of freedom of mean body size")
            self.mean_sizes = tokens.rows(7, "the mean body sizes")

    def _edges(self, what: str) -> np.ndarray:
        count = self._tokens.integer(f"the number of {what}", 2, MAX_BINS)
        return self._tokens.rising(count, f"the edges of the {what}")

    def _settings(self, by_partition: bool) -> dict[tuple[str, int], Row]:
        what, names = "the settings of compositions", [fleet.name for fleet in self.fleets]
        if not by_partition:
            rows = {name: self._tokens.row(7, what) for name in names}
            return {(name, part): row for name, row in rows.items() for part in range(3)}
        by_fleet = {}
        for row in self._tokens.rows(9, what):
            name, settings = self.fleet_of(row, 0).name, Row(row.values[2:], row.line)
            if row.values[0] < 0:
                by_fleet |= {
                    (x, part): settings for x in names[names.index(name) :] for part in range(3)
                }
            else:
                by_fleet[name, row.integer(1, "the partition", 0, 2)] = settings
        return by_fleet

    def _read_lengths(self) -> None:
        tokens, edges = self._tokens, None
        method = tokens.option("the method of population length bins", [1, 2, 3])
        if method == 2:
            width, first, last = tokens.numbers(3, "the width and limits of the population's bins")
            if not (width > 0 and 1 <= (last - first) / width < MAX_BINS):
                raise tokens.line.error(f"the population needs 2 to {MAX_BINS} length bins.")
            edges = first + width * np.arange(int((last - first) / width + 1e-9) + 1)
        elif method == 3:
            edges = self._edges("population length bins")
        self.lengths, self.length_settings, self.length_edges = [], {}, edges
        if layout := tokens.integer("the switch for length data", 0, 2):
            self.length_settings = self._settings(layout == 2)
            self.length_edges = self._edges("length bins")
            width = 6 + self.n_sexes * len(self.length_edges)
            self.lengths = tokens.rows(width, "the length compositions")
        if (
            self.length_edges is None
            or min(self.length_edges[0], 0 if edges is None else edges[0]) < 0
        ):
            raise tokens.line.error("the model needs length bins, which start at 0 or more.")
        self.population_edges = np.maximum(self.length_edges if edges is None else edges, 0.001)

    def _read_ages(self) -> None:
        tokens, self.ages, self.age_settings, self.range_method = self._tokens, [], {}, 1
        count = tokens.integer("the number of age bins", 0, MAX_BINS)
        self.age_edges, self.ageing = tokens.rising(count, "the edges of the age bins"), []
        self.estimated_ageing: int | None = None
        if count:
            for _ in range(tokens.integer("the number of definitions of ageing error", 0, 1000)):
                means, sds = (tokens.numbers(self.n_ages, "the ageing error") for _ in range(2))
                if sds[0] < 0 and self.estimated_ageing is None:
                    self.estimated_ageing = len(self.ageing) + 1
                elif (sds < 0).any():
                    raise tokens.line.error(
                        "only one ageing error can have a negative sd, at age 0."
                    )
                sds = np.maximum(sds, 1e-9)
                self.ageing.append(
                    (np.where(means <= -1, np.arange(self.n_ages) + 0.5, means), sds)
                )
            self.age_settings = self._settings(False)
            self.range_method = tokens.option("the method of length ranges", [1, 2, 3])
            self.ages = tokens.rows(9 + self.n_sexes * count, "the age compositions")
        has_sizes = tokens.integer("the switch for mean size at age") > 0
        width = 7 + 2 * self.n_sexes * count
        self.sizes_at_age = tokens.rows(width, "the mean sizes at age") if has_sizes else []

    def _read_size_frequencies(self) -> None:
        tokens, what = self._tokens, "the number of size-frequency methods"
        count = tokens.integer(what, -1, 100)
        has_errors = count == -1
        count = tokens.integer(what, 0, 100) if has_errors else count
        bins = [tokens.integer("the number of size bins", 2, MAX_BINS) for _ in range(count)]
        units = [tokens.option("the units of size frequencies", [1, 2]) for _ in range(count)]
        scales = [tokens.option("the scale of size bins", range(1, 1 + 2 * k)) for k in units]
        constants = tokens.numbers(count, "the constants of size frequencies")
        n_rows = sum(tokens.integer("the number of size frequencies", 0) for _ in range(count))
        types, parameters = [0] * count, [0] * count
        if has_errors:
            types = [tokens.option("the type of error", [0, 1, 2]) for _ in range(count)]
            parameters = [tokens.integer("the number of a parameter", 0) for _ in range(count)]
        self.size_methods = []
        for k in range(count):
            edges = tokens.rising(bins[k], "the edges of the size bins")
            sizes = np.abs(edges) * (1, 0.4536, 1, 2.54)[scales[k] - 1]
            options = (
                scales[k] < 3,
                units[k] == 1,
                bool(edges[0] < 0),
                float(constants[k]),
                types[k],
                parameters[k],
            )
            self.size_methods.append(SizeMethod(sizes, *options))
        self.size_frequencies = []
        for _ in range(n_rows):
            method, line = tokens.integer("the size-frequency method", 1, count), tokens.line
            values = tokens.numbers(6 + self.n_sexes * bins[method - 1], "the size frequencies")
            self.size_frequencies.append((method - 1, Row(values, line)))

    def environment_series(self, series: int, last_year: int) -> dict[int, float]:
        """Give a series by year, from the one before the first. A negative year rescales it."""
        rows = [row for row in self.environment if row.values[1] == series]
        by_year = {row.integer(0, "the year"): float(row.values[2]) for row in rows}
        used = {year: x for year, x in by_year.items() if self.years[0] - 1 <= year <= last_year}
        if not (codes := [year for year in by_year if year < 0]) or not used:
            return used
        values, sd = np.array(list(used.values())), 1.0
        if codes[-1] == -1:
            # This is SS3's formula, which is not the usual one.
            sd = np.sqrt(values @ values / max(len(values) - 1, 1) - values.mean() ** 2)
        if not sd > 0:
            raise rows[0].line.error(f"environmental series {series} has no spread to scale by.")
        return dict(zip(used, ((values - values.mean()) / sd).tolist(), strict=True))

    @property
    def n_dirichlet(self) -> int:
        """How many parameters of the Dirichlet-multinomial the control file holds."""
        rows = [*self.length_settings.values(), *self.age_settings.values()]
        numbers = [row.integer(5, "the parameter", 0, 1000) for row in rows if row.values[4] > 0]
        return max([0, *numbers, *(x.parameter for x in self.size_methods if x.error_type)])
