"""The other runs of the source, as changes to the base model's parameters."""

from dataclasses import replace

from jaxsa import priors

DISCARD_MORTALITY = {"Trap": 0.16, "Longline": 0.35, "Trawl": 1.6}


def steepness(a, b):
    return {"recruitment.steepness": {"prior": priors.Beta(a, b)}}


def release_sd(median, spread=0.001):
    return {"fleets.Trawl.releases.sd": {"prior": priors.LogNormal(median, spread, of_log=True)}}


def discards(factor):
    return {
        f"fleets.{name}.discard_mortality": {"value": factor * value}
        for name, value in DISCARD_MORTALITY.items()
    }


def mortality(mean, sd):
    return {f"mortality.m.{sex}": {"prior": priors.Normal(mean, sd)} for sex in ("female", "male")}


def selectivity_priors(model, factor):
    """With their standard deviations multiplied."""
    changes = {}
    for name, own in model.parameters.items():
        if ".selectivity." in name and (prior := own.prior) is not None:
            field = "sd" if isinstance(prior, priors.Normal) else "log_sd"
            changes[name] = {"prior": replace(prior, **{field: factor * getattr(prior, field)})}
    return changes


# Section 2.1.8.
ENSEMBLE = {
    "baseOM": {},
    "hiProd": steepness(55, 20),
    "loProd": steepness(45, 30),
    "hiRelCV": release_sd(0.5, 1.0),
    "loRelCV": release_sd(0.05),
}

# Tables D.2 to D.4.
SENSITIVITIES = {
    **{f"Mr{x}": discards(float(x)) for x in ("0", ".25", ".5", "1.5")},
    "tauRel.15": release_sd(0.15),
    **{f"ageWt{x}": {"Trap.ages.weight": {"value": float(x)}} for x in ("0.10", "0.25", "0.50")},
    **{f"jeffWtB0_{x}": {"recruitment.b0": {"prior": priors.Power(-x)}} for x in (1, 10, 50)},
    "priorM_mean0.08_sd0.1": mortality(0.08, 0.1),
    "priorM_mean0.1_sd0.01": mortality(0.1, 0.01),
    **{f"priorh_{a}_{b}": steepness(a, b) for a, b in ((20, 10), (30, 30), (80, 40))},
}

# For simulate.py: the base model, with B0, steepness and M held at the estimates of Table 5.
AS_PRINTED = {
    name: {"prior": priors.LogNormal(value, 1e-4, of_log=True)}
    for name, value in (
        ("recruitment.b0", 56.56),
        ("recruitment.steepness", 0.67),
        ("mortality.m.female", 0.094),
        ("mortality.m.male", 0.052),
    )
}


def changed(model, changes):
    for name, fields in changes.items():
        model = model.with_parameter(name, **fields)
    return model
