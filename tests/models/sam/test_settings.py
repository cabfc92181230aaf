import numpy as np
import pytest
from sam_cases import CASES, NONE, base, build, edit

import jaxsa
from jaxsa import InputError, Table
from jaxsa.models.building import rebuild


def from_text(tmp_path, text):
    (tmp_path / "model.cfg").write_text(text)
    return jaxsa.sam(base(10), tmp_path / "model.cfg")


def test_defaults_are_sams():
    settings = jaxsa.sam(base(10)).specification.settings
    assert settings["keyLogFsta"] == [[0, 1, 2, 3, 3], NONE, NONE]
    assert settings["keyLogFpar"] == [NONE, [0, 1, 2, 3, 3], [4, 5, 5, -1, -1]]
    assert settings["keyVarObs"] == [[0] * 5, [1] * 5, [2, 2, 2, -1, -1]]
    assert settings["keyVarLogN"] == [0, 1, 1, 1, 1]
    assert (settings["corFlag"], settings["maxAgePlusGroup"]) == ([2], [1, 1, 0])


def test_a_file_is_read_with_comments_quotes_and_empty_keys(tmp_path):
    text = """# comment
$obsCorStruct
# Possible values are: "ID" "AR" "US"
 "ID" "AR" "ID"
$keyCorObs
NA NA NA NA
 0  0  1  1  # two steps
NA NA -1 -1

$keyXtraSd

$maxAgePlusGroup
 1
"""
    names = from_text(tmp_path, text).names
    assert [n for n in names if "IRAR" in n] == ["transfIRARdist[0]", "transfIRARdist[1]"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\n$keyLogFparr\n0", r'line 2: \$keyLogFparr .* Did you mean "keyLogFpar"'),
        ("$keyVarObs\n0 0 0 0 0\n1 1 1 1 1", 'has 2 rows, but needs 3: .*"Autumn survey"'),
        ("$keyVarObs\n0 0 0 0 0\n1 1 1 1\n2 2 2 -1 -1", "line 3: .* 4 values in row 2"),
        ("$keyVarObs\n0 0 0 0 0\n1 1 -1 1 1\n2 2 2 -1 -1", 'line 3: .*"Spring survey" at age 3'),
        ("$stockRecruitmentModelCode\n90", "stockRecruitmentModelCode = 90 is not implemented"),
        ("$stockWeightModel\n1", "keyStockWeightMean needs a key"),
        ("$mortalityModel\n2", "keyMortalityMean needs a key"),
        ("$keyVarLogP\n0 1", "keyVarLogP is for stock components"),
        ('$obsCorStruct\n"ID" "CS" "ID"', "obsCorStruct = CS is not implemented"),
        (
            '$obsCorStruct\n"ID" "AR" "ID"',
            'keyCorObs has no key for fleet "Spring survey" at age 1',
        ),
        ("$corFlag\n1.5", "Write a whole number"),
        ("$corFlag\n1\n$corFlag\n2", "line 3: .* is also at"),
        ("$fbarRange\n2 9", "fbarRange is 2 to 9"),
        ("$maxAge\n7", "maxAge is 7, but the fleets cover ages 1-5"),
        ("$maxAgePlusGroup\n1 0 0", 'differs between fleet "Spring survey"'),
        ("$fracMixF\n2", "fraction from 0 to 1"),
        ("$noScaledYears\n1\n$keyScaledYears\n1900", "1900, a year without catch"),
        ("$keyXtraSd\n2 1900 1 0", "names fleet 2 in 1900"),
        ("# nothing", "holds no settings"),
        ("[model]\nx = 1", "not a SAM configuration"),
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        from_text(tmp_path, text)


def test_a_setting_without_effect_is_mentioned():
    model = jaxsa.sam(base(10), {"constRecBreaks": [2020]})
    assert "$constRecBreaks has no effect unless the recruitment code is 3." in model.notes


@pytest.mark.parametrize("name", CASES)
def test_the_resolved_settings_build_the_same_model(name):
    model = build(name, 10)
    again = jaxsa.sam(model.specification.stock, model.specification.settings)
    assert again.specification == model.specification and again.names == model.names


def test_the_default_fbar_is_by_summed_log_catch_times_weight():
    """With equal weights, the shares of ages 1-5 are 1, 2, 3, 4 and 10 in 20."""
    stock = base(10)
    catch = stock.catches[0]
    logs = Table(catch.years, catch.ages, np.exp([1.0, 2, 3, 4, 10]))
    for weights, ages in (([1, 1, 1, 1, 1], [3, 5]), ([10, 1, 1, 1, 0.05], [1, 3])):
        own = edit(catch, observations=logs, catch_weight=logs.with_values(weights))
        model = jaxsa.sam(edit(stock, catches=(own,)))
        assert model.specification.settings["fbarRange"] == ages


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("$keyVarObs\n0 0 0 0 0 0\n1 1 1 1 1 1\n2 2 2 -1 -1 7", "past the oldest age"),
        ("$keyVarLogN\n0 1 1 1 1 1", "past the oldest age"),
        ("$hockeyStickCurve\n20", "is retired"),
        ("$seasonFirstYear\n-Inf\n$seasonTimes\n0 1\n$keyLogFmu\n-1 -1", "are switched off"),
        ("$keyFromTheFuture\nNA -1", "is taken to be switched off"),
    ],
)
def test_keys_that_ask_for_nothing_are_named(tmp_path, text, words):
    model = from_text(tmp_path, text)
    assert model.specification.settings == jaxsa.sam(base(10)).specification.settings
    assert words in " ".join(model.notes)


@pytest.mark.parametrize(
    "text", ["$recruitmentAutocorrelation\n1", "$keyLogFmu\n0 -1", "$keyFromTheFuture\n0"]
)
def test_later_keys_that_are_switched_on_are_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"line 1: \$\w+ is not"):
        from_text(tmp_path, text)


def test_a_break_may_lie_between_years():
    model = jaxsa.sam(base(10), {"stockRecruitmentModelCode": 3, "constRecBreaks": [2019.5]})
    assert model.data.recruitment.period.tolist() == [0] * 5 + [1] * 5


def test_parameters_are_held_bounded_and_started_under_sams_names():
    given = {
        "rec_pars": [12.0, 9.0],
        "logSdLogObs": {"start": [-1.1, -1.2, -1.3], "upper": 0},
        "logSdLogObs[1]": {"value": -0.4},
        "logFpar[2]": {"lower": 1, "upper": 2},
    }
    model = jaxsa.sam(base(10), {"stockRecruitmentModelCode": 61, "parameters": given})
    for own in (model, rebuild(model.specification)):
        layout = own.fixed_effects
        free = dict(
            zip(own.names, zip(own.start, layout.lower, layout.upper, strict=True), strict=True)
        )
        assert not {"rec_pars[0]", "rec_pars[1]", "logSdLogObs[1]"} & set(free)
        assert (free["logSdLogObs[2]"], free["logFpar[2]"]) == ((-1.3, -np.inf, 0), (1, 1, 2))
        values = own.by_name(own.start, own.random_effects.start)
        assert [x for name, x in values.items() if name.startswith("recruitment.")] == [12, 9]
        assert (values["observations.Spring survey.errors.log_sd"] == -0.4).all()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"logFpars": 0}, 'Did you mean "logFpar"'),
        ({"logSdLogN": [0, 0, 0]}, "has 3 values, but needs 2"),
        ({"logSdLogN[0]": {"start": 3, "upper": 2}}, "outside its bounds"),
        ({"logSdLogN": {"strat": 3}}, 'Did you mean "start"'),
    ],
)
def test_bad_parameters_are_refused_by_name(given, words):
    with pytest.raises(InputError, match=words):
        jaxsa.sam(base(10), {"parameters": given})
