"""Small helpers for the readers' tests."""

import numpy as np

from hrvstream.monitor import Beat, Monitor
from hrvstream.recordings import SourceOptions, open_source


def read(path, content=None, **options):
    """Open `path`, having first written any text or bytes to it."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_source(str(path), SourceOptions(**options))


def values(recording):
    return np.concatenate([c.samples if recording.kind == "ecg" else c.rr_ms for c in recording.chunks(60)])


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
