"""Objectives by operating model and by status, and tuning to one, on a typed stock."""

import pytest
from typed_stocks import made_up, points_of

import jaxsa

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def stock():
    return points_of(made_up(f=0.3, seed=1))


def test_an_objective_can_hold_in_the_mean_and_fail_in_one_model(stock):
    def lighter(factor):
        return [{"what": "weight", "factor": factor}]

    models = {"base": {"changes": lighter(1)}, "light": {"changes": lighter(0.8)}}
    models["stress"] = {"changes": lighter(0.1), "weight": 0}
    plan = {"years": 2, "replicates": 2, "operating_models": models}
    plan["procedures"] = {"a": {"rule": {"f": 0}}}
    first_year = {"of": "ssb", "years": [2021, 2021]}
    ssb = jaxsa.closed_loop(stock, plan | {"measures": {"ssb": first_year}}).values("ssb")[0].mean()
    plan["measures"] = {
        "mean": first_year | {"at_least": 0.85 * ssb},
        "every": first_year | {"at_least": 0.85 * ssb, "every_model": True},
        "lower": first_year | {"at_least": 0.75 * ssb, "every_model": True},
    }
    status = stock.facts.series["ssb"][-1] / stock["b_msy"]
    for name, ends in (("sliding", [status - 0.2, status + 0.2]), ("void", [0, status - 0.1])):
        limit = {"relative_to": "b_msy", "status": ends, "limits": [0.05, 0.5]}
        plan["measures"][name] = {"of": "ssb", "below": 1, "at_most": limit}
    table = (
        jaxsa.closed_loop(stock, plan)
        .table.query("operating_model == 'weighted'")
        .set_index("measure")
    )
    assert table.met[["mean", "every", "lower"]].tolist() == [True, False, True]
    assert table.objective[["sliding", "void"]].tolist() == ["<= 0.275", ""]


def test_with_perfect_information_an_f_tuned_to_stay_under_fmsy_ends_there(stock):
    ranges = {"binds": [0.05, 1], "cautious": [0.01, 0.05], "reckless": [0.9, 1]}
    plan = {"years": 5, "replicates": 10, "tune_to": "under"}
    plan["measures"] = {"under": {"of": "fbar", "below": "f_msy", "at_least": 0.95}}
    plan["procedures"] = {
        k: {"rule": {"type": "constant_f"}, "tune": {"f": x}} for k, x in ranges.items()
    }
    performance = jaxsa.closed_loop(stock, plan)
    assert performance.tuned.outcome.tolist() == ["binds", "never binds", "cannot be met"]
    assert performance.tuned.value.tolist() == pytest.approx([stock["f_msy"], 0.05, 0.9], abs=3e-4)
    assert performance.overall.passes.tolist() == [True, True, False]
    assert len(performance.warnings) == 2


def test_each_stock_is_tuned_to_its_own_objective(stock):
    plan = {"years": 3, "replicates": 2, "tune_to": {"x": "x", "y": "y"}}
    plan["operating_models"] = {"a": {"stocks": {"x": {"share": 0.5}, "y": {}}}}
    plan["measures"] = {
        k: {"of": "fbar", "stock": k, "at_most": f} for k, f in (("x", 0.1), ("y", 0.3))
    }
    plan["procedures"] = {
        "a": {"rule": {"type": "constant_f", "separate": True}, "tune": {"f": [0.01, 1]}}
    }
    assert jaxsa.closed_loop(stock, plan).tuned.value.tolist() == pytest.approx(
        [0.1, 0.3], abs=3e-4
    )
