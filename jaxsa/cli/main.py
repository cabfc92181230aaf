"""The `jaxsa` command. JAX is imported inside each command, so that `--help` is instant."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from jaxsa._version import __version__
from jaxsa.errors import InputError

NOT_CONVERGED, BAD_INPUT = 1, 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxsa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fisheries stock assessment.

    Exit status: 0 done; 1 ran, but did not converge; 2 bad input.
    """


@contextmanager
def _refusing_bad_input() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None


@app.command()
def fit(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[INPUT]",
            help="A stock.toml, a folder of Lowestoft files, an ASAP3 file, or a CSV file of catch "
            "and index. Without it, the simulated example is fitted.",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Settings to lay over those of INPUT, as TOML; or a SAM model.cfg. By default "
            "a Lowestoft folder's own model.cfg.",
        ),
    ] = None,
    francis: Annotated[
        bool, typer.Option("--francis", help="Reweight multinomial compositions, and fit again.")
    ] = False,
) -> None:
    """Fit an assessment.

    Writes fit.nc, summary.json, series.csv and parameters.csv into DIR.
    """
    from jaxsa.cli import fitting

    with _refusing_bad_input():
        converged = fitting.run(source, config, out, francis)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write into.")],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="INPUT", help="Convert this input; its fit stays the same."),
    ] = None,
) -> None:
    """Write a commented stock.toml, and CSV tables to edit."""
    from jaxsa.cli import starting

    with _refusing_bad_input():
        starting.run(folder, source)


def main() -> None:
    """Run the command in a process of its own, without two costs that it has no use for."""
    # Importing and tracing make many objects and little garbage.
    gc.set_threshold(1_000_000)
    try:
        app(prog_name="jaxsa")
    except SystemExit as stop:
        # Every file is closed by now, and taking JAX apart would take as long as the fit.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(stop.code or 0))
