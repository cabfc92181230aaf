"""Parameters from SAM's keys, named as SAM names them."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxsa.data.section import Section
from jaxsa.engine.parameters.declaration import Parameter
from jaxsa.errors import nearest
from jaxsa.messages import Message
from jaxsa.models.labels import age_label
from jaxsa.models.parts import Named, Tree, find


def keyed(
    name: str,
    keys: ArrayLike,
    start: ArrayLike,
    description: str,
    axes: Sequence[Sequence[str]] | None = None,
    otherwise: ArrayLike = 0.0,
    limit: float = np.inf,
    default_prior: str = "",
) -> Any:
    """Elements with equal keys are the one parameter `name[key]`.

    Those with a key of -1 are fixed at `otherwise`. All are bounded by plus and minus `limit`.
    """
    keys = np.asarray(keys)
    labels = np.array([f"{name}[{key}]" if key >= 0 else "" for key in keys.flat], dtype=str)
    return Named(
        np.where(keys >= 0, start, otherwise),
        fixed=keys < 0,
        share=labels.reshape(keys.shape),
        description=description,
        axes=axes,
        lower=-limit,
        upper=limit,
        default_prior=default_prior,
    )


def keyed_sd(
    name: str,
    keys: ArrayLike,
    start: ArrayLike,
    of: str,
    axes: Sequence[Sequence[str]] | None = None,
) -> Any:
    return keyed(name, keys, start, Message("log sd of {what}", what=of), axes, default_prior="log")


def age_labels(ages: range, columns: Iterable[int] | None = None) -> list[str]:
    return [age_label(ages[i]) for i in (range(len(ages)) if columns is None else columns)]


def year_labels(years: range) -> list[str]:
    return [str(year) for year in years]


def overridden(tree: Tree, section: Section) -> Tree:
    """A description with the values, starts and bounds that settings give under SAM's names."""
    labels = {
        str(x) for p in find(tree, Parameter) if p.share is not None for x in np.ravel(p.share)
    }
    ordered = sorted(labels - {""}, key=lambda label: (len(label), label))
    changes: dict[str, dict[str, Any]] = {}
    # What is said of one element comes after what is said of its whole vector.
    for name in sorted(section.entries, key=lambda name: "[" in name):
        matching = [label for label in ordered if name in (label, label.partition("[")[0])]
        if not matching:
            known = [*dict.fromkeys(label.partition("[")[0] for label in ordered)]
            hint = nearest(name, ordered if "[" in name else known)
            raise section.error(name, f"is not a parameter of this model. {hint}")
        for label, change in zip(matching, _changes(section, name, matching), strict=True):
            changes[label] = changes.get(label, {}) | change

    def changed(p: Any) -> Any:
        if (
            not isinstance(p, Parameter)
            or p.share is None
            or not set(np.ravel(p.share)) & set(changes)
        ):
            return p
        fields = {
            key: np.array(
                np.broadcast_to(getattr(p, key), p.shape), bool if key == "fixed" else float
            )
            for key in ("value", "fixed", "lower", "upper")
        }
        for label, change in changes.items():
            for key, value in change.items():
                fields[key][np.broadcast_to(np.asarray(p.share) == label, p.shape)] = value
            if "value" not in change:
                inside = np.clip(fields["value"], fields["lower"], fields["upper"])
                fields["value"] = np.where(np.asarray(p.share) == label, inside, fields["value"])
        return dataclasses.replace(p, **fields)

    def within(value: Any) -> Any:
        """JAX would sort the keys, and so the fleets."""
        if isinstance(value, dict):
            return {key: within(item) for key, item in value.items()}
        return jax.tree.map(changed, value)

    return within(tree) if changes else tree


def _changes(section: Section, name: str, labels: list[str]) -> list[dict[str, Any]]:
    """For each element, the fields of its `Parameter` to replace."""

    def for_each_label(entry: Section, key: str) -> list[float]:
        if isinstance(entry.get(key), list):
            return entry.numbers(key, len(labels), f"one for each of {', '.join(labels)}").tolist()
        return [entry.number(key)] * len(labels)

    if not section.is_table(name):
        return [{"value": value, "fixed": True} for value in for_each_label(section, name)]
    entry = section.child(name)
    key = "value" if "value" in entry else "start"
    given = (
        {"value": for_each_label(entry, key), "fixed": [key == "value"] * len(labels)}
        if key in entry
        else {}
    )
    given |= {side: for_each_label(entry, side) for side in ("lower", "upper") if side in entry}
    entry.refuse_unread()
    changes = [{field: values[i] for field, values in given.items()} for i in range(len(labels))]
    for change in changes:
        lower, upper = change.get("lower", -math.inf), change.get("upper", math.inf)
        if not lower <= change.get("value", lower) <= upper:
            raise section.error(
                name, "has a value outside its bounds, or bounds in the wrong order."
            )
    return changes
