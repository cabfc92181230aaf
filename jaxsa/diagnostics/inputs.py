"""The arrays of a model, named and labelled as the inputs that a user gave."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsa.engine.model import Model
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.models.assessment import Assessment
from jaxsa.models.observations import Series

# Arrays that define the structure of a model, and have no small change that makes sense.
_STRUCTURE = {"fold", "pooling", "spans", "inverse_root", "guess", "bins", "sex_ratio", "shift"}
_STRUCTURE |= {"time", "edges", "ranges", "misreading", "averaging", "merged", "counted", "centred"}
_STRUCTURE |= {"from_level"}
# Steps of a path that mean nothing to a user.
_PLUMBING = {"biology", "fisheries", "observations", "states", "factors", "base", "of", "source"}
_PLUMBING |= {"expected", "errors", "by_age", "parameters", "values", "groups", "fields"}
_PLUMBING |= {"rules", "log_values", "distribution", "movements", "curves", "sampler", "met"}
_PLUMBING |= {"terms", "by_season"}


@dataclass(frozen=True)
class _Position:
    """Stands for one of the model's arrays."""

    index: int


@dataclass(frozen=True)
class Input:
    """One array that the user gave, which the model may hold at several `indices`.

    Attributes:
        labels: Columns of the table, which broadcast to the shape of `values`.
        form: "log" if the model holds the logs of `values`, and "shares" if their rows sum to 1.
        part: Where the input lies in a vector that it shares with others.
    """

    kind: str
    name: str
    indices: list[int]
    values: np.ndarray
    labels: dict[str, Any] = field(default_factory=dict)
    shown: Any = True
    form: str = "plain"
    part: slice | None = None

    def rows(self, result: float, slopes: dict[int, np.ndarray]) -> pd.DataFrame:
        """Tabulate the derivatives of a result by each cell, and by a factor on all of them."""
        values = self.values
        slope = np.sum([slopes[i] for i in self.indices], axis=0)
        if self.part is not None:
            slope = slope[self.part]
        if self.form == "log":
            slope = slope / values
        elif self.form == "shares":
            slope = slope - (self.shown * values * slope).sum(axis=1, keepdims=True)
        always = self.kind == "observation" or values.size == 1
        shown = self.shown & np.isfinite(values) & ((slope != 0) | always)
        with np.errstate(all="ignore"):
            columns = {"value": values, "derivative": slope, "elasticity": slope * values / result}
        columns = {
            k: np.broadcast_to(v, values.shape)[shown] for k, v in (self.labels | columns).items()
        }
        rows = pd.DataFrame(columns).assign(whole=values.size == 1)
        if values.size > 1 and self.form != "shares":
            total = rows.elasticity.sum()
            all_scaled = {
                "value": [1.0],
                "derivative": total * result,
                "elasticity": total,
                "whole": True,
            }
            rows = pd.concat([pd.DataFrame(all_scaled), rows])
        return rows.assign(kind=self.kind, input=self.name)


def path_words(path: tuple) -> list[str]:
    return [jax.tree_util.keystr((step,), simple=True) for step in path]


def _leaves(positions: Any, values: Any) -> Iterator[tuple[tuple, int, Any]]:
    """The path, position and original object of each array of floats."""
    pairs = zip(jax.tree.leaves_with_path(positions), jax.tree.leaves(values), strict=True)
    for (path, position), value in pairs:
        if isinstance(position, _Position) and np.asarray(value).dtype.kind == "f":
            yield path, position.index, value


def places(shape: tuple[int, ...]) -> np.ndarray:
    places = [", ".join(map(str, index)) for index in np.ndindex(shape)]
    return np.array(places, dtype=object).reshape(shape)


def _parameter_inputs(model: Model, positions: Any, weights: dict[str, str]) -> Iterator[Input]:
    """Yield the fixed values of the parameters, and the numbers in their priors."""
    for name, (index, part) in model.places_of_fixed_values().items():
        parameter, values = model.parameters[name], model.arrays[index][part]
        elements = places(parameter.shape).ravel()
        if parameter.axes and len(values):
            # The name stands beside each element, so they need not repeat the label.
            words = [Parameter.describe(parameter, [i]) for i in range(len(values))]
            elements = np.array(words, object)
        if kind := weights.get(name, "assumption"):
            yield Input(kind, name, [index], values, {"element": elements}, part=part)
    terms = model.inputs.fixed_priors + model.inputs.random_priors
    for term, placed in zip(terms, positions.fixed_priors + positions.random_priors, strict=True):
        for path, index, value in _leaves(placed.prior, term.prior):
            name = ".".join([term.name, "prior", *path_words(path)])
            if ".bounds" not in name:
                yield Input("prior", name, [index], value, {"element": places(np.shape(value))})


def _is_structure(path: tuple) -> bool:
    is_of_curve = "parameters" in path_words(path) and {"knots", "height"} & set(path_words(path))
    return bool(is_of_curve) or any(getattr(step, "name", "") in _STRUCTURE for step in path)


def _series_input(name: str, series: Series, years: np.ndarray, plain: Input, last: str) -> Input:
    shape, years, columns = plain.values.shape, years[series.years], series.columns
    if last == "kept":
        return replace(plain, kind="weight", name=f"{name}.weight", labels={"year": years})
    if shape == years.shape:
        return replace(plain, kind="weight", labels={"year": years})
    if shape != series.values.shape:
        return plain
    positions = range(shape[1])
    labels = {"year": years[:, None], "age": list(map(columns.age, positions))}
    labels["length"] = list(map(columns.length, positions))
    plain = replace(plain, labels=labels, shown=series.observed & (series.kept > 0)[:, None])
    if last != "values":
        return replace(plain, kind="weight")
    if series.is_composition:
        return replace(plain, kind="observation", name=name, form="shares")
    if series.is_signed:
        return replace(plain, kind="observation", name=name)
    return replace(plain, kind="observation", name=name, form="log", values=np.exp(plain.values))


def _tree_input(model: Assessment, path: tuple, plain: Input) -> Input:
    tree = model.data
    years = np.array(model.outline.years)
    words = path_words(path)
    shape = plain.values.shape
    named = (isinstance(step, jax.tree_util.DictKey) for step in path)
    kept = [
        w
        for w, is_name in zip(words, named, strict=True)
        if is_name or not (w in _PLUMBING or w.isdecimal())
    ]
    if words[0] == "observations" and tree.observations[words[1]].rows is None:
        # These are the `weight` of a survey, where samples may have weights by season.
        kept = ["weight" if word == "weights" else word for word in kept]
    plain = replace(plain, name=".".join(kept))
    if words[0] == "penalties":
        penalty = tree.penalties[int(words[1])]
        when = "" if penalty.position is None else f" in {years[penalty.position]}"
        return replace(plain, kind="prior", name=f"{penalty.quantity}{when}.prior.{words[-1]}")
    if words[-1] in ("amount", "catch") and shape == years.shape:
        name = f"{words[1]}.catch" if words[-1] == "amount" else "catch"
        return replace(plain, kind="observation", name=name, labels={"year": years})
    if len(shape) == 3:
        ages = getattr(getattr(tree, "dimensions", None), "ages", ())
        axes = {"year": years[:, None, None], "element": [["female"], ["male"]], "age": ages}
        sizes = zip(axes.items(), shape, strict=True)
        return replace(plain, labels={k: v for (k, v), n in sizes if n > 1 and n == len(v)})
    if words[0] == "observations":
        last = words[2] if len(words) == 3 else ""
        return _series_input(words[1], tree.observations[words[1]], years, plain, last)
    return plain


def inputs_of(model: Model, with_parameters: bool = True) -> list[Input]:
    """List the inputs in a model's data, and then the fixed values and priors of its parameters."""
    positions = model.by_input([_Position(i) for i in range(len(model.arrays))])
    inputs: dict[int, Input] = {}
    for path, index, value in _leaves(positions.data, model.data):
        name = ".".join(["data", *path_words(path)])
        labels = {"element": places(np.shape(value))}
        given = Input("observation", name, [index], np.asarray(value, dtype=float), labels)
        if isinstance(model, Assessment):
            if _is_structure(path):
                continue
            given = _tree_input(model, path, replace(given, kind="assumption"))
        # An array that several parts of a built-in model hold is one input.
        key = id(value) if isinstance(model, Assessment) else index
        if key in inputs:
            inputs[key].indices.append(index)
            continue
        twins = sum(other.name.partition(" #")[0] == given.name for other in inputs.values())
        inputs[key] = replace(given, name=f"{given.name} #{twins + 1}") if twins else given
    if not with_parameters:
        return list(inputs.values())
    # A series' weight has its rows already, from those of its years.
    series = model.data.observations.values() if isinstance(model, Assessment) else ()
    weights = {getattr(s.weight, "name", ""): "" for s in series}
    weights |= {getattr(s.size_multiplier, "name", ""): "weight" for s in series}
    return [*inputs.values(), *_parameter_inputs(model, positions, weights)]
