"""The public path of `Status`."""

from jaxsa.advice.frameworks.status import Status

__all__ = ["Status"]
