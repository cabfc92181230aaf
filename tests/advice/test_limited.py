"""The methods for stocks without an assessment, on SIMULATED samples and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from jaxsa import InputError, advice


def test_length_indicators_of_a_stock_fished_at_m():
    """With knife-edge selectivity, the density of length is a power of its gap to Linf."""
    lengths = np.arange(0.05, 100, 0.1)
    counts = (lengths > 40) * (100 - lengths) ** (2 * 1.5 - 1)
    table = advice.length_indicators(lengths, counts, linf=100, maturity_length=45).set_index(
        "indicator"
    )
    assert table.reference["mean above Lc / Lopt"] == pytest.approx(200 / 3)
    assert table.loc[
        "mean above Lc / mean at F = M", ["value", "reference"]
    ].tolist() == pytest.approx([55, 55], abs=0.05)
    assert table.value["95th percentile / Linf"] == pytest.approx(
        100 - 60 * 0.05 ** (1 / 3), abs=0.1
    )
    assert table.value["share above 1.1 Lopt"] == pytest.approx(
        ((100 - 220 / 3) / 60) ** 3, abs=1e-3
    )
    assert table.value["length of greatest yield / Lopt"] == pytest.approx(60, abs=0.1)
    assert not table.met["Lc / Lmat"] and table.met["25th percentile / Lmat"]
    with pytest.raises(InputError, match="rising midpoints"):
        advice.length_indicators([3, 2, 1, 0], [1] * 4, linf=1, maturity_length=1)


def test_length_based_spr_recovers_the_truth():
    ages, lengths = np.arange(0.025, 60, 0.05), np.arange(1.0, 140, 2)
    mean = -100 * np.expm1(-0.2 * ages)
    key = np.diff(stats.norm.cdf(np.arange(0, 141, 2), mean[:, None], 0.1 * mean[:, None]))
    selected, mature = (1 / (1 + np.exp(-np.log(19) * (lengths - x) / 10)) for x in (45, 55))

    def alive(f):
        z = 0.05 * (0.3 + f * key @ selected)
        return np.exp(z / 2 - np.cumsum(z))

    catch = alive(0.45) @ key * selected
    spr = alive(0.45) @ key @ (mature * lengths**3) / (alive(0) @ key @ (mature * lengths**3))
    found = advice.length_based_spr(
        lengths, 2000 * catch / catch.sum(), linf=100, m_over_k=1.5, maturity_50=55, maturity_95=65
    )
    assert [found[k] for k in ("spr", "f_over_m", "selectivity_50")] == pytest.approx(
        [spr, 1.5, 45], rel=0.01
    )
    assert found["lower"] < spr < found["upper"] < 0.3 and not found["above_limit"]


@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
def test_semelparous_stocks(form):
    def recruits(s):
        return 5 * s / (1 + 0.01 * s) if form == "beverton_holt" else 5 * s * np.exp(-0.01 * s)

    found = advice.semelparous(form, 5, 0.01, sd=0.4)
    best = optimize.minimize_scalar(
        lambda s: s - recruits(s), bounds=(1, 400), options={"xatol": 1e-8}
    )
    assert [found[k] for k in ("s_msy", "msy", "u_msy")] == pytest.approx(
        [best.x, -best.fun, 1 - best.x / recruits(best.x)]
    )
    assert recruits(found["s_gen"]) == pytest.approx(best.x)
    half = 250 if form == "beverton_holt" else 250 / np.e
    assert stats.norm.cdf(np.log(half / recruits(found["s_risk"])) / 0.4) == pytest.approx(0.25)
    with pytest.raises(InputError, match="no positive equilibrium"):
        advice.semelparous(form, 0.9, 0.01)


def test_traffic_lights():
    table = pd.DataFrame({"north": [1, 5, np.nan], "south": [1, 1, 1], "z": [0.1, 0.9, 0.1]})
    found = advice.traffic_lights(
        table, {"north": 2, "south": 2, "z": 0.5}, weights={"north": 2}, red_above=("z",)
    )
    assert found.share_red.tolist() == [0.75, 0.5, 0.5]


def test_catch_msy_keeps_paths_that_end_in_range_and_always_warns():
    catch = np.interp(range(40), [0, 20, 39], [20, 140, 70])
    found = advice.catch_msy(catch, r=(0.2, 0.8), depletion=(0.2, 0.5), draws=20_000)
    draws = found["draws"]
    b = draws.start * draws.k
    for taken in catch:
        b = b + draws.r * b * (1 - b / draws.k) - taken
    assert np.allclose(b / draws.k, draws.depletion) and draws.depletion.between(0.2, 0.5).all()
    assert "advises against" in found["warnings"][0]
