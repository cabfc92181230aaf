"""A built-in model of a stock: a `Model` that also knows its data and settings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from jaxsa.data.stock import Stock
from jaxsa.engine.kernels import Program
from jaxsa.engine.model import Model
from jaxsa.engine.uncertainty import delta_kernels
from jaxsa.models import parts
from jaxsa.models.age_structured import AgeStructured, joint_nll


class Assessment(Model):
    """An age-structured model of one stock. Its `data` is the `AgeStructured` tree of parts.

    Attributes:
        specification: Plain values from which, with `stock`, the model can be built again.
        notes: What was assumed, left out or passed over in reading and building.
        changes: The calls of `with_parameter` since it was built, as names and changed fields.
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
        self.changes: tuple[tuple[str, dict[str, Any]], ...] = ()

    def with_parameter(self, name: str, **changes: Any) -> Self:
        other = super().with_parameter(name, **changes)
        other.__dict__.pop("log_series", None)
        other.changes = (*self.changes, (name, changes))
        return other

    @cached_property
    def log_series(self) -> Program:
        """The log of each reported quantity in every model year, for `Fit.derive`."""
        return self.trace(lambda p, model: model.at(p).log_series())

    def compile_for_one_fit(self) -> None:
        """Start compiling, in the background, all that a fit and its series need."""
        self.solver.compile_for_one_fit()
        delta_kernels(self.solver, self.log_series)

    def series_years(self) -> dict[str, list[int]]:
        """The years in which each quantity is reported. Catch needs every fleet's weights."""
        years = list(self.stock.years)
        caught = [year for year in years if all(year in c.years for c in self.stock.catches)]
        return {"ssb": years, "fbar": years, "recruitment": years, "tsb": years, "catch": caught}
