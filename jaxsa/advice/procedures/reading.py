"""Reads management procedures, for a closed loop or for real data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from jaxsa.advice.procedures import exceptional, extension, ices_rules, ismooth, random_walk, rules
from jaxsa.advice.procedures.estimators import Estimator, SmoothedIndex, UserEstimator
from jaxsa.advice.procedures.exceptional import Circumstance
from jaxsa.advice.procedures.management import Procedure
from jaxsa.advice.procedures.records import Records, for_stock
from jaxsa.advice.procedures.refits import ProductionRefit
from jaxsa.advice.procedures.rules import LIMITS, Limits, Rule
from jaxsa.advice.reference_points import expressions
from jaxsa.advice.reference_points.catalogue import BIOMASSES, RATES
from jaxsa.data.description import OTHER_SPELLINGS, copied
from jaxsa.data.section import REQUIRED, Section
from jaxsa.data.sheets import plain_name
from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural


class Kind(NamedTuple):
    """A kind of rule.

    Attributes:
        defaults: Of the function's values. None leaves one out unless it is given.
        read: If the rule brings its own estimator, this reads that and the values for one stock.
        limits, interval: Its defaults for those.
    """

    function: Callable[..., Any]
    defaults: Mapping[str, Any] = MappingProxyType({})
    read: Callable[[str, Section, Records], tuple[Estimator, dict[str, float]]] | None = None
    limits: Mapping[str, float] = MappingProxyType({})
    interval: int = 1


RULES = {
    "constant_catch": Kind(rules.constant_catch, {"catch": "last"}),
    "constant_f": Kind(rules.constant_f, {"f": "flim"}),
    "hockey_stick": Kind(
        rules.hockey_stick, {"f": "flim", "lower": "lrp", "upper": "usr", "min_f": 0, "power": None}
    ),
    "forty_ten": Kind(rules.forty_ten, {"f": "flim", "lower": "0.1*b0", "upper": "0.4*b0"}),
    "index": Kind(
        rules.index_rule, {"intercept": REQUIRED, "slope": REQUIRED, "penalty": 0, "pivot": 1}
    ),
    "rb": Kind(ices_rules.rb, {}, ices_rules.read, ices_rules.LIMITS, 2),
    "rfb": Kind(ices_rules.rfb, {}, ices_rules.read, ices_rules.LIMITS, 2),
    "chr": Kind(ices_rules.constant_harvest_rate, {}, ices_rules.read, ices_rules.LIMITS),
    "ismooth": Kind(ismooth.ismooth, {}, ismooth.read),
    "tier5": Kind(random_walk.tier_5, {"m": REQUIRED, "buffer": 0.75}, interval=2),
}
_ESTIMATORS = ("none", "truth", "index", "rema", "production", "age_structured")
_OF_F = ("f", "min_f", "least_f")
_OF_SIZE = ("lower", "upper", *rules.THRESHOLDS)
_OF_PRODUCTION = ("b_msy", "f_msy", "b0")
# The reference points that can be estimated again as the years pass.
UPDATED = ("f_spr", "f_msy", "b_spr", "b_msy", "b0", "u_spr", "u_msy", "rate_spr", "rate_msy")


def _kind_of(entry: Section) -> Kind:
    if not callable(function := entry.get("type", None)):
        return RULES[entry.choice("type", RULES, "hockey_stick")]
    arguments = list(inspect.signature(function).parameters.values())[1:]
    return Kind(
        function, {p.name: REQUIRED if p.default is p.empty else p.default for p in arguments}
    )


class ProcedureReader:
    """Reads procedures one by one.

    Args:
        root: The plan, whose `estimator` serves any procedure that has none.
        stocks: What is known of each stock. In a loop, that is from the first operating model.
        years: Those of the procedure's schedule, from the first in which it gives advice.
        sizes: The names of the shares of small fish that may close the fishery.

    Attributes:
        warnings: On settings that have no effect.
    """

    def __init__(
        self, root: Section, stocks: Sequence[Records], years: range, sizes: Sequence[str] = ()
    ) -> None:
        self.root, self.stocks, self.years, self.sizes = root, stocks, years, sizes
        self.warnings: list[str] = []
        self._refits: dict[str, Estimator] = {}

    def procedure(self, entry: Section) -> tuple[Procedure, list[Circumstance]]:
        section = entry.child("rule")
        kind = _kind_of(section)
        if kind.read is None:
            rule = self._rule(section, kind, {})
            wanted = tuple(dict.fromkeys(point for _, point in rule.updated))
            estimator = (entry if "estimator" in entry else self.root).child("estimator")
            estimators = [self._estimator(estimator, records, wanted) for records in self.stocks]
        else:
            by_stock = [kind.read(section.get("type"), section, records) for records in self.stocks]
            estimators = [estimator for estimator, _ in by_stock]
            values = {
                key: np.array([values[key] for _, values in by_stock], float)
                for key in by_stock[0][1]
            }
            rule = self._rule(section, kind, values)
        # It changes no advice, and only splits that into landings and discards.
        for records in self.stocks:
            records.number(section, "discard_rate", None, 0, 1)
        closure = section.choice("close_on", self.sizes, "")
        limits = self._limits(section, rule, kind.limits)
        interval = section.integer("interval", kind.interval, 1, 100)
        # The rule takes over as soon as the fixed catches end.
        first = 0 if limits.fixed is None else np.isfinite(limits.fixed).sum()
        elapsed = np.arange(len(self.years))
        circumstances = exceptional.read(entry, self.stocks)
        procedure = Procedure(
            estimators=tuple(estimators),
            rule=rule,
            limits=limits,
            interval=np.array(interval),
            due=np.where(elapsed < first, elapsed, elapsed - first) % interval == 0,
            last_advice=self._last_advice(section, rule),
            watched=tuple(x.of for x in circumstances if x.is_of_observation),
            closed_above=np.array(section.number("close_above", low=0, high=1))
            if closure
            else None,
            closure=closure,
            separate=len(estimators) > 1 and section.flag("separate", False),
        )
        return procedure, circumstances

    def _last_advice(self, entry: Section, rule: Rule) -> np.ndarray | None:
        """Read it by stock. One number for several stocks is shared as their last catches were."""
        if "last_advice" in rule.values or "last_advice" not in entry:
            return None
        advice = np.array([x.number(entry, "last_advice", REQUIRED, 0) for x in self.stocks])
        if entry.is_table("last_advice"):
            return advice
        catches = np.array([records.last("catch") or 1e-100 for records in self.stocks])
        return advice * (catches / catches.sum())

    def _rule(self, entry: Section, kind: Kind, values: dict[str, np.ndarray]) -> Rule:
        defaults, update, updated = dict(kind.defaults), entry.integer("update", 0, 1), {}
        thresholds = tuple(key for key in rules.THRESHOLDS if key not in defaults and key in entry)
        for key, default in (defaults | dict.fromkeys(thresholds)).items():
            if default is None and key not in entry:
                continue
            pairs = [
                self._value(entry, key, default, records, update > 0) for records in self.stocks
            ]
            if len({point for _, point in pairs}) > 1:
                raise entry.error(key, "must update the same reference point for every stock.")
            values[key] = np.array([value for value, _ in pairs])
            updated |= {key: pairs[0][1]} if pairs[0][1] else {}
        if update and not updated:
            raise entry.error(
                "update", f"has nothing to update. Give the rule one of {', '.join(UPDATED[:5])}."
            )
        if kind is RULES["tier5"] and not ((values["m"] > 0) & (values["m"] <= 2)).all():
            raise entry.error("m", "is natural mortality, and must be above 0 and at most 2.")
        interval = np.array(max(update, 1))
        return Rule(kind.function, values, tuple(updated.items()), interval, thresholds)

    def _value(
        self, entry: Section, key: str, default: Any, records: Records, updates: bool
    ) -> tuple[float, str]:
        """A number; or a factor, and the point to update that it multiplies."""
        section, stock_key = for_stock(entry, key, records.stock)
        given = section.get(stock_key, default)
        if not isinstance(given, str):
            least = 0 if key in (*_OF_F, *_OF_SIZE, "catch") else -np.inf
            return section.as_number(stock_key, given, least), ""
        if given == "last":
            if (last := records.last("fbar" if key in _OF_F else "catch")) is None:
                raise section.error(
                    stock_key, 'is "last", but the stock has no such series. Give a number.'
                )
            return last, ""
        points = records.points
        kind = "fishing" if key in _OF_F else "biomass" if key in _OF_SIZE else ""
        known = {"fishing": RATES, "biomass": BIOMASSES}.get(kind, [*RATES, *BIOMASSES, "msy"])
        try:
            if points is None and (not updates or given in ("lrp", "usr", "flim")):
                raise InputError(
                    f'Tables have no "{given}". Give a number, or a folder of results as the data.'
                )
            expression = given if points is None else points.named(given)
            terms = expressions.parse(expression, known)
            if updates and len(terms) == 1 and terms[0][1] in UPDATED[:5]:
                return terms[0]
            if points is None:
                raise InputError(f"Only {', '.join(UPDATED[:5])} can be updated. Give a number.")
            return points.resolved(given, kind) if kind else points[expression], ""
        except InputError as error:
            raise section.error(stock_key, f"cannot be used. {error}") from None

    def _by_year(self, entry: Section, key: str, later: float | None) -> np.ndarray:
        """Read values by year, from one number or a list that goes on with `later` or its last."""
        values = (
            entry.numbers(key, None, "one for each year")
            if isinstance(entry.get(key), list)
            else np.array([entry.number(key)])
        )
        if values.min() < 0:
            raise entry.error(key, "must be 0 or more.")
        if (extra := len(values) - len(self.years)) > 0:
            self.warnings.append(
                Plural(
                    "{setting} has {count} value after the last year.",
                    "{setting} has {count} values after the last year.",
                    extra,
                    setting=entry.name(key),
                )
            )
        return np.append(values, np.full(len(self.years), values[-1] if later is None else later))[
            : len(self.years)
        ]

    def _limits(self, entry: Section, rule: Rule, defaults: Mapping[str, float]) -> Limits:
        # A rule of the user's own may have a `max_rise`, say. The limit is then `most_rise` alone.
        keys = {key: OTHER_SPELLINGS.get(key, key) if key in rule.values else key for key in LIMITS}
        years = np.array(self.years)
        cap = None
        if entry.is_table("cap"):
            ramp = entry.child("cap")
            elapsed = np.maximum(years - ramp.integer("from", years[0], 0, years[-1]), 0)
            cap = np.minimum(
                ramp.number("start", low=0) + ramp.number("step") * elapsed,
                ramp.number("max", np.inf, 0),
            )
        elif "cap" in entry:
            cap = self._by_year(entry, "cap", None)
        given = {name: entry.number(key, low=0) for name, key in keys.items() if key in entry}
        by_name = {**defaults, **given}
        on_change = set(by_name) - {"floor"}
        for key in ("limits_from", "limits_above"):
            if (
                key in entry.entries
                and key not in set(rule.values) - set(rule.thresholds)
                and not on_change
            ):
                self.warnings.append(
                    Message(
                        "{setting} has no effect without a limit on change.",
                        setting=entry.name(key),
                    )
                )
        return Limits(
            multiplier=np.array(entry.number("multiplier", 1.0, 0)),
            limited=years >= entry.integer("limits_from", years[0], 0, years[-1]),
            cap=cap,
            fixed=self._by_year(entry, "fixed", np.nan) if "fixed" in entry else None,
            **{name: np.array(value) for name, value in by_name.items()},
        )

    def _estimator(self, entry: Section, records: Records, wanted: tuple[str, ...]) -> Estimator:
        function = entry.get("type", None)
        kind = "own"
        if not callable(function):
            kind = entry.choice("type", _ESTIMATORS, "truth" if entry.entries else "none")
        allowed = {"own": (), "index": (), "rema": (), "production": _OF_PRODUCTION}.get(
            kind, UPDATED
        )
        if (
            kind in ("none", "truth")
            and records.points
            and "production" in records.points.basis.has
        ):
            allowed = _OF_PRODUCTION
        for point in set(wanted) - set(allowed):
            raise entry.error(
                "", f"cannot update {point}. Remove the rule's `update`, or give a number."
            )
        match kind:
            case "own":
                return UserEstimator(function, records.named(entry, "observations"))
            case "index":
                return self._index(entry, records)
            case "rema":
                return random_walk.read(entry, records)
            case "production":
                return self._production(entry, records)
        return records.assessment(entry, kind, wanted)

    def _index(self, entry: Section, records: Records) -> SmoothedIndex:
        name = records.one_index(entry, "observation")
        period = entry.span("relative_to", None, records.history)
        if period and not (records.past(name)[np.isin(records.history, period)] > 0).any():
            raise entry.error("relative_to", "has no year with a value of the index.")
        chosen = period and np.isin(records.all_years, period)
        geometric = entry.choice("mean", ["geometric", "arithmetic"], "geometric") == "geometric"
        return SmoothedIndex((name,), np.array(entry.integer("smooth", 3, 1)), chosen, geometric)

    def _production(self, entry: Section, records: Records) -> Estimator:
        names = records.named(entry, "observations")
        settings = {"method": "yearly"} | copied(entry.get("production", {}))
        if settings["method"] == "spict":
            raise entry.error(
                "production", 'must step by years: use "yearly" or "errors_in_variables".'
            )
        survey_settings = {}
        for given, of_survey in copied(entry.get("surveys", {})).items():
            chosen = [
                x for x in names if plain_name(given) in map(plain_name, (x, x.partition(".")[2]))
            ]
            survey_settings |= dict.fromkeys(chosen, of_survey)
            if not chosen:
                self.warnings.append(
                    Message(
                        "{setting} has no effect: it is no index of the estimator.",
                        setting=f"{entry.name('surveys')}.{given}",
                    )
                )
        catches = records.catches(entry)
        if (key := str((records.stock, names, settings, survey_settings))) in self._refits:
            return self._refits[key]
        for year in np.array(records.history)[np.isnan(records.past(catches)[:, 0])]:
            raise entry.error(
                "", f"needs a catch in every year before {records.years[0]}, and {year} has none."
            )
        indices = {}
        for name in names:
            history = records.past(name)
            if history.shape[1] > 1 or not (history > 0).any():
                raise entry.error(
                    "observations", f'names "{name}", which is not an index with a history.'
                )
            indices[name] = history[:, 0], survey_settings.get(name, {})
        model = extension.production_model(
            settings, records.all_years, records.past(catches)[:, 0], indices
        )
        sources = {f"{name}.index": name for name in names}
        refit = extension.prepared(model, None, len(records.history), sources)
        self._refits[key] = ProductionRefit(refit, (catches, *names))
        return self._refits[key]
