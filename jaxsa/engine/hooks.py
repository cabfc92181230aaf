"""What a kind of model can tell the engine, beyond its likelihood."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from jaxsa.engine.laplace.sparsity import Pattern
from jaxsa.messages import Message

# `Model` and `Fit` are built on this module, so it cannot name them.
ModelType = TypeVar("ModelType")


class Highlight(NamedTuple):
    """A result to show first, with its 95% limits."""

    label: str
    estimate: float
    lower: float
    upper: float


class ModelHooks(Generic[ModelType]):
    """The engine's questions to a model. These answers suit a model of which nothing is known.

    Attributes:
        looks_for_second_modes: A fit goes on to other starts if it finds a second mode of the
            random effects.
        has_fading_effects: The effects of the random effects die away with time, so that a band of
            the Hessian may serve. See `laplace.banded`.
    """

    looks_for_second_modes = False
    has_fading_effects = False

    def __init__(self, model: ModelType) -> None:
        self.model = model

    def known_pattern(self) -> Pattern | None:
        """Give the pattern of the random effects' Hessian, if it need not be detected."""
        return None

    def switchable_parameters(self) -> list[str]:
        """Name the single numbers that can be fixed or freed without compiling again.

        The likelihood is differentiated by them even while they are fixed.
        """
        return []

    def default_starts(self) -> int:
        """Say how many starts a fit tries, unless it is told."""
        return 1

    def default_priors(self) -> list[str] | None:
        """Name the default prior of each free fixed effect. See `Model.default_priors`."""
        return None

    def rejection_reasons(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        """List the reasons to reject an optimum that the engine cannot see."""
        return []

    @staticmethod
    def is_impossible(p: dict[str, Any], data: Any) -> Any:
        """Say whether there are `rejection_reasons`, in a form that JAX can trace."""
        return False

    def rejection_reasons_from_errors(self, fit: Any) -> list[str]:
        """List further reasons to reject a fit, which need its standard errors."""
        return []

    def cautions(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        """List what else a user should know of an optimum."""
        return []

    def search_obstacles(self) -> list[str]:
        """List what in the model may have stopped a search."""
        return []

    def without_runaway_states(self, fit: Any) -> tuple[ModelType, str] | None:
        """After a failed search, give a copy with its runaway random effects held, and a note."""
        return None

    def describe_rival(self, fit: Any, theta: np.ndarray, u: np.ndarray) -> str:
        """Say how another optimum differs from a fit, or return "" if that does not matter."""
        distances = np.nan_to_num(np.abs(theta - fit.theta) / fit.theta_se)
        if not distances.max(initial=0.0) > 1:
            return ""
        furthest = int(distances.argmax())
        layout = fit.model.fixed_effects
        return Message(
            "It has {parameter} at {value:.3g}.",
            parameter=layout.title(furthest),
            value=layout.natural(theta)[furthest],
        )

    def highlights(self, fit: Any) -> list[Highlight]:
        """List the results to show first."""
        return []
