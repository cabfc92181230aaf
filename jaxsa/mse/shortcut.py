"""The estimator that needs no data: the true stock, with an error."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsa._types import Leaf
from jaxsa.advice.procedures.estimators import Estimate, Estimator, View
from jaxsa.mse.observation import Errors


class Shortcut(Estimator):
    """The true SSB times an error. A catch is worked out from numbers with the same error.

    Attributes:
        lag: If above 0, it knows the stock only to the end of the year so many years back.
        is_late: False takes that lag away, and keeps the compiled code.
    """

    errors: Errors
    is_late: Leaf
    lag: int = eqx.field(static=True, default=0)
    uses: tuple[str, ...] = eqx.field(static=True, default=())

    def __call__(self, carried: None, view: View) -> tuple[None, Estimate]:
        projector, now = view.projector, view.now
        assert projector and now
        factor = jnp.exp(view.error)

        def catch_at(f: Array) -> Array:
            return factor * projector.quota_taken(
                projector.outcome(now, projector.rates_for_f(now, f))
            )

        return None, Estimate(factor * now.ssb, catch_at, view.points)


def perfect() -> Shortcut:
    return Shortcut(Errors(np.zeros(()), None, np.zeros(()), np.zeros(())), np.array(False))
