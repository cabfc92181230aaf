"""Operates a procedure on real data, by the same `Procedure.advise` as the closed loop."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxsa.advice.procedures.estimators import View
from jaxsa.advice.procedures.management import Memory, Procedure, Working
from jaxsa.advice.procedures.rules import LIMITS
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.errors import InputError
from jaxsa.messages import Message


class Decision(NamedTuple):
    """One year's advice.

    Attributes:
        kind: "new"; "standing" in a year when none is due; "fixed"; or "failed", when the
            estimator did, and the last advice stands.
        lasts: For how many years it stands, counting this one.
    """

    memory: Memory
    working: Working
    kind: str
    lasts: int


def _start(procedure: Procedure, catches: Array) -> Memory:
    return procedure.start(catches)


def _decide(
    procedure: Procedure, memory: Memory, views: list[View], t: Array
) -> tuple[Memory, Working]:
    proposed, working = procedure.advise(memory, views, t)
    return procedure.in_force(memory, proposed, t), working


def operate(
    procedure: Procedure,
    views_in: Callable[[int], list[View]],
    positions: range,
    last_advice: np.ndarray,
) -> Decision:
    """Give the advice of the last of some years, which count from the procedure's first.

    The earlier ones are gone through again, for the reference points that a rule keeps between
    its updates, and so that a refit starts where it would in the loop.
    """
    memory = call_compiled(_start, procedure, last_advice, quick=True)
    t = positions[-1]
    for earlier in positions[:-1]:
        arguments = procedure, memory, views_in(earlier), np.int64(earlier)
        memory, _ = call_compiled(_decide, *arguments, quick=True)
    shares = (last_advice + 1e-100) / (last_advice + 1e-100).sum()
    memory = memory._replace(advice=np.asarray(last_advice.sum()), split=shares)
    memory, working = call_compiled(
        _decide, procedure, memory, views_in(t), np.int64(t), quick=True
    )
    kind = "failed" if memory.failed else "new" if procedure.due[t] else "standing"
    lasts = 1 + int(np.argmax(procedure.due[t + 1 :]))
    if procedure.limits.fixed is not None and np.isfinite(procedure.limits.fixed[t]):
        kind, lasts = "fixed", 1
    return Decision(memory, working, kind, lasts)


def last_advice_of(
    procedure: Procedure,
    in_data: Sequence[float | None],
    catches: Sequence[float | None],
    is_needed: bool,
) -> tuple[np.ndarray, list[str]]:
    """Choose each stock's last advice: the rule's own setting, the data's, or the last catch.

    Args:
        is_needed: The last catch cannot stand in for it.
    """
    listed, caught = np.array(in_data, float), np.array(catches, float)
    if procedure.last_advice is not None:
        given = np.asarray(procedure.last_advice)
        if np.isnan(listed).any() or np.isclose(listed.sum(), given.sum(), rtol=1e-3):
            return given, []
        caution = Message(
            "The rule's last_advice of {given:,.6g} is used, but the last advice in the data is "
            "{listed:,.6g}. Check that the procedure is up to date.",
            given=given.sum(),
            listed=listed.sum(),
        )
        return given, [caution]
    if np.isfinite(listed).all():
        return listed, []
    on_change = set(LIMITS) - {"floor"}
    is_limited = any(getattr(procedure.limits, name) is not None for name in on_change)
    if is_needed or (is_limited and np.isnan(caught).any()):
        raise InputError(
            "The procedure needs the last advice. Give the rule `last_advice`, or give the data a "
            "column `advice`."
        )
    caution = Message(
        "The last advice was not given, so changes are limited from the last catch, {catch:,.6g}.",
        catch=caught.sum(),
    )
    return caught, [caution] * is_limited
