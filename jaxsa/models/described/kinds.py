"""The kinds of quantity that a description holds, with their scales, limits and priors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsa.data.section import Section
from jaxsa.engine.parameters import priors
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError


@dataclass(frozen=True)
class Kind:
    """A quantity's scale, limits and default, and whether it may vary by age, sex or year.

    Attributes:
        start: It is then estimated, from this value. NaN asks for a start from the data.
        known: Or else it has this value. With neither, it must be given.
        low, high: The possible values, if they are fewer than those of the scale.
        floor: The default lower bound on an estimate.
        by_age, by_sex, by_year: How it may differ. `by_sex` covers growth patterns and areas too.
        default_prior: It is a standard deviation or a correlation. See `Model.default_priors`.
    """

    scale: str = "log"
    start: float | None = None
    known: float | None = None
    low: float | None = None
    high: float | None = None
    floor: float = -math.inf
    by_age: bool = False
    by_sex: bool = False
    by_year: bool = False
    default_prior: bool = False

    @property
    def default(self) -> Any:
        return self.known if self.start is None else self.start

    @property
    def limits(self) -> tuple[float, float]:
        scale = SCALES[self.scale]
        return (
            scale.lower if self.low is None else self.low,
            scale.upper if self.high is None else self.high,
        )

    @property
    def remedy(self) -> str:
        low, high = self.limits
        if math.isinf(low):
            return "Give a number."
        if math.isinf(high):
            return (
                "Give a value above 0." if 0 < low < 1e-9 else f"Give a value of {low:g} or more."
            )
        return f"Give a value from {low:g} to {high:g}."

    def default_lower(self, values: np.ndarray) -> float:
        """The `floor`, unless the start is below it already."""
        return max(self.limits[0], min(self.floor, np.min(values)))

    def is_smooth_at(self, values: Any) -> bool:
        """Say whether the likelihood can be trusted to have derivatives by such values.

        It cannot at the end of a scale, as at a rate of 0, or if nothing is known of the quantity,
        as of the argument of a user's own function.
        """
        scale = SCALES[self.scale]
        is_known_kind = self.scale != "identity" or self.start is not None
        return is_known_kind and bool(np.all((scale.lower < values) & (values < scale.upper)))

    def allows(self, values: np.ndarray) -> np.ndarray:
        return np.isfinite(values) & (values >= self.limits[0]) & (values <= self.limits[1])


POSITIVE = 1e-100
SD = Kind(low=POSITIVE, start=0.3, default_prior=True)
CORRELATION = Kind("atanh", start=0.3, low=-0.99999, high=0.99999, default_prior=True)
AMOUNT = Kind(by_age=True, by_sex=True, by_year=True)
SIZE = Kind(low=POSITIVE, by_sex=True, by_year=True)
SHARE = Kind("logit", by_age=True, by_sex=True, by_year=True)


def read_prior(section: Section, key: str) -> Any:
    given = section.get(key, None)
    if given is None or callable(given):
        return given
    entry = section.child(key)
    forms = {
        "normal": (priors.Normal, "the mean and sd"),
        "lognormal": (lambda *x: priors.LogNormal(*x, of_log=True), "the median and log sd"),
        "range": (_lognormal_between, "the limits of a lognormal's central 95%"),
        "beta": (priors.Beta, "the two shapes"),
        "gamma": (priors.Gamma, "the shape and rate"),
    }
    chosen = [name for name in (*forms, "power") if name in entry]
    if len(chosen) != 1:
        raise section.error(
            key, f"needs one of {', '.join(forms)} or power, as in {{ normal = [0.2, 0.05] }}."
        )
    if chosen == ["power"]:
        return priors.Power(entry.number("power"))
    make, meaning = forms[chosen[0]]
    values = entry.numbers(chosen[0], 2, meaning)
    try:
        return make(*values)
    except InputError as error:
        raise entry.error(chosen[0], f"is impossible. {error}") from None


def _lognormal_between(low: float, high: float) -> priors.LogNormal:
    if not 0 < low < high:
        raise InputError("A range needs two positive limits, the lower first.")
    return priors.LogNormal(math.sqrt(low * high), math.log(high / low) / 3.919928, of_log=True)
