"""Start values for a model, from a fit of it or of one like it, or from values by name."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from jaxsa.engine.model import Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.engine.parameters.layout import Layout
from jaxsa.engine.parameters.scales import SCALES
from jaxsa.errors import InputError, nearest

# A fit, a mapping, or a row of a DataFrame.
Start = Fit | Mapping[str, Any] | Any
# The other columns of a table of jittered starts.
_NOT_VALUES = ("run", "converged", "nll")


@runtime_checkable
class _ByName(Protocol):
    """A mapping, or a row of a table."""

    def items(self) -> Any: ...


def of(model: Model, start: Start | None) -> tuple[np.ndarray, np.ndarray, bool]:
    """The free fixed and random effects, and whether `start` gave any of the random ones."""
    fixed, random = model.fixed_effects, model.random_effects
    if start is None:
        return model.start, random.start, False
    if isinstance(start, Fit):
        if (start.model.names, len(start.u)) == (model.names, random.size) and _same_axes(
            model, start
        ):
            return start.theta, start.u, True
        values = _from_fit(model, start)
    elif isinstance(start, _ByName):
        values = _checked(model, dict(start.items()))
    else:
        raise InputError(
            "`start` must be a fit, or values by name. `jaxsa.load` opens a stored fit."
        )
    return _free(fixed, values), _free(random, values), bool(set(values) & set(model.random))


def _same_axes(model: Model, fit: Fit) -> bool:
    """Say whether the axes have the same labels. A window of years may have moved."""
    pairs = ((p, fit.model.parameters.get(name)) for name, p in model.parameters.items())
    return all(old is None or str(p.axes) == str(old.axes) for p, old in pairs)


def _checked(model: Model, given: dict[str, Any]) -> dict[str, Any]:
    known = [*model.parameters, *model.names]
    for name in given:
        if name not in known and name not in _NOT_VALUES:
            raise InputError(
                f'The start has "{name}", which is no parameter. {nearest(name, known)}'
            )
    values = {name: value for name, value in given.items() if name in known}
    for name, value in values.items():
        is_whole = name in model.parameters
        parameter = model.parameters[name] if is_whole else Parameter(0.0)
        values[name] = parameter.broadcast(value, name, "start")
        if not np.isfinite(values[name]).all():
            raise InputError(f'The start of "{name}" is not a finite number. Correct it.')
    return values


def _from_fit(model: Model, fit: Fit) -> dict[str, Any]:
    shared = (name for name in model.parameters if name in fit.estimates)
    pairs = (
        (name, _aligned(model.parameters[name], fit.model.parameters[name], fit.estimates[name]))
        for name in shared
    )
    values = {
        name: value for name, value in pairs if value is not None and np.isfinite(value).all()
    }
    if not values:
        raise InputError("The fit to start from has none of the parameters of this model.")
    return values


def _aligned(new: Parameter, old: Parameter, values: np.ndarray) -> np.ndarray | None:
    """Match old values to a new parameter by the labels of their axes.

    A new year or age takes the nearest one's values.
    """
    if len(new.shape) != len(old.shape):
        return None
    for axis, (length, before) in enumerate(zip(new.shape, old.shape, strict=True)):
        labels, known = (list(p.axes[axis]) if p.axes else [] for p in (new, old))
        matches = [
            (i, known.index(label)) for i, label in enumerate(labels) if label and label in known
        ]
        if not before or (length != before and not matches):
            return None
        if matches:
            places, sources = np.array(matches).T
            nearest_place = np.abs(np.arange(length)[:, None] - places).argmin(axis=1)
            values = np.take(values, sources[nearest_place], axis)
    return values


def _free(layout: Layout, values: Mapping[str, Any]) -> np.ndarray:
    """Pack values by name into free values, moved inside the bounds.

    A value at the very end of its scale is of no use as a start, and is passed over.
    """
    arrays = (values.get(name, p.value) for name, p in layout.parameters.items())
    with np.errstate(all="ignore"):
        free = layout.pack(np.concatenate([np.zeros(0), *map(np.ravel, arrays)]))
        for j in range(layout.size) if set(values) - set(layout.parameters) else ():
            if layout.name(j) in values and layout.name(j) not in layout.parameters:
                free[j] = SCALES[layout.scales[j]].working(values[layout.name(j)])
    return np.clip(np.where(np.isfinite(free), free, layout.start), layout.lower, layout.upper)
