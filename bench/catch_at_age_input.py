"""The input of tmb/catch_at_age.cpp, from the model of an ASAP3 file. Both start alike."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from jaxsa.models.assessment import Assessment


def _observations(model: Assessment, names: list[str]) -> dict[str, Any]:
    tree, n_years = model.data, len(model.outline.years)
    shape = len(names), n_years, len(tree.dimensions.ages)
    weight, counts, totals = np.zeros(shape), np.zeros(shape), np.zeros((2, *shape[:2]))
    is_sampled, constant = [], 0.0
    for s, name in enumerate(names):
        if name in tree.fisheries:
            total, each = (
                tree.observations[f"{name}.catch"],
                tree.fisheries[name].catch_weight[:, 0],
            )
            weight[s] = each * total.expected.of.fold[:, 0]
        else:
            total = tree.observations[f"{name}.index"]
            binned = total.expected.of.of
            weights = binned.source.weights
            weight[s] = binned.fold[:, 0] * (weights.by_season[0][:, 0] if weights else 1)
        totals[:, s, total.years] = np.where(total.observed, [total.values, total.errors.sd], 0)[
            ..., 0
        ]
        ages = tree.observations[f"{name}.ages"]
        own = ages.observed * ages.values * ages.sample_size[:, None]
        counts[s, ages.years] = own @ ages.expected.of.fold.T
        is_sampled.append(ages.expected.of.fold.sum(axis=1).astype(int))
        constant += gammaln(own + 1).sum() - gammaln(own.sum(axis=1) + 1).sum()
    found = {"weight": weight, "counts": counts, "log_total": totals[0], "total_sd": totals[1]}
    return found | {"is_sampled": is_sampled, "constant": constant}


def tmb_input(model: Assessment) -> dict[str, Any]:
    tree, layout, n_years = model.data, model.fixed_effects, len(model.outline.years)
    fleets, surveys = list(tree.fisheries), list(model.outline.surveys)
    starts = layout.unpack(layout.start)
    positions = layout.spread(np.arange(layout.size), -1)

    def selectivities(by_name: dict[str, np.ndarray]) -> np.ndarray:
        rows = []
        for fleet in tree.fisheries.values():
            blocks = fleet.selectivity.by_age
            rows.append(np.tile(by_name[blocks.base.name], (n_years, 1)))
            for term in blocks.terms:
                rows[-1][int(term.years[0]) :] = by_name[term.change.name]
        rows += [[by_name[f"surveys.{name}.selectivity.values"]] * n_years for name in surveys]
        return np.array(rows)

    def keyed(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        used = np.unique(places[places >= 0]).astype(int)
        keys = np.where(places < 0, -1, np.searchsorted(used, places))
        return keys, np.log(layout.natural(layout.start)[used])

    key_selectivity, log_selectivity = keyed(selectivities(positions))
    key_f, log_f = keyed(np.array([positions[f"fleets.{name}.f"] for name in fleets]))
    biology = tree.biology
    present = [tree.observations[f"{k}.ages"].expected.of.source.sampler.met for k in surveys]
    m = biology.natural_mortality.factors[0][:, 0]
    data = _observations(model, fleets + surveys) | {
        "natural_mortality": np.broadcast_to(m, (n_years, m.shape[1])),
        "spawning_output": (biology.maturity * biology.spawning_weight)[:, 0],
        "spawning_time": biology.m_before_spawning,
        "timing": [survey.timing for survey in present],
        "key_f": key_f,
        "key_selectivity": key_selectivity,
        "known_selectivity": selectivities(starts),
    }
    parameters = {
        "log_selectivity": log_selectivity,
        "log_f": log_f,
        "log_q": np.log([starts[f"surveys.{name}.catchability"] for name in surveys]),
        "log_start": np.log(starts["population.start_numbers"]),
        "log_mean": np.log(starts["recruitment.mean"]),
        "log_sd": np.log(starts["recruitment.sd"]),
        "log_recruits": model.random_effects.start,
    }
    groups = {"data": data, "parameters": parameters}
    return {
        k: {name: np.asarray(x).tolist() for name, x in own.items()} for k, own in groups.items()
    }
