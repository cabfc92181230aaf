"""Escapement reference points of a stock that spawns once."""

import numpy as np
from scipy import special

from jaxsa.advice.data_limited.arguments import require_positive
from jaxsa.errors import InputError


def semelparous(
    form: str, alpha: float, beta: float, *, sd: float = 0.0, risk: float = 0.25
) -> dict[str, float]:
    """Compute reference points for a stock that spawns once, with recruits in spawners' units.

    Returns the spawners, harvest rate and yield at MSY; `s_gen`, the spawners that give those of
    MSY in one unfished generation; and `s_risk`, those with under `risk` of less than half the
    greatest recruitment when log recruits have this `sd`. That is NaN if no number has.
    """
    require_positive(alpha=alpha, beta=beta, risk=risk * (1 - risk))
    if alpha <= 1:
        raise InputError("With alpha at or under 1, no positive equilibrium exists.")
    share = 0.5 * np.exp(-special.ndtri(risk) * sd)
    if form == "beverton_holt":
        spawners, rate = (np.sqrt(alpha) - 1) / beta, 1 - alpha**-0.5
        parents, safe = spawners / (alpha - beta * spawners), share / (1 - min(share, 0.999)) / beta
    elif form == "ricker":
        rate = 1 - special.lambertw(np.e / alpha).real
        spawners = rate / beta
        parents, safe = (-special.lambertw(-x).real / beta for x in (rate / alpha, share / np.e))
    else:
        raise InputError(f'The form is "{form}". Give "beverton_holt" or "ricker".')
    points = {
        "s_msy": spawners,
        "u_msy": rate,
        "msy": spawners * rate / (1 - rate),
        "s_gen": parents,
    }
    return {
        name: float(x) for name, x in (points | {"s_risk": safe if share < 1 else np.nan}).items()
    }
