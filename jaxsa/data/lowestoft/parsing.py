"""Reads one Lowestoft file: a table by year and age, or surveys. docs/sam.md gives the format."""

import dataclasses
import re
from collections import Counter
from pathlib import Path

import numpy as np

from jaxsa.data.dialects import plain_numbers
from jaxsa.data.stock import EARLIEST_TIMING, Survey
from jaxsa.data.table import MAX_BINS, MAX_YEARS, Table
from jaxsa.data.text import Line, is_number, read_lines, span
from jaxsa.errors import InputError
from jaxsa.messages import Message, Plural

_MAX_SURVEYS = 200


class _Cursor:
    """The lines of a file after its titles, one at a time."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.lines, self.position = plain_numbers(read_lines(path)), 2
        self.name, self.notes = path.name, notes
        marked = (line for line in self.lines if line.text.lstrip().startswith("#'"))
        code = [line.number for line in marked if "@sumof" not in line.text]
        if code:
            notes.append(
                Message(
                    "{file}, line {line}: SAM runs lines that start with #' as R code. jaxsa does "
                    "not, so any weights or correlations that they attach are not used.",
                    file=path.name,
                    line=code[0],
                )
            )

    def peek(self) -> Line | None:
        """The next line that is neither blank nor a comment."""
        later = (self.lines[i] for i in range(self.position, len(self.lines)))
        return next((line for line in later if line.words), None)

    def pass_titles(self, before_years: int) -> None:
        """Pass any titles beyond two, to so many lines before the first calendar years."""
        lines = [line for line in self.lines[: self.position + 20] if line.words]
        is_years = (all(re.fullmatch(r"[12]\d{3}", w) for w in [*ln.words, ""][:2]) for ln in lines)
        k = next((k for k, has_years in enumerate(is_years) if has_years), 0) - before_years
        titles = lines[: max(k, 0)]
        # Only the line of codes may be of numbers: any more are data, such as years from 1.
        if titles and sum(all(map(is_number, line.words)) for line in titles) <= 1:
            self.position = max(self.position, titles[-1].number)

    def take(self, what: str) -> Line:
        line = self.peek()
        if line is None:
            last = next((line for line in reversed(self.lines) if line.words), self.lines[0])
            raise last.error(f"the file ends before {what}. Add it, or correct the header.")
        self.position = line.number
        return line

    def header(self, count: int, what: str) -> tuple[Line, list[float]]:
        line = self.take(what)
        words = line.words[:count]
        words[-1] = words[-1].removesuffix("+") if "age" in what else words[-1]
        if len(words) < count or not all(map(is_number, words)):
            raise line.error(
                f'expected {what}, but found "{line.text.strip()[:60]}". Write {count} '
                "number(s) separated by spaces, and keep two lines of title at the top of the file."
            )
        return line, [line.parse(word, what) for word in words]

    def extent(self, kind: str, of: str, most: int) -> range:
        line, (first, last) = self.header(2, f"the first and last {kind} of {of}")
        are_integers = (
            first.is_integer() and last.is_integer() and last < (10_000 if kind == "year" else most)
        )
        if not (are_integers and 0 <= last - first < most):
            raise line.error(
                f"the {kind}s of {of} run from {first:g} to {last:g}. Give two whole numbers, the "
                f"smaller first, that span at most {most} {kind}s."
            )
        if first < 0 and (kind, first, last) != ("age", -1, -1):
            raise line.error(f"the first {kind} of {of} is {first:g}. It cannot be negative.")
        return range(int(first), int(last) + 1)

    def rows(
        self, labels: list[str], columns: list[str], of: str, declared: str
    ) -> tuple[np.ndarray, list[Line]]:
        """One line for each label, with a number for each column."""
        lines, rows = [], []
        for label in labels:
            line = self.take(f"the row of {of} for {label}")
            words = line.words
            if not any(map(is_number, words[: len(columns)])) and not re.match(
                r"[\d.,;-]+$", words[0]
            ):
                raise line.error(
                    f'{of} declares {declared}, but "{line.text.strip()[:40]}" stands where the '
                    f"row for {label} should be. Add the missing rows, or correct the header."
                )
            pairs = zip(words, columns, strict=False)
            rows.append([line.parse(word, f"{of}, {label}, {column}") for word, column in pairs])
            if len(words) < len(columns):
                raise line.error(
                    f"{of} declares {declared}, but {label} has {len(words)} values where "
                    f"{len(columns)} are needed ({columns[0]} to {columns[-1]}). Add the missing "
                    "value; write NA for a catch or index that was not observed."
                )
            lines.append(line)
        self._check_surplus(lines, labels, len(columns), of)
        return np.array(rows), lines

    def _check_surplus(self, lines: list[Line], labels: list[str], needed: int, of: str) -> None:
        """Whole extra columns are passed over. An extra value in one row may have shifted it."""
        widths = [len(line.words) for line in lines]
        usual = Counter(sorted(widths)).most_common(1)[0][0]
        for line, label, width in zip(lines, labels, widths, strict=True):
            if width != usual:
                raise line.error(
                    f"{of} has {width} values for {label}, but {usual} in other rows. Make the "
                    "rows equally long; look for a space inside a number."
                )
        if usual > needed and all(_unspaced_count(line) <= needed for line in lines):
            raise lines[0].error(
                f"{of} has {usual} values in each row, where {needed} are needed, and some may be "
                "the thousands of the one before. Remove any spaces within numbers, or the "
                "extra columns."
            )
        if usual > needed:
            self.notes.append(
                Plural(
                    "{file}: {count} column of {what} lies past the declared range and is ignored.",
                    "{file}: {count} columns of {what} lie past the declared range and are "
                    "ignored.",
                    usual - needed,
                    file=self.name,
                    what=of,
                )
            )


def _unspaced_count(line: Line) -> int:
    """How many numbers a row holds, if its spaces mark thousands wherever they can."""
    joined = re.sub(r"(?<!\S)[1-9]\d{0,2}(?: \d{3})+(?![\deE])", "0", " ".join(line.words))
    return len(joined.split())


def read_table(path: Path, what: str, notes: list[str]) -> Table:
    cursor = _Cursor(path, notes)
    cursor.pass_titles(0)
    years = cursor.extent("year", what, MAX_YEARS)
    ages = cursor.extent("age", what, MAX_BINS)
    line, (layout,) = cursor.header(1, "the layout code")
    if layout not in (1, 2, 3, 5):
        raise line.error(
            f"the layout code is {layout:g}. Write 1 (a row for each year), 2 (one row for all "
            "years), 3 (one number) or 5 (one number for each year)."
        )
    labels = [str(year) for year in years] if layout in (1, 5) else ["all years"]
    columns = [f"age {age}" for age in ages] if layout in (1, 2) else ["all ages"]
    declared = f"years {span(years)} and ages {span(ages)} in layout {layout:g}"
    values, lines = cursor.rows(labels, columns, what, declared)
    # Some files declare one row for all years, and then repeat it for each year.
    while layout in (2, 3) and (extra := cursor.peek()) and extra.words == lines[0].words:
        cursor.take(what)
    if (extra := cursor.peek()) is not None:
        raise extra.error(
            f"{what} declares {declared}, but has more rows than that. "
            "Remove the extra rows, or correct the header."
        )
    numbers = np.broadcast_to([line.number for line in lines], len(years))
    return Table(years, ages, values, str(path), tuple(numbers.tolist()))


def read_surveys(path: Path, earlier: list[Survey], notes: list[str]) -> list[Survey]:
    """The `earlier` surveys, from other files, and then those of this one."""
    cursor = _Cursor(path, notes)
    if not any(line.text.strip() for line in cursor.lines):
        raise InputError(f"{path} is empty. Add two lines of title, and then the surveys.")
    surveys = list(earlier)
    cursor.pass_titles(1)
    while (first := cursor.peek()) is not None:
        name = _survey_name(cursor, first, surveys)
        survey = _read_survey(cursor, name)
        if twins := [other for other in surveys if other.name == name]:
            tables = survey.observations.values, twins[0].observations.values
            if survey.years == twins[0].years and np.array_equal(*tables, equal_nan=True):
                raise first.error(f'survey "{name}" is given twice. Remove one.')
            notes.append(
                Message(
                    '{file}: two surveys are named "{name}"; the later gets a number.',
                    file=path.name,
                    name=name,
                )
            )
            survey = dataclasses.replace(survey, name=f"{name} ({len(surveys) + 1})")
        surveys.append(survey)
        if len(surveys) > _MAX_SURVEYS:
            raise first.error(f"there are over {_MAX_SURVEYS} surveys, the limit. Remove some.")
    return surveys


def _survey_name(cursor: _Cursor, first: Line, earlier: list[Survey]) -> str:
    if len(first.words) < 2 or not all(map(is_number, first.words)):
        return cursor.take("a name").text.strip()
    # These are numbers, so the name is either a line that starts with # or is absent.
    comments = [line.text.strip() for line in cursor.lines[cursor.position : first.number - 1]]
    if any(comments) and len(first.words) == 2:
        return next(filter(None, reversed(comments))).lstrip("# ") or f"Survey {len(earlier) + 1}"
    if not earlier:
        raise first.error("expected the name of a survey, after two lines of title. Add it.")
    raise first.error(
        f'survey "{earlier[-1].name}" declares years {span(earlier[-1].years)}, but has more rows '
        "than that. Correct its years, or add the name of the next survey before this line."
    )


def _read_survey(cursor: _Cursor, name: str) -> Survey:
    who = Message('survey "{name}"', name=name)
    years = cursor.extent("year", who, MAX_YEARS)
    line, (_, _, begin, end) = cursor.header(4, f"two codes and the start and end time of {who}")
    if not (EARLIEST_TIMING <= begin <= 1 and EARLIEST_TIMING <= end <= 1):
        raise line.error(
            f"{who} runs from {begin:g} to {end:g}. Give fractions of the year, from 0 to 1."
        )
    declared_ages = cursor.extent("age", who, MAX_BINS)
    ages = None if declared_ages[0] < 0 else declared_ages
    columns = ["effort", *([f"age {age}" for age in ages] if ages else ["index"])]
    declared = f"years {span(years)}" + (f" and ages {span(ages)}" if ages else "")
    values, lines = cursor.rows([str(year) for year in years], columns, who, declared)
    effort, counts = values[:, :1], values[:, 1:]
    for row in np.flatnonzero((effort[:, 0] == 0) & (counts > 0).any(axis=1)):
        raise lines[row].error(
            f"{who} has values in {years[row]}, but an effort of 0 to divide them by. "
            "Give the effort, or 1 if the values are already an index."
        )
    for row in np.flatnonzero((effort[:, 0] < 0) & (counts < 0).any(axis=1))[:1]:
        cursor.notes.append(
            Message(
                "{file}, line {line}: {survey} has a negative effort and negative values in "
                "{year}. Such rows are missing here; SAM would fit their quotient.",
                file=cursor.name,
                line=lines[row].number,
                survey=who,
                year=years[row],
            )
        )
    with np.errstate(over="ignore"):
        index = counts / np.where(effort > 0, effort, np.nan)
    table = Table(years, ages, index, line.file, tuple(line.number for line in lines))
    return Survey(name, table.without_negatives(), timing=(begin + end) / 2)
