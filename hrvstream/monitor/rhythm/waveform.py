"""What an ECG shows of the rhythm that its intervals don't: P waves, ectopic beats, pacing and flutter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

import msgspec
import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.trace import FS_HZ, HOP
from hrvstream.monitor.events import WINDOW_S, BeatKind
from hrvstream.monitor.rhythm.flutter import LEAST_LIKENESS, SURE_LIKENESS, shows_flutter
from hrvstream.monitor.rhythm.normal import Seen

Strip = tuple[float, Floats]
"""The time of the first sample, and the last seconds of one lead at 128 Hz."""

KEPT_WINDOWS = 3
KEPT_BEATS = 30
PLAIN_P_WAVES = -3.0  # Log-odds of AF. Evenly spaced P and T waves can look like flutter.
PACED_SHARE, LEAST_PACED = 0.3, 4
RUN_BEATS = 10
_SUREST, _SUREST_BY_INTERVALS = 6.0, 10.0  # Log-odds.
_HOPS = WINDOW_S * FS_HZ / HOP
_DOUBT = 2.0  # As if this many more hops had shown nothing either way.


@cache
def packaged() -> dict[str, list[float]]:
    """For each set of the beat network's weights, what each of `WaveformEvidence.terms` counts for."""
    data = (files(__package__) / "weights" / "waveform.json").read_bytes()
    return msgspec.json.decode(data, type=dict[str, list[float]])


class Weighed(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Over one window: the weighted sum of the beat network's log-odds of AF, and the weight."""

    total: float
    weight: float


@dataclass(slots=True)
class WaveformEvidence:
    open_total: float = 0.0
    open_weight: float = 0.0
    closed: list[Weighed] = field(default_factory=list)
    """The last few windows."""
    times: list[float] = field(default_factory=list)
    kinds: list[BeatKind] = field(default_factory=list)
    paced: bool = False
    flutter: bool = False
    """A lead showed its waves in the last window."""

    def observe_hop(self, af_log_odds: float, weight: float) -> None:
        self.open_total += weight * max(-_SUREST, min(_SUREST, af_log_odds))
        self.open_weight += weight

    def observe_beat(self, t: float, seen: Seen | None) -> None:
        if seen is None:
            self.kinds.clear()
            self.paced = False
            return
        self.times.append(t)
        if seen.kind != "unknown":
            self.kinds.append(seen.kind)
            if self.paced or seen.kind == "paced":
                del self.kinds[:-KEPT_BEATS]
                self.paced = self.kinds.count("paced") >= max(LEAST_PACED, PACED_SHARE * len(self.kinds))

    def close_window(self, strips: Sequence[Strip]) -> None:
        self.closed.append(Weighed(self.open_total, self.open_weight))
        del self.closed[:-KEPT_WINDOWS], self.times[:-KEPT_BEATS], self.kinds[:-KEPT_BEATS]
        self.open_total = self.open_weight = 0.0
        self.flutter = False
        if strips and self.times:
            least = LEAST_LIKENESS if self.af_log_odds(1) > PLAIN_P_WAVES else SURE_LIKENESS
            beats_t = np.array(self.times)
            self.flutter = any(shows_flutter(samples, start_t, beats_t, least) for start_t, samples in strips)

    @property
    def ectopic(self) -> bool:
        """Most of the latest beats are. In a run, their intervals are as steady as those of sinus rhythm."""
        latest = self.kinds[-RUN_BEATS:]
        return latest.count("ventricular") + latest.count("supraventricular") > len(latest) / 2

    @property
    def legible(self) -> float:
        """How free of noise the last window was, from 0 to about 1."""
        return self.closed[-1].weight / _HOPS

    @property
    def lately_legible(self) -> float:
        """The same over the last few windows, from which most of the intervals come."""
        return sum(window.weight for window in self.closed) / (_HOPS * len(self.closed))

    def af_log_odds(self, windows: int) -> float:
        """The beat network's, over that many windows. It is low where there are P waves."""
        total, weight = 0.0, _DOUBT
        for window in self.closed[-windows:]:
            total, weight = total + window.total, weight + window.weight
        return total / weight

    def terms(self, by_intervals: float, rows: int) -> list[float]:
        """What is weighed to give the evidence of AF. `by_intervals` is that of `rows` rows of intervals."""
        by_intervals = max(-_SUREST_BY_INTERVALS, min(_SUREST_BY_INTERVALS, by_intervals))
        beats, by_waveform = len(self.kinds) + 1, self.af_log_odds(KEPT_WINDOWS)
        return [
            1.0,
            by_intervals,
            self.af_log_odds(1),
            by_waveform,
            min(by_intervals, by_waveform + 2),  # Either may veto the other.
            self.kinds.count("ventricular") / beats,
            self.kinds.count("supraventricular") / beats,
            self.legible,
            1 / math.sqrt(rows),
        ]
