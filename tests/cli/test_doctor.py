import pytest

from jaxsa.cli import doctor


@pytest.mark.extended
def test_this_machine_gives_the_known_numbers(capsys):
    assert doctor.run()
    said = capsys.readouterr().out
    assert "jaxlib" in said and "The cache is" in said and "WRONG" not in said
    assert said.count(": right") >= len(doctor.CHECKS)


@pytest.mark.parametrize("error", [1e-3, float("nan")])
def test_a_wrong_number_is_a_failure(monkeypatch, capsys, error):
    monkeypatch.setattr(doctor, "CHECKS", {"a fit": lambda: error})
    assert not doctor.check_default_device() and "WRONG" in capsys.readouterr().out
