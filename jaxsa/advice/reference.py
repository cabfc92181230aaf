"""The public path of `ReferencePoints`."""

from jaxsa.advice.reference_points.estimation import ReferencePoints

__all__ = ["ReferencePoints"]
