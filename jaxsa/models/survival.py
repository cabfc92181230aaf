"""Errors in survival, which make the numbers at every age but the first into states."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.fields import Field, evaluate
from jaxsa.models.history import History
from jaxsa.models.noise import Noise
from jaxsa.models.processes import Autoregression
from jaxsa.models.schedules import Schedules

Survivors = Float[Leaf, "year-1 category age-1"]


class Survival(eqx.Module):
    """The log numbers of the older ages from the second year on, and their errors.

    Attributes:
        correction: 1 if the dynamics give the mean of the numbers, and 0 if their median.
    """

    log_survivors: Survivors
    sd: Field
    noise: Noise
    correction: float

    def sd_by_year(self, schedules: Schedules) -> Float[Array, "year category age-1"]:
        sd = evaluate(self.sd, schedules.grid)
        return jnp.broadcast_to(sd, schedules.dimensions.shape)[:, :, 1:]

    def mean_error(self, sd: Array) -> Array:
        return -0.5 * self.correction * sd**2

    def _process(self, schedules: Schedules) -> Autoregression:
        """Give the process of the errors, whose categories and ages are laid end to end."""
        sd = self.sd_by_year(schedules)[1:]
        return Autoregression(sd.reshape(len(sd), -1), noise=self.noise)

    def _errors(self, history: History, process: Autoregression) -> Array:
        errors = self.log_survivors - history.expected_log_n()[..., 1:]
        return errors.reshape(process.sd.shape) - self.mean_error(process.sd)

    def nll(self, history: History) -> dict[str, Array]:
        process = self._process(history.schedules)
        return {"survival": process.nll(self._errors(history, process))}

    def residuals(self, history: History) -> dict[str, Array]:
        process = self._process(history.schedules)
        scores = process.residuals(self._errors(history, process))
        return {"survival": scores.reshape(self.log_survivors.shape)}

    def simulate_errors(self, key: Array, schedules: Schedules) -> Survivors:
        process = self._process(schedules)
        errors = process.simulate(key, process.sd) + self.mean_error(process.sd)
        return errors.reshape(self.log_survivors.shape)
