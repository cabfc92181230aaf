"""How a user declares a parameter: its start, and whether it is fixed, shared or bounded."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsa.errors import InputError
from jaxsa.messages import AND, Message, listed

Values = ArrayLike | Sequence


@dataclass(frozen=True, eq=False)
class Parameter:
    """An array of parameters. `fixed`, `share` and the bounds broadcast to the shape of `value`.

    Attributes:
        value: Start values, and the values of the fixed elements.
        fixed: True where an element is known and not estimated.
        share: Labels; elements with equal labels are one parameter, started at the mean of their
            values. Integer labels act within this array. String labels act across the whole
            model, and name the parameter in tables and messages.
        scale: Where the search works: "identity", "log" (positive values), "logit" (0 to 1) or
            "atanh" (-1 to 1). Values, bounds, priors and estimates stay on the natural scale.
        lower, upper: Bounds, for fixed effects only.
        prior: Maps the array to a log density for each element, or to one for the whole array.
            An elementwise prior counts once for a shared parameter, and skips fixed elements.
        description: What the parameter is, in the user's terms.
        axes: The meaning of each position along each axis, such as `[["age 1", "age 2"]]`.
    """

    value: Values
    _: KW_ONLY
    fixed: Values = False
    share: Values | None = None
    scale: str = "identity"
    lower: Values = -np.inf
    upper: Values = np.inf
    prior: Callable[[Array], Array] | None = None
    description: str = ""
    axes: Sequence[Sequence[str]] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(np.asarray(self.value))

    def broadcast(
        self, given: Values, name: str, field: str, dtype: type | None = float
    ) -> np.ndarray:
        """Spread `given` over the elements. `name` and `field` are for the error message."""
        try:
            return np.broadcast_to(np.asarray(given, dtype=dtype), self.shape)
        except (TypeError, ValueError):
            raise InputError(
                f'Parameter "{name}" has shape {self.shape}, and its `{field}` does not fit that. '
                "Give one entry, or an array of the same shape."
            ) from None

    def flat(self, field: str, name: str, dtype: type | None = float) -> np.ndarray:
        return self.broadcast(getattr(self, field), name, field, dtype).ravel()

    def element(self, name: str, position: int) -> str:
        """The name of the element at a flat position, such as `x[3,1]`."""
        index = np.unravel_index(position, self.shape)
        return f"{name}[{','.join(map(str, index))}]" if index else name

    def describe(self, positions: Sequence[int]) -> str:
        """The elements at these flat positions, in the user's terms."""
        words = [self.description] if self.description else []
        if self.axes:
            indices = np.unravel_index(np.asarray(positions), self.shape)
            words += [_span(*pair) for pair in zip(self.axes, indices, strict=True)]
        return listed(words)


def _span(labels: Sequence[str], indices: np.ndarray) -> str:
    used = np.unique(indices)
    if len(used) > 2 and used[-1] - used[0] == len(used) - 1:
        return Message("{first} to {last}", first=labels[used[0]], last=labels[used[-1]])
    return listed((labels[int(i)] for i in used), AND)
