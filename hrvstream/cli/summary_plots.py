"""The summary's columns from the papers' plots. They are named as in the events' CSV."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

import numpy as np
from msgspec.structs import asdict

from hrvstream.compiled.arrays import Floats
from hrvstream.features import FrequencyDelay, adp, sodp, tvm
from hrvstream.monitor import MonitorSettings

Columns = dict[str, float | None]

_TVM_STEPS_A_WINDOW = 10
_NEWEST_POINT = ("angle_deg", "direction", "position_ms")


def interval_plots(rr_ms: Floats, settings: MonitorSettings) -> Columns:
    """SODP and ADP are shares and means, so they are of every interval. The TVM grows with the length."""
    if np.isfinite(rr_ms).sum() < settings.window.min_intervals:
        return {}
    features, size = settings.features, settings.window.size
    plot = sodp(rr_ms, ctm_radius_ms=features.ctm_radius_ms, d_radius_ms=features.d_radius_ms)
    columns: Columns = {"sodp_ctm": plot.ctm, "sodp_d_ms": plot.d_ms}
    columns |= {f"sodp_cctm_{quadrant}": share for quadrant, share in enumerate(plot.cctm or (), 1)}
    columns |= {
        f"adp_{name}": value for name, value in asdict(adp(rr_ms)).items() if name not in _NEWEST_POINT
    }
    if entropies := [tvm(window, bins=features.tvm_bins) for window in _windows(rr_ms, size)]:
        columns |= {"tvm_intervals": size, "tvm_etv": _median([one.etv for one in entropies])}
        for quadrant, values in enumerate(zip(*(one.etv_quadrants for one in entropies), strict=True), 1):
            columns[f"tvm_etv_quadrants_{quadrant}"] = _median(list(values))
    return columns


class DelayPlots:
    """The axes of each window's frequency-delay plots, which are all of one length of ECG."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._length_s = settings.features.frequency_delay_window_s
        self._axes: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, plots: FrequencyDelay) -> None:
        for delays, ellipsoid in asdict(plots).items():
            for axis in ("sd1", "sd2", "sd3"):
                self._axes[f"frequency_delay_{delays}_{axis}"].append(getattr(ellipsoid, axis))

    def columns(self) -> Columns:
        medians: Columns = {name: median(values) for name, values in self._axes.items()}
        return medians | {"frequency_delay_s": self._length_s} if medians else {}


def _windows(rr_ms: Floats, size: int) -> Iterator[Floats]:
    """Stretches with as many points as `size` unbroken intervals give, however many breaks they have."""
    starts = np.flatnonzero(np.isfinite(rr_ms[:-2] + rr_ms[1:-1] + rr_ms[2:]))
    points = size - 2
    for first in range(0, len(starts) - points + 1, max(1, size // _TVM_STEPS_A_WINDOW)):
        yield rr_ms[starts[first] : starts[first + points - 1] + 3]


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
