"""A pacemaker's pulses, as an ECG amplifier passes them on.

A pulse is over within 2 ms, so what gets sampled is the filters' answer to it: a hump that can be as wide as
a narrow QRS complex, and a tail that can look like an ST segment. The ranges are those that monitors' manuals
quote from IEC 60601-2-27.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hrvstream.compiled.arrays import Floats

PULSE_MV, WIDTH_S, TAIL_S = (2.0, 700.0), (0.0001, 0.002), (0.004, 0.1)
OVERSHOOT_SHARE, LARGEST_OVERSHOOT_MV = (0.025, 0.25), 2.0
_FINE_HZ = 10_000  # The pulse is drawn and filtered at this rate.
_FINE_S = np.arange(2 * _FINE_HZ) / _FINE_HZ


@dataclass(frozen=True, slots=True)
class Pulse:
    mv: float
    width_s: float
    overshoot_mv: float = 0.0
    """How far it then swings the other way."""
    tail_s: float = 0.02
    """The time constant with which that fades."""

    def drawn(self) -> Floats:
        """At the fine rate. Its area is exact, however short it is."""
        during = np.clip((self.width_s - _FINE_S) * _FINE_HZ, 0, 1)
        tail = (1 - during) * np.exp(-np.clip((_FINE_S - self.width_s) / self.tail_s, 0, 40))
        return np.asarray(self.mv * during - math.copysign(self.overshoot_mv, self.mv) * tail)


@dataclass(frozen=True, slots=True)
class FrontEnd:
    """An amplifier's Butterworth filters, and its converter."""

    low_pass_hz: float = 40.0
    order: int = 2
    high_pass_hz: float = 0.05
    range_mv: float = math.inf
    """The converter clips beyond this, either way."""


def pulse_train(times_s: Floats, pulse: Pulse, front_end: FrontEnd, count: int, fs_hz: float) -> Floats:
    """`count` samples in mV, with a pulse that starts at each of those times."""
    from scipy.signal import sosfilt

    filters = _filters(front_end.low_pass_hz, front_end.order, front_end.high_pass_hz)
    seen = sosfilt(filters, pulse.drawn() + 1e-20)  # Or they would decay to denormal numbers, which are slow.
    seen *= np.minimum(1, _FINE_S[-1] - _FINE_S)  # What is left of a slow tail fades out, with no step.
    signal = np.zeros(count)
    for start_s in times_s:
        first, end = (min(count, max(0, math.ceil(t * fs_hz))) for t in (start_s, start_s + _FINE_S[-1]))
        signal[first:end] += np.interp(np.arange(first, end) / fs_hz - start_s, _FINE_S, seen)
    return np.clip(signal, -front_end.range_mv, front_end.range_mv)


def pacing_artefact(seconds: float, fs_hz: float, rng: np.random.Generator, bpm: float = 0.0) -> Floats:
    """Pulses that capture nothing, in mV, to add to any signal. Some pacemakers pace the atria as well."""
    interval_s = 60 / (bpm or rng.uniform(50, 120))
    times_s = np.arange(rng.uniform(0, interval_s), seconds, interval_s)
    if rng.random() < 0.3:
        times_s = np.append(times_s, times_s + rng.uniform(0.15, 0.25))
    return pulse_train(times_s, random_pulse(rng), random_front_end(rng), round(seconds * fs_hz), fs_hz)


def random_pulse(rng: np.random.Generator) -> Pulse:
    mv, width_s, tail_s = (low * (high / low) ** rng.random() for low, high in (PULSE_MV, WIDTH_S, TAIL_S))
    overshoots_mv = (
        0.0,
        min(LARGEST_OVERSHOOT_MV, mv * rng.uniform(*OVERSHOOT_SHARE)),
        min(LARGEST_OVERSHOOT_MV, mv * width_s / tail_s),  # The pulse's own charge, flowing back.
    )
    return Pulse(mv * rng.choice((-1, 1)), width_s, rng.choice(overshoots_mv, p=(0.2, 0.55, 0.25)), tail_s)


def random_front_end(rng: np.random.Generator) -> FrontEnd:
    return FrontEnd(
        rng.choice((40.0, 150.0)),
        int(rng.choice((1, 2, 2, 4))),
        rng.choice((0.05, 0.5)),
        rng.choice((2.5, 5.0, 10.0, math.inf)),
    )


@cache
def _filters(low_pass_hz: float, order: int, high_pass_hz: float) -> Floats:
    from scipy.signal import butter

    low = butter(order, low_pass_hz, fs=_FINE_HZ, output="sos")
    return np.vstack((low, butter(1, high_pass_hz, "high", fs=_FINE_HZ, output="sos")))
