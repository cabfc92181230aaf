"""A program written for a release keeps working: its names, arguments, flags and parameters."""

import json
from pathlib import Path

import interface
import jax
import numpy as np
import pytest

import jaxsa


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def released(request):
    """The entries of one part of a release's interface. Never rewrite these files."""
    entries = json.loads(request.param.read_text(encoding="utf-8"))
    return lambda part: {
        key.partition(" ")[2]: value for key, value in entries.items() if key.startswith(part)
    }


def accepts(now, before):
    """Whether every call that was valid with the arguments `before` is valid with those `now`."""
    by_position = [
        [name for name, is_positional, _ in own if is_positional] for own in (now, before)
    ]
    required = [{name for name, _, is_required in own if is_required} for own in (now, before)]
    return (
        by_position[0][: len(by_position[1])] == by_position[1]
        and {name for name, *_ in before} <= {name for name, *_ in now}
        and required[0] <= required[1]
    )


def test_every_name_takes_the_arguments_that_it_took(released):
    broken = []
    for path, before in released("python").items():
        now = interface.members(path)
        for name, arguments in before.items():
            if name not in now or (arguments is not None and not accepts(now[name], arguments)):
                broken.append(name)
    assert not broken


def test_every_command_takes_the_flags_that_it_took(released):
    now = interface.commands()
    for name, flags in released("commands").items():
        assert set(flags) <= set(now[name]), name


def test_parameters_keep_their_names_shapes_and_order(released):
    now = interface.parameter_names()
    for label, before in released("parameters").items():
        assert now[label]["names"] == before["names"]
        assert before["shapes"].items() <= now[label]["shapes"].items()


def test_sams_names_give_vectors_beside_the_released_keys(example):
    table = jaxsa.parameter_table(example).set_index("parameter")
    rows = table.loc[[f"logFpar[{k}]" for k in range(11)]]
    assert np.array_equal(example.estimates["logFpar"], rows.estimate)
    assert np.array_equal(example.standard_errors["logFpar"], rows.iloc[:, 1])
    assert example.estimates["rec_pars[1]"] == table.estimate["rec_pars[1]"]
    assert example.draw(5, seed=0)["logSdLogN"].shape == (5, 2)
    assert list(example.estimates) == list(example.model.parameters)
    doubled = jax.tree.map(lambda x, y: x + y, example.estimates, example.estimates)
    assert np.array_equal(doubled["log_n"], 2 * example.estimates["log_n"])
    for name in ("logFpar[11]", "logFpars"):
        with pytest.raises(KeyError):
            example.estimates[name]
