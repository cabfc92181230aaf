"""Writes a description as a commented `stock.toml`, with its tables as CSV files beside it."""

import json
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import tidy
from jaxsa.data.description import FORMAT_VERSION, Keys
from jaxsa.data.table import Table

_TOP = """\
# A stock for jaxsa. Fit it with: jaxsa fit stock.toml --out results
#
# A number is known. { start = 0.2 } is estimated, and may have a `prior` or `vary` in time.
# Tables are CSV or xlsx, long or year by age. docs/stock.md lists every setting."""
_COMMENTS = {
    "population.years": "first and last",
    "population.ages": "first and last",
    "population.fbar": "the ages that Fbar averages over",
    "population.start": 'the first year: "unfished", "equilibrium" or "free"',
    "population.process_error": '"recruits", "all" or "none"',
    "population.spawning_time": "as a fraction of the year",
    "population.weight": "on 1 January",
    "mortality.m": "per year; { start = 0.2 } estimates it",
    "recruitment.form": 'or "random_walk", "beverton_holt", "ricker", ...',
    "production.method": '"spict", "yearly" or "errors_in_variables"',
    "sam": "The keys of SAM's model.cfg. Matrices are fleet by age.",
    "timing": "as a fraction of the year",
    "retention": "the share of the catch that is landed",
    "extend": "repeat the table's edges over the model's other years and ages",
    "likelihood": '"multinomial", "dirichlet_multinomial" or "logistic_normal"',
    "units": '"weight" or "numbers"',
    "bias_correction": "the prediction is the mean, and not the median",
    "selectivity": 'Other forms include "double_logistic", "normal", "gamma" and "free".',
}


def _key(key: Any) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else json.dumps(key, ensure_ascii=False)


class _Writer:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: set[str] = set()

    def _file(self, keys: Keys, tables: Mapping[str, Table]) -> str:
        words = [str(key) for key in keys if key not in ("data", "population", "fleets", "surveys")]
        stem = re.sub(r"[^a-z0-9]+", "_", "_".join(words).lower()).strip("_")[-80:]
        while stem in self.files:
            stem += "_"
        self.files.add(stem)
        column = "weight" if keys[0] == "sam" else words[-1]
        rows = "true_age" if "ageing_error" in keys else "year"
        tidy.write_csv(self.folder / f"{stem}.csv", tables, column, rows)
        return f"{stem}.csv"

    def with_files(self, value: Any, keys: Keys) -> Any:
        """The settings, with the name of a new file in place of each table."""
        if isinstance(value, Table):
            return self._file(keys, {"both": value})
        if (
            isinstance(value, Mapping)
            and value
            and all(isinstance(v, Table) for v in value.values())
            and keys[-1] == "data"
        ):
            return self._file(keys, value)
        if isinstance(value, Mapping):
            entries = {key: self.with_files(item, (*keys, key)) for key, item in value.items()}
            return entries["data"] if list(entries) == ["data"] else entries
        if isinstance(value, list | tuple | np.ndarray):
            return [self.with_files(item, (*keys, i)) for i, item in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if value else "{}"
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        return "[\n" + "".join(f"  {_inline(item)},\n" for item in value) + "]"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _lines(entries: dict[str, Any], keys: tuple[str, ...]) -> list[str]:
    def has_header(key: str, value: Any) -> bool:
        is_part = (
            not keys or keys in (("fleets",), ("surveys",)) or key in ("selectivity", "parameters")
        )
        return isinstance(value, dict) and (is_part or len(_inline(value)) > 70)

    def comment(*path: str) -> str | None:
        return _COMMENTS.get(".".join(path), _COMMENTS.get(path[-1]) if len(path) > 2 else None)

    lines = []
    for key, value in entries.items():
        if not has_header(key, value):
            words = comment(*keys, key)
            lines.append(f"{_key(key)} = {_inline(value)}" + (f"  # {words}" if words else ""))
    for key, value in entries.items():
        if has_header(key, value):
            path = (*keys, key)
            if path not in (("fleets",), ("surveys",)):
                words = textwrap.wrap(comment(*path) or "", 98)
                lines += ["", *(f"# {line}" for line in words), f"[{'.'.join(map(_key, path))}]"]
            lines += _lines(value, path)
    return lines


def write_description(settings: Mapping[str, Any], folder: Path) -> None:
    entries = {"format_version": FORMAT_VERSION} | _Writer(folder).with_files(settings, ())
    text = "\n".join([_TOP, "", *_lines(entries, ()), ""])
    (folder / "stock.toml").write_text(text, encoding="utf-8")
