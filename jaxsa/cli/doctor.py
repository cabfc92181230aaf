"""`jaxsa doctor`: what is installed, and whether each device gives the known numbers."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import metadata
from typing import Any

import jax
import numpy as np

from jaxsa._version import __version__
from jaxsa.cli import terminal
from jaxsa.data.table import Table
from jaxsa.engine.compile import cache
from jaxsa.engine.mcmc.sampling import sample
from jaxsa.engine.model import Model
from jaxsa.engine.optimise.multistart import fit
from jaxsa.engine.optimise.refits import fit_many
from jaxsa.models.building import EXAMPLE, build
from jaxsa.models.noise import normal_nll
from jaxsa.mse.running import closed_loop

# Of the simulated example, as release 0.1.0 found it on a CPU.
_EXAMPLE_NLL = 276.4566828
_TOLERANCE = 1e-5


def _one_fit() -> float:
    """Each check returns its relative error."""
    model = build(EXAMPLE)
    model.compile_for_one_fit()
    return abs(fit(model).nll / _EXAMPLE_NLL - 1)


def _normal_values() -> tuple[Model, np.ndarray]:
    """Make a model of normal values, each seen with an error of sd 1, and 16 sets of data."""

    def joint_nll(p: dict[str, Any], y: Any) -> Any:
        of_values = normal_nll(p["x"] - p["mean"], jax.numpy.exp(p["log_sd"]))
        return (of_values + normal_nll(y - p["x"], 1.0)).sum()

    data = np.random.default_rng(0).normal(3, 2, (16, 200))
    return Model(joint_nll, {"mean": 0.0, "log_sd": 0.0, "x": np.zeros(200)}, "x", data[0]), data


def _many_fits() -> float:
    """The values have the variance of the data, less 1."""
    model, data = _normal_values()
    estimates = fit_many(model, data=list(data), method="vmap").theta
    expected = np.column_stack([data.mean(axis=1), np.log(data.var(axis=1) - 1) / 2])
    return float(np.abs(estimates / expected - 1).max())


def _chains() -> float:
    """The posterior of a mean with a known variance is normal.

    Draws cannot be exact, so this gives the error beyond five times that of chance.
    """
    model, data = _normal_values()
    model = model.with_parameter("log_sd", fixed=True)
    model.compile_for_one_fit()
    posterior = sample(fit(model), chains=4, warmup=150, draws=500, laplace=True)
    scores = (posterior.theta.ravel() - data[0].mean()) / np.sqrt(2 / 200)
    by_chance = 5 / np.sqrt(len(scores) / 4)
    return float(np.max([0, abs(scores.mean()) - by_chance, abs(scores.std() - 1) - by_chance]))


def _loop() -> float:
    """Under a constant F and steady recruitment, the catch settles at Baranov's."""
    ages = np.arange(1, 6)
    f = 0.3
    m = 0.2
    recruits = 1000
    population = {"years": [2001, 2010], "ages": [1, 5], "start": "unfished", "plus_group": False}
    population |= {"weight": ages.tolist(), "maturity": [1] * 5, "process_error": "none"}
    fleet = {
        "catch": Table(range(2001, 2011), None, np.full(10, 100.0)),
        "selectivity": [1] * 5,
        "f": "catch",
    }
    stock = {"population": population, "mortality": {"m": m}, "fleets": {"All": fleet}}
    plan = {
        "years": 10,
        "operating_models": {"steady": {"source": stock | {"recruitment": {"mean": recruits}}}},
        "procedures": {"constant": {"rule": {"type": "constant_f", "f": f}}},
        "estimator": {"type": "none"},
        "measures": {"catch": {"of": "catch", "over_years": "last"}},
    }
    alive = recruits * np.exp(-(f + m) * (ages - 1))
    expected = alive @ ages * f / (f + m) * -np.expm1(-f - m)
    return float(np.abs(closed_loop(None, plan).values("catch") / expected - 1).max())


CHECKS: dict[str, Callable[[], float]] = {
    "a fit": _one_fit,
    "a batch of fits": _many_fits,
    "MCMC": _chains,
    "a closed loop": _loop,
}


def check_default_device() -> bool:
    passed = True
    for name, check in CHECKS.items():
        if jax.local_device_count() > 1 and check is _one_fit:
            continue
        times, errors = [], []
        for _ in range(2):
            started = time.perf_counter()
            errors.append(check())
            times.append(time.perf_counter() - started)
        passed &= (is_right := bool(np.max(errors) < _TOLERANCE))
        terminal.say(
            f"  {name}: {'right' if is_right else 'WRONG'}, with a relative error of "
            f"{np.max(errors):.0e}. It took {times[0]:.1f} s, and then {times[1]:.1f} s."
        )
    return passed


def _environments() -> dict[str, dict[str, str]]:
    """Give the variables of a process for each device alone, and of one for sharding.

    Without several accelerators, sharding is checked on two halves of the CPU.
    """
    environments = {"cpu": {"JAX_PLATFORMS": "cpu"}}
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    for k, device in enumerate(
        candidate for candidate in jax.local_devices() if candidate.platform != "cpu"
    ):
        number = visible.split(",")[k] if visible else str(k)
        environments[f"{device.platform} {k} ({device.device_kind})"] = {
            "CUDA_VISIBLE_DEVICES": number
        }
    if jax.default_backend() != "cpu" and jax.local_device_count() > 1:
        return environments | {"accelerators, sharded": {}}
    return environments | {"cpu, sharded": environments["cpu"] | {"JAX_NUM_CPU_DEVICES": "2"}}


def run() -> bool:
    # This process only lists the devices, and must leave their memory to those that check them.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    libraries = (
        f"{k} {metadata.version(k)}" for k in ("jax", "jaxlib", "numpy", "scipy", "pandas")
    )
    terminal.say(f"jaxsa {__version__}, Python {platform.python_version()}, {', '.join(libraries)}")
    terminal.say(f"{platform.platform()}, {os.cpu_count()} cores")
    if (folder := cache.folder()) is None:
        terminal.say("The cache is off, or its folder is not private. Every run will compile.")
    else:
        sizes = [path.stat().st_size for path in folder.iterdir()]
        terminal.say(f"The cache is {folder}: {len(sizes)} files, {sum(sizes) / 1e6:.0f} MB.")
    environments = _environments()
    failed = []
    terminal.say(f"Devices: {', '.join(list(environments)[:-1])}")
    for name, variables in environments.items():
        terminal.say(f"On the {name}, with simulated data:")
        command = [sys.executable, "-m", __name__]
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        print(done.stdout + done.stderr * bool(done.returncode), end="")
        failed += [name] * bool(done.returncode)
    terminal.say(f"Do not use: {', '.join(failed)}." if failed else "Every check passed.")
    return not failed


if __name__ == "__main__":
    sys.exit(not check_default_device())
