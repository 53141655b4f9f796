"""What goes wrong between a heart and the broker, done on purpose and repeatably."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.errors import InputError
from hrvstream.monitor import Beat, Chunk, EcgChunk, Monitor, MonitorSettings, RrChunk
from hrvstream.monitor.chunks import UNNAMED_LEAD
from hrvstream.recordings import Recording
from hrvstream.simulate.fault_kinds import Fault, apply_in_turn
from hrvstream.simulate.noise import MEASUREMENTS, scale_noise
from hrvstream.simulate.timed import Timed, changed

MAX_DRIFT_PPM = 100_000.0
MAX_NOISE_S = 3600.0  # More of a noise record than this is not read.


class LeadOff(NamedTuple):
    start_s: float
    """Since the replay began."""
    duration_s: float
    lead: str | None = None
    """None is every lead."""


@dataclass(frozen=True, slots=True)
class Faults:
    """The first three are probabilities per message."""

    loss: float = 0.0
    repeat: float = 0.0
    reorder: float = 0.0
    jitter_ms: float = 0.0
    """Each timestamp is off by up to this much, either way."""
    drift_ppm: float = 0.0
    """How much faster the timestamps run than the stated sampling rate would have them."""
    lead_off: tuple[LeadOff, ...] = ()
    spans: tuple[Fault, ...] = ()

    def __post_init__(self) -> None:
        for name in ("loss", "repeat", "reorder"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"--{name} is a probability from 0 to 1, such as 0.02")
        if not 0 <= self.jitter_ms <= 60_000:
            raise InputError("--jitter-ms must be from 0 to 60000")
        if not abs(self.drift_ppm) <= MAX_DRIFT_PPM:
            raise InputError(f"--drift-ppm must be within ±{MAX_DRIFT_PPM:.0f}")
        if not all(start_s >= 0 and duration_s > 0 for start_s, duration_s, *_ in self.lead_off):
            raise InputError("--lead-off needs a start of 0 or more, and a positive duration")

    def apply(self, chunks: Iterable[Timed], start_t: float, rng: np.random.Generator) -> Iterator[Timed]:
        """`chunks` count their `t` from 0; the result counts from `start_t`."""
        held: Timed | None = None
        rate = 1 + self.drift_ppm * 1e-6
        if self.lead_off:
            chunks = (Timed(timed.due_s, self._detach(timed.chunk)) for timed in chunks)
        for timed in apply_in_turn(self.spans, chunks, rng):
            # Always four draws, so that adding one fault does not move another.
            lose, repeat, swap, jitter = rng.random(4).tolist()
            chunk, error_s = timed.chunk, (2 * jitter - 1) * self.jitter_ms / 1000
            t = None if chunk.t is None else start_t + chunk.t * rate + error_s
            timed = Timed(timed.due_s * rate, changed(chunk, t=t))
            if lose < self.loss:
                continue
            if held is None and swap < self.reorder:
                held = timed
                continue
            yield from [timed] * (1 + (repeat < self.repeat))
            if held:
                yield Timed(timed.due_s, held.chunk)
                held = None
        if held:
            yield held

    def _detach(self, chunk: Chunk) -> Chunk:
        assert chunk.t is not None
        times_s = np.array([chunk.t])
        if isinstance(chunk, EcgChunk):
            times_s = chunk.t + np.arange(len(chunk.samples)) / chunk.fs_hz
        off: dict[str | None, Bools] = defaultdict(lambda: np.zeros(len(times_s), dtype=np.bool_))
        for start_s, duration_s, lead in (LeadOff(*span) for span in self.lead_off):
            off[lead] |= (start_s <= times_s) & (times_s < start_s + duration_s)
        if isinstance(chunk, RrChunk):
            return RrChunk([], t=chunk.t, contact=False) if off[None].any() else chunk
        leads = {name: np.where(off[None] | off[name], np.nan, one) for name, one in chunk.leads.items()}
        return EcgChunk(leads, chunk.fs_hz, unit=chunk.unit, t=chunk.t)


def check_leads(recordings: Sequence[Recording], wanted: Iterable[str], option: str) -> None:
    """A fault that is aimed at a lead which no recording has would do nothing, and look like a pass."""
    for lead in wanted:
        firsts = (next(recording.chunks(1.0), None) for recording in recordings)
        known = dict.fromkeys(name for chunk in firsts if isinstance(chunk, EcgChunk) for name in chunk.leads)
        if lead not in known:
            raise InputError(
                f"{option}: there is no lead {lead!r}; the leads are {', '.join(known) or 'none'}"
            )


def with_faults(recording: Recording, spans: Sequence[Fault]) -> Recording:
    """As it would arrive in messages of a second. What is random follows from the recording's name."""

    def chunks(_: float) -> Iterator[Chunk]:
        start_t, rng = recording.start_t, np.random.default_rng(zlib.crc32(recording.name.encode()))
        messages = (Timed.at(chunk, (chunk.t or 0.0) - start_t) for chunk in recording.chunks(1.0))
        return (timed.chunk for timed in Faults(spans=tuple(spans)).apply(messages, start_t, rng))

    return replace(recording, chunks=chunks)


def with_noise(recording: Recording, noise: Recording, snr_db: float, leads: Sequence[str] = ()) -> Recording:
    """Adds noise to the named leads, or else to all, each at that ratio to its own QRS height.

    The height is measured at the beats that the engine itself finds. Electrodes do not move as one, so each
    lead gets another stretch of the noise.
    """
    if not -60 <= snr_db <= 100:
        raise InputError("--snr must be from -60 to 100 dB")
    if recording.fs_hz is None or noise.fs_hz is None:
        name = recording.name if recording.fs_hz is None else noise.name
        raise InputError(f"--noise works on signals, and {name} holds RR intervals")
    fs_hz, head = recording.fs_hz, _head(recording, MEASUREMENTS)
    monitor = Monitor(recording.name, MonitorSettings(detector=NETWORK_ALONE))  # It has less to load.
    events = monitor.feed(EcgChunk(head, fs_hz, unit=recording.unit or "adc", t=0))
    beat_times_s = np.array([event.t for event in events if isinstance(event, Beat) and event.nn])
    source, scaled = next(iter(_head(noise, MAX_NOISE_S).values())), {}
    for index, (name, samples) in enumerate(head.items()):
        if name in leads or (not leads and np.isfinite(samples).any()):
            added = scale_noise(samples, fs_hz, beat_times_s, source, noise.fs_hz, snr_db)
            scaled[name] = np.roll(added, -index * len(added) // len(head))

    def chunks(chunk_s: float) -> Iterator[Chunk]:
        position = 0
        for chunk in recording.chunks(chunk_s):
            assert isinstance(chunk, EcgChunk)
            span = np.arange(position, position := position + len(chunk.samples))
            noisy = {name: chunk.leads[name] + one.take(span, mode="wrap") for name, one in scaled.items()}
            yield EcgChunk(chunk.leads | noisy, chunk.fs_hz, unit=chunk.unit, t=chunk.t)

    return replace(recording, chunks=chunks)


def _head(recording: Recording, seconds: float) -> dict[str, Floats]:
    parts, length_s = defaultdict[str, list[Floats]](list), 0.0
    for chunk in recording.chunks(10.0):
        if length_s >= seconds or not isinstance(chunk, EcgChunk):
            break
        for name, samples in chunk.leads.items():
            parts[name].append(samples)
        length_s += len(chunk.samples) / chunk.fs_hz
    return {name: np.concatenate(pieces) for name, pieces in parts.items()} or {UNNAMED_LEAD: np.empty(0)}
