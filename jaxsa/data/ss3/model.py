"""A whole SS3 model as a description of the general one."""

from pathlib import Path

import numpy as np

from jaxsa.data.choices import Choices
from jaxsa.data.description import Description
from jaxsa.data.ss3 import refusals
from jaxsa.data.ss3.biology import BiologyWriter
from jaxsa.data.ss3.data_file import Fleet
from jaxsa.data.ss3.distribution import DistributionWriter
from jaxsa.data.ss3.folder import Folder
from jaxsa.data.ss3.forecast import ForecastWriter
from jaxsa.data.ss3.growth import GrowthWriter
from jaxsa.data.ss3.mortality import MortalityWriter
from jaxsa.data.ss3.observations import ObservationWriter
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.patterns import area_name
from jaxsa.data.ss3.quantities import Settings, quantity, scaled
from jaxsa.data.ss3.recruitment import describe_recruitment, describe_start
from jaxsa.data.ss3.selectivity import GearWriter
from jaxsa.data.ss3.tags import describe_tags
from jaxsa.data.ss3.timing import Calendar
from jaxsa.messages import Message


def read_ss3(starter: Path, settings: Description, choices: Choices) -> Description:
    """Describe a model of SS3. Settings may ask for random deviations, or the par file's values."""
    for key in (key for key in ("years", "ages", "surveys") if key in choices.section.entries):
        raise choices.section.error(key, "cannot be chosen for a model of Stock Synthesis.")
    start = choices.section.choice("start_from", ["control", "par"], None)
    with refusals.gathered():
        description = _describe(Folder(starter, start and start == "par"), settings)
    return description


def _describe(folder: Folder, settings: Description) -> Description:
    control, data = folder.control, folder.data
    parameters, calendar = Parameters(folder), Calendar(data)
    biology = BiologyWriter(parameters, calendar)
    distribution = DistributionWriter(parameters, calendar)
    observations = ObservationWriter(parameters, calendar)
    integrates = settings.settings.get("deviations") == "random"
    start, movement = describe_start(parameters), distribution.movement()
    order_of_moving = {"ages_before_moving": True} if movement else {}
    described = {
        "name": folder.home.resolve().name,
        "deviations": "penalised",
        "population": biology.population() | order_of_moving | start,
        "growth": GrowthWriter(parameters, calendar).growth(),
        "mortality": MortalityWriter(parameters, calendar).mortality(),
        "recruitment": describe_recruitment(parameters, integrates) | distribution.shares(),
        **({"movement": movement} if movement else {}),
        **(gears := _fleets(parameters, biology, observations)),
        **describe_tags(parameters, gears["fleets"]),
        **distribution.sex_change(),
        **_ballpark(parameters),
        "parameters": parameters.table,
        **({"processes": parameters.processes} if parameters.processes else {}),
        **({"extra_terms": parameters.extra_terms} if parameters.extra_terms else {}),
        "components": observations.components | parameters.components,
    }
    described["components"]["recruitment_deviations"] = "Recruitment"
    if late := control.deviations.eras[2]:
        described["components"][f"recruitment_deviations {late[0]}"] = "Forecast_Recruitment"
    if control.f_method == 1:
        described["population"] |= {"fishing": "discrete", "harvest_time": 0.5, "max_f": 0.99}
        for name, fleet in described["fleets"].items():
            fisheries = (
                (f"{name}, season {k}" for k in fleet["by_season"])
                if data.seasons[1:].size
                else [name]
            )
            described["components"] |= {
                f"{fishery}.shortfall": "Crash_Pen" for fishery in fisheries
            }
    elif set(described["fleets"]) - set(folder.f):
        described["population"] |= {"hybrid_steps": control.tuning_steps, "max_f": control.max_f}
    forecast = ForecastWriter(biology, described["fleets"])
    described |= forecast.settings()
    source = folder.par or folder.starter.control
    notes = [
        Message("The start values are those of {file}.", file=source.name),
        *folder.notes,
        *parameters.notes,
        *observations.notes,
        *_notes_on_lorenzen(folder),
        *forecast.notes,
    ]
    return Description(described, notes=tuple(notes))


def _ballpark(parameters: Parameters) -> Settings:
    control, data, starter = parameters.control, parameters.folder.data, parameters.folder.starter
    if control.ballpark_year < data.years[0] or not (weight := parameters.weight(17)):
        return {}
    parameters.components["ballpark"] = "F_Ballpark"
    year = min(control.ballpark_year, data.years[-1] - starter.years_left_out)
    settings = {"f": control.ballpark_f, "year": year, "weight": weight}
    if control.f_method == 1:
        settings["by"] = "rates"
    elif not starter.f_ages:
        settings |= {"by": "numbers", "ages": [(data.n_ages - 1) // 2] * 2}
    return {"ballpark": settings}


def _notes_on_lorenzen(folder: Folder) -> list[str]:
    """SS3 3.30.25 has exp(-K) for exp(K) in M option 6. Its files name it at their top."""
    if folder.control.m_option != 6 or not folder.control.is_3_30_25:
        return []
    return [
        Message(
            "SS3 3.30.25 has the wrong sign on K in M option 6. jaxsa follows the earlier "
            "versions, so its results differ from those of 3.30.25."
        )
    ]


def _fleets(
    parameters: Parameters, biology: BiologyWriter, observations: ObservationWriter
) -> Settings:
    """A fleet that never fishes is a survey, or is left out if it has no data either."""
    data, gears = parameters.folder.data, GearWriter(parameters)
    by_kind: Settings = {"fleets": {}, "surveys": {}}
    for number, fleet in enumerate(data.fleets, 1):
        entry, samples = gears.gear(fleet), observations.samples[fleet.name]
        entry |= {"area": area_name(fleet.area)} if data.n_areas > 1 else {}
        seasons = _seasons(parameters, number, fleet)
        if parameters.control.uses_weights:
            for season, in_season in seasons.items():
                in_season["weight"] = biology.table(number, int(season) - 1)
            for sample in (
                sample for sample in samples.values() if sample["of"].endswith("weight")
            ):
                by_season = (biology.table(number, k) for k in range(len(data.seasons)))
                sample["weight_by_season"] = {str(k): table for k, table in enumerate(by_season, 1)}
            if seasons and "length" in entry.get("selectivity", {}):
                entry["removes_by_age"] = True
        if seasons:
            entry |= {"units": "weight" if fleet.by_weight else "numbers", "by_season": seasons}
            line = parameters.control.multipliers.get(fleet.name)
            if line and any("f" not in of_season for of_season in seasons.values()):
                entry["scale"] = quantity(1, {"divides": parameters.by_year(line)})
        if seasons or samples:
            by_kind["fleets" if seasons else "surveys"][fleet.name] = entry | {"samples": samples}
    return by_kind


def _seasons(parameters: Parameters, number: int, fleet: Fleet) -> Settings:
    """The catch or the F of each season in which a fleet fishes. SS3's F is per year."""
    folder, by_season = parameters.folder, {}
    for season, catch in enumerate(folder.catch.get(fleet.name, ())):
        if not catch.any():
            continue
        length = float(folder.data.seasons[season])
        entry: Settings = {"landings": catch[1:].tolist()}
        if fleet.name in folder.f:
            (f, phases), name = folder.f[fleet.name], f"F_fleet{number}_season{season + 1}"
            is_fixed = ~np.array(list(map(parameters.is_active, phases[season]))) | (catch[1:] == 0)
            start = np.where(is_fixed, f[season], np.clip(f[season], 1e-10, folder.control.max_f))
            parameters.table[name] = {
                **{"start": start.tolist(), "fixed": is_fixed.astype(int).tolist(), "scale": "log"},
                **{"lower": 0, "upper": folder.control.max_f, "first_year": folder.data.years[0]},
            }
            entry = {"f": scaled(name, length)}
        elif fleet.kind == "bycatch":
            line = folder.control.selectivity["Size", fleet.name].options.line
            raise line.error(f"{fleet.name} is a bycatch fleet, so its F must be parameters.")
        if line := folder.control.initial_f.get((fleet.name, season)):
            entry["start_f"] = scaled(line.name, 1 if folder.control.f_method == 1 else length)
        by_season[str(season + 1)] = entry
    return by_season
