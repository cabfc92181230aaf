"""Judges an optimum by its series: whether the stock has run off, and how a rival differs."""

from collections.abc import Mapping

import numpy as np

from jaxsa.messages import AND, Message, listed, sentences

# With a log standard error above this, the 95% interval spans a factor of 500 million.
_UNKNOWN = 5.0
# Under this F, the catch says nothing of the stock. Over that, nearly every fish is caught.
_NO_FISHING, MAX_F = 1e-4, 5.0
_PIN_IT = Message("Give a value or a prior to a catchability, or to R0, K or mean recruitment.")


def faults(
    label: str,
    year: int,
    log_size: np.ndarray,
    log_se: np.ndarray,
    log_f: np.ndarray,
    max_f: float,
) -> list[str]:
    """Say how a stock's size has run off, if it has.

    The arrays are by year, up to `year`. `max_f` is the F at which the model caps its rates.
    """
    f = np.exp(log_f[log_f > -100])
    size = Message(
        "{quantity} in {year} is {value:.2g}", quantity=label, year=year, value=np.exp(log_size[-1])
    )
    is_unknown = ~(log_se < _UNKNOWN)
    if len(f) and f.max() < _NO_FISHING and not log_se.min() < 1:
        return [
            Message(
                "The stock's size has run off: {size}, and F is under {f:.0e} in every year. The "
                "catches then have no effect, so nothing limits it. {remedy} Check M and the "
                "units too.",
                size=size,
                f=f.max(),
                remedy=_PIN_IT,
            )
        ]
    if len(f) and np.median(f) > 0.9 * max_f:
        return [
            Message(
                "The stock's size has run down to its catch: {size}, and F is {f:.2g} or more in "
                "most years. {remedy} Check M and the units too.",
                size=size,
                f=np.median(f),
                remedy=_PIN_IT,
            )
        ]
    if is_unknown[-1] or is_unknown.mean() > 0.5:
        return [
            Message(
                "The data do not determine the stock's size: {size}, with no useful standard "
                "error. {remedy}",
                size=size,
                remedy=_PIN_IT,
            )
        ]
    return []


def difference(labels: Mapping[str, str], years: range, ratios: Mapping[str, np.ndarray]) -> str:
    """How a rival's series differ, if by over a tenth in any year. `ratios` are logs."""
    differences = []
    for name, label in labels.items():
        widest = int(np.nan_to_num(np.abs(ratios[name])).argmax())
        if abs(ratios[name][widest]) > np.log(1.1):
            rows = dict.fromkeys([widest, len(years) - 1])
            values = [
                Message("{ratio:.2f} in {year}", ratio=np.exp(ratios[name][i]), year=years[i])
                for i in rows
            ]
            differences.append(
                Message(
                    "Its {quantity} over the fit's is {ratios}.",
                    quantity=label,
                    ratios=listed(values, AND),
                )
            )
    return sentences(*differences)
