"""A built-in model of a stock: a `Model` that also knows its data and settings."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from jaxsa.data.text import listing, span
from jaxsa.engine.kernels import Program
from jaxsa.engine.model import Model
from jaxsa.engine.uncertainty import delta_kernels
from jaxsa.models import parts
from jaxsa.models.dynamic_model import DynamicModel, joint_nll
from jaxsa.models.observations import TINY
from jaxsa.models.predictions import LEAST_PROPORTION


@dataclass(frozen=True)
class Outline:
    """What tables and messages need to know of a model.

    Attributes:
        summary: Its kind and size, in a few words.
        reported: For each quantity of `log_series`, the years in which it means something.
        headline: Labels for the quantities to show first.
    """

    name: str
    years: range
    summary: str
    reported: Mapping[str, Sequence[int]]
    headline: Mapping[str, str]

    @classmethod
    def by_age(
        cls, name: str, years: range, summary: str, ages: range, fbar: range, caught: Sequence[int]
    ) -> Self:
        reported = dict.fromkeys(["ssb", "fbar", "recruitment", "tsb"], years) | {"catch": caught}
        labels = ["SSB", f"Fbar (ages {span(fbar)})", f"Recruitment (age {ages[0]})"]
        return cls(name, years, summary, reported, dict(zip(reported, labels, strict=False)))


class Assessment(Model):
    """A model of one stock. Its `data` is a tree of parts: `AgeStructured` or `Production`.

    Attributes:
        specification: Plain values and tables from which the model can be built again.
        notes: What was assumed, left out or passed over in reading and building.
        changes: The calls of `with_parameter` and `with_observations` since it was built.
    """

    def __init__(
        self,
        assembled: DynamicModel,
        outline: Outline,
        specification: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        parameters, tree = parts.extract(assembled)
        random = [name for name, p in parameters.items() if isinstance(p, parts.RandomEffect)]
        super().__init__(joint_nll, parameters, random, tree)
        self.outline, self.specification = outline, specification
        self.notes = tuple(dict.fromkeys(notes))
        self.changes: tuple[tuple[str, dict[str, Any]], ...] = ()

    def with_parameter(self, name: str, **changes: Any) -> Self:
        other = super().with_parameter(name, **changes)
        other.changes = (*self.changes, ("with_parameter", {"name": name, **changes}))
        return other

    def restarted(self, values: Mapping[str, Any], tree: DynamicModel) -> Self:
        """The model with start values that its builder found, moved inside any bounds."""
        parameters = dict(self.parameters)
        for name, value in values.items():
            old = parameters[name]
            value = value if np.size(value) in (1, np.size(old.value)) else np.mean(value)
            start = np.where(old.fixed, old.value, np.clip(value, old.lower, old.upper))
            parameters[name] = dataclasses.replace(old, value=start)
        return self._copy(parameters, tree)

    def with_observations(
        self, values: Mapping[str, np.ndarray], catches: Mapping[str, np.ndarray]
    ) -> Self:
        """A copy with other values in its series, and other catches to be conditioned on."""
        tree = self.data.with_catches(catches).with_values(values)
        other = self._copy(self.parameters, tree)
        other.changes = (
            *self.changes,
            ("with_observations", {"values": values, "catches": catches}),
        )
        return other

    @cached_property
    def log_series(self) -> Program:
        """The log of each reported quantity in every model year, for `Fit.derive`."""
        return self.trace(lambda p, model: model.at(p).log_series())

    def compile_for_one_fit(self) -> None:
        super().compile_for_one_fit()
        delta_kernels(self.solver, self.log_series)

    def objections(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        """Data that the fitted model cannot produce at all."""
        if self.specification["preset"] == "sam":
            return []  # it has no zeros in its predictions, and no catch to fall short of
        short, impossible = jax.tree.map(np.bool, self.evaluate(_unreachable, theta, u))
        years, found = np.array(self.outline.years), []
        for name, rows in short.items():
            if rows.any():
                found.append(
                    f'The stock cannot supply the catch of fleet "{name}" in '
                    f"{listing(years[rows])}. Check the units of catch and weight, and the values "
                    "that are fixed."
                )
        for name, rows in impossible.items():
            if rows.any():
                own = years[self.data.observations[name].years]
                found.append(
                    f"{name} has fish in {listing(own[rows])} where the model allows none. Widen "
                    "the selectivity or retention, pool those cells, or narrow the range of the "
                    "data."
                )
        return found


def _unreachable(p: dict[str, jax.Array], model: DynamicModel) -> tuple[dict, dict]:
    model = model.at(p)
    history, impossible = model.history(), {}
    for name, series in model.observations.items():
        if series.is_composition:
            empty = (series.predict(history) < 100 * LEAST_PROPORTION) & (series.values > 0)
        else:
            empty = series.predict(history) < np.log(TINY) / 2
        impossible[name] = (empty & series.observed).any(axis=1)
    catches = model.catches(history).items()
    return {name: taken < 0.99 * given for name, (given, taken) in catches}, impossible
