"""Scores all that a `Monitor` published for one record."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hrvstream.monitor import MonitorSettings
from hrvstream.monitor.events import BeatKind
from hrvstream.recordings import Annotations, Recording
from hrvstream.research.evaluation.alarms import AlarmCounts, score_alarms
from hrvstream.research.evaluation.annotated_alarms import annotated_alarms
from hrvstream.research.evaluation.beats import LEARNING_S, BeatCounts, Comparison
from hrvstream.research.evaluation.challenge_2015 import Verdict, judge_bedside_alarm
from hrvstream.research.evaluation.databases import labels_beat_kinds
from hrvstream.research.evaluation.episodes import EpisodeTimes, score_episodes
from hrvstream.research.evaluation.kinds import KindCounts, count_kinds
from hrvstream.research.evaluation.published import publish
from hrvstream.research.evaluation.variability import VariabilityErrors, score_variability
from hrvstream.research.rhythm.scoring import RhythmScore, score_rhythm
from hrvstream.research.spans import alarm_spans
from hrvstream.research.tally import Tally


@dataclass(frozen=True, slots=True)
class Score(Tally):
    duration_s: float = 0.0
    ok_s: float = 0.0
    beats: BeatCounts = field(default_factory=BeatCounts)
    beats_after_learning: BeatCounts = field(default_factory=BeatCounts)
    beats_while_ok: BeatCounts = field(default_factory=BeatCounts)
    kinds: KindCounts = field(default_factory=KindCounts)
    kinds_after_learning: KindCounts = field(default_factory=KindCounts)
    beats_by_finder: Counter[str] = field(default_factory=Counter)
    timed_beats: int = 0
    prompt_beats: int = 0
    variability: VariabilityErrors = field(default_factory=VariabilityErrors)
    alarms: AlarmCounts = field(default_factory=AlarmCounts)
    episodes: EpisodeTimes = field(default_factory=EpisodeTimes)
    bedside_alarms: tuple[Verdict, ...] = ()
    rhythm: RhythmScore = field(default_factory=RhythmScore)
    refitted_records: int = 0
    """Those whose subject the live rhythm model knows, and which were scored by one that doesn't."""
    fitted_records: int = 0
    """Those that were analysed with weights fitted on them."""
    files_with_kinds: int = 0
    """Of the annotation files that were scored in place of our beats, as is the next."""
    files_with_rhythms: int = 0


def score_recording(
    recording: Recording,
    beats: Annotations | None,
    rhythms: Annotations | None,
    settings: MonitorSettings,
    record: Path | None = None,
) -> Score:
    """`record` is the WFDB record's path. Beats are scored only for ECG, where they were detected."""
    published = publish(recording, settings, record)
    start_t, duration_s = recording.start_t, recording.duration_s
    detected = recording.kind == "ecg"
    with_kinds = beats is not None and labels_beat_kinds(record, beats)
    raised = alarm_spans(published.slow, start_t, duration_s)
    truth = annotated_alarms(beats, rhythms, settings.alarms, duration_s, with_kinds) if detected else None
    verdict = judge_bedside_alarm(record, raised, duration_s) if record and detected else None
    score = Score(
        duration_s,
        published.ok_s,
        beats_by_finder=published.beats_by_finder,
        fitted_records=published.fitted_on,
        timed_beats=len(published.beats_s) * detected,
        prompt_beats=published.prompt_beats * detected,
        alarms=score_alarms(raised, truth, duration_s),
        episodes=score_episodes(raised, truth.lethal if truth else []),
        bedside_alarms=(verdict,) if verdict else (),
    )
    if rhythms:
        rhythm = score_rhythm(published.slow, rhythms, duration_s, start_t)
        score += Score(rhythm=rhythm, refitted_records=published.refitted)
    if beats and with_kinds:
        detected_s = np.array(published.beats_s) if detected else None
        score += Score(variability=score_variability(published.hrv, beats, settings.window, detected_s))
    if beats and detected:
        comparison = Comparison.of(beats, np.array(published.beats_s), duration_s)
        score += score_beats(comparison, published.kinds if with_kinds else None)
        score += Score(beats_while_ok=comparison.counts_among(np.array(published.beats_ok, dtype=np.bool_)))
    return score


def score_beats(comparison: Comparison, kinds: list[BeatKind] | None) -> Score:
    """`kinds` are those of the detected beats, if the reference has any to judge them by."""
    score = Score(beats=comparison.counts(), beats_after_learning=comparison.counts(LEARNING_S))
    if kinds is None:
        return score
    return score + Score(
        kinds=count_kinds(comparison, kinds), kinds_after_learning=count_kinds(comparison, kinds, LEARNING_S)
    )
