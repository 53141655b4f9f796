"""One recording, or one case, under each variant of the settings. Making a task checks them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from operator import add
from pathlib import Path
from typing import NamedTuple

from hrvstream.config import Settings
from hrvstream.engine.commands import Overrides
from hrvstream.errors import InputError
from hrvstream.monitor import AlarmSettings, Chunk, MonitorSettings
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.recordings import Recording, SourceOptions, open_source, source_name
from hrvstream.recordings.parts import extent
from hrvstream.recordings.wfdb_record import header_path
from hrvstream.research.evaluation.annotated_alarms import AnnotatedAlarms, annotated_alarms
from hrvstream.research.evaluation.challenge_2015 import judge_bedside_alarm
from hrvstream.research.evaluation.databases import labels_beat_kinds
from hrvstream.research.evaluation.jobs import Job
from hrvstream.research.spans import alarm_spans
from hrvstream.testing import sweep_scores as scores
from hrvstream.testing.cases import Case
from hrvstream.testing.cores import OnProgress
from hrvstream.testing.judging import judge
from hrvstream.testing.playback import open_playback, stream_of
from hrvstream.testing.runs import play
from hrvstream.testing.sweep_followers import alarms_under
from hrvstream.testing.sweep_scores import Raised, Score
from hrvstream.testing.sweep_values import Variant

CHUNK_S = 30.0


class Swept(NamedTuple):
    scores: list[Score]
    """For each variant."""
    full_runs: int


class RecordingTask:
    def __init__(
        self,
        source: str,
        variants: Sequence[Variant],
        settings: Settings,
        options: SourceOptions,
        reference: str | None = None,
    ) -> None:
        self.name, self._stream = source, source_name(source)
        self.present = settings.monitor_for(self._stream)
        self.varied = [one.settings_for(self._stream, settings, {}) for one in variants]
        self._job = Job(source, options, reference, self.present)

    def __call__(self, on_progress: OnProgress) -> Swept | InputError:
        opened = cache(lambda leads: open_source(self.name, replace(self._job.options, max_leads=leads)))

        def chunks(settings: MonitorSettings) -> Iterator[Chunk]:
            recording = opened(settings.max_leads)
            for chunk in recording.chunks(CHUNK_S):
                yield chunk
                on_progress((extent(chunk)[1] - recording.start_t) / max(recording.duration_s, 1.0))

        try:
            recording = opened(self.varied[0].max_leads)
            played = alarms_under(self._stream, self.varied, chunks)
            raised = [alarm_spans(one, recording.start_t, recording.duration_s) for one in played.alarms]
            counts = [scores.counted(one, recording.duration_s) for one in raised]
            return Swept(list(map(add, counts, self._judged(recording, raised))), played.times)
        except InputError as error:
            return error

    def _judged(self, recording: Recording, raised: Sequence[Raised]) -> Iterator[Score]:
        """As in `evaluate`, intervals are not judged: they may be the very annotations."""
        job, duration_s = self._job, recording.duration_s
        if recording.kind != "ecg" or not (record := self._record()):
            yield from (Score() for _ in raised)
            return
        beats, rhythms = job.annotations()
        with_kinds = beats is not None and labels_beat_kinds(record, beats)

        @cache
        def truth(limits: AlarmSettings) -> AnnotatedAlarms:
            return annotated_alarms(beats, rhythms, limits, duration_s, with_kinds)

        for spans, settings in zip(raised, self.varied, strict=True):
            if verdict := judge_bedside_alarm(record, spans, duration_s):
                yield scores.by_bedside_alarm(spans, verdict)
            else:
                yield scores.by_annotations(spans, self.present.alarms, settings.alarms, truth)

    def _record(self) -> Path | None:
        """Unless the source is some other kind of file."""
        try:
            record = self._job.record()
        except InputError:
            return None
        return record if header_path(record).is_file() else None


@dataclass(frozen=True, slots=True)
class _VariedCase(Case):
    varied: MonitorSettings = field(default_factory=MonitorSettings)

    def monitor_for(self, stream: str) -> MonitorSettings:
        return self.varied


class CaseTask:
    """It is played in full for each variant, as `check` plays it, since the engine too acts on the limits."""

    def __init__(self, case: Case, variants: Sequence[Variant]) -> None:
        self.name, self._case = f"{case.file}: {case.name}", case
        stream, bedside = stream_of(case), Overrides().after(case.table.bedside).table()
        self.present = case.monitor_for(stream)
        self.varied = [one.settings_for(stream, case.settings, bedside) for one in variants]

    def __call__(self, on_progress: OnProgress) -> Swept | InputError:
        found: list[Score] = []
        try:
            for settings in self.varied:
                found.append(
                    self._score(settings, lambda share: on_progress((len(found) + share) / len(self.varied)))
                )
        except InputError as error:
            return InputError(f"{self.name}: {error}")
        return Swept(found, len(found))

    def _score(self, settings: MonitorSettings, on_progress: OnProgress) -> Score:
        case = _VariedCase(
            **{one.name: getattr(self._case, one.name) for one in fields(Case)}, varied=settings
        )
        run = play(case, open_playback(case, settings.max_leads), on_progress)
        verdicts = judge(
            case.expect, run, run.alerts(case.rules, case.alerts, case.settings) if case.rules else None
        )
        failures = "; ".join(f"{one.expectation}: {one.happened}" for one in verdicts if not one.holds)
        raised: Raised = {name: [(one.start_s, one.end_s) for one in run.alarms(name)] for name in ALARMS}
        outcome = Score(failed=((self.name, failures),)) if failures else Score(passed=(self.name,))
        return scores.counted(raised, run.end_s) + scores.by_expectations(raised, case.expect) + outcome
