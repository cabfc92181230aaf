"""`jaxsa compare`, on two runs of the simulated stock."""

import dataclasses
import json
import re

import numpy as np
import pytest

import jaxsa
from jaxsa import InputError
from jaxsa.cli import project
from jaxsa.models.building import EXAMPLE

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def folders(example, tmp_path_factory):
    """The earlier run lacks a survey's last year, and had the last catches 20% lower."""
    stock, home = jaxsa.read_stock(EXAMPLE), tmp_path_factory.mktemp("runs")

    def scaled(fleet, rows, factor):
        values = fleet.observations.values.copy()
        values[rows] *= factor
        table = dataclasses.replace(fleet.observations, values=values)
        return dataclasses.replace(fleet, observations=table)

    surveys = scaled(stock.surveys[0], -1, np.nan), *stock.surveys[1:]
    catches = (scaled(stock.catches[0], slice(-3, None), 0.8),)
    model = jaxsa.sam(
        dataclasses.replace(stock, catches=catches, surveys=surveys), EXAMPLE / "model.cfg"
    )
    model.compile_for_one_fit()
    jaxsa.save(jaxsa.fit(model), home / "old")
    jaxsa.save(example, home / "new")
    return home / "old", home / "new"


def test_the_changes_in_the_data_explain_the_change_in_ssb(folders, tmp_path):
    found = jaxsa.compare(folders, tmp_path, language="fr")
    data = found.tables["data"]
    assert sorted(zip(data.added, data.revised, strict=True)) == [(0, 24), (8, 0)]
    effects = found.tables["effects"].query("quantity == 'ssb'").set_index("change")
    before, after = found.tables["runs"].ssb
    assert (effects.effect["earlier"], effects.effect["later"]) == pytest.approx((before, after))
    assert effects.effect.drop("later").sum() == pytest.approx(after)
    assert abs(effects.effect["remainder"]) < 0.05 * abs(effects.effect["revised"])
    # The two changes interact. Each effect has half of that, and each refit has all of it.
    gaps = (effects.effect - effects.by_refit).dropna()
    assert gaps["revised"] == pytest.approx(gaps["added"], rel=0.25)
    assert gaps.abs().max() < 0.1 * (after - before)
    assert found.tables["runs"].delta_aic.isna().any()
    assert not re.search(r'lang="en"', found.page.read_text(encoding="utf-8"))


def test_a_bridge_has_one_framework_and_explains_the_advice_and_the_revision(example, tmp_path):
    years = example.model.outline.years
    earlier = jaxsa.build(EXAMPLE, {"data": {"years": [years[0], years[-3]]}})
    earlier.compile_for_one_fit()
    jaxsa.save(jaxsa.fit(earlier), old := tmp_path / "old")
    jaxsa.save(example, new := tmp_path / "new")
    (agreed := tmp_path / "agreed.toml").write_text(
        'framework = "ices"\nb_lim = "b_loss"\nf_msy = 0.25\nf_msy_lower = 0.2\nf_msy_upper = 0.3\n'
        "f_pa = 0.4\nf_lim = 0.5\n"
    )
    project.project(new, None, False, advice=agreed, rule=False, rebuild=False)
    advised = json.loads((new / "projection.json").read_text())["advised_catch"]

    compared = jaxsa.compare([old, new], tmp_path / "bridge")
    runs = compared.tables["runs"]
    assert list(runs.framework) == ["ices", "ices"]
    catch = compared.tables["effects"].query("quantity == 'catch'").set_index("change").effect
    assert [catch["earlier"], catch["later"]] == pytest.approx([runs.advised_catch[0], advised])
    assert catch.drop("later").sum() == pytest.approx(advised)
    assert abs(catch["remainder"]) < 0.02 * advised
    steps = compared.tables["revisions"].set_index("change").effect
    ssb = jaxsa.series_table(example).query("quantity == 'ssb'").set_index("year").estimate
    assert steps.drop(["growth", "later"]).sum() == pytest.approx(ssb[runs.year[0]])
    assert abs(steps["remainder"]) < 0.02 * runs.ssb[0]
    assert any(f"SSB for {runs.year[0]} was revised" in text for text in compared.summary)


def test_one_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="two or more"):
        jaxsa.compare([tmp_path, tmp_path], tmp_path)
