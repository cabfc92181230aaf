"""The public path of `Status`."""

from jaxsa.advice.frameworks.canada import Status

__all__ = ["Status"]
