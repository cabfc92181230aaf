"""Describes an SS3 model's growth."""

import itertools

import numpy as np

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.patterns import PatternWriter
from jaxsa.data.ss3.quantities import Settings, quantity
from jaxsa.data.ss3.refusals import refuse


class GrowthWriter(PatternWriter):
    """Writes `[growth]`."""

    def _growth_value(self, k: int) -> Settings:
        return self._by_group(lambda sex, pattern: self._value("growth", k, sex, pattern))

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
            refuse(self.control.growth_line, "this growth, with these times of settlement,")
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
            refuse(control.growth_line, "to let growth that ceases vary in time")
        if varying and len(control.platoons) > 1:
            refuse(varying[0].place, "to let the growth of platoons vary in time")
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
            refuse(control.growth_line, "a rate for the plus group of growth that ceases")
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
