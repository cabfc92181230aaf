"""The settings of a stock's future, and its outlooks for many draws."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsa.advice import recruits
from jaxsa.advice.basis import Draws
from jaxsa.advice.opening import Opening, outlook_of
from jaxsa.advice.outlook import AgeOutlook, Outlook
from jaxsa.advice.past import Past
from jaxsa.advice.reference import ReferencePoints
from jaxsa.data.section import Section
from jaxsa.errors import InputError
from jaxsa.population import recruitment, stock_recruit


def _without_generator(past: Past, opening: Opening) -> Outlook:
    outlook = outlook_of(past, opening)
    return (
        dataclasses.replace(outlook, generator=None) if isinstance(outlook, AgeOutlook) else outlook
    )


def with_generator(outlook: Outlook, generator: Any) -> Outlook:
    return (
        dataclasses.replace(outlook, generator=generator)
        if isinstance(outlook, AgeOutlook)
        else outlook
    )


@dataclass(frozen=True)
class Future:
    """`words` describes its recruitment."""

    points: ReferencePoints
    opening: Opening
    words: str

    def outlooks(self, draws: Draws) -> Outlook:
        """With the draws along a first axis, and without the generator, which they share."""
        found = self.points.basis.at_draws(_without_generator, draws.theta, draws.u, self.opening)
        if isinstance(found, AgeOutlook) and not np.isfinite(found.pool.deviations).all():
            share = 1 - np.isfinite(found.pool.deviations).all(axis=1).mean()
            raise InputError(
                "The recruitment curve does not bend within reach of the data in "
                f"{share:.1%} of the "
                'draws. Use another curve, or the method "resample".'
            )
        if isinstance(found, AgeOutlook):
            regimes = found.regimes
            if not (regimes.f_before.any() or regimes.m_before.any()):
                regimes = regimes._replace(f_before=None, m_before=None)
                return dataclasses.replace(found, regimes=regimes)
        return found


def read(
    place_of: Callable[[str], Section], points: ReferencePoints, first: int, years: int
) -> Future:
    """`first` is the position of the first year to run. `place_of` finds the table with a key."""
    basis = points.basis
    if "production" in basis.has:
        return Future(
            points,
            Opening(points.assumptions, None, first, basis.caught),
            "by the production curve, with process error",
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
    generator, words = recruits.read(
        place_of("recruitment").child("recruitment"), basis, later, walks
    )
    count = place_of("resample_weights").integer("resample_weights", 0, 1, len(basis.years))
    frame = getattr(basis.model.data, "frame", None)
    opening = Opening(
        points.assumptions,
        generator,
        first,
        basis.caught,
        place_of("quota_of").choice("quota_of", ["catch", "landings"], "catch"),
        tuple(range(len(basis.years) - count, len(basis.years))),
        place_of("most_rate").number(
            "most_rate", None, 0.001, 0.999 if frame and frame.discrete else 100
        ),
    )
    return Future(points, opening, words)
