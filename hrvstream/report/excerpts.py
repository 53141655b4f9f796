"""What the live page would have shown at one moment, and the frequency-delay correlograms with it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.features.delay_plot import FS_HZ, autocorrelation, fourier_bins
from hrvstream.monitor import Alarm, Beat, Monitor, Window
from hrvstream.monitor.events import BeatKind
from hrvstream.web import plot_data

ECG_S = 25.0  # A strip of 10 s about an alarm, which can be a chunk old.
MOST_BEATS = 150
AFTER_ALARM_S = 3.0
SETTLED_S = 1.0  # Newer beats have not been reported yet, and would look missed.
UNBROKEN_S = 20.0  # The Lyapunov exponent costs the square of this, in time and memory.


class Correlograms(Struct, frozen=True):
    same: list[float]
    """Equation 5.1, from a delay of 1."""
    different: list[list[float]]
    """Equation 5.2, with μ2 - 1 as the row and μ1 - 1 as the column."""


class Excerpt(Struct, frozen=True):
    at_s: float
    alarm: Alarm | None
    values: plot_data.Values
    rr_plots: plot_data.RrPlots
    ecg: list[plot_data.Ecg]
    strip_end_t: float | None
    beats: list[tuple[float, BeatKind]]
    cloud: plot_data.Cloud | None
    correlograms: Correlograms | None


class Unbroken(NamedTuple):
    from_s: float
    ecg: Floats
    in_mv: bool


def take(
    monitor: Monitor,
    at_s: float,
    alarm: Alarm | None,
    beat: Beat | None,
    window: Window | None,
    beats: list[tuple[float, BeatKind]],
) -> Excerpt:
    ecg, cloud = plot_data.ecg(monitor, ECG_S, monitor.leads), plot_data.cloud(monitor, window)
    return Excerpt(
        at_s,
        alarm,
        plot_data.values(beat, window),
        plot_data.rr_plots(monitor),
        ecg,
        min(ecg[0].end_t - SETTLED_S, alarm.t + AFTER_ALARM_S if alarm else np.inf) if ecg else None,
        beats if ecg else [],
        cloud,
        _correlograms(monitor) if cloud else None,
    )


def unbroken(monitor: Monitor, start_t: float) -> Unbroken | None:
    """The newest ECG, if it has no fault."""
    recent = monitor.recent_ecg(UNBROKEN_S)
    if recent is None or len(recent[1]) < (UNBROKEN_S - 1) * FS_HZ or not np.ptp(recent[1]) > 0:
        return None
    return Unbroken(max(0.0, recent[0] - start_t), recent[1], monitor.ecg_in_mv)


def _correlograms(monitor: Monitor) -> Correlograms:
    samples, settings = plot_data.unbroken_ecg(monitor), monitor.settings.features
    assert samples is not None
    bins, delays = fourier_bins(samples), range(1, settings.max_different_delay + 1)
    return Correlograms(
        [autocorrelation(bins, delay) for delay in range(1, settings.max_same_delay + 1)],
        [[autocorrelation(bins, first, second) for first in delays] for second in delays],
    )
