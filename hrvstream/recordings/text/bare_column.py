"""Whether a column with no name, unit or times holds an ECG or intervals."""

import numpy as np

from hrvstream.arrays import Floats

_SHORTEST_ECG = 300  # Samples: three seconds at the lowest rate


def could_be_ecg(values: Floats) -> bool:
    """Whether values are smooth, with peaks that are several samples wide or that recur evenly.

    An ECG in counts or volts has the range of RR intervals, so only its shape tells it from them. The
    limits were set on excerpts of both from PhysioNet. A yes only makes the reader ask for --fs or --kind.
    """
    changed = np.diff(values, prepend=np.nan) != 0
    if changed.mean() < 0.5:  # A saturated amplifier, or a pacemaker
        values = values[changed]
    if len(values) < _SHORTEST_ECG:
        return False
    detail = values[15:-15] - np.convolve(values, np.ones(31) / 31, "valid")
    if not detail[1:] @ detail[:-1] > 0.45 * (detail @ detail):
        return False
    steps = np.diff(values)
    sizes = np.abs(steps)
    if not (sizes.mean() < 0.55 * values.std() and np.quantile(sizes, 0.99) > 2.5 * sizes.mean()):
        return False
    steep = np.flatnonzero(sizes[1:-1] > np.quantile(sizes, 0.95)) + 1
    carried_on = np.maximum(steps[steep - 1] / steps[steep], steps[steep + 1] / steps[steep]) > 0.4
    energy = detail[-6000:] ** 2 - np.mean(detail[-6000:] ** 2)
    recurrence = np.correlate(energy, energy, "full")[len(energy) + 24 :].max()
    return bool(carried_on.sum() > 0.5 * len(steep) or recurrence > 0.3 * (energy @ energy))
