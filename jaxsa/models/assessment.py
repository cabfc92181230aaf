"""A built-in model of a stock: a `Model` that also knows its data and settings."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxsa.data.stock import Stock
from jaxsa.engine.model import Model
from jaxsa.models import parts
from jaxsa.models.age_structured import AgeStructured, joint_nll


class Assessment(Model):
    """An age-structured model of one stock. Its `data` is the `AgeStructured` tree of parts.

    Attributes:
        specification: Plain values from which, with `stock`, the model can be built again.
        notes: What was assumed, left out or passed over in reading and building.
    """

    def __init__(
        self,
        assembled: AgeStructured,
        stock: Stock,
        specification: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        parameters, tree = parts.extract(assembled)
        random = [name for name, p in parameters.items() if isinstance(p, parts.RandomEffect)]
        super().__init__(joint_nll, parameters, random, tree)
        self.stock, self.specification, self.notes = stock, specification, tuple(notes)
