"""The feature families as plain functions on arrays. docs/reference/features.md has the definitions.

Intervals are in ms: one array, in which NaN marks a break, or a list of arrays, one per run.
An undefined value is None.
"""

from hrvstream.features.angle_direction_position import Adp, adp, adp_points
from hrvstream.features.band_power import Spectrum, spectrum
from hrvstream.features.deceleration import deceleration_capacity
from hrvstream.features.delay_plot import Ellipsoid, FrequencyDelay, frequency_delay
from hrvstream.features.nonlinear_measures import (
    Nonlinear,
    dfa_alpha1,
    nonlinear,
    sample_entropy,
    stress_index,
)
from hrvstream.features.second_order import Sodp, sodp
from hrvstream.features.temporal_variation import Tvm, tvm, tvm_points
from hrvstream.features.time_domain import Hrv, hrv
from hrvstream.features.turbulence import Turbulence, heart_rate_turbulence

__all__ = [
    "Adp",
    "Ellipsoid",
    "FrequencyDelay",
    "Hrv",
    "Nonlinear",
    "Sodp",
    "Spectrum",
    "Turbulence",
    "Tvm",
    "adp",
    "adp_points",
    "deceleration_capacity",
    "dfa_alpha1",
    "frequency_delay",
    "heart_rate_turbulence",
    "hrv",
    "nonlinear",
    "sample_entropy",
    "sodp",
    "spectrum",
    "stress_index",
    "tvm",
    "tvm_points",
]
