"""Describes an SS3 model's population: its dimensions, its weights and its spawning."""

import itertools

from jaxsa.data.ss3.patterns import PatternWriter, area_name
from jaxsa.data.ss3.quantities import Settings, Value, curve, quantity, scaled
from jaxsa.data.ss3.refusals import refuse
from jaxsa.data.table import Table


class BiologyWriter(PatternWriter):
    """Writes `[population]`."""

    def table(self, fleet: int, season: int, years: range | None = None) -> Settings:
        """Write one fleet's rows of wtatage.ss, by default for the years of the model."""
        data, table = self.data, self.folder.weights.get(fleet)
        years = years or data.years
        if table is not None:
            table = table[years[0] - data.years[0] :][: len(years)]
        sexes = range(1 if fleet == -2 else data.n_sexes)
        if table is None or not (table[:, season, : len(sexes)] >= 0).all():
            raise self.folder.weights_line.error(
                f"fleet {fleet} has no weights, or negative ones, for some year, sex or growth "
                f"pattern in season {season + 1}."
            )

        def of(pattern: int) -> Settings:
            by_sex = [Table(years, range(data.n_ages), table[:, season, k, pattern]) for k in sexes]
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
        if self.recruits_wait:
            settings["recruits_wait"] = True
            self._refuse_what_cannot_wait()
        elif passed > 1e-9 and any(
            t < 1 and self.calendar.season_of(t)[0] == season for t in self.times
        ):
            settings["recruits_after_fishing"] = True
        if not self.recruits_wait and self._spawns_at_age_0():
            settings["first_recruits_spawn"] = True
        if self.control.sex_change:
            settings["male_spawning_share"] = float(self.control.sex_change_settings.values[1])
        return settings | self._spawning()

    def _refuse_what_cannot_wait(self) -> None:
        line, early = self.control.settlements[0].line, "settlement before the month of spawning"
        if self.control.deviations.kind > 2:
            refuse(line, f"{early}, with recruitment deviations of type 3 or 4,")
        if any(fleet.index and fleet.index.values[1] == 33 for fleet in self.data.fleets):
            refuse(line, f"{early}, with an index of recruits,")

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
