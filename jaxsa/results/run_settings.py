"""Reads the file of `jaxsa runs`: a base, and the changes that make each run."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxsa.advice.frameworks.advice_settings import AdviceSettings
from jaxsa.data import loading, sources
from jaxsa.data.description import Description
from jaxsa.data.section import Section
from jaxsa.data.text import Location
from jaxsa.models.building import config_of

KINDS = "sensitivities", "bridge", "grid", "ensemble"
# In a run's table, all other keys are settings of the model.
_BY_NAME = "hold", "times", "times_estimate", "until"
_OWN_KEYS = "input", "advice", "weight", *_BY_NAME
_MAX_RUNS = 2000


@dataclass(frozen=True)
class Recipe:
    """All that makes one run.

    Attributes:
        hold, times, times_estimate: By parameter: the value to hold it at, a factor on its own
            value, or a factor on the base's estimate.
        until: By series, fleet or survey: the last year to use.
        advice: Its settings, or None if no advice is wanted.
    """

    source: Any
    config: Description
    advice: Description | None
    weight: float = 1.0
    hold: Mapping[str, float] = field(default_factory=dict)
    times: Mapping[str, float] = field(default_factory=dict)
    times_estimate: Mapping[str, float] = field(default_factory=dict)
    until: Mapping[str, float] = field(default_factory=dict)

    @property
    def advice_settings(self) -> AdviceSettings | None:
        return None if self.advice is None else AdviceSettings.of(self.advice)


@dataclass(frozen=True)
class RunSet:
    """The runs by name, with the base first. `columns` are parameters and points to list."""

    kind: str
    recipes: dict[str, Recipe]
    columns: list[str]


def folder_name(run: str) -> str:
    """Make a name that any file system takes."""
    return re.sub(r"[^\w.+=-]+", "-", run).strip("-.")[:80] or "run"


def _part_of(section: Section, settings: dict[str, Any]) -> Description:
    """Take some settings out of a table, with the lines that their paths are relative to."""
    depth, places = len(section.keys), section.description.places
    within = {keys[depth:]: line for keys, line in places.items() if keys[:depth] == section.keys}
    return Description(settings, {(): section.description.place(section.keys), **within})


def _table_or_file(section: Section, key: str) -> Description:
    if section.is_table(key):
        return _part_of(Section(section.description, {}, (*section.keys, key)), section.get(key))
    return config_of(loading.find(section, key, section.get(key)))


def _input(section: Section) -> Any:
    given, line = section.get("input"), section.description.place((*section.keys, "input"))
    if isinstance(given, dict):
        return given
    if not isinstance(given, str | Path):
        raise section.error("input", "must be the name of a file or a folder.")
    return Path(given) if line is None else Path(line.file).parent / given


def _by_name(section: Section, prefix: str = "") -> dict[str, float]:
    """Read numbers by name. A name with dots may be in quotes, or not."""
    numbers = {}
    for key in section.entries:
        if section.is_table(key):
            numbers |= _by_name(section.child(key), f"{prefix}{key}.")
        else:
            numbers[prefix + key] = section.number(key)
    return numbers


def _changed(recipe: Recipe, entry: Section, is_weighted: bool = False) -> Recipe:
    settings = {key: entry.get(key) for key in list(entry.entries) if key not in _OWN_KEYS}
    source = _input(entry) if "input" in entry else recipe.source
    if isinstance(settings.get("sam"), dict) and "sam" not in recipe.config.settings:
        # A run's keys are changes to the configuration of its folder, and do not replace it.
        settings["sam"] = {"inherit": True} | settings["sam"]
    advice = recipe.advice
    if "advice" in entry:
        advice = (advice or Description({})).overlaid(_table_or_file(entry, "advice"))
    by_name = {key: _by_name(entry.child(key)) for key in _BY_NAME}
    changed = {name for key in _BY_NAME[:3] for name in by_name[key]}
    for key in _BY_NAME:
        earlier = {name: x for name, x in getattr(recipe, key).items() if name not in changed}
        by_name[key] = earlier | by_name[key]
    weight = entry.number("weight", 1.0, 0) if is_weighted else 1.0
    config = recipe.config.overlaid(_part_of(entry, settings))
    return Recipe(source, config, advice, weight, **by_name)


def _grid(root: Section, base: Recipe) -> dict[str, Recipe]:
    axes = [list(axis.children()) for _, axis in root.child("grid").children()]
    recipes = {}
    for levels in itertools.islice(itertools.product(*axes), _MAX_RUNS + 1) if axes else ():
        recipe = base
        for _, entry in levels:
            recipe = _changed(recipe, entry)
        recipes[", ".join(name for name, _ in levels)] = recipe
    return recipes


def read(source: Location | Mapping[str, Any]) -> RunSet:
    root = Section(sources.settings_of(source))
    kind = root.choice("kind", KINDS, "grid" if "grid" in root.entries else KINDS[0])
    config = _table_or_file(root, "config") if "config" in root else Description({})
    advice = _table_or_file(root, "advice") if "advice" in root else None
    if kind == "ensemble":
        advice = advice or Description({})
    base = Recipe(_input(root), config, advice)
    base = _changed(base, root.child("base"), kind == "ensemble")
    recipes, previous = _grid(root, base) if kind == "grid" else {}, base
    for name, entry in root.child("runs").children() if kind != "grid" else ():
        if kind == "ensemble" and "advice" in entry.entries:
            raise entry.error("advice", "cannot differ within an ensemble. Put it at the top.")
        recipes[name] = previous = _changed(
            previous if kind == "bridge" else base, entry, kind == "ensemble"
        )
    key = "grid" if kind == "grid" else "runs"
    if not 0 < len(recipes) <= _MAX_RUNS:
        raise root.error(key, f"must give 1 to {_MAX_RUNS:,} runs, each under a name of its own.")
    folders = {"base": "base", "outdated": "outdated"}
    for name in recipes:
        if (folder := folder_name(name).lower()) in folders:
            raise root.error(
                key,
                f'has "{name}", which would share a folder with "{folders[folder]}". Rename it.',
            )
        folders[folder] = name
    columns = root.texts("columns", [])
    root.refuse_unread()
    return RunSet(kind, {"base": base, **recipes}, columns)
