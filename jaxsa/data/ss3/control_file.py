"""The control file: a model's options and its parameter lines."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxsa.data.ss3.data_file import DataFile, Fleet
from jaxsa.data.ss3.lines import LineReader, ParameterLine
from jaxsa.data.ss3.tokens import Row, Tokens, lacking

Lines = list[ParameterLine]
SEXES = ("Fem", "Mal")
_GROWTH = ("L_at_Amin", "L_at_Amax", "VonBert_K", "CV_young", "CV_old")
_DOUBLE_NORMAL = ("peak", "top", "ascend", "descend", "start", "end")
_LOGISTIC = ("inflection", "width")
# The names of each pattern's lines. The others have as many as their `special` says.
_PATTERNS = {
    "Size": {
        0: (),
        1: _LOGISTIC,
        2: _DOUBLE_NORMAL,
        5: ("first", "last"),
        15: (),
        24: _DOUBLE_NORMAL,
    },
    "Age": {0: (), 10: (), 11: ("first", "last"), 12: _LOGISTIC, 15: (), 20: _DOUBLE_NORMAL},
}
_RETENTION = ("inflection", "width", "asymptote", "male")
_DOME = ("dome_inflection", "dome_width", "dome_male")


@dataclass(frozen=True)
class Group:
    """The lines of biology for one sex of one growth pattern."""

    m: Lines
    growth: Lines
    weight: Lines
    maturity: Lines
    fecundity: Lines


@dataclass(frozen=True)
class Selectivity:
    """One fleet's options by length or by age, and their lines."""

    options: Row
    curve: Lines
    retention: Lines
    discard_mortality: Lines
    offsets: Lines

    @property
    def lines(self) -> Lines:
        return [*self.curve, *self.retention, *self.discard_mortality, *self.offsets]


@dataclass
class Deviations:
    """The deviations of recruitment, whose early, main and late years follow each other.

    Attributes:
        phases: Of those three.
        ramp: The four years of the bias correction, and its greatest value.
        last_main_year: It is set even if there are no deviations.
        listed: The years whose values the control file gives.
    """

    kind: int
    eras: tuple[range, range, range]
    phases: tuple[int, int, int]
    late_weight: float
    ramp: list[float]
    bounds: tuple[float, float]
    values: dict[int, float]
    last_main_year: int
    listed: frozenset[int]


class ControlFile:
    """Reads the file when it is made.

    Attributes:
        groups: By sex and growth pattern, both counted from 0.
        biology, recruitment, catchability, selection: All long lines, as the par file groups them.
        phase_delay: 1 if a depletion index takes the first phase, and puts off all the others.
        f_phases: For the fleets that it lists, the start value and the phase of their F.
    """

    def __init__(
        self, path: Path, data: DataFile, forecast_years: int, years_left_out: int
    ) -> None:
        self._tokens = tokens = Tokens(path)
        self._data, self._lines = (
            data,
            LineReader(tokens, data.years, data.years[-1] + forecast_years),
        )
        self._read_structure()
        self._read_biology_options()
        self._read_biology()
        self._read_stock_recruit()
        self.deviations = self._read_deviations(data.years[-1] - years_left_out)
        self._read_fishing()
        self._read_catchability()
        self._read_selectivity()
        self.adjustments = tokens.rows(3, "the variance adjustments")
        self.last_lambda_phase = tokens.integer("the last phase of lambdas")
        self.counts_log_sd = tokens.flag("the switch for terms in log sd")
        self.lambdas = tokens.rows(5, "the lambdas")
        if tokens.integer("the switch for extra standard errors", 0, 2):
            tokens.skip_to(999, "the end mark, 999")
        else:
            tokens.end(999)

    def _read_structure(self) -> None:
        tokens, data = self._tokens, self._data
        self.uses_weights = tokens.flag("the switch for wtatage.ss")
        self.n_patterns = tokens.integer("the number of growth patterns", 1, 20)
        self.platoons, self.platoon_ratio = np.ones(1), 1.0
        if (count := tokens.option("the number of platoons", [1, 3, 5])) > 1:
            if not (ratio := tokens.number("the ratio of the platoons' sd")):
                raise tokens.line.error("the ratio of the platoons' sd cannot be 0.")
            shares = tokens.numbers(count, "the shares of the platoons")
            usual = {3: [0.15, 0.7, 0.15], 5: [0.031, 0.237, 0.464, 0.237, 0.031]}[count]
            shares = np.array(usual) if shares[0] < 0 else shares
            self.platoons, self.platoon_ratio = shares / max(shares.sum(), 1e-300), ratio
        self.distribution_method = tokens.option("the method of sharing recruits", [2, 3, 4])
        tokens.number("an unused value")
        count = tokens.integer("the number of settlements", 1, 1000)
        tokens.number("an unused value")
        self.settlements = [tokens.row(4, "the settlements") for _ in range(count)]
        count = tokens.integer("the number of movements", 0, 1000) if data.n_areas > 1 else 0
        self.first_moving_age = tokens.number("the first age that moves") if count else 0.0
        self.movements = [tokens.row(6, "the movements") for _ in range(count)]
        self._lines.read_patterns()
        tokens.number("the check of bounds")
        self._switches = tokens.numbers(5, "the switches for time-varying lines")

    def _read_biology_options(self) -> None:
        tokens, data = self._tokens, self._data
        self.m_option = tokens.option("the option for natural mortality", [0, 1, 2, 3, 6])
        count = {2: 1, 3: data.n_sexes * self.n_patterns * data.n_ages, 6: 2}.get(self.m_option, 0)
        if self.m_option == 1:
            self.m_values = tokens.rising(
                tokens.integer("the number of ages of M", 1, 200), "those"
            )
        else:
            self.m_values = tokens.numbers(count, "the ages or values of natural mortality")
        self.m_line = tokens.line
        tokens.option("the growth option", [1])
        self.growth_ages = tokens.rising(2, "the two ages of growth").tolist()
        self.plus_group_code = tokens.number("the growth within the plus group")
        if self.plus_group_code <= 0 and self.plus_group_code not in (-999, -998, -997):
            raise lacking(tokens.line, f"the code {self.plus_group_code:g} for the plus group")
        tokens.number("an unused value")
        self.added_sd = tokens.number("the constant added to the sd of length")
        self.spread_option = tokens.option("the option for the spread of lengths", range(4))
        self.maturity_option = tokens.option("the maturity option", range(1, 7))
        size = {3: data.n_ages, 4: data.n_ages, 6: len(data.population_edges)}
        values = tokens.numbers(self.n_patterns * size.get(self.maturity_option, 0), "the maturity")
        self.maturity_line = tokens.line
        self.maturity_values = values.reshape(self.n_patterns, -1)
        self.uses_weights |= self.maturity_option == 5
        self.first_mature_age = int(tokens.number("the first mature age"))
        self.fecundity_option = tokens.option("the fecundity option", range(1, 6))
        tokens.option("the option for hermaphroditism", [0])
        self.offset_method = tokens.option("the method of offsets", [1, 2, 3])

    def _read_biology(self) -> None:
        data, long, self.groups = self._data, self._lines.long, {}
        count = {1: len(self.m_values), 3: 0}.get(self.m_option, 1)
        names = (
            [f"NatM_break_{k + 1}" for k in range(count)]
            if self.m_option == 1
            else ["NatM"] * count
        )
        of_females = ("Mat50", "Mat_slope"), ("Eggs_1", "Eggs_2")
        for sex in range(data.n_sexes):
            for pattern in range(self.n_patterns):
                kinds = names, _GROWTH, ("Wtlen_1", "Wtlen_2"), *(((), ()) if sex else of_females)
                label = f"{SEXES[sex]}_GP_{pattern + 1}"
                lines = (long(*(f"{name}_{label}" for name in of_kind)) for of_kind in kinds)
                self.groups[sex, pattern] = Group(*lines)
        patterns, names = range(1, self.n_patterns + 1), []
        if self.distribution_method == 2:
            times = dict.fromkeys(tuple(row.values[[1, 3]]) for row in self.settlements)
            names = [
                *(f"GP_{k}" for k in patterns),
                *(f"area_{k + 1}" for k in range(data.n_areas)),
            ]
            names += [f"time_{k + 1}" for k in range(len(times))]
        elif self.distribution_method == 3:
            names = [f"settlement_{k + 1}" for k in range(len(self.settlements))]
        self.distribution = long(*(f"RecrDist_{name}" for name in names))
        cohorts = long("CohortGrowDev")
        if cohorts[0].varies:
            raise lacking(cohorts[0].place, "growth that differs among cohorts")
        numbers = range(1, len(self.movements) + 1)
        self.movement_lines = [long(f"MoveParm_A_{k}", f"MoveParm_B_{k}") for k in numbers]
        self.platoon_lines = long("Platoon_sd_ratio") if self.platoon_ratio < 0 else []
        scaled = [(k, fleet) for k, fleet in enumerate(data.fleets, 1) if fleet.has_multiplier]
        self.multipliers = {fleet.name: long(f"Catch_Mult_{k}")[0] for k, fleet in scaled}
        self.female_shares = long(*(f"FracFemale_GP_{k}" for k in patterns))
        self.biology = [
            x for group in self.groups.values() for lines in vars(group).values() for x in lines
        ]
        self.biology += [
            *self.distribution,
            *cohorts,
            *(x for pair in self.movement_lines for x in pair),
        ]
        self.biology += [*self.platoon_lines, *self.multipliers.values(), *self.female_shares]
        self._lines.read_variation(self.biology, self._switches[0])
        for _ in range(10):
            self._tokens.option("a switch for seasonal biology", [0])

    def _read_stock_recruit(self) -> None:
        tokens = self._tokens
        self.curve_option = tokens.option("the stock-recruit option", [2, 3, 4])
        self.starts_on_curve = tokens.flag("the switch for steepness at the start")
        tokens.number("an unused value")
        names = "LN_R0", "steep", "sigmaR", "regime", "autocorr"
        self.recruitment = self._lines.long(*(f"SR_{name}" for name in names))
        self._lines.read_variation(self.recruitment, self._switches[1])

    def _read_deviations(self, last_data_year: int) -> Deviations:
        tokens, years, oldest = self._tokens, self._data.years, self._data.n_ages - 1
        kind = tokens.option("the type of recruitment deviations", [0, 1, 2])
        first, last = (
            tokens.integer("a year of the main deviations", -9999, 9999) for _ in range(2)
        )
        first, last = max(first, years[0] - oldest), min(last, last_data_year)
        if kind and first > last:
            raise tokens.line.error(
                "the main deviations of recruitment are in no year of the model."
            )
        early, phases, weight = first, [-4, tokens.integer("their phase"), 0], 1.0
        ramp, bounds, values = (
            [years[0] - 1000, years[0] - oldest, last, years[-1] + 1, 1],
            (-5, 5),
            {},
        )
        if tokens.flag("the switch for advanced options"):
            given = tokens.integer("the first year of early deviations")
            early = min(max(given if given > 0 else first + given, years[0] - oldest), first)
            phases[0], phases[2] = (tokens.integer("a phase of deviations") for _ in range(2))
            weight = tokens.number("the lambda of late deviations")
            ramp = tokens.numbers(5, "the ramp of the bias correction").tolist()
            tokens.option("the length of a cycle in recruitment", [0])
            bounds = tuple(tokens.rising(2, "the bounds of the deviations").tolist())
            for _ in range(tokens.integer("the number of given deviations", 0, 5000)):
                year = tokens.integer("the year of a deviation")
                values[year] = tokens.number("a deviation")
        has_forecast = self._lines.last_year > years[-1]
        late = range(last + 1, self._lines.last_year + 1 if has_forecast else last + 1)
        eras = (range(early, first), range(first, last + 1), late) if kind else (range(0),) * 3
        listed = frozenset(values)
        return Deviations(kind, eras, tuple(phases), weight, ramp, bounds, values, last, listed)  # pyright: ignore[reportArgumentType]

    def _read_fishing(self) -> None:
        tokens, data = self._tokens, self._data
        tokens.number("the ballpark F")
        self.ballpark_line = tokens.line if tokens.integer("its year") in data.years else None
        self.f_method = tokens.option("the F method", [1, 2, 3, 4])
        self.f_line = tokens.line
        if not 0 < (max_f := tokens.number("the greatest F")) <= 100:
            raise tokens.line.error(f"the greatest F is {max_f:g}. Write one above 0, up to 100.")
        self.max_f, self.f_phases, self.f_details, self.tuning_steps = max_f, {}, [], 4
        if self.f_method == 2:
            start_and_phase = (
                tokens.number("the start value of F"),
                tokens.integer("the phase of F"),
            )
            self.f_phases = {fleet.name: start_and_phase for fleet in data.fleets}
            count = tokens.integer("the number of details of F", 0)
            self.f_details = [tokens.row(6, "the details of F") for _ in range(count)]
        has_details = False
        while self.f_method == 4:
            row = tokens.row(3, "the list of fleets' F")
            if row.values[0] in (-9999, -9998):
                has_details = row.values[0] == -9998
                break
            phase = row.integer(2, "the phase of F")
            self.f_phases[data.fleet_of(row, 0).name] = float(row.values[1]), phase
        if self.f_method > 2:
            self.tuning_steps = tokens.integer("the number of tuning steps", 1, 30)
        if has_details:
            self.f_details = tokens.rows(6, "the details of F")
        self.initial_f = {
            (fleet.name, season): self._lines.short(f"InitF_season{season + 1}_fleet{k}")
            for season in range(len(data.seasons))
            for k, fleet in enumerate(data.fleets, 1)
            if self._has_initial_catch(fleet, season)
        }

    def _has_initial_catch(self, fleet: Fleet, season: int) -> bool:
        rows = (row for row in self._data.catches if tuple(row.values[:2]) == (-999, season + 1))
        amounts = (row.values[3] for row in rows if self._data.fleet_of(row, 2) is fleet)
        return fleet.kind != "survey" and sum(amounts) != 0

    def _hold_depletion(self, settings: Row, log_q: ParameterLine) -> None:
        """The catchability of a depletion index neither floats nor is estimated."""
        log_q.phase, settings.values[5] = -1, 0
        if (kind := settings.integer(2, "the type of a depletion index")) not in (0, 2):
            raise lacking(settings.line, f"a depletion index of type {kind}")
        if kind == 0:
            self.phase_delay, self.recruitment[0].phase = 1, 1

    def _read_catchability(self) -> None:
        self.phase_delay = 0
        data, rows = self._data, self._tokens.rows(6, "the settings of catchability")
        self.q_settings = {data.fleet_of(row, 0).name: row for row in rows}
        surveyed = {data.fleet_of(row, 2).name: row for row in data.indices if row.values[0] > 0}
        self.q_lines: dict[str, dict[str, ParameterLine]] = {}
        for k, fleet in enumerate(data.fleets, 1):
            if fleet.name not in surveyed:
                continue
            if (row := self.q_settings.get(fleet.name)) is None:
                raise surveyed[fleet.name].line.error(
                    f"{fleet.name} has an index, but the control file has no catchability for it."
                )
            links = {3: ["power"], 4: ["ratio"], 5: ["offset"], 6: ["offset", "power"]}
            names = ["LnQ", *links.get(row.integer(1, "the link of catchability", 1, 6), [])]
            names += ["extraSD"] * row.integer(3, "the switch for an extra sd", 0, 1)
            lines = self._lines.long(*(f"Q_{name}_fleet{k}" for name in names))
            self.q_lines[fleet.name] = dict(zip(names, lines, strict=True))
            for line in (line for line in lines[1:] if line.varies):
                raise lacking(line.place, f"to mark {line.name} as varying in time")
            if fleet.index and fleet.index.values[1] == 34:
                self._hold_depletion(row, lines[0])
            elif row.values[5]:
                lines[0].phase = -1
        self.catchability = [
            line for of_fleet in self.q_lines.values() for line in of_fleet.values()
        ]
        self._lines.read_variation(self.catchability, self._switches[2])

    def _read_selectivity(self) -> None:
        tokens, fleets = self._tokens, list(enumerate(self._data.fleets, 1))
        pairs = [(axis, k, fleet) for axis in _PATTERNS for k, fleet in fleets]
        rows = [tokens.row(4, f"the options of selectivity of {x.name}") for *_, x in pairs]
        self.selectivity = {
            (axis, fleet.name): self._selectivity(axis, k, row)
            for (axis, k, fleet), row in zip(pairs, rows, strict=True)
        }
        self.dirichlet = self._lines.long(
            *(f"ln_DM_theta_{k + 1}" for k in range(self._data.n_dirichlet))
        )
        self.selection = [
            x for of_fleet in self.selectivity.values() for x in of_fleet.lines
        ] + self.dirichlet
        self._lines.read_variation(self.selection, self._switches[4])
        tokens.option("the switch for semi-parametric selectivity", [0])
        tokens.option("the switch for parameters of tags", [0])

    def _selectivity(self, axis: str, fleet: int, row: Row) -> Selectivity:
        pattern, discards = (
            row.integer(0, "the pattern"),
            row.integer(1, "the discard option", high=4),
        )
        sexes, special = (
            row.integer(2, "the sex option", 0, 4),
            row.integer(3, "its special value", -500, 500),
        )
        n_ages = self._data.n_ages
        counts = (
            {14: n_ages, 17: abs(special) + 1 if special else n_ages, 19: 6}
            if axis == "Age"
            else {}
        )
        if pattern == 27 and special >= 2:
            knots = (f"{x}_{k + 1}" for x in ("knot", "value") for k in range(special))
            names = "code", "first_slope", "last_slope", *knots
        elif pattern in counts:
            names = tuple(f"p{k + 1}" for k in range(counts[pattern]))
        elif (names := _PATTERNS[axis].get(pattern)) is None:
            raise lacking(row.line, f"the pattern {pattern} of selectivity by {axis.lower()}")
        offsets = ("break", "first", "at_break", "last") if sexes else ()
        if sexes > 2 and names == _DOUBLE_NORMAL:
            offsets = "peak", "ascend", "descend", "end", "height"
        elif sexes > 2 and (axis, pattern) == ("Size", 1):
            offsets = *_LOGISTIC, "height"
        elif sexes > 2:
            raise lacking(row.line, f"the sex option {sexes} with pattern {pattern}")
        retention = {1: _RETENTION, 2: _RETENTION, 4: (*_RETENTION, *_DOME)}.get(discards, ())
        by_part = {
            "": names,
            "retain_": retention,
            "dead_": _RETENTION if discards in (2, 4) else (),
        }
        lines = [
            self._lines.long(*(f"{axis}_{part}{name}_fleet{fleet}" for name in of_part))
            for part, of_part in (by_part | {"offset_": offsets}).items()
        ]
        if retention and (asymptote := lines[1][2]).low >= 0:
            # It is written as a proportion, and is estimated as a logit.
            share = min(max(asymptote.start, 1e-15), 1 - 1e-15)
            logit = 999.0 if asymptote.start == 1 else math.log(share / (1 - share))
            asymptote.start, asymptote.low, asymptote.high = logit, -10.0, 10.0
        return Selectivity(row, *lines)
