"""SAM's codes for recruitment, with start values scaled to the stock."""

import dataclasses
import math

import numpy as np

from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.messages import Message
from jaxsa.models.parts import Named
from jaxsa.population import recruitment
from jaxsa.population.recruitment import Curve

_HALF = math.log(0.5)

# Each curve with its parameters' starts, from typical log recruits `r` and log SSB `s`.
# Every start puts the curve through that point, with moderate density dependence.
_CURVES = {
    0: (recruitment.RandomWalk, lambda r, s: ()),
    1: (recruitment.Ricker, lambda r, s: (r - s + 0.5, _HALF - s)),
    2: (recruitment.BevertonHolt, lambda r, s: (r - s - _HALF, -s)),
    61: (recruitment.HockeyStick, lambda r, s: (r, s)),
    62: (recruitment.Autoregressive, lambda r, s: (r, 0.5)),
    63: (recruitment.BentHyperbola, lambda r, s: (s, r - s + _HALF, s)),
    64: (recruitment.CompensatoryPower, lambda r, s: (r - s / 2, 0.0)),
    65: (recruitment.DepensatoryPower, lambda r, s: (r - 1.1 * s, math.log(0.1))),
    66: (recruitment.Shepherd, lambda r, s: (r - s - _HALF, s, 0.0)),
    67: (recruitment.HassellDeriso, lambda r, s: (r - s - _HALF, -s, 0.0)),
    68: (recruitment.SailaLorda, lambda r, s: (r - s + 0.5, _HALF - s, 0.0)),
    69: (recruitment.SigmoidalBevertonHolt, lambda r, s: (r - s - _HALF, -s, 0.0)),
}
CODES = sorted([3, *_CURVES])


def curve(
    code: int, years: range, breaks: np.ndarray, log_recruits: np.ndarray, ssb: np.ndarray
) -> Curve:
    """The curve for a code. `log_recruits` and `ssb` are rough series, for the start values."""
    if code == 3:
        period = np.searchsorted(breaks, years)
        ends = [years[0], *breaks.tolist(), years[-1]]
        means = Parameter(
            np.bincount(period, log_recruits) / np.bincount(period),
            share=[f"rec_pars[{k}]" for k in range(len(ends) - 1)],
            description=Message("log mean recruitment"),
            axes=[[f"{ends[k] + 1}-{ends[k + 1]}" for k in range(len(ends) - 1)]],
        )
        return recruitment.ConstantByPeriod(means, period)
    kind, starts = _CURVES[code]
    values = starts(float(log_recruits.mean()), float(np.log(ssb).mean()))
    parameters = [
        Named(
            value,
            share=f"rec_pars[{k}]",
            description=Message(
                "{parameter} of the {curve} recruitment curve",
                parameter=Message(field.name.replace("_", " ")),
                curve=kind.__name__,
            ),
            default_prior="twice_atanh" if field.name == "logit_correlation" else "",
        )
        for k, (field, value) in enumerate(zip(dataclasses.fields(kind), values, strict=True))
    ]
    return kind(*parameters)
