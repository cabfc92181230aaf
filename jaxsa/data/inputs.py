"""An input with settings laid over it: its chosen data, and the notes on what is left."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxsa.data import conversion, loading, unused
from jaxsa.data.choices import Choices
from jaxsa.data.description import Description, copied, holds
from jaxsa.data.loading import Loader
from jaxsa.data.lowestoft.folder import Folder
from jaxsa.data.section import Section
from jaxsa.data.selection import Selection
from jaxsa.data.stock import Stock
from jaxsa.data.table import Table
from jaxsa.data.text import names
from jaxsa.messages import Message

# For SAM, a total and its ages are combined into numbers at age.
_COMBINED, _OBSERVED = ("catch", "landings", "ages"), ("catch_at_age", "index_at_age", "index")


@dataclass
class Input:
    """What `sources.read` found.

    Attributes:
        original: Its description, before the `settings`.
        files: The data files in `folder`, each of which must be used or named.
        lowestoft: If it is of that kind, its files.
        configs: SAM's configurations in `folder`.
    """

    original: Description
    settings: Description
    choices: Choices
    loader: Loader
    folder: Path = Path()
    files: list[Path] = field(default_factory=list)
    lowestoft: Folder | None = None
    configs: list[Path] = field(default_factory=list)

    @cached_property
    def description(self) -> Description:
        """The source with its settings, apart from their `data`. `select` changes it in place."""
        described, keys = self.original, self.settings.settings.get("sam")
        if (
            isinstance(keys, dict)
            and "config" in keys
            and isinstance(described.settings.get("sam"), dict)
        ):
            # A file of SAM's keys takes the place of those in a stock.toml.
            kept = {
                k: x for k, x in described.settings["sam"].items() if k in ("weights", "parameters")
            }
            described = dataclasses.replace(described, settings=described.settings | {"sam": kept})
        both = described.overlaid(self.settings)
        entries = {key: copied(value) for key, value in both.settings.items() if key != "data"}
        return dataclasses.replace(both, settings=entries)

    def select(self, ages: range | None = None, plus_group: bool = True) -> list[str]:
        """Keep the chosen data, and say what went. `ages` serve if the settings choose none."""
        choices, selection = self.choices, Selection(self.description, self.loader)
        if choices.surveys is not None:
            selection.keep_surveys(choices)
        if choices.years is not None:
            selection.keep_years(choices, choices.years)
        if (ages := choices.ages or ages) is not None:
            if "production" in self.description.settings:
                raise choices.section.error("ages", "has no effect on a production model.")
            population = selection.root.child("population")
            selection.keep_ages(ages, population.flag("plus_group", plus_group))
        choices.refuse_unread()
        return selection.notes

    def stock(self) -> Stock:
        """The chosen data. The input's own model is named, but added settings must be used."""
        changes = self.select()
        for name in self.description.settings.get("summed_catches", ()):
            raise unused.unused_catch(
                name,
                "this is the catch of several fleets together, which a `Stock` cannot hold",
                "Fit SAM to the input itself, or leave its file out with `ignore` under [data].",
            )
        stock, others = self._stock(changes)
        for section, key in others:
            raise section.refusal_of(key)
        return stock

    def _fill_gaps(self, place: tuple[str, ...]) -> Table | None:
        """Put the mean of its age for each missing value, and return the table if it had any."""
        section = Section(self.description)
        for step in place[:-1]:
            section = section.child(step)
        if not loading.has_data(section, place[-1]):
            return None
        entry = loading.entry(section, place[-1])
        years = Section(self.description).child("population").span("years")
        table = self.loader.tables(entry, years=years).get("both")
        if table is None or (known := table.values >= 0).all() or not known.any(axis=0).all():
            return None
        means = np.where(known, table.values, 0).sum(axis=0) / known.sum(axis=0)
        entry.entries["data"] = table.with_values(np.where(known, table.values, means))
        return table.without_negatives()

    def stock_and_settings(
        self, ages: range, plus_group: bool, modelled: Sequence[tuple[str, ...]] = ()
    ) -> tuple[Stock, Description]:
        """The chosen data for SAM, and the settings of the general model that go with them.

        Args:
            modelled: The places of the tables that have a process, and so may have gaps.
        """
        changes, settings = self.select(ages, plus_group), {}
        for place in modelled:
            if table := self._fill_gaps(place):
                target = functools.reduce(
                    lambda outer_table, key: outer_table.setdefault(key, {}), place, settings
                )
                target["data"] = table
        stock, others = self._stock(changes, stands_in=True)
        for section, key in others:
            path = (*section.keys, key)
            if path[0] in ("fleets", "surveys") and len(path) > 3 and path[2] in _COMBINED:
                raise section.refusal_of(key)
            # A quantity is taken whole, with its table. Observations keep the table that SAM has.
            depth = (
                3 + bool(set(path[2:3]) & set(_OBSERVED)) if path[0] in ("fleets", "surveys") else 2
            )
            *outer, last = path[:depth]
            source: Any = self.description.settings
            target = settings
            for step in outer:
                source, target = source[step], target.setdefault(step, {})
            target[last] = source[last]
        return stock, Description(settings, self.description.places)

    def _stock(
        self, changes: list[str], stands_in: bool = False
    ) -> tuple[Stock, list[tuple[Section, str]]]:
        """Make the stock, and list the user's settings that its data do not use."""
        root = Section(self.description)
        name = root.text("name", "Stock")
        stock = conversion.as_stock(root, name, self.loader, not changes, stands_in)
        unread = [
            (section, key) for section, key in root.unread() if (*section.keys, key)[0] != "sam"
        ]
        given = [
            (section, key)
            for section, key in unread
            if "sam" in self.original.settings
            or holds(self.settings.settings, (*section.keys, key))
            or (stands_in and not section.keys and key in ("summed_catches", "tags"))
        ]
        notes = [*self.description.notes, *changes, *stock.notes]
        if left := [section.name(key) for section, key in unread if (section, key) not in given]:
            notes.append(
                Message(
                    "Only the data are taken, and these settings are not: {settings}.",
                    settings=names(left, most=1000),
                )
            )
        return dataclasses.replace(stock, notes=tuple(notes)), given

    def notes_on_the_unused(self, config: Path | None = None) -> list[str]:
        """Call it once every table has been loaded. `config` is SAM's, if one is used."""
        used = {path.resolve() for path in (self.lowestoft.used if self.lowestoft else ())}
        used |= {config.resolve()} if config else set()
        others = [
            path
            for path in [*self.files, *self.configs]
            if path.resolve() not in used and not self.loader.usage.has_read(path)
        ]
        notes = unused.of_files(map(self.shown, others))
        if self.lowestoft and any("weights" in path.name.lower() for path in others):
            notes.append(
                Message("To weight observations, name their table as `weights` under [sam].")
            )
        return [*self.loader.usage.notes(), *notes]

    def shown(self, path: Path) -> str:
        """A file's name, with any folders between it and the input's, or else with its own."""
        is_inside = path.is_absolute() == self.folder.is_absolute()
        is_inside = is_inside and path.is_relative_to(self.folder)
        return path.relative_to(self.folder if is_inside else path.parent.parent).as_posix()
