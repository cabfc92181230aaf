"""The control file: a model's options and its parameter lines."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxsa.data.ss3 import splines
from jaxsa.data.ss3.data_file import DataFile, Fleet
from jaxsa.data.ss3.lines import LineReader, ParameterLine, with_short_lines
from jaxsa.data.ss3.refusals import lacking, refuse
from jaxsa.data.ss3.tokens import Row, Tokens
from jaxsa.data.text import first_lines

Lines = list[ParameterLine]
SEXES = ("Fem", "Mal")
# The bounds, start, prior mean, prior sd and prior type of the lines of tags that SS3 makes up.
_TAG_LINES = {
    "loss_init": (-10, 10, -7, -7, 0.001, 1),
    "loss_chronic": (-10, 10, -7, -7, 0.001, 1),
    "overdispersion": (1, 10, 2, 2, 0.001, 1),
    "report_fleet": (-10, 10, 7, 7, 0.001, 1),
    "rpt_decay_fleet": (-4, 0, 0, 0, 2, 6),
}
_GROWTH = ("L_at_Amin", "L_at_Amax", "VonBert_K", "CV_young", "CV_old")
_DOUBLE_NORMAL = ("peak", "top", "ascend", "descend", "start", "end")
_LOGISTIC = ("inflection", "width")
_RANGE = ("first", "last")
# The names of each pattern's lines. The others have numbers.
_PATTERNS = {
    "Size": {0: (), 1: _LOGISTIC, 5: _RANGE, 11: _RANGE, 15: (), 22: _DOUBLE_NORMAL[:4]}
    | dict.fromkeys([2, 23, 24], _DOUBLE_NORMAL),
    "Age": {0: (), 10: (), 11: _RANGE, 12: _LOGISTIC, 15: (), 20: _DOUBLE_NORMAL},
}
# The further lines of each stock-recruit option, after log R0 and steepness.
_OF_CURVES = {5: ("least",), 7: ("shape",), 8: ("shape",), 9: ("shape",), 10: ("ln_a", "ln_b")}
_SEASONAL = (
    *("Wtlen_1_Fem", "Wtlen_2_Fem", "Mat50", "Mat_slope", "Eggs_1", "Eggs_2"),
    *("Wtlen_1_Mal", "Wtlen_2_Mal", "L_at_Amin", "VonBert_K"),
)
_AGEING = ("first_age", "bias_young", "bias_old", "bias_rate", "sd_young", "sd_old", "sd_rate")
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
class SemiParametric:
    """Deviations by year and by age or length bin, in one fleet's selectivity.

    Attributes:
        axis: "Size" or "Age".
        first: The position of its first age or bin.
        sds: For the first ages. The last holds for all older ones.
        correlations: Between years and between ages, if it has them.
        outside: The rules for earlier and for later years.
    """

    fleet: str
    axis: str
    years: range
    first: int
    phase: int
    sds: Lines
    correlations: Lines
    outside: tuple[int, int]
    deviations: np.ndarray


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
        self.is_3_30_25 = "V3.30.25" in " ".join(first_lines(path)[:3])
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
        self._read_tags()
        self.adjustments = tokens.rows(3, "the variance adjustments")
        self.last_lambda_phase = tokens.integer("the last phase of lambdas")
        self.counts_log_sd = tokens.flag("the switch for terms in log sd")
        self.lambdas = tokens.rows(5, "the lambdas")
        if tokens.integer("the switch for extra standard errors", 0, 2):
            tokens.skip_to(999, "the end mark, 999")
        else:
            tokens.end(999)

    @property
    def has_seasonal_weight(self) -> bool:
        return any(name.startswith("Wtlen") for name in self.seasonal)

    def lines_by_block(self) -> dict[str, Lines]:
        """List all lines under the names of their blocks in the par file."""
        of_2d = [line for part in self.semi_parametric for line in (*part.sds, *part.correlations)]
        seasonal = [line for lines in self.seasonal.values() for line in lines]
        return {
            "MGparm": [*with_short_lines(self.biology), *seasonal],
            "SRparm": list(with_short_lines(self.recruitment)),
            "recdev_cycle_parm": self.cycle,
            "init_F": list(self.initial_f.values()),
            "Q_parm": list(with_short_lines(self.catchability)),
            "selparm": [*with_short_lines(self.selection), *of_2d],
            "TG_parm": [line for lines in self.tag_lines.values() for line in lines],
        }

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
        self.m_option = tokens.option("the option for natural mortality", range(7))
        by_age = data.n_sexes * self.n_patterns * data.n_ages
        count = {2: 1, 3: by_age, 4: by_age, 5: 1, 6: 2}.get(self.m_option, 0)
        if self.m_option == 1:
            self.m_values = tokens.rising(
                tokens.integer("the number of ages of M", 1, 200), "those"
            )
        else:
            self.m_values = tokens.numbers(count, "the ages or values of natural mortality")
        self.m_line = tokens.line
        self.growth_option = tokens.option("the growth option", [1, 2, 3, 4, 5, 8])
        self.growth_line, self.growth_ages = tokens.line, [0.0, 999.0]
        if self.growth_option == 8:
            tokens.numbers(2, "the two ages of growth")
        else:
            self.growth_ages = tokens.rising(2, "the two ages of growth").tolist()
        self.plus_group_code = tokens.number("the growth within the plus group")
        if self.plus_group_code < -1 and self.plus_group_code not in (-999, -998, -997):
            refuse(tokens.line, f"the code {self.plus_group_code:g} for the plus group")
        tokens.number("an unused value")
        count = (
            tokens.integer("the number of ages of K", 0, 200) if 2 < self.growth_option < 6 else 0
        )
        self.k_ages = [tokens.integer("an age of K", 0, data.n_ages - 1) for _ in range(count)]
        self.added_sd = tokens.number("the constant added to the sd of length")
        self.spread_option = tokens.option("the option for the spread of lengths", range(5))
        self.maturity_option = tokens.option("the maturity option", range(1, 7))
        size = {3: data.n_ages, 4: data.n_ages, 6: len(data.population_edges)}
        values = tokens.numbers(self.n_patterns * size.get(self.maturity_option, 0), "the maturity")
        self.maturity_line = tokens.line
        self.maturity_values = values.reshape(self.n_patterns, -1)
        self.uses_weights |= self.maturity_option == 5
        self.first_mature_age = int(tokens.number("the first mature age"))
        self.fecundity_option = tokens.option("the fecundity option", range(1, 6))
        self.sex_change = tokens.option("the option for hermaphroditism", [0, 1, -1])
        if self.sex_change:
            self.sex_change_settings = tokens.row(2, "the settings of hermaphroditism")
        self.offset_method = tokens.option("the method of offsets", [1, 2, 3])

    def _read_biology(self) -> None:
        data, long, self.groups = self._data, self._lines.long, {}
        names = ["NatM"] * (self.m_option not in (3, 4))
        if self.m_option == 1:
            names = [f"NatM_break_{k + 1}" for k in range(len(self.m_values))]
        elif self.m_option == 5:
            names = [f"NatM_p{k + 1}" for k in range(6 if self.m_values[0] == 3 else 4)]
        further = {2: ["Richards"], 8: ["Cessation"]}.get(self.growth_option, [])
        growth = *_GROWTH[:3], *further, *(f"Age_K_{age}" for age in self.k_ages), *_GROWTH[3:]
        of_females = ("Mat50", "Mat_slope"), ("Eggs_1", "Eggs_2")
        for sex in range(data.n_sexes):
            for pattern in range(self.n_patterns):
                kinds = names, growth, ("Wtlen_1", "Wtlen_2"), *(((), ()) if sex else of_females)
                label = f"{SEXES[sex]}_GP_{pattern + 1}"
                lines = (long(*(f"{name}_{label}" for name in of_kind)) for of_kind in kinds)
                self.groups[sex, pattern] = Group(*lines)
        of_sex_change = "Herm_inflection", "Herm_sd", "Herm_asymptote"
        self.sex_change_lines = long(*of_sex_change) if self.sex_change else []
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
        (self.cohort_growth,) = long("CohortGrowDev")
        numbers = range(1, len(self.movements) + 1)
        self.movement_lines = [long(f"MoveParm_A_{k}", f"MoveParm_B_{k}") for k in numbers]
        self.platoon_lines = long("Platoon_sd_ratio") if self.platoon_ratio < 0 else []
        self.ageing_lines = long(*(f"AgeKey_{x}" for x in _AGEING)) if data.estimated_ageing else []
        scaled = [(k, fleet) for k, fleet in enumerate(data.fleets, 1) if fleet.has_multiplier]
        self.multipliers = {fleet.name: long(f"Catch_Mult_{k}")[0] for k, fleet in scaled}
        self.female_shares = long(*(f"FracFemale_GP_{k}" for k in patterns))
        self.biology = [
            x for group in self.groups.values() for lines in vars(group).values() for x in lines
        ]
        self.biology += [
            *self.sex_change_lines,
            *self.distribution,
            self.cohort_growth,
            *(x for pair in self.movement_lines for x in pair),
        ]
        self.biology += [*self.platoon_lines, *self.ageing_lines]
        self.biology += [*self.multipliers.values(), *self.female_shares]
        self._lines.read_variation(self.biology, self._switches[0])
        seasonal = [name for name in _SEASONAL if self._tokens.integer("a seasonal switch") > 0]
        seasons = range(1, len(data.seasons) + 1)
        self.seasonal = {
            x: [self._lines.short(f"{x}_season{k}") for k in seasons] for x in seasonal
        }

    def _read_stock_recruit(self) -> None:
        tokens = self._tokens
        self.curve_option = tokens.option("the stock-recruit option", range(2, 11))
        self.starts_on_curve = tokens.flag("the switch for steepness at the start")
        tokens.number("an unused value")
        names = (
            "LN_R0",
            "steep",
            *_OF_CURVES.get(self.curve_option, ()),
            "sigmaR",
            "regime",
            "autocorr",
        )
        self.recruitment = self._lines.long(*(f"SR_{name}" for name in names))
        self._lines.read_variation(self.recruitment, self._switches[1])

    def _read_deviations(self, last_data_year: int) -> Deviations:
        tokens, years, oldest = self._tokens, self._data.years, self._data.n_ages - 1
        kind = tokens.option("the type of recruitment deviations", range(5))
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
        self.cycle: Lines = []
        if tokens.flag("the switch for advanced options"):
            given = tokens.integer("the first year of early deviations")
            early = min(max(given if given > 0 else first + given, years[0] - oldest), first)
            phases[0], phases[2] = (tokens.integer("a phase of deviations") for _ in range(2))
            weight = tokens.number("the lambda of late deviations")
            ramp = tokens.numbers(5, "the ramp of the bias correction").tolist()
            length = tokens.integer("the length of a cycle in recruitment", high=1000)
            bounds = tuple(tokens.rising(2, "the bounds of the deviations").tolist())
            count = tokens.integer("the number of given deviations", 0, 5000)
            self.cycle = self._lines.long(*(f"RecrDev_Cycle_{k + 1}" for k in range(length)))
            for _ in range(count):
                year = tokens.integer("the year of a deviation")
                values[year] = tokens.number("a deviation")
        has_forecast = self._lines.last_year > years[-1]
        late = range(last + 1, self._lines.last_year + 1 if has_forecast else last + 1)
        eras = (range(early, first), range(first, last + 1), late) if kind else (range(0),) * 3
        listed = frozenset(values)
        return Deviations(kind, eras, tuple(phases), weight, ramp, bounds, values, last, listed)  # pyright: ignore[reportArgumentType]

    def _read_fishing(self) -> None:
        tokens, data = self._tokens, self._data
        self.ballpark_f = tokens.number("the ballpark F")
        self.ballpark_year = tokens.integer("the year of the ballpark F")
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
            if row.values[0] < 0:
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
        if (kind := settings.integer(2, "the type of a depletion index", 0, 2)) < 2:
            self.phase_delay, self.recruitment[0].phase = 1, 1
            self.depletion_fleet, self.fits_depletion_alone = int(settings.values[0]), kind == 1

    def _read_catchability(self) -> None:
        self.phase_delay, self.depletion_fleet, self.fits_depletion_alone = 0, 0, False
        data = self._data
        rows = self._tokens.rows(6, "the settings of catchability", ends_if_negative=True)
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
            names = ["LnQ", *links.get(row.integer(1, "the link of catchability", 0, 6), [])]
            names += ["extraSD"] * row.integer(3, "the switch for an extra sd", 0, 1)
            lines = self._lines.long(*(f"Q_{name}_fleet{k}" for name in names))
            self.q_lines[fleet.name] = dict(zip(names, lines, strict=True))
            for line in lines[1:]:
                line.variation = None  # SS3 lets only the first line vary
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
        for axis, _, fleet in pairs:
            self._set_up_spline(self.selectivity[axis, fleet.name], axis, fleet)
        self.semi_parametric: list[SemiParametric] = []
        if tokens.flag("the switch for semi-parametric selectivity"):
            while (row := tokens.row(11, "a semi-parametric selectivity")).values[0] > 0:
                self.semi_parametric.append(self._semi_parametric(row))

    def _read_tags(self) -> None:
        are_given, data = self._tokens.integer("the switch for parameters of tags"), self._data
        n_groups = len(data.tag_releases)
        n_fleets = sum(fleet.kind != "survey" for fleet in data.fleets) * bool(n_groups)
        self.tag_lines: dict[str, Lines] = {}
        for kind, (*values, prior) in _TAG_LINES.items():
            low, high, start, mean, sd = values
            count = n_fleets if kind.endswith("fleet") else n_groups
            names = [f"TG_{kind}_{k + 1}" for k in range(count)]
            made_up = [
                ParameterLine(name, low, high, start, mean, sd, prior, -4, self._tokens.line)
                for name in names
            ]
            self.tag_lines[kind] = self._lines.long(*names) if are_given else made_up

    def _semi_parametric(self, row: Row) -> SemiParametric:
        data, axis = self._data, "Size" if row.integer(7, "the axis", 1, 2) == 1 else "Age"
        limits = (1, len(data.population_edges)) if axis == "Size" else (0, data.n_ages - 1)
        first_year = row.integer(1, "the first year", data.years[0], self._lines.last_year)
        years = range(first_year, row.integer(2, "the last year", first_year, 9999) + 1)
        first = row.integer(3, "the first age or bin", *limits)
        last = row.integer(4, "the last age or bin", first, limits[1])
        with_sds = range(first, max(row.integer(5, "the last with an sd", high=last), first) + 1)
        before, after = (row.integer(k, "the rule for other years", 0, 3) for k in (9, 10))
        if 2 in (before, after):
            refuse(row.line, "the rule 2 for the other years of a selectivity")
        fleet, name = data.fleet_of(row, 0).name, f"{axis}_2D_{{}}_fleet{row.values[0]:g}"
        sds = [self._lines.short(name.format(f"sd_{k}")) for k in with_sds]
        kinds = ("rho_year", "rho_age") if row.values[6] else ()
        correlations = [self._lines.short(name.format(kind)) for kind in kinds]
        for line in correlations:
            line.phase = -1
        place, blank = (axis, years, first - limits[0]), np.zeros((len(years), last - first + 1))
        phase = row.integer(8, "the phase")
        return SemiParametric(fleet, *place, phase, sds, correlations, (before, after), blank)

    def _set_up_spline(self, selection: Selectivity, axis: str, fleet: Fleet) -> None:
        if (pattern := selection.options.values[0] % 100) not in (27, 42):
            return
        code, asks = selection.curve[2 * (pattern == 42)], (1, 2, 11, 12)
        if code.start not in (0, 10, *asks):
            refuse(code.place, f"the set-up code {code.start:g} of a spline")
        if pattern == 42 and (code.start in asks or selection.curve[0].start in asks):
            refuse(code.place, "to set up a spline that is scaled over a range")
        if code.start in asks:
            splines.set_up(selection.curve, self._data, fleet, axis == "Size")

    def _selectivity(self, axis: str, fleet: int, row: Row) -> Selectivity:
        pattern, discards = (
            row.integer(0, "the pattern"),
            row.integer(1, "the discard option", high=4),
        )
        sexes, special = (
            row.integer(2, "the sex option", 0, 4),
            row.integer(3, "its special value", -500, 500),
        )
        n_ages, n_sexes = self._data.n_ages, self._data.n_sexes
        pattern = pattern % 100 if axis == "Age" and pattern > 0 else pattern
        of_walk = abs(special) + 1 if special else n_ages
        counts = {6: 2 + special, 8: 8, 9: 6, 21: 2 * special, 25: 3, 43: 4 + special}
        if axis == "Age":
            counts = {13: 8, 14: n_ages, 16: 2, 17: of_walk, 18: 8, 19: 6, 26: 3, 41: of_walk + 2}
            counts |= dict.fromkeys([44, 45], 2 + n_sexes * (1 + special))
        if special < {6: 2, 43: 2, 21: 1, 27: 2, 42: 2, 44: 1, 45: 1}.get(pattern, special):
            raise row.line.error(f"the pattern {pattern} needs a greater special value.")
        if pattern in (27, 42):
            knots = (f"{x}_{k + 1}" for x in ("knot", "value") for k in range(special))
            names = *_RANGE * (pattern == 42), "code", "first_slope", "last_slope", *knots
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
