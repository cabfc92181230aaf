"""Describes an SS3 model's natural mortality."""

import functools

import numpy as np

from jaxsa.data.ss3.patterns import Part, PatternWriter
from jaxsa.data.ss3.quantities import Settings, curve, quantity, scaled
from jaxsa.data.ss3.refusals import refuse


class MortalityWriter(PatternWriter):
    """Writes `[mortality]`."""

    def _listed_m(self, season: int) -> Settings:
        """Write the M that is given by age. Under option 4 it is interpolated within the year."""
        by_group = self.control.m_values.reshape(-1, self.control.n_patterns, self.data.n_ages)

        def by_age(sex: int, part: Part) -> list[float]:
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
            refuse(control.m_line, "to let both Lorenzen's M and growth vary in time")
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
