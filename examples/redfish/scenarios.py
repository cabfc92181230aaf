"""The recruitment generators, operating models, procedures and metrics of the redfish MSE."""

import numpy as np
from model import AGES, KILL_RATIO, SPECIES, STRENGTH, mortality, printed

import jaxsa
from jaxsa import advice, priors

POOL = np.log(STRENGTH.loc[1970:2013]).set_axis(SPECIES, axis=1)
LARGE = POOL.index.isin([1972, 1980, 1981, 2011, 2012, 2013])


def blocks(quiet_years=5, count=10_000):
    """Method 1: rows of positions in the pool, which both species share."""
    exceptional = LARGE & (POOL.index != 1972)
    rules = {"exceptional": exceptional, "quiet_years": quiet_years, "since_large": 5}
    return advice.spasmodic_blocks(LARGE, 40, count, **rules)


def linked(years=40, count=1000):
    """Method 2, in which S. mentella follows S. fasciatus."""
    both = advice.linked_deviations(years, count, sd=(1.06, 1.56), correlation=(0.5, 0.11))
    return dict(zip(SPECIES, both[::-1], strict=True))


def resampled(quiet_years=5):
    rows = blocks(quiet_years, 4000)[:1000]
    return {species: POOL[species].to_numpy()[rows] for species in SPECIES}


def refitted(om, species, base):
    """For an operating model that is fitted again: its factor on the catch, and other changes."""
    # The source's other splits of the catch are not printed. These move a sixth of it.
    more = {"10": "mentella", "11": "fasciatus"}.get(om)
    catch = {"14a": 1 - 0.5 / KILL_RATIO, "14b": 1 + 0.5 / KILL_RATIO}.get(om, 1.0)
    held = base.estimates["recruitment.steepness"] * {"17": 1.25, "18": 0.75}.get(om, 1)
    steepness = {"recruitment.steepness": {"prior": priors.Normal(min(held, 0.98), 1e-3)}}
    falling = {"value": printed(species)["a50_descending_fishery"]}
    changes = {
        "8": {"mortality.m": {"value": mortality(species, lorenzen=True)}},
        "15": {"mortality.m": {"value": mortality(species, 0.75)}},
        "16": {"mortality.m": {"value": mortality(species, 1.25)}},
        "2": {f"fleets.Fishery.selectivity.{k}.falling_midpoint": falling for k in (1, 2)},
        **{"17": steepness, "18": steepness},
    }
    return catch * (1 if more is None else 7 / 6 if more == species else 5 / 6), changes.get(om, {})


CORE = ("1", "6", "8", "9", "10", "11")
STRESS = ("2", "3", "4", "5", "14a", "14b", "15", "16", "17", "18", "22", "23", "24")
REFITTED = ("8", "10", "11", "2", "14a", "14b", "15", "16", "17", "18")


def _changes(om, species):
    p, first_20 = printed(species), [2018, 2037]
    early = 1 / (1 + np.exp((p["a50_retained_block1"] - 1.5 - AGES) / p["asd_retained_block1"]))
    # Every model has every kind of change, if only by a factor of 1, so all share compiled code.
    older = {"values": list(early * (AGES > 5))} if om == "22" else {"factor": 1}
    return [
        {"what": "m", "years": first_20, "factor": 2 if om in ("3", "24") else 1},
        {
            "what": "length",
            "years": first_20,
            "factor": 2 / 3 if om == "4" else 1,
            "exponent": 3.193,
        },
        {"what": "selectivity", "years": [2018, 2021], **older},
        {
            "what": "kill_ratio",
            "years": [2018, 2020],
            "factor": 2 / 1.1 if om in ("23", "24") else 1,
        },
    ]


def operating_model(om, points):
    """`points` has each species' reference points, from the fit that this model uses."""
    logs = linked() if om == "9" else resampled({"6": 20, "5": 40}.get(om, 5))
    stocks = {
        species: {
            "source": points[species],
            "recruitment": {"method": "given", "deviations": logs[species] - 0.5},
            "changes": _changes(om, species),
        }
        for species in SPECIES
    }
    stocks["mentella"]["share"] = [0.39, 0.44]
    return {"stocks": stocks}


def reference_points(fit, species, **more):
    period = [1984, 1990 if species == "mentella" else 1992]
    chosen = {"target": "b_productive", "productive_years": period, "flim": "rate_msy"}
    return jaxsa.reference_points(fit, window=1, **chosen, **more)


def procedure(row):
    """A row of Tables 3 and 4. A limit that it lacks is set too wide to bind, to share code."""
    given = row.dropna()
    rule = {"type": "index", "intercept": 4, "slope": 2, "penalty": 1.2, "pivot": 1.5}
    ramp = {"start": "cap_start_kt", "step": "cap_step_kt", "from": "ramp_start_year"}
    ramp["max"] = "cap_max_kt"
    share = given.get("max_change_fraction", 1e6)
    rule |= {
        "multiplier": row.hcr_multiplier,
        "cap": {k: row[x] for k, x in ramp.items()} if "cap_max_kt" in given else 1e6,
        "max_rise": share,
        "max_fall": share,
        "max_change": given.get("max_change_kt", 1e6),
        "limits_from": row.ramp_end_year + 1 if share < 1 else row.first_hcr_year + 1,
        "floor": given.get("floor_kt", 0),
        "close_on": "under_22",
        "close_above": 0.15 if row.small_fish_closure else 1,
        "separate": bool(row.species_specific),
    }
    fixed = given.filter(like="fixed_limit").tolist()
    return {"rule": rule | ({"fixed": fixed} if fixed else {})}


def conservation_metrics(update):
    """`update` lets Umsy follow the biology of each year."""
    first_10, later = {"years": [2018, 2027], "over_years": "any"}, {"years": [2028, 2057]}
    metrics = {
        "1a": {"of": "ssb", "above": "lrp", "at_least": 0.95, **first_10},
        "1b": {"of": "ssb", "above": "usr", "at_least": 0.95, **first_10},
        "2a": {"of": "ssb", "above": "lrp", "at_least": 0.95, **later},
        "2b": {"of": "ssb", "above": "usr", "at_least": 0.75, **later},
        "3": {"of": "rate", "below": "rate_msy", "at_least": 0.5, "update": update},
    }
    return {f"{k}_{s}": x | {"stock": s} for k, x in metrics.items() for s in SPECIES}
