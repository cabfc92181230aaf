"""Which numbers are unknowns of the model, and how they scatter about the dynamics."""

import dataclasses
from typing import Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.conditions import Conditions, SexAge
from jaxsa.models.fields import Field, YearSexAge, evaluate
from jaxsa.models.history import History
from jaxsa.models.processes import Autoregression, Innovations, Residuals
from jaxsa.population import dynamics, equilibrium


class States(Protocol):
    def history(self, conditions: Conditions, /) -> History: ...

    def nll(self, history: History, /) -> dict[str, Array]: ...

    def residuals(self, history: History, /) -> Residuals: ...

    def peeled(self, years: int, /) -> Self:
        """With any window that is set from the last year moved back by so many years."""
        ...

    def simulate(self, key: Array, conditions: Conditions, /) -> dict[str, Array]:
        """New values for the states, by the names of their parameters."""
        ...


class AllNumbers(eqx.Module):
    """Every age in every year is a state, the first year too, as in SAM. There is one sex."""

    log_n: YearSexAge
    numbers: Innovations

    def history(self, conditions: Conditions) -> History:
        return History(conditions, self.log_n)

    def nll(self, history: History) -> dict[str, Array]:
        return {"numbers": self.numbers.nll(self.log_n[:, 0], history.expected_log_n()[:, 0])}

    def residuals(self, history: History) -> Residuals:
        z = self.numbers.residuals(self.log_n[:, 0], history.expected_log_n()[:, 0])
        return {"numbers": z[:, None]}

    def peeled(self, years: int) -> Self:
        return self

    def simulate(self, key: Array, conditions: Conditions) -> dict[str, Array]:
        drawn = self.numbers.simulate(key, self.log_n[:, 0])[:, None]
        relative = np.ones(len(drawn) - 1, dtype=bool)
        return {"log_n": conditions.run(drawn[0], drawn[1:, 0, 0], relative, drawn[1:, :, 1:])[0]}


class Equilibrium(eqx.Module):
    """Log numbers at equilibrium with the first year's biology and selectivity.

    Attributes:
        guess: Log recruits from which to search for those that replace themselves.
        rate: The rate of fishing, shared equally among the fleets; None for an unfished stock.
        recruits: In place of those that the curve gives.
    """

    guess: Leaf
    rate: Leaf = None
    recruits: Leaf = None

    def __call__(self, conditions: Conditions) -> SexAge:
        f = 0.0
        if self.rate is not None:
            rates = dict.fromkeys(conditions.gears, self.rate / len(conditions.gears))
            f = dynamics.fishing_mortality(conditions.killed(rates)[0], conditions.frame.discrete)
        log_n, ssb = conditions.per_recruit(f)
        if self.recruits is not None:
            return log_n + jnp.log(self.recruits)

        def curve(ssb_of_all: Array) -> Array:
            return conditions.log_recruits(ssb_of_all, jnp.log(ssb_of_all / ssb), jnp.array(0))

        return log_n + equilibrium.log_recruits(curve, ssb, self.guess)


class FreeStart(eqx.Module):
    """The first year's numbers at age, of both sexes together unless they are given by sex."""

    numbers: Field

    def __call__(self, conditions: Conditions) -> SexAge:
        numbers = evaluate(self.numbers, conditions.grid)[0]
        shares = conditions.frame.sex_ratio[:, None] if len(numbers) == 1 else 1.0
        return jnp.log(jnp.broadcast_to(numbers * shares, conditions.frame.shape[1:]))


class Recruits(eqx.Module):
    """Recruits are states in a run of years, and follow their curve exactly in the others.

    Attributes:
        multiplier: Of the first year's numbers.
        log_recruits: Of both sexes together, from the year at position `first_year` on.
        log_survivors: The older ages from the second year on, if they are states too. The recruits
            must then be states in all of those years.
        correction: 1 if the dynamics give the mean of the states, and 0 if their median. Without
            survivors as states, it can be a share for each year of `log_recruits`.
        live: If the run ends before the last year: false for the states that a peel has put back
            on the curve.
    """

    start: Equilibrium | FreeStart
    multiplier: Field
    log_recruits: Float[Leaf, " year"]
    first_year: int = eqx.field(static=True)
    process: Autoregression | None
    log_survivors: Leaf = None
    survival_sd: Field = None
    correction: Leaf = 1.0
    live: Leaf = None

    def _first_log_n(self, conditions: Conditions) -> SexAge:
        log_n = self.start(conditions)
        if self.multiplier is None:
            return log_n
        return log_n + jnp.log(evaluate(self.multiplier, conditions.grid)[0])

    def _in_all_years(self, values: Array, conditions: Conditions) -> Array:
        later = conditions.frame.n_years - self.first_year - len(values)
        return jnp.pad(values, (self.first_year - 1, later))

    @property
    def _own_years(self) -> slice:
        """Among the years from the second on."""
        return slice(self.first_year - 1, self.first_year - 1 + len(self.log_recruits))

    def _bias(self, sd: Array) -> Array:
        return -0.5 * self.correction * sd**2

    def _survival(self, conditions: Conditions) -> tuple[Autoregression, Array]:
        """The process of the errors, and their mean, with sexes and ages laid end to end."""
        sd = jnp.broadcast_to(evaluate(self.survival_sd, conditions.grid), conditions.frame.shape)
        sd = sd[1:, :, 1:].reshape(len(sd) - 1, -1)
        return Autoregression(sd), self._bias(sd)

    def history(self, conditions: Conditions) -> History:
        first = self._first_log_n(conditions)
        if self.log_survivors is not None:
            recruits = self.log_recruits[:, None] + jnp.log(conditions.frame.sex_ratio)
            later = jnp.concatenate([recruits[..., None], self.log_survivors], axis=-1)
            return History(conditions, jnp.concatenate([first[None], later]))
        recruits = self._in_all_years(self.log_recruits, conditions)
        if len(recruits) == len(self.log_recruits):
            return History(conditions, *conditions.run(first, recruits))
        live = jnp.ones(len(self.log_recruits), dtype=bool) if self.live is None else self.live
        is_state = self._in_all_years(live, conditions)
        return History(conditions, *conditions.run(first, recruits * is_state, ~is_state))

    def _deviations(self, history: History) -> dict[str, tuple[Autoregression, Array]]:
        found = {}
        if self.process is not None:
            errors = self.log_recruits - history.expected_log_recruits[self._own_years]
            found["recruitment"] = self.process, (errors - self._bias(self.process.sd))[:, None]
        if self.log_survivors is not None:
            process, bias = self._survival(history.conditions)
            errors = self.log_survivors - history.expected_log_n()[..., 1:]
            found["survival"] = process, errors.reshape(bias.shape) - bias
        return found

    def nll(self, history: History) -> dict[str, Array]:
        return {name: process.nll(x) for name, (process, x) in self._deviations(history).items()}

    def residuals(self, history: History) -> Residuals:
        states = {"recruitment": self.log_recruits, "survival": self.log_survivors}
        return {
            name: process.residuals(x).reshape(states[name].shape)
            for name, (process, x) in self._deviations(history).items()
        }

    def peeled(self, years: int) -> Self:
        """The end of the run moves if it is before the last year, and so does a falling ramp."""
        live, correction = self.live, self.correction
        if live is not None:
            live = np.arange(len(live)) < live.sum() - years
        if np.ndim(correction):
            year = np.arange(len(correction))
            ahead = correction[np.minimum(year + years, year[-1])]
            top = year[correction == correction.max()][-1]
            correction = np.where(year + years > top, np.minimum(correction, ahead), correction)
        return dataclasses.replace(self, live=live, correction=correction)

    def simulate(self, key: Array, conditions: Conditions) -> dict[str, Array]:
        if self.process is None:
            return {}
        keys, survival = jax.random.split(key), None
        errors = self.process.simulate(keys[0], self.log_recruits[:, None])[:, 0]
        if self.log_survivors is not None:
            process, bias = self._survival(conditions)
            survival = (process.simulate(keys[1], bias) + bias).reshape(self.log_survivors.shape)
        return self.after(errors + self._bias(self.process.sd), survival, conditions)

    def after(self, errors: Array, survival: Leaf, conditions: Conditions) -> dict[str, Array]:
        """The states that follow from these log deviations of the recruits and the survivors."""
        errors = self._in_all_years(errors, conditions)
        relative = np.ones(len(errors), dtype=bool)
        log_n = conditions.run(self._first_log_n(conditions), errors, relative, survival)[0][1:]
        drawn = {"log_recruits": dynamics.log_sum(log_n[self._own_years, :, 0], axis=1)}
        return drawn if survival is None else drawn | {"log_survivors": log_n[..., 1:]}
