"""A record's beats through the live rhythm tracker alone, so that many networks can be scored in one pass."""

from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.monitor import Rhythm, Window, WindowSettings
from hrvstream.monitor.events import WINDOW_S
from hrvstream.monitor.rhythm.af import MIN_QUALITY, Verdict
from hrvstream.monitor.rhythm.descriptors import FAMILY_OF_COLUMN
from hrvstream.monitor.rhythm.history import IntervalHistory
from hrvstream.monitor.rhythm.network import AfNetwork
from hrvstream.monitor.status import StreamStatus
from hrvstream.monitor.timeline.sequencer import NEAR_S
from hrvstream.research.rhythm.reference import LabelledRecord
from hrvstream.research.rhythm.scoring import RhythmScore, score_against

_LIMITS = WindowSettings()


@dataclass(frozen=True, slots=True, eq=False)
class Replay:
    record: LabelledRecord
    times_s: Floats
    """Of the `window` events."""
    known: Bools
    descriptors: Singles
    """One row for each window that is known."""
    erratic: list[bool]
    """The same."""

    @classmethod
    def of(cls, record: LabelledRecord) -> "Replay":
        beats_s, rr_ms = record.beats_s, np.round(np.diff(record.beats_s) * 1000, 3)
        admitted = (rr_ms >= _LIMITS.min_rr_ms) & (rr_ms <= _LIMITS.max_rr_ms)
        edges_s = beats_s[0] + WINDOW_S * np.arange((beats_s[-1] - beats_s[0]) // WINDOW_S + 1)
        usable_s = np.interp(edges_s, beats_s, np.cumsum([0, *(admitted * rr_ms / 1000)]))
        beats_before = np.searchsorted(beats_s[1:], edges_s - 1e-6).tolist()
        beats = list(zip(beats_s[1:].tolist(), (admitted * rr_ms).tolist(), strict=True))
        history, times_s, known, rows, erratic = IntervalHistory(), [], [], [], []
        for index, quality in enumerate(np.round(np.diff(usable_s) / WINDOW_S, 3).tolist()):
            for t, interval_ms in beats[beats_before[index] : beats_before[index + 1]]:
                history.add(t, interval_ms or None)
            if beats[beats_before[index + 1]][0] - edges_s[index + 1] > NEAR_S:
                continue  # A long gap has no window events.
            seen = history.close_window(quality >= MIN_QUALITY)
            times_s.append(edges_s[index + 1])
            known.append(seen is not None)
            if seen is not None:
                rows.append(seen.descriptors)
                erratic.append(seen.erratic)
        descriptors = np.reshape(rows, (-1, len(FAMILY_OF_COLUMN)))
        return cls(record, np.array(times_s), np.array(known, np.bool_), descriptors, erratic)

    def score(self, network: AfNetwork) -> RhythmScore:
        evidence, erratic = map(network.log_odds, self.descriptors), iter(self.erratic)
        status, verdict = StreamStatus("replay"), Verdict()
        for t, known in zip(self.times_s.tolist(), self.known.tolist(), strict=True):
            rhythm = verdict.decide(t, next(evidence), True, status, next(erratic)) if known else Rhythm()
            status.events.append(Window("replay", t, 1.0, None, None, rhythm))
        return score_against(status.events, self.record.af, float(self.record.beats_s[-1]))
