"""Fishing fleets: their mortality, and the weight of what they catch."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.parts import columns
from jaxsa.models.processes import Process

YearSexAge = Float[Leaf, "year sex age"]


class Fishery(eqx.Module):
    """A fleet whose log F at age is a process.

    Attributes:
        state_of_age: The column of `log_f` for each age, or -1 for an age that is not fished.
        catch_weight: Mean weight of a fish caught.
        landed_weight: Weight landed for each fish caught.
    """

    log_f: Float[Leaf, "year state"]
    process: Process
    catch_weight: YearSexAge
    landed_weight: YearSexAge
    state_of_age: tuple[int, ...] = eqx.field(static=True)

    @property
    def fished_ages(self) -> tuple[int, ...]:
        return tuple(age for age, state in enumerate(self.state_of_age) if state >= 0)

    def f(self) -> YearSexAge:
        return columns(jnp.exp(self.log_f), self.state_of_age)[:, None]

    def log_f_at(self, ages: tuple[int, ...]) -> YearSexAge:
        """Log F at some of the fished ages."""
        return columns(self.log_f, [self.state_of_age[age] for age in ages])[:, None]

    def nll(self) -> Array:
        return self.process.nll(self.log_f)
