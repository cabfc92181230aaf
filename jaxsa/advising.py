"""`advise`: this year's advice from this year's data, by an adopted procedure."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsa.advice.frameworks import choosing
from jaxsa.advice.procedures import exceptional, interim, operation, procedure_file, random_walk
from jaxsa.advice.procedures import steps as labelled
from jaxsa.advice.procedures.estimators import NoEstimate, View
from jaxsa.advice.procedures.exceptional import Circumstance
from jaxsa.advice.procedures.ices_rules import Indicators
from jaxsa.advice.procedures.operation import Decision
from jaxsa.advice.procedures.procedure_file import ProcedureFile
from jaxsa.advice.procedures.reading import ProcedureReader
from jaxsa.advice.procedures.records import Records
from jaxsa.advice.procedures.table_records import TableRecords, next_year
from jaxsa.advice.procedures.tables import Tables
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.text import Location
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.mse import present
from jaxsa.mse.records import OperatingModelRecords
from jaxsa.report import advice_page, page
from jaxsa.report.canvas import Units
from jaxsa.report.words import Words
from jaxsa.results import files, steps

# A schedule of caps or fixed catches may run on for this many years after the advice.
_YEARS_AHEAD = 200


@dataclass(frozen=True, eq=False, repr=False)
class Advised:
    """What `advise` gives.

    Attributes:
        advice, year: They are None for an interim update alone.
        steps: From the data to the catch, with the columns `name, label, value, stock`.
        record: All that `advice.json` holds. docs/procedures.md describes it.
        summary: The opening paragraphs of the page.
    """

    advice: float | None
    year: int | None
    steps: pd.DataFrame
    record: Mapping[str, Any]
    summary: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(self.summary)


def _points_of(data: Any, force: bool) -> ReferencePoints | None:
    """Give the reference points of an assessment, or None if the data are tables."""
    if isinstance(data, Fit | ReferencePoints):
        return choosing.as_points(data, {})
    if not isinstance(data, str | os.PathLike):
        return None
    path = Path(data)
    if not (path.suffix == ".nc" or (path / "fit.nc").is_file()):
        return None
    from jaxsa.results.sources import Grounds, Opened  # slow to import, and tables do without

    return Grounds(Opened(path, force=force)).points


class _Operation:
    """A procedure with the real records of its stocks, in the year of the advice."""

    def __init__(
        self, file: ProcedureFile, data: Tables | ReferencePoints, year: int | None
    ) -> None:
        self.file, self.root, self.rule = file, file.root, file.root.child("rule")
        self.year = self._year(
            data, self.root.integer("year", None, 0, 3000) if year is None else year
        )
        self.first_year = self.root.integer("first_year", self.year, self.year - 200, self.year)
        if "first_year" not in self.root and (key := procedure_file.needs_first_year(self.rule)):
            raise self.rule.error(key, "counts from the procedure's first year. Add `first_year`.")
        self.stocks: Sequence[Records]
        if isinstance(data, Tables):
            if self.first_year <= data.first_year:
                raise InputError(f"The data have no year before {self.first_year}.")
            last_year = self.root.child("estimator").entries.get("last_year")
            end = (
                max(self.year, min(last_year, self.year + 100))
                if isinstance(last_year, int)
                else self.year
            )
            years = range(self.first_year, end + 1)
            self.stocks = [TableRecords(data, name, self.root, years) for name in data.series]
        else:
            self.stocks = [present.records_of(data, self.root)]
        reader = ProcedureReader(
            self.root, self.stocks, range(self.first_year, self.year + _YEARS_AHEAD)
        )
        self.procedure, self.circumstances = reader.procedure(self.root)
        self.years = range(self.stocks[0].history.start, self.year + 1)
        self.views = self._views_in(self.year - self.first_year)
        self.cautions = [*reader.warnings, *(x for stock in self.stocks for x in stock.warnings)]
        self.notes = [*file.notes, *(x for stock in self.stocks for x in stock.notes)]

    def _year(self, data: Tables | ReferencePoints, year: int | None) -> int:
        if isinstance(data, Tables):
            return next_year(data, self.root) if year is None else year
        if year not in (None, data.basis.years.stop):
            raise InputError(
                f"The assessment ends in {data.basis.years[-1]}, so its advice is for "
                f"{data.basis.years.stop}. For another year, use `jaxsa project`."
            )
        return data.basis.years.stop

    def _views_in(self, t: int) -> list[View]:
        views = []
        for i, records in enumerate(self.stocks):
            if isinstance(records, OperatingModelRecords):
                views.append(present.view_of(records, self.procedure, self.root))
                continue
            assert isinstance(records, TableRecords)
            year = self.first_year + t
            seen = {name: records.seen(name, year) for name in self.procedure.observations(i)}
            position: Any = np.array(year - records.history.start)
            views.append(View(position, seen, error=np.zeros(()), points={}))
        return views

    def seen(self, stock: int) -> dict[str, np.ndarray]:
        records = self.views[stock].seen.items()
        return {name: np.asarray(record)[: len(self.years)] for name, record in records}

    def decide(self) -> tuple[Decision, list[labelled.Step]]:
        procedure, t = self.procedure, self.year - self.first_year
        for i, estimator in enumerate(procedure.estimators):
            self.cautions += estimator.cautions(self.seen(i), self.years)
        positions = range(t + 1)
        if isinstance(self.stocks[0], OperatingModelRecords):
            self.cautions += present.cautions(self.stocks[0], procedure)
            positions = positions[-1:]
        needs_size = self.rule.get("type", None) != "constant_catch" or procedure.rule.thresholds
        if isinstance(procedure.estimators[0], NoEstimate) and needs_size:
            raise self.root.error("estimator", "is missing. The rule needs one to work on tables.")
        is_needed = isinstance(procedure.estimators[0], Indicators) or not procedure.due[t]
        listed = [records.last_advice(self.year) for records in self.stocks]
        catches = [records.last("catch", self.year) for records in self.stocks]
        last, cautions = operation.last_advice_of(procedure, listed, catches, is_needed)
        self.cautions += cautions
        dead = self._as_dead_catch(last)
        comparable = last if dead is None else dead / procedure.rule.values["dead_share"]
        decision = operation.operate(
            procedure, lambda k: self.views if k == t else self._views_in(k), positions, comparable
        )
        is_built_in = not callable(self.rule.get("type", None))
        names = [records.stock for records in self.stocks]
        is_known = procedure.last_advice is not None or None not in listed or cautions
        steps = labelled.steps_of(decision, names, last.sum() if is_known else np.nan, is_built_in)
        if dead is not None:
            steps.insert(1, labelled.step("last_dead_catch", dead.sum()))
        return decision, steps + self._landings(decision)

    def _as_dead_catch(self, last: np.ndarray) -> np.ndarray | None:
        """Where discards survive, take those of the last advice itself, if the data have them."""
        dead = []
        for records, advice in zip(self.stocks, last, strict=True):
            discards = records.last_advice(self.year, "advice_discards")
            if "discard_survival" not in self.rule.entries or discards is None:
                return None
            if records.last_advice(self.year) != advice:
                return None
            dead.append(advice - records.number(self.rule, "discard_survival") * discards)
        return np.array(dead)

    def _landings(self, decision: Decision) -> list[labelled.Step]:
        if "discard_rate" not in self.rule:
            return []
        rates = [records.number(self.rule, "discard_rate") for records in self.stocks]
        rate, advice = decision.memory.split @ np.array(rates), decision.memory.advice
        values = {"discard_rate": rate, "landings": advice * (1 - rate), "discards": advice * rate}
        return [labelled.step(name, value) for name, value in values.items()]

    def verdicts(self, decision: Decision, loop: Path | None) -> dict[str, Any]:
        """Check the exceptional circumstances, against the predictions of any closed loop."""
        predictions = None
        if loop is not None:
            from jaxsa.results import mse_files  # slow to import

            paths = [x.path for x in self.circumstances if x.of]
            predictions = mse_files.predictions(loop, self.file.name, paths, self.year)
        verdicts, alarms = [], []
        for circumstance in self.circumstances:
            if not circumstance.of:
                verdicts.append(exceptional.Verdict(circumstance.description))
                continue
            values, years = self._series_of(circumstance, decision)
            verdict, by_replicate = exceptional.check(circumstance, values, years, predictions)
            verdicts.append(verdict)
            alarms += [] if by_replicate is None else [by_replicate]
        chances = (
            exceptional.false_alarms(alarms, predictions.weights)
            if predictions and alarms
            else None
        )
        return {
            "exceptional_circumstances": [verdict._asdict() for verdict in verdicts],
            "false_alarm": chances,
        }

    def _series_of(
        self, circumstance: Circumstance, decision: Decision
    ) -> tuple[np.ndarray, range]:
        """Give a circumstance's real values, to the last year that should be known by now."""
        memory, stock = decision.memory, circumstance.stock
        if circumstance.is_of_observation:
            count = len(self.years) - self.stocks[stock].lag(circumstance.of)
            return self.seen(stock)[circumstance.of][:count, 0], self.years[:count]
        values = np.full(len(self.years), np.nan)
        if circumstance.of == "advice":
            values[-1] = memory.advice
        elif decision.kind == "new":
            values[-1] = memory.sizes[stock]
        return values, self.years

    def data_table(self) -> pd.DataFrame:
        """List the observations that have one value in a year, as the procedure saw them."""
        rows = [
            (records.stock, name, year, value)
            for i, records in enumerate(self.stocks)
            for name, record in self.seen(i).items()
            if record.shape[1] == 1
            for year, value in zip(self.years, record[:, 0], strict=True)
            if np.isfinite(value)
        ]
        return pd.DataFrame(rows, columns=["stock", "series", "year", "value"])

    def estimates(self) -> pd.DataFrame | None:
        """Tabulate the biomass of a random walk, with its intervals."""
        tables = []
        for records, estimator, view in zip(
            self.stocks, self.procedure.estimators, self.views, strict=True
        ):
            if isinstance(estimator, random_walk.RandomWalk):
                entry = self.root.child("estimator")
                table, cautions = random_walk.estimates(estimator, entry, records, view.seen)
                tables.append(table.assign(stock=records.stock))
                self.cautions += cautions
        return pd.concat(tables) if tables else None


def _shares(operated: _Operation, decision: Decision) -> dict[str, Any]:
    """Share the advice among stocks with their own limits, or among the strata of a survey."""
    advice, names = float(decision.memory.advice), [records.stock for records in operated.stocks]
    if len(names) > 1:
        by_stock = dict(zip(names, advice * decision.memory.split, strict=True))
        return {"by_stock": by_stock} if operated.procedure.separate else {}
    by_area = {
        name.removeprefix(random_walk.SHARE): advice * share
        for name, share in decision.working.rule[0].items()
        if name.startswith(random_walk.SHARE) and decision.kind == "new"
    }
    return {"by_area": by_area} if by_area else {}


def _operated(
    operated: _Operation, loop: Path | None
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    decision, working = operated.decide()
    tables = {"steps": pd.DataFrame(working), "data": operated.data_table()}
    if (estimates := operated.estimates()) is not None:
        tables["estimates"] = estimates
    ofl = [step.value for step in working if step.name == "ofl"]
    record = {
        "advice": float(decision.memory.advice) if np.isfinite(decision.memory.advice) else None,
        "year": operated.year,
        "last_year": operated.year + decision.lasts - 1,
        "kind": decision.kind,
        "last_advice": next((x.value for x in working if x.name == "last_advice"), None),
        "are_limits_lifted": bool(decision.kind == "new" and decision.working.are_limits_lifted),
        **({"ofl": sum(ofl)} if ofl else {}),
        **_shares(operated, decision),
        "steps": [step._asdict() for step in working],
        **operated.verdicts(decision, loop),
        "warnings": list(dict.fromkeys(operated.cautions)),
        "notes": list(dict.fromkeys(operated.notes)),
    }
    return record, tables


def advise(
    data: Any,
    procedure: Location | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    year: int | None = None,
    loop: str | os.PathLike[str] | None = None,
    force: bool = False,
    language: str = "en",
    units: Units | None = None,
) -> Advised:
    """Apply a management procedure to real data. docs/procedures.md describes both.

    Args:
        data: A table, a folder or list of tables, a folder of results, or a fit.
        procedure: A TOML file, or its settings.
        out: A folder for `advice.json`, `advice.html` and their tables.
        year: Of the advice. By default it is the first after the data.
        loop: The results of `jaxsa mse`, to check exceptional circumstances against.
        force: Use a fit that did not converge.
    """
    words, units = Words(language), page.checked_units(units)
    if out is not None:
        steps.check_free(Path(out), ["advise"])
    file = procedure_file.read(procedure)
    points = _points_of(data, force)
    source = points or Tables(data)
    record: dict[str, Any] = {"advice": None, "year": None, "warnings": [], "notes": []}
    tables = {"steps": pd.DataFrame(columns=labelled.Step._fields)}
    update = None
    if "interim" in file.root:
        given = source if isinstance(source, Tables) else None
        update = interim.update(file.root.child("interim"), given, points)
    operated = _Operation(file, source, year) if "rule" in file.root or update is None else None
    file.refuse_unread()
    if operated is not None:
        record, tables = _operated(operated, None if loop is None else Path(loop))
    record |= {} if update is None else {"interim": update._asdict()}
    record = {"format_version": steps.FORMAT_VERSION, **record}
    if out is not None:
        writers = {f"advice_{name}.csv": files.as_csv(x) for name, x in tables.items() if len(x)}
        writers["advice.html"] = advice_page.writer(record, tables, words, units)
        steps.put(Path(out), "advise", writers, record)
    summary = tuple(str(paragraph.text) for paragraph in advice_page.opening(record, words, units))
    return Advised(record["advice"], record["year"], tables["steps"], record, summary)
