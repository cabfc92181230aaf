"""Production models: like the age-structured model, but with biomass as the state."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.models.dynamic_model import DynamicModel
from jaxsa.models.fields import Grid
from jaxsa.models.noise import normal_nll
from jaxsa.models.observations import Values, safe_log
from jaxsa.models.processes import Residuals, padded
from jaxsa.population.production import Surplus, bmsy_over_k

# SPiCT adds this to log F at each step, which shows in the sixth decimal of its objective.
_DRIFT = 1e-8
# For each process, its errors and their standard deviation.
Shocks = dict[str, tuple[Array, Array]]


class Path(NamedTuple):
    """Log biomass at `steps` points in each year and at the end; each year's F and catch."""

    grid: Grid
    steps: int
    log_biomass: Float[Array, " point"]
    f: Float[Array, " year"]
    catch: Float[Array, " year"]

    def log_biomass_in_year(self, point: int = 0) -> Array:
        return self.log_biomass[point :: self.steps][: self.grid.n_years]


class Yearly(eqx.Module):
    """Biomass in steps of a year, from which a known catch is taken. F is the harvest rate.

    Attributes:
        log_biomass: On 1 January. It leaves out the first year if that is `exact`.
        depletion: The first year's expected biomass over K; None if only a prior speaks of it.
        live: False for the years that a peel has taken off. They inform nothing.
    """

    log_biomass: Float[Leaf, " year"]
    catch: Float[Leaf, " year"]
    sd: Leaf
    depletion: Leaf
    exact: bool = eqx.field(static=True)
    live: Leaf

    def _states(self, surplus: Surplus) -> Array:
        first = jnp.log(surplus.k * self.depletion)[None] if self.exact else jnp.zeros(0)
        return jnp.concatenate([first, self.log_biomass])

    def path(self, surplus: Surplus, grid: Grid) -> Path:
        states = self._states(surplus)
        forecast = surplus.log_next_year(states, self.catch)
        later = jnp.where(jnp.append(self.live[1:], False), jnp.roll(states, -1), forecast)
        harvest_rate = self.catch * jnp.exp(-states)
        return Path(grid, 1, jnp.concatenate([states[:1], later]), harvest_rate, self.catch)

    def shocks(self, surplus: Surplus) -> Shocks:
        states = self._states(surplus)
        errors = states[1:] - surplus.log_next_year(states[:-1], self.catch[:-1])
        if self.depletion is not None and not self.exact:
            errors = jnp.append(states[0] - jnp.log(surplus.k * self.depletion), errors)
        return {"biomass": (errors, jnp.where(self.live[-len(errors) :], self.sd, 1.0))}

    def until(self, live: np.ndarray) -> Self:
        return dataclasses.replace(self, catch=self.catch * live, live=live)

    def simulate(self, key: Array, surplus: Surplus) -> dict[str, Array]:
        errors, first = self.sd * jax.random.normal(key, self.catch.shape), self._states(surplus)[0]
        if self.depletion is not None and not self.exact:
            first = jnp.log(surplus.k * self.depletion) + errors[-1]

        def advance(log_biomass: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            return surplus.log_next_year(log_biomass, year[0]) + year[1], log_biomass

        return {"log_biomass": jax.lax.scan(advance, first, (self.catch, errors))[1][self.exact :]}


class Continuous(eqx.Module):
    """SPiCT's biomass and F, at `steps` points in each year, to a year past the data."""

    log_biomass: Float[Leaf, " point"]
    log_f: Float[Leaf, " point"]
    sd: Leaf
    f_sd: Leaf
    steps: int = eqx.field(static=True)

    def path(self, surplus: Surplus, grid: Grid) -> Path:
        def yearly_mean(log_values: Array) -> Array:
            return jnp.exp(log_values[: grid.n_years * self.steps]).reshape(-1, self.steps).mean(1)

        f, catch = yearly_mean(self.log_f), yearly_mean(self.log_f + self.log_biomass)
        return Path(grid, self.steps, self.log_biomass, f, catch)

    def until(self, live: np.ndarray) -> Self:
        return self

    def shocks(self, surplus: Surplus) -> Shocks:
        step, log_b = 1 / self.steps, self.log_biomass
        expected = surplus.log_next_step(log_b[:-1], jnp.exp(self.log_f[:-1]), self.sd, step)
        return {
            "biomass": (log_b[1:] - expected, self.sd * step**0.5),
            "f": (jnp.diff(self.log_f) - _DRIFT, self.f_sd * step**0.5),
        }

    def simulate(self, key: Array, surplus: Surplus) -> dict[str, Array]:
        step = 1 / self.steps
        errors = step**0.5 * jax.random.normal(key, (2, len(self.log_f)))
        log_f = self.log_f[0] + jnp.pad(jnp.cumsum(self.f_sd * errors[0, 1:] + _DRIFT), (1, 0))

        def advance(log_b: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            return surplus.log_next_step(log_b, point[0], self.sd, step) + self.sd * point[1], log_b

        log_b = jax.lax.scan(advance, self.log_biomass[0], (jnp.exp(log_f), errors[1]))[1]
        return {"log_biomass": log_b, "log_f": log_f}


class Biomass(eqx.Module):
    """Log biomass at the fraction `timing` of the year.

    A fine grid gives its last point by then. Yearly steps are interpolated on the log scale.
    """

    timing: float = eqx.field(static=True)

    def point(self, steps: int) -> int:
        return int(self.timing * steps + 1e-9)

    def __call__(self, path: Path) -> Values:
        if path.steps > 1:
            return path.log_biomass_in_year(self.point(path.steps))[:, None]
        now, next_year = path.log_biomass_in_year(0), path.log_biomass_in_year(1)
        return (now + self.timing * (next_year - now))[:, None]


class YearlyCatch(eqx.Module):
    def __call__(self, path: Path) -> Values:
        return jnp.log(path.catch)[:, None]


class Penalty(eqx.Module):
    """A prior on one of `Production.quantities`, or on its element at `position`."""

    prior: Callable[[Array], Array]
    quantity: str = eqx.field(static=True)
    position: int | None = eqx.field(static=True, default=None)
    weight: Leaf = eqx.field(default_factory=lambda: np.ones(()))

    def value(self, quantities: Mapping[str, Array]) -> Array:
        value = quantities[self.quantity]
        return value if self.position is None else value[self.position]


class Production(DynamicModel):
    """A state-space surplus production model.

    Attributes:
        curve: `shape`, any `depensation`, and `k` with `msy` or `r`, or `fmsy` with `msy`.
        ratios: Ratios of standard deviations, as pairs, for priors to refer to.
        constant: A part of the objective that depends on nothing.
        stochastic: In continuous time, status is against the stochastic reference points.
    """

    curve: dict[str, Leaf]
    states: Yearly | Continuous
    ratios: dict[str, tuple[Leaf, Leaf]]
    penalties: tuple[Penalty, ...]
    n_years: int = eqx.field(static=True)
    constant: float = eqx.field(static=True, default=0.0)
    stochastic: bool = eqx.field(static=True, default=True)

    def surplus(self) -> Surplus:
        given, shape = self.curve, self.curve["shape"]
        k = given["k"] if "k" in given else given["msy"] / given["fmsy"] / bmsy_over_k(shape)
        r = given["r"] if "r" in given else shape * given["msy"] / (k * bmsy_over_k(shape))
        return Surplus(r, k, shape, given.get("depensation"))

    def history(self) -> Path:
        return self.states.path(self.surplus(), Grid(self.n_years, np.zeros(1)))

    def reference_points(self) -> dict[str, Array]:
        """Give the reference points that status is measured against."""
        if isinstance(self.states, Continuous) and self.stochastic:
            return self.surplus().stochastic_reference_points(self.states.sd)
        return self.surplus().reference_points()

    def log_status_at(self, point: int) -> dict[str, Array]:
        """Give log B/BMSY and log F/FMSY at one time step of a continuous model."""
        assert isinstance(self.states, Continuous)
        log_b, points = self.states.log_biomass[point], self.reference_points()
        return {
            "b_over_bmsy": log_b - jnp.log(points["bmsy"]),
            "f_over_fmsy": self.states.log_f[point] - jnp.log(points["fmsy"]),
        }

    def quantities(self, path: Path) -> dict[str, Array]:
        surplus = self.surplus()
        quantities = {"r": surplus.r, "k": surplus.k, "shape": surplus.shape}
        quantities |= {name: above / below for name, (above, below) in self.ratios.items()}
        quantities["depletion"] = jnp.exp(path.log_biomass_in_year()) / surplus.k
        if isinstance(self.states, Continuous):
            quantities["first_f"] = jnp.exp(self.states.log_f[0])
        return quantities | surplus.reference_points()

    def state_terms(self, history: Path) -> dict[str, Array]:
        quantities, priors = self.quantities(history), jnp.asarray(self.constant)
        for penalty in self.penalties:
            priors -= penalty.weight * penalty.prior(penalty.value(quantities))
        shocks = self.states.shocks(self.surplus()).items()
        return {name: normal_nll(*shock) for name, shock in shocks} | {"priors": priors}

    def derived_priors(self) -> list[tuple[Any, Array]]:
        quantities = self.quantities(self.history())
        return [(penalty.prior, penalty.value(quantities)) for penalty in self.penalties]

    def state_residuals(self, history: Path) -> Residuals:
        length = len(self.states.log_biomass)
        return {
            name: padded(errors / sd, length)
            for name, (errors, sd) in self.states.shocks(self.surplus()).items()
        }

    def peeled(self, years: int) -> Self:
        """A prior on the depletion of a later year goes too."""
        live = np.arange(self.n_years) < self.n_years - years
        penalties = tuple(
            dataclasses.replace(p, weight=np.asarray(p.weight * live[p.position or 0]))
            for p in self.penalties
        )
        return dataclasses.replace(self, states=self.states.until(live), penalties=penalties)

    def simulate_states(self, key: Array) -> dict[str, Array]:
        return self.states.simulate(key, self.surplus())

    def catches(self, history: Path) -> dict[str, tuple[Array, Array]]:
        if isinstance(self.states, Continuous):
            return {}
        log_b = history.log_biomass_in_year()
        there = 0.98 * jnp.exp(log_b) * (1 + self.surplus().rate(log_b))
        return {"all": (history.catch, jnp.clip(there, 0.0, history.catch))}

    def given_catches(self) -> dict[str, Array]:
        return {} if isinstance(self.states, Continuous) else {"all": self.states.catch}

    def with_catches(self, catches: Mapping[str, Array]) -> Self:
        if not catches:
            return self
        return dataclasses.replace(
            self, states=dataclasses.replace(self.states, catch=catches["all"])
        )

    def log_series(self) -> dict[str, Array]:
        path, points = self.history(), self.reference_points()
        log_b, log_f = path.log_biomass_in_year(), safe_log(path.f)
        return {
            "biomass": log_b,
            "fbar": log_f,
            "b_over_bmsy": log_b - jnp.log(points["bmsy"]),
            "f_over_fmsy": log_f - jnp.log(points["fmsy"]),
            "catch": safe_log(path.catch),
        }
