"""The order of a model's parameters, which `Model.names` and a vector of free values follow.

It is that of the parts that hold them. Those of `[parameters]` go by name within each quantity or
curve, so a model has the same order whether it is written with terms or with formulas.
"""

from typing import Any

import jax

from jaxsa.models.biology import LorenzenWithinYear
from jaxsa.models.distribution import Movement
from jaxsa.models.fields import Curve
from jaxsa.models.formula import Formula
from jaxsa.models.parts import Slot, find
from jaxsa.models.terms import WithTerms
from jaxsa.population import curves

# No formula can give these curves, so each of their arguments counts as a quantity.
_BY_ARGUMENT = curves.plateau, curves.spline, curves.random_walk


def parameter_names(tree: Any) -> list[str]:
    """List the names of the parameters in a tree that has slots in their places."""
    declared = set(getattr(tree, "declared", ()))

    def is_one_quantity(part: Any) -> bool:
        if not declared or not isinstance(part, WithTerms | Curve | Movement | LorenzenWithinYear):
            return False
        if isinstance(part, Curve) and part.function in _BY_ARGUMENT:
            return False
        return not find(part, Formula) and {slot.name for slot in find(part, Slot)} <= declared

    names = []
    for part in jax.tree.leaves(tree, is_leaf=is_one_quantity):
        names += sorted(slot.name for slot in find(_all_that_sets(part, tree), Slot))
    return list(dict.fromkeys(names))


def _all_that_sets(part: Any, tree: Any) -> Any:
    """Add to a quantity the other parts on which its value depends."""
    if isinstance(part, LorenzenWithinYear):
        growth = tree.biology.growth
        return part, growth.first_length, growth.second_length, growth.k
    if isinstance(part, Movement) and part.odds is not None:
        movements = tree.distribution.movements.values()
        return [x for x in movements if (x.origin, x.seasons) == (part.origin, part.seasons)]
    return part
