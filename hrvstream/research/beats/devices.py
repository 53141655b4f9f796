"""What machines put on a lead: a pacemaker's pulses, and a patient simulator's triangles.

Some front ends are left out on purpose, so that they can test what was learnt: linear-phase and Chebyshev
filters, moving averages, mains notches, and pulses with a square second phase.
"""

import math
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy.signal import firwin, resample_poly

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.packed import Table
from hrvstream.compiled.subroutines import entry
from hrvstream.ecg import spikes
from hrvstream.ecg.trace import FS_HZ
from hrvstream.research.beats.excerpts import FRAMES, SAMPLES, SECONDS, TIMES_S, Excerpt, log_uniform
from hrvstream.research.beats.labelled import NORMAL, blank_tracks
from hrvstream.simulate import bench
from hrvstream.simulate.pacing import FrontEnd, Pulse, pulse_train, random_front_end, random_pulse

_RATES_HZ = (125, 128, 200, 250, 250, 250, 360, 500, 1000)


def simulator(rng: Generator) -> Excerpt:
    """Triangles at one rate and then perhaps at another. They may start or stop."""
    u, fs_hz = rng.uniform, int(rng.choice(_RATES_HZ))
    first_s, then_s = (60 / (log_uniform(rng, 25, 270) if u() < 0.6 else u(120, 270)) for _ in range(2))
    change_s = u(2, SECONDS - 2) if u() < 0.3 else SECONDS + 1
    beats_s = np.arange(-u(0, first_s), change_s, first_s)
    if change_s < SECONDS and u() < 0.75:
        beats_s = np.append(beats_s, np.arange(beats_s[-1] + then_s, SECONDS + 1, then_s))
    elif u() < 0.2:
        beats_s = beats_s[beats_s > u(0, 4)]
    rr_s = float(np.diff(beats_s).min(initial=1.0))
    widest_s = min(0.15, 0.58 * rr_s) if u() < 0.7 else 0.05  # The narrowest are the most like pulses.
    mv, width_s, count = log_uniform(rng, 0.4, 5.5), u(0.038, widest_s), SECONDS * fs_hz
    signal = bench.triangles(beats_s, mv, width_s, count, fs_hz, rng.choice((0.001, 0.125, u(0.001, 0.3))))
    if rr_s > 0.4 and u() < 0.3:
        signal += bench.t_waves(beats_s, mv * u(0.1, 1.4), width_s, count, fs_hz)
    kinds, tracks = np.full(len(beats_s), NORMAL), blank_tracks(FRAMES, complete=True)
    return Excerpt(_resampled(signal, fs_hz), beats_s, kinds, tracks, sized=True)


def unheeding_pacemaker(rng: Generator) -> Floats:
    """When one fires that takes no notice of the heart."""
    interval_s = 60 / rng.uniform(45, 130)
    times_s = np.arange(-rng.uniform(0, interval_s), SECONDS, interval_s)
    if rng.random() < 0.3:
        times_s = np.append(times_s, times_s + rng.uniform(0.12, 0.26))
    return times_s[times_s > rng.uniform(0, SECONDS - 3)] if rng.random() < 0.25 else times_s


def pulses(times_s: Floats, scale_known: bool, rng: Generator) -> Floats:
    """Through a front end, and then as `trace` takes them in."""
    pulse, front_end, u = random_pulse(rng), random_front_end(rng), rng.uniform
    if u() < 0.5:
        front_end = FrontEnd(
            rng.choice((35.0, 40.0, 45.0, 60.0, 100.0)),
            int(rng.integers(1, 7)),
            rng.choice((0.05, 0.3, 0.67, 1.0)),
            rng.choice((log_uniform(rng, 1.5, 12), math.inf)),
        )
    if u() < 0.3:  # A recorder that is slow, or overloaded, passes the tail and little of the pulse.
        overshoot_mv, tail_s = log_uniform(rng, 0.4, 7), log_uniform(rng, 0.02, 0.12)
        pulse = Pulse(
            rng.choice((-1, 1)) * overshoot_mv * log_uniform(rng, 1, 20), 0.001, overshoot_mv, tail_s
        )
        front_end = FrontEnd(
            rng.choice((15.0, 18.0, 22.0, 27.0, 33.0, 40.0)),
            int(rng.integers(2, 5)),
            rng.choice((0.05, 0.5, 1.0)),
        )
    elif u() < 0.12:
        pulse = Pulse(pulse.mv, pulse.width_s, abs(pulse.mv) * pulse.width_s / pulse.tail_s, pulse.tail_s)
    fs_hz = int(rng.choice(_RATES_HZ))
    signal = pulse_train(times_s, pulse, front_end, SECONDS * fs_hz, fs_hz)
    if scale_known:
        _limit(spikes.Spikes.table(), signal, fs_hz)
    return _resampled(signal, fs_hz)


def ringing_spikes(times_s: Floats, rng: Generator) -> Floats:
    """Those of a wide front end, whose shape is that of the resampling."""
    signal = np.zeros(SAMPLES)
    size = rng.choice((-1, 1)) * log_uniform(rng, 0.15, 12)
    ringing = rng.uniform(0.05, 0.3) * (rng.random() < 0.25)
    tail = rng.uniform(0, 0.15) * (rng.random() < 0.4)
    cutoff, tail_samples = min(1.0, rng.uniform(0.65, 1.3)), rng.uniform(2, 12)
    ring_hz, unevenness = rng.uniform(40, 62), rng.uniform(0, 0.3)
    for t in times_s[(times_s > 0.2) & (times_s < SECONDS - 0.4)]:
        near = slice(int(t * FS_HZ) - 20, int(t * FS_HZ) + 40)
        d = (TIMES_S[near] - t) * FS_HZ
        spike = np.sinc(cutoff * d) * np.exp(-((d / 4) ** 2))
        spike += ringing * np.cos(2 * np.pi * ring_hz / FS_HZ * d) * np.exp(-np.abs(d) / 6)
        spike -= tail * (d > 0.5) * np.exp(-np.abs(d) / tail_samples)
        signal[near] += size * np.exp(rng.normal(0, unevenness)) * spike
    return signal


@entry
def _limit(state: Table, signal: Floats, fs_hz: float) -> None:
    spikes.limit(state[0], signal, len(signal), fs_hz)


def _resampled(signal: Floats, fs_hz: int) -> Floats:
    if fs_hz == FS_HZ:
        return signal
    up, down = (rate // math.gcd(FS_HZ, fs_hz) for rate in (FS_HZ, fs_hz))
    return np.asarray(resample_poly(signal, up, down, window=_taps(max(up, down))))


@cache
def _taps(steps: int) -> Floats:
    """The windowed sinc of `trace`."""
    return np.asarray(firwin(12 * steps + 1, 1 / steps, window=("kaiser", 5.0)))
