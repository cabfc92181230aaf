"""The knots, and the other lines, of the splines that SS3 is asked to set up."""

import numpy as np

from jaxsa.data.ss3.data_file import DataFile, Fleet
from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.tokens import Row


def _as_fitted(values: np.ndarray, sexes: int, settings: Row) -> np.ndarray:
    """Give a row's proportions by sex and bin, with its tails merged and its constant added."""
    threshold, constant, _, merged_last = settings.values[:4]
    is_used = np.array([sexes != 2, sexes >= 2])[: len(values)] | (len(values) == 1)
    shares = values * is_used[:, None]
    shares = shares / max(shares.sum(), 1e-300)
    for by_bin in (by_bin for by_bin, counts in zip(shares, is_used, strict=True) if counts):
        first, last = 0, len(by_bin) - 1 - max(int(merged_last), 0)
        if (by_bin > 0).sum() > 1:
            while first < last and by_bin[: first + 1].sum() <= threshold:
                first += 1
            while last > first and by_bin[last:].sum() <= threshold:
                last -= 1
        by_bin[:] = np.bincount(np.arange(len(by_bin)).clip(first, last), by_bin, len(by_bin))
        by_bin[first : last + 1] += constant
    return shares / max(shares.sum(), 1e-300)


def _knots(data: DataFile, fleet: Fleet, by_length: bool, count: int) -> np.ndarray:
    """Place knots at even steps of the cumulative distribution of a fleet's samples."""
    rows, settings = (
        (data.lengths, data.length_settings) if by_length else (data.ages, data.age_settings)
    )
    edges = np.asarray(data.length_edges if by_length else data.age_edges)
    by_season, starts = np.zeros((len(data.seasons), len(edges))), np.cumsum(data.seasons)[:-1]
    for row in rows:
        if data.fleet_of(row, 2) is fleet and row.values[0] in data.years:
            season = np.searchsorted(starts, (abs(row.values[1]) % 1000 - 1) / 12 + 1e-9)
            values = row.values[6 if by_length else 9 :].reshape(data.n_sexes, -1)
            by_season[season] += _as_fitted(
                values, int(row.values[3]), settings[fleet.name, 0]
            ).sum(0)
    by_season[~by_season.any(axis=1)] = 1
    shares = (by_season / by_season.sum(axis=1, keepdims=True)).mean(axis=0)
    levels, below = np.linspace(0.025, 0.975, count), np.cumsum(shares)
    upper = np.searchsorted(below, levels).clip(1, len(edges) - 1)
    step = (levels - below[upper - 1]) / np.maximum(below[upper] - below[upper - 1], 1e-300)
    return edges[upper - 1] + step * (edges[upper] - edges[upper - 1])


def set_up(lines: list[ParameterLine], data: DataFile, fleet: Fleet, by_length: bool) -> None:
    """Replace a spline's lines, which begin with its code, as that code asks."""
    code, count = lines[0].start % 10, (len(lines) - 3) // 2
    slopes, knots, values = lines[1:3], lines[3 : 3 + count], lines[3 + count :]
    for line, knot in zip(knots, _knots(data, fleet, by_length, count), strict=True):
        line.start = float(knot)
    if code != 2:
        return
    for line in knots:
        line.phase, line.prior_type = -99, 0
    fixed_knot = count // 2
    starts = np.append(
        np.linspace(-5, -1, fixed_knot + 1), np.zeros(count - fixed_knot - 1)
    ).tolist()
    limits = [(0.1, -0.001, 1, 3), (-0.001, -1, 0.001, 3), *((x, -9, 7, 2) for x in starts)]
    for line, (start, low, high, phase) in zip([*slopes, *values], limits, strict=True):
        line.start, line.low, line.high, line.phase = start, low, high, phase
        line.prior_type, line.prior_mean, line.prior_sd = 1, 0.0, 0.001
    values[fixed_knot].phase, values[fixed_knot].prior_type = -99, 0
