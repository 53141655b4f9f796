"""Plays a recording for `analyze`. Each part gets a monitor of its own, and the file is read only once."""

from collections import deque
from collections.abc import Iterator

from hrvstream.cli.sources import analysis_progress
from hrvstream.cli.summary import Summary
from hrvstream.cli.summary_table import Row
from hrvstream.config import Settings
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk, Event, Monitor
from hrvstream.recordings import Recording
from hrvstream.recordings.parts import cut, extent, is_over, within
from hrvstream.recordings.recording import Part

CHUNK_S = 30.0  # Any length gives the same events.


class Analysis:
    """A monitor, and the summary of what it has found."""

    def __init__(self, recording: Recording, settings: Settings, monitor: Monitor | None = None) -> None:
        self.recording = recording
        self.monitor = monitor or Monitor(recording.name, settings.monitor_for(recording.name))
        self.summary = Summary(recording, self.monitor.settings)

    def feed(self, chunk: Chunk) -> list[Event]:
        self.summary.add_chunk(chunk)
        self.summary.add(events := self.monitor.feed(chunk))
        return events

    def flush(self) -> list[Event]:
        self.summary.add(events := self.monitor.flush())
        return events

    def play(self, chunk_s: float = CHUNK_S, prints_events: bool = False) -> Iterator[list[Event]]:
        """The whole recording's events, with its progress shown."""
        with analysis_progress(self.recording.duration_s, prints_events) as show:
            for chunk in self.recording.chunks(chunk_s):
                yield self.feed(chunk)
                show((chunk.t or 0.0) - self.recording.start_t)
            yield self.flush()

    def finish(self, file: str) -> Row:
        self.flush()
        return self.summary.row(file, self.monitor.counts)


def rows_of(file: str, recording: Recording, parts: list[Part], settings: Settings) -> list[Row]:
    """One for each of `parts`, in their order; or without any, one for the whole. Parts may overlap."""
    rows: dict[int, Row] = {}
    wanted = {} if parts else {0: recording}
    for index, part in enumerate(parts):
        try:
            wanted[index] = cut(recording, part)
        except InputError as error:
            rows[index] = Row(file=file, segment=part.name or None, error=f"{file}: {error}")
    waiting = deque(sorted(wanted, key=lambda index: wanted[index].start_t))
    playing: dict[int, Analysis] = {}
    with analysis_progress(recording.duration_s) as show:
        for chunk in recording.chunks(CHUNK_S):
            while waiting and wanted[waiting[0]].start_t <= extent(chunk)[1]:
                index = waiting.popleft()
                playing[index] = Analysis(wanted[index], settings)
            for index, analysis in list(playing.items()):
                if piece := within(analysis.recording, chunk) if parts else chunk:
                    analysis.feed(piece)
                elif is_over(analysis.recording, chunk):
                    rows[index] = playing.pop(index).finish(file)
            if not (waiting or playing):
                break
            show((chunk.t or 0.0) - recording.start_t)
    for index in [*playing, *waiting]:
        rows[index] = (playing.get(index) or Analysis(wanted[index], settings)).finish(file)
    return [rows[index] for index in sorted(rows)]
