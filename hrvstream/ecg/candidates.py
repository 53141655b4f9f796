"""NeuroKit2 finds the places that may be R-peaks, set to miss as few as it can.

Most of a call's time goes on the call itself, so its default method is given many excerpts at once, end to
end. No excerpt's answer depends on the others. They lie further apart than the method's filters reach, and
are whole numbers, chosen so that its running sums are exact and carry nothing from one to the next.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import subroutine
from hrvstream.ecg.extremes import tallest
from hrvstream.ecg.trace import FS_HZ, LENGTH

SPAN = 3 * FS_HZ // 2
_MARGIN = 32  # Zeros on either side. A threshold depends on the 54 samples before and after it.
EXCERPT = SPAN + 2 * _MARGIN
_LEVELS = 2**20
_STEP = 2 * 10 * 96  # The method halves the differences, and takes means of 10 and of 96.

DEFAULT = "neurokit"
METHODS = (DEFAULT, "elgendi2010", "nabian2018")
"""The `ecg_findpeaks` methods that work on a few seconds at a time."""
NETWORK_ALONE = "network"
DETECTORS = (*METHODS, NETWORK_ALONE)

# `minlenweight` would compare each complex with those of the other excerpts.
_EAGER = {"smoothwindow": 0.08, "gradthreshweight": 1.1, "minlenweight": 0, "mindelay": 0.05}


@cache
def _findpeaks() -> Callable[..., dict[str, Any]]:
    import neurokit2  # Two seconds and 200 MB, which RR intervals and the network alone never need.

    function: Callable[..., dict[str, Any]] = neurokit2.ecg_findpeaks
    return function


@subroutine
def excerpt(band: Floats, polarity: float, into: Floats) -> None:
    """The last SPAN samples, tilted to start and end at 0, and turned so that the usual peak points up."""
    first, slope = band[-SPAN], (band[-1] - band[-SPAN]) / (SPAN - 1)
    scale = polarity * _LEVELS / max(1e-200, tallest(band, LENGTH - SPAN, LENGTH))
    for i in range(SPAN):
        into[_MARGIN + i] = _STEP * int(scale * (band[LENGTH - SPAN + i] - first - slope * i))


def propose(excerpts: list[bytes], method: str) -> list[list[int]]:
    """For each excerpt, offsets into the trace that it was taken from."""
    signal, start = np.frombuffer(b"".join(excerpts)), LENGTH - SPAN
    if method != DEFAULT:
        rows = signal.reshape(-1, EXCERPT)[:, _MARGIN:-_MARGIN] / (_STEP * _LEVELS)
        return [[start + int(at) for at in _findpeaks()(row, FS_HZ, method)["ECG_R_Peaks"]] for row in rows]
    proposed: list[list[int]] = [[] for _ in excerpts]
    for at in _findpeaks()(signal, FS_HZ, method, **_EAGER)["ECG_R_Peaks"].tolist():
        proposed[at // EXCERPT].append(start + at % EXCERPT - _MARGIN)
    return proposed
