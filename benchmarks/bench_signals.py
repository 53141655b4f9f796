"""Bench signals after IEC 60601-2-27: triangular QRS complexes, and pacing that captures nothing.

    python benchmarks/bench_signals.py [--failures]

It is no test of conformity: the signals are drawn, and pass through no real amplifier.
"""

import argparse
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor import Beat, EcgChunk, Event, Monitor
from hrvstream.research.spans import alarm_spans
from hrvstream.simulate import bench
from hrvstream.simulate.pacing import FrontEnd, pulse_train

RATES_HZ = (125, 250, 500, 1000)
NOISE_MV = 0.005
SECONDS, SETTLING_S, ALARM_WITHIN_S = 24, 8, 10
RATE_ALARMS = {"bradycardia", "tachycardia"}
ARREST_ALARMS = ("asystole", "ventricular_fibrillation", "lead_off", "poor_signal")

Trial = tuple[str, bool]


def play(signal: Floats, fs_hz: int) -> list[Event]:
    noise = np.random.default_rng(0).normal(0, NOISE_MV, len(signal))
    return Monitor("bench").feed(EcgChunk(signal + noise, fs_hz, t=0.0))


def rate_is_right(signal: Floats, fs_hz: int, bpm: float) -> bool:
    """Every beat is there, each with a rate within 10% or 5 bpm, and nothing alarms but the rate."""
    events = play(signal, fs_hz)
    beats = [event for event in events if isinstance(event, Beat) and SETTLING_S < event.t < SECONDS - 1]
    return (
        len(beats) >= (SECONDS - 1 - SETTLING_S) * bpm / 60 - 1
        and all(abs((beat.hr_bpm or 0) - bpm) <= max(5, bpm / 10) for beat in beats)
        and alarm_spans(events, 0, SECONDS).keys() <= RATE_ALARMS
    )


def triangles(widths_ms: Iterable[int], rates_bpm: Iterable[int]) -> Iterator[Trial]:
    for mv, width_ms, bpm, fs_hz in product((0.5, 1, 2, 5), widths_ms, rates_bpm, RATES_HZ):
        beats_s = np.arange(0.41, SECONDS, 60 / bpm)
        signal = bench.triangles(beats_s, mv, width_ms / 1000, SECONDS * fs_hz, fs_hz)
        yield f"{mv} mV, {width_ms} ms, {bpm} bpm, {fs_hz} Hz", rate_is_right(signal, fs_hz, bpm)


def tall_t_waves() -> Iterator[Trial]:
    for mv, fs_hz in product((0.2, 0.4, 0.6, 0.8, 1.0, 1.2), RATES_HZ):
        beats_s, count = np.arange(0.41, SECONDS, 0.75), SECONDS * fs_hz
        signal = bench.triangles(beats_s, 1, 0.1, count, fs_hz) + bench.t_waves(
            beats_s, mv, 0.1, count, fs_hz
        )
        yield f"{mv} mV, {fs_hz} Hz", rate_is_right(signal, fs_hz, 80)


def pacing(overshoot: str) -> Iterator[Trial]:
    """An alarm must come within 10 s of the last beat, or of the start if there was none, and must stand."""
    sizes = product((2, -2, 30, -30, 700, -700), (0.0001, 0.0005, 0.002))
    pulses = [one for size in sizes for one in bench.pacing_pulses(*size, (0.004, 0.02, 0.1))[overshoot]]
    for pulse, low_pass_hz, fs_hz in product(pulses, (40, 150), RATES_HZ):
        count, last_s = SECONDS * fs_hz, 6.41 * (pulse.mv > 0)  # The upright pulses follow some beats.
        signal = bench.triangles(np.arange(0.41, last_s + 0.1), 1, 0.1, count, fs_hz)
        signal += pulse_train(
            np.arange(last_s + 0.857, SECONDS, 0.857), pulse, FrontEnd(low_pass_hz), count, fs_hz
        )
        spans = alarm_spans(play(signal, fs_hz), 0, SECONDS)
        standing = [span for name in ARREST_ALARMS for span in spans.get(name, ())]
        alarmed = all(
            any(start <= t <= end for start, end in standing)
            for t in np.arange(last_s + ALARM_WITHIN_S, SECONDS, 0.25)
        )
        yield f"{pulse}, {low_pass_hz} Hz filter, {fs_hz} Hz", alarmed


def main(failures: bool) -> None:
    rows = {
        "Triangles of 70 to 120 ms, 30 to 200 bpm": triangles((70, 100, 120), (30, 60, 80, 120, 160, 200)),
        "The same at 225 and 250 bpm": triangles((70, 100, 120), (225, 250)),
        "Triangles of 40 and 55 ms, 30 to 250 bpm": triangles((40, 55), (30, 60, 80, 120, 160, 200, 250)),
        "A triangle of 1 mV at 80 bpm, with T waves of 0.2 to 1.2 mV": tall_t_waves(),
        "Pacing without overshoot": pacing("none"),
        "Pacing with an overshoot of 2.5 or 25%, at most 2 mV": pacing("fixed"),
        "Pacing whose whole charge flows back": pacing("recharge"),
    }
    print("| Signal | Right |\n|---|---|")
    for title, trials in rows.items():
        outcomes = dict(trials)
        print(f"| {title} | {sum(outcomes.values())} of {len(outcomes)} |", flush=True)
        for name, right in outcomes.items():
            if failures and not right:
                print(f"    {name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--failures", action="store_true", help="name each signal that fails")
    main(parser.parse_args().failures)
