"""How the model's ages and lengths map to the columns of a table, and how columns are pooled."""

import math

import numpy as np

from jaxsa.data import loading
from jaxsa.data.section import Section
from jaxsa.data.table import Table
from jaxsa.data.text import span
from jaxsa.messages import Message
from jaxsa.models.described.kinds import POSITIVE
from jaxsa.models.described.quantities import Reader
from jaxsa.models.observations import Pooling


def fold(entry: Section, table: Table, reader: Reader) -> tuple[Table, np.ndarray]:
    """The columns to fit, and the share of each model age or length that each one records.

    Fish below the first column are left out. Those above the last join it, if it is a plus group.
    """
    if not (table.ages or table.lengths):
        ages = np.array(reader.ages)[:, None]
        first, last = _range(entry) if "range" in entry else (0, np.inf)
        return table, ((ages >= first) & (ages <= last)).astype(float)
    axis = "lengths" if table.lengths else "ages"
    bins = reader.lengths if table.lengths else np.array(reader.ages, dtype=float)
    if bins is None:
        raise entry.error("", "needs [growth] with its `bins`. Add those.")
    plus_group = entry.flag("plus_group", True)
    uncut, table = table, _cut(entry, table, plus_group)
    left_out = (uncut.bins < table.bins[0]) | ((uncut.bins > table.bins[-1]) & (not plus_group))
    if (uncut.values[:, left_out] > 0).any():
        reader.notes.append(
            Message(
                "{name}: fish outside the range {lowest:g}-{highest:g} are not used.",
                name=entry.name(),
                lowest=table.bins[0],
                highest=table.bins[-1],
            )
        )
    matches = np.isclose(bins[:, None], table.bins)
    position = matches.argmax(axis=0)
    if not matches.any(axis=0).all() or (np.diff(position) != 1).any():
        raise entry.error(
            "",
            f"has {axis} {table.bins[0]:g} to {table.bins[-1]:g}, which are not a run of the "
            f"model's {len(bins)} {axis}, {bins[0]:g} to {bins[-1]:g}. Change those, give every "
            "one a column, or add `range = [first, last]` to use part of the data.",
        )
    matches[position[-1] :, -1] |= plus_group
    if table.ages and "ageing_error" in entry:
        return table, _ageing_error(entry, reader) @ matches
    return table, matches.astype(float)


def _range(entry: Section) -> np.ndarray:
    return entry.numbers("range", 2, "the first and last age or length to fit")


def _cut(entry: Section, table: Table, plus_group: bool) -> Table:
    if "range" not in entry:
        return table
    first, last = _range(entry)
    inside = (table.bins >= first) & (table.bins <= last)
    if not inside.any():
        raise entry.error("range", "leaves no column of the data. Widen it.")
    values, beyond = table.values[:, inside].copy(), table.values[:, table.bins > last]
    if plus_group:
        some = np.isfinite(beyond).any(axis=1)
        values[some, -1] = np.nan_to_num(values[some, -1]) + np.nansum(beyond[some], axis=1)
    bins = table.bins[inside]
    if table.lengths:
        return Table(table.years, None, values, table.file, lengths=tuple(bins.tolist()))
    return Table(table.years, range(int(bins[0]), int(bins[-1]) + 1), values, table.file)


def _ageing_error(section: Section, reader: Reader) -> np.ndarray:
    """P(observed age | true age) over the model's ages. Ages outside a table are read exactly."""
    entry, ages = loading.entry(section, "ageing_error"), np.array(reader.ages)
    if "data" not in entry:
        sd = (
            entry.number("sd", low=POSITIVE)
            if "cv" not in entry
            else entry.number("cv", low=POSITIVE) * np.maximum(ages, 0.5)
        )
        z = (ages[:-1] + 0.5 - ages[:, None]) / np.reshape(sd, (-1, 1))
        return np.diff(0.5 * np.vectorize(math.erfc)(-z / math.sqrt(2)), prepend=0, append=1)
    table = reader.loader.matrix(entry)
    true, values = table.years, np.nan_to_num(table.values)
    if table.ages is None or not {*true, *table.ages} <= set(reader.ages):
        raise entry.error(
            "", f"needs true and observed ages within {span(reader.ages)}. Correct it."
        )
    for row in np.flatnonzero((np.abs(values.sum(axis=1) - 1) > 0.02) | (values < 0).any(axis=1)):
        raise entry.error(
            "",
            f"sums to {values[row].sum():g} at true age {true[row]}. For each true age, give "
            "probabilities that sum to 1; the table may be transposed.",
        )
    matrix = np.eye(len(ages))
    rows, columns = np.array(true) - ages[0], np.array(table.ages) - ages[0]
    matrix[rows] = 0
    matrix[np.ix_(rows, columns)] = values / values.sum(axis=1, keepdims=True)
    return matrix


def pool(
    entry: Section, proportions: np.ndarray, needs_logs: bool
) -> tuple[np.ndarray, np.ndarray, Pooling | None]:
    """The proportions to fit, the cells in use, and what to do to the expected proportions."""
    groups = np.broadcast_to(np.arange(proportions.shape[1]), proportions.shape).copy()
    tails, small = (entry.number(key, 0.0, 0, 0.5) for key in ("pool_tails", "pool_below"))
    for group, row in zip(groups, proportions, strict=True):
        if tails and row.any():
            first, last = (int(np.argmax(np.cumsum(r) >= tails)) for r in (row, row[::-1]))
            group[:] = np.clip(group, first, max(len(row) - 1 - last, first))
        _merge(group, np.bincount(group, row, len(row))[group] < small)
    zeros = None
    if needs_logs and (
        "zeros" in entry or (_totals(groups, proportions) == 0)[proportions.any(axis=1)].any()
    ):
        if "zeros" not in entry:
            raise entry.error(
                "",
                'has zeros, which have no logarithm. Say what to do with them: zeros = "missing" '
                '(leave them out), "pool" (with the smallest other cell) or "add" (a constant).',
            )
        zeros = entry.choice("zeros", ["missing", "pool", "add"])
    if zeros == "pool":
        for group, totals in zip(groups, _totals(groups, proportions), strict=True):
            if totals.any() and not totals.all():
                _merge(
                    group,
                    (totals == 0) | (group == group[np.where(totals > 0, totals, 2).argmin()]),
                )
    is_host = groups == np.arange(groups.shape[1])
    used = is_host & proportions.any(axis=1, keepdims=True)
    constant = used * (entry.number("constant", 1e-4, POSITIVE, 0.1) if zeros == "add" else 0.0)
    pooling = pooling_of(groups, constant) if not is_host.all() or zeros == "add" else None
    values = proportions if pooling is None else pooling(proportions)
    used &= (values > 0) | (zeros != "missing")
    used &= used.sum(axis=1, keepdims=True) > 1
    return np.where(used, values, 0.0), used, pooling


def _merge(group: np.ndarray, members: np.ndarray) -> None:
    if members.any():
        group[members] = group[members].max()


def _totals(groups: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    """For each cell, the sum over its pool."""
    return np.array(
        [np.bincount(g, row, len(row))[g] for g, row in zip(groups, proportions, strict=True)]
    )


def pooling_of(groups: np.ndarray, constant: np.ndarray) -> Pooling:
    hosts_by_year = [np.flatnonzero(np.bincount(group) > 1) for group in groups]
    members = np.zeros((len(groups), max(map(len, hosts_by_year)), groups.shape[1]))
    hosts = members.copy()
    for year, year_hosts in enumerate(hosts_by_year):
        for k, host in enumerate(year_hosts):
            members[year, k], hosts[year, k, host] = groups[year] == host, 1
    return Pooling(members, hosts, constant)
