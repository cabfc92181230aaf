"""All that a model is built from. A stored fit holds it, and so needs none of the input's files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from jaxsa.data.stock import Stock


@dataclass(frozen=True)
class Specification:
    """A model's settings, with its tables of data among them.

    Attributes:
        settings: Those of a `stock.toml`. For SAM they are its keys instead, each with its value.
        stock: SAM's data. None for any other model.
        general: For SAM, the settings of a `stock.toml` that are laid over what its keys give.
    """

    settings: dict[str, Any]
    stock: Stock | None = None
    general: dict[str, Any] = field(default_factory=dict)

    def as_record(self) -> dict[str, Any]:
        """Give the mapping that a file holds."""
        if self.stock is None:
            return {"preset": "description", "settings": self.settings}
        record = {"preset": "sam", "stock": self.stock, "settings": self.settings}
        return record | ({"general": self.general} if self.general else {})

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        return cls(record["settings"], record.get("stock"), record.get("general", {}))
