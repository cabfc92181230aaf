"""Areas, seasons and growth patterns, from their settings to advice. The stocks are made up."""

import numpy as np
import pytest
import small_stock
import spatial_reference as reference
from numpy.testing import assert_allclose
from scipy import optimize
from small_stock import at_start, spring, trawl

import jaxsa
from jaxsa import InputError, Table


def seen_by(tree):
    history = tree.history()
    found = {name: np.e**logs for name, logs in tree.log_series().items()}
    series = tree.observations.items()
    return found | {
        k: s.predict(history) if s.is_composition else np.e ** s.predict(history)[:, 0]
        for k, s in series
    }


@pytest.fixture(scope="module")
def model():
    return jaxsa.build(reference.settings())


@pytest.fixture(scope="module")
def rows():
    return reference.history()[0]


def test_the_history_matches_plain_loops(model, rows):
    found = at_start(model, seen_by)
    names = "ssb", "ssb.Slope", "tsb", "recruitment", "catch", "Trawl.catch", "Line.landings"
    for name in (*names, "Winter.index", "Autumn.index"):
        assert_allclose(found[name], [row[name] for row in rows], rtol=1e-9, err_msg=name)
    males = np.array([row["ages"][1] / row["ages"][1].sum() for row in rows])
    assert_allclose(found["Trawl.ages.male"], males, rtol=1e-9)
    assert_allclose(found["fbar"][::11], [reference.fbar(row) for row in rows[::11]], rtol=1e-9)
    slope = 0.9 * reference.F["Line"] * (1 / (1 + np.exp([1.0, -1, -3]))).mean()
    assert_allclose(found["fbar.Slope"], slope, rtol=1e-9)


@pytest.mark.extended
def test_fleets_conditioned_on_their_catches_have_the_same_history(rows):
    def catches(name):
        return {"data": Table(reference.YEARS, None, [row[name] for row in rows])}

    settings = reference.settings()
    settings["fleets"]["Trawl"] |= {"f": "catch", "catch": catches("Trawl.catch")}
    settings["fleets"]["Line"] |= {"f": "catch", "landings": catches("Line.landings")}
    found = at_start(jaxsa.build(settings), seen_by)
    for name in ("ssb", "Autumn.index"):
        assert_allclose(found[name], [row[name] for row in rows], rtol=1e-9)


@pytest.mark.extended
def test_reference_points_and_projections_match_plain_loops(model, rows):
    pattern = np.array([reference.F[name][-5:].mean() for name in ("Trawl", "Line")])

    def equilibrium(factor):
        seen = reference.per_recruit(*factor * pattern, down=0.05)[1]
        landed = seen["Trawl.catch"] + seen["Line.landings"]
        return reference.recruits_at(seen["ssb"]) * np.array([landed, seen["ssb"]]), seen

    best = optimize.minimize_scalar(lambda x: -equilibrium(x)[0][0], (0.3, 0.8), tol=1e-7).x
    (msy, b_msy), at_msy = equilibrium(best)
    points = jaxsa.reference_points(model)
    expected = msy, b_msy, reference.fbar(at_msy), equilibrium(0)[1]["ssb"]
    assert_allclose([points[k] for k in ("msy", "b_msy", "f_msy", "phi0")], expected, rtol=1e-5)

    n, ssb, path = reference.history()[1], rows[-1]["ssb"], []
    for _ in range(4):
        n, seen = reference.year(n, reference.curve(ssb), *best * pattern, down=0.05)
        ssb = seen["ssb"]
        path.append((ssb, seen["catch"]))
    ssbs, catches = np.array(path).T
    table = jaxsa.project(points, f=["f_msy"], catch=[list(catches)], years=4, draws=1).table
    for _, option in table.groupby("scenario"):
        found = option.set_index(["quantity", "year"])["median"]
        assert_allclose([found["ssb"][:4], found["catch"][:4]], [ssbs, catches], rtol=1e-5)


AREAS = {"population": {"areas": ["East", "West"]}}
PLACED = (
    AREAS | {"recruitment": {"shares": {"East": 1, "West": 3}}},
    trawl(area=["East", "West"]),
    spring(area=["East", "West"]),
)


def moving(**more):
    return {"movement": {"out": {"from": "East", "to": "West", "proportion": 0.3} | more}}


@pytest.mark.parametrize(
    "start",
    [{}, {"start": "free", "start_numbers": [900, 700, 500, 300, 200, 250], "sexes": 2}],
    ids=["unfished", "free"],
)
def test_a_stock_divided_into_like_areas_and_seasons_is_the_same_stock(start):
    def run(*changes):
        model = jaxsa.build(small_stock.settings({"population": start}, *changes))
        log_recruits = np.random.default_rng(0).normal(7, 0.6, 19)
        return at_start(model, lambda x: (seen_by(x), x.nll_terms()), log_recruits=log_recruits)

    one, many = run(), run(*PLACED, moving(season=[1, 3]), {"population": {"seasons": 4}})
    for own, other in zip(one, many, strict=True):
        for name, values in own.items():
            assert_allclose(other[name], values, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([AREAS], "recruitment.shares must share out the recruits"),
        (PLACED[:2], "surveys.Spring.area is missing"),
        ([*PLACED, trawl(area="Eastt")], r'"Eastt", which is not an area. Did you mean "East"'),
        ([*PLACED, {"mortality": {"m": {"East": 0.2}}}], "mortality.m.West is missing"),
        ([*PLACED, {"recruitment": {"r0": {"East": 1, "West": 2}}}], "cannot differ by area"),
        ([*PLACED, {"recruitment": {"shares": {"East": {}, "West": {}}}}], "must be known"),
        ([*PLACED, moving(to="East")], "is the area that the fish leave"),
        ([*PLACED, moving(season=2)], "season is not a setting, or has no effect"),
        (
            [*PLACED, moving(), {"movement": {"again": moving(proportion=0.8)["movement"]["out"]}}],
            "sum to over 1",
        ),
        ([*PLACED, trawl(area="West"), {"recruitment": {"shares": {"West": 0}}}], "reach its area"),
        ([moving()], "movement needs two or more `areas`"),
        ([trawl(area="East")], "area is not a setting, or has no effect"),
        ([{"population": {"areas": ["East", "start"]}}], '"start", which is in use'),
        ([{"population": {"seasons": [0.5, 0.4]}}], "sum to 1 year or to 12 months"),
        ([{"population": {"seasons": [3, 9]}}, trawl(season=3)], "from 1 to 2"),
        ([{"population": {"seasons": 2, "f_before_spawning": 0.1}}], "has no effect here"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        jaxsa.build(small_stock.settings(*changes))


@pytest.mark.extended
def test_a_closed_loop_sees_and_fishes_the_stock_of_plain_loops(model, rows):
    """The rule takes the last catch in every year, and the surveys have no error."""
    plan = {
        "years": 3,
        "replicates": 2,
        "reference_points": {"window": 1},
        "observations": {
            "Own": {"series": "Autumn.index", "sd": 0},
            "Bay": {"area": "Bay", "timing": 0.1, "catchability": 0.1},
        },
        "estimator": {"type": lambda seen, year: 1.0, "observations": ["Own", "Bay"]},
        "procedures": {"a": {"rule": {"type": lambda estimate: rows[-1]["catch"]}}},
        "paths": ["ssb", "seen.Own", "seen.Bay"],
    }
    found = jaxsa.closed_loop(model, plan)
    n, ssb, pattern = reference.history()[1], rows[-1]["ssb"], np.array([0.7, 0.1])
    for t in range(3):

        def year(factor, n=n, ssb=ssb):
            return reference.year(n, reference.curve(ssb), *factor * pattern, down=0.05)

        n, seen = year(optimize.brentq(lambda x: year(x)[1]["catch"] - rows[-1]["catch"], 0, 4))
        ssb, expected = seen["ssb"], [seen[k] for k in ("ssb", "Autumn.index", "Winter.index")]
        assert_allclose([found.paths(k)[0, 0, 0, t].item() for k in plan["paths"]], expected, 1e-6)
