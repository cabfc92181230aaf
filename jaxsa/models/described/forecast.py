"""Reads `[forecast]`: the benchmarks, the control rule and the catches that a stock comes with."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxsa.data.section import Section
from jaxsa.errors import nearest
from jaxsa.models import forecast_rules as rules
from jaxsa.models.age_structured import AgeStructured
from jaxsa.models.described.kinds import AMOUNT
from jaxsa.models.described.quantities import Reader
from jaxsa.models.fishing import RateAtAge
from jaxsa.models.parts import Named, find
from jaxsa.models.recruit_deviations import RecruitDeviations

_BENCHMARKS = "spr", "msy", "target"
_SIZES = "unfished", "virgin", "msy"
_DEPLETION_OF = "virgin", "msy", "first_year", "last_year", "dynamic_b0", "curve"
_SPR_UNITS = "spr", "1-spr", *(f"over_{name}" for name in _BENCHMARKS)
_UNITS = "weight", "numbers"


def read_forecast(root: Section, tree: AgeStructured, reader: Reader) -> rules.ForecastRules | None:
    if "forecast" not in root:
        return None
    if not isinstance(tree.states, RecruitDeviations) or find(tree.fisheries, RateAtAge):
        raise root.error("forecast", 'needs start = "deviations", and no F that is by age.')
    return _ForecastReader(root, tree, reader).forecast()


def _tables(section: Section, key: str) -> list[Section]:
    """List the tables under a key that may be absent."""
    given = section.get(key, [])
    if not isinstance(given, list) or not all(isinstance(row, dict) for row in given):
        raise section.error(key, "must be a list of tables.")
    return section.items(key) if given else []


class _ForecastReader:
    """Reads each part of the table against the model's years and fleets.

    Attributes:
        later: The years of the forecast.
        names, seasons: For each of the model's gears, its fleet and its season, counted from 1.
    """

    def __init__(self, root: Section, tree: AgeStructured, reader: Reader) -> None:
        self.root, self.section = root, root.child("forecast")
        self.tree, self.reader, self.years = tree, reader, reader.years
        count = self.section.integer("years", 10, 0, 1000)
        self.later = range(self.years.stop, self.years.stop + count)
        self.names = np.array([fleet.part_of or name for name, fleet in tree.fisheries.items()])
        self.seasons = np.array([fleet.seasons[0] + 1 for fleet in tree.fisheries.values()])

    def forecast(self) -> rules.ForecastRules:
        section = self.section
        relative_f, bycatch = self._relative_f(section), self._bycatch()
        if isinstance(section.get("f", "spr"), str):
            f = section.choice("f", [*_BENCHMARKS, "recent"], "spr")
        else:
            f = section.number("f", low=0)
        recruitment = section.child("recruitment")
        recruits_of = recruitment.choice("of", ["curve", "virgin", "mean"], "curve")
        return rules.ForecastRules(
            benchmarks=self._benchmarks(relative_f),
            reporting=self._reporting(),
            bycatch=bycatch,
            windows=rules.Windows(
                m=self._window(section, "m_years"),
                selectivity=self._window(section, "selectivity_years"),
                distribution=self._window(section, "distribution_years"),
                movement=self._window(section, "movement_years"),
            ),
            relative_f=relative_f,
            weights=self._weights(),
            rule=self._rule(),
            fixed=self._fixed(),
            limits=self._limits(),
            recruit_window=(
                self._window(recruitment, "years", self.years) if recruits_of == "mean" else None
            ),
            n_years=len(self.later),
            f=f,
            max_f=section.number("max_f", self.tree.dimensions.max_rate, 0.001, 100),
            recruits_of=recruits_of,
            recruit_factor=recruitment.number("factor", 1.0, 1e-6),
            catch_of=section.choice("catch_of", ["dead", "landings"], "dead"),
            by_weight=section.choice("units", _UNITS, "weight") == "weight",
            loops=section.integer("loops", 3, 1, 3),
            deviations_from_loop=section.integer("deviations_from_loop", 3, 1, 4),
            implementation_sd=section.number("implementation_sd", 0.0, 0, 5),
        )

    def _window(self, section: Section, key: str, default: range | None = None) -> rules.Window:
        if (chosen := section.span(key, default, self.years)) is None:
            return None
        return np.isin(self.years, chosen) / len(chosen)

    def _gears_of(self, section: Section, key: str, fleets: Iterable[str]) -> np.ndarray:
        """Mark the gears of the fleets that a setting names."""
        fleets = list(fleets)
        for name in (name for name in fleets if name not in self.names):
            hint = nearest(name, sorted(set(self.names.tolist())))
            raise section.error(key, f'names "{name}", which is not a fleet that fishes. {hint}')
        return np.isin(self.names, fleets)

    def _gear(self, row: Section) -> int:
        """Find the gear of a row's `fleet` and `season`."""
        is_its = self._gears_of(row, "fleet", [row.text("fleet")])
        if "season" in row or is_its.sum() > 1:
            is_its &= self.seasons == row.integer("season")
        if not is_its.any():
            raise row.error("season", "is one in which this fleet has never fished.")
        return int(is_its.argmax())

    def _relative_f(self, section: Section) -> rules.RelativeF:
        given = None
        if rows := _tables(section, "relative_f"):
            given = np.zeros(len(self.names))
            for row in rows:
                given[self._gear(row)] = row.number("f", low=0)
            if not given.any():
                raise section.error("relative_f", "gives no fleet an F above 0.")
        return rules.RelativeF(self._window(section, "f_years", self.years[-1:]), given)

    def _benchmarks(self, of_forecast: rules.RelativeF) -> rules.BenchmarkRules:
        section, last = self.section.child("benchmarks"), self.years[-1:]
        biology = self._window(section, "biology_years", last)
        distribution = self._window(section, "distribution_years", last)
        selectivity = self._window(section, "selectivity_years", last)
        is_f01 = section.get("target", None) == "f01"
        has_limit = "limit" in section
        return rules.BenchmarkRules(
            windows=rules.Windows(biology, biology, selectivity, distribution, distribution),
            relative_f=(
                rules.RelativeF(self._window(section, "f_years"))
                if "f_years" in section
                else of_forecast
            ),
            spr=section.number("spr", 0.4, 0.01, 0.99),
            biomass=None if is_f01 else section.number("target", 0.4, 0.001, 0.99),
            target_of="" if is_f01 else section.choice("target_of", _SIZES[:2], "unfished"),
            limit=section.number("limit", None, 0.001, 1),
            limit_of=section.choice("limit_of", _SIZES, "msy") if has_limit else "",
            msy=section.choice(
                "msy", ["greatest_yield", "spr", "target", "unit"], "greatest_yield"
            ),
            keeps_virgin_curve=section.flag("virgin_curve", False),
        )

    def _reporting(self) -> rules.Reporting:
        section = self.section.child("reported")

        def smoothing(prefix: str) -> rules.Smoothing:
            as_log = section.flag(f"{prefix}_as_log", False)
            return rules.Smoothing(as_log, section.integer(f"{prefix}_mean_of", 1, 1, 1000))

        depletion_of = section.choice("depletion_of", _DEPLETION_OF, "virgin")
        if depletion_of == "dynamic_b0" and getattr(self.tree.states, "survival", None):
            raise section.error("depletion_of", 'cannot be that with process_error = "all".')
        return rules.Reporting(
            lags_weights=section.flag("lags_weights", False),
            summary_age=section.integer("summary_age", 0, 0, self.reader.ages[-1]),
            f=section.choice("f", ["fbar", "biomass", "numbers", "rates"], "fbar"),
            f_over=section.choice("f_over", _BENCHMARKS, None),
            spr=section.choice("spr", _SPR_UNITS, "1-spr"),
            depletion_of=depletion_of,
            depletion_share=section.number("depletion_share", 1.0, 1e-6),
            f_smoothing=smoothing("f"),
            depletion_smoothing=smoothing("depletion"),
        )

    def _bycatch(self) -> rules.Bycatch | None:
        section, count = self.section.child("bycatch"), len(self.names)
        if not section.entries:
            return None
        is_counted, has_fixed_f, f = np.ones(count), np.zeros(count), np.zeros(count)
        windows = np.zeros((len(self.years), count))
        for name, entry in section.children():
            is_its = self._gears_of(section, name, [name])
            is_counted[is_its] = entry.flag("counted", False)
            if "f" in entry:
                has_fixed_f[is_its], f[is_its] = 1, entry.number("f", low=0)
            elif "f_years" in entry:
                has_fixed_f[is_its], windows[:, is_its] = 1, self._window(entry, "f_years")[:, None]
        if not (is_counted * (1 - has_fixed_f)).any():
            raise section.error("", "leaves no fleet that counts, and whose F can change.")
        return rules.Bycatch(is_counted, has_fixed_f, f, windows)

    def _weights(self) -> rules.Weights:
        section, reader = self.section.child("weights"), self.reader
        later = Reader(reader.dimensions, self.later, reader.penalised, reader.loader)
        if section.entries and not self.later:
            raise section.error("", "needs a forecast of a year or more.")
        gears = list(self.tree.fisheries)
        weights = rules.Weights(
            later.optional(section, "stock", AMOUNT),
            later.optional(section, "spawning", AMOUNT),
            {
                gears[self._gear(row)]: later.field(row, "weight", AMOUNT)
                for row in _tables(section, "fleets")
            },
        )
        if find(weights, Named):
            raise section.error("", "must be tables by year and age.")
        reader.notes += later.notes
        return weights

    def _rule(self) -> rules.ControlRule | None:
        if "rule" not in self.section:
            return None
        section = self.section.child("rule")
        if isinstance(section.get("buffer", 1.0), list):
            buffers = section.numbers("buffer", len(self.later), "one for each year")
            if (buffers < 0).any():
                raise section.error("buffer", "must be 0 or more.")
        else:
            buffers = np.full(len(self.later), section.number("buffer", 1.0, 0))
        lower, upper = section.number("lower", 0.1, 0), section.number("upper", 0.4, 0)
        if lower >= upper:
            raise section.error("upper", "must be above `lower`.")
        return rules.ControlRule(
            buffers,
            upper=upper,
            lower=lower,
            closed_below=section.number("closed_below", None, 0),
            anchor=section.choice("of", _SIZES, "unfished"),
            on_catch=section.choice("acts_on", ["catch", "f"], "catch") == "catch",
            buffers_catch=section.choice("buffer_on", ["catch", "f"], "catch") == "catch",
            sharpness=section.number("sharpness", 100.0, 1e-6),
        )

    def _fixed(self) -> rules.FixedCatches | None:
        if not (rows := _tables(self.section, "fixed")):
            return None
        values, kinds = (np.zeros((len(self.later), len(self.names)), x) for x in (float, object))
        for row in rows:
            year = row.integer("year", low=self.later.start, high=self.later.stop - 1)
            place = year - self.later.start, self._gear(row)
            keys = [key for key in ("dead", "landings", "f") if key in row]
            if len(keys) != 1 or kinds[place]:
                raise row.error("", "needs one of `dead`, `landings` and `f`, once for its year.")
            values[place], kinds[place] = row.number(keys[0], low=0), keys[0]
        fleets = self.root.child("fleets").entries
        is_weight = [fleets[name].get("units", "weight") == "weight" for name in self.names]
        is_landed = kinds == "landings"
        is_catch = is_landed | (kinds == "dead")
        return rules.FixedCatches(values, is_catch, kinds == "f", is_landed, np.array(is_weight))

    def _caps(self, key: str, members: Mapping[str, np.ndarray]) -> list[rules.Caps]:
        section = self.section.child(key)
        names = [name for name in members if name in section]
        amounts = np.array([section.number(name, low=1e-100) for name in names])
        return [rules.Caps(np.array([members[name] for name in names]), amounts)] if names else []

    def _limits(self) -> rules.Limits | None:
        section, fleets = self.section, self.tree.fisheries.values()
        caps = self._caps(
            "caps", {name: 1.0 * (self.names == name) for name in self.names.tolist()}
        )
        areas = filter(None, self.tree.dimensions.areas)
        in_area = {area: np.array([1.0 * (area in x.areas) for x in fleets]) for area in areas}
        in_area["all"] = np.ones(len(fleets))
        caps += self._caps("area_caps", in_area)
        groups = _tables(section, "groups")
        if not caps and not groups:
            return None
        applies = np.array(self.later) >= section.integer("limits_from", self.later.start)
        if not groups:
            return rules.Limits(applies, tuple(caps))
        members = np.array([self._gears_of(x, "fleets", x.texts("fleets")) for x in groups], float)
        if (members.sum(axis=0) > 1).any():
            raise section.error("groups", "has a fleet twice.")
        shares = np.array([self._shares(group) for group in groups]).T
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-100)
        return rules.Limits(applies, tuple(caps), members, shares)

    def _shares(self, group: Section) -> np.ndarray:
        if not isinstance(group.get("share"), list):
            return np.full(len(self.later), group.number("share", low=0))
        if (shares := group.numbers("share", len(self.later), "one for each year")).min() < 0:
            raise group.error("share", "must be 0 or more.")
        return shares
