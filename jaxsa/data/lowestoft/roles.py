"""Finds which Lowestoft file holds what: by the settings, an index file, names, and then codes."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxsa.data import loading, unused
from jaxsa.data.choices import Choices
from jaxsa.data.recognition import Kind, kind_of
from jaxsa.data.text import as_on_windows, find_file, names, read_lines, visible
from jaxsa.errors import InputError
from jaxsa.messages import Message

# For each role: what it holds, its code, SAM's name for its file, and other usual names.
ROLES = {
    "catch_numbers": (Message("catch in numbers"), 25, "cn", "canum catnum caa"),
    "catch_weight": (Message("catch weight"), 26, "cw", "weca catwt"),
    "landed_numbers": (Message("landings in numbers"), 2, "ln", "lanum lannum landnum"),
    "landed_weight": (Message("landed weight"), 3, "lw", "wela welan"),
    "landed_fraction": (Message("the landed fraction"), None, "lf", "landfrac"),
    "discard_numbers": (Message("discards in numbers"), 22, "dn", "dinum disnum discnum discards"),
    "discard_weight": (Message("discard weight"), 23, "dw", "wedi wedis"),
    "stock_weight": (Message("stock weight"), 4, "sw", "west stwt"),
    "natural_mortality": (Message("natural mortality"), 5, "nm", "natmor natmort"),
    "maturity": (Message("maturity"), 6, "mo", "matprop propmat maturity mat"),
    "f_before_spawning": (Message("the fraction of F before spawning"), 7, "pf", "fprop propf"),
    "m_before_spawning": (Message("the fraction of M before spawning"), 8, "pm", "mprop propm"),
    "surveys": (Message("the surveys"), None, "survey", "surveys fleet fleets tun tuning"),
}
OF_FLEETS = list(ROLES)[:7]
_NUMBERS = ("catch_numbers", "landed_numbers", "discard_numbers")
# Totals in weight, and another program's F and numbers. No model here needs them.
_UNNEEDED = "unneeded"
_BY_CODE = {code: role for role, (_, code, *_) in ROLES.items() if code}
_BY_CODE |= dict.fromkeys([1, 21, 24, 27, 28], _UNNEEDED)
_SHORT = {short: role for role, (*_, short, _) in ROLES.items()}
_LONG = {word: role for role, (*_, words) in ROLES.items() for word in words.split()}
_LONG |= dict.fromkeys(["caton", "laton", "diton"], _UNNEEDED)
_SUFFIXES = (".dat", ".txt", ".low", ".vpa", ".prn", ".csv", "")
_NOT_DATA = (
    ".r",
    ".rmd",
    ".rproj",
    ".md",
    ".py",
    ".toml",
    ".sh",
    ".bat",
    ".html",
    ".pdf",
    ".png",
    ".json",
)
# How sure a name makes a role: SAM's own, a usual word in it, or a part of it.
_EXACT, _USUAL, _PARTIAL, _NONE = range(4)


@dataclass
class _File:
    path: Path
    kind: Kind
    role: str = ""
    rank: int = _NONE
    fleet: int | None = None
    is_sum: bool = False

    @property
    def is_catch(self) -> bool:
        is_table = self.kind.name == "table" or self.rank == _EXACT
        return self.role in _NUMBERS and is_table and not unused.describes_errors(self.path.stem)


def _named(path: Path) -> _File:
    """A file with the role that its name suggests. A survey file is known by its content."""
    file, suffix = _File(path, kind_of(path)), path.suffix.lower()
    stem = path.stem.lower() if suffix in _SUFFIXES else path.name.lower()
    words = re.findall(r"[a-z]+|\d+", stem) or [""]
    if len(words) > 1 and words[-1].isdigit() and not re.fullmatch(r"(19|20)\d\d", words[-1]):
        file.fleet = int(words.pop())
    if words[-1] == "sum" and len(words) > 1:
        file.is_sum = bool(words.pop())
    is_exact = suffix == ".dat" and len(words) == 1
    guesses = [
        *([(_EXACT if is_exact else _USUAL, _SHORT[words[-1]])] if words[-1] in _SHORT else []),
        *((_USUAL, _LONG[word]) for word in words if word in _LONG),
        *((_PARTIAL, role) for word, role in _LONG.items() if len(word) > 3 and word in stem),
        *((_PARTIAL, _SHORT[word]) for word in words if word in _SHORT),
        *((_PARTIAL, role) for word, role in _SHORT.items() if words[-1].endswith(word)),
    ]
    if suffix in (".bak", ".old") or path.name.endswith("~"):
        return file
    if file.kind.name == "surveys":
        file.role, file.rank = "surveys", _EXACT if stem == "survey" else _USUAL
        return file
    for rank, role in guesses:
        # A damaged file keeps a usual name's role, so that its fault is reported.
        is_usual = rank <= _USUAL and suffix in (".dat", ".txt") and not file.kind.name
        if (file.kind.name == "table" and role != "surveys") or is_usual:
            file.role, file.rank = role, rank
            break
    if file.role not in OF_FLEETS and file.fleet is not None:
        file.fleet, file.rank = None, max(file.rank, _USUAL)
    return file


def data_folder(folder: Path) -> Path | None:
    """The folder itself or its `data`, whichever holds Lowestoft files."""
    for candidate in filter(None, (folder, find_file(folder, "data"))):
        files = (
            [_named(path) for path in visible(candidate) if path.is_file()]
            if candidate.is_dir()
            else []
        )
        if any(f.kind.name in ("table", "surveys", "index") or f.rank == _EXACT for f in files):
            return candidate
    return None


class Roles:
    """The files of one stock.

    Attributes:
        files: By role and then by the fleet's number, which is None for a file that all share.
        sums, tags: The files of the catch of several fleets together, and any file of tags.
        further_fleets: The names of such files, even if they are ignored.
    """

    def __init__(self, source: Path, choices: Choices) -> None:
        self.choices, self.notes = choices, []
        self.folder = source.parent if source.is_file() else data_folder(source) or source
        everything = [_named(path) for path in visible(self.folder) if path.is_file()]
        self._all = [file for file in everything if file.path.suffix.lower() not in _NOT_DATA]
        self._candidates = [file for file in self._all if not choices.ignores(file.path)]
        self.files: dict[str, dict[int | None, Path]] = defaultdict(dict)
        self.index = source if source.is_file() else self._only_index()
        self._take_chosen()
        self._chosen = set(self.files)
        if self.index is not None:
            self._take_listed(self.index)
        self._take_named()
        self._take_coded()
        self._refuse_unused_catch()
        sums = sorted(file.path for file in self._all if file.is_sum and file.is_catch)
        self.sums = [file.path for file in self._candidates if file.path in sums]
        self.tags = next((file.path for file in self._all if file.kind.name == "tags"), None)
        self.further_fleets = [path.name for path in [*sums, self.tags] if path]

    def others(self) -> list[Path]:
        """All files of the folder that may hold data, apart from the index and configurations."""
        files = (file for file in self._all if file.kind.name != "config")
        return [file.path for file in files if file.path != self.index]

    def _is_taken(self, path: Path) -> bool:
        return any(path in by_fleet.values() for by_fleet in self.files.values())

    def _only_index(self) -> Path | None:
        indices = [file.path for file in self._candidates if file.kind.name == "index"]
        if len(indices) > 1:
            raise InputError(
                f"{self.folder} has the index files {names(path.name for path in indices)}. Give "
                "one of them as the input, in place of the folder."
            )
        return indices[0] if indices else None

    def _take_chosen(self) -> None:
        section = self.choices.files
        for role in ROLES:
            given = section.texts(role, [])
            if len(given) > 1 and role not in (*OF_FLEETS, "surveys"):
                raise section.error(role, "must be one file.")
            for number, name in enumerate(given, 1):
                path = as_on_windows(self.folder, name)
                path = path if os.path.isfile(path) else loading.find(section, role, name)  # noqa: PTH113
                self.files[role][number if len(given) > 1 else None] = path

    def _listed(self, index: Path) -> Iterator[_File]:
        for line in read_lines(index)[2:]:
            if not line.words or set(line.words[0]) == {"*"}:
                continue
            written = line.text.partition("#")[0].strip(" \t'\",;")
            # A comment may follow the name, and a path may be that of the author's own machine.
            tries = (written, line.words[0], unused.short(written))
            paths = [as_on_windows(self.folder, name) for name in tries]
            file = _named(next(filter(os.path.isfile, paths), paths[0]))
            if self.choices.ignores(file.path):
                continue
            if not os.path.isfile(file.path):  # noqa: PTH113  (it never raises)
                if file.role != _UNNEEDED:
                    raise line.error(
                        f'"{written}" is not a file. Correct its name, or write **** for none.'
                    )
                self.notes.append(
                    Message(
                        "{index} names {file}, which is absent and not needed.",
                        index=index.name,
                        file=written,
                    )
                )
            else:
                yield file

    def _take_listed(self, index: Path) -> None:
        """Codes decide, unless they repeat: SAM writes the same one in every file."""
        listed = list(self._listed(index))
        codes = Counter(
            f.kind.code for f in listed if _BY_CODE.get(f.kind.code, _UNNEEDED) != _UNNEEDED
        )
        by_code = max(codes.values(), default=0) == 1
        has_parts = bool({22, 25} & set(codes))
        for file in listed:
            coded = _role_of_code(file.kind.code, has_parts)
            is_clear = by_code or (not file.role and codes[file.kind.code] <= 1)
            if coded == _UNNEEDED and file.rank <= _USUAL:
                continue  # the code 1 is often left in files of other kinds
            if coded and is_clear and file.role != "landed_fraction":
                file.role = coded
            if not file.role and not self._is_taken(file.path):
                raise InputError(
                    f"{index} names {file.path.name}, but neither its code nor its name says what "
                    "it holds. Name it under [data.files] in the settings, or correct its code."
                )
        by_role = defaultdict(list)
        for file in listed:
            if file.role in ROLES and file.role not in self._chosen and not file.is_sum:
                file.rank = _EXACT
                by_role[file.role].append(file)
        for role, files in by_role.items():
            if role == "surveys":
                self.files[role] = {k: file.path for k, file in enumerate(files)}
            else:
                self._take(role, files)
        # Other stocks may share the folder, under other prefixes.
        prefix = os.path.commonprefix([file.path.name.lower() for file in listed])  # noqa: RUF071
        self._candidates = [
            file
            for file in self._candidates
            if file.path.name.lower().startswith(prefix) and (file.is_sum or not file.is_catch)
        ]

    def _take(self, role: str, files: list[_File]) -> None:
        """The surest file for each fleet. Copies of one file are no rivals."""
        by_fleet = defaultdict(list)
        for file in files:
            if not self._is_taken(file.path):
                by_fleet[file.fleet if role in OF_FLEETS else None].append(file)
        for fleet, of_fleet in by_fleet.items():
            best = min(file.rank for file in of_fleet)
            rivals = [file.path for file in of_fleet if file.rank == best]
            if any(_body(path) != _body(rivals[0]) for path in rivals[1:]):
                raise self._ask(role, rivals)
            self.files[role][fleet] = rivals[0]
        if role in _NUMBERS and len(self.files[role]) > 1 and None in self.files[role]:
            raise self._ask(role, list(self.files[role].values()))

    def _ask(self, role: str, rivals: list[Path]) -> InputError:
        several = role in (*OF_FLEETS, "surveys")
        return InputError(
            f"{self.folder}: {names(path.name for path in rivals)} could each hold "
            f'{ROLES[role][0]}. Choose in a file of settings, with {role} = "{rivals[0].name}" '
            f"under [data.files]{', or with a list to use several' * several}."
        )

    def _take_named(self) -> None:
        for role in ROLES:
            files = [file for file in self._candidates if file.role == role and not file.is_sum]
            files = [
                file
                for file in files
                if file.is_catch or role not in _NUMBERS or not file.kind.name
            ]
            if not self.files.get(role) and files:
                self._take(role, files)

    def _take_coded(self) -> None:
        """Fill each role that is needed by the codes of the tables whose names say nothing."""
        nameless = [f for f in self._candidates if not f.role and f.kind.name == "table"]
        nameless = [f for f in nameless if f.path.suffix.lower() not in (".bak", ".old")]
        has_catch = any(self.files.get(role) for role in _NUMBERS[:2])
        has_parts = any(file.kind.code in (22, 25) for file in nameless)
        for file in nameless:
            file.role = _role_of_code(file.kind.code, has_parts or not self._is_total())
            # SAM's code is that of a catch, whatever the file holds.
            file.role = "" if has_catch and file.kind.code == 2 else file.role
        for role in ROLES:
            if not self.files.get(role) and (files := [f for f in nameless if f.role == role]):
                self._take(role, files)

    def _is_total(self) -> bool:
        return not (self.files.get("landed_numbers") or self.files.get("discard_numbers"))

    def _refuse_unused_catch(self) -> None:
        used = [path for role in _NUMBERS for path in self.files.get(role, {}).values()]
        for file in self._candidates:
            is_used = file.role in self._chosen or self._is_taken(file.path)
            if file.is_sum and file.role == "catch_numbers":
                continue
            if not file.is_catch or (is_used and not file.is_sum):
                continue
            if file.is_sum or all(_body(file.path) != _body(path) for path in used):
                raise unused.unused_catch(
                    str(file.path),
                    "this file holds catch",
                    f'To leave it out, write ignore = ["{file.path.name}"] under [data] in a file '
                    f"of settings.{' To use it, name it under [data.files].' * (not file.is_sum)}",
                )


def _role_of_code(code: int | None, has_parts: bool) -> str:
    """Give a code's role. Without discards or a total beside them, landings are the catch."""
    role = _BY_CODE.get(code, "")  # pyright: ignore[reportArgumentType, reportCallIssue]
    as_catch = {"landed_numbers": "catch_numbers", "landed_weight": "catch_weight"}
    return role if has_parts else as_catch.get(role, role)


def _body(path: Path) -> list[list[str]]:
    return [line.words for line in read_lines(path)[2:] if line.words]
