"""Small helpers for the readers' tests."""

import numpy as np

from hrvstream.monitor import Beat, Monitor
from hrvstream.recordings import SourceOptions, open_source

_BEATS = np.arange(300)
RR_MS = np.round(850 + 40 * np.sin(_BEATS / 1.3) + 60 * np.sin(_BEATS / 11) + _BEATS * 7919 % 17).astype(int)
"""A breathing heart's intervals, with no two stretches alike."""


def read(path, content=None, **options):
    """Open `path`, having first written any text or bytes to it."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_source(str(path), SourceOptions(**options))


def values(recording):
    return np.concatenate([c.samples if recording.kind == "ecg" else c.rr_ms for c in recording.chunks(60)])


def runs(recording):
    """The intervals, as one list for each stretch between gaps."""
    found, end_t = [], -np.inf
    for chunk in recording.chunks(60):
        if chunk.t - chunk.rr_ms.sum() / 1000 > end_t + 0.001:
            found.append([])
        found[-1] += np.round(chunk.rr_ms, 3).tolist()
        end_t = chunk.t
    return found


def leads(recording):
    chunks = list(recording.chunks(60))
    return {name: np.concatenate([chunk.leads[name] for chunk in chunks]) for name in recording.leads}


def sample_times(recording):
    """From the recording's start."""
    return np.concatenate(
        [c.t - recording.start_t + np.arange(len(c.samples)) / c.fs_hz for c in recording.chunks(60)]
    )


def beats(recording):
    monitor = Monitor("test")
    events = [event for chunk in recording.chunks(10) for event in monitor.feed(chunk)] + monitor.flush()
    return [event for event in events if isinstance(event, Beat)]


def drawn_ecg(times_s):
    """75 bpm, in mV."""
    phase_s = np.asarray(times_s) % 0.8
    return np.exp(-(((phase_s - 0.3) / 0.015) ** 2)) + 0.25 * np.exp(-(((phase_s - 0.55) / 0.06) ** 2))


def table(header, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"
