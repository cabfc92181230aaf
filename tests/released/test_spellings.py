"""Settings with `max_` and `min_` may be written as release 0.1.0 had them."""

import jax
import numpy as np
import pytest
import small_stock
from typed_stocks import made_up, points_of

import jaxsa
from jaxsa.mse import plans


def released(settings):
    if not isinstance(settings, dict):
        return settings
    return {
        key.replace("max", "most").replace("min", "least"): released(value)
        for key, value in settings.items()
    }


def test_a_plan_is_the_same_in_either_spelling():
    rule = {"max_rise": 0.1, "max_fall": 0.2, "max_change": 30, "min_rise": 4, "min_f": 0.05}
    rule["cap"] = {"start": 100, "step": 50, "max": 200}
    plan = {
        "draws": 1,
        "max_rate": 2.0,
        "procedures": {"a": {"rule": rule, "implementation": {"max_f": 0.6}}},
    }
    points = points_of(made_up(), min_group=3)
    assert points_of(made_up(), least_group=3).assumptions.min_group == 3
    new, old = (plans.read(points, plans.described(own)) for own in (plan, released(plan)))
    procedure = old.procedures["a"]
    assert jax.tree.all(jax.tree.map(np.array_equal, new.procedures["a"], procedure))
    assert procedure.limits.max_fall == 0.2 and procedure.limits.cap.max() == 200
    (operating_model,) = old.operating_models.values()
    assert operating_model.stocks[0].drawn.projector.fishing.dimensions.max_rate == 2.0
    tuned = procedure.with_values({"most_rise": 0.5, "least_f": 0.01})
    assert tuned.limits.max_rise == 0.5 and tuned.rule.values["min_f"] == 0.01


def test_a_rule_of_the_users_own_keeps_its_max_rise_to_itself():
    def rule(estimate, *, max_rise):
        return estimate.size * max_rise

    plan = {"draws": 1, "procedures": {"a": {"rule": {"type": rule, "max_rise": 0.1}}}}
    procedure = plans.read(points_of(made_up()), plans.described(plan)).procedures["a"]
    assert procedure.rule.values["max_rise"] == 0.1 and procedure.limits.max_rise is None


def test_settings_in_one_spelling_replace_those_in_the_other():
    by_catch = small_stock.trawl(f="catch", catch={"sd": None})
    for below, above in (("most_f", "max_f"), ("max_f", "most_f")):
        settings = small_stock.settings(by_catch, {"population": {below: 2}})
        assert jaxsa.build(settings, {"population": {above: 3}}).data.dimensions.max_rate == 3
    with pytest.raises(jaxsa.InputError, match=r"population\.most_f is -1"):
        jaxsa.build(small_stock.settings(by_catch, {"population": {"most_f": -1}}))
