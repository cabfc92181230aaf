"""Describes an SS3 model's growth, mortality, spawning, recruitment and movement."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters, formula
from jaxsa.data.ss3.timing import Calendar
from jaxsa.data.ss3.tokens import lacking
from jaxsa.data.table import Table

Settings = dict[str, Any]
_EGGS = {1: "{w} * ({a} + {b} * {w})", 2: "{a} * length ** {b}", 3: "{a} * {w} ** {b}"}
_EGGS |= {4: "maximum({a} + {b} * length, 0)", 5: "maximum({a} + {b} * {w}, 0)"}


def area_name(area: int) -> str:
    return f"area {area + 1}"


class BiologyWriter:
    """Each platoon of each growth pattern becomes a growth pattern of its own."""

    def __init__(self, parameters: Parameters, calendar: Calendar) -> None:
        self.parameters, self.calendar, self.folder = parameters, calendar, parameters.folder
        self.data, self.control = self.folder.data, self.folder.control
        platoons = range(1, len(self.control.platoons) + 1)
        self.patterns = [
            [f"pattern {k + 1}" + f".{j}" * (len(platoons) > 1) for j in platoons]
            for k in range(self.control.n_patterns)
        ]
        first = self.control.settlements[0]
        self.settlement = (float(first.values[1]) - 1) / 12
        self.settlement_season, passed = calendar.season_of(self.settlement)
        for row in self.control.settlements:
            if row.values[3] or row.values[1] != first.values[1] or abs(passed) > 1e-6:
                raise lacking(
                    row.line, "to settle at an age above 0, at several times, or inside a season"
                )
        if self.data.spawning_time > self.settlement + 1e-9:
            raise lacking(first.line, "to settle before the month of spawning")

    def _in_pattern(self, pattern: int) -> str:
        return f"({' + '.join(f'within({name!r})' for name in self.patterns[pattern])})"

    def by_pattern(self, text_of: Callable[[int], str]) -> str:
        text = text_of(0)
        for pattern in range(1, self.control.n_patterns):
            text = f"where({self._in_pattern(pattern)}, {text_of(pattern)}, {text})"
        return text

    def by_group(self, text_of: Callable[[int, int], str]) -> str:
        """From a formula for each sex and growth pattern."""
        each = [
            self.by_pattern(lambda k, sex=sex: text_of(sex, k)) for sex in range(self.data.n_sexes)
        ]
        return each[0] if len(set(each)) == 1 else f"where(male, {each[1]}, {each[0]})"

    def _value(self, kind: str, k: int, sex: int, pattern: int) -> str:
        """One of the lines of "m" or "growth", with any offset undone."""
        method, lines = self.control.offset_method, getattr(self.control.groups[sex, pattern], kind)
        line: ParameterLine = lines[k]
        own = self.parameters.text(line) if kind == "m" else self.parameters.constant(line)
        if method == 1:
            is_female = sex and line.start == 0 and line.phase < 0
            return self._value(kind, k, 0, pattern) if is_female else own
        if method == 3 and (k > 0 if kind == "m" else k == 4):
            return f"({self._value(kind, k - 1, sex, pattern)} * exp({own}))"
        return f"({self._value(kind, k, 0, 0)} * exp({own}))" if sex or pattern else own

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
            each = [
                Table(data.years, range(data.n_ages), table[:, season, k, pattern]) for k in sexes
            ]
            return {
                "data": dict(zip(("female", "male"), each, strict=True)) if each[1:] else each[0]
            }

        by_name = {name: of(k) for k, names in enumerate(self.patterns) for name in names}
        return by_name if len(by_name) > 1 else of(0)

    def population(self) -> Settings:
        data, names = self.data, [name for own in self.patterns for name in own]
        found = {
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
            found["fbar"] = [min(age, data.n_ages - 1) for age in sorted(ages)]
        if len(data.seasons) > 1:
            found["seasons"] = data.seasons.tolist()
        if data.n_areas > 1:
            found["areas"] = [area_name(k) for k in range(data.n_areas)]
        if len(names) > 1:
            found["growth_patterns"] = names
        elif data.n_sexes == 2 and data.n_areas == 1:
            found["female_share"] = self.parameters.known(self.control.female_shares[0])
        if self.movement():
            found["ages_before_moving"] = True
        return found | self._spawning()

    def _spawning(self) -> Settings:
        control, text = self.control, self.parameters.text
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

        mature, found = self.by_pattern(maturity), {"weight": formula(self.by_group(self._weight))}
        by_age = f"{counted} * (age >= {control.first_mature_age!r})"
        if control.maturity_option == 4:
            return found | {"maturity": formula(by_age), "spawning_weight": formula(mature)}
        time = self.calendar.growth_time(self.data.spawning_time)
        fecundity = {"output": formula(self.by_pattern(eggs)), "time": time}
        if control.maturity_option in (1, 6):
            fecundity["maturity"] = formula(
                mature + " + 0 * length" * (control.maturity_option == 6)
            )
        else:
            by_age += f" * {mature}"
        return found | {"maturity": formula(by_age), "fecundity": fecundity}

    def growth(self) -> Settings:
        control, count = self.control, len(self.control.platoons)
        keys, code = (
            ("first_length", "second_length", "k", "spread_young", "spread_old"),
            control.plus_group_code,
        )
        found = {key: formula(self._growth_value(k)) for k, key in enumerate(keys)} | {
            "ages": control.growth_ages,
            "edges": self.data.population_edges.tolist(),
            "settlement": self.settlement,
            "plus_group": code if code > 0 else "decay" if code == -999 else "curve",
            "spread": "cv" if control.spread_option < 2 else "sd",
            "spread_by": "age" if control.spread_option % 2 else "length",
            "added_sd": control.added_sd,
            "rough_integral": True,
        }
        if count > 1:
            offsets = {name: j - count // 2 for own in self.patterns for j, name in enumerate(own)}
            found |= {"platoon": offsets, "platoon_ratio": control.platoon_ratio}
        return found

    def mortality(self) -> Settings:
        control, ages, n_seasons = self.control, self.control.m_values, len(self.data.seasons)

        def m(sex: int, pattern: int, season: int) -> str:
            if control.m_option == 3:
                return str(
                    ages.reshape(-1, control.n_patterns, self.data.n_ages)[sex, pattern].tolist()
                )
            count = len(control.groups[sex, pattern].m)
            values = [self._value("m", k, sex, pattern) for k in range(count)]
            if control.m_option == 1 and count > 1:
                points = ", ".join(
                    f"{x!r}, {y}" for x, y in zip(ages.tolist(), values, strict=True)
                )
                elapsed = self.calendar.starts[season] - self.settlement
                return f"line_through(age + {elapsed!r}, {points})"
            return values[0]

        if control.m_option == 1 and n_seasons > 1:
            each = (
                self.by_group(lambda sex, pattern, k=k: m(sex, pattern, k))
                for k in range(n_seasons)
            )
            return {"by_season": {str(k): formula(text) for k, text in enumerate(each, 1)}}
        text = self.by_group(lambda sex, pattern: m(sex, pattern, 0))
        if control.m_option not in (2, 6):
            return {"m": formula(text)}
        if n_seasons > 1:
            raise lacking(control.m_line, "Lorenzen's natural mortality with several seasons")
        if (ages % 1).any() or not 0 <= ages[0] <= ages[-1] < self.data.n_ages:
            raise control.m_line.error("the reference ages of M must be among the model's ages.")
        young, old, k = (self._growth_value(k) for k in range(3))
        first, second = control.growth_ages
        linf = (
            old
            if second == 999
            else f"({young} + ({old} - {young}) / (1 - exp({first - second!r} * {k})))"
        )
        sign = "-" if control.m_option == 6 else ""
        shape = f"log(mean_length / (mean_length + {linf} * (exp({sign}{k}) - 1)))"
        reference = range(int(ages[0]), int(ages[-1]) + 1)
        mean = (
            f"({' + '.join(f'at({shape}, {age})' for age in reference)}) * {1 / len(reference)!r}"
        )
        return {"by_season": {"1": formula(f"{text} * {shape} / ({mean})")}}

    def shares(self) -> Settings:
        """Of the recruits, by area, growth pattern and sex."""
        data, control, text, terms = self.data, self.control, self.parameters.text, []
        found = {"season": self.settlement_season + 1} if len(data.seasons) > 1 else {}
        if data.n_areas * control.n_patterns * len(control.platoons) == 1:
            return found
        for k, row in enumerate(control.settlements):
            pattern = row.whole(0, "the growth pattern", 1, control.n_patterns) - 1
            area = row.whole(2, "the area", 1, data.n_areas) - 1
            own = {2: [pattern, control.n_patterns + area, -1], 3: [k], 4: []}[
                control.distribution_method
            ]
            factors = [f"exp({' + '.join(text(control.distribution[j]) for j in own) or 0})"]
            factors += [f"within({area_name(area)!r})"] * (data.n_areas > 1)
            if sum(map(len, self.patterns)) > 1:
                platoons = zip(self.patterns[pattern], control.platoons.tolist(), strict=True)
                factors.append(
                    f"({' + '.join(f'{x!r} * within({name!r})' for name, x in platoons)})"
                )
            if data.n_sexes == 2:
                female = text(control.female_shares[pattern])
                factors.append(f"where(male, 1 - {female}, {female})")
            terms.append(" * ".join(factors))
        return found | {"shares": formula(" + ".join(terms))}

    def movement(self) -> Settings:
        data, control, weights = self.data, self.control, {}
        for row, lines in zip(control.movements, control.movement_lines, strict=True):
            limits = len(data.seasons), control.n_patterns, data.n_areas, data.n_areas
            season, pattern, origin, to = (
                row.whole(k, "a movement", 1, x) - 1 for k, x in enumerate(limits)
            )
            (young, old), (first, last) = map(self.parameters.text, lines), row.values[4:].tolist()
            text = f"exp(line_through(age, {first!r}, {young}, {max(last, first + 1e-6)!r}, {old}))"
            if to != origin and len(data.seasons) > 1:
                text += f" * {float(data.seasons[season])!r}"
            weights.setdefault((season, origin), {}).setdefault(pattern, {origin: "1"})[to] = text
        found = {}
        for (season, origin), by_pattern in weights.items():
            # The age at the start of the season's last subseason decides who may move.
            late = self.calendar.growth_time(
                self.calendar.starts[season] + data.seasons[season] - 1e-6
            )
            moves = (
                f"(maximum(age + {late - self.settlement!r}, 0) >= {control.first_moving_age!r})"
            )
            for to in sorted({to for own in by_pattern.values() for to in own} - {origin}):

                def share(pattern: int, to: int = to, by_pattern: Any = by_pattern) -> str:
                    own = by_pattern.get(pattern, {})
                    return f"{own[to]} / ({' + '.join(own.values())})" if to in own else "0"

                entry = {"from": area_name(origin), "to": area_name(to)}
                entry["proportion"] = formula(f"{moves} * {self.by_pattern(share)}")  # pyright: ignore[reportArgumentType]
                when = {"season": season + 1} if len(data.seasons) > 1 else {}
                found[f"{origin + 1} to {to + 1} in season {season + 1}"] = entry | when
        return found


def describe_recruitment(parameters: Parameters, integrates: bool) -> Settings:
    control, years = parameters.control, parameters.folder.data.years
    _, steepness, sd, regime, rho = control.recruitment
    r0, own = formula(f"exp({parameters.constant(control.recruitment[0])})"), control.deviations
    found: Settings = {"form": "mean", "mean": r0}
    if control.curve_option != 4:
        h = parameters.constant(steepness)
        is_ricker = control.curve_option == 2
        found = {"form": "ricker" if is_ricker else "beverton_holt", "r0": r0, "ssb_offset": 0.1}
        found["steepness"] = formula(f"0.2 * exp(0.8 * {h})" if is_ricker else h)
    if any(first < years[0] for first, _ in regime.blocks or ()):
        raise lacking(regime.place, "a regime in the initial equilibrium")
    if rho.start or rho.varies or parameters.is_active(rho.phase):
        raise lacking(rho.place, "autocorrelation in recruitment")
    # A model without deviations gets one that is held at zero.
    all_years = np.array([year for era in own.eras for year in era] or years[:1])
    era = np.repeat(range(3), [len(era) for era in own.eras]) if own.kind else np.ones(1, int)
    phases = np.array([*own.phases[:2], own.phases[2] or 1])[era] if own.kind else np.array([-1])
    *ramp_years, most = own.ramp
    ramp = most * np.interp(
        all_years, np.maximum.accumulate(ramp_years) + 1e-9 * np.arange(4), [0, 1, 1, 0]
    )
    ramp = {-1: 1.0, -2: 1.0, -3: 0.0}.get(most, ramp) * (phases >= 0) * (control.curve_option != 4)  # pyright: ignore[reportCallIssue, reportArgumentType]
    ramp *= (all_years <= years[-1]) | (most == -1)
    is_fixed, weight = ~np.array(list(map(parameters.is_active, phases))), parameters.weight(10)
    values = np.array([own.values.get(year, 0.0) for year in all_years.tolist()])
    deviations = {"first_year": int(all_years[0]), "fixed": is_fixed.astype(int).tolist()}
    found |= {"shift": formula(parameters.text(regime)), "deviations": deviations}
    if integrates:
        free = (~is_fixed).astype(int).tolist()
        deviations |= dict.fromkeys(["bias_correction", "weights", "log_sd_weights"], free)
        deviations["start"] = values.tolist()
        parameters.table[sd.name] = {"value": sd.start}
        return found | {"sd": {"start": sd.start}}
    late = np.where(all_years <= years[-1], own.late_weight, 1.0)
    deviations |= {
        "start": np.clip(values, *own.bounds).tolist(),
        **{"lower": own.bounds[0], "upper": own.bounds[1], "bias_correction": ramp.tolist()},
        "weights": np.where(era == 2, late, weight).tolist(),
        "log_sd_weights": (weight * control.counts_log_sd * ramp).tolist(),
        "centred": ((era == 1) & ~is_fixed & (own.kind == 1)).astype(int).tolist(),
    }
    return found | {"sd": formula(parameters.constant(sd))}
