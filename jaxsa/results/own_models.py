"""A model of the user's own as a record: its parameters and data, but never its code."""

import collections
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.engine.model import Function, Model
from jaxsa.engine.parameters import priors
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.errors import InputError


class _HoldsCode(Exception):
    """The data or a prior are of a class that a file cannot name."""


def _as_record(value: Any) -> Any:
    """Say what kind each part is, since `records` keeps neither lists nor the types of arrays."""
    if value is None or type(value) in (str, bool, int, float, *priors.BUILT_IN.values()):
        return {"kind": "plain", "value": value}
    if hasattr(value, "dtype") and (array := np.asarray(value)).dtype.kind in "biuf":
        return {"kind": array.dtype.name, "shape": array.shape, "value": array.ravel()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return {"kind": "str", "shape": value.shape, "value": value.ravel().tolist()}
    if type(value) in (list, tuple):
        return {"kind": type(value).__name__, "value": list(map(_as_record, value))}
    if type(value) is dict:
        return {"kind": "dict", "value": _as_record(list(value.items()))}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {"kind": "named", "value": _as_record(value._asdict())}  # pyright: ignore[reportAttributeAccessIssue]
    raise _HoldsCode


def _from_record(record: Mapping[str, Any]) -> Any:
    kind, value = record["kind"], record["value"]
    if kind == "plain":
        return value
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(map(_from_record, value))
    if kind in ("dict", "named"):
        entries = dict(_from_record(value))
        return entries if kind == "dict" else collections.namedtuple("Data", entries)(**entries)
    return np.array(value, kind).reshape(record["shape"])


def as_record(model: Model) -> dict[str, Any] | None:
    """Return None if more than `joint_nll` is code, so that loading needs the whole model."""
    if type(model) is not Model:
        return None
    fields = [field.name for field in dataclasses.fields(Parameter)]
    parameters = {
        k: {name: getattr(p, name) for name in fields} for k, p in model.parameters.items()
    }
    try:
        return _as_record({"parameters": parameters, "random": model.random, "data": model.data})
    except _HoldsCode:
        return None


def from_record(record: Any, given: Function | Model | None, path: Path) -> Model:
    if isinstance(given, Model):
        return given
    if record is None:
        raise InputError(
            f"{path} is the fit of a model of your own, whose data or priors hold code. A stored "
            "fit holds none. In Python, build the model, and call `jaxsa.load(folder, model)`."
        )
    if given is None:
        raise InputError(
            f"{path} is the fit of a model of your own, and a stored fit holds no code. In "
            "Python, call `jaxsa.load(folder, joint_nll)`."
        )
    parts = _from_record(record)
    parameters = {name: Parameter(**fields) for name, fields in parts["parameters"].items()}
    return Model(given, parameters, parts["random"], parts["data"])
