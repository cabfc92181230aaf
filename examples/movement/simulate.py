"""Writes the SIMULATED data in simulated/, from the model of stock.toml with known values."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from study import write_simulated

import jaxsa
from jaxsa import Table

YEARS, AGES = range(1995, 2025), range(1, 9)
SETTINGS = tomllib.loads(Path(__file__).with_name("stock.toml").read_text(encoding="utf-8"))
TRUTH = {
    "recruitment.shares.Offshore": 0.25,
    "movement.outward.proportion": [0.1, 0.4],
    "movement.inward.proportion": 0.15,
}


def with_tables(table_of):
    """Settings that put `table_of(name)` in place of the data of each series."""
    return {
        group: {
            name: {key: {"data": table_of(f"{name}.{key}")} for key in (total, "ages")}
            for name in SETTINGS[group]
        }
        for group, total in (("fleets", "catch"), ("surveys", "index"))
    }


def true_model():
    blank = with_tables(lambda name: Table(YEARS, AGES if "ages" in name else None, 1.0))
    efforts = {"Nets": [0.05, 0.5, 0.15, 0.25], "Trawl": [0.02, 0.1, 0.5, 0.2]}
    for (name, effort), midpoint in zip(efforts.items(), (2.5, 3.5), strict=True):
        f = Table(YEARS, None, np.interp(YEARS, [1995, 2005, 2015, 2024], effort))
        curve = {"form": "logistic", "midpoint": midpoint, "width": 0.5}
        blank["fleets"][name] |= {"f": f, "selectivity": curve}
    for survey in blank["surveys"].values():
        curve = {"form": "logistic", "midpoint": 1.3, "width": 0.4}
        survey |= {"catchability": 0.3, "selectivity": curve}
    model = jaxsa.build(SETTINGS, blank | {"recruitment": {"r0": 10_000, "sd": 0.5}})
    for name, value in TRUTH.items():
        model = model.with_parameter(name, value=value)
    return model


if __name__ == "__main__":
    simulation, files = jaxsa.simulate(true_model(), seed=1), {"totals": [], "ages": []}
    for name, table in simulation.tables.items():
        rows = pd.DataFrame(table.values, columns=table.ages or ["value"])
        labels = pd.DataFrame({"fleet": name.partition(".")[0], "year": YEARS})
        files["ages" if table.ages else "totals"].append(labels.join(rows))
    truth = pd.DataFrame(
        {"year": YEARS, **{k: simulation.series[k] for k in ("ssb.Inshore", "ssb.Offshore")}}
    )
    write_simulated(__file__, {k: pd.concat(x) for k, x in files.items()} | {"truth": truth})
