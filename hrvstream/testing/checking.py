"""From cases to their outcomes: on all cores, or one after another on a running service."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from hrvstream.addresses import BrokerUrl
from hrvstream.engine.commands import describe
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.testing.cases import Case
from hrvstream.testing.cores import on_all_cores
from hrvstream.testing.judging import Verdict, judge
from hrvstream.testing.pictures import Picture, draw
from hrvstream.testing.playback import Playback, open_playback, stream_of
from hrvstream.testing.runs import Run, play


@dataclass(frozen=True, slots=True)
class Outcome:
    file: Path
    name: str
    verdicts: Sequence[Verdict] = ()
    error: str | None = None
    """Why it could not be run."""
    notes: Sequence[str] = ()
    seconds: float = 0.0
    pictures: dict[int, Picture] = field(default_factory=dict)
    """By the place of each verdict that fails."""

    @property
    def failures(self) -> list[Verdict]:
        return [one for one in self.verdicts if not one.holds]


@dataclass(frozen=True, slots=True)
class Checker:
    broker: BrokerUrl | None = None
    draws: bool = False

    def check(self, case: Case, on_progress: Callable[[float], None]) -> Outcome:
        """Raises `HrvstreamError` if the service is away."""
        began = time.monotonic()
        try:
            playback, run = self._play(case, on_progress)
            alerts = run.alerts(case.rules, case.alerts, case.settings) if case.rules else None
            verdicts = judge(case.expect, run, alerts)
            failed = {k: one for k, one in enumerate(verdicts) if self.draws and not one.holds}
            pictures = dict(zip(failed, draw(playback, run, list(failed.values())), strict=True))
            notes = [*playback.recording.warnings, *self._other_limits(case, run)]
        except InputError as error:
            return Outcome(case.file, case.name, error=str(error))
        return Outcome(case.file, case.name, verdicts, None, notes, time.monotonic() - began, pictures)

    def check_all(
        self, cases: Sequence[Case], processes: int | None, on_progress: Callable[[float], None]
    ) -> Iterator[Outcome]:
        """In the order of the cases. `on_progress` is told how many are done, in fractions."""
        tasks, done = [partial(self.check, case) for case in cases], 0
        try:
            for outcome in on_all_cores(tasks, 1 if self.broker else processes, on_progress):
                done += 1
                yield outcome
        except (HrvstreamError, BrokenExecutor) as error:
            yield Outcome(cases[done].file, cases[done].name, error=str(error))
            yield from (Outcome(one.file, one.name, error="not run") for one in cases[done + 1 :])

    def _play(self, case: Case, on_progress: Callable[[float], None]) -> tuple[Playback, Run]:
        if self.broker:
            from hrvstream.testing.remote import play_remotely

            return play_remotely(case, self.broker, on_progress)
        playback = open_playback(case, case.monitor_for(stream_of(case)).max_leads)
        return playback, play(case, playback, on_progress)

    def _other_limits(self, case: Case, run: Run) -> list[str]:
        if not self.broker or (own := case.monitor_for(run.stream)) == run.settings:
            return []
        differences = describe(own, run.settings, False) or "outside the alarms' limits"
        return [f"The service's own settings were used, which differ from the case's: {differences}"]
