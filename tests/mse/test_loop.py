"""The loop against plain NumPy, against equilibrium, and against itself when a run is split."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpy_loop
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typed_stocks import OGIVE, WEIGHT, made_up, points_of

import jaxsa
from jaxsa import InputError
from jaxsa.mse import jobs, plans, running
from jaxsa.mse.measures import Summary

RULE = {"f": 0.3, "lower": 300, "upper": 700, "max_rise": 0.3, "max_fall": 0.25, "interval": 2}
BASE = {
    "rule": RULE,
    "estimator": {"sd": 0.3, "correlation": 0.5, "bias": 1.1},
    "implementation": {"sd": 0.1, "overage": 1.05},
}
MEASURES = {
    "catch": {"of": "catch", "years": [2023, 2030]},
    "safe": {"of": "ssb", "above": "lrp", "over_years": "all", "at_least": 0.9},
    "decline": {"of": "ssb", "below": {"year": 2021}, "years": [2030, 2030]},
    "lean": {"of": "catch", "below": 100, "over_years": "mean_when"},
    "aav": {"of": "catch", "over_years": "aav", "over_replicates": "median"},
    "low": {"of": "ssb", "relative_to": "0.5*b0", "over_years": "quantile", "probability": 0.1},
    "own": {"of": lambda paths: jnp.log(paths["ssb"][-1, 0])},
}
PLAN = {
    "years": 20,
    "replicates": 300,
    "keep": 300,
    "paths": ["ssb", "catch", "recruitment", "estimate", "advice"],
    "measures": MEASURES,
}


def plan(**procedures):
    return PLAN | {
        "procedures": {
            k: {p: BASE[p] | own.get(p, {}) for p in BASE} for k, own in procedures.items()
        }
    }


@pytest.fixture(scope="module")
def stock():
    return points_of(made_up(f=0.4, seed=1))


@pytest.fixture(scope="module")
def base(stock):
    return jaxsa.closed_loop(stock, plan(base={}))


def test_the_loop_and_its_measures_match_numpy_on_the_same_draws(stock, base):
    recruits, errors, catches = (
        numpy_loop.normals(0, 300, 20, "stock", name).copy()
        for name in ("recruitment", "estimate", "implementation")
    )
    for t in range(1, 20):
        errors[:, t] = 0.5 * errors[:, t - 1] + 0.75**0.5 * errors[:, t]
    phi0, selected = stock["phi0"], OGIVE / OGIVE[-2:].mean()
    arrays = {
        "m": 0.2,
        "weight": WEIGHT,
        "mature": WEIGHT * OGIVE,
        "selected": selected,
        "max_f": 5 * OGIVE[-2:].mean(),  # The cap is on F where selectivity is 1.
    }
    arrays |= {
        "numbers": np.exp(stock.facts.next_year.log_n[0]),
        "last_catch": stock.facts.series["catch"][-1],
    }
    arrays |= {"alpha": 16 / phi0, "beta": 15 / (1000 * phi0)}
    shocks = (
        0.4 * recruits - 0.08,
        np.log(1.1) + 0.3 * errors - 0.045,
        np.log(1.05) + 0.1 * catches - 0.005,
    )
    ssb, catch = numpy_loop.run(arrays, RULE, *shocks)
    assert_allclose(base.paths("ssb")[0, 0, :, :, 0], ssb, rtol=1e-7)
    assert_allclose(base.paths("catch")[0, 0, :, :, 0], catch, rtol=1e-7, atol=1e-9)
    with np.errstate(invalid="ignore"):
        lean = (catch * (catch < 100)).sum(axis=1) / (catch < 100).sum(axis=1)
    expected = {
        "catch": catch[:, 2:10].mean(axis=1),
        "safe": (ssb > stock[stock.lrp]).all(axis=1),
        "decline": ssb[:, 9] < ssb[:, 0],
        "lean": lean,
        "aav": np.abs(np.diff(catch, prepend=arrays["last_catch"])).sum(axis=1) / catch.sum(axis=1),
        "low": np.quantile(ssb, 0.1, axis=1) / stock["0.5*b0"],
        "own": np.log(ssb[:, -1]),
    }
    for name, values in expected.items():
        assert_allclose(base.values(name)[0, 0], values, rtol=1e-6, atol=1e-9, err_msg=name)
    row = base.table.set_index("measure").loc["catch"]
    assert [row.value, row.mc_error] == pytest.approx(
        [expected["catch"].mean(), expected["catch"].std(ddof=1) / 300**0.5]
    )
    assert base.overall.passes.iloc[0] == (expected["safe"].mean() >= 0.9)


def test_any_split_or_extension_gives_the_same_replicates(stock, base, tmp_path):
    for settings in ({"chunk": 7}, {"chunk": 260, "replicates": 600}):
        other = jaxsa.closed_loop(stock, plan(base={}), **settings)
        assert np.array_equal(other.paths("ssb"), base.paths("ssb"))
        assert np.array_equal(other.values("catch")[..., :300], base.values("catch"))
    assert not np.array_equal(
        jaxsa.closed_loop(stock, plan(base={}), seed=1).paths("ssb"), base.paths("ssb")
    )

    def killed(task, done, total):
        if task == "Replicates" and done >= 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxsa.closed_loop(stock, plan(base={}), chunk=50, checkpoints=tmp_path, progress=killed)
    saved = sorted((tmp_path / ".chunks").iterdir())
    saved[0].write_bytes(saved[0].read_bytes()[:200])
    resumed = jaxsa.closed_loop(stock, plan(base={}), chunk=50, checkpoints=tmp_path)
    assert resumed.resumed == 50 * (len(saved) - 1) and resumed.table.equals(base.table)
    assert not (tmp_path / ".chunks").exists()


def test_procedures_with_other_schedules_meet_the_same_errors(stock):
    found = jaxsa.closed_loop(
        stock,
        plan(yearly={"rule": {"interval": 1}}, rarely={"rule": {"interval": 3}})
        | {"yield_loss": True},
    )
    ssb, recruits, estimate = (
        found.paths(name)[0, ..., 0] for name in ("ssb", "recruitment", "estimate")
    )
    deviations = recruits[..., 1:] / ssb[..., :-1] * (1 + 15 * ssb[..., :-1] / stock["b0"])
    assert_allclose(*deviations, rtol=1e-9)
    assert_allclose(*(estimate / ssb)[..., ::3], rtol=1e-9)
    assert not np.allclose(*ssb)

    exact = {"sd": 0, "bias": 1, "correlation": 0}
    best = jaxsa.closed_loop(stock, plan(yearly={"rule": {"interval": 1}, "estimator": exact}))
    loss = 1 - found.paths("catch")[0, 0].mean() / best.paths("catch").mean()
    assert found.overall.yield_loss["yearly"] == pytest.approx(loss)
    table = found.trade_off(more=["catch"], less=["aav"])
    better = table.catch.idxmax() == table.aav.idxmin()
    assert table.dominated.sum() == better


def test_an_ensemble_is_weighted_and_a_scenario_changes_its_own_model(stock, base):
    scenario = [{"what": "recruitment", "factor": 0.5, "years": [2025, 2100]}]
    models = {
        "base": {"weight": 3},
        "poor": {"changes": scenario},
        "stress": {"weight": 0, "changes": scenario * 2},
    }
    found = jaxsa.closed_loop(stock, plan(base={}) | {"operating_models": models})
    recruits = found.paths("recruitment")[:, 0, :, 3:5, 0]
    assert_allclose(
        recruits[1:] / recruits[0], np.broadcast_to([[[1, 0.5]], [[1, 0.25]]], (2, 300, 2))
    )
    values = found.values("catch")[:, 0]
    row, each = (
        found.table.query("operating_model == 'weighted' and measure == 'catch'").iloc[0],
        [0.75, 0.25, 0] @ values,
    )
    assert [row.value, row.mc_error] == pytest.approx([each.mean(), each.std(ddof=1) / 300**0.5])


def test_the_error_of_a_median_is_its_spread_over_runs():
    runs = np.random.default_rng(0).lognormal(size=(300, 1, 1000))
    medians, errors = np.transpose([Summary(0.5).of(run, np.ones(1)) for run in runs])
    assert errors.mean() == pytest.approx(medians.std(), rel=0.1)


@pytest.mark.extended
def test_equilibrium_updated_points_and_a_catch_that_cannot_be_taken():
    """M rises, and a rule that updates FMSY ends at the MSY of the new M."""
    stock = points_of(made_up(sd=1e-12))
    procedures = {
        "updated": {"rule": {"type": "constant_f", "f": "f_msy", "update": 3}},
        "greedy": {"rule": {"type": "constant_catch", "catch": 1e4}},
    }
    measures = {
        "over": {"of": "fbar", "relative_to": "f_msy", "update": True, "over_years": "last"}
    }
    settings = {
        "years": 150,
        "replicates": 1,
        "procedures": procedures,
        "measures": measures,
        "changes": [{"what": "m", "factor": 1.5}],
    }
    found = jaxsa.closed_loop(stock, settings)
    # The same curve under the higher M.
    higher = points_of(made_up(m=0.3))
    ratio = 16 * higher["phi0"] / stock["phi0"]
    after = points_of(made_up(ratio / (4 + ratio), 0.3))
    scale = stock["b0"] * (ratio - 1) / 15 / after["b0"]
    assert found.paths("fbar")[0, 0, 0, [0, -1], 0] == pytest.approx(
        [stock["f_msy"], after["f_msy"]], rel=1e-6
    )
    assert found.paths("retained")[0, 0, 0, -1, 0] == pytest.approx(scale * after["msy"], rel=1e-6)
    assert found.overall.over["updated"] == pytest.approx(1)
    assert (
        found.overall.catch_shortfalls.tolist() == [0, 1] and np.isfinite(found.paths("ssb")).all()
    )


def test_a_replay_under_the_historical_catches_is_the_history(public):
    ages = pd.read_csv(public / "haddock/public/egb_om_at_age.csv")
    names = {
        "m": "m",
        "selectivity": "selectivity",
        "maturity": "proportion_mature",
        "weight": "stock_weight_kg",
        "catch_weight": "catch_weight_kg",
        "numbers": "n_thousands",
    }
    alive = ages.n_thousands * np.exp(-0.25 * (ages.m + ages.apical_f * ages.selectivity))
    z = ages.m + ages.apical_f * ages.selectivity
    caught = ages.n_thousands * (z - ages.m) / z * -np.expm1(-z) * ages.catch_weight_kg
    by_year = (
        pd.DataFrame(
            {"ssb": alive * ages.proportion_mature * ages.stock_weight_kg, "catch": caught}
        )
        .groupby(ages.year)
        .sum()
    )
    first = ages[ages.age == 1].set_index("year")
    stock = jaxsa.read_estimates(
        by_year.assign(recruitment=first.n_thousands, f=first.apical_f),
        biology={key: {"data": ages, "column": name} for key, name in names.items()}
        | {"ages": [1, 9], "spawning_time": 0.25},
    )
    rule = {"type": "constant_catch", "fixed": by_year.catch.loc[1987:].tolist()}
    found = jaxsa.closed_loop(
        stock,
        {
            "start_year": 1987,
            "years": 33,
            "replicates": 2,
            "procedures": {"history": {"rule": rule}},
        },
    )
    assert_allclose(found.paths("ssb")[0, 0, 1, :, 0], by_year.ssb.loc[1987:], rtol=1e-6)
    assert_allclose(found.paths("fbar")[0, 0, 1, :, 0], first.apical_f.loc[1987:], rtol=1e-6)


def test_a_plan_with_a_fault_is_refused_by_name(stock):
    faults = {
        'Did you mean "max_rise"': plan(a={"rule": {"max_ries": 1}}),
        "cannot be set against ssb": PLAN | {"measures": {"a": {"of": "ssb", "above": "f_msy"}}},
        "Add an index": {"procedures": {"a": {"estimator": {"type": "index"}}}},
        "must be a number from 1": {"replicates": 0},
    }
    for words, settings in faults.items():
        with pytest.raises(InputError, match=words):
            jaxsa.closed_loop(stock, settings)
    with pytest.raises(InputError, match='no device "tpu"'):
        jaxsa.closed_loop(stock, device="tpu")


def test_the_loop_lowers_for_cuda(stock):
    trial = next(
        iter(running.trials_of(plans.read(stock, plans.described(plan(base={})))).values())
    )
    assert jobs.Job(trial, jax.devices()).exported("cuda").platforms == ("cuda",)


def test_a_machine_without_a_gpu_prepares_jobs_for_workers_with_one(stock):
    own = plans.read(stock, plans.described(plan(base={})))
    trial, workers = next(iter(running.trials_of(own).values())), jobs.devices_of("gpu", "address")
    parcel = jobs.Job(trial, workers, replicates=100).parcel()
    assert parcel.width == 128
    assert jax.export.deserialize(bytearray(parcel.code)).platforms == ("cuda",)
    if jax.default_backend() == "cpu":
        with pytest.raises(InputError, match='no device "gpu"'):
            parcel.run(range(100), 0)


SHARDED = """
import sys, jaxsa, jax, numpy as np, test_loop
jax.config.update("jax_num_cpu_devices", 3)
stock = test_loop.points_of(test_loop.made_up(f=0.4, seed=1))
own = test_loop.plans.read(stock, test_loop.plans.described(test_loop.plan(base={})))
job = test_loop.jobs.Job(next(iter(test_loop.running.trials_of(own).values())), jax.devices())
assert len(job.kernel()(np.arange(job.width))["yield"].sharding.device_set) == 3
np.save(sys.argv[1], jaxsa.closed_loop(stock, test_loop.plan(base={}), chunk=200).paths("ssb"))
"""


@pytest.mark.extended
def test_three_devices_share_the_replicates(base, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ":".join(sys.path))
    subprocess.run([sys.executable, "-c", SHARDED, tmp_path / "ssb.npy"], check=True)
    assert_allclose(np.load(tmp_path / "ssb.npy"), base.paths("ssb"), rtol=1e-12)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_same_results_when_a_worker_is_killed(stock):
    import os
    import signal

    distributed = pytest.importorskip("distributed")
    own, killed = plan(base={}) | {"replicates": 20_000}, []
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = list(client.run(os.getpid).values())

        def kill_one(task, done, total):
            if task == "Replicates" and not killed:
                killed.append(done)
                os.kill(workers[0], signal.SIGKILL)

        found = jaxsa.closed_loop(
            stock, own, chunk=500, scheduler=cluster.scheduler_address, progress=kill_one
        )
    alone = jaxsa.closed_loop(stock, own)
    assert killed == [500] and np.array_equal(found.values("catch"), alone.values("catch"))
    assert np.array_equal(found.paths("ssb"), alone.paths("ssb"))
