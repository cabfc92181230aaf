"""Reads the settings of a projection, and sets up a projector for each draw of the stock."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsa.advice.forecast import future_recruitment
from jaxsa.advice.forecast.initial_state import InitialState, projector_of
from jaxsa.advice.forecast.projectors import AgeProjector, Projector
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.basis import Draws
from jaxsa.advice.stock.history import StockHistory
from jaxsa.data.section import Section
from jaxsa.errors import InputError
from jaxsa.messages import Message
from jaxsa.population import recruitment, stock_recruit


def _without_generator(history: StockHistory, initial: InitialState) -> Projector:
    projector = projector_of(history, initial)
    return (
        dataclasses.replace(projector, generator=None)
        if isinstance(projector, AgeProjector)
        else projector
    )


def _with_estimated_processes(drawn: Any, estimate: Any) -> AgeProjector:
    """Keep the past recruits and the variances at their estimates in all draws, as SAM does."""

    def repeated(rows: Any, values: Any) -> Any:
        return jax.tree.map(
            lambda drawn_rows, x: np.broadcast_to(x, drawn_rows.shape), rows, values
        )

    def of_f(rate: Any, other: Any) -> Any:
        process = repeated(rate.log_f.process, other.log_f.process)
        return dataclasses.replace(rate, log_f=dataclasses.replace(rate.log_f, process=process))

    pairs = zip(drawn.f_processes, estimate.f_processes, strict=True)
    names = "pool", "recruit_errors", "survival_errors"
    return dataclasses.replace(
        drawn,
        f_processes=tuple(rate and of_f(rate, other) for rate, other in pairs),
        **{name: repeated(getattr(drawn, name), getattr(estimate, name)) for name in names},
    )


def with_generator(projector: Projector, generator: Any) -> Projector:
    return (
        dataclasses.replace(projector, generator=generator)
        if isinstance(projector, AgeProjector)
        else projector
    )


@dataclass(frozen=True)
class ForecastSettings:
    """How a stock is projected. `words` describes its recruitment for the user."""

    points: ReferencePoints
    initial: InitialState
    words: str

    def projectors(self, draws: Draws) -> Projector:
        """Stack a projector for each draw, without the generator, which they share."""
        projectors = self.points.basis.at_draws(_without_generator, draws, self.initial)
        if self.initial.from_base_year:
            estimate = self.points.basis.at_estimate(_without_generator, self.initial)
            projectors = _with_estimated_processes(projectors, estimate)
        if (
            isinstance(projectors, AgeProjector)
            and not np.isfinite(projectors.pool.deviations).all()
        ):
            share = 1 - np.isfinite(projectors.pool.deviations).all(axis=1).mean()
            raise InputError(
                "The recruitment curve does not bend within reach of the data in "
                f"{share:.1%} of the "
                'draws. Use another curve, or the method "resample".'
            )
        if isinstance(projectors, AgeProjector):
            by_year = projectors.years
            if not (by_year.f_before.any() or by_year.m_before.any()):
                by_year = by_year._replace(f_before=None, m_before=None)
                return dataclasses.replace(projectors, years=by_year)
        return projectors


def read(
    place_of: Callable[[str], Section],
    points: ReferencePoints,
    first: int,
    years: int,
    in_projection: bool = False,
) -> ForecastSettings:
    """Read a forecast from the year at position `first`. `place_of` finds the table with a key."""
    basis = points.basis
    if "production" in basis.has:
        return ForecastSettings(
            points,
            InitialState(points.assumptions, None, first, basis.caught),
            Message("by the production curve, with process error"),
        )
    if not {"numbers", "recruits"} <= basis.has:
        raise InputError(
            f"{basis.name} cannot be projected: that needs its recruitment, its F, its biology by "
            "age, and its numbers at age in the last year."
        )
    if first < len(basis.years) and "all numbers" not in basis.has:
        raise InputError(f"A replay of {basis.name} needs its numbers at age in every year.")
    curve = getattr(basis.model.data, "recruitment", None)
    walks = (
        isinstance(curve, recruitment.RandomWalk)
        or getattr(curve, "function", None) is stock_recruit.random_walk
    )
    later = years - (len(basis.years) - first)
    generator, words = future_recruitment.read(
        place_of("recruitment").child("recruitment"), basis, later, walks
    )
    generator = dataclasses.replace(generator, geometric=points.framework.takes_geometric_mean)
    count = place_of("resample_weights").integer("resample_weights", 0, 1, len(basis.years))
    dimensions = getattr(basis.model.data, "dimensions", None)
    initial = InitialState(
        points.assumptions,
        generator,
        first,
        basis.caught,
        place_of("quota_of").choice(
            "quota_of", ["catch", "landings", *["dead"] * in_projection], "catch"
        ),
        tuple(range(len(basis.years) - count, len(basis.years))),
        place_of("max_rate").number(
            "max_rate", None, 0.001, 0.999 if dimensions and dimensions.discrete else 100
        ),
    )
    return ForecastSettings(points, initial, words)
