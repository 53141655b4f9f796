"""The lasting part of a saved monitor, in the present version. A test holds each version's layout.

Most fields have the name and the meaning of one in the class that the docstring names. No field has a fixed
choice of words: `names` says what becomes of one that a reader does not know.
"""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.ecg.faults import Marks

VERSION = 3


class _Saved(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class SavedAlarm(_Saved, frozen=True):
    """The `Alarm` that raised one."""

    name: str
    severity: str
    t: float
    onset: float
    message: str


class SavedStatus(_Saved, frozen=True):
    """`StreamStatus`"""

    stream: str
    state: str | None
    active: list[SavedAlarm]
    last_change_t: dict[str, float]
    untaken: list[tuple[SavedAlarm, bool]] = []
    """Its `events`, each with whether it raises. Only a restore under other settings leaves any."""
    is_guarded: bool = False
    is_contested: bool = False


class SavedGuard(_Saved, frozen=True):
    """`Guard`"""

    signal_s: float
    arrival_s: float
    last_arrival_t: float | None
    accounted: list[tuple[float, float, float]]
    last_interval_s: float
    last_beat_s: float
    critical_alarms: int
    outside_bpm: float | None
    is_lacking: bool


class SavedUsualBeats(_Saved, frozen=True):
    """`UsualBeats`"""

    known: dict[str, tuple[bool, float, float]]
    trust: int


class SavedWindow(_Saved, frozen=True):
    """`RrWindow`"""

    rr_us: NDArray[np.int32]
    nn: Bools
    place: NDArray[np.int32]
    end_s: Floats
    """These four are the columns of its intervals. An end is NaN where it follows from the one before."""
    run_length: int
    last_t: float


class SavedHistory(_Saved, frozen=True):
    """`IntervalHistory`, which AF is judged from."""

    rr_ms: Floats
    last_t: float
    fresh: int


class SavedVerdict(_Saved, frozen=True):
    """`Verdict`"""

    log_odds: float
    burden: float
    windows: int
    last_t: float
    streak: int
    onset: float
    total: float = 0.0
    doubt: float = 0.0


class SavedClock(_Saved, frozen=True):
    """`Clock`"""

    origin_t: float
    origin_position: float
    scale: float
    last_position: float
    weight: float
    freedom: float
    mean_x: float
    mean_y: float
    sxx: float
    sxy: float
    syy: float


class SavedJitter(_Saved, frozen=True):
    """`Jitter`"""

    slips: list[float]
    arrivals: int
    last_end: float | None
    spread_s: float
    drift_s: float


class SavedLateness(_Saved, frozen=True):
    """`Lateness`"""

    least_s: float | None
    is_hurried: bool
    heard_t: float
    span: tuple[float, float]
    before_s: float
    is_losing: bool
    late_since_t: float | None
    late_s: float


class SavedPiece(_Saved, frozen=True):
    """`Piece`"""

    values: Floats
    leads: list[str]
    duration_s: float
    start: float | None
    seq: int | None
    arrival: float | None
    checksum: int


class SavedSequencer(_Saved, frozen=True):
    """`Sequencer`"""

    sample_s: float | None
    reorder_s: float
    scale: float
    earliest_t: float | None
    expected_t: float | None
    next_seq: int | None
    last_duration_s: float
    interrupted: bool
    jitter: SavedJitter
    held: list[SavedPiece]
    checksums: bytes
    history: Singles
    holes: list[tuple[float, float]]
    old: list[SavedPiece] = []
    ahead_t: float | None = None
    last_arrival: float | None = None
    last_stamp: tuple[float, float] | None = None
    idle_s: float = 0.0
    rival_s: float = 0.0
    is_contested: bool = False
    lateness: SavedLateness | None = None
    is_stamped: bool = False


class SavedRrFeed(_Saved, frozen=True):
    """`RrFeed`"""

    sequencer: SavedSequencer
    clock: SavedClock | None
    position: float
    windows: int
    usable_s: float
    refused: int
    admitted: int


class SavedTrace(_Saved, frozen=True):
    """`Trace`: a lead's last five seconds, without the two filtered copies."""

    fs_hz: float
    patched: Floats
    """Its end: at least what the next hop does not push out."""
    hops: int
    screening: Floats
    resampled: Floats
    """An earlier release kept only the newest of these."""
    oldest_wide: float
    marks: Marks


class SavedRecent(_Saved, frozen=True):
    """`DelayTracker`: a lead's last minute."""

    ring: Floats
    written: int
    lag: int
    delays: tuple[tuple[int, int], tuple[int, int]] | None
    chosen_at: int
    noisy_at: list[int]


class SavedSegment(_Saved, frozen=True):
    """`EcgSegment`, with the traces of its detector's leads."""

    clock: SavedClock
    fs_hz: float
    calibrated: bool
    waiting: Floats
    waiting_lost: Bools
    names: list[str]
    recent: list[SavedRecent]
    traces: list[SavedTrace]
    sent_until: list[int]
    samples: int
    hops: int
    last_peak: float
    usable_hops: float


class SavedEcgFeed(_Saved, frozen=True):
    """`EcgFeed`"""

    fs_hz: float
    calibrated: bool
    sequencer: SavedSequencer
    segment: SavedSegment | None
    stale: bool


class SavedMonitor(_Saved, frozen=True):
    settings: dict[str, Any]
    """As in a settings file, so a setting that is added later takes its default."""
    status: SavedStatus
    counts: dict[str, int]
    last_beat_t: float | None
    heartbeat_seen: bool
    window: SavedWindow
    history: SavedHistory
    verdict: SavedVerdict
    ecg: SavedEcgFeed | None
    rr: SavedRrFeed | None
    ecg_cover_s: float
    working_layout: int
    working: bytes
    guard: SavedGuard | None = None
    sudden_over_bpm: float | None = None
    usual_beats: SavedUsualBeats | None = None
