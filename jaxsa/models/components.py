"""The terms of a fit's objective, summed under the names that its description gives them."""

from collections import defaultdict
from typing import Any

import numpy as np
from jax import Array

from jaxsa.models.assessment import Assessment
from jaxsa.models.penalties import Penalties
from jaxsa.models.recruit_deviations import NAME, RecruitDeviations


def _terms(p: dict[str, Array], tree: Any) -> tuple[dict, dict, Any, dict]:
    model = tree.at(p)
    history = model.history()
    series = model.series_terms(history)
    states = getattr(model, "states", None)
    squares = states.squares(history) if isinstance(states, RecruitDeviations) else None
    return series, model.process_terms(history), squares, p


def _sums(p: dict[str, Array], tree: Any) -> dict[str, Array]:
    return tree.at(p).nll_terms()


def compile_ahead(model: Assessment) -> None:
    if model.outline.components:
        model.compile_ahead(_terms)


def by_source(model: Assessment, theta: np.ndarray, u: np.ndarray) -> dict[str, float]:
    """Split the joint nll by a model's own `components`, or else by series and process."""
    if model.outline.components:
        return components(model, theta, u)
    terms = model.evaluate(model.trace_once(_sums), theta, u)
    return {name.removeprefix("observations."): float(term) for name, term in terms.items()}


def components(model: Assessment, theta: np.ndarray, u: np.ndarray) -> dict[str, float]:
    """Split the joint nll under the names that a model's description gives its terms.

    A name such as "recruitment_deviations 2021" takes the squared deviations from that year on.
    """
    names, totals = model.outline.components, defaultdict(float)
    series, processes, by_year, p = model.evaluate(model.trace_once(_terms), theta, u)
    for name in model.data.declared:
        parameter = model.parameters[name]
        if isinstance(parameter.prior, Penalties):
            counted = parameter.prior.counts_when_fixed | ~np.asarray(parameter.fixed)
            for term in parameter.prior.terms:
                totals[term.component] += float(np.sum(term(p[name]), where=counted))
    for key in (key for key in names if key.startswith(f"{NAME} ")):
        is_later = model.times(NAME) >= float(key.split()[1])
        squares = float(is_later @ by_year)
        totals[names[key]] += squares
        processes[NAME] = np.sum(processes[NAME]) - squares
    for name, term in (series | processes).items():
        totals[names.get(name, name)] += float(np.sum(term))
    return dict(totals)
