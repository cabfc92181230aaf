"""Describes an SS3 model's stock-recruit curve, its deviations and its regime."""

from typing import Any

import numpy as np

from jaxsa.data.ss3.parameters import Parameters, formula

Settings = dict[str, Any]


def describe_recruitment(parameters: Parameters, integrates: bool) -> Settings:
    """If it `integrates` the deviations out, their sd is estimated, and there is no ramp."""
    control = parameters.control
    log_r0, steepness, sd, regime, rho = control.recruitment
    r0 = formula(f"exp({parameters.constant(log_r0)})")
    found: Settings = {"form": "mean", "mean": r0}
    if control.curve_option != 4:
        h, is_ricker = parameters.constant(steepness), control.curve_option == 2
        found = {"form": "ricker" if is_ricker else "beverton_holt", "r0": r0, "ssb_offset": 0.1}
        found["steepness"] = formula(f"0.2 * exp(0.8 * {h})" if is_ricker else h)
    if rho.start or parameters.is_active(rho.phase):
        found["correlation"] = formula(parameters.constant(rho))
    found |= {"shift": formula(parameters.text(regime))}
    found["deviations"] = _deviations(parameters, integrates)
    if integrates:
        parameters.table[sd.name] = {"value": sd.start}
        return found | {"sd": {"start": sd.start}}
    return found | {"sd": formula(parameters.constant(sd))}


def _deviations(parameters: Parameters, integrates: bool) -> Settings:
    control, last = parameters.control, parameters.folder.data.years[-1]
    # A model without deviations gets one that is held at zero.
    own, years, era, phases = control.deviations, np.array([last]), np.ones(1), np.array([-1])
    if own.kind:
        years = np.array([year for era in own.eras for year in era])
        era = np.repeat(range(3), [len(era) for era in own.eras])
        phases = np.array([*own.phases[:2], own.phases[2] or 1])[era]
    is_free = np.array(list(map(parameters.is_active, phases)))
    values = np.clip([own.values.get(year, 0.0) for year in years.tolist()], *own.bounds)
    found = {"first_year": int(years[0]), "start": values.tolist(), "fixed": (1 - is_free).tolist()}
    if integrates:
        keys = "bias_correction", "weights", "log_sd_weights"
        return found | dict.fromkeys(keys, (1 * is_free).tolist())
    *corners, most = own.ramp
    corners = np.maximum.accumulate(corners) + 1e-9 * np.arange(4)
    ramp = most * np.interp(years, corners, [0, 1, 1, 0]) if most >= 0 else 1.0 * (most > -3)
    ramp = ramp * (phases >= 0) * (control.curve_option != 4) * ((years <= last) | (most == -1))
    weight, late = parameters.weight(10), np.where(years <= last, own.late_weight, 1.0)
    return found | {
        **{"lower": own.bounds[0], "upper": own.bounds[1], "bias_correction": ramp.tolist()},
        "weights": np.where(era == 2, late, weight).tolist(),
        "log_sd_weights": (weight * control.counts_log_sd * ramp).tolist(),
        "centred": (1 * ((era == 1) & is_free & (own.kind == 1))).tolist(),
        "correlated": (1 * (era < 2)).tolist(),
    }


def initial_regime(parameters: Parameters, m: str) -> tuple[Settings, Settings]:
    """The equilibrium's shift in recruits, and its penalty. `m` is a formula for M."""
    data, (*_, sd, regime, _) = parameters.folder.data, parameters.control.recruitment
    if not regime.varies:
        return {}, {}
    shift = parameters.in_year_before(regime)
    score = f"{shift} * (1 / at({m} + 0 * age, {(data.n_ages - 1) // 2}) - 0.5) / {sd.name}"
    penalty = formula(f"{0.5 * parameters.weight(18)!r} * ({score}) ** 2")
    return {"start_shift": formula(shift)}, {"extra_terms": {"InitEQ_regime": penalty}}
