"""What each reference point is, what it needs, and why it may not exist."""
# ruff: noqa: E501

from typing import NamedTuple


class Entry(NamedTuple):
    """One reference point.

    Attributes:
        kind: "biomass", "fishing", "yield" or "other".
        needs: What the source must have, in the words of `Basis.has`.
        meaning: With places for the assumptions.
        absent: Why it may be missing from a source that has all it needs.
    """

    kind: str
    needs: str
    meaning: str
    absent: str = "It could not be computed."


_PER_RECRUIT = "{window}; yield is {yield_of}"
_STEEP = "The {curve} has no equilibrium there, or could not be fitted: it does not bend within reach of the data."
_OUT_OF_REACH = "No F up to the cap reaches it."
_UNBENT = "The fitted curve does not bend within reach of the data: it is flat, or a straight line."
_BOTH = "biology, recruits"


def _proxy(at: str) -> Entry:
    return Entry(
        "biomass",
        _BOTH,
        f"Equilibrium SSB at {at}; {{window}}; {{recruits}}",
        f"There is no {at}, or no equilibrium there.",
    )


def _share(curve: str, absent: str = _UNBENT) -> Entry:
    return Entry(
        "biomass", "recruits", f"SSB at {{share}} of the greatest recruitment of {curve}", absent
    )


ENTRIES = {
    "b0": Entry("biomass", _BOTH, "Unfished SSB; {window}; {recruits}", _STEEP),
    "b_msy": Entry("biomass", _BOTH, f"SSB at MSY, by the {{curve}}; {_PER_RECRUIT}", _STEEP),
    "dynamic_b0": Entry(
        "biomass",
        "all numbers",
        "The stock had it never been fished, with the same deviations and biology",
    ),
    "b_spr": _proxy("F{spr}SPR"),
    "b_f01": _proxy("F0.1"),
    "b_fmax": _proxy("Fmax"),
    "b_fm": _proxy("F = M"),
    "b_model_curve": _share("the model's curve", "It has no greatest recruitment.")._replace(
        needs="curve"
    ),
    "b_beverton_holt": _share("a Beverton-Holt curve fitted to {fit_to} of {classes}"),
    "b_ricker": _share("a Ricker curve fitted to {fit_to} of {classes}"),
    "b_hockey_stick": _share("a hockey stick fitted to the logs of {classes}"),
    "b_spline": _share(
        "smoothing splines through {classes}", "Recruitment is above that share at the lowest SSB."
    ),
    "b_break": Entry(
        "biomass",
        "recruits",
        "The break of a hockey stick fitted to {classes} (ICES type 2)",
        _UNBENT,
    ),
    "b_rep": Entry(
        "biomass", "recruits", "Where the line of median R/SSB meets the {curve}", _STEEP
    ),
    "b_high": Entry(
        "biomass",
        "recruits",
        "Where the line of the 90th percentile of R/SSB meets the {curve}",
        _STEEP,
    ),
    "sb50_50": Entry("biomass", "recruits", "Median recruitment over median R/SSB, of {classes}"),
    "sb50_90": Entry(
        "biomass", "recruits", "Median recruitment over the 90th percentile of R/SSB, of {classes}"
    ),
    "b_large": Entry(
        "biomass",
        "recruits",
        "The lowest SSB that gave recruitment in the top {top} of {classes}: {b_large}",
    ),
    "b_razor": Entry(
        "biomass",
        "recruits",
        "The SSB that best splits {classes} into two levels of recruitment",
        "The groups would be too small.",
    ),
    "b_replacement": Entry(
        "biomass",
        _BOTH,
        "SSB in the first year that could not replace itself under a fitted Beverton-Holt curve; such years: {unreplaced}",
        "Every year could replace itself, or the curve could not be fitted.",
    ),
    "b_loss": Entry("biomass", "", "The lowest seen: {b_loss}"),
    "b_recover": Entry(
        "biomass",
        "",
        "The lowest {recovery}: {b_recover}",
        "The stock has never recovered from a low.",
    ),
    "b_productive": Entry(
        "biomass", "", "The mean of {productive_years}", "Give `productive_years`."
    ),
    "b_productive_median": Entry(
        "biomass", "", "The median of {productive_years}", "Give `productive_years`."
    ),
    "b_max": Entry("biomass", "", "The highest seen (ICES type 3). Half of it stands for BMSY"),
    "b_early": Entry(
        "biomass",
        "",
        "The mean of the first 5 years, which stands for B0 if they were lightly fished",
    ),
    "b_allee": Entry(
        "biomass",
        "surplus",
        "Below this, production per unit of biomass falls as the stock falls",
        "Production per unit of biomass does not fall at low biomass.",
    ),
    "f_msy": Entry("fishing", _BOTH, f"Fbar at MSY, by the {{curve}}; {_PER_RECRUIT}", _STEEP),
    "f_spr": Entry(
        "fishing",
        "biology",
        "Fbar that leaves {spr} of the unfished SSB per recruit; {window}",
        _OUT_OF_REACH,
    ),
    "f_01": Entry(
        "fishing",
        "biology",
        f"Fbar where yield per recruit has a tenth of its first slope; {_PER_RECRUIT}",
        _OUT_OF_REACH,
    ),
    "f_max": Entry(
        "fishing",
        "biology",
        f"Fbar of the greatest yield per recruit; {_PER_RECRUIT}",
        "Yield per recruit rises all the way to the cap on F.",
    ),
    "f_m": Entry("fishing", "biology", "M at the ages of Fbar; {window}"),
    "f_087m": Entry("fishing", "biology", "0.87 M; {window}"),
    "f_rep": Entry(
        "fishing",
        _BOTH,
        "Fbar at which median R/SSB of {classes} replaces the stock; {window}",
        "The stock does not replace itself at that R/SSB even unfished, or does so at any F.",
    ),
    "f_high": Entry(
        "fishing",
        _BOTH,
        "The same for the 90th percentile of R/SSB",
        "The stock does not replace itself at that R/SSB even unfished, or does so at any F.",
    ),
    "f_crash": Entry(
        "fishing",
        _BOTH,
        "Fbar that extinguishes the stock, by the {curve}; {window}",
        "No F up to the cap extinguishes the stock, or the curve could not be fitted.",
    ),
    "u_msy": Entry("fishing", _BOTH, "Landings over the biomass that may be kept, at MSY", _STEEP),
    "u_spr": Entry("fishing", "biology", "The same at F{spr}SPR", _OUT_OF_REACH),
    "rate_msy": Entry(
        "fishing", _BOTH, "The fleets' summed F or harvest rate at full selection, at MSY", _STEEP
    ),
    "rate_spr": Entry("fishing", "biology", "The same at F{spr}SPR", _OUT_OF_REACH),
    "msy": Entry(
        "yield", _BOTH, f"The greatest equilibrium yield, by the {{curve}}; {_PER_RECRUIT}", _STEEP
    ),
    "phi0": Entry("other", "biology", "Unfished SSB per recruit; {window}"),
    "r0": Entry("other", _BOTH, "Unfished recruitment: {recruits}", _STEEP),
    "steepness": Entry("other", _BOTH, "Of the {curve}; {window}", _STEEP),
    "generation_time": Entry("other", "biology", "The mean age of the unfished SSB; {window}"),
}

# These are fixed numbers, which a framework sets. It also says what they mean.
ENTRIES |= {
    name: Entry(kind, need, "", "It was not given, and could not be computed.")
    for need, kind, names in (
        ("ices", "biomass", ("b_lim", "b_pa", "msy_btrigger")),
        ("ices", "biomass", ("btrigger_capped", "btrigger_uncapped")),
        ("ices", "fishing", ("f_msy_lower", "f_msy_upper", "f_p05", "f_pa", "f_lim")),
        ("us-alaska", "fishing", ("f_abc",)),
    )
    for name in names
}

# The name of each point in figures and in the report.
LABELS = {
    "b0": "B0",
    "b_msy": "BMSY",
    "dynamic_b0": "Dynamic B0",
    "b_spr": "SSB at FSPR",
    "b_f01": "SSB at F0.1",
    "b_fmax": "SSB at Fmax",
    "b_fm": "SSB at F = M",
    "b_model_curve": "From the model's curve",
    "b_beverton_holt": "From a Beverton-Holt curve",
    "b_ricker": "From a Ricker curve",
    "b_hockey_stick": "From a hockey stick",
    "b_spline": "From a spline",
    "b_break": "Break of a hockey stick",
    "b_rep": "Brep",
    "b_high": "Bhigh",
    "sb50_50": "SB50/50",
    "sb50_90": "SB50/90",
    "b_large": "Lowest SSB with a large class",
    "b_razor": "Split of two levels of recruitment",
    "b_replacement": "First SSB not replaced",
    "b_loss": "Bloss",
    "b_recover": "Brecover",
    "b_productive": "Mean of productive years",
    "b_productive_median": "Median of productive years",
    "b_max": "Highest biomass seen",
    "b_early": "Mean of the first years",
    "b_allee": "Allee threshold",
    "f_msy": "FMSY",
    "f_spr": "FSPR",
    "f_01": "F0.1",
    "f_max": "Fmax",
    "f_m": "F = M",
    "f_087m": "F = 0.87 M",
    "f_rep": "Frep",
    "f_high": "Fhigh",
    "f_crash": "Fcrash",
    "u_msy": "Harvest rate at MSY",
    "u_spr": "Harvest rate at FSPR",
    "rate_msy": "Fully selected F at MSY",
    "rate_spr": "Fully selected F at FSPR",
    "msy": "MSY",
    "phi0": "Unfished SSB per recruit",
    "r0": "R0",
    "steepness": "Steepness",
    "generation_time": "Generation time",
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "msy_btrigger": "MSY Btrigger",
    "btrigger_capped": "MSY Btrigger with the cap",
    "btrigger_uncapped": "MSY Btrigger without the cap",
    "f_msy_lower": "FMSY lower",
    "f_msy_upper": "FMSY upper",
    "f_p05": "Fp05",
    "f_pa": "Fpa",
    "f_lim": "Flim",
    "f_abc": "FABC",
}

OF_PRODUCTION = {
    "b0": "The carrying capacity K, in total biomass",
    "b_msy": "Total biomass at MSY, by the production curve",
    "f_msy": "F at MSY, by the production curve",
    "msy": "The greatest equilibrium yield, by the production curve",
}

LACKS = {
    "biology": "M, weight, maturity and selectivity by age",
    "recruits": "a series of recruitment",
    "all numbers": "numbers at age, F and recruitment in every year",
    "surplus": "total biomass and catch",
    "curve": "a stock-recruit curve in the model",
    "ices": "the framework ices",
    "us-alaska": "the framework us-alaska",
}

# The candidate limit reference points that are set side by side.
CANDIDATES = (
    *("0.4*b_msy", "0.2*b0", "0.25*b0", "0.3*b0", "0.2*dynamic_b0", "0.4*b_spr", "0.4*b_f01"),
    *("0.4*b_productive", "0.2*b_max", "b_model_curve", "b_beverton_holt", "b_ricker"),
    *("b_hockey_stick", "b_spline", "b_break", "sb50_90", "b_large", "b_replacement"),
    *("b_recover", "b_loss"),
)

BIOMASSES, RATES = (
    [k for k, e in ENTRIES.items() if e.kind == kind] for kind in ("biomass", "fishing")
)
