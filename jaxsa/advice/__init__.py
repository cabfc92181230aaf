"""Reference points, status and projections. The names here are the less common methods."""

from jaxsa.advice.data_limited.catch_only import catch_msy
from jaxsa.advice.data_limited.escapement import semelparous
from jaxsa.advice.data_limited.indicators import traffic_lights
from jaxsa.advice.data_limited.length_based import length_based_spr, length_indicators
from jaxsa.advice.forecast.future_recruitment import linked_deviations, spasmodic_blocks
from jaxsa.advice.forecast.reruns import rerun
from jaxsa.advice.frameworks.of_optimum import catch_at, points_at, projection_at
from jaxsa.advice.reference_points.trends import loess

__all__ = [
    "catch_at",
    "catch_msy",
    "length_based_spr",
    "length_indicators",
    "linked_deviations",
    "loess",
    "points_at",
    "projection_at",
    "rerun",
    "semelparous",
    "spasmodic_blocks",
    "traffic_lights",
]
