"""Tunes one value of each procedure of a plan to one objective, before they are compared."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxsa.advice.procedures.management import Procedure
from jaxsa.engine.compile.parallel import Report
from jaxsa.messages import Message
from jaxsa.mse.performance import Performance
from jaxsa.mse.plans import Plan, Tuning

# The search ends within 2 ** -12 of the range.
_HALVINGS = 12


def _search(is_met: Callable[[float], bool], low: float, high: float) -> tuple[float, str]:
    """Find the last value that meets an objective, on the way to one that does not."""
    met_when_low, met_when_high = is_met(low), is_met(high)
    if met_when_low == met_when_high:
        return (high, "never binds") if met_when_high else (low, "cannot be met")
    meets, misses = (low, high) if met_when_low else (high, low)
    for _ in range(_HALVINGS):
        middle = (meets + misses) / 2
        meets, misses = (middle, misses) if is_met(middle) else (meets, middle)
    return meets, "binds"


def _with_value(procedure: Procedure, tuning: Tuning, value: float) -> Procedure:
    if tuning.stock is None:
        return procedure.with_values({tuning.key: np.array(value)})
    by_stock = np.array(procedure.rule.values[tuning.key])
    by_stock[tuning.stock] = value
    return procedure.with_values({tuning.key: by_stock})


def _warning(tuning: Tuning, outcome: str, value: float) -> Message:
    fields = {"measure": tuning.measure, "procedure": tuning.procedure, "key": tuning.key}
    if outcome == "never binds":
        return Message(
            "With {procedure}, {measure} is met at both ends of the range of {key}, so that is "
            "left at {value:g}.",
            value=value,
            **fields,
        )
    return Message(
        "With {procedure}, {measure} cannot be met at either end of the range of {key}, so that "
        "is left at {value:g}.",
        value=value,
        **fields,
    )


def tuned(plan: Plan, run: Callable[[Plan], Performance], progress: Report) -> Plan:
    """Return the plan with its tuned values. Every trial has the plan's own random numbers."""
    procedures, results, warnings = dict(plan.procedures), [], []
    counted = {name: weight for name, weight in plan.weights.items() if weight}
    for done, tuning in enumerate(plan.tunings):
        progress("Tuning", done, len(plan.tunings))

        def is_met(value: float, tuning: Tuning = tuning) -> bool:
            trial = dataclasses.replace(
                plan,
                operating_models={name: plan.operating_models[name] for name in counted},
                weights=counted,
                procedures={"": _with_value(procedures[tuning.procedure], tuning, value)},
                summaries={tuning.measure: plan.summaries[tuning.measure]},
                yield_loss=False,
                tunings=(),
            )
            return bool(run(trial).overall.passes.iloc[0])

        value, outcome = _search(is_met, tuning.low, tuning.high)
        procedures[tuning.procedure] = _with_value(procedures[tuning.procedure], tuning, value)
        stock = None if tuning.stock is None else plan.stocks[tuning.stock]
        place = {"procedure": tuning.procedure, "key": tuning.key, "stock": stock}
        results.append(place | {"value": value, "measure": tuning.measure, "outcome": outcome})
        warnings += [] if outcome == "binds" else [_warning(tuning, outcome, value)]
    return dataclasses.replace(
        plan,
        procedures=procedures,
        tunings=(),
        tuned=tuple(results),
        warnings=(*plan.warnings, *warnings),
    )
