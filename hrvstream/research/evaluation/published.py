"""Streams one record through a `Monitor`, and keeps what there is to score."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hrvstream.features import Hrv
from hrvstream.monitor import Beat, Chunk, EcgChunk, Event, Monitor, MonitorSettings, Status, Window
from hrvstream.monitor.events import BeatKind, State
from hrvstream.recordings import Recording
from hrvstream.research.beats import held_out
from hrvstream.research.rhythm.held_out import held_out_monitor

READ_S = 60.0
FED_S = 0.5  # A beat's delay runs to the end of the piece that brought it out.
PROMPT_S = 1.0


@dataclass(slots=True)
class Published:
    """Times count from the record's start."""

    start_t: float
    refitted: bool = False
    """The live rhythm model knows this subject, so one that doesn't was used."""
    fitted_on: bool = False
    """Every set of the beat network's weights was fitted on this record."""
    beats_s: list[float] = field(default_factory=list)
    kinds: list[BeatKind] = field(default_factory=list)
    beats_ok: list[bool] = field(default_factory=list)
    beats_by_finder: Counter[str] = field(default_factory=Counter)
    prompt_beats: int = 0
    newest_hrv: Hrv | None = None
    hrv: list[tuple[float, Hrv | None]] = field(default_factory=list)
    slow: list[Event] = field(default_factory=list)
    """Windows and alarms."""
    state: State = "warming_up"
    state_since_s: float = 0.0
    ok_s: float = 0.0

    def take(self, events: list[Event], now_s: float) -> None:
        for event in events:
            t = event.t - self.start_t
            if isinstance(event, Beat):
                self.beats_s.append(t)
                self.kinds.append(event.kind)
                self.beats_ok.append(self.state == "ok")
                self.prompt_beats += now_s - t <= PROMPT_S
                self.newest_hrv = event.hrv
            elif isinstance(event, Status):
                self.enter(event.state, t)
            else:
                self.slow.append(event)
                if isinstance(event, Window) and self.beats_s:
                    self.hrv.append((self.beats_s[-1], event.hrv or self.newest_hrv))

    def enter(self, state: State, t: float) -> None:
        self.ok_s += (t - self.state_since_s) * (self.state == "ok")
        self.state, self.state_since_s = state, t


def prepare(
    recording: Recording, settings: MonitorSettings, record: Path | None
) -> tuple[Monitor, Published]:
    """`record` is the WFDB record that the signal comes from: no model fitted on its subject is used."""
    monitor, fold = held_out_monitor(recording.name, settings, record)
    published = Published(recording.start_t, refitted=fold is not None)
    if record and recording.kind == "ecg":
        published.fitted_on = not held_out.use_held_out_weights(monitor, record)
    return monitor, published


def publish(recording: Recording, settings: MonitorSettings, record: Path | None) -> Published:
    (monitor, published), now_s = prepare(recording, settings, record), 0.0
    for chunk in _pieces(recording.chunks(READ_S)):
        if isinstance(chunk, EcgChunk):
            now_s = (chunk.t or 0.0) - recording.start_t + len(chunk.samples) / chunk.fs_hz
        published.take(monitor.feed(chunk), now_s)
    published.take(monitor.flush(), now_s)
    published.beats_by_finder = held_out.beats_by_finder(monitor)
    published.enter("offline", recording.duration_s)
    return published


def _pieces(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Cuts ECG at every FED_S, counted from the first sample."""
    before = cuts = 0
    for chunk in chunks:
        if not isinstance(chunk, EcgChunk):
            yield chunk
            continue
        start = 0
        while start < len(chunk.samples):
            end = math.ceil((cuts + 1) * FED_S * chunk.fs_hz - 1e-9) - before
            cuts += end <= len(chunk.samples)
            t = None if chunk.t is None else chunk.t + start / chunk.fs_hz
            leads = {name: samples[start:end] for name, samples in chunk.leads.items()}
            yield EcgChunk(leads, chunk.fs_hz, unit=chunk.unit, t=t)
            start = end
        before += len(chunk.samples)
