"""Estimates movement between two areas, and gives advice for the stock. The data are SIMULATED."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from simulate import TRUTH
from study import Study

import jaxsa
import jaxsa.plot

study = Study(__file__, __doc__, has_public_data=False)

fit = jaxsa.fit(jaxsa.build(study.here / "stock.toml"))
study.say(fit)
study.table("parameters", jaxsa.parameter_table(fit))
series = jaxsa.series_table(fit)
study.table("series", series)
study.figure("areas", jaxsa.plot.areas(series))

# Each estimate should lie within three standard errors of the value that made the data.
for name, truth in TRUTH.items():
    rows = np.column_stack([truth, fit.estimates[name], fit.standard_errors[name]])
    for k, (true, estimate, error) in enumerate(rows):
        label = f"{name}[{k}]" if len(rows) > 1 else name
        study.checks.stand_in(label, true, estimate, 3 * error, "SIMULATED truth")
for name, true in study.read("truth").set_index("year").iloc[-1].items():
    last = series[series.quantity == name].iloc[-1]
    study.checks.stand_in(
        f"log {name}", np.log(true), np.log(last.estimate), 3 * last.log_se, "SIMULATED truth"
    )

if not study.quick:
    points = jaxsa.reference_points(fit)
    study.say(jaxsa.status(points))
    # A quota that is split between the fleets, and so between the areas, in two ways.
    for nets in (0.2, 0.8):
        shared = jaxsa.reference_points(fit, allocation={"Nets": nets, "Trawl": 1 - nets})
        study.say(f"With {nets:.0%} of the landings taken inshore, MSY is {shared['msy']:.0f}.")
    study.table("projection", jaxsa.project(points, f=[0, "f_msy"]).table)
study.finish()
