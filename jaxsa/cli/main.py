"""The `jaxsa` command. JAX is imported inside each command, so that `--help` is instant."""

import gc
import importlib
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsa._version import __version__
from jaxsa.cli import terminal
from jaxsa.errors import InputError

NOT_CONVERGED, BAD_INPUT = 1, 2

Results = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `jaxsa fit` wrote.")]
Settings = Annotated[Path | None, typer.Option(metavar="FILE", help="More settings, as TOML.")]
UsePosterior = Annotated[bool, typer.Option("--posterior", help="Use the draws of `jaxsa sample`.")]
Force = Annotated[
    bool, typer.Option("--force", help="Use a fit that did not converge. Every output says so.")
]
Seed = Annotated[int, typer.Option(metavar="S", min=0, help="For the random numbers.")]

Input = Annotated[
    Path | None,
    typer.Argument(
        metavar="[INPUT]",
        help="A stock.toml, Lowestoft files (their folder or index), an ASAP3 file, the folder "
        "of a Stock Synthesis model, a CSV file of "
        "catch and indices, or a folder of JABBA's files. Without it, the simulated example is "
        "used.",
    ),
]
Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Settings to lay over those of INPUT, as TOML; or a SAM model.cfg. By default "
        "the one that lies with Lowestoft files. SAM's keys replace that file, unless "
        "inherit = true.",
    ),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Lrp = Annotated[
    str | None,
    typer.Option(
        metavar="POINT",
        help="Such as 0.25*b0, b_recover or 80000. By default 0.4 of BMSY or its proxy.",
    ),
]
Usr = Annotated[str | None, typer.Option(metavar="POINT", help="By default twice the LRP.")]
Flim = Annotated[str | None, typer.Option(metavar="POINT", help="By default f_msy or f_spr.")]
Framework = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Whose rules to follow: dfo (the default), ices, us, us-west-coast-rockfish, "
        "us-west-coast-flatfish, us-alaska or us-northeast. A stock with a [forecast] has "
        "ss3 as its default, which follows that.",
    ),
]
Advice = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Settings of the reference points as TOML, such as agreed values; and those of the "
        "projection under [project]. The same file serves every command of advice.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, to run on its workers.")
]
Language = Annotated[str, typer.Option(metavar="CODE", help="Of the report: en or fr.")]
Units = Annotated[
    str | None,
    typer.Option(metavar="B,N", help="Labels for biomass and numbers, such as t,thousands."),
]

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


def _run(command: str, *arguments: Any, **options: Any) -> None:
    """Import and call a function of this package. It returns False if it did not converge."""
    module, function = command.split(".")
    terminal.allow_any_letter()
    try:
        run = getattr(importlib.import_module(f"jaxsa.cli.{module}"), function)
        with terminal.plain_warnings():
            converged = run(*arguments, **options)
        if converged is False:
            raise typer.Exit(NOT_CONVERGED)
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None


@app.command()
def assess(
    source: Input = None,
    out: Out = Path("results"),
    config: Config = None,
    lrp: Lrp = None,
    usr: Usr = None,
    flim: Flim = None,
    framework: Framework = None,
    advice: Advice = None,
    language: Language = "en",
    units: Units = None,
) -> None:
    """Take a stock from its files to one report.

    Runs fit, check, status, sensitivity, project, mse and report. Steps that DIR holds already for
    the same input are kept, so a run that was stopped goes on when it is given again.
    """
    points = {"lrp": lrp, "usr": usr, "flim": flim, "framework": framework, "advice": advice}
    _run("assess.assess", source, out, units, config=config, language=language, **points)


@app.command()
def fit(
    out: Out,
    source: Input = None,
    config: Config = None,
    francis: Annotated[
        bool, typer.Option("--francis", help="Reweight multinomial compositions, and fit again.")
    ] = False,
    starts: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Search from N starts, and keep the best. By default 20 where several optima "
            "are likely.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="FROM",
            help="A folder of results; a parameters.csv; values by name, as TOML; or a "
            "jitter.csv, for its best run, or jitter.csv:7 for another.",
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Fit an assessment.

    Writes fit.nc, summary.json, series.csv and parameters.csv into DIR.
    """
    _run("fit.run", source, config, out, francis, start, starts=starts, seed=seed)


@app.command()
def check(
    folder: Results,
    peels: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Peels, and hindcasts. By default 5.")
    ] = None,
    jitters: Annotated[int, typer.Option(metavar="N", help="Jittered starts.")] = 20,
    simulations: Annotated[int, typer.Option(metavar="N", help="Refits in the self-test.")] = 50,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A parameter to profile. Repeatable.")
    ] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A diagnostic to leave out, such as self_test. Repeatable."
        ),
    ] = None,
    compare: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Another fit to compare by AIC. Repeatable."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Run the diagnostics of a fit.

    Writes diagnostics.json and a table for each diagnostic into DIR.
    """
    counts = {"peels": peels, "jitters": jitters, "simulations": simulations}
    _run(
        "check.check",
        folder,
        compare or [],
        profiles=profile,
        skip=skip or (),
        seed=seed,
        **counts,
    )


@app.command()
def sample(
    folder: Results,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws in each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(metavar="N", help="Warm-up in each chain.")] = 300,
    chains: Annotated[int, typer.Option(metavar="N", help="The number of chains.")] = 4,
    thin: Annotated[int, typer.Option(metavar="N", help="Iterations for each draw kept.")] = 1,
    laplace: Annotated[
        bool, typer.Option("--laplace", help="Sample the fixed effects under the Laplace marginal.")
    ] = False,
    target_acceptance: Annotated[
        float, typer.Option(metavar="P", help="Nearer 1 gives fewer divergences, more slowly.")
    ] = 0.95,
    seed: Seed = 0,
) -> None:
    """Draw from the posterior by MCMC.

    Writes posterior.nc, posterior.json and tables into DIR.
    """
    counts = {"draws": draws, "warmup": warmup, "chains": chains, "thin": thin}
    _run(
        "sample.sample",
        folder,
        laplace=laplace,
        target_acceptance=target_acceptance,
        seed=seed,
        **counts,
    )


@app.command()
def sensitivity(folder: Results, advice: Advice = None) -> None:
    """Rank the data and assumptions that move the results.

    Writes sensitivity.csv into DIR.
    """
    _run("sensitivity.sensitivity", folder, advice)


@app.command()
def status(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...",
            help="Folders that `jaxsa fit` wrote, or tables of another program's estimates. "
            "Several form an ensemble.",
        ),
    ],
    lrp: Lrp = None,
    usr: Usr = None,
    flim: Flim = None,
    framework: Framework = None,
    advice: Advice = None,
    config: Settings = None,
    posterior: UsePosterior = False,
    force: Force = False,
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="W",
            help="equal, aic, skill, or numbers such as 2,1,1. By default equal, or as declared "
            "for `jaxsa runs`.",
        ),
    ] = None,
    combine: Annotated[
        str, typer.Option(metavar="WAY", help="pool, mean or pessimistic.")
    ] = "pool",
    smooth: Annotated[
        str | None,
        typer.Option(metavar="N", help="Smooth the indicator over N years, or by loess."),
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="An earlier assessment, to explain the change."),
    ] = None,
    next_year: Annotated[
        bool, typer.Option("--next-year", help="Also give status in the year after the data.")
    ] = False,
    yield_curve: Annotated[
        bool, typer.Option("--yield-curve", help="Also write the equilibria over a range of F.")
    ] = False,
) -> None:
    """Give reference points and stock status.

    Writes reference_points.csv, status.csv and status.json into the first DIR.
    """
    _run(
        "status.status",
        folders,
        config,
        posterior,
        weights,
        combine,
        smooth,
        previous,
        force=force,
        advice=advice,
        lrp=lrp,
        usr=usr,
        flim=flim,
        framework=framework,
        next_year=next_year or None,
        yield_curve=yield_curve or None,
    )


@app.command()
def project(
    folder: Results,
    catch: Annotated[
        list[str] | None, typer.Option(metavar="T", help="A yearly catch. Repeatable.")
    ] = None,
    f: Annotated[
        list[str] | None,
        typer.Option("--f", metavar="F", help="An Fbar, or a point such as f_msy. Repeatable."),
    ] = None,
    multiplier: Annotated[
        list[float] | None, typer.Option(metavar="X", help="Of the last F. Repeatable.")
    ] = None,
    rule: Annotated[
        bool, typer.Option("--rule", help="Flim, falling to 0 from the USR to the LRP.")
    ] = False,
    risk: Annotated[
        list[float] | None,
        typer.Option(
            metavar="P", help="The catch with this risk of SSB under the LRP a year on. Repeatable."
        ),
    ] = None,
    years: Annotated[
        int | None, typer.Option(metavar="N", help="Years of advice. By default 10.")
    ] = None,
    interim_catch: Annotated[
        float | None,
        typer.Option(metavar="T", help="The catch of a year before the advice begins."),
    ] = None,
    interim_f: Annotated[float | None, typer.Option(metavar="F", help="Or its Fbar.")] = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Give the time to rebuild, also with no fishing.")
    ] = False,
    by_fleet: Annotated[
        bool, typer.Option("--by-fleet", help="Give each fleet's landings and releases.")
    ] = False,
    decision_table: Annotated[
        bool, typer.Option("--decision-table", help="Give the West Coast's decision table.")
    ] = False,
    draws: Annotated[int | None, typer.Option(metavar="N", help="By default 2,000.")] = None,
    framework: Framework = None,
    advice: Advice = None,
    config: Settings = None,
    posterior: UsePosterior = False,
    force: Force = False,
    seed: Annotated[int | None, typer.Option(metavar="S", help="For the random numbers.")] = None,
) -> None:
    """Project the stock under options for F or catch.

    Writes projection.csv, catch_options.csv and risks.csv into DIR.
    """
    options = {"catch": catch, "f": f, "multiplier": multiplier, "rule": rule, "risk": risk}
    more = {
        "years": years,
        "draws": draws,
        "seed": seed,
        "rebuild": rebuild,
        "by_fleet": by_fleet or None,
        "decision_table": decision_table or None,
        "framework": framework,
    }
    _run(
        "project.project",
        folder,
        config,
        posterior,
        force=force,
        advice=advice,
        interim_catch=interim_catch,
        interim_f=interim_f,
        **options,
        **more,
    )


@app.command()
def mse(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="DIR...", help="Folders of results, each an operating model."),
    ] = None,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Procedures, scenarios and measures, as TOML."),
    ] = None,
    replicates: Annotated[int | None, typer.Option(metavar="N", help="By default 1,000.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="For the random numbers.")] = None,
    chunk: Annotated[
        int | None,
        typer.Option(metavar="N", help="Replicates to save, or send to a worker, at once."),
    ] = None,
    scheduler: Scheduler = None,
    device: Annotated[str | None, typer.Option(metavar="KIND", help="cpu, gpu or tpu.")] = None,
    framework: Framework = None,
    advice: Advice = None,
    posterior: UsePosterior = False,
    force: Force = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default the first DIR.")
    ] = None,
) -> None:
    """Test harvest rules in closed-loop simulation.

    Writes mse.nc and performance.csv. A run that was stopped resumes when it is given again.
    """
    _run(
        "mse.run",
        folders or [],
        plan,
        out,
        posterior,
        chunk,
        scheduler,
        device,
        force=force,
        advice=advice,
        framework=framework,
        replicates=replicates,
        seed=seed,
    )


@app.command()
def advise(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="A table, a folder of tables, or a folder of results."),
    ],
    procedure: Annotated[
        Path, typer.Option(metavar="FILE", help="The estimator and the rule, as TOML.")
    ],
    out: Out = Path("advice"),
    year: Annotated[
        int | None, typer.Option(metavar="Y", help="By default the first after the data.")
    ] = None,
    loop: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Results of `jaxsa mse`, to check exceptional circumstances by."
        ),
    ] = None,
    force: Force = False,
    language: Language = "en",
    units: Units = None,
) -> None:
    """Give this year's advice from this year's data, by an adopted procedure.

    Writes advice.json and advice.html into DIR.
    """
    options = {"year": year, "loop": loop, "force": force, "language": language}
    _run("advise.run", data, procedure, out, units, **options)


@app.command()
def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Two or more folders of results, the oldest first."),
    ],
    out: Out,
    base: Annotated[
        bool, typer.Option("--base", help="Set each against the first, not the one before it.")
    ] = False,
    language: Language = "en",
    units: Units = None,
) -> None:
    """Compare runs, and say which changed data moved the results.

    Writes compare.html and its tables into the folder given with --out.
    """
    _run("assess.compare", folders, out, base, language, units)


@app.command()
def runs(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A base and its changes, as TOML.")],
    out: Out,
    scheduler: Scheduler = None,
    language: Language = "en",
    units: Units = None,
) -> None:
    """Fit a set of runs: sensitivities, a bridge, a grid or an ensemble.

    Writes a folder for each, runs.csv and compare.html into DIR. Runs that it holds are kept.
    """
    _run("runs.run", file, out, scheduler, language, units)


@app.command()
def report(folder: Results, language: Language = "en", units: Units = None) -> None:
    """Write one page of all that a folder of results holds.

    Writes report.html and its tables into DIR.
    """
    _run("assess.report", folder, language, units)


@app.command()
def export(
    folder: Results,
    to: Annotated[str, typer.Option(metavar="FORMAT", help="sag, taf, flstock, asar or docx.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A folder or a file. By default DIR/export/FORMAT."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A field of sag. Repeatable."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Such fields, as TOML.")
    ] = None,
    language: Language = "en",
    units: Annotated[
        str | None,
        typer.Option(metavar="B,N", help="The input's biomass and numbers, such as t,thousands."),
    ] = None,
) -> None:
    """Write results in a format that another body or program takes."""
    _run("export.run", folder, to, out, settings or [], config, language, units)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write into.")],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="INPUT", help="Convert this input; its fit stays the same."),
    ] = None,
    config: Config = None,
) -> None:
    """Write a commented stock.toml, and CSV tables to edit."""
    _run("init.run", folder, source, config)


@app.command()
def doctor() -> None:
    """Show the versions, devices and cache, and check that each device gives the known numbers."""
    _run("doctor.run")


def main() -> None:
    """Run the command in a process of its own, without the costs that it has no use for."""
    # Importing and tracing make many objects and little garbage.
    gc.set_threshold(1_000_000)
    # Compiled code need not name the Python line of each operation, nor idle BLAS threads spin.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
    try:
        app(prog_name="jaxsa")
    except SystemExit as stop:
        # Every file is closed by now, and taking JAX apart would take as long as the fit.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(stop.code or 0))
