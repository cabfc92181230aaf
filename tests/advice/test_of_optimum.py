"""Advice as a function of `optimum` is the advice of a fit, and has the derivatives of refits."""

import jax
import pytest
import small_stock

import jaxsa
from jaxsa import advice

pytestmark = pytest.mark.extended

QUICKLY = {"xla_backend_optimization_level": 0}


def test_advice_at_another_m_is_that_of_a_fit_with_that_m():
    truth = jaxsa.simulate(jaxsa.build(small_stock.settings()), seed=1)
    penalised = {"deviations": "penalised", "recruitment": {"sd": 0.4}}
    model = small_stock.with_data(truth, penalised)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model, starts=1)
    rule = {"lrp": "0.3*b0", "usr": "0.9*b0"}
    points = jaxsa.reference_points(fit, **rule)

    def advised(m):
        best = jaxsa.optimum(fit, fixed={"mortality.m": m})
        path = advice.projection_at(best, points, f=[0.1, 0.3], years=3)
        results = advice.points_at(best, points) | {"ssb": path["ssb"][2], "nll": best.nll}
        return advice.catch_at(best, points), results

    compiled = jax.jit(jax.value_and_grad(advised, has_aux=True), compiler_options=QUICKLY)
    (catch, results), slope = jax.tree.map(float, compiled(0.3))
    up, down = (float(compiled(0.3 + step)[0][0]) for step in (1e-4, -1e-4))
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-5)

    refit = jaxsa.fit(model.with_parameter("mortality.m", value=0.3), starts=1)
    others = jaxsa.reference_points(refit, **rule)
    expected = {role: others[others.named(role)] for role in ("lrp", "usr", "target", "flim")}
    ramp = {"f": "flim", "lower": "lrp", "upper": "usr"}
    table = jaxsa.project(others, f=[[0.1, 0.3]], rule=[ramp], years=3, deterministic=True).table
    by_f, by_rule = (
        rows.set_index(["quantity", "year"])["median"]
        for _, rows in table.groupby("scenario", sort=False)
    )
    assert results == pytest.approx(
        expected | {"ssb": by_f["ssb", 2023], "nll": refit.nll}, rel=1e-6
    )
    assert catch == pytest.approx(by_rule["catch", 2021], rel=1e-6)
    assert results["lrp"] != pytest.approx(points[points.lrp], rel=0.02)
