"""The XML file of ICES's Stock Assessment Graphs, in the layout of 2026."""

import datetime
import re
from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from jaxsa._version import __version__
from jaxsa.errors import InputError, nearest
from jaxsa.results.standard_tables import StandardTables
from jaxsa.results.units import Factors

# ICES's own template has this misspelling.
_HEAD = (
    "<?xml version='1.0' encoding='utf-8' standalone='no'?>",
    "<?xml-stylesheet type='text/xsl' href='StandrdGraphsStyle.xsl'?>",
    "<Assessment xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance' "
    "xsi:noNamespaceSchemaLocation='ICES_Standard_Graphs.xsd'>",
)
FIELDS = (
    *("StockCode", "AssessmentYear", "AssessmentComponent", "StockCategory"),
    *(f"{x}MGT{end}" for x in "BF" for end in ("_lower", "", "_upper", "range_low", "range_high")),
    *("HRMGT", "MSYBtrigger", "FMSY", "MSYBesc", "Fcap", "Blim", "Bpa", "BMSY", "Fpa", "Fage"),
    *("Flength", "RecruitmentAge", "RecruitmentLength", "CatchesLandingsUnits"),
    *(
        f"{x}{end}"
        for x in ("Recruitment", "FishingPressure", "StockSize")
        for end in ("Description", "Units")
    ),
    *("NameSystemProducedFile", "ContactPerson", "ConfidenceIntervalDefinition"),
    *(f"CustomLimit{x}{n}" for n in range(1, 6) for x in ("Value", "Name", "Notes")),
    *("Purpose", "ModelType", "ModelName"),
)
_REQUIRED = {
    "StockCode": "such as pok.27.3a46",
    "StockCategory": "such as 1",
    "ContactPerson": "an email address",
    "Purpose": "Advice, Bench or InitAdvice",
    "ModelType": "a code of ICES's",
    "ModelName": "a code of ICES's, such as SAM",
}
_POINTS = {
    "MSYBtrigger": "msy_btrigger",
    "Blim": "b_lim",
    "Bpa": "b_pa",
    "FMSY": "f_msy",
    "Fpa": "f_pa",
}
_WITH_LIMITS = {"Recruitment": "recruitment", "TBiomass": "tsb", "StockSize": "ssb"}


def _element(name: str, value: Any) -> list[str]:
    """Write an element, or none for a missing value. A number never has an exponent."""
    if value is None or value == "" or (isinstance(value, float) and not np.isfinite(value)):
        return []
    if isinstance(value, float):
        value = np.format_float_positional(value, trim="-")
    text = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", str(value))
    return [f"<{name}>{escape(text)}</{name}>"]


def _known(tables: StandardTables, factors: Factors) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "AssessmentYear": tables.outline.last_year_with_catch + 1,
        "CatchesLandingsUnits": "t",
        "FishingPressureDescription": "F",
        "StockSizeDescription": "SSB" if tables.has_ages else "Biomass",
        "StockSizeUnits": "t",
        "NameSystemProducedFile": f"jaxsa {__version__}",
        "ConfidenceIntervalDefinition": "95%",
    }
    if tables.has_ages:
        tree = tables.fit.model.data
        ages = tree.dimensions.ages
        fields |= {
            "Fage": f"{ages[tree.fbar_ages[0]]}-{ages[tree.fbar_ages[-1]]}",
            "ModelType": "A",
        }
        fields |= {
            "RecruitmentAge": ages[0],
            "RecruitmentDescription": "Recruitment",
            "RecruitmentUnits": "NE3",
        }
    if tables.contents.steps.get("status", {}).get("framework") == "ices":
        points = tables.contents.first_points().drop_duplicates("name").set_index("name").estimate
        for field, name in _POINTS.items():
            fields[field] = float(points.get(name, np.nan)) * (
                1 if field[0] == "F" else factors.biomass
            )
    return fields


def _checked(fields: dict[str, Any]) -> dict[str, Any]:
    for name in set(fields) - set(FIELDS):
        raise InputError(f'ICES\'s format has no field "{name}". {nearest(name, FIELDS)}')
    if missing := [name for name in _REQUIRED if not str(fields.get(name, "")).strip()]:
        wanted = "; ".join(f"{name} ({_REQUIRED[name]})" for name in missing)
        raise InputError(f"ICES's format needs: {wanted}. Give each as --set NAME=VALUE.")
    if fields["Purpose"] not in ("Advice", "Bench", "InitAdvice"):
        raise InputError(f"Purpose must be {_REQUIRED['Purpose']}.")
    if "@" not in str(fields["ContactPerson"]):
        raise InputError("ContactPerson must be an email address.")
    year = str(fields["AssessmentYear"])
    if not year.isdecimal() or int(year) > datetime.date.today().year:
        raise InputError(f"AssessmentYear is {year}, but must be this year or an earlier one.")
    return fields


def _year(row: Mapping[str, Any]) -> list[str]:
    def with_limits(field: str, name: str) -> dict[str, Any]:
        ends = {f"Low_{field}": f"{name}_lower", field: name, f"High_{field}": f"{name}_upper"}
        return {element: row.get(column) for element, column in ends.items()}

    values: dict[str, Any] = {"Year": int(row["year"])}
    for field, name in _WITH_LIMITS.items():
        values |= with_limits(field, "biomass" if name == "ssb" and "biomass" in row else name)
    values |= {"Catches": row["catch"], "Landings": row["landings"], "Discards": row["discards"]}
    values |= with_limits("FishingPressure", "fbar")
    return ["<Fish_Data>", *(x for pair in values.items() for x in _element(*pair)), "</Fish_Data>"]


def _retrospective(tables: StandardTables, category: str) -> list[str]:
    check = tables.contents.steps.get("check", {})
    rho = check.get("mohn_rho") or {}
    if rho.get(tables.outline.size) is None:
        if category.strip()[:1] in ("1", "2"):
            raise InputError(f"Category {category} needs Mohn's rho. Run `jaxsa check` first.")
        return []
    outline = tables.outline
    is_intermediate = "Y" if outline.years[outline.last] > outline.last_year_with_catch else "N"
    values = {
        "TerminalYear": outline.last_year_with_catch,
        "RetroAssessment": check["checks"]["retrospective"]["peels"],
        "Fbarrho": rho.get("fbar"),
        "SSBrhoYear": is_intermediate,
        "SSBrho": rho[outline.size],
        "RecruitmentrhoYear": is_intermediate if tables.has_ages else None,
        "Recruitmentrho": rho.get("recruitment"),
    }
    lines = [line for pair in values.items() for line in _element(*pair)]
    return ["<Assessment_retro-bias>", *lines, "</Assessment_retro-bias>"]


def document(tables: StandardTables, factors: Factors, given: Mapping[str, Any]) -> tuple[str, str]:
    """Give the file's usual name, and its text."""
    fields = _checked(_known(tables, factors) | dict(given))
    lines = [*_HEAD, *(line for name in FIELDS for line in _element(name, fields.get(name)))]
    for row in factors.of_summary(tables.summary).to_dict("records"):
        lines += _year(row)
    lines += [*_retrospective(tables, str(fields["StockCategory"])), "</Assessment>", ""]
    code = re.sub(r"[^\w.+-]", "_", str(fields["StockCode"]))
    return f"{code}_{fields['AssessmentYear']}.xml", "\n".join(lines)
