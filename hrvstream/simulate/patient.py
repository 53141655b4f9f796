"""Synthetic patients as recordings."""

import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor import Chunk, EcgChunk, RrChunk
from hrvstream.recordings import Recording
from hrvstream.simulate import bench, heartbeats, waveform
from hrvstream.simulate.pacing import FrontEnd, Pulse, pulse_train
from hrvstream.simulate.scenario import Bench, Patient, Scenario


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
        if self.patient.bench:
            return {self.patient.leads[0]: self._bench_mv(self.patient.bench)}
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

    def _bench_mv(self, given: Bench) -> Floats:
        fs_hz, beats_s, width_s = self.patient.fs_hz, self.beats.times_s, given.qrs_ms / 1000
        count = round(self.duration_s * fs_hz)
        mv = bench.triangles(beats_s, self.patient.amplitude_mv, width_s, count, fs_hz)
        if given.t_wave_mv:
            mv += bench.t_waves(beats_s, given.t_wave_mv, width_s, count, fs_hz)
        if len(pulses_s := self.beats.uncaptured_s):
            pulse = Pulse(given.pulse_mv, given.pulse_ms / 1000, given.overshoot_mv, given.tail_ms / 1000)
            mv += pulse_train(pulses_s, pulse, FrontEnd(given.low_pass_hz), count, fs_hz)
        return np.round(
            mv + self._rng.normal(0, waveform.AMPLIFIER_NOISE_MV, count), waveform.RESOLUTION_DIGITS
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
