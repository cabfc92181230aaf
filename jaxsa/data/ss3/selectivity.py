"""Describes an SS3 fleet's selectivity, retention and discard mortality."""

import itertools
import math

import numpy as np

from jaxsa.data.ss3.control_file import Selectivity, SemiParametric
from jaxsa.data.ss3.data_file import Fleet
from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, Value, curve, quantity, scaled
from jaxsa.data.ss3.refusals import refuse
from jaxsa.messages import Message

_AXES = {"Size": "length", "Age": "age"}


class GearWriter:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters, self.control, self.data = (
            parameters,
            parameters.control,
            parameters.folder.data,
        )
        edges = self.data.population_edges
        self._widths = np.append(np.diff(edges), edges[-1] - edges[-2])
        self._x = {
            "Size": (edges + self._widths / 2).tolist(),
            "Age": list(range(self.data.n_ages)),
        }

    def gear(self, fleet: Fleet) -> Settings:
        curves = {x: self._curve(axis, fleet) for axis, x in _AXES.items()}
        if fleet.index and fleet.index.values[1] >= 30 and curves["length"]:
            if fleet.kind != "survey":
                refuse(fleet.index.line, "a fishery whose index has units of 30 or more")
            curves["length"] = None  # SS3 leaves it out of all the samples of such a survey
        settings = {"selectivity": {x: form for x, form in curves.items() if form}}
        by_length, by_age = (self._discards(axis, fleet) for axis in _AXES)
        by_size = self.control.selectivity["Size", fleet.name]
        line, pattern = by_size.options.line, by_size.options.values[0]
        if "form" in by_age.get("retention", ()) and pattern and not self.control.uses_weights:
            refuse(line, "retention by age together with selectivity by length")
        if pattern in (5, 15) and any(part.varies for part in by_size.lines):
            self.parameters.notes.append(
                Message(
                    "{fleet} mirrors a selectivity, and its retention varies in time. SS3 can "
                    "miss such changes while it fits, so its estimates may differ from these.",
                    fleet=fleet.name,
                )
            )
        if by_length and by_age:
            refuse(line, "retention by both length and age")
        if self.control.uses_weights and "form" in by_length.get("retention", ()):
            refuse(line, "retention by length together with wtatage.ss")
        return {key: setting for key, setting in (settings | by_length | by_age).items() if setting}

    def _other(self, selection: Selectivity, fleet: Fleet, number: float) -> Fleet:
        if not 1 <= number <= self.data.fleets.index(fleet):
            raise selection.options.line.error(f"{fleet.name} can only mirror an earlier fleet.")
        return self.data.fleets[int(number) - 1]

    def _discards(self, axis: str, fleet: Fleet) -> Settings:
        selection, x = self.control.selectivity[axis, fleet.name], _AXES[axis]
        if (option := selection.options.values[1]) < 0:
            mirrored = self._discards(axis, self._other(selection, fleet, -option))
            if axis == "Size":
                mirrored.pop("discard_mortality", None)  # SS3 copies the retention alone
            return mirrored
        if not selection.retention:
            return {"retention": quantity(0)} if option == 3 else {}
        midpoint, width, top, male, *falling = self._values(selection.retention)
        arguments = {"midpoint": self._offset(midpoint, male, "male"), "width": width}
        if falling:
            midpoint, width, male = falling
            arguments["falling_midpoint"] = self._offset(midpoint, male, "male")
            arguments["falling_width"] = width
        form, height = "double_logistic" if falling else "logistic", quantity(top, link="logistic")
        settings = {"retention": curve(form, x, **arguments, height=height)}
        if selection.discard_mortality:
            midpoint, width, final, male = self._values(selection.discard_mortality)
            midpoint = self._offset(midpoint, male, "male")
            settings["discard_mortality"] = curve(
                "logistic", x, midpoint=midpoint, width=width, height=final, initial=1
            )
        return settings

    def _values(self, lines: list[ParameterLine]) -> list[Settings]:
        return [self.parameters.by_year(line) for line in lines]

    def _offset(self, value: Value, offset: Value, sex: str, effect: str = "adds") -> Settings:
        """Write a value that differs in one sex, if the model has two."""
        return quantity(value, *[{effect: offset, "within": sex}] * (self.data.n_sexes == 2))

    def _curve(self, axis: str, fleet: Fleet) -> Settings | None:
        """Write a whole curve, with any deviations by year and by age or length."""
        written = self._by_sex(axis, fleet)
        for part in self.control.semi_parametric:
            if (part.axis, part.fleet) == (axis, fleet.name):
                factor = curve("listed", _AXES[axis], values=self._deviations(part))
                written = (
                    {"form": "product", "curve": written, "factor": factor} if written else factor
                )
        return written

    def _deviations(self, part: SemiParametric) -> Settings:
        """Declare semi-parametric deviations with their penalty, and write the factor they give."""
        parameters, data, width = self.parameters, self.data, part.deviations.shape[1]
        name = part.sds[0].name.replace("sd_", "dev_")
        rules = ({0: "zero", 1: "nearest", 3: "mean"}[rule] for rule in part.outside)
        parameters.table[name] = {
            "start" if parameters.is_active(part.phase) else "value": part.deviations.tolist(),
            **{
                "first_year": part.years[0],
                "first_column": part.first + 1,
                "lower": -10,
                "upper": 10,
            },
            **dict(zip(("before", "after"), rules, strict=True)),
        }
        sds = [part.sds[min(k, len(part.sds) - 1)].name for k in range(width)]
        rho_year, rho_age = [line.start for line in part.correlations] or (0, 0)
        if not max(abs(rho_year), abs(rho_age)) < 1:
            raise part.correlations[0].place.error("a correlation must lie between -1 and 1.")
        process: Settings = {"sd": sds}
        if len(part.sds) == 1:
            process |= {"correlation": quantity(rho_year), "age_correlation": quantity(rho_age)}
        parameters.add_process(name, process)
        rows = (
            *data.indices,
            *data.lengths,
            *data.ages,
            *(row for _, row in data.size_frequencies),
        )
        sampled = len({int(row.values[0]) for row in rows} & set(part.years) & set(data.years))
        log_det = width * (len(part.years) - 1) * math.log1p(-(rho_year**2))
        log_det += len(part.years) * (width - 1) * math.log1p(-(rho_age**2))
        constant = 0.5 * (log_det + sampled * width * math.log(2 * math.pi))
        log_sds = ({"adds": quantity(sd, link="log"), "times": sampled} for sd in sds)
        term = scaled(quantity(constant, *log_sds), parameters.weight(12))
        parameters.add_term(f"{name}.log_sd", term, "Parm_devs")
        after = len(self._x[part.axis]) - part.first - width
        return quantity(1, {"adds_to_log": name, "times": [*[0] * part.first, *sds, *[0] * after]})

    def _by_sex(self, axis: str, fleet: Fleet) -> Settings | None:
        selection, x = self.control.selectivity[axis, fleet.name], _AXES[axis]
        plain, option = self._plain(axis, fleet, selection), selection.options.values[2]
        youngest, pattern = divmod(int(selection.options.values[0]), 100)
        if plain and youngest and pattern in (12, 13, 14, 16, 18, 20, 26, 27, 42):
            plain["first"] = youngest
        if option not in (1, 2) or self.data.n_sexes == 1:
            return plain
        corner, *logs = self._values(selection.offsets)
        corner = scaled(corner, addend=-1e-5 * (axis == "Age"))
        factor = curve(
            "log_line",
            x,
            knots=[self._x[axis][0], corner, self._x[axis][-1]],
            logs=self._offset([0, 0, 0], logs, "male" if option == 1 else "female"),
        )
        plain = plain or curve("flat", x)
        return {"form": "product", "curve": plain, "factor": factor, "normalise": True}

    def _plain(self, axis: str, fleet: Fleet, selection: Selectivity) -> Settings | None:
        """Write the curve before any offset by sex that acts on the whole of it."""
        pattern, _, option, special = selection.options.values
        x, values = _AXES[axis], self._values(selection.curve)
        offsets = self._values(selection.offsets) if option > 2 else []
        sex = "male" if option == 3 else "female"
        for k, offset in zip((0, 1) if pattern == 1 else (0, 2, 3, 5), offsets, strict=False):
            values[k] = self._offset(values[k], offset, sex)
        height = {"height": self._offset(1, offsets[-1], sex, "replaces")} if offsets else {}
        match int(pattern) % 100:
            case 0:
                return None
            case 10:
                return curve("flat") | {"first": 1}
            case 11 if axis == "Size":
                return self._within_bins(axis, selection) or curve("flat", x)
            case 11:
                first, last = (int(self.parameters.known(line)) for line in selection.curve)
                if not any(first <= age <= last for age in self._x[axis]):
                    return quantity(0)
                return curve("flat") | {"first": first, "last": last}
            case 1 | 12:
                width = scaled(values[1], 1 / math.log(19))
                return curve("logistic", x, midpoint=values[0], width=width, **height)
            case 5 | 15:
                return self._mirrored(axis, selection, self._other(selection, fleet, special))
            case 14:
                return curve("relative_logits", logits=_repeating(selection.curve, values))
            case 17:
                return self._random_walk(selection.curve, values, special < 0)
            case 41:
                walk = self._random_walk(selection.curve[2:], values[2:], special < 0)
                return walk | self._scaled_over(axis, selection)
            case 6:
                return self._pieces(selection.curve, values) | {"normalise": True}
            case 43:
                pieces = self._pieces(selection.curve[2:], values[2:])
                return pieces | self._scaled_over(axis, selection)
            case 21:
                count, to_lower_edge = len(values) // 2, (self._widths / 2).tolist()
                knots, heights = [0, *values[:count]], [0, *values[count:]]
                return curve("line", x, knots=knots, heights=heights, shift=to_lower_edge)
            case 22:
                peak, top, rise, fall = values
                room = scaled(peak, -1, 0.99 * float(self.data.population_edges[-1]))
                end = quantity(peak, {"adds": room, "times": quantity(top, link="logistic")})
                return curve("sharp_plateau", x, peak=peak, rise=rise, end=end, fall=fall)
            case 16:
                peak = scaled(quantity(values[0], link="logistic"), self.data.n_ages - 1)
                return curve("sharp_plateau", peak=peak, rise=values[1])
            case 25 | 26:
                first, last = self._x[axis][0], self._x[axis][-1]
                slope, peak, dome = values[0], scaled(values[1], last - first, first), values[2]
                return curve("exponential_logistic", x, peak=peak, slope=slope, dome=dome)
            case 8 | 13 | 18:
                return self._double_logistic(axis, selection, values)
            case 44 | 45:
                return self._values_by_sex(selection, values)
            case 9 | 19:
                midpoint, slope, falling, falling_slope, first_age, is_offset = values
                limits: Settings = {"first_x": first_age}
                if axis == "Size":
                    first = min(
                        max(int(self.parameters.known(selection.curve[4])), 1), len(self._widths)
                    )
                    limits = {"first_x": self._x[axis][first - 1], "floor": 1e-6}
                return curve(
                    "logistic_dome",
                    x,
                    midpoint=midpoint,
                    slope=slope,
                    falling_midpoint=quantity(falling, {"adds": midpoint, "times": is_offset}),
                    falling_slope=falling_slope,
                    **limits,
                )
            case 27:
                return self._spline(x, selection.curve, values)
            case 42:
                spline = self._spline(x, selection.curve[2:], values[2:])
                return spline | self._scaled_over(axis, selection)
        return self._plateau(axis, selection, values, height)

    def _within_bins(self, axis: str, selection: Selectivity) -> Settings | None:
        """Write a factor that is nearly 0 outside a range of bins, unless that has them all."""
        count = len(self._x[axis])
        bins = [int(self.parameters.known(line)) for line in selection.curve] or [0, 0]
        first, last = max(bins[0], 1), min(bins[1] if bins[1] > 0 else count, count)
        if (first, last) == (1, count):
            return None
        inside = [1 if min(first, count) <= k <= last else 1e-10 for k in range(1, count + 1)]
        return curve("listed", "length", values=inside)

    def _mirrored(self, axis: str, selection: Selectivity, other: Fleet) -> Settings | None:
        """Write another fleet's curve, which may be cut to a range of length bins."""
        mirrored, factor = self._curve(axis, other), self._within_bins(axis, selection)
        if mirrored and factor:
            return {"form": "product", "curve": mirrored, "factor": factor}
        return mirrored or factor

    def _range(self, axis: str, lines: list[ParameterLine]) -> range:
        """Read the positions of a range of ages or of bins, which are counted from 1."""
        first, last = (int(self.parameters.known(line)) - (axis == "Size") for line in lines)
        if not 0 <= first <= last < len(self._x[axis]):
            raise lines[0].place.error("this range is not among the model's ages or bins.")
        return range(first, last + 1)

    def _scaled_over(self, axis: str, selection: Selectivity) -> Settings:
        positions, xs = self._range(axis, selection.curve[:2]), self._x[axis]
        return {"scaled_over": [xs[positions[0]] - 1e-6, xs[positions[-1]] + 1e-6]}

    def _pieces(self, lines: list[ParameterLine], values: list[Settings]) -> Settings:
        """Write a curve whose log is straight between even steps. It starts from -10."""
        first, last = map(self.parameters.known, lines[:2])
        knots, logs = np.linspace(first, last, len(values) - 2).tolist(), values[2:]
        if first > (smallest := self._x["Size"][0]):
            knots, logs = [smallest, *knots], [-10, *logs]
        return curve("log_line", "length", knots=knots, logs=logs)

    def _double_logistic(
        self, axis: str, selection: Selectivity, values: list[Settings]
    ) -> Settings:
        peak, initial, rise_middle, slope, final, fall_middle, falling_slope, width = values
        pattern, _, _, special = selection.options.values
        joins: Settings = {"first_x": 0} | ({"sharpness": 30} if pattern % 100 == 18 else {})
        if axis == "Size":
            if special:
                refuse(selection.options.line, "to end pattern 8 at the plus group's length")
            slope, falling_slope = (quantity(log, link="exp") for log in (slope, falling_slope))
            joins = {"sharpness": 10, "levels_off": 10, "margin": 1e-4}
            joins["first_x"] = float(self.data.population_edges[0])
        return curve(
            "joined_logistics",
            _AXES[axis],
            **{"initial": initial, "rise_middle": rise_middle, "slope": slope, "peak": peak},
            **{"end": scaled(peak, addend=width), "final": quantity(final, link="logistic")},
            **{"fall_middle": fall_middle, "falling_slope": falling_slope},
            **{"last_x": self._x[axis][-1], **joins},
        )

    def _values_by_sex(self, selection: Selectivity, values: list[Settings]) -> Settings:
        """Write a random walk (pattern 44) or logits (45), with values of its own for each sex."""
        pattern, _, _, count = map(int, selection.options.values)
        first, is_walk = int(self.parameters.known(selection.curve[0])), pattern % 100 == 44
        averaged, lines = self._range("Age", selection.curve[1:3]), 2 + self.data.n_sexes
        by_sex: list[list[Value]] = []
        for start in range(lines, len(values), count):
            given: list[Value] = [0]
            for k, line in enumerate(selection.curve[start : start + count]):
                borrows = by_sex and line.start == -1000
                repeated = given[-1] if line.start <= -999 else values[start + k]
                given.append(by_sex[0][k] if borrows else repeated)
            by_sex.append(given[1:])

        def of_sex(given: list[Value]) -> Settings:
            if is_walk:
                given = list(itertools.accumulate(given, lambda x, y: quantity(x, {"adds": y})))
            by_age = dict(enumerate(given, first + is_walk))
            counted = (by_age[age] for age in averaged if age in by_age)
            mean = ({"adds": value, "times": -1 / len(averaged)} for value in counted)
            listed = [by_age.get(min(age, max(by_age)), 0) for age in self._x["Age"]]
            if is_walk:
                return quantity(listed, *mean, link="exp")
            return quantity(listed, *mean, {"adds": 8}, link="logistic")

        written = of_sex(by_sex[0])
        if by_sex[1:]:
            of_males = quantity(of_sex(by_sex[1]), {"adds_to_log": values[3]})
            written = self._offset(written, of_males, "male", "replaces")
        return curve("listed", values=written) | {"first": first}

    def _random_walk(
        self, lines: list[ParameterLine], values: list[Settings], ends: bool
    ) -> Settings:
        n_ages, count = self.data.n_ages, len(values)
        steps = [0, *_repeating(lines, values, 1), *[0] * n_ages][:n_ages]
        first = next((k for k, line in enumerate(lines) if line.start != -1000), count)
        limits = {"first": first, "last": count - 1 if ends else n_ages}
        return curve("random_walk", steps=steps) | limits

    def _spline(self, x: str, lines: list[ParameterLine], values: list[Settings]) -> Settings:
        code, count = lines[0], (len(lines) - 3) // 2
        knots = [self.parameters.known(line) for line in lines[3:][:count]]
        if (np.diff(knots) <= 0).any():
            raise code.place.error("the knots of a spline must rise.")
        arguments: dict[str, Value] = {"knots": knots, "logs": values[3 + count :]}
        if code.start >= 10:
            arguments["zero_below"] = knots[0]
        ends = zip(("first_slope", "last_slope"), lines[1:], values[1:], strict=False)
        arguments |= {key: slope for key, line, slope in ends if line.start < 1e29}
        return curve("spline", x, **arguments)

    def _plateau(
        self, axis: str, selection: Selectivity, values: list[Settings], height: Settings
    ) -> Settings:
        xs, first, step, (initial, final) = self._x[axis], 0, 1.0, selection.curve[4:]
        if axis == "Size":
            edges = self.data.population_edges, self.data.length_edges
            first = min(int(np.searchsorted(edges[0], edges[1][0] - 1e-9)), len(xs) - 1)  # pyright: ignore[reportOptionalSubscript]
            step = float(self._widths[len(xs) // 2 - 1])
        last = int(-1000 - final.start) - (axis == "Size") if final.start < -1000 else -1
        arguments: Settings = dict(zip(("peak", "top", "rise", "fall"), values, strict=False))
        if initial.start > -999:
            arguments["initial"] = quantity(values[4], link="logistic")
        if final.start > -999:
            pattern, share = selection.options.values[0], quantity(values[5], link="logistic")
            share = scaled(share, height.get("height", 1)) if pattern == 24 else share
            arguments["final"] = values[5] if pattern == 23 else share
        if (count := int(-1001 - initial.start) + (axis == "Age")) >= 0 and initial.start < -1000:
            first, arguments["low_until"] = 0, xs[min(count, len(xs)) - 1] if count else -1
        arguments |= {"first_x": xs[first], "last_x": xs[min(last, len(xs) - 1)], "step": step}
        return curve("plateau", _AXES[axis], **arguments, **height)


def _repeating(lines: list[ParameterLine], values: list[Settings], skipped: int = 0) -> list[Value]:
    """List the values of a curve's lines. One of -999 or less repeats the one before it."""
    repeated: list[Value] = [0]
    for line, value in list(zip(lines, values, strict=True))[skipped:]:
        repeated.append(repeated[-1] if line.start <= -999 else value)
    return repeated[1:]
