"""What the procedures of a plan may know: the surveys of the first operating model's stocks."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.advice.procedures import extension
from jaxsa.advice.procedures.estimators import Estimator
from jaxsa.advice.procedures.records import Records
from jaxsa.advice.procedures.refits import AgeRefit, Refit
from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.messages import Message
from jaxsa.models.assessment import assessment_of
from jaxsa.models.parts import find
from jaxsa.models.tags import Recaptures
from jaxsa.mse import surveys
from jaxsa.mse.observation import Survey, Taken, Total, read_errors
from jaxsa.mse.operating_model_settings import OperatingModelReader, StockSettings
from jaxsa.mse.shortcut import Shortcut, perfect


class Monitoring:
    """The observations of a plan, and those that its procedures add as they are read.

    Attributes:
        surveys: How to make each of them, for any stock.
        records: For each stock of the first operating model.
    """

    def __init__(self, root: Section, operating_models: OperatingModelReader) -> None:
        self.root, self.years = root, operating_models.years
        self.surveys: dict[str, Callable[[StockSettings], Survey]] = {}
        self.entries: dict[str, Section] = {}
        for name, entry in root.child("observations").children():
            self.add(name, entry)
        self.records = [
            OperatingModelRecords(self, member, operating_models.history)
            for member in operating_models.reference
        ]

    def add(self, name: str, entry: Section) -> None:
        self.entries[name] = entry
        self.surveys[name] = lambda member: surveys.read(entry, member, self.years)

    def add_settings(self, name: str, settings: dict[str, Any]) -> None:
        self.add(name, Section(self.root.description, settings, ("observations", name)))

    @property
    def warnings(self) -> list[str]:
        return [text for records in self.records for text in records.warnings]


class OperatingModelRecords(Records):
    def __init__(self, monitoring: Monitoring, member: StockSettings, history: range) -> None:
        self.monitoring, self.member = monitoring, member
        self.stock, self.history, self.years = member.name, history, monitoring.years
        self.points, self.notes, self.warnings = member.points, [], []
        self._surveys: dict[str, Survey] = {}
        self._refits: dict[str, Refit] = {}

    def survey(self, name: str) -> Survey:
        if name not in self._surveys:
            self._surveys[name] = self.monitoring.surveys[name](self.member)
        return self._surveys[name]

    def _of_lengths(self) -> list[str]:
        entries = self.monitoring.entries
        return [name for name in entries if entries[name].entries.get("of") == "lengths"]

    def named(self, entry: Section, key: str, default: str = "") -> tuple[str, ...]:
        declared = self.monitoring.root.child("observations").entries
        indices = [name for name in declared if name not in self._of_lengths()]
        given = entry.get(key, indices)
        names = [given] if isinstance(given, str) else list(given)
        of_model = getattr(self.member.points.basis.model.data, "observations", ())
        for name in names:
            if name in of_model and name not in self.monitoring.surveys:
                self.monitoring.add_settings(name, {"series": name})
            if name not in self.monitoring.surveys:
                raise entry.error(key, f'names "{name}". Add it under [observations].')
        if not names:
            raise entry.error(key, "is empty. Add an index under [observations].")
        return tuple(names)

    def past(self, name: str) -> np.ndarray:
        return self.survey(name).history

    def lag(self, name: str) -> int:
        return int(self.survey(name).lag)

    def cv(self, entry: Section, name: str) -> np.ndarray:
        if not (sd := self.survey(name).errors.sd) > 0:
            raise entry.error("", f'needs the CV of "{name}". Give that observation a `cv`.')
        return np.full(len(self.all_years), np.sqrt(np.expm1(sd**2)))

    def catches(self, entry: Section) -> str:
        of = self.member.future.initial.quota_of

        def of_stock(stock: StockSettings) -> Survey:
            series = stock.points.facts.series
            if "catch" not in series:
                raise entry.error("", "needs a history of catches.")
            history = series.get(of, series["catch"])[: stock.first]
            return surveys.exact(Total(of, np.ones(())), history, self.years)

        self.monitoring.surveys[f"all {of}"] = of_stock
        return f"all {of}"

    def lengths(self, entry: Section) -> tuple[str, np.ndarray]:
        """Take the plan's sample of lengths. Without one, they are known exactly."""
        given, declared = entry.get("lengths", None), self._of_lengths()
        if given is None and len(declared) > 1:
            raise entry.error("lengths", f"must name one of {', '.join(declared)}.")
        name = declared[0] if given is None and declared else given
        if not isinstance(name, str) or name not in declared:
            name = f"lengths of {entry.name()}"
            settings: dict[str, Any] = {"of": "lengths"}
            if given is not None:
                is_path = isinstance(given, str | Path)
                settings["history"] = loading.find(entry, "lengths", given) if is_path else given
            if self.member.lengths() is None:
                settings["growth"] = {key: float(self.number(entry, key)) for key in ("linf", "k")}
            self.monitoring.add_settings(name, settings)
        return name, surveys.length_sample(self.monitoring.entries[name], self.member)[2]

    def last(self, of: str, before: int | None = None) -> float | None:
        points = self.member.points
        series = points.facts.series
        name = of if of == "fbar" else self.member.future.initial.quota_of
        values = series.get(name, series.get("catch") if name == "landings" else None)
        last = min(self.member.first, points.basis.caught) - 1
        return None if values is None else float(values[last])

    def assessment(self, entry: Section, kind: str, points: tuple[str, ...]) -> Estimator:
        if kind == "none":
            return perfect()
        if kind == "truth":
            lag = entry.integer("lag", 0, 0, 10)
            return Shortcut(read_errors(entry, self.stock), np.array(lag > 0), lag)
        return self._by_age(entry, points)

    def _by_age(self, entry: Section, wanted: tuple[str, ...]) -> AgeRefit:
        member, makers = self.member, self.monitoring.surveys
        root, refits = self.monitoring.root, self._refits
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
        if assessment_of(fit.model).outline.years[0] != self.history[0]:
            raise entry.error("model", "must begin in the same year as the operating model.")
        if (key := str((id(fit), window))) not in refits:
            model = extension.extended(assessment_of(fit.model), self.years[-1], window)
            named = {
                observation.get("series", None): name
                for name, observation in root.child("observations").children()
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
            refits[key] = extension.prepared(model, fit, member.first, sources)
        refit, catches = refits[key], {}
        for name, source in refit.sources:
            blank = Section(root.description, {}, ("observations", name))
            makers.setdefault(
                source,
                lambda stock, name=name, blank=blank: surveys.read(blank, stock, self.years, name),
            )
            series = refit.model.tree.observations[name]
            needed = series.values[series.year_of_row == series.year_of_row.max()].size
            if (n_columns := makers[source](member).history.shape[1]) != needed:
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
            makers[catches[fleet]] = lambda _, record=record: record
        uses = (*(source for _, source in refit.sources), *catches.values())
        return AgeRefit(
            refit, uses, tuple(catches.items()), window, wanted, member.points.assumptions.spr
        )
