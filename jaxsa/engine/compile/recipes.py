"""Recognises a function of jaxsa's without tracing it.

A recipe is everything that tracing depends on: the function, its constants, and the shapes of its
arguments. If it consists of plain values and of code from jaxsa and its libraries, then its hash
with our source and their versions says what the trace will be. Any other code, such as a user's
curve, may have been edited or may read a global. It has no hash, and is always traced.
"""

import hashlib
import io
import pickle
from pathlib import Path
from types import BuiltinFunctionType, FunctionType
from typing import Any

import equinox
import jax
import numpy as np
import scipy

from jaxsa.engine.compile import cache

_TRUSTED_PACKAGES = {
    *("jaxsa", "jax", "jaxlib", "equinox", "numpy"),
    *("builtins", "collections", "copyreg", "functools"),
}
_PACKAGE = Path(__file__).parents[2]
_SOURCE_FILES = sorted(_PACKAGE.rglob("*.py"))


def _source_stamps() -> list[tuple[int, int]] | None:
    try:
        statuses = [path.stat() for path in _SOURCE_FILES]
    except OSError:
        return None
    return [(status.st_mtime_ns, status.st_size) for status in statuses]


_STAMPS_AT_IMPORT = _source_stamps()


def _source_is_as_imported() -> bool:
    """Say whether the files still hold the code that is running. An upgrade may have come since."""
    return bool(_STAMPS_AT_IMPORT) and _source_stamps() == _STAMPS_AT_IMPORT


class _RecipeWriter(pickle.Pickler):
    """Writes a recipe as bytes, which are only ever hashed.

    Pickle gives a function or a class by its name, and refuses a lambda or a closure.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | FunctionType | BuiltinFunctionType):
            package = str(obj.__module__).partition(".")[0]
            if package not in _TRUSTED_PACKAGES:
                raise pickle.PicklingError(f"The code of {obj} is not known.")
        return NotImplemented


def key_of(recipe: Any) -> str | None:
    """Hash a recipe with all else that tracing depends on. Return None if it cannot be hashed."""
    if not _source_is_as_imported():
        return None
    sources = cache.digest_of_sources(_PACKAGE)
    versions = equinox.__version__, np.__version__, scipy.__version__
    jax_settings = repr(sorted(jax.config.values.items()))
    writer = _RecipeWriter(content := io.BytesIO(), protocol=4)
    # Otherwise the bytes would depend on which of two equal values are the same object.
    writer.fast = True
    try:
        writer.dump((cache.environment(), sources, versions, jax_settings, recipe))
    except Exception:  # an object may refuse to be pickled in any way that it likes
        return None
    return hashlib.sha256(content.getvalue()).hexdigest()
