"""Start values from files: a stored fit, `parameters.csv`, a row of `jitter.csv`, or TOML."""

import csv
import re
from pathlib import Path
from typing import Any

from jaxsa.data.description import read_toml
from jaxsa.data.text import read_lines
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.errors import InputError
from jaxsa.results import folder


def read(given: str, model: Model) -> Fit | dict[str, Any]:
    """Read start values from a path. After a `jitter.csv`, a colon and a number choose its run."""
    name, run = (
        match.groups() if (match := re.fullmatch(r"(.+\.csv):(\d+)", given)) else (given, None)
    )
    path = Path(name)
    if path.suffix.lower() == ".toml":
        return _flattened(read_toml(path).settings)
    if path.suffix.lower() != ".csv":
        return folder.load(path)
    rows = list(csv.DictReader(line.text for line in read_lines(path)))
    try:
        if rows and "parameter" in rows[0]:
            # Those of another model are passed over, as they are in a stored fit.
            values = {row["parameter"]: float(row["estimate"]) for row in rows}
            return {k: x for k, x in values.items() if k in model.names} or values
        candidates = [
            row for row in rows if (row["run"] == run if run else row["converged"] == "True")
        ]
        best = min(candidates, key=lambda row: float(row["nll"]))
        return {key: float(value) for key, value in best.items() if key != "converged"}
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is not a parameters.csv, nor a jitter.csv with "
            f"{f'a run {run}' if run else 'a run that converged'}. Give one that jaxsa wrote."
        ) from None


def _flattened(entries: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Join nested keys again, since TOML takes the points in `mortality.m` for tables."""
    by_name = {}
    for key, value in entries.items():
        is_table = isinstance(value, dict)
        by_name |= _flattened(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return by_name
