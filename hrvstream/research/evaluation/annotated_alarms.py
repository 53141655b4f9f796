"""The alarms that a record's annotations give, when put through the same rules with the same limits."""

from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.monitor import AlarmSettings
from hrvstream.monitor.alarm_table import LETHAL, AlarmName
from hrvstream.monitor.alarms.rate import Bradycardia, Tachycardia
from hrvstream.monitor.status import StreamStatus
from hrvstream.recordings import Annotations
from hrvstream.research.evaluation.beats import fibrillation_spans
from hrvstream.research.evaluation.kinds import VENTRICULAR_SYMBOLS
from hrvstream.research.rhythm.reference import AF_NOTE
from hrvstream.research.spans import alarm_spans, meets, rhythm_spans
from hrvstream.research.tally import Span

RHYTHM_NOTES: dict[AlarmName, tuple[str, ...]] = {
    "asystole": ("(ASYS",),
    "ventricular_fibrillation": ("(VF", "(VFIB", "(VFL"),
    "ventricular_tachycardia": ("(VT",),
    "atrial_fibrillation": (AF_NOTE,),
}
RESUSCITATION: tuple[AlarmName, ...] = (
    "asystole",
    "ventricular_fibrillation",
    "ventricular_tachycardia",
    "tachycardia",
)
"""In annotated fibrillation any of these is true, since all call for the same help."""
LABELLED_BY_S = 60.0  # Rhythm labels that begin later than this mark only some of a record's rhythms.


@dataclass(frozen=True, slots=True)
class AnnotatedAlarms:
    due: dict[AlarmName, list[Span]]
    """An alarm that the annotations can't judge is absent."""
    allowed: dict[AlarmName, list[Span]]
    """Where an alarm is true though not due, such as in a run that is labelled VT and has only four beats."""
    lethal: list[Span] = field(default_factory=list)
    """Labelled VT, fibrillation, flutter and asystole."""


def annotated_alarms(
    beats: Annotations | None,
    rhythms: Annotations | None,
    settings: AlarmSettings,
    duration_s: float,
    with_kinds: bool = True,
) -> AnnotatedAlarms:
    labelled = {
        name: rhythm_spans(rhythms, notes, duration_s) if rhythms else []
        for name, notes in RHYTHM_NOTES.items()
    }
    marked = beats or rhythms
    bracketed = fibrillation_spans(marked, duration_s) if marked else []
    fibrillation = labelled["ventricular_fibrillation"] = bracketed or labelled["ventricular_fibrillation"]
    due = dict(labelled) if rhythms and _labels_every_rhythm(rhythms) else {}
    if beats:
        times_s, first = np.unique(beats.beat_times_s, return_index=True)  # Some mark a beat in each lead.
        first, times_s = first[times_s <= duration_s], times_s[times_s <= duration_s]
        due |= _by_timing(times_s, fibrillation, settings, duration_s)
        due["ventricular_fibrillation"] = fibrillation
        due.pop("ventricular_tachycardia", None)
        if with_kinds:
            ventricular = np.isin(beats.beat_symbols[first], list(VENTRICULAR_SYMBOLS))
            due["ventricular_tachycardia"] = _ventricular_runs(times_s, ventricular, settings)
            due["frequent_pvcs"] = _frequent(times_s[ventricular], settings.frequent_pvcs_per_min)
    allowed = labelled | {name: labelled.get(name, []) + fibrillation for name in RESUSCITATION}
    allowed["pause"] = due.get("asystole", [])
    return AnnotatedAlarms(due, allowed, [span for name in LETHAL for span in labelled[name]])


def _labels_every_rhythm(rhythms: Annotations) -> bool:
    early = rhythms.aux_notes[: np.searchsorted(rhythms.times_s, LABELLED_BY_S)]
    return any(note.startswith("(") for note in (early if rhythms.is_beat.any() else rhythms.aux_notes))


def _by_timing(
    times_s: Floats, fibrillation: list[Span], settings: AlarmSettings, duration_s: float
) -> dict[AlarmName, list[Span]]:
    status, rate_alarms, intervals = StreamStatus("annotations"), (Bradycardia(), Tachycardia()), []
    for before, t in pairwise(times_s.tolist()):
        fibrillated = meets((before, t), fibrillation)
        if not fibrillated:
            intervals.append((before, t))
        for alarm in rate_alarms:
            if fibrillated or t - before >= settings.asystole_s:
                alarm.interrupt()
            else:
                alarm.observe(t, 1000 * (t - before), settings, status)
    rates = alarm_spans(status.events, 0.0, duration_s)
    return {
        "asystole": [(start, end) for start, end in intervals if end - start >= settings.asystole_s],
        "pause": [
            (start, end) for start, end in intervals if settings.pause_s <= end - start < settings.asystole_s
        ],
        "bradycardia": rates.get("bradycardia", []),
        "tachycardia": rates.get("tachycardia", []),
    }


def _ventricular_runs(times_s: Floats, ventricular: Bools, settings: AlarmSettings) -> list[Span]:
    intervals = settings.ventricular_tachycardia_beats - 1
    spans = []
    for is_ventricular, members in groupby(range(len(times_s)), ventricular.__getitem__):
        run_s = times_s[list(members)]
        if is_ventricular and len(run_s) > intervals:
            bpm = 60 * intervals / (run_s[intervals:] - run_s[:-intervals])
            if len(fast := np.flatnonzero(bpm > settings.ventricular_tachycardia_bpm)):
                spans.append((float(run_s[fast[0]]), float(run_s[fast[-1] + intervals])))
    return spans


def _frequent(ventricular_s: Floats, per_min: float) -> list[Span]:
    """While the last minute holds more than `per_min` of them."""
    count = int(per_min) + 1
    spans: list[Span] = []
    for oldest, t in zip(ventricular_s.tolist(), ventricular_s[count - 1 :].tolist(), strict=False):
        if t - oldest < 60:
            start = spans.pop()[0] if spans and t <= spans[-1][1] else t
            spans.append((start, oldest + 60))
    return spans
