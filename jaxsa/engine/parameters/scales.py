"""The scales on which a parameter can be estimated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Scale(NamedTuple):
    """`natural(xp, working)` inverts `working`, with `xp` either NumPy or `jax.numpy`.

    Attributes:
        slope: The derivative of the natural value by the working one, given the natural value.
        lower, upper: The natural values that the scale approaches but never reaches.
    """

    working: Callable[[np.ndarray], np.ndarray]
    natural: Callable[[Any, Any], Any]
    slope: Callable[[np.ndarray], np.ndarray]
    lower: float
    upper: float


SCALES = {
    "identity": Scale(lambda x: x, lambda xp, w: w, np.ones_like, -np.inf, np.inf),
    "log": Scale(np.log, lambda xp, w: xp.exp(w), lambda x: x, 0.0, np.inf),
    "logit": Scale(
        lambda x: np.log(x) - np.log1p(-x),
        lambda xp, w: 1 / (1 + xp.exp(-w)),
        lambda x: x * (1 - x),
        0.0,
        1.0,
    ),
    "atanh": Scale(np.arctanh, lambda xp, w: xp.tanh(w), lambda x: 1 - x * x, -1.0, 1.0),
}
