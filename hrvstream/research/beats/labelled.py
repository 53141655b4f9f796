"""ECG with what is known about it. Most databases label only part of what the network puts out."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hrvstream.compiled.arrays import Floats, Ints, Singles
from hrvstream.ecg.network import FRAME
from hrvstream.ecg.trace import FS_HZ

STORED_HZ = 2 * FS_HZ
"""Twice the network's rate, so that a stored signal can be read at any speed."""
FRAME_HZ = FS_HZ // FRAME
UNKNOWN = -1.0

# A beat's label is the set of kinds that it may be, as bits in the order of the network's outputs.
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, PACED = 1, 2, 4, 8
ANY_KIND = NORMAL | SUPRAVENTRICULAR | VENTRICULAR | PACED
NOT_VENTRICULAR = ANY_KIND - VENTRICULAR


class Track(IntEnum):
    """What is labelled frame by frame."""

    COMPLETE = 0
    """How far to trust that the listed beats are all that there are, from 0 to 1."""
    KINDS = 1
    """The kinds that an unlisted beat here may be."""
    FIBRILLATION = 2
    """1, 0 or UNKNOWN, as are the next two."""
    ATRIAL_FIBRILLATION = 3
    NOISE = 4


@dataclass(slots=True, eq=False)
class Labelled:
    database: str
    name: str
    leads: Singles
    """One row for each, in mV at STORED_HZ."""
    beats_s: Floats
    kinds: Ints
    tracks: Singles
    """One row for each `Track`."""
    note: str = ""
    """The verdict on the whole record, where the database gives one."""

    @property
    def duration_s(self) -> float:
        return float(self.leads.shape[1] / STORED_HZ)

    def mark(self, track: Track, start_s: float, end_s: float, value: float) -> None:
        self.tracks[track, frames(start_s, end_s)] = value


def frames(start_s: float, end_s: float) -> slice:
    return slice(max(0, round(start_s * FRAME_HZ)), max(0, round(end_s * FRAME_HZ)))


def blank_tracks(count: int, complete: bool) -> Singles:
    """With all beats listed there is no fibrillation. Otherwise nothing is known."""
    values = [float(complete), ANY_KIND, 0.0 if complete else UNKNOWN, UNKNOWN, UNKNOWN]
    return np.repeat(np.array(values, np.float32)[:, None], count, axis=1)
