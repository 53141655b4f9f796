"""The whole recording in a fixed number of points: trends, densities and sweeps."""

import math

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.features import sodp, tvm_points
from hrvstream.features.intervals import US_PER_MS, consecutive
from hrvstream.monitor.events import WINDOW_S
from hrvstream.report.survey import Survey

MOST_STEPS = 1500
RADII_MS = tuple(range(5, 101, 5))
MOST_CELLS = 90
CELL_MS = 1000 / 128  # Holter intervals are multiples of this, and any other width would show false stripes.
IN_VIEW = 0.999
LEAST_COVERAGE = 0.5


def trends(survey: Survey) -> dict[str, object]:
    """Means over equal steps. A step with no value is NaN."""
    duration_s = survey.recording.duration_s
    step_s = WINDOW_S * max(1, math.ceil(duration_s / WINDOW_S / MOST_STEPS))
    count = max(1, math.ceil(duration_s / step_s))
    middles_s = np.array(survey.window_s) - WINDOW_S / 2
    series = {
        name: _means(middles_s, np.array(values), step_s, count) for name, values in survey.series.items()
    }
    end_s, rr_ms = survey.intervals()
    series["hr_bpm"] = 60_000 / _means(end_s, rr_ms, step_s, count)
    return {
        "step_s": step_s,
        "at_s": np.minimum((np.arange(count) + 0.5) * step_s, duration_s),
        "series": {name: values.round(4) for name, values in series.items()},
    }


def minute_rates(end_s: Floats, rr_ms: Floats) -> tuple[Floats, Floats]:
    """The start and the mean rate of each minute that is mostly covered by intervals."""
    known = np.isfinite(rr_ms)
    minutes, index = np.unique(np.maximum(end_s[known], 0) // 60, return_inverse=True)
    sums_ms = np.bincount(index, rr_ms[known])
    covered = sums_ms >= LEAST_COVERAGE * 60_000
    return 60 * minutes[covered], 60_000 * np.bincount(index)[covered] / sums_ms[covered]


def densities(rr_ms: Floats, ctm_radius_ms: float) -> dict[str, object] | None:
    differences_ms = tvm_points(rr_ms)[:, :2]
    if not len(differences_ms):
        return None
    pairs_ms = consecutive(rr_ms, 2) / US_PER_MS
    low, high = np.quantile(pairs_ms, (1 - IN_VIEW, IN_VIEW))
    reach = max(2 * ctm_radius_ms, np.quantile(np.abs(differences_ms), IN_VIEW))
    centres, edges = _cells(np.nanmin(rr_ms), np.nanmax(rr_ms))
    sweep = [sodp(rr_ms, ctm_radius_ms=radius, d_radius_ms=radius) for radius in RADII_MS]
    return {
        "poincare": _grid(pairs_ms, low - 50, high + 50),
        "histogram": {"centres": centres, "counts": np.histogram(rr_ms[np.isfinite(rr_ms)], edges)[0]},
        "sodp": _grid(differences_ms, -reach, reach),
        "ctm_radius_ms": ctm_radius_ms,
        "radii_ms": RADII_MS,
        "sweep": sweep,
    }


def _means(at_s: Floats, values: Floats, step_s: float, count: int) -> Floats:
    known = np.isfinite(values)
    index = np.clip(at_s[known] // step_s, 0, count - 1).astype(int)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(index, values[known], count) / np.bincount(index, minlength=count))


def _cells(low: float, high: float) -> tuple[Floats, Floats]:
    """Centres and edges."""
    width = CELL_MS * max(1, math.ceil((high - low) / MOST_CELLS / CELL_MS))
    centres = width * np.arange(math.floor(low / width), math.ceil(high / width) + 1, dtype=np.float64)
    return centres, np.append(centres, centres[-1] + width) - width / 2 + 0.01  # None falls on an edge.


def _grid(points: Floats, low: float, high: float) -> dict[str, object]:
    centres, edges = _cells(low, high)
    counts = np.histogram2d(points[:, 1], points[:, 0], (edges, edges))[0].astype(int)
    return {
        "centres": centres,
        "counts": counts,
        "points": len(points),
        "outside": len(points) - int(counts.sum()),
    }
