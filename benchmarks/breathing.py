"""The breathing rate of each window against the marked breaths of its minute, beside NeuroKit2's.

    python benchmarks/breathing.py BIDMC_FOLDER CAPNOBASE_FOLDER [--unmarked FOLDER...]

Every third person is in the test part, which played no part in choosing the method or its limits.
A rate is made up if it survives the shuffling of the beats. Unmarked records show how often one is given.
"""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

import neurokit2
import numpy as np
import wfdb

from hrvstream.compiled.arrays import Floats
from hrvstream.features.breathing_rate import SPAN_S
from hrvstream.monitor import Beat, EcgChunk, Monitor, Window

SAME_PERSON = {f"bidmc{k:02}": f"bidmc{first:02}" for first in (6, 20) for k in range(first, first + 4)}
CLOSE, FAR = 2.0, 4.0  # Breaths a minute.
WORST = 5


def rate_per_min(breaths_s: Floats, end_s: float, average: str = "mean") -> float:
    intervals_s = np.diff(breaths_s[(breaths_s > end_s - SPAN_S) & (breaths_s <= end_s)])
    return 60 / getattr(np, average)(intervals_s) if len(intervals_s) > 1 else np.nan


def neurokit_breaths_s(ecg: Floats, fs_hz: int) -> Floats:
    """As its own example has it: `ecg_rsp` of the heart rate. It sees the whole record at once."""
    with warnings.catch_warnings(action="ignore"):
        peaks, _ = neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg, fs_hz), fs_hz)
        wave = neurokit2.ecg_rsp(neurokit2.ecg_rate(peaks, fs_hz, desired_length=len(ecg)), fs_hz)
        return np.asarray(neurokit2.rsp_findpeaks(wave, fs_hz)["RSP_Peaks"] / fs_hz)


def windows_of(source: Path) -> Floats:
    """A row for each window: the marks' rate by their mean and median interval, ours, and NeuroKit2's."""
    record = wfdb.rdrecord(str(source))
    ecg, marked_s = record.p_signal[:, 0], wfdb.rdann(str(source), "breath").sample / record.fs
    theirs_s = neurokit_breaths_s(ecg, record.fs)
    rows = np.array(
        [
            (
                rate_per_min(marked_s, event.t),
                rate_per_min(marked_s, event.t, "median"),
                event.breathing.rate_per_min if event.breathing else np.nan,
                rate_per_min(theirs_s, event.t),
            )
            for event in Monitor(source.name).feed(EcgChunk(ecg, record.fs, t=0.0))
            if isinstance(event, Window) and event.t >= SPAN_S
        ]
    )
    return np.asarray(rows[np.isfinite(rows[:, 0])])


def given_rates(ecg: Floats, fs_hz: float) -> list[float]:
    return [
        event.breathing.rate_per_min if event.breathing else np.nan
        for event in Monitor("record").feed(EcgChunk(ecg, fs_hz, t=0.0))
        if isinstance(event, Window) and event.t >= SPAN_S
    ]


def shuffled(ecg: Floats, fs_hz: float) -> Floats:
    """Its beats in a random order, cut before their P waves and levelled so that they join."""
    events = Monitor("record").feed(EcgChunk(ecg, fs_hz, t=0.0))
    beats_s = np.array([event.t for event in events if isinstance(event, Beat)])
    pieces = np.split(ecg, np.round((beats_s[1:] - 0.35 * np.diff(beats_s)) * fs_hz).astype(int))[1:-1]
    order = np.random.default_rng(0).permutation(len(pieces))
    return np.concatenate([pieces[k] - np.linspace(*pieces[k][[0, -1]], len(pieces[k])) for k in order])


def count_rates(title: str, folders: Iterable[Path], shuffle: bool) -> None:
    rates = []
    for header in sorted(header for folder in folders for header in folder.glob("*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")))
        ecg = record.p_signal[:, 0]
        rates += given_rates(shuffled(ecg, record.fs) if shuffle else ecg, record.fs)
    given, slow = np.isfinite(rates).mean(), np.less(rates, 9).mean()
    print(f"{title}, {len(rates)} windows: a value in {given:.1%}, one under 9 in {slow:.1%}")


def score(rows: Floats, column: int) -> str:
    given = rows[np.isfinite(rows[:, column])]
    if not len(given):
        return "no value"
    errors, by_median = (np.abs(given[:, column] - given[:, k]) for k in (0, 1))
    return (
        f"a value in {len(given) / len(rows):.1%}; within {CLOSE:g} in {np.mean(errors <= CLOSE):.1%} "
        f"({np.mean(by_median <= CLOSE):.1%} by the median interval), over {FAR:g} off in "
        f"{np.mean(errors > FAR):.1%}; mean error {errors.mean():.2f}"
    )


def main(folders: list[Path]) -> None:
    records: dict[str, Floats] = {}
    groups: dict[str, list[str]] = {"development": [], "test": []}
    for folder in folders:
        names = groups[folder.name] = sorted(header.stem for header in folder.glob("*.hea"))
        tested = sorted({SAME_PERSON.get(name, name) for name in names})[1::3]
        for name in names:
            records[name] = windows_of(folder / name)
            groups["test" if SAME_PERSON.get(name, name) in tested else "development"].append(name)
    for title, names in (groups | {"all": list(records)}).items():
        rows = np.concatenate([records[name] for name in names])
        print(f"{title}, {len(names)} records, {len(rows)} windows")
        print(f"    ours: {score(rows, 2)}\n    NeuroKit2: {score(rows, 3)}")
    wrong = {name: np.sum(np.abs(rows[:, 2] - rows[:, 0]) > CLOSE) for name, rows in records.items()}
    missing = {name: np.isnan(rows[:, 2]).sum() for name, rows in records.items()}
    for title, counts in (("Most wrong values", wrong), ("Fewest values", missing)):
        print(title)
        for name in sorted(counts, key=lambda name: -counts[name])[:WORST]:
            print(f"    {name}{' (test)' * (name in groups['test'])}: {score(records[name], 2)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--unmarked", type=Path, nargs="+", default=[])
    arguments = parser.parse_args()
    main(arguments.folders)
    count_rates("Shuffled beats", arguments.folders, shuffle=True)
    for unmarked in arguments.unmarked:
        count_rates(unmarked.name, [unmarked], shuffle=False)
