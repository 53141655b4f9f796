"""Synthetic patients as recordings."""

import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor import Chunk, EcgChunk, RrChunk
from hrvstream.recordings import Recording
from hrvstream.simulate import heartbeats, waveform
from hrvstream.simulate.scenario import Patient, Scenario


class SyntheticPatient:
    """The same patient, duration and seed always give the same signal. Times count from 0."""

    def __init__(self, patient: Patient, duration_s: float, seed: int = 0) -> None:
        self.patient = patient
        # A whole number of samples, so that a loop is seamless.
        self.duration_s = round(duration_s * patient.fs_hz) / patient.fs_hz
        self._rng = np.random.default_rng([seed, zlib.crc32(patient.name.encode())])
        self.beats = heartbeats.beat(patient, self.duration_s, self._rng)
        """The truth, including the beats that a lead-off or noise hides."""

    @cached_property
    def leads_mv(self) -> dict[str, Floats]:
        return waveform.draw(self.patient, self.beats, self.duration_s, self._rng)

    @property
    def recording(self) -> Recording:
        patient = self.patient
        if patient.kind == "rr":
            return Recording(patient.stream, "rr", 0.0, self.duration_s, self._rr_chunks)
        return Recording(
            patient.stream,
            "ecg",
            0.0,
            self.duration_s,
            self._ecg_chunks,
            patient.fs_hz,
            "mV",
            leads=patient.leads,
        )

    def _during(self, kind: str, t: float) -> bool:
        return any(one.kind == kind and one.start_s <= t < one.end_s for one in self.patient.episodes)

    def _ecg_chunks(self, chunk_s: float) -> Iterator[Chunk]:
        fs_hz = self.patient.fs_hz
        size = max(1, round(chunk_s * fs_hz))
        for start in range(0, round(self.duration_s * fs_hz), size):
            if not self._during("signal_lost", start / fs_hz):
                leads = {name: samples[start : start + size] for name, samples in self.leads_mv.items()}
                yield EcgChunk(leads, fs_hz, t=start / fs_hz)

    def _rr_chunks(self, chunk_s: float) -> Iterator[Chunk]:
        """As a chest strap sends them: whatever intervals have ended, at a steady pace."""
        times_s = self.beats.times_s
        if len(times_s):  # The first interval began in the previous lap of a loop.
            rr_ms = np.round(1000 * np.diff(times_s, prepend=times_s[-1] - self.duration_s), 3)
        sent = 0
        for now_s in np.arange(chunk_s, self.duration_s + chunk_s, chunk_s).tolist():
            first, sent = sent, int(np.searchsorted(times_s, now_s, side="right"))
            if self._during("signal_lost", now_s):
                continue
            if self._during("lead_off", now_s):
                yield RrChunk([], t=now_s, contact=False)
            elif sent > first:
                yield RrChunk(rr_ms[first:sent], t=times_s[sent - 1])


def ward(scenario: Scenario) -> list[SyntheticPatient]:
    return [SyntheticPatient(patient, scenario.duration_s, scenario.seed) for patient in scenario.patients]
