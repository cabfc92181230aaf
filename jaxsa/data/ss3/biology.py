"""Describes an SS3 model's growth, mortality, spawning, recruitment and movement."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters, formula
from jaxsa.data.ss3.timing import Calendar
from jaxsa.data.ss3.tokens import Row, lacking
from jaxsa.data.table import Table

Settings = dict[str, Any]
_EGGS = {1: "{w} * ({a} + {b} * {w})", 2: "{a} * length ** {b}", 3: "{a} * {w} ** {b}"}
_EGGS |= {4: "maximum({a} + {b} * length, 0)", 5: "maximum({a} + {b} * {w}, 0)"}


def area_name(area: int) -> str:
    return f"area {area + 1}"


class _Part(NamedTuple):
    pattern: int
    time: float
    platoon: int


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

    def _among(self, test: Callable[[_Part], bool]) -> str:
        names = [name for name, part in self.parts.items() if test(part)]
        return f"({' + '.join(f'within({name!r})' for name in names)})"

    def _by_time(self, value_of: Callable[[float], float]) -> str:
        """A number that depends on the time of settlement."""
        first, *others = dict.fromkeys(self.times)
        text = repr(value_of(first))
        for time in others:
            text = (
                f"where({self._among(lambda x, t=time: x.time == t)}, {value_of(time)!r}, {text})"
            )
        return text

    def by_pattern(self, text_of: Callable[[int], str]) -> str:
        text = text_of(0)
        for pattern in range(1, self.control.n_patterns):
            inside = self._among(lambda part, k=pattern: part.pattern == k)
            text = f"where({inside}, {text_of(pattern)}, {text})"
        return text

    def by_group(self, text_of: Callable[[int, int], str]) -> str:
        """Join the formulas of each sex and growth pattern into one."""
        by_sex = [
            self.by_pattern(lambda k, sex=sex: text_of(sex, k)) for sex in range(self.data.n_sexes)
        ]
        return by_sex[0] if len(set(by_sex)) == 1 else f"where(male, {by_sex[1]}, {by_sex[0]})"

    def _value(self, kind: str, k: int, sex: int, pattern: int) -> str:
        """One of the lines of "m" or "growth", with any offset undone."""
        method, lines = self.control.offset_method, getattr(self.control.groups[sex, pattern], kind)
        line: ParameterLine = lines[k]
        written = self.parameters.text(line) if kind == "m" else self.parameters.constant(line)
        if method == 1:
            is_first = not sex and not pattern
            is_borrowed = line.start < 0 if kind == "m" else k > 2 and line.start <= 0
            if is_borrowed and not is_first:
                return self._value(kind, k, 0, 0)
            is_female = sex and line.start == 0 and line.phase < 0
            return self._value(kind, k, 0, pattern) if is_female else written
        if method == 3 and (k > 0 if kind == "m" else k == 4):
            return f"({self._value(kind, k - 1, sex, pattern)} * exp({written}))"
        return f"({self._value(kind, k, 0, 0)} * exp({written}))" if sex or pattern else written

    def _growth_value(self, k: int) -> str:
        return self.by_group(lambda sex, pattern: self._value("growth", k, sex, pattern))

    def _weight(self, sex: int, pattern: int) -> str:
        factor, power = map(self.parameters.text, self.control.groups[sex, pattern].weight)
        return f"({factor} * length ** {power})"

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
            "start_recruits": formula("exp(SR_LN_R0)"),
            "start_on_curve": self.control.starts_on_curve,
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
        if self.movement():
            settings["ages_before_moving"] = True
        return settings | self._spawning()

    def _spawns_at_age_0(self) -> bool:
        """SS3 counts these fish in its equilibria and its first year, but in no other year.

        A curve is never quite 0, so a maturity under 1% of such small fish is let pass.
        """
        control, season_of = self.control, self.calendar.season_of
        season = season_of(self.data.spawning_time)[0]
        if not any(time < 1 and season_of(time)[0] == season for time in self.times):
            return False
        if control.uses_weights:
            output = self.folder.weights.get(-2)
            return output is not None and bool((output[0, season, 0, :, 0] > 0).any())
        if control.maturity_option == 4:
            return bool(control.maturity_values[:, 0].any())
        if control.first_mature_age > 0:
            return False
        if control.maturity_option > 2:
            return bool((control.maturity_values[:, 0] > 0.01).any())
        size = self.data.population_edges[0] if control.maturity_option == 1 else 0
        curves = (control.groups[0, pattern].maturity for pattern in range(control.n_patterns))
        return any(
            slope.start * (size - midpoint.start) < math.log(99) for midpoint, slope in curves
        )

    def _spawning(self) -> Settings:
        control, text = self.control, self.parameters.text
        if self._spawns_at_age_0():
            line = self.folder.weights_line if control.uses_weights else control.maturity_line
            raise lacking(line, "spawning output above 0 at age 0")
        counted = "1"
        if self.data.counts_females:
            counted = self.by_pattern(lambda k: text(control.female_shares[k]))
        if control.uses_weights:
            season = self.calendar.season_of(self.data.spawning_time)[0]
            weights = {"weight": self.table(0, 0), "spawning_weight": self.table(-2, season)}
            return weights | {"maturity": formula(counted)}

        def maturity(pattern: int) -> str:
            if control.maturity_option > 2:
                return str(control.maturity_values[pattern].tolist())
            midpoint, slope = map(text, control.groups[0, pattern].maturity)
            x = "length" if control.maturity_option == 1 else "age"
            return f"logistic({slope} * ({midpoint} - {x}))"

        def eggs(pattern: int) -> str:
            a, b = map(text, control.groups[0, pattern].fecundity)
            return _EGGS[control.fecundity_option].format(a=a, b=b, w=self._weight(0, pattern))

        mature, settings = (
            self.by_pattern(maturity),
            {"weight": formula(self.by_group(self._weight))},
        )
        by_age = f"{counted} * (age >= {control.first_mature_age!r})"
        if control.maturity_option == 4:
            return settings | {"maturity": formula(counted), "spawning_weight": formula(mature)}
        time = self.calendar.growth_time(self.data.spawning_time)
        fecundity = {"output": formula(self.by_pattern(eggs)), "time": time}
        if control.maturity_option in (1, 6):
            fecundity["maturity"] = formula(
                mature + " + 0 * length" * (control.maturity_option == 6)
            )
        else:
            by_age += f" * {mature}"
        return settings | {"maturity": formula(by_age), "fecundity": fecundity}

    def growth(self) -> Settings:
        control, count = self.control, len(self.control.platoons)
        keys, code = (
            ("first_length", "second_length", "k", "spread_young", "spread_old"),
            control.plus_group_code,
        )
        settings = {key: formula(self._growth_value(k)) for k, key in enumerate(keys)} | {
            "ages": control.growth_ages,
            "edges": self.data.population_edges.tolist(),
            "plus_group": code if code > 0 else "decay" if code == -999 else "curve",
            "spread": "cv" if control.spread_option < 2 else "sd",
            "spread_by": "age" if control.spread_option % 2 else "length",
            "added_sd": control.added_sd,
            "rough_integral": True,
        }
        if count > 1:
            offsets = {name: part.platoon - count // 2 for name, part in self.parts.items()}
            ratio = [formula(self.parameters.constant(line)) for line in control.platoon_lines]
            settings |= {"platoon": offsets, "platoon_ratio": (*ratio, control.platoon_ratio)[0]}
        return settings

    def m_in(self, season: int) -> str:
        """A formula for M per year."""
        control, ages = self.control, self.control.m_values

        def m(sex: int, pattern: int) -> str:
            if control.m_option == 3:
                by_group = ages.reshape(-1, control.n_patterns, self.data.n_ages)
                return str(by_group[sex, pattern].tolist())
            count = len(control.groups[sex, pattern].m)
            values = [self._value("m", k, sex, pattern) for k in range(count)]
            if control.m_option != 1 or count == 1:
                return values[0]
            points = ", ".join(f"{x!r}, {y}" for x, y in zip(ages.tolist(), values, strict=True))
            elapsed = self._by_time(lambda time: self.calendar.starts[season] - time % 1)
            return f"line_through(age + {elapsed}, {points})"

        if control.m_option not in (2, 6):
            return self.by_group(m)
        if (ages % 1).any() or not 0 <= ages[0] <= ages[-1] < self.data.n_ages:
            raise control.m_line.error("the reference ages of M must be among the model's ages.")
        reference = range(int(ages[0]), int(ages[-1]) + 1)
        scaled_by = self._lorenzen(season if control.m_option == 6 else 0)
        total = " + ".join(f"at({scaled_by}, {age})" for age in reference)
        return f"{self.by_group(m)} * {self._lorenzen(season)} * {len(reference)} / ({total})"

    def _lorenzen(self, season: int) -> str:
        (young, old, k), (first, second) = (
            map(self._growth_value, range(3)),
            self.control.growth_ages,
        )
        linf = f"({young} + ({old} - {young}) / (1 - exp({first - second!r} * {k})))"
        middle = self.calendar.starts[season] + float(self.data.seasons[season]) / 2
        rise = f"(exp({k}) - 1)"
        return f"log(1 + {old if second == 999 else linf} * {rise} / mean_length_at({middle!r}))"

    def mortality(self) -> Settings:
        by_season = {str(k + 1): formula(self.m_in(k)) for k in range(len(self.data.seasons))}
        differs = any(m != by_season["1"] for m in by_season.values())
        return {"by_season": by_season} if differs else {"m": by_season["1"]}

    def _has_shares(self) -> bool:
        female = self.control.female_shares[0]
        is_known = not (female.varies or self.parameters.is_active(female.phase))
        return self.data.n_areas * len(self.parts) > 1 or (self.data.n_sexes == 2 and not is_known)

    def shares(self) -> Settings:
        """When the recruits settle, and their shares by area, growth pattern and sex."""
        data, control, text, terms = self.data, self.control, self.parameters.text, []
        times, by_name = list(dict.fromkeys(self.times)), {k: x.time for k, x in self.parts.items()}
        settings: Settings = {"settlement": by_name if times[1:] else times[0]}
        if not self._has_shares():
            return settings
        for k, (row, time) in enumerate(zip(control.settlements, self.times, strict=True)):
            pattern, area = int(row.values[0]) - 1, row.integer(2, "the area", 1, data.n_areas) - 1
            effects = pattern, control.n_patterns + area, times.index(time) - len(times)
            positions = {2: effects, 3: [k], 4: []}[control.distribution_method]
            factors = [f"exp({' + '.join(text(control.distribution[j]) for j in positions) or 0})"]
            factors += [f"within({area_name(area)!r})"] * (data.n_areas > 1)
            if len(self.parts) > 1:
                platoons = (
                    f"{float(control.platoons[part.platoon])!r} * within({name!r})"
                    for name, part in self.parts.items()
                    if part[:2] == (pattern, time)
                )
                factors.append(f"({' + '.join(platoons)})")
            if data.n_sexes == 2:
                female = text(control.female_shares[pattern])
                factors.append(f"where(male, 1 - {female}, {female})")
            terms.append(" * ".join(factors))
        return settings | {"shares": formula(" + ".join(terms))}

    def _log_weights(self, lines: list[ParameterLine]) -> list[str]:
        """Write a movement's log weights. -9999 is the first movement's, -9998 its own first."""
        pairs = zip(lines, self.control.movement_lines[0], strict=True)
        young, old = (first if line.start == -9999 else line for line, first in pairs)
        return list(map(self.parameters.text, (young, young if old.start == -9998 else old)))

    def movement(self) -> Settings:
        data, control, weights = self.data, self.control, {}
        for row, lines in zip(control.movements, control.movement_lines, strict=True):
            limits = len(data.seasons), control.n_patterns, data.n_areas, data.n_areas
            season, pattern, origin, to = (
                row.integer(k, "a movement", 1, x) - 1 for k, x in enumerate(limits)
            )
            (young, old), (first, last) = self._log_weights(lines), row.values[4:].tolist()
            text = f"exp(line_through(age, {first!r}, {young}, {max(last, first + 1e-6)!r}, {old}))"
            if to != origin and len(data.seasons) > 1:
                text += f" * {float(data.seasons[season])!r}"
            weights.setdefault((season, origin), {}).setdefault(pattern, {origin: "1"})[to] = text
        movements = {}
        for (season, origin), by_pattern in weights.items():
            # The age at the start of the season's last subseason decides who may move.
            late = self.calendar.growth_time(
                self.calendar.starts[season] + data.seasons[season] - 1e-6
            )
            elapsed = self._by_time(lambda time, late=late: late - time)
            moves = f"(maximum(age + {elapsed}, 0) >= {control.first_moving_age!r})"
            for to in sorted(
                {to for by_destination in by_pattern.values() for to in by_destination} - {origin}
            ):

                def share(pattern: int, to: int = to, by_pattern: Any = by_pattern) -> str:
                    by_destination = by_pattern.get(pattern, {})
                    return (
                        f"{by_destination[to]} / ({' + '.join(by_destination.values())})"
                        if to in by_destination
                        else "0"
                    )

                entry = {"from": area_name(origin), "to": area_name(to)}
                entry["proportion"] = formula(f"{moves} * {self.by_pattern(share)}")  # pyright: ignore[reportArgumentType]
                when = {"season": season + 1} if len(data.seasons) > 1 else {}
                movements[f"{origin + 1} to {to + 1} in season {season + 1}"] = entry | when
        return movements
