"""The numbers that static/plots.js draws, on the live page and in reports alike."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from hrvstream.compiled.arrays import Floats
from hrvstream.engine.trends import headline
from hrvstream.features import FrequencyDelay, adp_points, tvm_points
from hrvstream.features.delay_plot import FS_HZ, ROTATION, fourier_bins
from hrvstream.monitor import Beat, Monitor, Window
from hrvstream.monitor.events import LeadState

Packed = bytes
"""Little-endian 32-bit floats, row after row. JSON carries them as Base64, and NaN with them."""

Values = dict[str, float | str | bool | None]


class Ecg(Struct, frozen=True):
    lead: str
    state: LeadState
    start_t: float
    end_t: float
    samples: Packed
    in_mv: bool


class RrPlots(Struct, frozen=True):
    rr_ms: Packed
    tvm: Packed
    adp: Packed
    ctm_radius_ms: float


class Cloud(Struct, frozen=True):
    magnitudes: Packed
    rotation: list[list[float]]
    ellipsoids: FrequencyDelay


def pack(values: ArrayLike) -> Packed:
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype="<f4").tobytes()


def ecg(monitor: Monitor, seconds: float, leads: Iterable[str]) -> list[Ecg]:
    """Those of the named leads that have any samples."""
    states, strips = monitor.leads, []
    for lead in leads:
        recent, end = monitor.recent_ecg(seconds, lead), monitor.recent_ecg(0, lead)
        if recent and end:  # Both ends have a time, since the device's clock may run a little fast or slow.
            strips.append(Ecg(lead, states[lead], recent[0], end[0], pack(recent[1]), monitor.ecg_in_mv))
    return strips


def rr_plots(monitor: Monitor) -> RrPlots:
    settings = monitor.settings.features
    rr_ms, measured_ms = monitor.intervals(), monitor.intervals(settings.nn_only)
    return RrPlots(
        pack(rr_ms), pack(tvm_points(measured_ms)), pack(adp_points(measured_ms)), settings.ctm_radius_ms
    )


def unbroken_ecg(monitor: Monitor) -> Floats | None:
    """The ECG of the frequency-delay window, if none of it is missing."""
    seconds = monitor.settings.features.frequency_delay_window_s
    recent = monitor.recent_ecg(seconds)
    if recent is None or len(recent[1]) < (seconds - 1) * FS_HZ or not np.isfinite(recent[1]).all():
        return None
    return recent[1]


def cloud(monitor: Monitor, window: Window | None) -> Cloud | None:
    """The points of the newest ECG, with the ellipsoids that `window` has published."""
    if window is None or window.frequency_delay is None or (samples := unbroken_ecg(monitor)) is None:
        return None
    return Cloud(pack(np.abs(fourier_bins(samples))), ROTATION.tolist(), window.frequency_delay)


def values(beat: Beat | None, window: Window | None) -> Values:
    """The headline, why its HRV is missing if that is `withheld`, and whether LF/HF misleads."""
    return {
        **headline(beat, window),
        "withheld": beat.hrv.withheld if beat and beat.hrv else None,
        "breathing_outside_hf": window.breathing.outside_hf if window and window.breathing else None,
    }
