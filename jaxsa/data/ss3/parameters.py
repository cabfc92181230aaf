"""SS3's parameter lines as the table `[parameters]`, and as formulas of them."""

from typing import Any

from jaxsa.data.ss3.folder import Folder
from jaxsa.data.ss3.lines import ParameterLine, with_short_lines
from jaxsa.data.ss3.tokens import lacking
from jaxsa.messages import Message

_PRIORS = {
    1: "symmetric_beta",
    2: "beta",
    3: "lognormal",
    4: "lognormal_of_mean",
    5: "gamma",
    6: "normal",
}
_OF_MODEL = range(10, 19)


def formula(text: str) -> dict[str, str]:
    return {"formula": text}


class Parameters:
    """A `table` of every line of the control file, and of whatever else is declared."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.control = folder, (control := folder.control)
        self.table: dict[str, dict[str, Any]] = {}
        self.notes: list[str] = []
        for selectivity in control.selectivity.values():
            for line in selectivity.curve if selectivity.options.values[0] in (5, 11) else ():
                line.phase, line.prior_type = -1, 0
        groups = control.biology, control.recruitment, list(control.initial_f.values())
        others = [
            line for lines in (*groups, control.catchability) for line in with_short_lines(lines)
        ]
        selection = list(with_short_lines(control.selection))
        self._lambda_phase = self._phase_of_lambdas([*others, *selection])
        for line in others:
            self._declare(line, False)
        for line in selection:
            self._declare(line, folder.starter.soft_bounds and line.phase > 0)

    def is_active(self, phase: float) -> bool:
        return 0 < phase <= self.folder.starter.last_phase - self.control.phase_delay

    def _phase_of_lambdas(self, lines: list[ParameterLine]) -> int:
        """The phase in which SS3 ends its fit, or the last phase of lambdas if that is earlier."""
        control, delay = self.control, self.control.phase_delay
        (early, _, late), of_deviations = control.deviations.eras, control.deviations.phases
        phases = [line.phase for line in lines]
        phases += [line.code(4) for line in lines if line.deviation_years]
        phases += [int(phase) for _, by_year in self.folder.f.values() for phase in by_year.flat]
        phases += [of_deviations[0]] * bool(early) + [of_deviations[1]]
        phases += [of_deviations[2]] * bool(late)
        if not (active := list(filter(self.is_active, phases))):
            if delay and self.folder.starter.last_phase > 0:
                raise lacking(control.recruitment[0].place, "a fit to a depletion index alone")
            return 1
        final = max(active) + delay + (bool(late) and of_deviations[2] == 0)
        return min(final, max(control.last_lambda_phase, 1 + delay))

    def weight(self, kind: int, fleet: int = 0, method: int = 0) -> float:
        """A term's lambda in the last phase."""
        value = 1.0
        for row in self.control.lambdas:
            own_kind, own_fleet, phase, given, own_method = row.values
            is_its = kind in _OF_MODEL or (
                own_fleet == fleet and (kind != 6 or own_method == method)
            )
            if own_kind == kind and is_its and phase <= self._lambda_phase:
                if given < 0:
                    raise row.line.error("a lambda must be 0 or more.")
                value = float(given)
        return value

    def _declare(self, line: ParameterLine, has_soft_bounds: bool) -> None:
        is_free, penalties = self.is_active(line.phase), []
        if line.prior_type > 0 and (is_free or self.folder.starter.counts_fixed_priors):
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
            penalty = {"form": "normal", "mean": 0, "sd": 1, "weight": self.weight(12)}
            self.table[f"{line.name}_dev"] = {
                "start" if self.is_active(line.code(4)) else "value": line.deviations.tolist(),
                **{"first_year": line.deviation_years[0], "lower": -10, "upper": 10},
                "penalties": [penalty | {"component": "Parm_devs"}],
            }

    def known(self, line: ParameterLine) -> float:
        """The value of a line that sets the model's structure."""
        if self.is_active(line.phase) or line.varies:
            raise lacking(line.place, f"to estimate {line.name}, or to let it vary, in this model")
        return line.start

    def constant(self, line: ParameterLine) -> str:
        if line.varies:
            raise lacking(line.place, f"to let {line.name} vary in time")
        return line.name

    def text(self, line: ParameterLine) -> str:
        """A formula for a line's value in each year."""
        text = self._with_blocks(line)
        if line.covariate is not None:
            link, series = divmod(line.code(0), 100)
            text = _changed(text, f"{line.covariate.name} * {self._environment(series)}", link == 1)
        if line.deviation_years:
            link, last = line.code(1), line.deviation_years[-1]
            change = f"{line.deviation_lines[0].name} * {line.name}_dev"
            if link % 20 == 3:
                change = f"running_sum({change})" + f" * (year <= {last})" * (link < 20)
            elif link > 20:
                change = f"({change} + (year > {last}) * running_sum((year >= {last}) * {change}))"
            text = _changed(text, change, link % 20 == 1)
        return text

    def in_year_before(self, line: ParameterLine) -> str:
        """A formula for a line's value in the year before the first."""
        year = self.folder.data.years[0] - 1
        text = self._with_blocks(line, str(year)) if line.blocks else line.name
        if line.covariate is not None:
            link, series = divmod(line.code(0), 100)
            value = self._series(series).get(year, 0.0)
            text = _changed(text, f"{line.covariate.name} * {value!r}", link == 1)
        return text

    def _with_blocks(self, line: ParameterLine, year: str = "year") -> str:
        base = text = previous = line.name
        if line.blocks is not None:
            for (first, last), block in zip(line.blocks, line.by_block, strict=True):
                forms = f"{base} * exp({block.name})", f"{base} + {block.name}", block.name
                previous = (*forms, f"{previous} + {block.name}")[line.code(6)]
                text = f"where({first} <= {year} <= {last}, {previous}, {text})"
        elif line.by_block:
            (end, middle, sd), years = (
                (block.name for block in line.by_block),
                self.folder.data.years,
            )
            if line.code(5) == -3:
                end = f"({line.low!r} + {end} * {line.high - line.low!r})"
                middle = f"({years[0]} + {middle} * {years[-1] - years[0]})"
            now, first, last = (
                f"rough_normal_integral(({x} - {middle}) / {sd})"
                for x in ("year", years[0], years[-1])
            )
            text = f"({base} + ({end} - {base}) * ({now} - {first}) / ({last} - {first}))"
        return text

    def _series(self, series: int) -> dict[int, float]:
        data = self.folder.data
        return data.environment_series(series, data.years[-1] + self.folder.forecast.years)

    def _environment(self, series: int) -> str:
        years, name, by_year = self.folder.data.years, f"environment_{series}", self._series(series)
        values = [by_year.get(year, 0.0) for year in years]
        self.table[name] = {"value": values, "first_year": years[0]}
        return name


def _changed(text: str, change: str, multiplies: bool) -> str:
    return f"({text} * exp({change}))" if multiplies else f"({text} + {change})"
