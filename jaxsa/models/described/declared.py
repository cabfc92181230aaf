"""Reads `[parameters]`: those that have a name of their own, for terms and formulas to use."""

import dataclasses
import math
import re
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.messages import Message
from jaxsa.models import fields, formula, penalties
from jaxsa.models.described.kinds import Kind, read_prior
from jaxsa.models.described.quantities import Reader
from jaxsa.models.parts import Named
from jaxsa.models.penalties import DeviationPenalty, Penalties, Penalty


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
            reader.declared[name] = _in_years(entry, parameter, first - reader.years[0])
        elif len(parameter.shape) > 1:
            raise entry.error("first_year", "is needed for a table with a row for each year.")
    return by_name


def _in_years(entry: Section, parameter: Named, first_year: int) -> fields.InYears:
    if len(parameter.shape) == 1:
        return fields.InYears(parameter, first_year)
    before, after = (entry.choice(key, fields.OUTSIDE, "zero") for key in ("before", "after"))
    return fields.InYears(
        parameter, first_year, before, after, entry.integer("first_column", 1, 1) - 1
    )


def read_deviation_penalties(root: Section, reader: Reader) -> dict[str, DeviationPenalty]:
    """Read `[processes]`, which has a penalty for some of the parameters that are by year."""
    by_name = {}
    for name, entry in root.child("processes").children():
        if not isinstance(declared := reader.declared.get(name), fields.InYears):
            raise entry.error(
                "", "must be named after one of [parameters] that has a `first_year`."
            )
        shape, zero = declared.values.shape, Kind("identity", known=0.0, low=-0.99999, high=0.99999)
        sd = 1.0
        if "sd" in entry:
            sd = reader.term_reader(Kind(), shape[1] if shape[1:] else 1).read(entry, "sd")
        by_name[name] = DeviationPenalty(
            declared.values,
            sd,
            reader.field(entry, "correlation", zero) if "correlation" in entry else 0.0,
            reader.field(entry, "age_correlation", zero) if "age_correlation" in entry else 0.0,
            entry.flag("from_zero", False),
            entry.number("weight", 1.0, 0),
            entry.number("variance_weight", 0.0, 0),
        )
    return by_name


def read_penalties(entry: Section, counts_when_fixed: bool = True) -> Penalties | None:
    """Read any list of `penalties`. The beta forms lie between `lower` and `upper`."""
    if "penalties" not in entry:
        return None
    rows = entry.get("penalties")
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise entry.error("penalties", "must be a list of tables.")
    lower, upper = entry.number("lower", -math.inf), entry.number("upper", math.inf)
    terms = tuple(_penalty(row, lower, upper) for row in entry.items("penalties"))
    return Penalties(terms, counts_when_fixed) if terms else None


def _values(entry: Section, key: str) -> np.ndarray:
    """Read a number, a list, or a list of rows."""
    given = np.asarray(entry.get(key), dtype=object)
    if given.ndim < 2:
        return entry.numbers(key, None, "its values") if given.ndim else np.array(entry.number(key))
    numbers = [entry.as_number(key, value, -math.inf) for value in given.flat]
    if given.ndim > 2 or not numbers:
        raise entry.error(key, "must be a number, a list, or a list of rows.")
    return np.reshape(numbers, given.shape)


def vector(entry: Section, key: str, count: int, default: float) -> np.ndarray:
    """A list of this length, or one number for all of it."""
    if np.ndim(np.asarray(entry.get(key, default), dtype=object)):
        return entry.numbers(key, count, "one for each value")
    return np.full(count, entry.number(key, default))


def _parameter(name: str, entry: Section) -> Named:
    key = "value" if "value" in entry else "start"
    values = _values(entry, key)
    lower, upper = entry.number("lower", -math.inf), entry.number("upper", math.inf)
    prior, is_list = read_penalties(entry, counts_when_fixed=key == "value"), values.ndim > 0
    if key == "value":
        return Named(values, name=name, fixed=True, prior=prior)
    fixed = np.zeros(values.shape, bool)
    if values.ndim == 1:
        fixed = vector(entry, "fixed", values.size, 0).astype(bool)
    scale = entry.choice("scale", ["identity", "log"], "identity")
    if ((values < lower) | (values > upper) | ((values <= 0) & (scale == "log")))[~fixed].any():
        raise entry.error("start", "is outside its bounds, or is not above 0 on the log scale.")
    limits: dict[str, Any] = {
        "lower": np.where(fixed, -np.inf, lower),
        "upper": np.where(fixed, np.inf, upper),
    }
    axes = None
    if is_list and "first_year" in entry:
        axes = [[str(entry.integer("first_year") + k) for k in range(len(values))]]
        if values.ndim == 2:
            columns = range(1, values.shape[1] + 1)
            axes.append([Message("value {number}", number=k) for k in columns])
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
