"""What every diagnostic returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxsa.errors import InputError

Status = Literal["pass", "caution", "fail", "skipped"]


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """The outcome of one diagnostic.

    Attributes:
        status: "fail" is evidence against the fit. "caution" is weaker evidence, or a test that
            could not be finished. "skipped" means that it does not apply.
        message: The outcome in plain words.
        figures: The numbers behind the message.
        table: The whole result.
        better: The free fixed and random effects of a better fit, if it met one.
    """

    status: Status
    message: str
    figures: dict[str, Any] = field(default_factory=dict)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    better: tuple[np.ndarray, np.ndarray] | None = None

    def __repr__(self) -> str:
        return f"Finding({self.status}: {self.message})"


def require_count(count: int, what: str, least: int = 1, most: int = 100_000) -> None:
    if not least <= count <= most:
        raise InputError(f"The number of {what} is {count}. Give {least} to {most:,}.")
