"""Computes the series of one kind together, however many fleets and surveys have one.

Their tables are padded to one length, with rows that are neither observed nor kept.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxsa.models import alike, likelihoods, predictions, samples, totals
from jaxsa.models.alike import Padded
from jaxsa.models.fields import Grid
from jaxsa.models.gears import Lookup
from jaxsa.models.history import History
from jaxsa.models.observations import Columns, Pooling, Series
from jaxsa.models.parts import find
from jaxsa.population.dimensions import Dimensions

# Takes a series and the history. Each array that it returns has the series' rows as its first axis.
ByRow = Callable[[Series, Any], Any]

# The arrays of each kind of part whose first axis differs in length from one series to another.
_ROWS: dict[type, tuple[str, ...]] = {
    Series: ("values", "observed", "kept", "sample_size", "rows"),
    Pooling: ("members", "hosts", "constant"),
    likelihoods.AmountErrors: ("sd",),
    likelihoods.Multinomial: (),
    likelihoods.DirichletMultinomial: (),
    likelihoods.LogisticNormal: (),
    samples.Occasions: ("year", "season", "time", "growth", "settled"),
    samples.AgesAsRead: ("occasion", "ranges", "range_of_row", "misreading", "kind_of_row"),
    totals.FleetTotal: ("fishery", "year"),
    predictions.Binned: ("occasion",),
    predictions.InRows: ("year",),
    predictions.Proportions: ("merged", "counted"),
    predictions.Index: ("year",),
    predictions.SignedIndex: ("year",),
}
# Tables with fewer cells than this are padded to any length. Larger ones are at most doubled.
_FEW_CELLS = 8192


class Shared(NamedTuple):
    """What the series of a group may read of the history, besides their lookups."""

    dimensions: Dimensions
    grid: Grid
    grid_at: Callable[[float], Grid]


class _LookedUp(eqx.Module):
    """Stands for a `Lookup` that has been made."""

    arrays: Any

    def __call__(self, history: Shared) -> Any:
        return self.arrays


def _can_be_grouped(series: Series, n_years: int) -> bool:
    """Say whether a series needs no padding, or `_ROWS` lists every array that has its rows."""
    errors = series.errors
    if type(errors) not in _ROWS or not find(series.expected, Lookup):
        return False
    if series.rows is None and len(series.values) == n_years:
        return True
    unlisted = [getattr(errors, name, None) for name in ("noise", "rules", "spread")]
    unlisted += [series.missing, *find(series.expected, predictions.Averaged)]
    return all(part is None for part in unlisted)


def _with_rows_marked(part: Any, first_row: int) -> Any:
    def marked_within(node: Any) -> Any:
        return _with_rows_marked(node, first_row) if type(node) in _ROWS else node

    def is_inner_part(node: Any) -> bool:
        return node is not part and type(node) in _ROWS

    marked = {}
    for name in _ROWS[type(part)]:
        values = getattr(part, name)
        # A standard deviation has rows only where it is given for each observation.
        if values is not None and (name != "sd" or getattr(values, "ndim", 0) == 2):
            marked[name] = Padded(values, first_row, with_zeros=name in ("observed", "kept"))
    return dataclasses.replace(jax.tree.map(marked_within, part, is_leaf=is_inner_part), **marked)


def _first_row(series: Series) -> int:
    """Give the place of a series' first row in its padded table. Yearly rows keep their years."""
    return series.first_year if series.rows is None else 0


def _as_member(series: Series, history: History) -> tuple[Series, int]:
    """Strip a series of its names and its length, and give the class of its size beside it."""

    def looked_up(node: Any) -> Any:
        return _LookedUp(node(history)) if isinstance(node, Lookup) else node

    expected = jax.tree.map(looked_up, series.expected, is_leaf=lambda x: isinstance(x, Lookup))
    member = dataclasses.replace(series, expected=expected, first_year=0, columns=Columns())
    size_class = (max(np.size(series.values), _FEW_CELLS) - 1).bit_length()
    return _with_rows_marked(member, _first_row(series)), size_class


def _by_group(
    function: ByRow, series: Mapping[str, Series], history: Any
) -> Iterator[tuple[list[str], Any]]:
    """Yield the names of each group, and its result. That is stacked, if there are several."""
    n_years = history.grid.n_years
    members = {k: _as_member(x, history) for k, x in series.items() if _can_be_grouped(x, n_years)}
    groups = [names for names in alike.groups(members) if len(names) > 1]
    grouped = {name for names in groups for name in names}
    for name in series:
        if name not in grouped:
            yield [name], function(series[name], history)
    for names in groups:
        shared = Shared(history.dimensions, history.grid, history.grid_at)
        group = [members[name][0] for name in names]
        yield names, alike.together(lambda member, shared=shared: function(member, shared), group)


def for_each(function: ByRow, series: Mapping[str, Series], history: Any) -> dict[str, Any]:
    """Apply a function to each series, and to the alike ones together."""
    results = {}
    for names, result in _by_group(function, series, history):
        if len(names) == 1:
            results[names[0]] = result
            continue
        for name, padded in zip(names, alike.separate(result, len(names)), strict=True):
            first = _first_row(series[name])
            rows = slice(first, first + len(series[name].values))
            results[name] = jax.tree.map(lambda values, rows=rows: values[rows], padded)
    return {name: results[name] for name in series}


def nll_by_group(series: Mapping[str, Series], history: Any) -> list[tuple[list[str], Array]]:
    """Give the names in each group of series, and a vector with the nll of each."""
    groups = _by_group(Series.nll, series, history)
    return [(names, terms.reshape(len(names), -1).sum(axis=1)) for names, terms in groups]
