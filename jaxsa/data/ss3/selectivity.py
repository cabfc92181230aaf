"""Describes an SS3 fleet's selectivity, retention and discard mortality."""

import math

import numpy as np

from jaxsa.data.ss3.control_file import Selectivity
from jaxsa.data.ss3.data_file import Fleet
from jaxsa.data.ss3.lines import ParameterLine
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, Value, curve, quantity, scaled
from jaxsa.data.ss3.tokens import lacking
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
                raise lacking(fleet.index.line, "a fishery whose index has units of 30 or more")
            curves["length"] = None  # SS3 leaves it out of all the samples of such a survey
        settings = {"selectivity": {x: form for x, form in curves.items() if form}}
        by_length, by_age = (self._discards(axis, fleet) for axis in _AXES)
        by_size = self.control.selectivity["Size", fleet.name]
        line, pattern = by_size.options.line, by_size.options.values[0]
        if "form" in by_age.get("retention", ()) and pattern and not self.control.uses_weights:
            raise lacking(line, "retention by age together with selectivity by length")
        if pattern in (5, 15) and any(part.varies for part in by_size.lines):
            self.parameters.notes.append(
                Message(
                    "{fleet} mirrors a selectivity, and its retention varies in time. SS3 can "
                    "miss such changes while it fits, so its estimates may differ from these.",
                    fleet=fleet.name,
                )
            )
        if by_length and by_age:
            raise lacking(line, "retention by both length and age")
        if self.control.uses_weights and "form" in by_length.get("retention", ()):
            raise lacking(line, "retention by length together with wtatage.ss")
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
        selection, x = self.control.selectivity[axis, fleet.name], _AXES[axis]
        plain, option = self._plain(axis, fleet, selection), selection.options.values[2]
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
        match int(pattern):
            case 0:
                return None
            case 10:
                return curve("flat") | {"first": 1}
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
                return curve("relative_logits", logits=_repeating(selection, values))
            case 17:
                return self._random_walk(selection, values, special < 0)
            case 19:
                midpoint, slope, falling, falling_slope, first_age, is_offset = values
                return curve(
                    "logistic_dome",
                    midpoint=midpoint,
                    slope=slope,
                    falling_midpoint=quantity(falling, {"adds": midpoint, "times": is_offset}),
                    falling_slope=falling_slope,
                    first_x=first_age,
                )
            case 27:
                return self._spline(x, selection, values, int(special))
        return self._plateau(axis, selection, values, height)

    def _mirrored(self, axis: str, selection: Selectivity, other: Fleet) -> Settings | None:
        """Write another fleet's curve, which may be cut to a range of length bins."""
        mirrored, count = self._curve(axis, other), len(self._x[axis])
        bins = [int(self.parameters.known(line)) for line in selection.curve] or [0, 0]
        first, last = max(bins[0], 1), min(bins[1] if bins[1] > 0 else count, count)
        if (first, last) == (1, count):
            return mirrored
        inside = [1 if min(first, count) <= k <= last else 1e-10 for k in range(1, count + 1)]
        factor = curve("listed", "length", values=inside)
        return {"form": "product", "curve": mirrored, "factor": factor} if mirrored else factor

    def _random_walk(self, selection: Selectivity, values: list[Settings], ends: bool) -> Settings:
        n_ages, count = self.data.n_ages, len(values)
        steps = [0, *_repeating(selection, values, 1), *[0] * n_ages][:n_ages]
        first = next((k for k, line in enumerate(selection.curve) if line.start != -1000), count)
        limits = {"first": first, "last": count - 1 if ends else n_ages}
        return curve("random_walk", steps=steps) | limits

    def _spline(
        self, x: str, selection: Selectivity, values: list[Settings], count: int
    ) -> Settings:
        code = selection.curve[0]
        knots = [self.parameters.known(line) for line in selection.curve[3:][:count]]
        if code.start not in (0, 1, 2, 10, 11, 12):
            raise lacking(code.place, f"the set-up code {code.start:g} of a spline")
        if code.start % 10 and not self.parameters.folder.par:
            raise lacking(code.place, "to place a spline's knots without a par file")
        if (np.diff(knots) <= 0).any():
            raise code.place.error("the knots of a spline must rise.")
        arguments: dict[str, Value] = {"knots": knots, "logs": values[3 + count :]}
        if code.start >= 10:
            arguments["zero_below"] = knots[0]
        ends = zip(("first_slope", "last_slope"), selection.curve[1:], values[1:], strict=False)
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
            factor = height.get("height", 1) if selection.options.values[0] == 24 else 1
            arguments["final"] = scaled(quantity(values[5], link="logistic"), factor)
        if (count := int(-1001 - initial.start) + (axis == "Age")) >= 0 and initial.start < -1000:
            first, arguments["low_until"] = 0, xs[min(count, len(xs)) - 1] if count else -1
        arguments |= {"first_x": xs[first], "last_x": xs[min(last, len(xs) - 1)], "step": step}
        return curve("plateau", _AXES[axis], **arguments, **height)


def _repeating(selection: Selectivity, values: list[Settings], skipped: int = 0) -> list[Value]:
    """List the values of a curve's lines. One of -999 or less repeats the one before it."""
    repeated: list[Value] = [0]
    for line, value in list(zip(selection.curve, values, strict=True))[skipped:]:
        repeated.append(repeated[-1] if line.start <= -999 else value)
    return repeated[1:]
