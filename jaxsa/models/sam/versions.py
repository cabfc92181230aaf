"""The keys of SAM's many versions: those that jaxsa has, and those that must be switched off."""

from difflib import get_close_matches

from jaxsa.errors import nearest
from jaxsa.messages import Message
from jaxsa.models.sam.keys import Keys

_IMPLEMENTED = (
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "initState"),
    *("keyLogFsta", "corFlag", "keyVarF", "fracMixF"),
    *("keyVarLogN", "fracMixN", "logNMeanAssumption"),
    *("stockRecruitmentModelCode", "constRecBreaks"),
    *("keyLogFpar", "keyQpow", "keyBiomassTreat"),
    *("noScaledYears", "keyScaledYears", "keyParScaledYA"),
    *("keyVarObs", "obsCorStruct", "keyCorObs", "obsLikelihoodFlag", "fixVarToWeight"),
    *("fracMixObs", "predVarObsLink", "keyXtraSd"),
)
# Settings that treat biology as noisy observations, each with the keys that only it uses.
_BIOLOGY_MODELS = {
    "stockWeightModel": ("keyStockWeightMean", "keyStockWeightObsVar"),
    "catchWeightModel": ("keyCatchWeightMean", "keyCatchWeightObsVar"),
    "matureModel": ("keyMatureMean", "keyMatureObsVar"),
    "mortalityModel": (
        *("keyMortalityMean", "keyMortalityObsVar"),
        *("keyMortalityCovariate", "mortalityModelMeanStructure"),
    ),
}
_LACKING = ("keyMatureObsVar", "keyMortalityCovariate", "mortalityModelMeanStructure")
# Keys of later versions, each with the values that switch it off. Others are off at -1 and NA.
_OFF_AT = {
    "recruitmentAutocorrelation": [0],
    "seasonTimes": [0, 1],
    "isFishingSeason": [1],
    "seasonFirstYear": ["-Inf"],
    "seasonFixedEffect": [0],
    "keyScaleMModel": [0],
    "fecundityScaling": [1],
    "recVarScaleDegree": [0],
}
_LATER_MATRICES = (
    *("keyLogFmu", "keyLogFrho", "keyLogFseason"),
    *(f"keyLogFbound{kind}_{part}" for kind in ("", "TAC") for part in ("kappa", "alpha", "tau")),
)
# SAM itself no longer reads these from a file.
_RETIRED = ("hockeyStickCurve",)
_KNOWN = (
    *(*_IMPLEMENTED, "keyVarLogP", *_OFF_AT, *_LATER_MATRICES, *_RETIRED, *_BIOLOGY_MODELS),
    *(key for keys in _BIOLOGY_MODELS.values() for key in keys),
)


def _is_blank(values: list) -> bool:
    return all(value is None or value == -1 for value in values)


def refuse_what_is_lacking(keys: Keys) -> None:
    """A key that asks for what jaxsa lacks is refused. One that asks for nothing is named."""
    for model, own_keys in _BIOLOGY_MODELS.items():
        is_on = keys.integer(model, 0, allowed=[0, 1, 2])
        for key in (key for key in own_keys if not _is_blank(keys.given(key))):
            if not is_on:
                keys.notes.append(
                    Message("${key} has no effect while ${model} is 0.", key=key, model=model)
                )
            elif key in _LACKING and keys.given(key) != [0] * (not key.startswith("key")):
                raise keys.error(key, "is not implemented in jaxsa. Write -1 to switch it off.")
    if keys.given("keyVarLogP"):
        raise keys.error("keyVarLogP", "is for stock components, which jaxsa lacks. Empty it.")
    switched_off = []
    for key, entry in keys.entries.items():
        if key in _RETIRED:
            keys.notes.append(
                Message("${key} is retired, and has no effect here or in SAM.", key=key)
            )
        elif key in _OFF_AT or key in _LATER_MATRICES:
            off = _OFF_AT.get(key, [-1])
            if not (_is_blank(entry.values) or set(entry.values) == set(off)):
                values = " ".join(map(str, off))
                raise keys.error(
                    key, f"is not implemented in jaxsa. Write {values} to switch it off."
                )
            switched_off.append(key)
        elif key not in _KNOWN:
            # In a matrix of keys, 0 is the first parameter. Elsewhere it is the plain model.
            is_off = _is_blank(entry.values) or (entry.values == [0] and not key.startswith("key"))
            if not is_off or get_close_matches(key.lower(), [k.lower() for k in _KNOWN], 1, 0.8):
                problem = f"is not a setting that jaxsa has. {nearest(key, _KNOWN)} Or remove it."
                raise keys.error(key, problem)
            keys.notes.append(
                Message("${key} is unknown to jaxsa, and is taken to be switched off.", key=key)
            )
    if switched_off:
        keys.notes.append(
            Message(
                "These keys of a later SAM are switched off: {keys}.", keys=", ".join(switched_off)
            )
        )
