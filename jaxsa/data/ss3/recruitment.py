"""Describes an SS3 model's stock-recruit curve, its deviations and its regime."""

import math

import numpy as np

from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, quantity
from jaxsa.data.ss3.tokens import lacking


def describe_recruitment(parameters: Parameters, integrates: bool) -> Settings:
    """Describe recruitment. If it `integrates` deviations out, their sd is free, with no ramp."""
    control = parameters.control
    log_r0, steepness, sd, regime, rho = control.recruitment
    r0 = quantity(parameters.constant(log_r0), link="exp")
    settings: Settings = {"form": "mean", "mean": r0}
    if control.curve_option != 4:
        h, is_ricker = parameters.constant(steepness), control.curve_option == 2
        settings = {"form": "ricker" if is_ricker else "beverton_holt", "r0": r0, "ssb_offset": 0.1}
        settings["steepness"] = quantity(0.2, {"adds_to_log": h, "times": 0.8}) if is_ricker else h
    if _is_correlated(parameters):
        settings["correlation"] = parameters.constant(rho)
    settings["shift"] = quantity(parameters.by_year(regime), *_late_shift(parameters))
    settings["deviations"] = _deviations(parameters, integrates)
    if integrates:
        parameters.table[sd.name] = {"value": sd.start}
        return settings | {"sd": {"start": sd.start}}
    return settings | {"sd": parameters.constant(sd)}


def _is_correlated(parameters: Parameters) -> bool:
    rho = parameters.control.recruitment[-1]
    return bool(rho.start) or rho.phase > 0


def _late_shift(parameters: Parameters) -> list[Settings]:
    """The forecast's base recruitment holds from the end of the main deviations."""
    forecast, last = parameters.folder.forecast, parameters.control.deviations.last_main_year
    option, multiplier = forecast.recruitment, forecast.multiplier
    if last >= parameters.folder.data.years[-1] or option == 0 or (option, multiplier) == (1, 1):
        return []
    if option > 1 or multiplier <= 0:
        what = f"base recruitment {option} in the years of the fit after its main deviations"
        raise lacking(forecast.recruitment_line, what)
    return [{"adds": math.log(multiplier), "years": [last + 1, parameters.folder.data.years[-1]]}]


def _ramp(years: np.ndarray, corners: list[float], greatest: float) -> np.ndarray:
    """Compute the bias ramp. With corners out of order, the first piece not yet ended applies."""
    if greatest < 0:
        return np.full(len(years), float(greatest > -3))
    rising = (years - corners[0]) / max(corners[1] - corners[0], 1e-9)
    falling = (corners[3] - years) / max(corners[3] - corners[2], 1e-9)
    return greatest * np.select([years <= corner for corner in corners], [0, rising, 1, falling])


def _deviations(parameters: Parameters, integrates: bool) -> Settings:
    control, last = parameters.control, parameters.folder.data.years[-1]
    # A model without deviations gets one that is held at zero.
    deviations, years, era, phases = (
        control.deviations,
        np.array([last]),
        np.ones(1),
        np.array([-1]),
    )
    if deviations.kind:
        years = np.array([year for era in deviations.eras for year in era])
        era = np.repeat(range(3), [len(era) for era in deviations.eras])
        phases = np.array([*deviations.phases[:2], deviations.phases[2] or 1])[era]
    is_free = np.array(list(map(parameters.is_active, phases)))
    values = np.clip(
        [deviations.values.get(year, 0.0) for year in years.tolist()], *deviations.bounds
    )
    settings = {
        "first_year": int(years[0]),
        "start": values.tolist(),
        "fixed": (1 - is_free).tolist(),
    }
    if integrates:
        keys = "bias_correction", "weights", "log_sd_weights"
        return settings | dict.fromkeys(keys, (1 * is_free).tolist())
    *corners, greatest = deviations.ramp
    is_corrected = (phases >= 0) | (np.isin(years, list(deviations.listed)) & bool(deviations.kind))
    is_corrected &= ((years <= last) | (greatest == -1)) & (control.curve_option != 4)
    ramp = _ramp(years, corners, greatest) * is_corrected
    weight, is_late = parameters.weight(10), (era == 2) & (years <= last)
    weights = np.where(era == 2, 1.0, weight)
    if _is_correlated(parameters):
        # SS3 then counts the late years twice: with the correlation, and without it.
        settings["extra_weights"] = (deviations.late_weight * is_late).tolist()
    else:
        weights[is_late] = deviations.late_weight
    return settings | {
        **{
            "lower": deviations.bounds[0],
            "upper": deviations.bounds[1],
            "bias_correction": ramp.tolist(),
        },
        "weights": weights.tolist(),
        "log_sd_weights": (weight * control.counts_log_sd * ramp).tolist(),
        "centred": (1 * ((era == 1) & is_free & (deviations.kind == 1))).tolist(),
    }


def initial_regime(parameters: Parameters) -> Settings:
    """Describe the shift in the recruits of the first equilibrium, and its penalty."""
    *_, regime, _ = parameters.control.recruitment
    if not regime.varies:
        return {}
    is_counted = bool(parameters.control.deviations.kind and parameters.weight(10))
    weight = parameters.weight(18) * is_counted
    return {"start_shift": parameters.in_year_before(regime), "start_shift_weight": weight}
