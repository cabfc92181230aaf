"""The steps from data to catch, each with its label in words."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsa.advice.procedures.operation import Decision
from jaxsa.advice.procedures.random_walk import SHARE
from jaxsa.messages import Message, template

_LABELS = {
    "last_advice": template("Last advice"),
    "last_dead_catch": template("Last advice, as dead catch"),
    "size": template("Estimate of stock size, or index"),
    "recent_index": template("Mean of the last values of the index"),
    "reference_index": template("Mean of the index in the reference years"),
    "msy": template("Estimate of MSY"),
    "b_msy": template("Estimate of BMSY"),
    "f_msy": template("Estimate of FMSY"),
    "b0": template("Estimate of unfished biomass"),
    "lower": template("Stock size at which F is least"),
    "upper": template("Stock size from which F is full"),
    "f": template("Full F"),
    "applied_f": template("F at the estimated size"),
    "closed_below": template("Stock size under which the fishery closes"),
    "limits_above": template("Stock size under which the limits on change are lifted"),
    "index_year": template("Last year of the index"),
    "index_a": template("Index A, the mean of {first}-{last}"),
    "index_b": template("Index B, the mean of {first}-{last}"),
    "r": template("r, the ratio of A to B"),
    "length_year": template("Last year with lengths"),
    "lc": template("Length at first capture"),
    "mean_length": template("Mean length of the catch, from that length up"),
    "l_ref": template("Reference length"),
    "pressure": template("Proxy of fishing pressure, 1/f"),
    "length_ratio": template("f, the mean length over the reference length"),
    "index": template("Last value of the index"),
    "harvest_rate": template("Target catch for each unit of the index"),
    "trigger": template("Trigger value of the index"),
    "b": template("b, the safeguard on biomass"),
    "m": template("m, the precautionary multiplier"),
    "dead_catch": template("Dead catch"),
    "dead_share": template("Share of the catch that dies"),
    "smoothed_index": template("Last value of the smoothed index"),
    "years_in_trend": template("Years in the trend"),
    "trend": template("Yearly factor of change in the smoothed index"),
    "recent_catch": template("Mean catch of the last three years"),
    "natural_mortality": template("Natural mortality"),
    "ofl": template("Overfishing limit (OFL)"),
    "buffer": template("ABC as a share of the OFL"),
    "catch_by_rule": template("Catch by the rule, before any limit"),
    "multiplier": template("After the multiplier"),
    "cap": template("After the cap"),
    "max_rise": template("After the limit on a rise"),
    "max_fall": template("After the limit on a fall"),
    "max_change": template("After the limit on change"),
    "min_rise": template("After the least rise"),
    "floor": template("After the floor"),
    "advice": template("Advice"),
    "discard_rate": template("Discard rate"),
    "landings": template("Landings within the advice"),
    "discards": template("Discards within the advice"),
}
# The years of ICES's two means, counted back from the last of the index.
_YEARS_AGO = {"index_a": (1, 0), "index_b": (4, 2)}


class Step(NamedTuple):
    """A number on the way to the advice. `stock` is empty for the fishery as a whole."""

    name: str
    label: str
    value: float
    stock: str = ""


def step(name: str, value: Any, stock: str = "", **fields: Any) -> Step:
    """A name without a label, such as a value of the user's own rule, stands for itself."""
    label = Message(_LABELS[name], **fields) if name in _LABELS else name
    if name.startswith(SHARE):
        label = Message("Share of the biomass in {stratum}", stratum=name.removeprefix(SHARE))
    return Step(name, label, float(value), stock)


def _of_rule(values: Mapping[str, Any], stock: str, is_built_in: bool) -> list[Step]:
    steps = []
    for name, value in values.items():
        fields = {}
        if name in _YEARS_AGO:
            first, last = (int(values["index_year"]) - ago for ago in _YEARS_AGO[name])
            fields = {"first": first, "last": last}
        if name.startswith("dead_") and values["dead_share"] == 1:
            continue
        if is_built_in or name in ("size", "catch_by_rule"):
            steps.append(step(name, value, stock, **fields))
        else:
            steps.append(Step(name, name, float(value), stock))
    return steps


def steps_of(
    decision: Decision, stocks: Sequence[str], last_advice: float, is_built_in: bool
) -> list[Step]:
    steps = [step("last_advice", last_advice)]
    if decision.kind == "new":
        for stock, values in zip(stocks, decision.working.rule, strict=True):
            steps += _of_rule(values, stock if len(stocks) > 1 else "", is_built_in)
        wanted = sum(values["catch_by_rule"] for values in decision.working.rule)
        for name, value in decision.working.limits.items():
            if name != "multiplier" or value != wanted:
                steps.append(step(name, value))
    steps.append(step("advice", decision.memory.advice))
    return [x for x in steps if not np.isnan(x.value)]
