"""Simulate and refit the structures of four published assessments. `-s` prints the coverage."""

import numpy as np
import pytest
import structures

import jaxsa

pytestmark = pytest.mark.extended

# Replicates, and the parameters whose truth does not change from one to the next.
STUDIES = {
    "haddock": (
        30,
        [
            "mortality.m from 2010",
            "population.survival_sd",
            "recruitment.sd",
            "surveys.DFO.catchability",
        ],
    ),
    "cod": (
        12,
        ["recruitment.sd", "surveys.MS.catchability", "fleets.Fishery.selectivity.2.midpoint"],
    ),
    "redfish": (
        30,
        ["recruitment.r0", "surveys.Unit 1.catchability", "surveys.Unit 2.selectivity.midpoint"],
    ),
    "sablefish": (16, ["recruitment.b0", "mortality.m.female", "mortality.m.male"]),
}


@pytest.mark.parametrize("name", STUDIES)
def test_simulated_data_build_the_model_to_fit(name):
    structure = getattr(structures, name)
    truth = jaxsa.build(structure())
    model = jaxsa.build(structure(jaxsa.simulate(truth, seed=0).tables))
    assert list(model.data.observations) == list(truth.data.observations)
    assert set(STUDIES[name][1]) <= set(model.names)


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_truth_is_recovered_and_covered(name):
    structure, (replicates, parameters) = getattr(structures, name), STUDIES[name]
    truth, scores, failures = jaxsa.build(structure()), {}, 0
    for seed in range(replicates):
        simulated = jaxsa.simulate(truth, seed=seed)
        fit = jaxsa.fit(jaxsa.build(structure(simulated.tables)))
        if not fit.converged:
            failures += 1
            print(seed, fit)
            continue
        table = jaxsa.series_table(fit)
        for quantity in ("ssb", "fbar", "recruitment"):
            rows, true = table[table.quantity == quantity], simulated.series[quantity]
            fished = (rows.log_se > 0).to_numpy()
            errors = np.log(rows.estimate[fished] / true[fished]).to_numpy()
            scores.setdefault(quantity, []).extend(zip(errors, rows.log_se[fished], strict=True))
        for key in parameters:
            estimate, se = fit.estimates[key], fit.standard_errors[key]
            scores.setdefault("parameters", []).append(
                (np.log(estimate / simulated.parameters[key]), se / estimate)
            )
    results = {}
    for quantity, pairs in scores.items():
        errors, se = np.transpose(pairs)
        results[quantity] = np.mean(np.abs(errors) < 2 * se), np.median(errors / se)
        print(
            f"{name} {quantity}: coverage {results[quantity][0]:.3f}, median log error "
            f"{np.median(errors):.3f}"
        )
    print(f"{name}: {replicates - failures} of {replicates} converged")
    assert failures <= replicates / 10
    assert all(coverage > 0.85 and abs(bias) < 1 for coverage, bias in results.values()), results
