"""`jaxsa init`."""

import shutil
import tempfile
from pathlib import Path

from jaxsa.cli import terminal
from jaxsa.data.toml_writer import write_description
from jaxsa.errors import InputError
from jaxsa.models.building import build, settings_of

TEMPLATE = Path(__file__).parents[1] / "simulated_template"


def run(folder: Path, source: Path | None, config: Path | None = None) -> None:
    if config is not None and source is None:
        raise InputError("--config is for the input of --from. Give that too.")
    with tempfile.TemporaryDirectory() as name:
        staging = TEMPLATE if source is None else _converted(source, config, Path(name))
        files = sorted(staging.iterdir())
        for file in files:
            if (folder / file.name).exists():
                raise InputError(f"{folder / file.name} exists already. Give a new folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file in files:
                shutil.copyfile(file, folder / file.name)
        except OSError as error:
            raise InputError(
                f"{folder} cannot be written to: {error.strerror}. Give another place."
            ) from None
    terminal.say(f"Wrote {folder / 'stock.toml'} and {len(files) - 1} tables.")
    if source is None:
        terminal.say("The tables hold simulated data. Put your own in their place.")
    terminal.say(f"Next: jaxsa assess {folder / 'stock.toml'} --out results")


def _converted(source: Path, config: Path | None, staging: Path) -> Path:
    model = build(source, config)
    write_description(settings_of(model), staging)
    for note in model.notes:
        terminal.say(note, "Note: ")
    return staging
