"""What can be computed from the printed values alone, with no fit."""

import numpy as np
import scenarios
from model import SPECIES, as_printed, mortality, printed

import jaxsa

# Rows of Tables 7 and 8 that are misprinted, or whose selectivity is not printed.
_UNUSABLE = {("mentella", "2"), ("fasciatus", "2")}


def equilibria(study):
    fits = study.printed("om_fits")
    for species in SPECIES:
        model, p = as_printed(species), printed(species)
        base = jaxsa.reference_points(model, window=1)
        for name, key, tolerance in (
            ("rate_msy", "u_msy", 0.0005),
            ("msy", "msy", 0.0005 * p["msy"]),
            ("b_msy", "ssb_msy", 0.015 * p["ssb_msy"]),  # theirs is on a grid of 0.001 in u
            ("r0", "r0", 0.004 * p["r0"]),
            ("steepness", "steepness", 0.001),
        ):
            study.check(f"{species}: {key}", p[key], base[name], tolerance, "Tables 5 and 6")
        for row in fits[fits.species == species][: 2 if study.quick else None].itertuples():
            if (species, row.om) in _UNUSABLE:
                continue
            m = mortality(species, {"15": 0.75, "16": 1.25}.get(row.om, 1), row.om == "8")
            other = model.with_parameter("mortality.m", value=m)
            other = other.with_parameter("recruitment.b0", value=row.ssb0_kt)
            other = other.with_parameter("recruitment.steepness", value=row.steepness)
            points, label = jaxsa.reference_points(other, window=1), f"{species}, OM {row.om}"
            study.check(f"{label}: u_msy", row.u_msy, points["rate_msy"], 0.002, "Tables 7 and 8")
            study.check(f"{label}: msy", row.msy_kt, points["msy"], 1, "Tables 7 and 8")


def recruitment(study):
    def lagged(rows):
        return np.corrcoef(rows[..., 1:].ravel(), rows[..., :-1].ravel())[0, 1]

    def compare(label, logs, of_fasciatus, tolerances):
        first, second = (np.asarray(logs[species]) for species in SPECIES)
        for name, value, found, tolerance in (
            ("sd of mentella", 1.56, first.std(ddof=1), tolerances[0]),
            ("sd of fasciatus", 1.06, second.std(ddof=1), tolerances[0]),
            ("lag-1 correlation of mentella", 0.32, lagged(first), tolerances[1]),
            ("lag-1 correlation of fasciatus", of_fasciatus, lagged(second), tolerances[1]),
            ("cross-correlation", 0.74, np.corrcoef(first.ravel(), second.ravel())[0, 1], 0.03),
        ):
            study.check(f"{label}: {name}", value, found, tolerance, "Appendix D")

    compare("Year classes of 1970-2013", scenarios.POOL, 0.48, (0.05, 0.05))
    compare("Method 2", scenarios.linked(200, 1000), 0.5, (0.05, 0.03))
    early = lagged(scenarios.POOL.mentella.loc[:2010].to_numpy())
    study.check(
        "Year classes of 1970-2010: lag-1 correlation of mentella", 0.66, early, 0.05, "Appendix D"
    )
    rows, source = scenarios.blocks(), "a separate calculation"
    study.check("Method 1: share accepted", 0.57, len(rows) / 10_000, 0.02, source)
    study.check(
        "Method 1: large classes", 2.0, scenarios.LARGE[rows].sum(axis=1).mean(), 0.1, source
    )
