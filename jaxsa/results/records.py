"""Records such as a `Stock` as JSON and a set of named arrays, with no code in either.

Only the classes listed here are ever built from a file. Their names and fields are part of the
file format: renaming one needs a new format version and a migration.
"""

import dataclasses
import hashlib
import re
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

import jax
import numpy as np

from jaxsa.data.stock import Catch, Stock, Survey
from jaxsa.data.table import Table
from jaxsa.engine.parameters import priors
from jaxsa.errors import InputError
from jaxsa.messages import Message, as_record, from_record
from jaxsa.models import registry

_CLASSES = {kind.__name__: kind for kind in (Stock, Catch, Survey, Table)} | priors.BUILT_IN


def encode(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """Convert a value for `json.dumps`. Its arrays of floats go into `arrays`, by their path."""

    def encode_items(items: Any) -> dict[str, Any]:
        return {key: encode(item, f"{path}.{quote(str(key), '')}", arrays) for key, item in items}

    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.dtype.kind != "f" or array.ndim == 0 or array.size == 0:
            return array.tolist()
        arrays[path] = array
        return {"array": path}
    if isinstance(value, Message):
        return {"message": as_record(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, range):
        return {"range": [value.start, value.stop]}
    if isinstance(value, list | tuple):
        return list(encode_items(enumerate(value)).values())
    if isinstance(value, Mapping):
        return {"mapping": encode_items(value.items())}
    if curve_name := registry.name_of(value):
        return curve_name
    if isinstance(value, Table):
        # Its folder says nothing to those that a fit is sent to, and may say who made it.
        value = dataclasses.replace(value, file=re.split(r"[\\/]", value.file)[-1])
    if type(value) in _CLASSES.values():
        names = (f.name for f in dataclasses.fields(value) if f.metadata.get("stored", True))
        fields = ((name, getattr(value, name)) for name in names)
        return {"record": type(value).__name__, "fields": encode_items(fields)}
    raise InputError(
        f"{path} is a {type(value).__name__}, which cannot be stored: a stored fit holds no code. "
        "For a curve, call `jaxsa.register_curve` first. For a prior, use one from `jaxsa.priors`."
    )


def decode(item: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`, with tuples for lists."""
    match item:
        case list():
            return tuple(decode(element, arrays) for element in item)
        case {"array": path}:
            return arrays[path]
        case {"message": record}:
            return from_record(record)
        case {"range": [start, stop]}:
            return range(start, stop)
        case {"mapping": entries}:
            return {key: decode(entry, arrays) for key, entry in entries.items()}
        case {"record": name, "fields": fields}:
            return _CLASSES[name](**decode({"mapping": fields}, arrays))
    return item


def digest(parts: Iterable[Any]) -> str:
    """Hash texts and numbers, in the same way on every machine."""
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(
            part.encode() if isinstance(part, str) else np.asarray(part, "<f8").tobytes()
        )
    return checksum.hexdigest()[:32]
