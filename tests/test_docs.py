"""The manual's samples. Each page's run in order, in a folder with the files that it speaks of."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import ss3_folder
import tutorials
import typer

import jaxsa
from jaxsa.cli import init
from jaxsa.cli.main import app
from jaxsa.exports import sag
from jaxsa.models.building import EXAMPLE
from jaxsa.results import run_fits, run_settings

pytestmark = pytest.mark.extended

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    """Each as its title and its text."""
    text = PAGES[page].read_text(encoding="utf-8")
    return re.findall(rf'(?ms)^```{language}(?: title="(.*?)")?\n(.*?)^```', text)


@pytest.fixture
def home(page, example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jaxsa, "load", lambda folder: {"results": example}[folder])
    init.run(Path("my-stock"), None)
    Path("results").mkdir()
    shutil.copy(ROOT / "tests/stored/format-1/sam/status.csv", "results")
    years = pd.Index(range(1917, 1937), name="year")
    falling = pd.Series(np.linspace(900, 300, 20), years)
    pd.DataFrame({"ssb": falling, "recruitment": 2 * falling, "f": 0.3}).to_csv("series.csv")
    for name in ("catch", "index"):
        falling.rename(name).to_csv(f"{name}.csv")
    for name in ("weight", "numbers"):
        pd.DataFrame(1.0, years, [1, 2, 3, 4]).to_csv(f"{name}.csv")
    Path("weights.csv").write_text("fleet,year,age,weight\nSpring survey,2020,2,0.5\n")
    for title, text in blocks(page, "toml"):
        Path(title).write_text(text)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_samples_run(page, home):
    names = {}
    for _, code in blocks(page, "python"):
        exec(compile(code, str(PAGES[page]), "exec"), names)
    assert "fit" not in names or names["fit"].converged


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_samples_are_accepted(page, home, example, example_points):
    def projected(file):
        return jaxsa.project(example_points, **tomllib.loads(Path(file).read_text())).table

    def advised(file):
        agreed = tomllib.loads(Path(file).read_text())
        ahead = agreed.pop("project")
        return jaxsa.project(example, framework="ices", **agreed, **ahead).options

    def with_forecast(file):
        Path(file).write_text(Path(file).read_text().replace("2025", "2009"))
        return range(jaxsa.build(ss3_folder.write(Path.cwd()), file).forecast.n_years)

    def adopted(file):
        Path("plan.toml").write_text(blocks("closed-loop", "toml")[0][1])
        return jaxsa.advise(example_points, file).steps

    uses = {
        "plan.toml": lambda file: jaxsa.closed_loop(example_points, file, replicates=2).table,
        "choices.toml": lambda file: jaxsa.build(EXAMPLE, file).names,
        "sam.toml": lambda file: jaxsa.build(EXAMPLE, file).names,
        "estimated-m.toml": lambda file: jaxsa.build(EXAMPLE, file).names,
        "terms.toml": lambda file: jaxsa.build("my-stock", file).names,
        "formula.toml": lambda file: jaxsa.build("my-stock", file).names,
        "areas.toml": lambda file: jaxsa.build("my-stock", file).names,
        "production.toml": lambda file: jaxsa.build(file).names,
        "estimates.toml": lambda file: jaxsa.read_estimates(file).years,
        "scenario.toml": projected,
        "targets.toml": projected,
        "random.toml": lambda file: jaxsa.build(ss3_folder.write(Path.cwd()), file).random,
        "agreed.toml": advised,
        "forecast.toml": with_forecast,
        "procedure.toml": lambda file: jaxsa.advise("index.csv", file).steps,
        "watched.toml": lambda file: jaxsa.advise("index.csv", file).steps,
        "tier5.toml": lambda file: (
            jaxsa.advise(pd.read_csv("index.csv").assign(cv=0.2), file).steps
        ),
        "sag.toml": lambda file: set(tomllib.loads(Path(file).read_text())) & set(sag.FIELDS),
        "adopted.toml": adopted,
        "runs.toml": lambda file: [
            run_fits.model_of(x, None) for x in run_settings.read(file).recipes.values()
        ],
    }
    for title, _ in blocks(page, "toml"):
        assert len(uses[title](title))


def test_commands_have_the_options_that_the_manual_gives():
    program = typer.main.get_command(app)
    lines = [x for page in PAGES for _, text in blocks(page, "sh") for x in text.splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("jaxsa ")]
    for _, name, *arguments in commands:
        program.commands[name].make_context(name, arguments)
    assert {words[1] for words in commands} == set(program.commands)


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"(?m)^::: jaxsa\.(\w+)$", PAGES["api"].read_text())
    assert sorted([*listed, "__version__"]) == sorted(jaxsa.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
def test_a_tutorial_prints_what_its_page_shows(page, tmp_path):
    def words(text):
        return re.sub(r"[-+]?\d[\d,.]*(e[-+]\d+)?", " ", text).split()

    if page.stem == "from-ss3" and not tutorials.SS3_EXAMPLE.is_dir():
        pytest.skip("SS3's example is absent; set JAXSA_PEERS to the folder of reference fits")
    shown = page.read_text(encoding="utf-8")
    assert words(tutorials.followed(page, tmp_path)) == words(shown)
    assert {path.name for path in tmp_path.glob("*.png")} == set(
        re.findall(r"\((.*\.png)\)", shown)
    )
