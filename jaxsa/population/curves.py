"""Curves of age or length `x`, for selectivity, retention, maturity, weight and so on.

Any function of this kind can take their place. Parameters broadcast against `x`, except for
those in `LISTS`, whose last axis has a value for each knot or power.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa.population.arrays import greatest, inverse, product, summed
from jaxsa.population.growth import rough_normal_integral

# The built-in curves, by the name that settings give as their `form`.
FORMS: dict[str, Callable[..., Array]] = {}
# The arguments that are lists of any one length, and those with a value for each `x`.
LISTS = ("knots", "logs", "heights", "coefficients")
BY_X = ("steps", "logits", "values")
Function = TypeVar("Function", bound=Callable[..., Array])


def form(function: Function) -> Function:
    """Offer a curve in the settings. An argument with a default may be left out there."""
    FORMS[function.__name__] = function
    return function


@form
def logistic(
    x: Array,
    midpoint: Array,
    width: Array,
    height: Array | None = None,
    initial: Array | None = None,
) -> Array:
    """`1 / (1 + exp(-(x - midpoint) / width))`, stretched to run from any `initial` to `height`."""
    rising = jax.nn.sigmoid((x - midpoint) / width)
    if initial is None:
        return product(height, rising)
    return initial * (1 - rising) + product(height, rising)


def logistic_95(x: Array, midpoint: Array, at_95: Array, height: Array | None = None) -> Array:
    """The logistic that reaches 0.95 of its height at `at_95`."""
    return logistic(x, midpoint, (at_95 - midpoint) / math.log(19), height)


def logistic_by_slope(
    x: Array, midpoint: Array, slope: Array, height: Array | None = None
) -> Array:
    """The logistic whose logit rises by `slope` for each unit of `x`."""
    return product(height, jax.nn.sigmoid(slope * (x - midpoint)))


@form
def double_logistic(
    x: Array,
    midpoint: Array,
    width: Array,
    falling_midpoint: Array,
    falling_width: Array,
    height: Array | None = None,
) -> Array:
    return logistic(x, midpoint, width, height) * logistic(-x, -falling_midpoint, falling_width)


@form
def logistic_dome(
    x: Array,
    midpoint: Array,
    slope: Array,
    falling_midpoint: Array,
    falling_slope: Array,
    first_x: Array,
    floor: Array | None = None,
) -> Array:
    """A rising times a falling logistic from `first_x` on, scaled to a top of 1.

    Under `first_x` it is 1e-6, unless a `floor` is added throughout before the scaling.
    """
    rising = logistic_by_slope(x, midpoint, slope)
    dome = (x >= first_x) * rising * logistic_by_slope(x, falling_midpoint, -falling_slope)
    if floor is not None:
        return (dome + floor) / greatest(dome + floor)
    return jnp.where(x < first_x, 1e-6, dome / greatest(dome))


@form
def exponential_logistic(x: Array, peak: Array, slope: Array, dome: Array) -> Array:
    """Thompson's (1994) curve, with a top of 1. It is a logistic as `dome` goes from 1 to 0."""
    t = slope * (peak - x)
    return jnp.exp(dome * t) / (1 + dome * jnp.expm1(t))


@form
def sharp_plateau(
    x: Array, peak: Array, rise: Array, end: Array | None = None, fall: Array | None = None
) -> Array:
    """A normal limb up to the `peak`, then 1, and another limb from any `end` on.

    Args:
        rise, fall: The logs of the squared widths of the limbs.
    """
    logs = jnp.minimum(x - peak, 0) ** 2 / jnp.exp(rise)
    if end is not None:
        logs += jnp.maximum(x - end, 0) ** 2 / jnp.exp(rise if fall is None else fall)
    return jnp.exp(-logs)


@form
def joined_logistics(
    x: Array,
    first_x: Array,
    initial: Array,
    rise_middle: Array,
    slope: Array,
    peak: Array,
    end: Array,
    fall_middle: Array,
    falling_slope: Array,
    last_x: Array,
    final: Array,
    sharpness: Array | None = None,
    margin: Array | float = 1e-5,
    levels_off: Array | None = None,
) -> Array:
    """The double logistic of Methot and Wetzel (2013), which is 1 from the `peak` to the `end`.

    Args:
        rise_middle, fall_middle: The logits of the places of the inflections within their limbs.
        sharpness: Of the joins. Without it, they are at the whole `x` under `peak` and `end`.
        margin: Keeps each limb's last value a little under 1.
        levels_off: The sharpness of a further join to the `final` value, at `last_x`.
    """

    def limb(start: Array, stop: Array, middle: Array, k: Array, lowering: float) -> Array:
        inflection = start + (stop - start) * jax.nn.sigmoid(middle)
        at_x, low, high = (jax.nn.sigmoid(k * (y - inflection)) for y in (x, start, stop))
        low, high = lowering * low, (1 + margin) * high
        power = math.log(0.5) / jnp.log((0.5 - low) / (high - low))
        return jnp.maximum(abs((at_x - low) / (high - low)), 1e-300) ** power

    lowering = 0.9999999 if sharpness is None else 0.9999
    rising = initial + (1 - initial) * limb(first_x, peak, rise_middle, slope, lowering)
    falling = 1 + (final - 1) * limb(end, last_x, fall_middle, falling_slope, 0.9999)
    if sharpness is None:
        return jnp.where(x < jnp.floor(peak), rising, jnp.where(x > jnp.floor(end), falling, 1.0))
    past_peak, past_end = (jax.nn.sigmoid(sharpness * (x - place)) for place in (peak, end))
    curve = (rising * (1 - past_peak) + past_peak) * (1 - past_end) + falling * past_end
    if levels_off is None:
        return curve
    return curve + (final - curve) * jax.nn.sigmoid(levels_off * (x - last_x))


@form
def normal_integral(x: Array, midpoint: Array, width: Array, height: Array | float = 1.0) -> Array:
    """The integral of a normal density, stretched to run from 0 to `height` over all `x`."""
    shares = rough_normal_integral((x - midpoint) / width)
    return height * (shares - shares[..., :1]) / (shares[..., -1:] - shares[..., :1])


@form
def falling_to_maturity(
    x: Array,
    height: Array,
    exponent: Array,
    at_length: Array,
    final: Array,
    midpoint: Array,
    slope: Array,
    is_mature: Array | float = 1.0,
) -> Array:
    """M of Maunder et al. (2023): a power of length that gives way to `final` as fish mature."""
    young = height * (x / at_length) ** exponent
    return young + is_mature * (final - young) * logistic_by_slope(x, midpoint, slope)


@form
def relative_logits(x: Array, logits: Array) -> Array:
    """A logit for each `x`, all moved alike so that the greatest is 9, which is nearly a 1."""
    return jax.nn.sigmoid(logits + 9 - greatest(logits))


@form
def flat(x: Array, height: Array | float = 1.0) -> Array:
    return height + jnp.zeros_like(x)


@form
def listed(x: Array, values: Array) -> Array:
    """A value for each `x`."""
    return values


@form
def power(x: Array, factor: Array, exponent: Array) -> Array:
    return factor * x**exponent


@form
def polynomial(x: Array, coefficients: Array, floor: Array | None = None) -> Array:
    """`a + b x + c x^2` and so on, and no less than any `floor`."""
    values = summed(coefficients[..., k : k + 1] * x**k for k in range(coefficients.shape[-1]))
    return values if floor is None else jnp.maximum(values, floor)


@form
def line(x: Array, knots: Array, heights: Array) -> Array:
    """Straight lines between the `heights` at the `knots`, and level outside those.

    A knot that is not above the one before it makes a step.
    """
    x, widths = x[..., None], jnp.diff(knots)[..., None, :]
    passed = (x - knots[..., None, :-1]) / jnp.where(widths > 0, widths, 1.0)
    passed = jnp.where(widths > 0, jnp.clip(passed, 0, 1), x > knots[..., None, 1:])
    rises = jnp.diff(heights)[..., None, :] * passed
    return heights[..., :1] + rises.sum(axis=-1)


@form
def log_line(x: Array, knots: Array, logs: Array, height: Array | None = None) -> Array:
    """A curve whose log is a `line`, times any `height`."""
    return product(height, jnp.exp(line(x, knots, logs)))


@form
def normal(x: Array, peak: Array, width: Array) -> Array:
    """A dome: `exp(-((x - peak) / width)^2)`."""
    return jnp.exp(-(((x - peak) / width) ** 2))


@form
def double_normal(x: Array, peak: Array, width: Array, falling_width: Array) -> Array:
    return normal(x, peak, jnp.where(x < peak, width, falling_width))


@form
def gamma(x: Array, peak: Array, scale: Array) -> Array:
    """A skewed dome, `x^(peak / scale) exp(-x / scale)`, rescaled to 1 at its peak."""
    return jnp.exp((peak * jnp.log(jnp.maximum(x, 1e-10) / peak) + peak - x) / scale)


@form
def size_limit(x: Array, limit: Array) -> Array:
    """The share of each bin that lies above a limit. `x` holds evenly spaced midpoints."""
    return jnp.clip((x - limit) / (x[..., 1:2] - x[..., :1]) + 0.5, 0.0, 1.0)


@form
def plateau(
    x: Array,
    peak: Array,
    top: Array,
    rise: Array,
    fall: Array,
    first_x: Array,
    last_x: Array,
    step: Array,
    height: Array | float = 1.0,
    initial: Array | None = None,
    final: Array | None = None,
    low_until: Array | None = None,
) -> Array:
    """The double normal of Methot and Wetzel (2013), whose limbs are joined smoothly to a plateau.

    Args:
        top: The logit of the plateau's share of the way from `peak + step` to `0.99 last_x`.
        rise, fall: The logs of the squared widths of the limbs.
        initial, final: The values at `first_x` and `last_x`. Without them the limbs go to zero.
        low_until: Up to this `x`, the curve is 1e-6.
    """
    end = peak + step + (0.99 * last_x - peak - step) * jax.nn.sigmoid(top)

    def limb(
        x: Array, centre: Array, log_width: Array, anchor: Array, value: Array | None
    ) -> Array:
        bell, at_anchor = (jnp.exp(-((y - centre) ** 2) / jnp.exp(log_width)) for y in (x, anchor))
        if value is None:
            return height * bell
        return height + (value - height) * (1 - bell) / (1 - at_anchor)

    inside = jnp.clip(x, first_x, last_x)
    rising = limb(inside, peak, rise, first_x, initial)
    falling = limb(inside, end, fall, last_x, final)
    past_peak, past_end = (
        jax.nn.sigmoid(20 * t / (1 + abs(t))) for t in (inside - peak, inside - end)
    )
    curve = rising + past_peak * (height + past_end * (falling - height) - rising)
    curve = curve if low_until is None else jnp.where(x <= low_until, 1e-6, curve)
    return curve * jnp.where(x < first_x, (x / jnp.maximum(first_x, 1e-10)) ** 2, 1.0)


@form
def random_walk(x: Array, steps: Array) -> Array:
    """A curve with a top of 1, whose log changes by `steps` from each value of `x` to the next."""
    logs = jnp.cumsum(steps + jnp.zeros_like(x), axis=-1)
    return jnp.exp(logs - greatest(logs))


@form
def spline(
    x: Array,
    knots: Array,
    logs: Array,
    first_slope: Array | None = None,
    last_slope: Array | None = None,
    zero_below: Array | None = None,
) -> Array:
    """A cubic spline in the log, with a top of 1. It is flat from the first `x` past its knots.

    An end without a slope is natural: it has no curvature. Under `zero_below` the curve is 0, and
    of those `x` only the last counts towards its top.
    """
    knots, x, count = knots.ravel(), x.ravel(), knots.size
    gaps = jnp.diff(knots)
    is_bent = np.ones(count)
    is_bent[[0, -1]] = first_slope is not None, last_slope is not None
    first, last = (0.0 if slope is None else slope for slope in (first_slope, last_slope))
    slopes = jnp.diff(logs) / gaps
    edge = jnp.zeros_like(logs[..., :1] + first + last)
    bends = jnp.diff(slopes + edge, prepend=first + edge, append=last + edge) * is_bent
    neighbours = (jnp.diag(gaps, 1) + jnp.diag(gaps, -1)) * is_bent[:, None]
    system = jnp.diag(2 * (jnp.pad(gaps, (1, 0)) + jnp.pad(gaps, (0, 1)))) + neighbours
    second = 6 * bends @ inverse(system).T
    is_zero = None if zero_below is None else x < zero_below.ravel()[0]
    x = jnp.minimum(x, jnp.where(x > knots[-1], x, x[-1]).min())
    piece = jax.nn.one_hot((x[:, None] > knots[1:-1]).sum(axis=1), count - 1)
    gap, after = piece @ gaps, (x - piece @ knots[:-1]) / (piece @ gaps)
    curve = 0.0
    for share, ends in ((1 - after, slice(-1)), (after, slice(1, None))):
        cubic = (share**3 - share) * gap**2 / 6 * (second[..., ends] @ piece.T)
        curve += share * (logs[..., ends] @ piece.T) + cubic
    if is_zero is None:
        return jnp.exp(curve - greatest(curve))
    counted = jnp.where(jnp.append(is_zero[1:], False), -1e30, curve)
    return jnp.exp(counted - greatest(counted)) * ~is_zero
