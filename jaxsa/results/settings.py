"""The settings of a fit as rows of text, to show them and to compare them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data.table import Table
from jaxsa.models.assessment import Assessment


def of_model(model: Assessment) -> dict[str, Any]:
    changes = [arguments for method, arguments in model.changes if method == "with_parameter"]
    given = model.specification.settings | model.specification.general
    return {**given, "data": model.user_settings.get("data"), "changed": changes or None}


def as_rows(value: Any, path: str = "", with_parameters: bool = False) -> Iterator[tuple[str, str]]:
    """Nested settings as rows. A table is shown by its file's name."""
    if (path == "parameters" and not with_parameters) or path.endswith(".samples"):
        return  # data and parameters have sections of their own
    if isinstance(value, Mapping) and value:
        for key, item in value.items():
            yield from as_rows(item, f"{path}.{key}" if path else str(key), with_parameters)
    elif isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        yield from as_rows(dict(enumerate(value, 1)), path)
    elif isinstance(value, Table):
        yield path, Path(value.file).name or f"{value.years[0]}-{value.years[-1]}"
    elif path and (text := str(np.asarray(value, dtype=object).tolist())) not in ("[]", "None"):
        yield path, text if isinstance(value, str) else text.replace("(", "[").replace(")", "]")


def in_words(given: Mapping[str, Any]) -> str:
    """Such as "lrp = 107000, recruitment.method = resample"."""
    return ", ".join(f"{key} = {value}" for key, value in as_rows(given))
