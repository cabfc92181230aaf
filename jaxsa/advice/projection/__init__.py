"""Projections under options for F or catch, and the risks of each option."""

from jaxsa.advice.projection.results import Projection as Projection
