"""SAM's keys for tags and for its process models, as settings of the general model."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.data.stock import Stock
from jaxsa.data.table import Table
from jaxsa.messages import Message, template
from jaxsa.models.described import modelled, tags
from jaxsa.models.fields import Exp, Logistic
from jaxsa.models.sam.declare import age_labels, keyed, keyed_sd
from jaxsa.models.sam.keys import Keys


class Quantity(NamedTuple):
    """One that SAM can model: its `place` in a description, and the parts of SAM's names for it."""

    place: tuple[str, ...]
    words: str
    in_keys: str
    in_parameters: str


_PULLS = {
    "same_age": template("log pull along the same age, {quantity}"),
    "same_cohort": template("log pull along the same cohort, {quantity}"),
    "plus_group": template("log pull along the plus group, {quantity}"),
}
QUANTITIES = {
    "stockWeightModel": Quantity(
        ("population", "weight"), Message("stock weight"), "StockWeight", "SW"
    ),
    "catchWeightModel": Quantity(
        ("fleets", "", "weight"), Message("catch weight"), "CatchWeight", "CW"
    ),
    "matureModel": Quantity(("population", "maturity"), Message("maturity"), "Mature", "MO"),
    "mortalityModel": Quantity(("mortality", "m"), Message("natural mortality"), "Mortality", "NM"),
}


def nested(place: tuple[str, ...], value: Any) -> dict[str, Any]:
    return {place[0]: nested(place[1:], value) if place[1:] else value}


def _keys_by_age(keys: Keys, key: str, stock: Stock) -> np.ndarray:
    if key not in keys.entries or None in keys.given(key):
        raise keys.error(key, "needs a key of 0 or more for every age. Give them.")
    by_age = keys.integers(key, [0] * len(stock.ages), "one for each age")
    if by_age.min() < 0:
        raise keys.error(key, "has a negative key. Give every age a key of 0 or more.")
    return by_age


def _process(
    keys: Keys, code: int, quantity: Quantity, stock: Stock, table: Table
) -> dict[str, Any]:
    short, is_share, axes = (
        quantity.in_parameters,
        quantity.in_parameters == "MO",
        [age_labels(stock.ages)],
    )
    scale = "Logit" if is_share else "Log"
    means = _keys_by_age(keys, f"key{quantity.in_keys}Mean", stock)
    rough = modelled.transformed(table.values, is_share)
    start = [rough[:, means == key].mean() for key in means]
    parameters = {
        "median": keyed(
            f"mean{scale}{short}",
            means,
            start,
            Message("mean {scale} {quantity}", scale=scale.lower(), quantity=quantity.words),
            axes,
        ),
        "sd": keyed_sd(
            f"logSdProc{scale}{short}",
            0,
            -1.0,
            Message("the process, {quantity}", quantity=quantity.words),
        ),
    }
    for k, pull in enumerate(list(_PULLS)[: code + 1]):
        what = Message(_PULLS[pull], quantity=quantity.words)
        parameters[pull] = keyed(f"logPhi{short}", k, 1.0, what, default_prior="wide")
    if is_share:
        what = Message("logit precision of maturity")
        parameters["precision_odds"] = keyed("logSdMO", 0, 0.0, what, default_prior="wide")
    else:
        errors = _keys_by_age(keys, f"key{quantity.in_keys}ObsVar", stock)
        parameters["observation_sd"] = keyed_sd(
            f"logSdLog{short}",
            errors,
            -2.5,
            Message("observations, {quantity}", quantity=quantity.words),
            axes,
        )
    return {
        k: Exp(dataclasses.replace(x, name=f"{quantity.words}.{k}")) for k, x in parameters.items()
    }


def describe_processes(keys: Keys, stock: Stock, settings: dict[str, Any]) -> None:
    """Put SAM's processes of biology into the `settings`, in place of the known values."""
    fleet = stock.catches[0].name
    tables = (
        stock.stock_weight,
        stock.catches[0].catch_weight,
        stock.maturity,
        stock.natural_mortality,
    )
    for (key, quantity), table in zip(QUANTITIES.items(), tables, strict=True):
        if not (code := keys.integer(key, 0, allowed=[0, 1, 2])):
            continue
        if "" in quantity.place and (len(stock.catches) > 1 or table.ages != stock.ages):
            raise keys.error(key, "needs one catch fleet, which has all ages. Write 0.")
        section = settings
        *steps, name = (step or fleet for step in quantity.place)
        for step in steps:
            section = section[step]
        section[name] = {"data": table, "process": _process(keys, code, quantity, stock, table)}


def describe_tags(given: Section, loader: loading.Loader) -> dict[str, Any]:
    """The parameters that are not `given`."""
    methods = np.arange(int(tags.columns_of(given, loader)["method"].max()))
    axes = [[Message("method {number}", number=k + 1) for k in methods]]
    names = {
        "survival": ("logitReleaseSurvival", Message("logit survival of tagging")),
        "phi": ("logitRecapturePhi", Message("logit mean over variance of recaptures")),
    }
    return {
        key: Logistic(keyed(name, methods, 0.0, what, axes))
        for key, (name, what) in names.items()
        if key not in given
    }
