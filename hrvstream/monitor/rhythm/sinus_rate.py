"""Whether a rate can be that of the sinus node, in this kind of patient.

A runner's or a newborn's sinus rate may be that of a tachycardia. But it rises over many beats, and a
tachycardia begins from one beat to the next.
"""

from dataclasses import dataclass
from statistics import median, quantiles

from hrvstream.monitor.profiles import PROFILES, Profile

# Beyond these, intervals can't tell a resting adult's sinus rhythm from block, flutter or VT.
SLOWEST_BPM, FAST_BPM = 40.0, 140.0
SUDDEN, SIDE = 0.85, 5  # The ratio of the medians of so many intervals, after and before.
SEARCHED = 60  # Intervals: more than a window can add.


@dataclass(slots=True)
class SinusRate:
    sudden_over_bpm: float | None = None
    """A sudden rise crossed this rate, and the heart has not stayed under it since."""

    def close_window(self, history_ms: list[float]) -> None:
        """With the latest intervals, and 0 between runs."""
        rr_ms = list(filter(None, history_ms))
        if len(rr_ms) < 2 * SIDE:
            return
        bpm = 60_000 / median(rr_ms[-SIDE:])
        if not self.sudden_over_bpm and bpm > FAST_BPM:
            self.sudden_over_bpm = _sudden_rise(rr_ms)
        if self.sudden_over_bpm:
            # While the tachycardia fills the history, its return would pass for the end of a brief slowing.
            fastest_ms = min(median(rr_ms[-2 * SIDE :]), quantiles(rr_ms)[0])
            if max(bpm, 60_000 / fastest_ms) < self.sudden_over_bpm:
                self.sudden_over_bpm = None

    def allows(self, bpm: float, profile: Profile) -> bool:
        fastest_bpm = FAST_BPM if self.sudden_over_bpm else PROFILES[profile]["tachycardia_bpm"]
        return SLOWEST_BPM <= bpm <= fastest_bpm


def _sudden_rise(rr_ms: list[float]) -> float | None:
    """The rate halfway up it. The end of a brief slowing is no rise."""
    for at in range(max(SIDE, len(rr_ms) - SEARCHED), len(rr_ms) - SIDE + 1):
        before_ms, after_ms = median(rr_ms[at - SIDE : at]), median(rr_ms[at : at + SIDE])
        if after_ms < SUDDEN * before_ms and after_ms < min(SUDDEN * median(rr_ms[:at]), 60_000 / FAST_BPM):
            return 120_000 / (before_ms + after_ms)
    return None
