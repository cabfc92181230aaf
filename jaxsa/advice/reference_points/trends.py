"""Checks on surplus production and on recruitment, from point estimates."""

from typing import Any

import numpy as np
from scipy import stats


def loess(x: np.ndarray, span: float, degree: int = 2) -> np.ndarray:
    """The matrix that smooths values at `x` by local polynomials, with tricube weights."""
    distance = np.abs(x - x[:, None])
    reach = np.sort(distance, axis=1)[:, min(max(int(span * len(x)), degree + 2), len(x)) - 1]
    rows = []
    for centre, distances, radius in zip(x, distance, np.maximum(reach, 1e-300), strict=True):
        root = np.clip(1 - (distances / radius) ** 3, 0, None) ** 1.5
        design = np.vander((x - centre) / radius, degree + 1, increasing=True)
        rows.append(np.linalg.pinv(design * root[:, None])[0] * root)
    return np.array(rows)


def trailing(count: int, window: int) -> np.ndarray:
    """The matrix that takes each year's mean over the `window` years up to it."""
    ago = np.subtract.outer(np.arange(count), np.arange(count))
    rows = (ago >= 0) & (ago < window)
    return rows / rows.sum(axis=1, keepdims=True)


def surplus(biomass: np.ndarray, catch: np.ndarray) -> np.ndarray:
    """Compute surplus production, `C(t) + B(t + 1) - B(t)`, for all years but the last."""
    return catch[:-1] + np.diff(biomass)


def allee_threshold(ssb: np.ndarray, biomass: np.ndarray, catch: np.ndarray) -> float:
    """The break of a segmented fit of P/B on SSB, if the rate rises up to it and not beyond.

    NaN unless that rise is significant at 1%, and the bend improves on a straight line at 5%.
    """
    x, rate = ssb[:-1] / ssb.mean(), surplus(biomass, catch) / biomass[:-1]
    if len(x) < 12 or not np.ptp(x):
        return np.nan

    def fitted(knot: float) -> tuple[float, np.ndarray, np.ndarray]:
        design = np.column_stack([0 * x + 1, np.minimum(x - knot, 0), np.maximum(x - knot, 0)])
        slopes = np.linalg.lstsq(design, rate)[0]
        return float(((rate - design @ slopes) ** 2).sum()), slopes, design

    knot = min(np.linspace(np.sort(x)[4], np.sort(x)[-5], 400), key=lambda knot: fitted(knot)[0])
    (squares, slopes, design), freedom = fitted(knot), len(x) - 4
    variance = max(squares / freedom, 1e-300)
    se = np.sqrt(variance * np.linalg.pinv(design.T @ design)[1, 1])
    straight = ((rate - np.polyval(np.polyfit(x, rate, 1), x)) ** 2).sum()
    bends = (straight - squares) / 2 / variance > stats.f.isf(0.05, 2, freedom)
    rises = slopes[1] > stats.t.isf(0.01, freedom) * se and slopes[2] < slopes[1] / 4
    return float(knot * ssb.mean()) if rises and bends else np.nan


def low_state(years: range, biomass: np.ndarray, catch: np.ndarray) -> range:
    """The longest run, of 5 years or more, of low production at low biomass.

    Biomass is then under half its highest, and production over three years under a quarter of the
    mean of the other years.
    """
    production = surplus(biomass, catch)
    low = biomass[:-1] < biomass.max() / 2
    if low.all() or not low.any():
        return range(0)
    smooth = np.convolve(np.pad(production, 1, "edge"), np.ones(3) / 3, "valid")
    poor = np.pad(low & (smooth < production[~low].mean() / 4), 1)
    runs = np.flatnonzero(np.diff(poor)).reshape(-1, 2)
    longest = max((years[first:stop] for first, stop in runs), key=len, default=range(0))
    return longest if len(longest) >= 5 else range(0)


def depensation(biomass: np.ndarray, catch: np.ndarray) -> dict[str, Any]:
    """A loess of P/B on B. There is depensation if it is lowest towards the lowest biomass."""
    b = biomass[:-1]
    smooth = loess(b, 0.9) @ (surplus(biomass, catch) / b)
    lowest = smooth[b.argmin()]
    middle = np.interp(np.median(b), np.sort(b), smooth[b.argsort()])
    return {
        "rate_at_lowest_biomass": lowest,
        "rate_at_median_biomass": middle,
        "found": bool(lowest < middle),
    }


def regime_shift(x: np.ndarray, y: np.ndarray, late: np.ndarray) -> dict[str, Any]:
    """Whether `y` differs between two periods at the same `x`, by a linear model of both."""
    design = np.column_stack([0 * x + 1, late, (x - x.mean()) / x.std()])
    slopes = np.linalg.lstsq(design, y)[0]
    freedom = len(x) - 3
    errors = y - design @ slopes
    # Runs of good or bad years are worth fewer independent ones.
    rho = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.9)
    variance = (
        errors @ errors / freedom * (1 + rho) / (1 - rho) * np.linalg.pinv(design.T @ design)[1, 1]
    )
    chance = 2 * stats.t.sf(abs(slopes[1]) / np.sqrt(variance + 1e-300), freedom)
    return {"difference": slopes[1], "p_value": chance, "found": bool(chance < 0.05)}
