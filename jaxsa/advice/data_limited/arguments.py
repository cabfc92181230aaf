"""Checks of the arguments of data-limited methods."""

import numpy as np

from jaxsa.errors import InputError


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} is {value}. Give a value above 0.")
