"""Writes the SIMULATED stand-ins in simulated/: the two indices and the ages that are not printed.

Their truth is a fit to the printed landings, releases and standard survey alone, with B0, steepness
and M held at the printed estimates.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import model
import variants
from study import write_simulated

import jaxsa

SAMPLED = {"Trap": range(1982, 2018), "Std": range(1990, 2010), "StRS": range(2003, 2018)}
COLUMNS = {"CPUE": "trap_cpue_kg_per_trap", "StRS": "strs_survey_kg_per_trap"}

years = np.arange(1979, 2019)
blanks = np.where(years <= 2009, 1, np.nan), np.where(years >= 2003, 1, np.nan)
indices = pd.DataFrame({"year": years} | dict(zip(COLUMNS.values(), blanks, strict=True)))
cells = [
    (name.lower(), sex, year, age, 1.0, True)
    for name, sampled in SAMPLED.items()
    for sex in ("female", "male")
    for year in sampled[:: 1 + (name == "Trap")]
    for age in range(3, 36)
]
ages = pd.DataFrame(cells, columns=["fleet", "sex", "year", "age", "proportion", "in_fit_window"])
blank = variants.changed(model.build(indices, ages, {"cv": 0.06}), variants.AS_PRINTED)
for name in blank.names:
    known = (
        0.4
        if ".ages.sd" in name
        else 0.5
        if name.endswith(("CPUE.catchability", "StRS.catchability"))
        else None
    )
    blank = blank if known is None else blank.with_parameter(name, value=known, fixed=True)
for name in [f"{k}.ages" for k in SAMPLED] + [f"{k}.index" for k in COLUMNS]:
    blank = blank.with_parameter(f"{name}.weight", value=0.0)
truth = jaxsa.fit(blank)
assert truth.converged, truth
tables = jaxsa.simulate(truth, seed=1, process=False).tables
samples = [
    tables[f"{name}.ages.{sex}"].to_frame("proportion").assign(fleet=name.lower(), sex=sex)
    for name in SAMPLED
    for sex in ("female", "male")
]
series = [tables[f"{k}.index"].to_frame(column).set_index("year") for k, column in COLUMNS.items()]
write_simulated(
    __file__,
    {
        "indices_2018": pd.concat(series, axis=1).reset_index(),
        "age_compositions_2018": pd.concat(samples).assign(in_fit_window=True),
    },
)
