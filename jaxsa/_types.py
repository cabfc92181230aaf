"""Types that several packages share."""

from typing import TYPE_CHECKING, Any

# An array in a part of a model. It is declared as a NumPy array or a `Parameter`, and is a JAX
# array by the time the part's methods run.
if TYPE_CHECKING:
    Leaf = Any
else:
    from jax import Array as Leaf

__all__ = ["Leaf"]
