"""The traffic light approach to a set of indicators."""

from collections.abc import Mapping

import pandas as pd

from jaxsa.errors import InputError


def traffic_lights(
    indicators: pd.DataFrame,
    thresholds: Mapping[str, float],
    *,
    weights: Mapping[str, float] | None = None,
    red_above: tuple[str, ...] = (),
) -> pd.DataFrame:
    """For each row, which indicators or sub-units are red, and the weighted share that is.

    An indicator is red under its threshold, or over it if it is in `red_above`. A missing one is
    left out of the share.
    """
    for name in {*thresholds, *(weights or ()), *red_above} - (set(indicators) & set(thresholds)):
        raise InputError(f'"{name}" needs both a column and a threshold.')
    gaps = indicators[list(thresholds)] - pd.Series(thresholds)
    red = (
        (gaps * [-1 if name in red_above else 1 for name in thresholds] < 0)
        .astype(float)
        .where(gaps.notna())
    )
    weight = pd.Series({name: (weights or {}).get(name, 1.0) for name in thresholds})
    return red.assign(share_red=(red * weight).sum(axis=1) / (gaps.notna() * weight).sum(axis=1))
