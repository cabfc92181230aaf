"""Simulated models of Stock Synthesis of any size, with two sexes and estimated growth.

Every fleet has catches, lengths and a logistic selectivity, and the first also has an index.
"""

import numpy as np
from ss3_folder import fixed, long_line

import jaxsa

N_AGES, EDGES = 25, range(12, 92, 2)
TRUE_GROWTH = 20, 72, 0.2


def _rows(rows):
    rows = [" ".join(map(str, row)) for row in rows]
    return "\n".join([*rows, "-9999" + " 0" * (len(rows[0].split()) - 1)])


def _data(n_fleets, years, n_rows, seen):
    """`seen` gives a fleet's values in one row of a series."""
    fleets, rise = range(1, n_fleets + 1), np.sin(np.linspace(0.1, 2.8, len(years)))
    catches = [
        (year, 1, fleet, 3000 * x / n_fleets, 0.05)
        for fleet in fleets
        for year, x in zip(years, rise, strict=True)
    ]
    index = [(year, 7, 1, *seen(1, "index", k, 1), 0.15) for k, year in enumerate(years)]
    lengths = [
        (year, 7, fleet, 3, 0, 100, *seen(fleet, "lengths", k, 2 * len(EDGES)))
        for fleet in fleets
        for k, year in enumerate(years)
    ]
    ages, each = [], n_rows // n_fleets
    for fleet in fleets:
        for k in range(each):
            year, own = years[k * len(years) // each], 5 + k % 28
            values = seen(fleet, "ages_at_length", k, 30)
            ages.append((year, 7, fleet, 1, 0, 1, own, own, 10, *values))
    settings = "-1 1e-5 0 0 0 0 1\n" * n_fleets
    of_ages = f"15 {' '.join(map(str, range(1, 16)))} 1 {'-1 ' * N_AGES} {'0.5 ' * N_AGES}"
    parts = [
        f"{years[0]} {years[-1]} 1 12 2 1 2 {N_AGES - 1} 1 {n_fleets}",
        *(f"1 -1 1 1 0 Fleet{fleet}" for fleet in fleets),
        _rows(catches),
        *(f"{fleet} 1 0 0" for fleet in fleets),
        _rows(index),
        f"0 0 1 1\n{settings}{len(EDGES)} {' '.join(map(str, EDGES))}",
        _rows(lengths),
        f"{of_ages}\n{settings}1\n{_rows(ages)}" if ages else "0",
        "0 0 0 0 0 0 999",
    ]
    return "\n".join(parts)


def _control(n_fleets, years, growth, log_r0, deviations):
    limits = (10, 35), (50, 100), (0.05, 0.5)
    lines = [long_line(*own, x, 2) for own, x in zip(limits, growth, strict=True)]
    of_sex = "\n".join([fixed(0.2), *lines, fixed(0.1, 0.1, 1e-5, 3)])
    given = " ".join(f"{year} {x}" for year, x in zip(years, deviations, strict=True))
    parts = [
        "0 1 1 4 1 1 0 1 1 1 0 0 1 1 1 1 1 1 0 1 1 999 -999 0 0 0 1 1 1 0 1",
        *(of_sex, fixed(50, -0.25, 1, 0), of_sex, fixed(1, 0.5), "0 " * 10, "3 0 0"),
        *(long_line(5, 14, log_r0, 1), fixed(0.8, 0.5, 0, 0)),
        f"2 {years[0]} {years[-1]} 2 1 0 -1 0 1 1 2 9998 9999 1 0 -5 5 {len(years)} {given}",
        f"0.3 -1 3 3 4 1 1 0 0 0 1 -9999 0 0 0 0 0\n{fixed(0)}",
        "1 0 0 0\n" * n_fleets + "10 0 0 0\n" * n_fleets,
        *(
            f"{long_line(15, 80, 35 + k % 20, 2)}\n{long_line(1, 40, 10, 2)}"
            for k in range(n_fleets)
        ),
        "0 0 -9999 0 0 1 1 -9999 0 0 0 0 0 999",
    ]
    return "\n".join(parts)


def write(folder, n_fleets, n_years, n_rows, seed=0):
    """The control file starts away from the true values, with too few fish for the catches."""
    years = range(2021 - n_years, 2021)
    deviations = np.random.default_rng(seed).normal(0, 0.5, n_years)
    files = {
        "starter.ss": "model.dat model.ctl 0 0 1 0 0 0 1 0 1 10 0 1 0 -1 -1 0 "
        "1 0 1 1 1 1 3 0 0 0 3.30",
        "forecast.ss": "0 2 0.4 0.4 " + "0 " * 10 + "1 -1",
        "model.dat": _data(n_fleets, years, n_rows, lambda *row: [1] * row[-1]),
        "model.ctl": _control(n_fleets, years, TRUE_GROWTH, 9.6, deviations),
    }
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    series = jaxsa.simulate(jaxsa.build(folder), seed=seed, process=False).model.data.observations

    def seen(fleet, kind, row, width):
        own = series[f"Fleet{fleet}.{kind}"]
        return own.values[row] if own.is_composition else np.exp(own.values[row])

    (folder / "model.dat").write_text(_data(n_fleets, years, n_rows, seen))
    (folder / "model.ctl").write_text(_control(n_fleets, years, (24, 65, 0.25), 8, 0 * deviations))
    return folder
