"""What has been corrected in the models since a stored fit was made."""

from collections.abc import Mapping
from typing import Any

from jaxsa.data.description import copied
from jaxsa.messages import Message
from jaxsa.models.specification import Specification

_BEFORE_THE_CORRECTIONS = ("0.1.0", "0.2.0")


def as_it_was_fitted(
    specification: Specification, version: str
) -> tuple[Specification, list[Message]]:
    """Add the settings that keep that version's model, and warn of each correction since."""
    if version not in _BEFORE_THE_CORRECTIONS or specification.stock is not None:
        return specification, []
    settings = copied(specification.settings)
    faults = []
    gears = [*settings.get("fleets", {}).values(), *settings.get("surveys", {}).values()]
    samples = [entry for gear in gears for entry in gear.get("samples", {}).values()]
    growth = settings.get("growth", {})
    if "first_length" in growth and _keep_lengths_of_1_january(gears, samples):
        faults.append(Message("its fleets or surveys met fish at the lengths of 1 January"))
    weighs_by_age = any(entry.get("of") == "weight_at_age" for entry in samples)
    if samples and (
        _varies(growth) or (weighs_by_age and _varies(settings["population"]["weight"]))
    ):
        faults.append(Message("its samples had the growth of the first year in all years"))
    if any(_weighed_without_lengths(gear, settings) for gear in gears):
        faults.append(Message("its surveys or samples did not weigh the fish that they selected"))
    if _is_from_ss3(settings) and "(exp(-" in str(settings["mortality"]):
        faults.append(Message("M option 6 of Stock Synthesis had the wrong sign on K"))
    warnings = [
        Message(
            "The model has been corrected since jaxsa {version} made this fit: {fault}. These are "
            "the stored numbers. Fit the stock again.",
            version=version,
            fault=fault,
        )
        for fault in faults
    ]
    return Specification(settings), warnings


def notes_on(specification: Specification, version: str) -> list[str]:
    """The files of Stock Synthesis are not stored, so a misreading of them cannot be told."""
    if version not in _BEFORE_THE_CORRECTIONS or not _is_from_ss3(specification.settings):
        return []
    return [
        Message(
            "The files of Stock Synthesis were read by jaxsa {version}, which misread some "
            "options. The changelog lists them. Fit the stock again to be sure.",
            version=version,
        )
    ]


def _is_from_ss3(settings: Mapping[str, Any]) -> bool:
    return "SR_LN_R0" in settings.get("parameters", {})


def _keep_lengths_of_1_january(gears: list[dict], samples: list[dict]) -> bool:
    """Set `growth_time` where it had another default. Returns whether there was such a place."""
    yearly = [gear for gear in gears if "by_season" not in gear and "samples" not in gear]
    of_fish = [gear for gear in yearly if gear.get("measures", "stock") in ("selected", "stock")]
    sampled = "numbers", "weight", "mean_length", "mean_weight", "sizes", "ages"
    of_fish += [
        entry
        for entry in samples
        if "growth_time" not in entry and (entry["of"] in sampled or "_at_age" in entry["of"])
    ]
    for entry in of_fish:
        entry["growth_time"] = 0
    return bool(of_fish)


def _weighed_without_lengths(gear: Mapping[str, Any], settings: Mapping[str, Any]) -> bool:
    """Say whether a gear's weights took no account of the lengths of the fish that it met."""

    def is_by_length(owner: Mapping[str, Any]) -> bool:
        weight = owner.get("weight")
        return isinstance(weight, Mapping) and "length" in weight.get("formula", "")

    if "weight" in gear:
        samples = gear.get("samples", {}).values()
        return is_by_length(gear) and any(entry["of"].endswith("weight") for entry in samples)
    is_survey = any(gear is survey for survey in settings.get("surveys", {}).values())
    if not is_survey or not is_by_length(settings.get("population", {})):
        return False
    defaults = {"index": "weight", "index_at_age": "numbers", "ages": "numbers"}
    units = [_units(gear[key], defaults[key]) for key in defaults if key in gear]
    selecting = settings["fleets"].get(gear.get("same_selectivity_as"), gear)
    selectivity = str(selecting.get("selectivity"))
    return "weight" in units and ("length" in selectivity or "size_limit" in selectivity)


def _units(entry: Any, default: str) -> str:
    return entry.get("units", default) if isinstance(entry, Mapping) else default


def _varies(setting: Any) -> bool:
    """Whether it may differ among years: by `vary`, by a table, or by a formula of the year."""
    if isinstance(setting, Mapping):
        by_year = "vary" in setting or "year" in str(setting.get("formula", ""))
        return by_year or any(map(_varies, setting.values()))
    return bool(getattr(setting, "years", None))
