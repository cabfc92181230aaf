"""Reads the files of cases in `tests/settings`, and finds the keys that the manual describes.

A line of such a file is a setting in TOML. It is laid over the lines that it is indented under,
and must give another result than they do. A line may hold several settings, parted by " ; ", and
`-key` removes one. Lines that begin with "+" only prepare for those under them.
"""

import contextlib
import copy
import re
import tomllib
from pathlib import Path
from unittest import mock

from jaxsa.data.section import Section

ROOT = Path(__file__).parents[2]


def cases_in(name):
    """Each case is its line, after the lines that it is indented under."""
    cases, above = [], []
    for line in (ROOT / "tests/settings" / name).read_text(encoding="utf-8").splitlines():
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        depth = (len(line) - len(line.lstrip())) // 4
        above = [*above[:depth], line.strip()]
        if not above[-1].startswith("+"):
            cases.append(tuple(above))
    return cases


def _path(setting):
    return setting.partition(" = ")[0].lstrip("-").split(".")


def settings_of(base, lines):
    """A number in the path of a key is a position in a list."""
    settings = copy.deepcopy(base)
    for setting in (part for line in lines for part in line.lstrip("+ ").split(" ; ")):
        *parents, key = _path(setting)
        table = settings
        for parent in parents:
            table = table[int(parent)] if isinstance(table, list) else table.setdefault(parent, {})
        if setting.startswith("-"):
            del table[key]
        else:
            table[key] = tomllib.loads(f"value = {setting.partition(' = ')[2]}")["value"]
    return settings


def changed_keys(cases):
    """Only a line that sets nothing else shows that a key has an effect."""
    lines = [case[-1].split(" ; ") for case in cases]
    settings = [[part for part in line if not part.startswith("-")] for line in lines]
    return {key for line in settings if len(line) == 1 for key in _path(line[0])}


@contextlib.contextmanager
def recording(keys):
    """Adds each key that jaxsa asks any table of settings for."""
    is_given = Section.__contains__

    def record(section, key):
        keys.add(key)
        return is_given(section, key)

    with mock.patch.object(Section, "__contains__", record):
        yield


def _words(text):
    code = " ".join(re.findall(r"`([^`]+)`", text))
    return set(re.findall(r"\b[a-z][a-z0-9_]*", re.sub(r'"[^"]*"', "", code)))


def documented_keys(pages, asked_for):
    """Those in the pages' tables of keys, and any other that they name and that jaxsa asks for."""
    keys = set()
    for page in pages:
        text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
        text = re.sub(r"(?s)```.*?```", "", text)
        keys |= _words(text) & asked_for
        for rows in re.findall(r"(?m)^\| (?:Key|Setting) \|.*\n((?:\|.*\n)+)", text):
            keys |= _words(" ".join(row.split("|")[1] for row in rows.splitlines()))
    return keys
