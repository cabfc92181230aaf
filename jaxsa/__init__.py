"""Fisheries stock assessment in Python and JAX. Importing jaxsa switches JAX to float64."""

import lazy_loader

from jaxsa._xla import configure as _configure

_configure()

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
