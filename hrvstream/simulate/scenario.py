"""Scenario files: synthetic patients and what happens to them. docs/guides/simulator.md has the format."""

from itertools import combinations
from pathlib import Path
from typing import Literal

from msgspec import Struct

from hrvstream.config import convert, read_toml
from hrvstream.monitor.chunks import MAX_FS_HZ, MIN_FS_HZ, UNNAMED_LEAD, EcgChunk, check_stream_id

EpisodeKind = Literal[
    "af",
    "ectopy",
    "supraventricular_ectopy",
    "bradycardia",
    "tachycardia",
    "vt",
    "pause",
    "asystole",
    "no_capture",
    "vf",
    "lead_off",
    "noise",
    "unworn",
    "signal_lost",
]

BUILT_IN_WARD = Path(__file__).with_name("ward.toml")
STREAM_PREFIX = "synthetic-"  # In the id itself, so that no dashboard can take one for a person.
MAX_SAMPLES = 25_000_000  # A patient is drawn whole: this is a day at 250 Hz, and 200 MB.
DEFAULT_BPM: dict[EpisodeKind, float] = {"af": 105.0, "bradycardia": 33.0, "tachycardia": 165.0, "vt": 170.0}
MOST_LEADS = 3
_OF_THE_SIGNAL: tuple[EpisodeKind, ...] = ("lead_off", "noise", "unworn", "signal_lost")
T_WAVES_BELOW_BPM = 170.0
_ON_A_BENCH = ("bradycardia", "tachycardia", "pause", "asystole", "no_capture", "signal_lost")
_APPLIES_TO: dict[str, tuple[EpisodeKind, ...]] = {
    "hr_bpm": tuple(DEFAULT_BPM),
    "every": ("ectopy", "supraventricular_ectopy"),
    "snr_db": ("noise",),
    "lead": ("lead_off", "noise"),
}


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    def _check(self, **ranges: tuple[float, float]) -> None:
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} must be from {low:g} to {high:g}")


class Episode(_Table, frozen=True, kw_only=True):
    kind: EpisodeKind
    start_s: float
    duration_s: float
    hr_bpm: float | None = None
    every: int | None = None
    """Ectopy: every so many beats, one is premature."""
    snr_db: float | None = None
    lead: str | None = None
    """None is every lead."""

    def __post_init__(self) -> None:
        self._check(
            start_s=(0, 1e6), duration_s=(0.1, 1e6), hr_bpm=(15, 280), every=(2, 1000), snr_db=(-40, 60)
        )
        for name, kinds in _APPLIES_TO.items():
            if getattr(self, name) is not None and self.kind not in kinds:
                raise ValueError(f"{name} does not apply to {self.kind}")

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def is_rhythm(self) -> bool:
        return self.kind not in _OF_THE_SIGNAL


class Bench(_Table, frozen=True, kw_only=True):
    """A test generator's signal in place of a lifelike one: triangles, and pulses during `no_capture`."""

    qrs_ms: float = 100.0
    t_wave_mv: float = 0.0
    pulse_mv: float = 10.0
    pulse_ms: float = 0.5
    overshoot_mv: float = 0.0
    tail_ms: float = 20.0
    low_pass_hz: float = 40.0
    """Of the amplifier that the pulses pass through."""

    def __post_init__(self) -> None:
        self._check(qrs_ms=(10, 200), t_wave_mv=(-10, 10), pulse_mv=(-700, 700), pulse_ms=(0.1, 2))
        self._check(overshoot_mv=(0, 700), tail_ms=(1, 200), low_pass_hz=(10, 1000))


class Patient(_Table, frozen=True, kw_only=True):
    name: str
    kind: Literal["ecg", "rr"] = "ecg"
    fs_hz: float = 250.0
    hr_bpm: float = 70.0
    sdnn_ms: float = 40.0
    amplitude_mv: float = 1.2
    """Of the R wave. Negative for swapped electrodes."""
    leads: tuple[str, ...] = (UNNAMED_LEAD,)
    paced: bool = False
    """A pacemaker drives the ventricles at `hr_bpm`."""
    bench: Bench | None = None
    episodes: tuple[Episode, ...] = ()

    def __post_init__(self) -> None:
        check_stream_id(self.stream)
        self._check(fs_hz=(MIN_FS_HZ, MAX_FS_HZ), hr_bpm=(20, 250), sdnn_ms=(0, 150), amplitude_mv=(-10, 10))
        for one, other in combinations([episode for episode in self.episodes if episode.is_rhythm], 2):
            if one.start_s < other.end_s and other.start_s < one.end_s:
                raise ValueError(f"the {one.kind} and {other.kind} episodes overlap")
        if not 0 < len(self.leads) == len(set(self.leads)) <= MOST_LEADS:
            raise ValueError(f"leads must be 1 to {MOST_LEADS} different names")
        EcgChunk(dict.fromkeys(self.leads, ()), self.fs_hz)  # It refuses a name that no message could have.
        if self.kind == "rr" and self.leads != (UNNAMED_LEAD,):
            raise ValueError('leads needs kind = "ecg"')
        if self.bench:
            self._check_bench(self.bench)
        for episode in self.episodes:
            if self.kind == "rr" and episode.kind in ("noise", "unworn"):
                raise ValueError(f'{episode.kind} needs kind = "ecg"')
            if episode.kind == "no_capture" and not self.paced:
                raise ValueError("no_capture needs paced = true")
            if episode.lead not in (None, *self.leads):
                raise ValueError(f"there is no lead {episode.lead!r}; the leads are {', '.join(self.leads)}")

    def _check_bench(self, bench: Bench) -> None:
        if self.kind == "rr" or len(self.leads) > 1:
            raise ValueError("bench needs an ECG of one lead")
        if others := {episode.kind for episode in self.episodes}.difference(_ON_A_BENCH):
            raise ValueError(f"bench has no {min(others)}, but only {', '.join(_ON_A_BENCH)}")
        rates_bpm = [self.hr_bpm, *(one.hr_bpm or DEFAULT_BPM.get(one.kind, 0) for one in self.episodes)]
        if bench.t_wave_mv and max(rates_bpm) >= T_WAVES_BELOW_BPM:
            raise ValueError(f"t_wave_mv needs rates under {T_WAVES_BELOW_BPM:g} bpm")

    @property
    def stream(self) -> str:
        return STREAM_PREFIX + self.name


class Scenario(_Table, frozen=True, kw_only=True):
    patients: tuple[Patient, ...]
    duration_s: float = 300.0
    seed: int = 0

    def __post_init__(self) -> None:
        self._check(duration_s=(10, 86_400), seed=(0, 2**32))
        if not self.patients or len({patient.name for patient in self.patients}) < len(self.patients):
            raise ValueError("a scenario needs patients, each with its own name")
        for patient in self.patients:
            if any(episode.end_s > self.duration_s for episode in patient.episodes):
                raise ValueError(f"an episode of {patient.name} ends after duration_s")
            if patient.kind == "ecg" and len(patient.leads) * patient.fs_hz * self.duration_s > MAX_SAMPLES:
                raise ValueError(
                    f"{patient.name} has over {MAX_SAMPLES:,} samples; shorten it, and use --loop"
                )


def load_scenario(path: Path) -> Scenario:
    return convert(read_toml(path, "scenario"), Scenario, str(path))
