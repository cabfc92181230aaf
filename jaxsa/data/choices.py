"""The table `[data]` of the settings: which files, years, ages and surveys to use."""

import fnmatch
from pathlib import Path

from jaxsa.data.section import Section
from jaxsa.data.table import MAX_BINS


class Choices:
    """What is None was not chosen.

    Attributes:
        ages: The last is a plus group.
        files: The file for each role, among Lowestoft files or JABBA's.
    """

    def __init__(self, root: Section) -> None:
        self.section = section = root.child("data")
        self.years: range | None = section.span("years", None)
        self.ages: range | None = section.span("ages", None, range(MAX_BINS))
        self.surveys: list[str] | None = section.texts("surveys", None)
        self._patterns: list[str] = section.texts("ignore", [])
        self._matched: set[str] = set()

    @property
    def files(self) -> Section:
        return self.section.child("files")

    def ignores(self, path: Path) -> bool:
        name = path.name.lower()
        patterns = {x for x in self._patterns if fnmatch.fnmatchcase(name, Path(x).name.lower())}
        self._matched |= patterns
        return bool(patterns)

    def refuse_unread(self) -> None:
        """Call it once the input has been read."""
        self.section.refuse_unread()
        for pattern in self._patterns:
            if pattern not in self._matched:
                raise self.section.error(
                    "ignore", f'has "{pattern}", which is no file of the input. Correct it.'
                )
