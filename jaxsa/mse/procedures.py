"""Reads the management procedures of a plan."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsa.advice.reference_points import expressions
from jaxsa.advice.reference_points.catalogue import BIOMASSES, RATES
from jaxsa.data.description import OTHER_SPELLINGS, copied
from jaxsa.data.section import REQUIRED, Section
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural
from jaxsa.models.assessment import assessment_of
from jaxsa.models.parts import find
from jaxsa.models.tags import Recaptures
from jaxsa.mse import extension, rules, surveys
from jaxsa.mse.estimators import Shortcut, SmoothedIndex, UserEstimator
from jaxsa.mse.observation import Errors, Survey, Taken, Total
from jaxsa.mse.operating_model_settings import UPDATED, OperatingModelReader, StockSettings
from jaxsa.mse.refits import AgeRefit, ProductionRefit
from jaxsa.mse.rules import Implementation, Limits, Procedure, Rule

_RULES = {
    "constant_catch": (rules.constant_catch, {"catch": "last"}),
    "constant_f": (rules.constant_f, {"f": "flim"}),
    "hockey_stick": (
        rules.hockey_stick,
        {"f": "flim", "lower": "lrp", "upper": "usr", "min_f": 0, "power": None},
    ),
    "forty_ten": (rules.forty_ten, {"f": "flim", "lower": "0.1*b0", "upper": "0.4*b0"}),
    "index": (
        rules.index_rule,
        {"intercept": REQUIRED, "slope": REQUIRED, "penalty": 0, "pivot": 1},
    ),
}
_ESTIMATORS = ("none", "truth", "index", "production", "age_structured")
_OF_F = ("f", "min_f", "least_f")
_OF_SIZE = ("lower", "upper", *rules.THRESHOLDS)
_OF_PRODUCTION = ("b_msy", "f_msy", "b0")
LIMITS = ("max_rise", "max_fall", "max_change", "min_rise", "floor")


def perfect() -> Shortcut:
    return Shortcut(Errors(np.zeros(()), None, np.zeros(()), np.zeros(())), np.array(False))


class ProcedureReader:
    """Reads procedures one by one. Their numbers come from the first operating model.

    Attributes:
        surveys: How to make each survey that a procedure uses, for any stock.
        warnings: On settings that have no effect.
    """

    def __init__(
        self, root: Section, operating_models: OperatingModelReader, sizes: list[str]
    ) -> None:
        self.root = root
        self.operating_models = operating_models
        self.sizes = sizes
        self.years = operating_models.years
        self.surveys: dict[str, Callable[[StockSettings], Survey]] = {
            name: lambda member, entry=entry: surveys.read(entry, member, self.years)
            for name, entry in root.child("observations").children()
        }
        self.warnings: list[str] = []
        self._refits: dict[str, Any] = {}

    def procedure(self, entry: Section) -> Procedure:
        section = entry.child("rule")
        rule = self._rule(section)
        wanted = tuple(dict.fromkeys(point for _, point in rule.updated))
        estimator = (
            entry.child("estimator") if "estimator" in entry else self.root.child("estimator")
        )
        estimators = tuple(
            self._estimator(estimator, member, wanted) for member in self.operating_models.reference
        )
        closure = section.choice("close_on", self.sizes, "")
        limits = self._limits(section, rule)
        interval = section.integer("interval", 1, 1, 100)
        # The rule takes over as soon as the fixed catches end.
        first = 0 if limits.fixed is None else np.isfinite(limits.fixed).sum()
        elapsed = np.arange(len(self.years))
        due = np.where(elapsed < first, elapsed, elapsed - first) % interval == 0
        return Procedure(
            estimators,
            rule,
            limits,
            self._implementation(
                entry.child("implementation")
                if "implementation" in entry
                else self.root.child("implementation")
            ),
            np.array(interval),
            due,
            np.array(section.number("close_above", low=0, high=1)) if closure else None,
            closure,
            len(estimators) > 1 and section.flag("separate", False),
        )

    def _rule(self, entry: Section) -> Rule:
        if callable(function := entry.get("type", None)):
            arguments = list(inspect.signature(function).parameters.values())[1:]
            defaults = {p.name: REQUIRED if p.default is p.empty else p.default for p in arguments}
        else:
            function, defaults = _RULES[entry.choice("type", _RULES, "hockey_stick")]
        update = entry.integer("update", 0, 1)
        values = {}
        updated = {}
        thresholds = tuple(key for key in rules.THRESHOLDS if key not in defaults and key in entry)
        for key, default in (defaults | dict.fromkeys(thresholds)).items():
            if default is None and key not in entry:
                continue
            pairs = [
                self._value(entry, key, default, member, update > 0)
                for member in self.operating_models.reference
            ]
            if len({point for _, point in pairs}) > 1:
                raise entry.error(key, "must update the same reference point for every stock.")
            values[key] = np.array([value for value, _ in pairs])
            updated |= {key: pairs[0][1]} if pairs[0][1] else {}
        if update and not updated:
            raise entry.error(
                "update", f"has nothing to update. Give the rule one of {', '.join(UPDATED[:5])}."
            )
        return Rule(function, values, tuple(updated.items()), np.array(max(update, 1)), thresholds)

    def _value(
        self, entry: Section, key: str, default: Any, member: StockSettings, updates: bool
    ) -> tuple[float, str]:
        """A number; or a factor, and the point to update that it multiplies."""
        section, stock_key = surveys.for_stock(entry, key, member.name)
        given = section.get(stock_key, default)
        points = member.points
        if not isinstance(given, str):
            return section.as_number(
                stock_key, given, 0 if key in (*_OF_F, *_OF_SIZE, "catch") else -np.inf
            ), ""
        if given == "last":
            series = points.facts.series
            name = "fbar" if key in _OF_F else member.future.initial.quota_of
            if (
                values := series.get(name, series.get("catch") if name == "landings" else None)
            ) is None:
                raise section.error(
                    stock_key, 'is "last", but the stock has no such series. Give a number.'
                )
            return float(values[min(member.first, points.basis.caught) - 1]), ""
        try:
            expression = points.named(given)
            kind = "fishing" if key in _OF_F else "biomass" if key in _OF_SIZE else ""
            terms = expressions.parse(
                expression,
                {"fishing": RATES, "biomass": BIOMASSES}.get(kind, [*RATES, *BIOMASSES, "msy"]),
            )
            if updates and len(terms) == 1 and terms[0][1] in UPDATED[:5]:
                return terms[0]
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

    def _limits(self, entry: Section, rule: Rule) -> Limits:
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
        on_change = [key for key in keys.values() if key != "floor" and key in entry]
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
            **{k: np.array(entry.number(key, low=0)) for k, key in keys.items() if key in entry},
        )

    def _implementation(self, entry: Section) -> Implementation:
        function = entry.get("function", None)
        if function is not None and not callable(function):
            raise entry.error("function", "must be a Python function of a key and the advice.")
        varies = function is None and any(
            key in entry for key in ("sd", "cv", "overage", "correlation")
        )
        most = entry.number("max_f", None, 0)
        return Implementation(
            surveys.read_errors(entry, "", "overage") if varies else None,
            np.array(entry.number("kill_ratio", 1.0, 0.01)),
            None if most is None else np.array(most),
            function,
        )

    def _observations(self, entry: Section, key: str) -> tuple[str, ...]:
        given = entry.get(key, list(self.root.child("observations").entries))
        names = [given] if isinstance(given, str) else list(given)
        for name in names:
            if name not in self.surveys:
                raise entry.error(key, f'names "{name}". Add it under [observations].')
        if not names:
            raise entry.error(key, "is empty. Add an index under [observations].")
        return tuple(names)

    def _estimator(self, entry: Section, member: StockSettings, wanted: tuple[str, ...]) -> Any:
        function = entry.get("type", None)
        kind = (
            "own"
            if callable(function)
            else entry.choice("type", _ESTIMATORS, "truth" if entry.entries else "none")
        )
        allowed = {"own": (), "index": (), "production": _OF_PRODUCTION}.get(kind, UPDATED)
        allowed = (
            _OF_PRODUCTION
            if "production" in member.points.basis.has and kind in ("none", "truth")
            else allowed
        )
        for point in set(wanted) - set(allowed):
            raise entry.error(
                "", f"cannot update {point}. Remove the rule's `update`, or give a number."
            )
        match kind:
            case "none":
                return perfect()
            case "truth":
                lag = entry.integer("lag", 0, 0, 10)
                return Shortcut(surveys.read_errors(entry, member.name), np.array(lag > 0), lag)
            case "own":
                return UserEstimator(function, self._observations(entry, "observations"))
            case "index":
                return self._index(entry, member)
        return (
            self._production(entry, member)
            if kind == "production"
            else self._by_age(entry, member, wanted)
        )

    def _index(self, entry: Section, member: StockSettings) -> SmoothedIndex:
        names = self._observations(entry, "observation")
        history = self.operating_models.history
        values = self.surveys[names[0]](member).history
        if len(names) > 1 or values.shape[1] > 1:
            raise entry.error("observation", "must name one index, with one value in a year.")
        period = entry.span("relative_to", None, history)
        if period and not (values[np.isin(history, period)] > 0).any():
            raise entry.error("relative_to", "has no year with a value of the index.")
        chosen = period and np.isin([*history, *self.years], period)
        geometric = entry.choice("mean", ["geometric", "arithmetic"], "geometric") == "geometric"
        return SmoothedIndex(names, np.array(entry.integer("smooth", 3, 1)), chosen, geometric)

    def _production(self, entry: Section, member: StockSettings) -> ProductionRefit:
        names = self._observations(entry, "observations")
        years = range(self.operating_models.history[0], self.years.stop)
        settings = {"method": "yearly"} | copied(entry.get("production", {}))
        if settings["method"] == "spict":
            raise entry.error(
                "production", 'must step by years: use "yearly" or "errors_in_variables".'
            )
        survey_settings = copied(entry.get("surveys", {}))
        of = member.future.initial.quota_of

        def catches(stock: StockSettings) -> Survey:
            series = stock.points.facts.series
            if "catch" not in series:
                raise entry.error("", "needs a history of catches.")
            return surveys.exact(
                Total(of, np.ones(())), series.get(of, series["catch"])[: stock.first], self.years
            )

        self.surveys[f"all {of}"] = catches
        if (key := str((member.name, names, settings, survey_settings))) not in self._refits:
            histories = {name: self.surveys[name](member).history for name in names}
            for name, history in histories.items():
                if history.shape[1] > 1 or not (history > 0).any():
                    raise entry.error(
                        "observations", f'names "{name}", which is not an index with a history.'
                    )
            indices = {
                name: (history[:, 0], survey_settings.get(name, {}))
                for name, history in histories.items()
            }
            model = extension.production_model(
                settings, years, catches(member).history[:, 0], indices
            )
            refit = extension.prepared(
                model, None, member.first, {f"{name}.index": name for name in names}
            )
            self._refits[key] = ProductionRefit(refit, (f"all {of}", *names))
        return self._refits[key]

    def _by_age(self, entry: Section, member: StockSettings, wanted: tuple[str, ...]) -> AgeRefit:
        fit = entry.get("model", member.points.basis.fit)
        window = entry.integer("window", 5, 1, member.first)
        if (
            not isinstance(fit, Fit)
            or not member.points.basis.ages
            or assessment_of(fit.model).outline.size != "ssb"
        ):
            raise entry.error(
                "", "needs the fit of an age-structured model, and an operating model with ages."
            )
        if assessment_of(fit.model).outline.years[0] != self.operating_models.history[0]:
            raise entry.error("model", "must begin in the same year as the operating model.")
        if (key := str((member.name, id(fit), window))) not in self._refits:
            model = extension.extended(assessment_of(fit.model), self.years[-1], window)
            named = {
                observation.get("series", None): name
                for name, observation in self.root.child("observations").children()
            }
            if find(model.data, Recaptures):
                self.warnings.append(
                    Message(
                        "No fish are tagged or recaptured in the loop. The refits keep the tags "
                        "of the history."
                    )
                )
            series = model.data.observations.items()
            sources = {
                name: named.get(name, f"series {name}")
                for name, observed in series
                if observed.year_of_row.max() >= member.first
            }
            self._refits[key] = extension.prepared(model, fit, member.first, sources)
        refit, catches = self._refits[key], {}
        for name, source in refit.sources:
            blank = Section(self.root.description, {}, ("observations", name))
            self.surveys.setdefault(
                source,
                lambda stock, name=name, blank=blank: surveys.read(blank, stock, self.years, name),
            )
            series = refit.model.tree.observations[name]
            needed = series.values[series.year_of_row == series.year_of_row.max()].size
            if (n_columns := self.surveys[source](member).history.shape[1]) != needed:
                raise entry.error(
                    "",
                    f'needs {needed} values a year for "{name}", but "{source}" has {n_columns}. '
                    "Remove that observation, or give the estimator a model with the same series.",
                )
        for fleet, amounts in fit.model.data.given_catches().items():
            rate, catches[fleet] = fit.model.data.fisheries[fleet].rate, f"taken by {fleet}"
            record = surveys.exact(
                Taken(fleet, rate.kind, rate.by_weight), amounts[: member.first], self.years
            )
            self.surveys[catches[fleet]] = lambda _, record=record: record
        uses = (*(source for _, source in refit.sources), *catches.values())
        return AgeRefit(
            refit, uses, tuple(catches.items()), window, wanted, member.points.assumptions.spr
        )
