"""`jaxsa export`."""

from pathlib import Path

from jaxsa.cli import terminal
from jaxsa.data.description import read_toml
from jaxsa.errors import InputError
from jaxsa.exports.writing import export


def run(
    folder: Path,
    to: str,
    out: Path | None,
    settings: list[str],
    config: Path | None,
    language: str,
    units: str | None,
) -> None:
    fields = {} if config is None else read_toml(config).settings
    for setting in settings:
        name, is_pair, value = setting.partition("=")
        if not is_pair:
            raise InputError(f'--set has "{setting}". Write it as NAME=VALUE.')
        fields[name.strip()] = value.strip()
    exported = export(
        folder, to, out, fields=fields, language=language, units=terminal.units(units)
    )
    for note in exported.notes:
        terminal.say(note, "Note: ")
    terminal.say(f"Wrote {', '.join(map(str, exported.files))}")
