"""Faults that last for a span of time: `replay --fault`. A new one is a function and a row of `KINDS`.

Each takes a stream's messages in order, and gives them on in order. Their times count from 0.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.errors import InputError
from hrvstream.monitor import Beat, Chunk, EcgChunk, Monitor, MonitorSettings, RrChunk
from hrvstream.monitor.chunks import MAX_FS_HZ, MV_PER_UNIT
from hrvstream.simulate.heartbeats import Origin
from hrvstream.simulate.pacing import pacing_artefact
from hrvstream.simulate.timed import Timed, changed
from hrvstream.simulate.waveform import SHAPES, motion_noise

NULLS_S = 0.06
DRAWN_S = 120.0  # Of noise or pacing. A longer fault repeats it.
MOTION_PERIOD_S = 6.0
OTHER_DEVICE_MV = 0.01
STORED_AGO_S, STORED_MS = 1200.0, (800.0,) * 18
STEPS_PER_MV = 200.0  # Of a converter whose scale is not known. It is WFDB's default.

Messages = Iterable[Timed]


@dataclass(frozen=True, slots=True)
class Fault:
    kind: str
    start_s: float
    """Since the replay began."""
    duration_s: float
    given: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"there is no fault {self.kind[:40]!r}; the faults are {', '.join(KINDS)}")
        if not (0 <= self.start_s < math.inf and self.duration_s > 0):
            raise InputError(f"the fault {self.kind} needs a start of 0 or more, and a positive duration")
        values = KINDS[self.kind].values
        if self.given is not None and not (values and values.low <= self.given <= values.high):
            wanted = f"a value from {values.low:g} to {values.high:g}" if values else "no value"
            raise InputError(f"the fault {self.kind} takes {wanted}")

    @classmethod
    def parse(cls, text: str) -> Self:
        kind, *parts = text.split(":")
        try:
            numbers = list(map(float, parts))
        except ValueError:
            numbers = []
        if len(numbers) not in (2, 3):
            raise InputError(
                f"--fault takes KIND:START:SECONDS[:VALUE], as in outage:40:5, not {text!r}; "
                f"the kinds are {', '.join(KINDS)}"
            )
        return cls(kind, *numbers)

    @property
    def value(self) -> float:
        values = KINDS[self.kind].values
        return values.default if values and self.given is None else self.given or 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def covers(self, timed: Timed) -> bool:
        return self.start_s < timed.due_s <= self.end_s


def apply_in_turn(faults: Iterable[Fault], messages: Messages, rng: Generator) -> Messages:
    """In the order of `KINDS`: what befalls the signal, then its timestamps, and then the messages."""
    for fault in sorted(faults, key=lambda one: list(KINDS).index(one.kind)):
        messages = KINDS[fault.kind].apply(messages, fault, rng.spawn(1)[0])
    return messages


def _samples(
    messages: Messages, fault: Fault, alter: Callable[[Floats, Floats, EcgChunk], Floats]
) -> Iterator[Timed]:
    """`alter` gets a lead's samples, their times since the fault began, and their chunk."""
    for timed in messages:
        chunk = timed.chunk
        if isinstance(chunk, EcgChunk) and timed.due_s > fault.start_s:
            since_s = timed.due_s - fault.start_s - np.arange(len(chunk.samples), 0, -1) / chunk.fs_hz
            if (during := (since_s >= 0) & (since_s < fault.duration_s)).any():
                leads = {k: np.where(during, alter(x, since_s, chunk), x) for k, x in chunk.leads.items()}
                timed = Timed(timed.due_s, changed(chunk, samples=leads))
        yield timed


def _in_unit(mv: Floats, chunk: EcgChunk) -> Floats:
    return mv * STEPS_PER_MV if chunk.unit == "adc" else mv / MV_PER_UNIT[chunk.unit]


def _added(messages: Messages, fault: Fault, draw_mv: Callable[[float, float], Floats]) -> Messages:
    drawn: dict[float, Floats] = {}

    def add(samples: Floats, since_s: Floats, chunk: EcgChunk) -> Floats:
        if chunk.fs_hz not in drawn:
            drawn[chunk.fs_hz] = draw_mv(max(1.0, min(fault.duration_s, DRAWN_S)), chunk.fs_hz)
        mv = drawn[chunk.fs_hz].take(np.round(since_s * chunk.fs_hz).astype(np.int64), mode="wrap")
        return samples + _in_unit(mv, chunk)

    return _samples(messages, fault, add)


def _ecg_away(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    """The device's own detector is played by a monitor. Like a real one, it counts waves of fibrillation."""
    device = Monitor("device", MonitorSettings(detector=NETWORK_ALONE))
    for timed in messages:
        events = device.feed(timed.chunk) if isinstance(timed.chunk, EcgChunk) else []
        intervals = [(one.t, one.rr_ms) for one in events if isinstance(one, Beat) and one.rr_ms]
        if any(alarm.name == "ventricular_fibrillation" for alarm in device.alarms):
            assert isinstance(timed.chunk, EcgChunk)
            if rng.random() < 2 * len(timed.chunk.samples) / timed.chunk.fs_hz:
                intervals = [(timed.due_s, float(rng.uniform(300, 800)))]
        if not fault.covers(timed):
            yield timed
        yield from (Timed(timed.due_s, RrChunk([rr_ms], t=t)) for t, rr_ms in intervals)


def _pacing(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return _added(messages, fault, lambda seconds, fs_hz: pacing_artefact(seconds, fs_hz, rng, fault.value))


def _motion(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    def draw(seconds: float, fs_hz: float) -> Floats:
        t = np.arange(round(seconds * fs_hz)) / fs_hz
        bursts = np.sin(2 * np.pi * t / MOTION_PERIOD_S).clip(0) ** 0.5
        return np.asarray(fault.value * bursts * motion_noise(len(t), fs_hz, rng))

    return _added(messages, fault, draw)


def _gain(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return _samples(messages, fault, lambda samples, *_: samples * fault.value)


def _stuck(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return _samples(
        messages, fault, lambda x, _, chunk: np.full(len(x), _in_unit(np.array(fault.value), chunk))
    )


def _nulls(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return _samples(
        messages, fault, lambda x, since_s, _: np.where(since_s % fault.value < NULLS_S, np.nan, x)
    )


def _adc(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    for timed in messages:
        if fault.covers(timed) and isinstance(chunk := timed.chunk, EcgChunk):
            steps = {
                name: (x * MV_PER_UNIT[chunk.unit] * fault.value).round() for name, x in chunk.leads.items()
            }
            timed = Timed(timed.due_s, changed(chunk, samples=steps, unit="adc"))
        yield timed


def _double_rate(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    for timed in messages:
        if (
            fault.covers(timed)
            and isinstance(chunk := timed.chunk, EcgChunk)
            and chunk.fs_hz <= MAX_FS_HZ / 2
        ):
            old, new = np.arange(len(chunk.samples)), np.arange(2 * len(chunk.samples)) / 2
            leads = {name: np.interp(new, old, samples) for name, samples in chunk.leads.items()}
            timed = Timed(timed.due_s, changed(chunk, samples=leads, fs_hz=2 * chunk.fs_hz))
        yield timed


def _new_lead(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    for timed in messages:
        if fault.covers(timed) and isinstance(chunk := timed.chunk, EcgChunk):
            leads = {f"new{k}": samples for k, samples in enumerate(chunk.leads.values())}
            timed = Timed(timed.due_s, changed(chunk, samples=leads))
        yield timed


def _frozen_buffer(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    last = None
    for timed in messages:
        if isinstance(chunk := timed.chunk, EcgChunk):
            if last and fault.covers(timed):
                timed = Timed(timed.due_s, changed(last, t=chunk.t, seq=chunk.seq))
            else:
                last = chunk
        yield timed


def _counter(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    counts = {EcgChunk: 0, RrChunk: 0}
    for timed in messages:
        kind = type(timed.chunk)
        counts[kind] += 1
        numbered = changed(timed.chunk, t=None, seq=counts[kind] % 256)
        yield Timed(timed.due_s, numbered) if fault.covers(timed) else timed


def _stamps(messages: Messages, fault: Fault, stamp: Callable[[float], float]) -> Iterator[Timed]:
    for timed in messages:
        if fault.covers(timed) and timed.chunk.t is not None:
            timed = Timed(timed.due_s, changed(timed.chunk, t=stamp(timed.chunk.t)))
        yield timed


def _clock_step(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return _stamps(messages, fault, lambda t: t + fault.value)


def _clock_stop(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return _stamps(messages, fault, lambda t: fault.start_s)


def _batches(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    sent_s = 0.0
    for timed in messages:
        due_s, chunk = max(timed.due_s, sent_s), timed.chunk
        if fault.covers(timed):
            batch_s = fault.start_s + math.ceil((timed.due_s - fault.start_s) / fault.value) * fault.value
            due_s = max(batch_s, sent_s + 0.002)
            if chunk.t is not None:
                chunk = changed(chunk, t=chunk.t + due_s - timed.due_s)
        yield Timed(sent_s := due_s, chunk)


def _other_heart(timed: Timed, chunk: EcgChunk, rng: Generator) -> Chunk:
    """It beats once a second."""
    t = timed.due_s - np.arange(len(chunk.samples), 0, -1) / chunk.fs_hz
    mv = rng.normal(0, OTHER_DEVICE_MV, len(t))
    for wave in SHAPES[0][Origin.SINUS]:
        mv += wave.height * np.exp(-(((t % 1 - 0.4 - wave.offset_s) / wave.width_s) ** 2) / 2)
    return changed(chunk, samples=dict.fromkeys(chunk.leads, _in_unit(mv, chunk)))


def _second_device(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    for timed in messages:
        pair = [timed]
        if fault.covers(timed) and isinstance(timed.chunk, EcgChunk):
            other = Timed(timed.due_s, _other_heart(timed, timed.chunk, rng))
            pair.insert(int(rng.random() < fault.value), other)
        yield from pair


def _second_clock(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    for timed in messages:
        yield timed
        if fault.covers(timed) and isinstance(chunk := timed.chunk, EcgChunk) and chunk.t is not None:
            yield Timed(timed.due_s, changed(_other_heart(timed, chunk, rng), t=chunk.t + fault.value))


def _stored_rr(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    stored_t = fault.start_s - STORED_AGO_S
    for timed in messages:
        yield timed
        if fault.covers(timed) and isinstance(timed.chunk, EcgChunk) and stored_t < fault.start_s:
            stored_t += sum(STORED_MS) / 1000
            yield Timed(timed.due_s, RrChunk(STORED_MS, t=stored_t))


def _resend(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    kept: list[Timed] = []
    for timed in messages:
        if fault.covers(timed):
            kept.append(timed)
        else:
            yield from (Timed(timed.due_s, one.chunk) for one in kept)
            kept = []
        yield timed


def _outage(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return (timed for timed in messages if not fault.covers(timed))


def _lose_every(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return (one for k, one in enumerate(messages) if k % round(fault.value) or not fault.covers(one))


def _keep_every(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return (one for k, one in enumerate(messages) if not k % round(fault.value) or not fault.covers(one))


def _frozen(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    last = None
    for timed in messages:
        last = last if last and fault.covers(timed) else timed.chunk
        yield Timed(timed.due_s, last)


def _stall(messages: Messages, fault: Fault, rng: Generator) -> Messages:
    return (Timed(fault.end_s, one.chunk) if fault.covers(one) else one for one in messages)


def _slow_link(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    """Afterwards the queue drains at twice the speed of life."""
    for timed in messages:
        queued_s = timed.due_s - fault.start_s
        due_s = fault.start_s + queued_s / fault.value
        if due_s > fault.end_s:
            due_s = fault.end_s + (queued_s - fault.value * fault.duration_s) / 2
        yield Timed(max(timed.due_s, due_s), timed.chunk)


def _backlog(messages: Messages, fault: Fault, rng: Generator) -> Iterator[Timed]:
    kept: deque[Timed] = deque()
    for timed in messages:
        if fault.covers(timed):
            kept.append(timed)
            continue
        for _ in range(min(len(kept), round(fault.value))):
            yield Timed(timed.due_s, kept.popleft().chunk)
        yield timed


class Values(NamedTuple):
    default: float
    low: float
    high: float


class Kind(NamedTuple):
    apply: Callable[[Messages, Fault, Generator], Messages]
    values: Values | None = None


KINDS: dict[str, Kind] = {
    "ecg_away": Kind(_ecg_away),
    "pacing": Kind(_pacing, Values(0, 0, 250)),
    "motion": Kind(_motion, Values(0.5, 0, 100)),
    "gain": Kind(_gain, Values(0.25, -1e6, 1e6)),
    "stuck": Kind(_stuck, Values(5, -1e6, 1e6)),
    "nulls": Kind(_nulls, Values(2, NULLS_S, 3600)),
    "adc": Kind(_adc, Values(STEPS_PER_MV, 1, 1e6)),
    "double_rate": Kind(_double_rate),
    "new_lead": Kind(_new_lead),
    "frozen_buffer": Kind(_frozen_buffer),
    "counter": Kind(_counter),
    "clock_step": Kind(_clock_step, Values(-30, -1e9, 1e9)),
    "clock_stop": Kind(_clock_stop),
    "batches": Kind(_batches, Values(3, 0.1, 3600)),
    "second_device": Kind(_second_device, Values(0.5, 0, 1)),
    "second_clock": Kind(_second_clock, Values(300, -1e9, 1e9)),
    "stored_rr": Kind(_stored_rr),
    "resend": Kind(_resend),
    "outage": Kind(_outage),
    "lose_every": Kind(_lose_every, Values(8, 1, 1e6)),
    "keep_every": Kind(_keep_every, Values(5, 1, 1e6)),
    "frozen": Kind(_frozen),
    "stall": Kind(_stall),
    "slow_link": Kind(_slow_link, Values(0.5, 0.01, 1)),
    "backlog": Kind(_backlog, Values(10, 1, 1e6)),
}
"""docs/guides/simulator.md says what each does, and what its value means."""
OF_THE_CLOCK = frozenset(("counter", "clock_step", "clock_stop", "batches"))
