"""`sensitivity`: the derivatives of results by every input of a fit, as a labelled table."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.diagnostics.inputs import inputs_of, path_words, places
from jaxsa.engine.model import Function
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.optimise.optimum import slopes_by_inputs
from jaxsa.errors import InputError
from jaxsa.models.assessment import Assessment
from jaxsa.models.dynamic_model import DynamicModel

_MAX_RESULTS = 1000


def _headline_in_year(
    names: tuple[str, ...], year: int, p: dict[str, Array], tree: DynamicModel
) -> dict[str, Array]:
    logs = tree.at(p).log_series()
    return {name: jnp.exp(logs[name][year]) for name in names}


def last_year(model: Assessment) -> Function:
    """Return a function that gives the headline quantities in the last year."""
    return functools.partial(_headline_in_year, tuple(model.outline.headline), model.outline.last)


def sensitivity(fit: Fit, function: Function | None = None) -> pd.DataFrame:
    """How results would move with each observation, weight, prior and assumption, after a refit.

    The columns are `quantity, kind, input, year, age, length, element, whole, value, derivative,
    elasticity`. An elasticity is the percentage change in the result for 1% more of the input. A
    row that is `whole` scales all of an input. Each quantity's rows are ranked by their elasticity.

    Args:
        function: Of `(p, data)`, as for `Fit.derive`. By default the last year's SSB, Fbar and
            recruitment.
    """
    model = fit.model
    if function is not None:
        quantity = model.trace(function)
    elif isinstance(model, Assessment):
        quantity = model.trace_once(last_year(model), key=("last year", model.outline.last))
    else:
        raise InputError("For a model of your own, give the function whose sensitivity is wanted.")
    if not 0 < quantity.size <= _MAX_RESULTS:
        raise InputError(
            f"The function returned {quantity.size} numbers. Give 1 to {_MAX_RESULTS}."
        )
    names = [
        (".".join(path_words(path)) or "result") + (f"[{place}]" if place else "")
        for path, leaf in jax.tree.leaves_with_path(quantity.result)
        for place in places(leaf.shape).flat
    ]
    if not (inputs := inputs_of(model)):
        raise InputError(
            "The model has no arrays of floats in its data, and nothing that is fixed."
        )
    results = slopes_by_inputs(fit, quantity, sorted(i for given in inputs for i in given.indices))
    tables = [
        pd.concat([given.rows(*result) for given in inputs])
        .sort_values("elasticity", key=np.abs, ascending=False, kind="stable")
        .assign(quantity=name)
        for name, result in zip(names, results, strict=True)
    ]
    labels = ["quantity", "kind", "input", "year", "age", "length", "element", "whole"]
    table = pd.concat(tables, ignore_index=True)
    table = table.reindex(columns=[*labels, "value", "derivative", "elasticity"])
    return table.astype({"year": "Int64", "age": "Int64", "element": object}).fillna(
        {"element": ""}
    )
