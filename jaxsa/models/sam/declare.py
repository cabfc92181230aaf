"""Parameters from SAM's keys, named as SAM names them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsa.models.parts import Named


def keyed(
    name: str,
    keys: ArrayLike,
    start: ArrayLike,
    description: str,
    axes: Sequence[Sequence[str]] | None = None,
    otherwise: ArrayLike = 0.0,
    limit: float = np.inf,
    default_prior: str = "",
) -> Any:
    """Elements with equal keys are the one parameter `name[key]`.

    Those with a key of -1 are fixed at `otherwise`. All are bounded by plus and minus `limit`.
    """
    keys = np.asarray(keys)
    labels = np.array([f"{name}[{key}]" if key >= 0 else "" for key in keys.flat], dtype=str)
    return Named(
        np.where(keys >= 0, start, otherwise),
        fixed=keys < 0,
        share=labels.reshape(keys.shape),
        description=description,
        axes=axes,
        lower=-limit,
        upper=limit,
        default_prior=default_prior,
    )


def keyed_sd(
    name: str,
    keys: ArrayLike,
    start: ArrayLike,
    of: str,
    axes: Sequence[Sequence[str]] | None = None,
) -> Any:
    return keyed(name, keys, start, f"log sd of {of}", axes, default_prior="log")


def age_labels(ages: range, columns: Iterable[int] | None = None) -> list[str]:
    return [f"age {ages[i]}" for i in (range(len(ages)) if columns is None else columns)]


def year_labels(years: range) -> list[str]:
    return [str(year) for year in years]
