"""SS3's parameter lines as the table `[parameters]`, and as quantities that vary in time."""

import math
from typing import Any

from jaxsa.data.ss3.folder import Folder
from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.quantities import Settings, Value, quantity, scaled
from jaxsa.data.ss3.refusals import refuse
from jaxsa.messages import Message

_PRIORS = {
    1: "symmetric_beta",
    2: "beta",
    3: "lognormal",
    4: "lognormal_of_mean",
    5: "gamma",
    6: "normal",
}
# The kinds of lambda that are not by fleet, or by group of tags.
_OF_MODEL = (10, 11, 12, 13, 14, 17, 18)


class Parameters:
    """A `table` of every line of the control file, and of whatever else is declared."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.control = folder, (control := folder.control)
        self.table: dict[str, dict[str, Any]] = {}
        self.notes: list[str] = []
        self.processes: Settings = {}
        self.extra_terms: Settings = {}
        self.components: dict[str, str] = {}
        for selectivity in control.selectivity.values():
            for line in selectivity.curve if selectivity.options.values[0] in (5, 11) else ():
                line.phase, line.prior_type = -1, 0
        by_block = control.lines_by_block()
        self._lambda_phase = self._phase_of_lambdas([x for y in by_block.values() for x in y])
        for block, lines in by_block.items():
            for line in lines:
                has_soft_bounds = block == "selparm" and folder.starter.soft_bounds
                self._declare(line, has_soft_bounds and line.phase > 0)

    def add_term(self, name: str, term: Settings, component: str) -> None:
        """Add a term to the objective, within one of SS3's components."""
        self.extra_terms[name], self.components[name] = term, component

    def add_process(self, parameter: str, process: Settings) -> None:
        """Penalise the deviations that a parameter holds."""
        self.processes[parameter] = process | {"weight": self.weight(12)}
        self.components[f"{parameter}.penalty"] = "Parm_devs"

    def is_active(self, phase: float) -> bool:
        last = 1 if self.control.fits_depletion_alone else self.folder.starter.last_phase
        return 0 < phase <= last - self.control.phase_delay

    def is_free(self, line: ParameterLine) -> bool:
        """Say whether a line is estimated. With a depletion index, log R0 is from the start."""
        if self.control.phase_delay and line is self.control.recruitment[0]:
            return self.folder.starter.last_phase > 0
        return self.is_active(line.phase)

    def _phase_of_lambdas(self, lines: list[ParameterLine]) -> int:
        """The phase in which SS3 ends its fit, or the last phase of lambdas if that is earlier."""
        control, delay = self.control, self.control.phase_delay
        (early, _, late), of_deviations = control.deviations.eras, control.deviations.phases
        phases = [line.phase for line in lines]
        phases += [line.code(4) for line in lines if line.deviation_years]
        phases += [int(phase) for _, by_year in self.folder.f.values() for phase in by_year.flat]
        phases += [part.phase for part in control.semi_parametric]
        phases += [of_deviations[0]] * bool(early) + [of_deviations[1]]
        phases += [of_deviations[2]] * bool(late)
        if not (active := list(filter(self.is_active, phases))):
            return 1
        final = max(active) + delay + (bool(late) and of_deviations[2] == 0)
        return min(final, max(control.last_lambda_phase, 1 + delay))

    def weight(self, kind: int, fleet: int = 0, method: int = 0) -> float:
        """A term's lambda in the last phase."""
        value = 1.0
        if self.control.phase_delay and self._lambda_phase == 1 and kind not in (8, 11, 12, 13, 18):
            # A depletion index has the first phase to itself.
            value = float(kind == 1 and fleet == self.control.depletion_fleet)
        for row in self.control.lambdas:
            row_kind, row_fleet, phase, given, row_method = row.values
            is_its = kind in _OF_MODEL or (
                row_fleet == fleet and (kind != 6 or row_method == method)
            )
            if row_kind == kind and is_its and phase <= self._lambda_phase:
                if given < 0:
                    raise row.line.error("a lambda must be 0 or more.")
                value = float(given)
        return value

    def _declare(self, line: ParameterLine, has_soft_bounds: bool) -> None:
        is_free, penalties = self.is_free(line), []
        has_prior = line.prior_type > 0 and (is_free or self.folder.starter.counts_fixed_priors)
        if is_free and line.prior_type > max(_PRIORS):
            refuse(line.place, f"the prior type {line.prior_type} of {line.name}")
        if has_prior and line.prior_type in _PRIORS:
            if line.prior_sd <= 0:
                raise line.place.error(f"the prior of {line.name} needs an sd above 0.")
            penalty = {
                "form": _PRIORS[line.prior_type],
                "sd": line.prior_sd,
                "weight": self.weight(11),
            }
            mean = {} if line.prior_type == 1 else {"mean": line.prior_mean}
            penalties.append(penalty | mean | {"component": "Parm_priors"})
        if has_soft_bounds:
            penalties.append(
                {"form": "symmetric_beta", "sd": 0.001, "component": "Parm_softbounds"}
            )
        entry: dict[str, Any] = {"value": line.start}
        if (is_free or any("beta" in term["form"] for term in penalties)) and line.low >= line.high:
            raise line.place.error(f"the lower bound of {line.name} is not below its upper bound.")
        if is_free:
            entry = {"start": min(max(line.start, line.low), line.high)}
            if entry["start"] != line.start:
                self.notes.append(
                    Message(
                        "{name} starts outside its bounds, and is moved onto one.", name=line.name
                    )
                )
        if is_free or penalties:
            entry |= {"lower": line.low, "upper": line.high}
        self.table[line.name] = entry | ({"penalties": penalties} if penalties else {})
        if line.deviation_years:
            self._declare_deviations(line)
        if len(line.covariate_lines) == 2:
            self.notes.append(
                Message(
                    "{name} has environmental link 4. Its second line is used as both the offset "
                    "and the slope, and its first is not used, as in a run of SS3.",
                    name=line.name,
                )
            )

    def _declare_deviations(self, line: ParameterLine) -> None:
        name, link, (sd, rho) = f"{line.name}_dev", line.code(1) % 20, line.deviation_lines
        self.table[name] = {
            "start" if self.is_active(line.code(4)) else "value": line.deviations.tolist(),
            **{"first_year": line.deviation_years[0], "lower": -10, "upper": 10},
        }
        if link <= 3:
            penalty = {"form": "normal", "mean": 0, "sd": 1, "weight": self.weight(12)}
            self.table[name]["penalties"] = [penalty | {"component": "Parm_devs"}]
            return
        process = {"correlation": quantity(rho.name), "from_zero": True}
        self.add_process(name, process | ({"variance_weight": 100} if link % 10 == 6 else {}))
        if 11 <= link <= 15:
            weight = self.weight(12) * len(line.deviation_years)
            self.add_term(
                f"{name}.log_sd", scaled(quantity(sd.name, link="log"), weight), "Parm_devs"
            )

    def known(self, line: ParameterLine) -> float:
        """The value of a line that sets the model's structure."""
        deviates = line.deviation_years and (self.is_active(line.code(4)) or line.deviations.any())
        if self.is_free(line) or deviates or line.code(0) or line.code(5):
            refuse(line.place, f"to estimate {line.name}, or to let it vary,")
        return line.start

    def constant(self, line: ParameterLine) -> Settings:
        """Write the value of a line that may be estimated, but cannot vary."""
        if line.varies:
            refuse(line.place, f"to let {line.name} vary in time")
        return quantity(line.name)

    def by_year(self, line: ParameterLine) -> Settings:
        """Write a line's value in each year."""
        terms = [{"replaces": value, "years": list(years)} for years, value in _blocks(line)]
        if line.blocks is None and line.by_block:
            terms.append(self._trend(line))
        if line.covariate_lines:
            terms.append(_covariate(line, self._environment(line.code(0) % 100)))
        if line.deviation_years:
            terms.append(_deviations(line))
        return quantity(line.name, *terms)

    def in_year_before(self, line: ParameterLine) -> Settings:
        """Write a line's value in the year before the first."""
        year, value = self.folder.data.years[0] - 1, quantity(line.name)
        for (first, last), in_block in _blocks(line):
            value = in_block if first <= year <= last else value
        if not line.covariate_lines:
            return value
        return quantity(value, _covariate(line, self._series(line.code(0) % 100).get(year, 0.0)))

    def _trend(self, line: ParameterLine) -> Settings:
        years = self.folder.data.years
        end, middle, sd = (quantity(short.name) for short in line.by_block)
        if line.code(5) == -1:
            end = quantity(line.name, _moved(line, 3, scaled(end, 2)))
            share = quantity(scaled(middle, 2, math.log(2)), link="logistic")
            middle = scaled(share, years[-1] - years[0], years[0])
        if line.code(5) == -3:
            # Both are then given as fractions of their ranges.
            end = scaled(end, line.high - line.low, line.low)
            middle = scaled(middle, years[-1] - years[0], years[0])
        return {"trends_to": end, "middle": middle, "sd": sd, "between": [years[0], years[-1]]}

    def years_of_series(self, line: ParameterLine) -> list[int]:
        """List the years in which a line's environmental series has a value other than 0."""
        by_year = self._series(line.code(0) % 100) if line.covariate_lines else {}
        return [year for year, value in by_year.items() if value]

    def _series(self, series: int) -> dict[int, float]:
        data = self.folder.data
        return data.environment_series(series, data.years[-1] + self.folder.forecast.years)

    def _environment(self, series: int) -> str:
        years, name, by_year = self.folder.data.years, f"environment_{series}", self._series(series)
        last = max([years[-1], *(year for year, value in by_year.items() if value)])
        values = [by_year.get(year, 0.0) for year in range(years[0], last + 1)]
        self.table[name] = {"value": values, "first_year": years[0]}
        return name


def _moved(line: ParameterLine, link: int, change: Value) -> Settings:
    """Write a term that acts on the log (link 1), directly (2), or within the line's bounds (3)."""
    if link == 3:
        if line.low >= line.high:
            raise line.place.error(f"the lower bound of {line.name} is not below its upper bound.")
        return {"adds_to_logit": change, "bounds": [line.low, line.high]}
    return {"adds_to_log" if link == 1 else "adds": change}


def _covariate(line: ParameterLine, series: Value) -> Settings:
    effect = line.covariate_lines[-1].name
    if len(line.covariate_lines) == 1:
        return _moved(line, line.code(0) // 100, effect) | {"times": series}
    logit = quantity(series, {"adds": effect, "times": -1}, {"multiplies": effect})
    return {"multiplies": quantity(logit, link="logistic"), "times": 2}


def _blocks(line: ParameterLine) -> list[tuple[tuple[int, int], Settings]]:
    """Give the first and last year of each of a line's blocks, and its value then."""
    blocks, value = [], quantity(line.name)
    for years, block in zip(line.blocks or (), line.by_block, strict=False):
        value = (
            quantity(line.name, {"adds_to_log": block.name}),
            quantity(line.name, {"adds": block.name}),
            quantity(block.name),
            quantity(value, {"adds": block.name}),
        )[line.code(6)]
        if years[0] <= years[1]:
            blocks.append((years, value))
    return blocks


def _deviations(line: ParameterLine) -> Settings:
    """Write the term of a line's deviations. Under a link above 20, the last one goes on."""
    goes_on, link, (sd, rho) = line.code(1) > 20, line.code(1) % 10, line.deviation_lines
    term = _moved(line, {1: 1, 5: 3}.get(link, 2), f"{line.name}_dev") | {"times": sd.name}
    if link >= 3:
        term["accumulates"] = True
    if link >= 4:
        term["correlation"] = rho.name
    if goes_on:
        term["persists"] = True
    if goes_on or link >= 3:
        term["years"] = [line.deviation_years[0], line.deviation_years[-1]]
    return term
