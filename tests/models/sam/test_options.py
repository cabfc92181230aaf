import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sam_cases import CASES, base, build
from sam_reference import Reference

import jaxsa
from jaxsa.engine.compile import compiler


@pytest.mark.parametrize("name", CASES)
def test_joint_likelihood_matches_a_plain_implementation(name):
    model, rng = build(name, 10), np.random.default_rng(0)
    fixed, random = model.fixed_effects, model.random_effects
    theta, u = (x.start + rng.uniform(-0.1, 0.1, x.size) for x in (fixed, random))
    states = random.unpack(u)

    def both(p):
        return model.joint_nll(p, model.data), model.data.at(p).log_series()

    compiled = jax.jit(both, compiler_options=compiler.options(quick=True))
    nll, series = compiled(fixed.unpack(theta) | states)
    by_name = dict(zip(model.names, theta, strict=True))
    reference = Reference(model.specification.stock, model.specification.settings, by_name, states)
    assert nll == pytest.approx(reference.nll(), rel=1e-10)
    assert_allclose(np.exp(series["ssb"]), reference.ssb)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("recruit")])
def test_every_option_converges_from_default_starts(name):
    """The simulated recruits ignore SSB, so the curves are tried on real data in test_peers."""
    model = build(name, 40)
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    assert fit.converged, fit


@pytest.mark.slow
def test_a_plus_group_that_is_taken_for_one_age_makes_the_stock_run_off():
    """So many fish at the last age can only be explained if almost none die of fishing."""
    fit = jaxsa.fit(jaxsa.sam(base(40), {"maxAgePlusGroup": [0, 0, 0]}))
    assert not fit.converged
    assert "The stock's size has run off" in str(fit)
