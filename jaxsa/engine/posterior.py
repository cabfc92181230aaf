"""The public path of `Posterior`."""

from jaxsa.engine.mcmc.posterior import Posterior

__all__ = ["Posterior"]
