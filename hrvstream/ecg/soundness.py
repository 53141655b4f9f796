"""Whether a detector that was made from saved bytes is fit for the kernels, which check no index."""

from collections.abc import Iterator

import numpy as np

from hrvstream.compiled.packed import Table
from hrvstream.ecg import faults, shapes, timing
from hrvstream.ecg.beats import MAX_LEADS
from hrvstream.ecg.detector import Detector
from hrvstream.ecg.quality import CONDITIONS
from hrvstream.ecg.trace import HOP, LENGTH, MAX_FS_HZ, MOST_HOPS_IN_ALL

_LATEST = MOST_HOPS_IN_ALL * HOP
_LARGEST = 1e38  # Its square is still finite.
_BY_KIND = {"b": (0, 1), "u": (0, _LATEST), "i": (0, _LATEST), "f": (-_LARGEST, _LARGEST)}
_BY_NAME = {
    "finder.classifier.count": (0, timing.KEPT - 1),
    "finder.classifier.intervals_s": (0, _LARGEST),
    "finder.last": (-LENGTH, _LATEST),
    "finder.last_believed": (-LENGTH, _LATEST),
    "lead.lag": (-LENGTH, LENGTH),
    "lead.placed.slot": (-1, shapes.SLOTS - 1),
    "lead.quality.condition": (0, len(CONDITIONS) - 1),
    "lead.quality.fault": (0, len(CONDITIONS) - 1),
    "lead.quality.last_mark": (-1, LENGTH),
    "lead.shapes.last": (-1, shapes.SLOTS - 1),
    "lead.shapes.usual": (0, shapes.SLOTS - 1),
    "lead.shapes.weights": (0, _LARGEST),
    "lead.trace.fs_hz": (1, MAX_FS_HZ),
    "lead.trace.hops": (0, MOST_HOPS_IN_ALL),
    "lead.trace.marks": (faults.NONE, faults.FLAT),
}
"""The least and the most that a field may hold. Any other is a count, or any finite number."""


def check_detector(detector: Detector) -> None:
    """Raises `ValueError`, which names the field."""
    leads, joint = detector.leads, detector.joint
    if not 0 <= detector.reference < len(leads) <= MAX_LEADS:
        raise ValueError(f"beats are timed on lead {detector.reference} of {len(leads)}")
    for table, name in (
        (leads, "lead"),
        (joint["finder"], "finder"),
        (joint["fibrillation"], "fibrillation"),
    ):
        for field, values in _fields(table, name):
            least, most = _BY_NAME.get(field) or _BY_KIND[values.dtype.kind]
            if field == "lead.trace.screening":  # The last value is NaN until there has been one.
                values = np.where(np.isnan(values) & np.isnan(faults.FIRST_STATE), 0, values)
            if not least <= values.min() <= values.max() <= most:
                raise ValueError(f"the detector's {field} is out of range")


def check_learnt(learnt: bytes) -> None:
    """The same for what `Detector.learnt` gave."""
    detector = Detector("")
    detector.add_lead(MAX_FS_HZ, True, 0)
    detector.teach(0, learnt)
    check_detector(detector)


def _fields(table: Table, name: str) -> Iterator[tuple[str, Table]]:
    if table.dtype.names is None:
        yield name, table
    for inner in table.dtype.names or ():
        yield from _fields(table[inner], f"{name}.{inner}")
