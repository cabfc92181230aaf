"""Describes an SS3 model's stock-recruit curve, its deviations and its regime."""

import math

import numpy as np

from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, quantity
from jaxsa.data.ss3.refusals import refuse

# For each stock-recruit option, the form and the keys of its lines.
_CURVES = {
    2: ("ricker", "r0", "steepness"),
    3: ("beverton_holt", "r0", "steepness"),
    5: ("hockey_stick_by_depletion", "r0", "depletion", "least"),
    6: ("flat_beverton_holt", "r0", "steepness"),
    7: ("survival", "r0", "compensation", "shape"),
    8: ("shepherd", "r0", "steepness", "shape"),
    9: ("power_ricker", "r0", "steepness", "shape"),
    10: ("beverton_holt", "alpha", "beta"),
}


def _curve(parameters: Parameters) -> Settings:
    control = parameters.control
    option, lines = control.curve_option, control.recruitment[:-3]
    log_r0, steepness, *further = map(parameters.by_year, lines)
    if any(line.varies for line in lines) and option != 4 and _biology_varies(parameters):
        refuse(lines[0].place, "to let both the stock-recruit curve and the biology vary")
    r0 = quantity(log_r0, link="exp")
    if option == 4:
        return {"form": "mean", "mean": r0}
    if option == 2:
        steepness = quantity(0.2, {"adds_to_log": steepness, "times": 0.8})
    form, *keys = _CURVES[option]
    values = (
        [quantity(x, link="exp") for x in further] if option == 10 else [r0, steepness, *further]
    )
    settings = {"form": form, **dict(zip(keys, values, strict=True)), "ssb_offset": 0.1}
    return settings | ({"caps_survival": True} if option == 7 else {})


def _biology_varies(parameters: Parameters) -> bool:
    control, weights = parameters.control, parameters.folder.weights.get(-2)
    of_groups = (x for group in control.groups.values() for y in vars(group).values() for x in y)
    return any(line.varies for line in of_groups) or (
        weights is not None and np.ptp(weights[: len(parameters.folder.data.years)], 0).any()
    )


def describe_recruitment(parameters: Parameters, integrates: bool) -> Settings:
    """Describe recruitment. If it `integrates` deviations out, their sd is free, with no ramp."""
    control, settings = parameters.control, _curve(parameters)
    sd, regime, rho = control.recruitment[-3:]
    if _is_correlated(parameters):
        settings["correlation"] = parameters.constant(rho)
    if control.curve_option != 7:
        settings |= _later(parameters)
        shift = quantity(parameters.by_year(regime), *_late_shift(parameters))
        settings["shift"] = quantity(shift, *_cycle(parameters))
    settings["deviations"] = _deviations(parameters, integrates)
    if integrates:
        parameters.table[sd.name] = {"value": sd.start}
        return settings | {"sd": {"start": sd.start}}
    return settings | {"sd": parameters.constant(sd)}


def _is_correlated(parameters: Parameters) -> bool:
    rho = parameters.control.recruitment[-1]
    return bool(rho.start) or rho.phase > 0


def _cycle(parameters: Parameters) -> list[Settings]:
    """Write a term for each step of a cycle, and hold the mean of their factors near 1."""
    cycle, years, terms = parameters.control.cycle, parameters.folder.data.years, []
    for step, line in enumerate(cycle):
        count = len(years) + parameters.folder.forecast.years
        is_its_year = [float(k % len(cycle) == step) for k in range(count)]
        parameters.table[f"years_of_{line.name}"] = {"value": is_its_year, "first_year": years[0]}
        terms.append({"adds": parameters.constant(line), "times": f"years_of_{line.name}"})
    counts_fixed = parameters.folder.starter.counts_fixed_priors
    counted = [x for x in cycle if x.prior_sd > 0 and (counts_fixed or parameters.is_free(x))]
    if counted:
        excess = quantity(-len(counted), *({"adds": quantity(x.name, link="exp")} for x in counted))
        square = quantity(10_000 * parameters.weight(11), {"multiplies": excess, "times": excess})
        parameters.add_term("recruitment_cycle", square, "Parm_priors")
    return terms


def _late_option(parameters: Parameters) -> int:
    """Give the forecast's base recruitment, which holds from the end of the main deviations."""
    forecast, last = parameters.folder.forecast, parameters.control.deviations.last_main_year
    if last >= parameters.folder.data.years[-1]:
        return 0
    if forecast.recruitment > 4 or (
        forecast.recruitment not in (0, 3) and forecast.multiplier <= 0
    ):
        refuse(forecast.recruitment_line, "this base recruitment in the years of the fit")
    return forecast.recruitment


def _late_shift(parameters: Parameters) -> list[Settings]:
    multiplier, last = parameters.folder.forecast.multiplier, parameters.folder.data.years[-1]
    if _late_option(parameters) != 1 or multiplier == 1:
        return []
    first = parameters.control.deviations.last_main_year + 1
    return [{"adds": math.log(multiplier), "years": [first, last]}]


def _later(parameters: Parameters) -> Settings:
    option, forecast = _late_option(parameters), parameters.folder.forecast
    years, last = parameters.folder.data.years, parameters.control.deviations.last_main_year
    if option < 2:
        return {}
    later: Settings = {"from": max(last + 1, years[1])}
    if option == 2:
        return {
            "later": later | {"level": quantity(forecast.multiplier, {"adds_to_log": "SR_LN_R0"})}
        }
    averaged = forecast.averaged["recruits"]
    if not years[0] <= averaged[0] <= averaged[1] <= last:
        problem = "the years of mean recruitment must lie among those of the main deviations."
        raise forecast.recruitment_line.error(problem)
    factor = quantity(forecast.multiplier if option == 4 else 1)
    return {"later": later | {"mean_of": averaged, "factor": factor}}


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
    if deviations.kind > 2:
        settings["from_level"] = (1 * (era < 2)).tolist()
        settings["level"] = quantity(parameters.by_year(control.recruitment[0]), link="exp")
    if deviations.kind == 4:
        settings["sum_weight"] = parameters.weight(18) * bool(parameters.weight(10))
        parameters.components["sum_of_deviations"] = "InitEQ_regime"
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


def describe_start(parameters: Parameters) -> Settings:
    """Describe the recruits of the first equilibrium, with any shift in them and its penalty."""
    control = parameters.control
    log_r0, *further, _, regime, _ = control.recruitment
    recruits = quantity(parameters.in_year_before(log_r0), link="exp")
    settings = {"start_recruits": recruits, "start_on_curve": control.starts_on_curve}
    if control.starts_on_curve and control.initial_f:
        for line in (line for line in (log_r0, *further) if line.varies):
            if not line.blocks or min(line.blocks)[0] <= parameters.folder.data.years[0]:
                refuse(line.place, "to start on a curve that changes in the first year")
    if control.curve_option == 10:
        # The search for the recruits starts from the curve's top.
        log_a, log_b = (line.name for line in further[1:])
        settings["start_recruits"] = quantity(log_a, {"adds": log_b, "times": -1}, link="exp")
        is_fished = control.starts_on_curve and control.initial_f
        settings["start_on_curve"] = True if is_fished else "unfished"
    if regime.varies:
        is_counted = bool(control.deviations.kind and parameters.weight(10))
        settings["start_shift"] = parameters.in_year_before(regime)
        settings["start_shift_weight"] = parameters.weight(18) * is_counted
        parameters.components["start_shift"] = "InitEQ_regime"
    return settings
