"""Describes an SS3 model's groups of tags, and their recaptures."""

from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.patterns import area_name
from jaxsa.data.ss3.quantities import Settings, quantity
from jaxsa.data.ss3.refusals import refuse
from jaxsa.data.ss3.tokens import Row

# SS3 adds this to the recaptures that it expects of every fleet, and of every survey too.
_CONSTANT = 1e-6
_AS_THE_ONE_BEFORE = -1000


def _names(lines: list[ParameterLine], among: list[ParameterLine]) -> list[str]:
    """Name the parameter of each line. A phase of -1000 or less points to another line."""
    names: list[str] = []
    for line in lines:
        number = _AS_THE_ONE_BEFORE - line.phase
        if number == 0 and names:
            names.append(names[-1])
        elif 0 < number <= len(among):
            names.append(among[number - 1].name)
        elif number >= 0:
            raise line.place.error(f"the phase of {line.name} points to a line that is not there.")
        else:
            names.append(line.name)
    return names


def _when(parameters: Parameters, row: Row, position: int) -> Settings:
    data = parameters.folder.data
    year = row.integer(position, "the year", data.years[0], data.years[-1])
    return {"year": year, "season": row.integer(position + 1, "the season", 1, len(data.seasons))}


def _release(parameters: Parameters, row: Row) -> Settings:
    data = parameters.folder.data
    release = _when(parameters, row, 2) | {"count": float(row.values[7])}
    release["age"] = row.integer(6, "the age", 0, data.n_ages - 1)
    if data.n_areas > 1:
        release["area"] = area_name(row.integer(1, "the area", 1, data.n_areas) - 1)
    if data.n_sexes == 2 and (sex := row.integer(5, "the sex", 0, 2)):
        release["sex"] = ("female", "male")[sex - 1]
    return release


def describe_tags(parameters: Parameters, fleets: Settings) -> Settings:
    """Write `[tag_groups]`, if there are tags. `fleets` describes those that fish."""
    data, lines = parameters.folder.data, parameters.control.tag_lines
    if not data.tag_releases:
        return {}
    recaptures = []
    for row in (row for row in data.tag_recaptures if row.values[4] > 0):
        if (name := data.fleet_of(row, 3).name) not in fleets:
            refuse(row.line, f"a recapture by {name}, which has no catch,")
        group = row.integer(0, "the group of tags", 1, len(data.tag_releases))
        entry = {"group": group, **_when(parameters, row, 1), "fleet": name}
        recaptures.append(entry | {"count": float(row.values[4])})
    every_line = [line for of_kind in lines.values() for line in of_kind]
    for line in every_line:
        parameters.constant(line)
    positions = [k for k, fleet in enumerate(data.fleets) if fleet.name in fleets]
    if positions[-1] >= len(lines["report_fleet"]):
        refuse(data.tag_releases[0].line, "to have tags, and a survey among the fishing fleets,")
        return {}

    def by_group(kind: str) -> list[str]:
        return _names(lines[kind], lines[kind])

    def by_fleet(kind: str) -> list[str]:
        names = _names(lines[kind], every_line)
        return [names[k] for k in positions]

    groups = range(1, len(data.tag_releases) + 1)
    parameters.components["tag_groups.recaptures_by_fleet"] = "Tag_Data_1"
    parameters.components["tag_groups.recaptures"] = "Tag_Data_2"
    settings = {
        "releases": [_release(parameters, row) for row in data.tag_releases],
        "recaptures": recaptures,
        "first_period": data.tag_periods[0],
        "last_period": data.tag_periods[1],
        "least": data.least_recaptures,
        "first_loss": quantity(by_group("loss_init"), link="logistic"),
        "loss": quantity(by_group("loss_chronic"), link="logistic"),
        "overdispersion": quantity(by_group("overdispersion")),
        "reporting": quantity(by_fleet("report_fleet"), link="logistic"),
        "reporting_decay": quantity(by_fleet("rpt_decay_fleet")),
        "constant": _CONSTANT,
        "constant_of_sum": _CONSTANT * (len(data.fleets) - len(fleets)),
        "weight_by_fleet": [parameters.weight(15, group) for group in groups],
        "weight": [parameters.weight(16, group) for group in groups],
    }
    return {"tag_groups": settings}
