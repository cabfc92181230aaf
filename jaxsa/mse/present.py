"""A fitted stock as a procedure meets it today: the first year of a loop, without its errors."""

import jax
import numpy as np

from jaxsa.advice.procedures.estimators import View
from jaxsa.advice.procedures.management import Procedure
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.messages import Message
from jaxsa.mse import loop, operating_model_settings
from jaxsa.mse.observation import LengthSample, Total
from jaxsa.mse.operating_model_settings import NeededPoints, OperatingModelReader
from jaxsa.mse.records import Monitoring, OperatingModelRecords
from jaxsa.mse.shortcut import Shortcut


def records_of(points: ReferencePoints, root: Section) -> OperatingModelRecords:
    keys = ("quota_of", "reference_points", "recruitment")
    settings = {key: root.get(key) for key in keys if key in root} | {"years": 2}
    of_model = Section(Description(settings, root.description.places))
    records = Monitoring(root, OperatingModelReader(of_model, {"base": points}, None)).records[0]
    of_model.refuse_unread()
    return records


def _expected(stock: loop.Stock) -> tuple:
    drawn = loop.draw_of(stock, np.zeros((), int))  # pyright: ignore[reportArgumentType]
    changes = jax.tree.map(lambda by_year: by_year[0], stock.changes)
    projector = drawn.projector
    now = projector.begin(projector.start, projector.foreseen(np.zeros((), int), changes))  # pyright: ignore[reportArgumentType]
    return projector, now, {name: by_year[0] for name, by_year in drawn.points.items()}


def seen(records: OperatingModelRecords, name: str) -> np.ndarray:
    survey = records.survey(name)
    return np.asarray(survey.known(survey.blank_record(), np.array(len(records.history))))  # pyright: ignore[reportArgumentType]


def view_of(records: OperatingModelRecords, procedure: Procedure, root: Section) -> View:
    updated = tuple(sorted({point for _, point in procedure.rule.updated}))
    updated = updated if isinstance(procedure.estimators[0], Shortcut) else ()
    window = root.integer("update_window", 5, 1, 100) if updated else 1
    wanted = NeededPoints((), updated, window)
    stock = operating_model_settings.stock_of(records.member, 1, 0, {}, wanted, {})
    projector, now, points = call_compiled(_expected, stock, quick=True)
    observed = {name: seen(records, name) for name in procedure.observations(0)}
    return View(np.array(len(records.history)), observed, projector, now, np.zeros(()), points)  # pyright: ignore[reportArgumentType]


def cautions(records: OperatingModelRecords, procedure: Procedure) -> list[str]:
    """Warn of an observation whose history is the fit's own estimates, and of the fit itself."""
    entries = records.monitoring.entries
    estimated = [
        name
        for name in procedure.observations(0)
        if name in entries
        and "history" not in entries[name].entries
        and isinstance(records.survey(name).source, Total | LengthSample)
    ]
    points = records.member.points
    return [
        *points.basis.forced,
        *points.warnings,
        *(
            Message(
                '"{name}" has no data, so the estimates of the fit stand in for them.', name=name
            )
            for name in estimated
        ),
    ]
