"""CPU and memory of `Monitor` alone, against the loop that a user would write with NeuroKit2.

    python benchmarks/monitor.py PHYSIONET_FOLDER [--hours 24]

The two take turns, so that both meet the same machine. Times are CPU time of this process.
"""

import argparse
import gc
import sys
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import neurokit2
import numpy as np
import wfdb
from scipy.signal import resample_poly

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor import EcgChunk, Monitor, warm_up

FS_HZ = 250
RECORDS = ("100", "103", "106", "112", "119", "122", "200", "209", "213", "221")
FILLING_S, TIMED_S, ROUNDS = 360, 120, 5
BASELINE_S = 3  # For each record in each round.


def load(physionet: Path, lead: int = 0) -> list[Floats]:
    """One lead of ten mitdb records, at 250 Hz."""
    leads = (wfdb.rdrecord(str(physionet / "mitdb" / name)).p_signal[:, lead] for name in RECORDS)
    return [np.round(resample_poly(ecg, 25, 36), 3) for ecg in leads]


def baseline_ms(ecg: Floats, seconds: int = 20) -> float:
    """CPU per stream-second: `ecg_clean` and `ecg_peaks` on the last 10 s twice a second, and
    `hrv_time` on 300 beats at each beat. `ecg` is at least six minutes at 250 Hz."""

    def peaks_of(samples: Floats) -> Floats:
        cleaned = neurokit2.ecg_clean(samples, sampling_rate=FS_HZ)
        return np.asarray(neurokit2.ecg_peaks(cleaned, sampling_rate=FS_HZ)[1]["ECG_R_Peaks"])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        beats = peaks_of(ecg[: 360 * FS_HZ])
        started = time.process_time()
        for end in range(10 * FS_HZ, (10 + seconds) * FS_HZ, FS_HZ // 2):
            peaks_of(ecg[end - 10 * FS_HZ : end])
        detecting, calls = time.process_time() - started, max(1, round(seconds * len(beats) / 360))
        started = time.process_time()
        for _ in range(calls):
            neurokit2.hrv_time(beats[-301:], sampling_rate=FS_HZ)
        per_beat = (time.process_time() - started) / calls
    return 1000 * (detecting / seconds + per_beat * len(beats) / 360)


def cut(ecg: Floats, size: int, from_s: int, to_s: int) -> Iterator[EcgChunk]:
    """The record repeats."""
    for start in range(-(-from_s * FS_HZ // size) * size, to_s * FS_HZ, size):
        yield EcgChunk(ecg.take(range(start, start + size), mode="wrap"), FS_HZ, t=start / FS_HZ)


def filled(ecg: Floats, size: int = FS_HZ) -> Monitor:
    monitor = Monitor("bed")
    for chunk in cut(ecg, size, 0, FILLING_S):
        monitor.feed(chunk)
    return monitor


def compare_cpu(leads: list[Floats], size: int) -> None:
    monitors, rounds = [filled(ecg, size) for ecg in leads], []
    for start_s in range(FILLING_S, FILLING_S + ROUNDS * TIMED_S, TIMED_S):
        ours_ms = theirs_ms = 0.0
        for ecg, monitor in zip(leads, monitors, strict=True):
            chunks = list(cut(ecg, size, start_s, start_s + TIMED_S))
            started = time.process_time()
            for chunk in chunks:
                monitor.feed(chunk)
            ours_ms += 1000 * (time.process_time() - started) / TIMED_S / len(leads)
            theirs_ms += baseline_ms(ecg, BASELINE_S) / len(leads)
        rounds.append((ours_ms, theirs_ms, theirs_ms / ours_ms))
    ours_ms, theirs_ms, ratio = map(median, zip(*rounds, strict=True))
    ratios = [one[2] for one in rounds]
    print(
        f"Chunks of {size} samples: {ours_ms:.3f} ms per stream-second, the baseline {theirs_ms:.1f} ms: "
        f"1/{ratio:.1f} (rounds from 1/{min(ratios):.1f} to 1/{max(ratios):.1f})"
    )


def watch_memory(ecg: Floats, hours: int) -> None:
    def held_kb(monitor: Monitor) -> float:
        saved = monitor.save()
        gc.collect()
        tracemalloc.start()
        copy = Monitor.restore(saved)
        gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        del copy
        return size / 1000

    monitor = Monitor("bed")
    for hour in range(1, hours + 1):
        for chunk in cut(ecg, FS_HZ, 3600 * (hour - 1), 3600 * hour):
            monitor.feed(chunk)
        if hour == 1 or hour % 6 == 0 or hour == hours:
            gc.collect()
            print(f"After {hour} h: {held_kb(monitor):.0f} kB, and {sys.getallocatedblocks()} blocks in all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("physionet", type=Path, help="the folder that holds mitdb/")
    parser.add_argument("--hours", type=int, default=24, help="of signal, for the memory figures")
    arguments = parser.parse_args()
    leads = load(arguments.physionet)
    warm_up()
    for size in (FS_HZ, 73):
        compare_cpu(leads, size)
    watch_memory(leads[-1], arguments.hours)


if __name__ == "__main__":
    main()
