"""Describes where an SS3 model's recruits settle, and how its fish move and change sex."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.patterns import Part, PatternWriter, area_name
from jaxsa.data.ss3.quantities import Settings, curve, quantity, scaled
from jaxsa.data.ss3.tokens import Row


class _LogWeights(NamedTuple):
    """The log weight of a movement at two ages."""

    ages: list[float]
    logs: list[Any]


class DistributionWriter(PatternWriter):
    """Writes the shares of the recruits, `[movement]` and `[sex_change]`."""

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

        def by_age(part: Part) -> list[float]:
            ages = np.maximum(np.arange(self.data.n_ages) + (late - part.time), 0)
            moves = (ages >= self.control.first_moving_age) & (part.pattern in patterns)
            return (length * moves).tolist()

        return self._by_part(by_age)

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
