"""Reads `[parameters]`: those that have a name of their own, for terms and formulas to use."""

import dataclasses
import math
import re
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.models import fields, formula, penalties
from jaxsa.models.described.kinds import read_prior
from jaxsa.models.described.quantities import Reader
from jaxsa.models.parts import Named
from jaxsa.models.penalties import Penalties, Penalty


def _words_in(setting: Any) -> set[str]:
    """Collect the words of all the texts within a setting. The names that it uses are such."""
    if isinstance(setting, str):
        return set(re.findall(r"\w+", setting))
    items = list(setting.values()) if isinstance(setting, Mapping) else setting
    return set().union(*map(_words_in, items)) if isinstance(items, list) else set()


def read_parameters(root: Section, reader: Reader) -> OrderedDict[str, Named]:
    by_name = OrderedDict()
    # Users often estimate or fix these in turn. Differentiating by all would slow every fit.
    switchable = _words_in([root.entries.get(key) for key in ("mortality", "recruitment")])
    for name, entry in root.child("parameters").children():
        if not name.isidentifier() or name in formula.VARIABLES:
            raise entry.error("", "needs another name, of letters, digits and _.")
        parameter = dataclasses.replace(_parameter(name, entry), is_switchable=name in switchable)
        by_name[name] = reader.declared[name] = parameter
        if (first := entry.integer("first_year", None)) is not None:
            if not parameter.shape:
                raise entry.error("first_year", "needs a list of values, one for each year.")
            reader.declared[name] = fields.InYears(parameter, first - reader.years[0])
    return by_name


def vector(entry: Section, key: str, count: int, default: float) -> np.ndarray:
    """A list of this length, or one number for all of it."""
    if np.ndim(np.asarray(entry.get(key, default), dtype=object)):
        return entry.numbers(key, count, "one for each value")
    return np.full(count, entry.number(key, default))


def _parameter(name: str, entry: Section) -> Named:
    key = "value" if "value" in entry else "start"
    is_list = np.ndim(np.asarray(entry.get(key), dtype=object))
    values = entry.numbers(key, None, "its values") if is_list else np.array(entry.number(key))
    lower, upper = entry.number("lower", -math.inf), entry.number("upper", math.inf)
    terms = (
        tuple(_penalty(term, lower, upper) for term in entry.items("penalties"))
        if "penalties" in entry
        else ()
    )
    prior = Penalties(terms, counts_when_fixed=key == "value") if terms else None
    if key == "value":
        return Named(values, name=name, fixed=True, prior=prior)
    fixed = vector(entry, "fixed", values.size, 0).astype(bool) if is_list else np.array(False)
    scale = entry.choice("scale", ["identity", "log"], "identity")
    if ((values < lower) | (values > upper) | ((values <= 0) & (scale == "log")))[~fixed].any():
        raise entry.error("start", "is outside its bounds, or is not above 0 on the log scale.")
    limits: dict[str, Any] = {
        "lower": np.where(fixed, -np.inf, lower),
        "upper": np.where(fixed, np.inf, upper),
    }
    axes = None
    if is_list and "first_year" in entry:
        axes = [[str(entry.integer("first_year") + k) for k in range(values.size)]]
    prior = prior or read_prior(entry, "prior")
    return Named(values, name=name, fixed=fixed, scale=scale, prior=prior, axes=axes, **limits)


def _penalty(entry: Section, lower: float, upper: float) -> Penalty:
    form = entry.choice("form", penalties.FORMS)
    if "beta" in form and not -math.inf < lower < upper < math.inf:
        raise entry.error("form", "needs the parameter's `lower` and `upper`. Give them.")
    mean = 0.0 if form == "symmetric_beta" else entry.number("mean")
    numbers = np.float64(mean), np.float64(entry.number("sd", low=1e-100))
    weight, component = entry.number("weight", 1.0, 0), entry.text("component", "priors")
    bounds = (np.float64(lower), np.float64(upper)) if "beta" in form else None
    return Penalty(form, *numbers, bounds, weight, component)
