"""The forecast and starter files of a made-up model, and the settings that they become."""

import pytest
import ss3_folder

import jaxsa
from jaxsa import InputError
from jaxsa.cli import init

FORECAST = """3 2 0.45 0.35 0.5  # benchmarks, with a limit
-999 0 -1 0 2005 2006 0 0 0 0 1
2 4 1
-12345 1 1 2003 2004 10 0 -2 0 11 1 -3 -2 12 1 2002 2005 -9999 0 0 0
3 0.3 -0.05 0.1 -1 2010 0.9 2012 0.8 -9999 0
3 3 4 0.7 1 2011 0.2 0 0 0
2 6 1 1 0.5 -9999 0 0
1 900 -9999 0  1 800 -9999 0  1 1 -9999 0  2009 1 -9999 0
-1 2009 1 1 120 3 2010 1 1 0.1 99 2030 1 1 5 2 -9999 0 0 0 0
999"""


def with_forecast(folder, *changes):
    text = FORECAST
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    usual = ss3_folder.texts()["forecast.ss"]
    units = "starter.ss", "1 1 1 1 4 3 5\n0 0 0 3.30", "2 31.1 0.4 2 1\n2 0 0 -1 1 3.30"
    return ss3_folder.write(folder, ("forecast.ss", usual, text), units)


def test_every_part_of_the_files_becomes_a_setting(tmp_path):
    init.run(tmp_path / "converted", with_forecast(tmp_path))
    trawl = {"fleet": "Trawl", "season": 1}
    expected = {
        **{"years": 4, "f": "msy", "max_f": 3, "loops": 3, "deviations_from_loop": 3},
        **{"implementation_sd": 0.2, "catch_of": "landings", "units": "numbers"},
        **{"m_years": [2003, 2004], "f_years": [2005, 2006], "relative_f": [trawl | {"f": 0.5}]},
        "recruitment": {"of": "mean", "factor": 0.7, "years": [2002, 2005]},
        "rule": {
            **{"upper": 0.3, "lower": 0.05, "closed_below": 0.1, "of": "virgin"},
            **{"acts_on": "catch", "buffer": [0, 0.9, 0.9, 0.8], "buffer_on": "catch"},
        },
        "fixed": [{"year": 2009, **trawl, "landings": 120}, {"year": 2010, **trawl, "f": 0.1}],
        **{"caps": {"Trawl": 900}, "area_caps": {"all": 800}, "limits_from": 2011},
        "groups": [{"fleets": ["Trawl"], "share": [1, 1, 1, 1]}],
        "benchmarks": {
            **{"spr": 0.45, "target": 0.35, "target_of": "virgin", "msy": "greatest_yield"},
            **{"biology_years": [2001, 2008], "selectivity_years": [2007, 2008]},
            **{"f_years": [2005, 2006], "distribution_years": [2008, 2008]},
            **{"limit": 0.5, "limit_of": "msy", "virgin_curve": True},
        },
        "reported": {
            **{"summary_age": 2, "f": "biomass", "f_over": "msy", "spr": "over_msy"},
            **{"depletion_of": "virgin", "depletion_share": 0.4},
            **{"depletion_as_log": True, "depletion_mean_of": 3},
        },
    }
    for source in (tmp_path, tmp_path / "converted"):
        assert jaxsa.build(source).specification.settings["forecast"] == expected


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("3 2 0.45", "3 5 1 1 0 1 1 -9999 0 0 0 0.45"), "line 1: the economic optimum"),
        (("2009 1 1 120", "2009 1 2 120"), "line 9: a forecast for Acoustic in a season"),
        (("0 0\n999", "0 0\n7 999"), "line 10: the end mark"),
        (("2005 2006 0 0", "2007 2007 0 0"), "nothing was caught in 2007 to 2007"),
    ],
)
def test_a_forecast_that_cannot_be_followed_does_not_stop_the_fit(tmp_path, change, reason):
    model = jaxsa.build(with_forecast(tmp_path, change))
    (note,) = (note for note in model.notes if "forecast file is not followed" in note)
    assert reason in note and model.forecast is None


def test_a_folder_that_an_earlier_ss3_ran_has_its_rounder_rule(tmp_path):
    for version, sharpness in (("21", 10), ("24", 100)):
        (tmp_path / "ss_summary.sso").write_text(f"#V3.30.{version}.00;_safe")
        assert jaxsa.build(with_forecast(tmp_path)).forecast.rule.sharpness == sharpness


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"caps": {"Trowl": 5}}, 'Trowl is not a setting.*"Trawl"'),
        ({"fixed": [{"year": 2030, "fleet": "Trawl", "f": 1}]}, "from 2009 to 2012"),
        ({"rule": {"upper": 0.01}}, "must be above `lower`"),
        ({"bycatch": {"Trawl": {"f": 0.1}}}, "leaves no fleet"),
    ],
)
def test_a_wrong_setting_is_refused_before_the_fit(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        jaxsa.build(with_forecast(tmp_path), {"forecast": settings})


def test_a_refusal_lists_every_cause(tmp_path):
    changes = [
        ("model.ctl", "999 -998", "999 -5"),
        ("model.ctl", "3 12 7 0 0 0 1", "3 12 7 0 0 8 1"),
        ("model.ctl", "-999 999 0.5 0 0 0 -1", "-999 999 0.5 0 0 0 -9999"),
    ]
    with pytest.raises(InputError) as refusal:
        jaxsa.build(ss3_folder.write(tmp_path, *changes))
    lines = str(refusal.value).splitlines()
    assert len(lines) == 3 and all("model.ctl, line" in line for line in lines)
