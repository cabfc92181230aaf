"""Reads the file of one procedure, which may take it from a plan."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxsa.data import loading, sources
from jaxsa.data.description import Description, read_toml
from jaxsa.data.section import Section
from jaxsa.data.text import Location
from jaxsa.messages import Message

# What a plan says for all its procedures, and that bears on their advice.
_OF_PLAN = (
    "observations",
    "estimator",
    "quota_of",
    "reference_points",
    "recruitment",
    "update_window",
)


class ProcedureFile(NamedTuple):
    """The settings of a procedure, as one table.

    Attributes:
        name: Its name in a plan, if it is from one.
        shared: The keys that came from the plan as a whole. This procedure need not use them.
    """

    root: Section
    name: str | None
    shared: tuple[str, ...]
    notes: list[str]

    def refuse_unread(self) -> None:
        for section, key in self.root.unread():
            if (*section.keys, key)[0] not in self.shared:
                raise section.refusal_of(key)


def _from_plan(given: Description) -> tuple[Description, str, tuple[str, ...]]:
    root = Section(given)
    plan = read_toml(loading.find(root, "plan", root.get("plan")))
    procedures = Section(plan).child("procedures")
    if not procedures.entries:
        raise root.error("plan", "names a plan without [procedures].")
    only = list(procedures.entries) * (len(procedures.entries) == 1)
    name = root.choice("procedure", procedures.entries, *only)
    entries = procedures.child(name).entries
    shared = tuple(key for key in _OF_PLAN if key in plan.settings and key not in entries)
    settings = {key: plan.settings[key] for key in shared} | entries
    if "start_year" in plan.settings:
        settings["first_year"] = plan.settings["start_year"]
    moved = {
        keys[2:]: line
        for keys, line in plan.places.items()
        if keys[:2] == procedures.child(name).keys
    }
    changes = {key: x for key, x in given.settings.items() if key not in ("plan", "procedure")}
    description = Description(settings, plan.places | moved)
    return description.overlaid(Description(changes, given.places)), name, shared


def read(source: Location | Mapping[str, Any]) -> ProcedureFile:
    description, name, shared = sources.settings_of(source), None, ()
    if "procedures" in description.settings:
        raise Section(description).error(
            "procedures",
            'belongs in a plan. Name one of them from a file with plan = "FILE" and '
            'procedure = "NAME".',
        )
    given_rule = set(Section(description).child("rule").entries)
    if "plan" in description.settings:
        description, name, shared = _from_plan(description)
    root, notes = Section(description), []
    name = root.text("procedure", name)
    # How advice is carried out is no part of the advice.
    root.entries.pop("implementation", None)
    for key in root.entries.get("tune") or ():
        if key not in given_rule:
            raise root.error(
                "tune", f"leaves {key} open. Give rule.{key} the value that was adopted."
            )
    root.entries.pop("tune", None)
    rule = root.child("rule").entries
    if rule.pop("close_on", None) is not None:
        rule.pop("close_above", None)
        notes.append(
            Message("A closure for small fish acts within the year, and is not applied here.")
        )
    return ProcedureFile(root, name, shared, notes)


def needs_first_year(rule: Section) -> str | None:
    """Name a setting that counts from the year in which the procedure began."""
    cap = rule.get("cap", None)
    if isinstance(cap, list) or (isinstance(cap, dict) and "from" not in cap):
        return "cap"
    return "fixed" if "fixed" in rule else None
