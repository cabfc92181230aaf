"""The map between named parameter arrays and the flat vectors that the solvers see.

`theta` holds the free fixed effects and `u` the free random effects.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.engine.parameters.expander import Expander, Piece, PriorTerm, ScaleTable
from jaxsa.engine.parameters.priors import Drawable
from jaxsa.engine.parameters.scales import SCALES, Scale
from jaxsa.errors import InputError, nearest
from jaxsa.messages import SEMICOLON, Message, listed


class Layout:
    """The free values of a set of parameters, on the host.

    The parameters' elements are laid end to end. `index[i]` is the free value that element `i`
    takes, or -1 if it is fixed, and `first[j]` is the first element that takes free value `j`.
    Elements are on the natural scale; free values, with `start` and the bounds, are on `scales`.

    Attributes:
        switchable: The single numbers that compiled code can take either as known or as free.
        capacity: How many free values there would be if all of those were free.
    """

    def __init__(
        self, parameters: Mapping[str, Parameter], switchable: Collection[str] = ()
    ) -> None:
        self.parameters = dict(parameters)
        self.switchable = frozenset(switchable)
        self.offsets = np.cumsum([0, *(int(np.prod(p.shape)) for p in parameters.values())])
        self.values = self._join("value")
        lower, upper = self._join("lower"), self._join("upper")
        self._check_values(lower, upper)
        fixed = self._join("fixed", bool).astype(bool)
        owner, self._labels = self._owners()
        self._check_shared_alike(owner, fixed)

        free = ~fixed
        self.first, slots = np.unique(owner[free], return_inverse=True)
        self.size = len(self.first)
        self.capacity = self.size + sum(bool(parameters[name].fixed) for name in switchable)
        self.index = np.full(len(owner), -1)
        self.index[free] = slots
        self.scales = self._scales(owner, free)
        self.start = self.pack(self.values)
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(self.lower, slots, lower[free])
        np.minimum.at(self.upper, slots, upper[free])
        self.lower, self.upper = self._working(self.lower), self._working(self.upper)
        for j in np.flatnonzero((self.start < self.lower) | (self.start > self.upper)).tolist():
            raise InputError(
                f"Parameter {self.name(j)} is shared, and its start is outside "
                "the bounds of one of its elements. Give them the same start and bounds."
            )

    @property
    def labels(self) -> set[str]:
        """The string labels in use."""
        return set(self._labels.values())

    def pack(self, elements: np.ndarray) -> np.ndarray:
        """Free values from all elements: the mean over those that share one."""
        free = self.index >= 0
        slots, base = self.index[free], elements[self.first]
        spread = np.bincount(slots, elements[free] - base[slots], self.size)
        return self._working(base + spread / np.bincount(slots, minlength=self.size))

    def natural(self, free: np.ndarray) -> np.ndarray:
        return self._by_scale(free, lambda scale, values: scale.natural(np, values))

    def natural_errors(self, free: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Standard errors on the natural scale, by the delta method."""
        return errors * self._by_scale(self.natural(free), lambda scale, x: scale.slope(x))

    def _working(self, natural: np.ndarray) -> np.ndarray:
        return self._by_scale(natural, lambda s, x: s.working(np.clip(x, s.lower, s.upper)))

    def _by_scale(
        self, values: np.ndarray, function: Callable[[Scale, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        result = np.array(values, dtype=float)
        with np.errstate(divide="ignore", over="ignore"):
            for name, scale in SCALES.items():
                result[..., self.scales == name] = function(scale, result[..., self.scales == name])
        return result

    def unpack(self, free: np.ndarray) -> dict[str, np.ndarray]:
        """Named arrays from free values, which may have leading axes."""
        return self.spread(self.natural(free))

    def spread(self, free: np.ndarray, fixed: float | None = None) -> dict[str, np.ndarray]:
        """One number for each free value, laid out by name.

        Fixed elements get their own values, or the number `fixed`.
        """
        batch = free.shape[:-1]
        elements = np.empty((*batch, len(self.values)))
        elements[...] = self.values if fixed is None else fixed
        elements[..., self.index >= 0] = free[..., self.index[self.index >= 0]]
        return {
            name: elements[..., start:stop].reshape((*batch, *parameter.shape))
            for name, parameter, start, stop in self._spans()
        }

    def name(self, j: int) -> str:
        """Free value `j`'s string label, or else the name of its first element."""
        element = int(self.first[j])
        return self._labels.get(element) or self._element_name(element)

    def describe(self, j: int) -> str:
        """Everything that free value `j` stands for, in the user's terms."""
        parts = []
        for _, parameter, start, stop in self._spans():
            positions = np.flatnonzero(self.index[start:stop] == j)
            if len(positions):
                parts.append(parameter.describe(positions.tolist()))
        return listed(dict.fromkeys(parts), SEMICOLON)

    def title(self, j: int) -> str:
        """Name and description together, for messages."""
        description = self.describe(j)
        return (
            Message("{name} ({description})", name=self.name(j), description=description)
            if description
            else self.name(j)
        )

    def position_along_first_axis(self) -> np.ndarray:
        """The index of each free value along its array's first axis, which is often time."""
        rows = [
            np.arange(stop - start) // max(int(np.prod(parameter.shape[1:])), 1)
            for _, parameter, start, stop in self._spans()
        ]
        return np.concatenate([np.zeros(0, int), *rows])[self.first]

    def expander(self) -> Expander:
        """Make the traceable form of `unpack`."""
        pieces = []
        elements_by_scale = defaultdict(list)
        for name, parameter, start, stop in self._spans():
            where = np.flatnonzero((self.index[start:stop] >= 0) | (name in self.switchable))
            is_complete = len(where) == stop - start
            rest = (None, None) if is_complete else (self.values[start:stop], where)
            pieces.append(Piece(name, parameter.shape, len(where), parameter.scale, *rest))
            if len(where):
                elements_by_scale[parameter.scale].append(start + where)
        tables = {
            scale: self._scale_table(np.concatenate(elements))
            for scale, elements in elements_by_scale.items()
        }
        return Expander(tuple(pieces), tables)

    def _scale_table(self, elements: np.ndarray) -> ScaleTable:
        take = self.index[elements]
        if self.switchable:
            return ScaleTable(np.maximum(take, 0), take >= 0, self.values[elements])
        return ScaleTable(None if np.array_equal(take, range(self.size)) else take, None, None)

    def prior_terms(self) -> tuple[PriorTerm, ...]:
        """List the priors. One that is elementwise counts once for each free value."""
        is_counted = np.isin(np.arange(len(self.values)), self._first_with_prior())
        terms = []
        for name, parameter, start, stop in self._spans():
            if parameter.prior is not None:
                always_counts = getattr(parameter.prior, "counts_when_fixed", False)
                counted = is_counted[start:stop] | always_counts
                terms.append(PriorTerm(name, parameter.prior, counted.reshape(parameter.shape)))
        return tuple(terms)

    def declarations(self) -> list[Parameter]:
        """The parameter that holds the first element of each free value."""
        declared = list(self.parameters.values())
        return [declared[k] for k in np.searchsorted(self.offsets, self.first, "right") - 1]

    def priors(self) -> list[Any]:
        """The prior of each free value, or None."""
        priors = [None] * self.size
        declared = [p.prior for p in self.parameters.values()]
        for element in self._first_with_prior():
            priors[self.index[element]] = declared[
                np.searchsorted(self.offsets, element, "right") - 1
            ]
        return priors

    def draw_from_priors(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Rows of free values, with NaN where there is no prior that can be drawn from."""
        elements = np.full((count, len(self.values)), np.nan)
        free = np.full((count, self.size), np.nan)
        for _, parameter, start, stop in self._spans():
            if isinstance(parameter.prior, Drawable):
                drawn = parameter.prior.draw(rng, (count, *parameter.shape))
                elements[:, start:stop] = drawn.reshape(count, -1)
        counted = self._first_with_prior()
        free[:, self.index[counted]] = elements[:, counted]
        return self._working(free)

    def _first_with_prior(self) -> np.ndarray:
        """For each free value that has a prior, the one element at which it is counted."""
        by_parameter = np.array([p.prior is not None for p in self.parameters.values()], bool)
        has_prior = np.repeat(by_parameter, np.diff(self.offsets))
        elements = np.flatnonzero(has_prior & (self.index >= 0))
        return elements[np.unique(self.index[elements], return_index=True)[1]]

    def _spans(self) -> list[tuple[str, Parameter, int, int]]:
        return [
            (name, parameter, int(self.offsets[k]), int(self.offsets[k + 1]))
            for k, (name, parameter) in enumerate(self.parameters.items())
        ]

    def _join(self, field: str, dtype: type = float) -> np.ndarray:
        flat = [p.flat(field, name, dtype) for name, p in self.parameters.items()]
        return np.concatenate([np.zeros(0), *flat])

    def _element_name(self, element: int) -> str:
        k = int(np.searchsorted(self.offsets, element, side="right")) - 1
        name, parameter, start, _ = self._spans()[k]
        return parameter.element(name, element - start)

    def _owners(self) -> tuple[np.ndarray, dict[int, str]]:
        """For each element, the first one with its label; and the string labels by that element."""
        owner = np.arange(len(self.values))
        seen: dict[Any, int] = {}
        for name, parameter, start, _ in self._spans():
            if parameter.share is None:
                continue
            for i, label in enumerate(parameter.flat("share", name, None).tolist(), start):
                if label != "":
                    owner[i] = seen.setdefault(
                        label if isinstance(label, str) else (name, label), i
                    )
        return owner, {i: label for label, i in seen.items() if isinstance(label, str)}

    def _check_values(self, lower: np.ndarray, upper: np.ndarray) -> None:
        for i in np.flatnonzero(~np.isfinite(self.values)).tolist():
            raise InputError(
                f"Parameter {self._element_name(i)} has the value {self.values[i]}. "
                "Give it a finite value."
            )
        for i in np.flatnonzero(~((lower <= self.values) & (self.values <= upper))).tolist():
            raise InputError(
                f"Parameter {self._element_name(i)} has the value {self.values[i]:g}, outside its "
                f"bounds {lower[i]:g} to {upper[i]:g}. Change the value or the bounds."
            )

    def _scales(self, owner: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The scale of each free value."""
        for name, parameter, start, stop in self._spans():
            if (scale := SCALES.get(parameter.scale)) is None:
                raise InputError(
                    f'Parameter "{name}" has an unknown scale. {nearest(parameter.scale, SCALES)}'
                )
            values = self.values[start:stop]
            outside = free[start:stop] & ((values <= scale.lower) | (values >= scale.upper))
            for i in np.flatnonzero(outside).tolist():
                raise InputError(
                    f"Parameter {parameter.element(name, i)} starts at {values[i]:g}. On the "
                    f"{parameter.scale} scale, start it between {scale.lower:g} and "
                    f"{scale.upper:g}."
                )
        scales = np.array([p.scale for p in self.parameters.values()], dtype=str)
        scales = np.repeat(scales, np.diff(self.offsets))
        for i in np.flatnonzero(scales != scales[owner]).tolist():
            raise InputError(
                f"Parameters {self._element_name(owner[i])} and {self._element_name(i)} share a "
                "label, but have different scales. Label them differently."
            )
        return scales[self.first]

    def _check_shared_alike(self, owner: np.ndarray, fixed: np.ndarray) -> None:
        differs = (fixed != fixed[owner]) | (fixed & (self.values != self.values[owner]))
        for i in np.flatnonzero(differs).tolist():
            raise InputError(
                f"Parameters {self._element_name(owner[i])} and {self._element_name(i)} share a "
                "label, but are not fixed alike. Fix both at one value, free both, or label them "
                "differently."
            )
