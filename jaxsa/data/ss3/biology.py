"""Describes an SS3 model's growth, mortality, spawning, recruitment and movement."""

import functools
import itertools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, Value, curve, quantity, scaled
from jaxsa.data.ss3.timing import Calendar
from jaxsa.data.ss3.tokens import Row, lacking
from jaxsa.data.table import Table


def area_name(area: int) -> str:
    return f"area {area + 1}"


class _Part(NamedTuple):
    pattern: int
    time: float
    platoon: int


class _LogWeights(NamedTuple):
    """The log weight of a movement at two ages."""

    ages: list[float]
    logs: list[Any]


class BiologyWriter:
    """Each platoon and settlement time of each growth pattern becomes a growth pattern of its own.

    Attributes:
        times: For each settlement, the years from 1 January of the year of spawning.
        parts: For each of those patterns, by name, what it stands for.
    """

    def __init__(self, parameters: Parameters, calendar: Calendar) -> None:
        self.parameters, self.calendar, self.folder = parameters, calendar, parameters.folder
        self.data, self.control = self.folder.data, (control := self.folder.control)
        self.times, self.parts = list(map(self._settlement, control.settlements)), {}
        listed = [
            row.integer(0, "the pattern", 1, control.n_patterns) - 1 for row in control.settlements
        ]
        for k in range(control.n_patterns):
            times = dict.fromkeys(
                t for pattern, t in zip(listed, self.times, strict=True) if pattern == k
            )
            for i, time in enumerate(times or self.times[:1], 1):
                name = f"pattern {k + 1}" + f" settlement {i}" * (len(times) > 1)
                for j in range(count := len(control.platoons)):
                    self.parts[name + f" platoon {j + 1}" * (count > 1)] = _Part(k, time, j)

    def _settlement(self, row: Row) -> float:
        month, age = float(row.values[1]), row.integer(3, "the age", 0, self.data.n_ages - 2)
        if not 1 <= month < 12.98:
            raise row.line.error(f"the month is {month:g}. Write one from 1 to under 13.")
        if (time := age + (month - 1) / 12) < self.data.spawning_time - 1e-9:
            raise lacking(row.line, "to settle at age 0 before the month of spawning")
        return time

    def _by_part(self, value_of: Callable[[_Part], Value]) -> Settings:
        """Write a value for each of the growth patterns that stand for SS3's."""
        values = {name: quantity(value_of(part)) for name, part in self.parts.items()}
        distinct: list[Settings] = []
        for value in values.values():
            distinct += [value] * (value not in distinct)
        terms = [
            {"replaces": value, "within": [name for name in values if values[name] == value]}
            for value in distinct[1:]
        ]
        return quantity(distinct[0], *terms)

    def _by_pattern(self, value_of: Callable[[int], Value]) -> Settings:
        """Write a value for each of SS3's growth patterns."""
        return self._by_part(lambda part: value_of(part.pattern))

    def _by_group(self, value_of: Callable[[int, int], Value]) -> Settings:
        """Write a value for each sex and each of SS3's growth patterns."""
        female = self._by_pattern(lambda pattern: value_of(0, pattern))
        male = self._by_pattern(lambda pattern: value_of(self.data.n_sexes - 1, pattern))
        return female if male == female else quantity(female, {"replaces": male, "within": "male"})

    def _value(self, kind: str, k: int, sex: int, pattern: int) -> Settings:
        """Write one of the lines of "m" or "growth", with any offset undone."""
        method, lines = self.control.offset_method, getattr(self.control.groups[sex, pattern], kind)
        line: ParameterLine = lines[k]
        is_spread = kind == "growth" and k >= len(lines) - 2
        written = self.parameters.constant(line) if is_spread else self.parameters.by_year(line)
        if kind == "growth" and self.control.k_ages and 2 < k < len(lines) - 2:
            return written  # a factor on K has no offset
        if method == 1:
            is_first = not sex and not pattern
            is_borrowed = line.start < 0 if kind == "m" else is_spread and line.start <= 0
            if is_borrowed and not is_first:
                return self._value(kind, k, 0, 0)
            is_female = sex and line.start == 0 and line.phase < 0
            return self._value(kind, k, 0, pattern) if is_female else written
        if method == 3 and (k > 0 if kind == "m" else k == len(lines) - 1):
            return quantity(self._value(kind, k - 1, sex, pattern), {"adds_to_log": written})
        if sex or pattern:
            return quantity(self._value(kind, k, 0, 0), {"adds_to_log": written})
        return written

    def _growth_value(self, k: int) -> Settings:
        return self._by_group(lambda sex, pattern: self._value("growth", k, sex, pattern))

    def _pair(self, kind: str) -> list[Settings]:
        """Write the two lines of "weight", or the females' two of "maturity" or "fecundity"."""

        def value(k: int, sex: int, pattern: int) -> Settings:
            group = self.control.groups[sex if kind == "weight" else 0, pattern]
            return self.parameters.by_year(getattr(group, kind)[k])

        return [self._by_group(functools.partial(value, k)) for k in range(2)]

    def table(self, fleet: int, season: int) -> Settings:
        """One fleet's rows of wtatage.ss, as a quantity."""
        data, table = self.data, self.folder.weights.get(fleet)
        sexes = range(1 if fleet == -2 else data.n_sexes)
        if table is None or not (table[:, season, : len(sexes)] >= 0).all():
            raise self.folder.weights_line.error(
                f"fleet {fleet} has no weights, or negative ones, for some year, sex or growth "
                f"pattern in season {season + 1}."
            )

        def of(pattern: int) -> Settings:
            by_sex = [
                Table(data.years, range(data.n_ages), table[:, season, k, pattern]) for k in sexes
            ]
            return {
                "data": dict(zip(("female", "male"), by_sex, strict=True))
                if by_sex[1:]
                else by_sex[0]
            }

        by_name = {name: of(part.pattern) for name, part in self.parts.items()}
        return by_name if len(by_name) > 1 else of(0)

    def population(self) -> Settings:
        data, names = self.data, list(self.parts)
        settings = {
            "years": [data.years[0], data.years[-1]],
            "ages": [0, data.n_ages - 1],
            "sexes": data.n_sexes,
            "spawning_time": data.spawning_time,
            "start": "deviations",
            "equilibrium": "ss3",
        }
        if ages := self.folder.starter.f_ages:
            settings["fbar"] = [min(age, data.n_ages - 3) for age in sorted(ages)]
            if self.folder.starter.f_units == 4:
                settings["fbar_by"] = "numbers"
            elif data.n_areas * data.n_sexes * len(names) > 1:
                settings["fbar_by"] = "numbers_at_each_age"
        if len(data.seasons) > 1:
            settings["seasons"] = data.seasons.tolist()
        if data.n_areas > 1:
            settings["areas"] = [area_name(k) for k in range(data.n_areas)]
        if len(names) > 1:
            settings["growth_patterns"] = names
        elif data.n_sexes == 2 and not self._has_shares():
            settings["female_share"] = self.control.female_shares[0].start
        season, passed = self.calendar.season_of(data.spawning_time)
        if passed > 1e-9 and any(
            t < 1 and self.calendar.season_of(t)[0] == season for t in self.times
        ):
            settings["recruits_after_fishing"] = True
        if self._spawns_at_age_0():
            settings["first_recruits_spawn"] = True
        if self.control.sex_change:
            settings["male_spawning_share"] = float(self.control.sex_change_settings.values[1])
        if self.movement():
            settings["ages_before_moving"] = True
        return settings | self._spawning()

    def _spawns_at_age_0(self) -> bool:
        """Say whether fish of age 0 spawn. SS3 counts them in its equilibria and its first year."""
        control, season_of = self.control, self.calendar.season_of
        season = season_of(self.data.spawning_time)[0]
        if not any(time < 1 and season_of(time)[0] == season for time in self.times):
            return False
        if control.sex_change and control.sex_change_settings.values[1]:
            return True
        if control.uses_weights:
            output = self.folder.weights.get(-2)
            return output is not None and bool((output[0, season, 0, :, 0] > 0).any())
        if control.maturity_option == 4:
            return bool(control.maturity_values[:, 0].any())
        if control.maturity_option == 3 and not control.maturity_values[:, 0].any():
            return False
        return control.first_mature_age <= 0

    def sex_change(self) -> Settings:
        control = self.control
        if not control.sex_change:
            return {}
        row, count = control.sex_change_settings, len(self.data.seasons)
        if self.data.n_sexes == 1:
            raise row.line.error("hermaphroditism needs two sexes.")
        season, first_age = (
            row.integer(0, "the season", -1, count),
            int(abs(row.values[0]) % 1 * 10 + 1e-6),
        )
        midpoint, width, height = map(self.parameters.by_year, control.sex_change_lines)
        proportion = curve("normal_integral", midpoint=midpoint, width=width, height=height)
        settings = {"from": "female" if control.sex_change > 0 else "male", "as_ss3": True}
        settings["proportion"] = proportion | {"first": first_age}
        if count > 1:
            settings["season"] = season if season > 0 else list(range(1, count + 1))
        return {"sex_change": settings}

    def _spawning(self) -> Settings:
        control, option = self.control, self.control.maturity_option
        counted = quantity(1)
        if self.data.counts_females:
            counted = self._by_pattern(lambda k: self.parameters.by_year(control.female_shares[k]))
        if control.uses_weights:
            season = self.calendar.season_of(self.data.spawning_time)[0]
            weights = {"weight": self.table(0, 0), "spawning_weight": self.table(-2, season)}
            return weights | {"maturity": counted}
        settings: Settings = {"weight": self._weight(0)}
        if control.has_seasonal_weight:
            seasons = range(len(self.data.seasons))
            settings = {"weight_by_season": {str(k + 1): self._weight(k) for k in seasons}}
        if option == 4:
            return settings | {"maturity": counted, "spawning_weight": self._listed_maturity()}
        time = self.calendar.growth_time(self.data.spawning_time)
        fecundity = {"output": self._eggs(), "time": time}
        if option in (1, 6):
            fecundity["maturity"] = self._maturity("length", 1)
            by_age = curve("flat", height=counted)
        else:
            by_age = self._maturity("age", counted)
        by_age["first"] = control.first_mature_age
        return settings | {"maturity": by_age, "fecundity": fecundity}

    def _weight(self, season: int) -> Settings:
        """Write the weight at length, with any effects of the season on its two lines."""
        values = self._pair("weight")
        for k, (label, sex) in itertools.product(range(2), [("Fem", "female"), ("Mal", "male")]):
            lines = self.control.seasonal.get(f"Wtlen_{k + 1}_{label}")
            if lines and (sex == "female" or self.data.n_sexes == 2):
                within = {"within": sex} if self.data.n_sexes == 2 else {}
                values[k] = quantity(values[k], {"adds_to_log": lines[season].name} | within)
        return curve("power", "length", factor=values[0], exponent=values[1])

    def _listed_maturity(self) -> Settings:
        return self._by_pattern(lambda pattern: self.control.maturity_values[pattern].tolist())

    def _maturity(self, by: str, height: Value) -> Settings:
        if self.control.maturity_option > 2:
            return curve("listed", by, values=scaled(self._listed_maturity(), height))
        midpoint, slope = self._pair("maturity")
        return curve("logistic", by, midpoint=midpoint, slope=scaled(slope, -1), height=height)

    def _eggs(self) -> Settings:
        option, (a, b) = self.control.fecundity_option, self._pair("fecundity")
        by = "length" if option in (2, 4) else "weight"
        if option == 1:
            return curve("polynomial", by, coefficients=[0, a, b])
        if option in (2, 3):
            return curve("power", by, factor=a, exponent=b)
        return curve("polynomial", by, coefficients=[a, b], floor=0)

    def _k_by_age(self, factors: list[Settings]) -> Settings:
        option, ages, terms = self.control.growth_option, np.arange(self.data.n_ages), []
        for age, factor in zip(self.control.k_ages, factors, strict=True):
            acts = {3: ages >= age, 4: ages <= age, 5: ages == age}[option]
            terms.append(
                {"adds_to_log": quantity(factor, link="log"), "times": (1 * acts).tolist()}
            )
        return quantity(1, *terms)

    def _first_year_of_change(self, lines: list[ParameterLine]) -> int:
        """Find the first year after the model's first in which a line of growth changes."""
        first, years = self.data.years[0], []
        for line in lines:
            spans = [
                *(line.blocks or ()),
                *[(first, 9999)] * (line.blocks is None and line.code(5) < 0),
            ]
            spans += [
                (year, year)
                for year in (*line.deviation_years, *self.parameters.years_of_series(line))
            ]
            years += [year for start, end in spans for year in (start, end + 1)]
            years += [first + 1] * (line.code(5) < 0)
        return min((year for year in years if year > first), default=9999)

    def _end_of_first_season(self) -> float:
        """Find the age from 1 January up to which SS3 reads lengths from the curve."""
        seasons, starts, ends = self.data.seasons, self.calendar.starts, set()
        for time in self.times:
            for age, season in itertools.product(range(self.data.n_ages), range(len(seasons))):
                late = self.calendar.growth_time(starts[season] + seasons[season] - 1e-6)
                if age + late - time > self.control.growth_ages[0]:
                    ends.add(age + starts[season] + seasons[season] if age else 1 + seasons[0])
                    break
        if len(ends) != 1:
            raise lacking(self.control.growth_line, "this growth, with these times of settlement,")
        return float(ends.pop())

    def _departures_from_the_curve(self, further: list[Settings]) -> Settings:
        """Describe what makes growth differ by age, by season, by year or by year class."""
        control, settings = self.control, {}
        if control.growth_option in (2, 8):
            settings["shape" if control.growth_option == 2 else "cessation"] = further[0]
        if control.k_ages:
            settings["k_by_age"] = self._k_by_age(further)
        if seasonal := control.seasonal.get("VonBert_K"):
            factors = (quantity(line.name, link="exp") for line in seasonal)
            settings["k_by_season"] = {str(k): factor for k, factor in enumerate(factors, 1)}
        lines = [line for group in control.groups.values() for line in group.growth]
        varying = [line for line in (*lines, control.cohort_growth) if line.varies]
        if control.growth_option == 8 and (varying or seasonal):
            raise lacking(control.growth_line, "to let growth that ceases vary in time")
        if varying and len(control.platoons) > 1:
            raise lacking(varying[0].place, "to let the growth of platoons vary in time")
        if control.cohort_growth.varies:
            settings["cohort"] = self.parameters.by_year(control.cohort_growth)
        if varying:
            settings["varies_from"] = min(self._first_year_of_change(varying), self.data.years[-1])
            if len(self.data.seasons) > 1 and self._plus_group() != "curve":
                settings["equal_plus_group_weights"] = True
        if varying or seasonal or control.k_ages:
            settings["curve_until"] = self._end_of_first_season()
        return settings

    def _plus_group(self) -> str | float:
        control, code = self.control, self.control.plus_group_code
        if code > 0 and control.growth_option == 8 and not control.is_3_30_25:
            raise lacking(control.growth_line, "a rate for the plus group of growth that ceases")
        if code == -999:
            return "decay"
        return "curve" if code <= -997 or (code <= 0 and control.is_3_30_25) else code

    def growth(self) -> Settings:
        control, count = self.control, len(self.control.platoons)
        lines = range(len(control.groups[0, 0].growth))
        first, second, k, *further, young, old = map(self._growth_value, lines)
        settings = {
            **{"first_length": first, "second_length": second, "k": k},
            **{"spread_young": young, "spread_old": old},
            **self._departures_from_the_curve(further),
            "ages": control.growth_ages,
            "edges": self.data.population_edges.tolist(),
            "plus_group": self._plus_group(),
            "spread": ("cv", "cv", "sd", "sd", "log_sd")[control.spread_option],
            "spread_by": "length" if control.spread_option in (0, 2) else "age",
            "added_sd": control.added_sd,
            "rough_integral": True,
        }
        if count > 1:
            offsets = {name: part.platoon - count // 2 for name, part in self.parts.items()}
            ratio = [self.parameters.constant(line) for line in control.platoon_lines]
            settings |= {"platoon": offsets, "platoon_ratio": (*ratio, control.platoon_ratio)[0]}
        return settings

    def _listed_m(self, season: int) -> Settings:
        """Write the M that is given by age. Under option 4 it is interpolated within the year."""
        by_group = self.control.m_values.reshape(-1, self.control.n_patterns, self.data.n_ages)

        def by_age(sex: int, part: _Part) -> list[float]:
            m, elapsed = by_group[sex, part.pattern], self.calendar.starts[season] - part.time % 1
            if self.control.m_option == 3:
                return m.tolist()
            is_before = season < self.calendar.season_of(part.time % 1)[0]
            between = m + (elapsed + is_before) * np.diff(m, append=m[-1])
            between[0] = between[1] if is_before else between[0]
            return between.tolist()

        female, male = (self._by_part(functools.partial(by_age, sex)) for sex in (0, -1))
        return female if male == female else quantity(female, {"replaces": male, "within": "male"})

    def _m_by_maturity(self, values: list[Settings]) -> Settings:
        height, exponent, at_length, final, *own_maturity = values
        midpoint, slope = own_maturity or self._pair("maturity")
        is_mature = np.arange(self.data.n_ages) >= self.control.first_mature_age
        return curve(
            "falling_to_maturity",
            "mean_length",
            **{"height": height, "exponent": exponent, "at_length": at_length, "final": final},
            **{
                "midpoint": midpoint,
                "slope": scaled(slope, -1),
                "is_mature": (1 * is_mature).tolist(),
            },
        )

    def _m_in(self, season: int) -> Settings:
        """Write M per year."""
        control, ages = self.control, self.control.m_values
        if control.m_option in (3, 4):
            return self._listed_m(season)
        lines = range(len(control.groups[0, 0].m))
        values = [self._by_group(functools.partial(self._value, "m", k)) for k in lines]
        if control.m_option == 1 and len(values) > 1:
            waited = self._by_part(lambda part: part.time % 1 - self.calendar.starts[season])
            return curve("line", knots=ages.tolist(), heights=values, shift=waited)
        middles = (self.calendar.starts + self.data.seasons / 2).tolist()
        if control.m_option == 5:
            return self._m_by_maturity(values) | {"time": middles[season]}
        if control.m_option not in (2, 6):
            return values[0]
        oldest = self.data.n_ages - 1
        if not 0 <= ages[0] <= min(ages[-1], oldest) or ages[-1] > oldest * (
            3 if control.m_option == 6 else 1
        ):
            raise control.m_line.error("the reference ages of M must be among the model's ages.")
        groups = control.groups.values()
        if all(any(x.varies for y in groups for x in getattr(y, kind)) for kind in ("m", "growth")):
            raise lacking(control.m_line, "to let both Lorenzen's M and growth vary in time")
        return {
            "form": "lorenzen",
            "height": values[0],
            "time": middles[season],
            "reference_ages": [int(ages[0]), int(ages[-1])],
            "reference_time": middles[season if control.m_option == 6 else 0],
        }

    def mortality(self) -> Settings:
        by_season = {str(k + 1): self._m_in(k) for k in range(len(self.data.seasons))}
        differs = any(m != by_season["1"] for m in by_season.values())
        return {"by_season": by_season} if differs else {"m": by_season["1"]}

    def _has_shares(self) -> bool:
        female = self.control.female_shares[0]
        is_known = not (female.varies or self.parameters.is_active(female.phase))
        return self.data.n_areas * len(self.parts) > 1 or (self.data.n_sexes == 2 and not is_known)

    def shares(self) -> Settings:
        """Describe when the recruits settle, and their shares by area, growth pattern and sex."""
        data, control, by_year = self.data, self.control, self.parameters.by_year
        times, by_name = list(dict.fromkeys(self.times)), {k: x.time for k, x in self.parts.items()}
        settings: Settings = {"settlement": by_name if times[1:] else times[0]}
        if not self._has_shares():
            return settings
        terms = []
        for k, (row, time) in enumerate(zip(control.settlements, self.times, strict=True)):
            pattern, area = int(row.values[0]) - 1, row.integer(2, "the area", 1, data.n_areas) - 1
            effects = pattern, control.n_patterns + area, times.index(time) - len(times)
            positions = {2: effects, 3: [k], 4: []}[control.distribution_method]
            logs = ({"adds": by_year(control.distribution[j])} for j in positions)
            within = [area_name(area)] * (data.n_areas > 1)
            if len(self.parts) > 1:
                within += [name for name, part in self.parts.items() if part[:2] == (pattern, time)]
            terms.append({"adds": quantity(0, *logs, link="exp"), "within": within})
        if len(control.platoons) > 1:
            platoons = self._by_part(lambda part: float(control.platoons[part.platoon]))
            terms.append({"multiplies": platoons})
        if data.n_sexes == 2:
            female = self._by_pattern(lambda pattern: by_year(control.female_shares[pattern]))
            terms.append({"multiplies": female, "within": "female"})
            terms.append({"multiplies": scaled(female, -1, 1), "within": "male"})
        return settings | {"shares": quantity(0, *terms)}

    def _log_weights(self, row: Row, lines: list[ParameterLine]) -> _LogWeights:
        """Write a movement's log weights. -9999 is the first movement's, -9998 its own first."""
        pairs = zip(lines, self.control.movement_lines[0], strict=True)
        young, old = (first if line.start == -9999 else line for line, first in pairs)
        logs = [self.parameters.by_year(x) for x in (young, young if old.start == -9998 else old)]
        first_age, last_age = row.values[4:].tolist()
        return _LogWeights([first_age, max(last_age, first_age + 1e-6)], logs)

    def movement(self) -> Settings:
        """Describe each movement by its odds: SS3's weight, over that of staying."""
        data, control = self.data, self.control
        weights: dict[tuple[int, int, int], dict[int, _LogWeights]] = {}
        for row, lines in zip(control.movements, control.movement_lines, strict=True):
            limits = len(data.seasons), control.n_patterns, data.n_areas, data.n_areas
            season, pattern, origin, to = (
                row.integer(k, "a movement", 1, x) - 1 for k, x in enumerate(limits)
            )
            weights.setdefault((season, origin, to), {})[pattern] = self._log_weights(row, lines)
        movements = {}
        for (season, origin, to), by_pattern in weights.items():
            if to == origin:
                continue
            odds = self._weight_at_age(by_pattern, 1)
            odds["height"] = self._share_that_may_move(season, by_pattern)
            if staying := weights.get((season, origin, origin)):
                factor = self._weight_at_age(staying, -1)
                odds = {"form": "product", "curve": odds, "factor": factor}
            entry = {"from": area_name(origin), "to": area_name(to), "odds": odds}
            when = {"season": season + 1} if len(data.seasons) > 1 else {}
            movements[f"{origin + 1} to {to + 1} in season {season + 1}"] = entry | when
        return movements

    def _weight_at_age(self, by_pattern: dict[int, _LogWeights], power: int) -> Settings:
        """Write a power of the weights. They are 1 in a growth pattern that has none."""
        absent = _LogWeights([0, 1], [0, 0])
        ages = self._by_pattern(lambda pattern: by_pattern.get(pattern, absent).ages)
        logs = self._by_pattern(lambda pattern: by_pattern.get(pattern, absent).logs)
        return curve("log_line", knots=ages, logs=scaled(logs, power))

    def _share_that_may_move(self, season: int, patterns: Collection[int]) -> Settings:
        """Write the length of the season for each age and pattern that moves, and 0 for others."""
        length = float(self.data.seasons[season])
        # The age at the start of the season's last subseason decides who may move.
        late = self.calendar.growth_time(self.calendar.starts[season] + length - 1e-6)

        def by_age(part: _Part) -> list[float]:
            ages = np.maximum(np.arange(self.data.n_ages) + (late - part.time), 0)
            moves = (ages >= self.control.first_moving_age) & (part.pattern in patterns)
            return (length * moves).tolist()

        return self._by_part(by_age)
