"""Describes a production model of catches and indices, in one table or in JABBA's three files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import loading, sheets, tidy, unused
from jaxsa.data.choices import Choices
from jaxsa.data.description import Description, copied, holds
from jaxsa.data.sheets import Sheet, plain_name
from jaxsa.data.table import Table
from jaxsa.data.text import as_on_windows, names, visible
from jaxsa.errors import InputError
from jaxsa.messages import Message

_INDEX_WORDS = ("index", "indice", "cpue", "survey")
_ERRORS, _TIMES = {"cv": "cv", "sd": "sd", "se": "sd"}, ("timing", "month")
# SPiCT's priors on ratios keep its variances from zero. With given errors, this takes their place.
_WEAK = {"prior": {"lognormal": [0.1, 1.0]}}
# How the names of JABBA's files begin, or else end.
_FILES = {"catch": "catch|landings", "indices": "cpue|index|indices", "errors": "se|sd|cv"}


def _describes_another(name: str) -> bool:
    return name.rpartition("_")[2] in (*_ERRORS, *_TIMES)


def _role_by_name(path: Path) -> tuple[str, str]:
    """A file's role, and the rest of its name, which says what stock it is of."""
    for form in (r"(?:{})(.*)", r"(.*[^a-z])(?:{})"):
        for role, words in _FILES.items():
            if match := re.fullmatch(form.format(words), path.stem.lower()):
                return role, match[1]
    return "", ""


def find_files(source: Path, choices: Choices) -> dict[str, Path]:
    """Find the tables by role, in a folder or beside a file of catch. None may be found."""
    folder = source if source.is_dir() else source.parent
    tables = [p for p in visible(folder) if p.suffix.lower() in sheets.SUFFIXES and p.is_file()]
    named = {path: _role_by_name(path) for path in tables if not choices.ignores(path)}
    by_role = {} if source.is_dir() else {"catch": source}
    for role in _FILES:
        if (name := choices.files.text(role, None)) is not None:
            path = as_on_windows(folder, name)
            by_role[role] = path if path.is_file() else loading.find(choices.files, role, name)
        stock = _role_by_name(by_role["catch"])[1] if "catch" in by_role else None
        candidates = {path: rest for path, (kind, rest) in named.items() if kind == role}
        rivals = [path for path, rest in candidates.items() if rest == stock]
        # Many words begin with "se", so errors must bear the name of the catch or of the indices.
        if role == "errors" and "indices" in by_role:
            rivals = rivals or [
                p for p in candidates if candidates[p] == _role_by_name(by_role["indices"])[1]
            ]
        elif source.is_dir():
            rivals = rivals or list(candidates)
        if role not in by_role and len(rivals) > 1:
            raise InputError(
                f"{folder}: {names(path.name for path in rivals)} could each hold the {role}. "
                f'Choose in a file of settings, with {role} = "{rivals[0].name}" under '
                "[data.files]."
            )
        by_role |= {role: rivals[0]} if role not in by_role and rivals else {}
    return by_role if {"catch", "indices"} <= set(by_role) else {}


def has_indices(path: Path) -> bool:
    """Whether a table is a whole input, and not JABBA's file of catch."""
    header = sheets.read_sheet(path).header
    return any(name.startswith(_INDEX_WORDS) for name in header)


def _values(sheet: Sheet, column: str) -> Table:
    tables = tidy.tables(sheet, column, False, None)
    if list(tables) != ["both"] or tables["both"].ages:
        raise sheet.top.error("a production model needs one value a year, with no ages or sexes.")
    return tables["both"]


def _has_values(sheet: Sheet, column: str) -> bool:
    return bool(np.isfinite(_values(sheet, column).values).any())


def _title(sheet: Sheet, column: str) -> str:
    return sheet.titles[sheet.column(column)]


class _Describer:
    """The loader reads the columns later, so that settings can still name others."""

    def __init__(self, choices: Choices, loader: loading.Loader) -> None:
        self.settings, self.loader, self.notes = choices.section.description.settings, loader, []
        self.production: dict[str, Any] = {"method": "spict"}
        self.surveys: dict[str, dict[str, Any]] = {}

    def catch(self, path: Path, columns: list[str]) -> dict[str, Any]:
        if len(columns) == 1:
            return {"data": path, "column": columns[0], "sd": {}}
        sheet = self.loader.read(path)
        tables = [_values(sheet, column) for column in columns]
        for column, table in zip(columns, tables, strict=True):
            table.require(~(table.values < 0), column, "Give 0 or more, or leave the cell empty.")
        parts = np.hstack([table.values for table in tables])
        total = np.where(np.isnan(parts).all(axis=1), np.nan, np.nansum(parts, axis=1))
        for column, part in zip(columns, parts.T, strict=True):
            if column.startswith(("total", "sum")) and np.allclose(2 * part, total, rtol=0.01):
                return self.catch(path, [column])
        self.loader.usage.add(sheet, sheet.rows, columns)
        self.notes.append(
            Message(
                "The catch is the sum of {columns}.",
                columns=names(_title(sheet, x) for x in columns),
            )
        )
        return {"data": tables[0].with_values(total), "sd": {}}

    def index(self, name: str, path: Path, column: str) -> dict[str, Any]:
        entry = {"data": path, "column": column, "sd": {}}
        self.surveys[name] = {"index": entry, "timing": 0.0}
        return entry

    def errors(self, name: str | None, entry: dict, key: str, path: Path, column: str) -> None:
        """Take the errors of an index or of the catch from a column, unless settings give them.

        As in JABBA, an estimated variance is added.
        """
        keys = ("surveys", name, "index") if name else ("fleets", "Catch", "catch")
        if any(holds(self.settings, (*keys, error)) for error in ("sd", "cv")):
            return
        del entry["sd"]
        entry |= {key: {"data": path, "column": column}, "extra_sd": copied(_WEAK)}
        self.production["process_sd"] = copied(_WEAK)
        self.notes.append(
            Message(
                "An estimated variance is added to that of each given error. Its sd and that of "
                "the process have lognormal priors, with median 0.1 and log sd 1."
            )
        )

    def companions(self, name: str, path: Path, column: str, alone: bool) -> None:
        """The errors and timing of an index: `NAME_cv`, say, or `cv` for the only index."""
        sheet = self.loader.read(path)

        def first(words: Any) -> list[tuple[str, str]]:
            pairs = [(w, f"{column}_{w}") for w in words] + [(w, w) for w in words if alone]
            return [pair for pair in pairs if pair[1] in sheet.header][:1]

        for word, companion in first(_ERRORS):
            self.errors(name, self.surveys[name]["index"], _ERRORS[word], path, companion)
        for word, companion in first(_TIMES):
            times, seen = _values(sheet, companion), np.isfinite(_values(sheet, column).values)
            years = np.array(times.years)[:, None]
            fractions = (times.values - 0.5) / 12 if word == "month" else times.values
            fractions = np.where(fractions >= 1000, fractions - years, fractions)
            remedy = (
                "Give a month from 1 to 12." if word == "month" else "Give a time in that year."
            )
            times.require(~seen | ((fractions >= 0) & (fractions <= 1)), companion, remedy)
            self.surveys[name]["timing"] = timing = round(float(fractions[seen].mean()), 9)
            self.loader.usage.add(sheet, [], [companion])
            if np.ptp(fractions[seen]) > 1e-9:
                self.notes.append(
                    Message(
                        'Index "{name}" is taken at its mean timing, {timing:.2f}.',
                        name=name,
                        timing=timing,
                    )
                )

    def description(self, name: str, catch: dict[str, Any]) -> Description:
        settings = {"name": name, "production": self.production}
        settings |= {"fleets": {"Catch": {"catch": catch}}, "surveys": self.surveys}
        return Description(settings, notes=tuple(self.notes))


def describe_table(path: Path, choices: Choices, loader: loading.Loader) -> Description:
    """A table with the columns year, catch and one or more indices."""
    sheet, describer = loader.read(path), _Describer(choices, loader)
    sheet.column("year")
    columns = [x for x in sheet.header if x not in tidy.LABELS and not _describes_another(x)]
    catch = [name for name in columns if name.startswith(("catch", "landings"))]
    discards = [name for name in columns if name.startswith(("discard", "releases"))]
    others = [x for x in columns if x not in (*catch, *discards) and not x.startswith("effort")]
    chosen = {plain_name(name): name for name in choices.surveys or []}
    # Usual names say which columns are indices. Without any, all the others are.
    indices = {name: name for name in others if name.startswith(_INDEX_WORDS)}
    if not indices:
        numeric = [name for name in others if sheet.is_numeric(name)]
        indices = {name: _title(sheet, name) for name in numeric if _has_values(sheet, name)}
        describer.notes.append(
            Message(
                "These columns are taken as indices: {columns}.", columns=names(indices.values())
            )
        )
    indices |= {name: chosen[name] for name in others if name in chosen}
    if len(catch) != 1 or not indices:
        raise sheet.top.error(
            'a production model needs one column "catch", and one or more of indices, but the '
            f"columns are {', '.join(sheet.header)}. Rename them."
        )
    entry = describer.catch(path, catch + discards * catch[0].startswith("landings"))
    for word, key in _ERRORS.items():
        if f"{catch[0]}_{word}" in sheet.header and entry.get("sd") == {}:
            describer.errors(None, entry, key, path, f"{catch[0]}_{word}")
    for column, name in indices.items():
        describer.index(name, path, column)
        describer.companions(name, path, column, len(indices) == 1)
    return describer.description(path.stem, entry)


def describe_files(
    files: dict[str, Path], name: str, choices: Choices, loader: loading.Loader
) -> Description:
    """JABBA's layout: each file has the years, and then a column for each fleet or index."""
    describer = _Describer(choices, loader)
    contents = {
        "catch": Message("the catch"),
        "indices": Message("the indices"),
        "errors": Message("the errors"),
    }
    describer.notes.append(unused.of_roles({path: contents[role] for role, path in files.items()}))
    columns = {}
    for role, path in files.items():
        loader.read(path).column("year")
        unlabelled = (x for x in loader.read(path).header if x not in tidy.LABELS)
        columns[role] = [x for x in unlabelled if role == "errors" or not _describes_another(x)]
    sheet = loader.read(files["indices"])
    beside = dict(zip(columns["indices"], columns["indices"], strict=True))
    if "errors" in files and not set(beside) <= set(columns["errors"]):
        if len(beside) != len(columns["errors"]) or set(beside) & set(columns["errors"]):
            raise loader.read(files["errors"]).top.error(
                f"the columns are {names(columns['errors'])}, but the indices are "
                f"{names(beside)}. Give each index a column of its name."
            )
        beside = dict(zip(beside, columns["errors"], strict=True))
        describer.notes.append(Message("The errors are matched to the indices by their order."))
    for column in (header for header in columns["indices"] if _has_values(sheet, header)):
        entry = describer.index(_title(sheet, column), files["indices"], column)
        describer.companions(_title(sheet, column), files["indices"], column, len(beside) == 1)
        if "errors" in files and "sd" in entry and "extra_sd" not in entry:
            is_cv = re.match(r"cv|.*[^a-z]cv$", files["errors"].stem.lower())
            key = "cv" if is_cv else "sd"
            describer.errors(_title(sheet, column), entry, key, files["errors"], beside[column])
    if not columns["catch"]:
        raise loader.read(files["catch"]).top.error("there is no column of catch. Add one.")
    return describer.description(name, describer.catch(files["catch"], columns["catch"]))
