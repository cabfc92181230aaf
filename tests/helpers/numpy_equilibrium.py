"""The stochastic equilibrium in plain NumPy, vectorised over F and replicates.

It is for one fleet, recruits of age 1, spawning on 1 January and a hockey stick.
"""

import numpy as np

from jaxsa.advice.frameworks import ices_points
from jaxsa.advice.reference_points import stochastic_equilibrium as eqsim


def inputs(points, replicates):
    """The past years and the random futures of a fit, with the break at its lowest SSB."""
    years = np.arange(len(points.basis.years))
    settings = eqsim.Settings(eqsim.FORMS[:1], years[-10:], years[-5:], replicates=replicates)
    futures = eqsim.draw_futures(ices_points.pairs_of(points), points["b_loss"], settings)
    return points.basis.at_estimate(eqsim.past_years), futures


def run(past, futures, grid, trigger):
    """SSB and landings by F, replicate and kept year."""
    years, gears, curve = past.years, past.years.gears, futures.curves[0].values
    pattern = gears.selectivity[:, 0, 0]
    pattern = pattern / pattern[:, list(past.fishing.fbar_ages)].mean(axis=1, keepdims=True)
    mature, m = (years.maturity * years.spawning_weight)[:, 0], years.m[:, 0]
    survivors = np.exp(past.start.log_survivors[0]) + np.zeros((len(grid), len(futures.form), 1))
    ssb, kept = past.start.ssbs[0], []
    for t in range(eqsim.YEARS):
        biology, fishery = futures.biology[:, t], futures.selectivity[:, t]
        n = np.empty_like(survivors)
        recruits = curve["maximum"] * np.exp(futures.recruit_errors[:, t])
        n[..., 0] = recruits * np.minimum(ssb / curve["breakpoint"], 1)
        n[..., 1:] = survivors[..., :-1]
        n[..., -1] += survivors[..., -1]
        ssb = np.einsum("fra,ra->fr", n, mature[biology])
        fbar = grid[:, None] * np.exp(futures.f_errors[:, t]) * np.minimum(ssb / trigger, 1)
        f = fbar[..., None] * pattern[fishery]
        z = f + m[biology]
        survivors = n * np.exp(-z)
        if t >= eqsim.YEARS - eqsim.KEPT_YEARS:
            landed = gears.landed[fishery, 0, 0] * gears.landed_weight[biology, 0, 0]
            kept.append((ssb, np.einsum("fra,ra->fr", (n - survivors) * f / z, landed)))
    return np.moveaxis(np.array(kept), 0, -1)
