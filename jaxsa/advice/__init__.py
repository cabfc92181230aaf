"""Reference points, status and projections. The names here are the less common methods."""

from jaxsa.advice.limited import (
    catch_msy,
    length_based_spr,
    length_indicators,
    semelparous,
    traffic_lights,
)
from jaxsa.advice.recruits import linked_deviations, spasmodic_blocks
from jaxsa.advice.reruns import rerun
from jaxsa.advice.trends import loess

__all__ = [
    "catch_msy",
    "length_based_spr",
    "length_indicators",
    "linked_deviations",
    "loess",
    "rerun",
    "semelparous",
    "spasmodic_blocks",
    "traffic_lights",
]
