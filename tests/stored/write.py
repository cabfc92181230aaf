"""Stores the results of every kind of model, all on simulated data.

To pin a release, install it and run `python tests/stored/write.py tests/stored/format-N`. The names
of the folders begin with its version. Never rewrite those of an earlier release.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxsa
from jaxsa import Table

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))
import large_ss3_folder
import small_stock
from small_stock import YEARS, spring, trawl

ROOT = Path(__file__).resolve().parents[2]
PLAN = """
years = 6
replicates = 20
draws = 10
keep = 4
operating_models.base = { weight = 2 }
operating_models.high_m = { changes = [{ what = "m", factor = 1.3 }] }
observations.survey = { of = "biomass", cv = 0.25 }
procedures.shortcut.estimator = { type = "truth", sd = 0.2, correlation = 0.5 }
procedures.shortcut.rule = { f = "flim", lower = "lrp", upper = "usr", max_rise = 0.2 }
procedures.index.estimator = { type = "index", observation = "survey", relative_to = [2010, 2019] }
procedures.index.rule = { type = "index", intercept = 200, slope = 150, interval = 2 }
procedures.index.implementation = { sd = 0.1 }
measures.safe = { of = "ssb", above = "lrp", at_least = 0.95 }
measures.mean_catch = { of = "catch" }
"""
LENGTHS = np.arange(12.0, 80, 4)


def command(*words):
    subprocess.run([sys.executable, "-m", "jaxsa", *map(str, words)], check=True)


def store(model, folder):
    fit = jaxsa.fit(model, starts=1)
    assert fit.converged, (folder, fit.messages)
    jaxsa.save(fit, folder)


def simulated(*changes, estimated=()):
    truth = jaxsa.build(small_stock.settings(*changes))
    return small_stock.with_data(jaxsa.simulate(truth, seed=1), *changes, *estimated)


def sam_with_tags_and_modelled_weights(inputs):
    truth = jaxsa.simulate_stock(n_years=20, n_ages=5, seed=1)
    stock, rng = truth.stock, np.random.default_rng(1)
    weights = stock.stock_weight
    noisy = weights.values * rng.lognormal(0, 0.1, weights.values.shape)
    jaxsa.write_lowestoft(stock, inputs / "sam")
    numbers = jaxsa.age_table(jaxsa.fit(jaxsa.sam(stock))).set_index(["year", "age"]).numbers
    releases = [(year, age) for year in stock.years[5:-2] for age in (2, 3)]
    expected = np.array([0.6 * 2e4 * 5e4 / numbers[release] / 1000 for release in releases])
    tags = {
        "release_year": [year for year, _ in releases],
        "recapture_year": [year + 1 for year, _ in releases],
        "year_class": [year - age for year, age in releases],
        "scanned": [5e4] * len(releases),
        "released": [2e4] * len(releases),
        "recaptured": rng.negative_binomial(expected * 0.4 / 0.6, 0.4).tolist(),
    }
    process = {"sd": 0.2, "same_age": 5, "same_cohort": 1, "later_years": 3}
    weight = {"data": Table(weights.years, weights.ages, noisy), "process": process}
    return jaxsa.build(inputs / "sam", {"tags": tags, "population": {"weight": weight}})


def with_lengths(growth, **survey):
    lengths = {"data": Table(YEARS, None, 1.0, lengths=LENGTHS), "sample_size": 300}
    return simulated({"growth": growth}, trawl(lengths=lengths), spring(**survey))


def growth_that_changes():
    """Its survey has a row for each sample."""
    linf = {"value": 80, "vary": {"type": "blocks", "years": [2011], "values": [60]}}
    growth = {"linf": linf, "k": 0.3, "t0": 0, "cv": 0.1, "bins": [12, 76, 4]}
    count = {"of": "numbers", "year": [2005, 2015], "time": 0, "values": [700, 150], "sd": 0.2}
    large = {"form": "size_limit", "by": "length", "limit": 45}
    survey = {"surveys": {"Sampled": {"selectivity": large, "samples": {"count": count}}}}
    truth = jaxsa.simulate(jaxsa.build(small_stock.settings()), seed=1)
    return small_stock.with_data(truth, {"growth": growth}, survey)


def production_table(inputs):
    """Its index is a year ahead of its catch."""
    rng, biomass, rows = np.random.default_rng(4), 1000.0, ["year,catch,index,index_timing"]
    for year, f in enumerate(np.interp(range(31), [0, 16, 22, 30], [0.05, 0.45, 0.15, 0.2]), 1990):
        catch = f * biomass * rng.lognormal(0, 0.1)
        written = "" if year == 2020 else f"{catch:.1f}"
        rows.append(f"{year},{written},{0.01 * biomass * rng.lognormal(0, 0.1):.3f},0.25")
        biomass = (biomass + 0.6 * biomass * (1 - biomass / 1000) - catch) * rng.lognormal(0, 0.05)
    (inputs / "production.csv").write_text("\n".join(rows))
    return inputs / "production.csv"


def write_all(inputs, version):
    def folder(name):
        return f"{version}-{name}"

    store(sam_with_tags_and_modelled_weights(inputs), folder("tags-and-biology"))
    command("fit", ROOT / "examples/movement", "--out", folder("areas-and-seasons"))
    growth = {"linf": 80, "k": 0.3, "t0": 0, "cv": 0.1, "bins": [12, 76, 4]}
    store(with_lengths(growth), folder("lengths"))
    store(growth_that_changes(), folder("growth-by-year"))
    growth = {"first_length": 22, "second_length": 80, "ages": [1, 999], "k": 0.3}
    growth |= {"spread_young": 0.1, "spread_old": 0.1, "edges": list(LENGTHS - 2)}
    store(with_lengths(growth), folder("growth-within-the-year"))

    ss3 = large_ss3_folder.write(inputs / "ss3", 1, 15, 15)
    command("fit", ss3, "--out", folder("ss3"))
    (inputs / "random.toml").write_text('deviations = "random"')
    command("init", inputs / "converted", "--from", ss3, "--config", inputs / "random.toml")
    command("fit", inputs / "converted", "--out", folder("ss3-converted"))

    table = production_table(inputs)
    command("fit", table, "--out", folder("spict"))
    command("project", folder("spict"), "--framework", "ices", "--draws", 200)

    store(simulated(), member := folder("member"))
    command("project", member, "--framework", "us", "--draws", 200, "--rebuild")
    store(simulated(estimated=[{"mortality": {"m": 0.35}}]), ensemble := folder("ensemble"))
    command("status", ensemble, member, "--lrp", "0.3*b0", "--weights", "2,1")

    store(simulated(), loop := folder("closed-loop"))
    Path(loop, "plan.toml").write_text(PLAN.lstrip())
    command("status", loop, "--lrp", "0.25*b0")
    command("project", loop, "--draws", 200, "--catch", 200, "--rule", "--risk", 0.05)
    command("mse", loop, "--plan", Path(loop, "plan.toml"))

    store(simulated(), posterior := folder("posterior"))
    command("sample", posterior, "--chains", 2, "--draws", 400)
    command("status", posterior, "--posterior", "--lrp", "0.25*b0")

    ices = folder("ices")
    jaxsa.save(jaxsa.fit(jaxsa.sam(jaxsa.simulate_stock(n_years=20, n_ages=5, seed=1).stock)), ices)
    (inputs / "ices.toml").write_text('framework = "ices"\neqsim.replicates = 100')
    command("status", ices, "--config", inputs / "ices.toml")
    command("project", ices, "--draws", 200)
    command("sensitivity", ices)
    command("mse", ices, "--replicates", 10)


def record_likelihoods():
    """Each stored fit's joint nll at its estimates. Those that are recorded stay as they are."""
    path = Path("joint-nll.json")
    recorded = json.loads(path.read_text()) if path.exists() else {}
    for folder in sorted(Path().glob("*/")):
        fit = jaxsa.load(folder)
        joint = fit.model.trace(fit.model.joint_nll, with_priors=True)
        recorded.setdefault(folder.name, float(fit.model.evaluate(joint, fit.theta, fit.u)))
    path.write_text(json.dumps(recorded, indent=0) + "\n")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_all(scratch := Path(tempfile.mkdtemp()), jaxsa.__version__)
    shutil.rmtree(scratch)
    record_likelihoods()
