"""The stock as a procedure with a lag believes it to be."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsa.advice.forecast.projectors import Projector, StartOfYear
from jaxsa.advice.forecast.scenarios import Changes


class PastYear(NamedTuple):
    """The stock at the end of a year, the scenario in that year, and the catch that was set."""

    state: Any
    changes: Changes
    advice: Array


def before_the_loop(projector: Projector, changes: Changes, lag: int) -> list[PastYear]:
    """The years up to the first, in which no scenario had begun."""
    first_year = jax.tree.map(lambda by_year: by_year[0], changes)
    return [PastYear(projector.start, first_year.undone(), jnp.zeros(()))] * lag


def believed(projector: Projector, past: list[PastYear], t: Array) -> StartOfYear:
    """Year `t`, as forecast from the first of the years before it, with the catches set since."""
    state, changes, _ = past[0]
    for ago, later in zip(range(len(past) - 1, 0, -1), past[1:], strict=True):
        expected = projector.foreseen(jnp.maximum(t - ago, 0), changes)
        now = projector.begin(state, expected)
        after = projector.finish(
            state, expected, now, projector.rates_for_catch(now, later.advice)
        )[0]
        state = either(t >= ago, after, state)
    return projector.begin(state, projector.foreseen(t, changes))


def either(is_first: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(is_first, x, y), first, second)
