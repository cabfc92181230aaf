"""Several fits side by side, by AIC."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.models.assessment import Assessment
from jaxsa.models.likelihoods import LogisticNormal


def _evidence(fit: Fit) -> list[Any]:
    """What two likelihoods must share to be compared: the data, their weights and their measure."""
    model = fit.model
    if not isinstance(model, Assessment):
        return jax.tree.leaves(model.data)
    evidence = [model.data.given_catches()]
    for series in model.data.at(fit.estimates).observations.values():
        evidence += [series.values, series.observed, series.kept, series.first_year]
        evidence += [1.0 if series.weight is None else series.weight]
        if series.is_composition:
            counted = not isinstance(series.errors, LogisticNormal)
            evidence += [counted * series.sample_size * series.size_multiplier]
    return jax.tree.leaves(evidence)


def _same(first: list[Any], second: list[Any]) -> bool:
    def equal(a: Any, b: Any) -> bool:
        return np.array_equal(a, b, equal_nan=np.asarray(a).dtype.kind == "f")

    return len(first) == len(second) and all(map(equal, first, second))


def _obstacle(fit: Fit) -> str:
    model = fit.model
    if not fit.converged:
        return Message("it did not converge")
    if isinstance(model, Assessment) and model.is_penalised:
        return Message("its deviations are penalised, so its parameters cannot be counted")
    return ""


def _has_priors(fit: Fit) -> bool:
    derived = fit.model.penalties if isinstance(fit.model, Assessment) else ()
    return bool(derived) or any(p.prior is not None for p in fit.model.parameters.values())


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """AIC, its difference from the least, and Akaike weights, for fits by name.

    A fit gets the last two only if it can be compared with the first usable one. If not, its
    `note` says why.
    """
    if not fits:
        raise InputError("There are no fits to compare.")
    reference = next((name for name, fit in fits.items() if not _obstacle(fit)), None)
    rows = []
    for name, fit in fits.items():
        obstacle = _obstacle(fit)
        if not obstacle and not _same(_evidence(fit), _evidence(fits[str(reference)])):
            obstacle = Message(
                "its data, or their weights or kind of likelihood, differ from {reference}'s",
                reference=str(reference),
            )
        note = (
            Message("Its nll includes priors, so AIC is a rough guide.") if _has_priors(fit) else ""
        )
        note = Message("Not compared: {obstacle}.", obstacle=obstacle) if obstacle else note
        rows.append((name, fit.nll, len(fit.theta), fit.aic, np.nan if obstacle else fit.aic, note))
    table = pd.DataFrame(rows, columns=["fit", "nll", "n_fixed", "aic", "delta_aic", "note"])
    # As objects, the messages keep their fields.
    table["note"] = pd.Series([row[-1] for row in rows], dtype=object)
    table["delta_aic"] -= table.delta_aic.min()
    odds = np.exp(-table.delta_aic / 2)
    table.insert(5, "weight", odds / odds.sum())
    return table
