"""The public path of `Fits`."""

from jaxsa.engine.optimise.refits import Fits

__all__ = ["Fits"]
