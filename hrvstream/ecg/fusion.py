"""Joins what the network says of each lead into one opinion, frame by frame.

A lead's *trust* is the network's belief that it is readable there, and 0 near a fault. The chance of a beat
is the mean of the leads' chances, weighed by their votes. A lead's *vote* falls steeply with its trust, and
with any sign of fibrillation. A beat that is plain on a lead with a full vote always stands.
"""

import math

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.packed import Packed, Table, array
from hrvstream.compiled.subroutines import subroutine
from hrvstream.ecg.faults import Marks
from hrvstream.ecg.network import FRAME, HOP_FRAMES, LAG, Output
from hrvstream.ecg.trace import FILTER_DELAY, LENGTH

FRAMES = 2 * HOP_FRAMES
"""Those that are kept: the newest hop's, and the hop's before."""
FIRST_OFFSET = LENGTH + FILTER_DELAY - LAG - FRAMES * FRAME
"""Where in the trace the first of them lies."""
SETTLED = FIRST_OFFSET + (FRAMES - 1) * FRAME
"""The offset before which every beat has been decided. The newest frame only shows where a peak ends."""
FIRST_OPEN = HOP_FRAMES - 1
"""The first frame that the hop before could not settle."""

LEAST_TRUST = 1e-3
VOTE_POWER = 3
CLEAR_BEFORE, CLEAR_AFTER = 8, 14  # No fault may lie this near a beat. The edge of one looks like a QRS.
_BEAT, _FIBRILLATION, _NOISE = int(Output.BEAT), int(Output.FIBRILLATION), int(Output.NOISE)
_AF = int(Output.ATRIAL_FIBRILLATION)


class Opinions(Packed):
    """One lead's, for each frame that is still open and the one before."""

    chance: Floats = array(FRAMES)
    """Of a beat."""
    trust: Floats = array(FRAMES)
    vote: Floats = array(FRAMES)
    noise: float
    """The mean chance of it, in the newest hop. The next two are mean log-odds."""
    fibrillation: float
    af: float
    plainest: float
    """The highest chance of a beat in that hop."""


@subroutine
def weigh(rows: Singles, marks: Marks, into: Opinions) -> None:
    into.noise = into.fibrillation = into.af = into.plainest = 0.0
    for frame in range(FIRST_OPEN - 1, FRAMES):
        at = FIRST_OFFSET + frame * FRAME
        readable = 1 - logistic(rows[frame, _NOISE])
        chance, trust = logistic(rows[frame, _BEAT]), max(readable, LEAST_TRUST)
        for i in range(at - CLEAR_BEFORE, at + CLEAR_AFTER):
            if marks[i]:
                chance = trust = 0.0
        into.chance[frame], into.trust[frame] = chance, trust
        into.vote[frame] = (trust * (1.01 - logistic(rows[frame, _FIBRILLATION] + 1))) ** VOTE_POWER
        if frame >= HOP_FRAMES:
            into.noise += (1 - readable) / HOP_FRAMES
            into.fibrillation += rows[frame, _FIBRILLATION] / HOP_FRAMES
            into.af += rows[frame, _AF] / HOP_FRAMES
            into.plainest = max(into.plainest, chance)


@subroutine
def joint_chance(leads: Table, frame: int) -> float:
    """Of a beat."""
    total = votes = plainest = 0.0
    for k in range(len(leads)):
        own: Opinions = leads[k].opinions
        chance, vote = own.chance[frame], own.vote[frame]
        total, votes, plainest = total + vote * chance, votes + vote, max(plainest, min(vote, 1.0) * chance)
    return max(plainest, total / votes) if votes else 0.0


@subroutine
def logistic(log_odds: float) -> float:
    return 1 / (1 + math.exp(-max(-30.0, min(30.0, log_odds))))
