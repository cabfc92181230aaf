"""Describes an SS3 fleet's selectivity, retention and discard mortality."""

import math
from typing import Any

import numpy as np

from jaxsa.data.ss3.control_file import Selectivity
from jaxsa.data.ss3.data_file import Fleet
from jaxsa.data.ss3.parameters import Parameters, formula
from jaxsa.data.ss3.tokens import lacking
from jaxsa.messages import Message

Settings = dict[str, Any]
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
        settings = {"selectivity": {x: curve for x, curve in curves.items() if curve}}
        by_length, by_age = (self._discards(axis, fleet) for axis in _AXES)
        by_size = self.control.selectivity["Size", fleet.name]
        line, pattern = by_size.options.line, by_size.options.values[0]
        if "age" in str(by_age) and pattern and not self.control.uses_weights:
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
        if self.control.uses_weights and "length" in str(by_length):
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
            return {"retention": formula("0")} if option == 3 else {}

        def rising(midpoint: str, width: str, male: str) -> str:
            return f"logistic(({x} - {midpoint} - male * {male}) / {width})"

        p, q = (
            [self.parameters.text(line) for line in selection]
            for selection in (selection.retention, selection.discard_mortality)
        )
        kept = f"logistic({p[2]}) * {rising(p[0], p[1], p[3])}"
        settings = {"retention": formula(kept + (f" * (1 - {rising(*p[4:])})" if p[4:] else ""))}
        if q:
            settings["discard_mortality"] = formula(
                f"1 - (1 - {q[2]}) * {rising(q[0], q[1], q[3])}"
            )
        return settings

    def _curve(self, axis: str, fleet: Fleet) -> Settings | None:
        selection, x = self.control.selectivity[axis, fleet.name], _AXES[axis]
        curve, option = self._plain(axis, fleet, selection), selection.options.values[2]
        if option not in (1, 2) or self.data.n_sexes == 1:
            return curve
        corner, *logs = map(self.parameters.text, selection.offsets)
        xs = self._x[axis][0], corner + " - 1e-5" * (axis == "Age"), self._x[axis][-1]
        points = ", ".join(f"{a}, {b}" for a, b in zip(xs, logs, strict=True))
        factor = f"exp({'male' if option == 1 else '(1 - male)'} * line_through({x}, {points}))"
        curve = curve or formula(f"1 + 0 * {x}")
        return {"form": "product", "curve": curve, "factor": formula(factor), "normalise": True}

    def _plain(self, axis: str, fleet: Fleet, selection: Selectivity) -> Settings | None:
        """Before any offset by sex that acts on the whole curve."""
        pattern, _, option, special = selection.options.values
        x, xs, p = (
            _AXES[axis],
            self._x[axis],
            [self.parameters.text(line) for line in selection.curve],
        )
        offsets = [self.parameters.text(line) for line in selection.offsets] if option > 2 else []
        sex = "0" if self.data.n_sexes == 1 else "male" if option == 3 else "(1 - male)"
        for k, offset in zip((0, 1) if pattern == 1 else (0, 2, 3, 5), offsets, strict=False):
            p[k] = f"({p[k]} + {sex} * {offset})"
        height = f"where({sex}, {offsets[-1]}, 1)" if offsets else "1"
        match int(pattern):
            case 0:
                return None
            case 10:
                return formula("age > 0")
            case 11:
                first, last = (int(self.parameters.known(line)) for line in selection.curve)
                return formula(f"{first} <= age <= {last}")
            case 1 | 12:
                return formula(f"{height} * logistic({math.log(19)!r} * ({x} - {p[0]}) / {p[1]})")
            case 5 | 15:
                curve = self._curve(axis, self._other(selection, fleet, special))
                bins = [int(self.parameters.known(line)) for line in selection.curve] or [0, 0]
                first, last = max(bins[0], 1), min(bins[1] if bins[1] > 0 else len(xs), len(xs))
                if (first, last) == (1, len(xs)):
                    return curve
                low, high = xs[min(first, len(xs)) - 1] - 1e-6, xs[last - 1] + 1e-6
                factor = formula(f"where({low!r} < length < {high!r}, 1, 1e-10)")
                return {"form": "product", "curve": curve, "factor": factor} if curve else factor
            case 14:
                logits = f"[{', '.join(_repeating(selection, p, '0'))}]"
                return formula(f"logistic({logits} + 9 - highest({logits}))")
            case 17:
                return self._random_walk(selection, p, special < 0)
            case 19:
                rising = f"logistic({p[1]} * (age - {p[0]}))"
                falling = f"logistic({p[3]} * ({p[0]} * {p[5]} + {p[2]} - age))"
                curve = f"(age >= {p[4]}) * {rising} * {falling}"
                return formula(f"where(age < {p[4]}, 1e-6, {curve} / highest({curve}))")
            case 27:
                return self._spline(x, selection, p, int(special))
        return self._plateau(axis, selection, p, height)

    def _random_walk(self, selection: Selectivity, p: list[str], ends: bool) -> Settings:
        n_ages = self.data.n_ages
        steps = ["0", *_repeating(selection, p, "0", 1), *["0"] * n_ages][:n_ages]
        first = next((k for k, line in enumerate(selection.curve) if line.start != -1000), len(p))
        curve = {"form": "random_walk", "steps": formula(f"[{', '.join(steps)}]")}
        return curve | {"first": first, "last": len(p) - 1 if ends else n_ages}

    def _spline(self, x: str, selection: Selectivity, p: list[str], count: int) -> Settings:
        code, knots = (
            selection.curve[0],
            [self.parameters.known(line) for line in selection.curve[3:][:count]],
        )
        if code.start not in (0, 1, 2, 10, 11, 12):
            raise lacking(code.place, f"the set-up code {code.start:g} of a spline")
        if code.start % 10 and not self.parameters.folder.par:
            raise lacking(code.place, "to place a spline's knots without a par file")
        if (np.diff(knots) <= 0).any():
            raise code.place.error("the knots of a spline must rise.")
        formulas = {"knots": str(knots), "logs": f"[{', '.join(p[3 + count :])}]"}
        if code.start >= 10:
            formulas["zero_below"] = repr(knots[0])
        ends = zip(("first_slope", "last_slope"), selection.curve[1:], p[1:], strict=False)
        formulas |= {key: text for key, line, text in ends if line.start < 1e29}
        return {"form": "spline", "by": x} | {key: formula(text) for key, text in formulas.items()}

    def _plateau(self, axis: str, selection: Selectivity, p: list[str], height: str) -> Settings:
        xs, first, step, (initial, final) = self._x[axis], 0, 1.0, selection.curve[4:]
        if axis == "Size":
            edges = self.data.population_edges, self.data.length_edges
            first = min(int(np.searchsorted(edges[0], edges[1][0] - 1e-9)), len(xs) - 1)  # pyright: ignore[reportOptionalSubscript]
            step = float(self._widths[len(xs) // 2 - 1])
        last = int(-1000 - final.start) - (axis == "Size") if final.start < -1000 else -1
        arguments = dict(zip(("peak", "top", "rise", "fall"), p, strict=False)) | {"height": height}
        if initial.start > -999:
            arguments["initial"] = f"logistic({p[4]})"
        if final.start > -999:
            arguments["final"] = (
                f"{height if selection.options.values[0] == 24 else 1} * logistic({p[5]})"
            )
        if (count := int(-1001 - initial.start) + (axis == "Age")) >= 0 and initial.start < -1000:
            first, arguments["low_until"] = 0, repr(xs[min(count, len(xs)) - 1] if count else -1)
        numbers = {"first_x": xs[first], "last_x": xs[min(last, len(xs) - 1)], "step": step}
        arguments |= {key: repr(value) for key, value in numbers.items()}
        return {"form": "plateau", "by": _AXES[axis]} | {
            k: formula(x) for k, x in arguments.items()
        }


def _repeating(selection: Selectivity, texts: list[str], last: str, skipped: int = 0) -> list[str]:
    """A line with a value of -999 or less repeats the one before it."""
    repeated = []
    for line, text in list(zip(selection.curve, texts, strict=True))[skipped:]:
        repeated.append(last := last if line.start <= -999 else text)
    return repeated
