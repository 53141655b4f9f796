"""RMSSD from a strap that errs: faults are put into stretches of nsr2db that are beyond doubt.

    python benchmarks/strap_faults.py PHYSIONET_FOLDER [--capnobase FOLDER] [--in-view]

It scores the even-numbered subjects, who were set aside. The guard was made with the others `--in-view`.
"""

import argparse
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from hrv import ours, show
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats
from hrvstream.features import hrv
from hrvstream.monitor import Beat, Event, FeatureSettings, MonitorSettings, RrChunk
from hrvstream.monitor.rhythm import normal
from hrvstream.monitor.rhythm.interval_guard import IntervalGuard
from hrvstream.recordings import list_records, open_source, read_annotations
from hrvstream.report.tachogram import Tachogram
from hrvstream.research.evaluation.variability import VariabilityErrors, score_variability
from hrvstream.research.rhythm.held_out import held_out_monitor

LENGTH, STRETCHES = 300, 20  # Intervals, and how many from each subject.
LARGEST_STEP = 0.2  # A stretch is beyond doubt if all its beats are labelled normal, and no step is larger.
MOST_FAULTS, SPACING = 5, 40
WRONG = 0.2
SETTINGS = MonitorSettings(features=FeatureSettings(every_beats=0))

Fault = Callable[[Floats, Generator], tuple[int, Floats | list[float]]]
"""Takes the intervals from some place on. Returns how many of them it replaces, and with what."""


def missed(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    return 2, [rr[:2].sum()]


def missed_together(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    count = int(rng.integers(3, 5))
    return count, [rr[:count].sum()]


def extra(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    share = rng.uniform(0.2, 0.8)
    return 1, [share * rr[0], (1 - share) * rr[0]]


def marked_late(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    late = rng.uniform(0.1, 0.45) * rr[1]
    return 2, [rr[0] + late, rr[1] - late]


def ventricular(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    early = rng.uniform(0.15, 0.45) * rr[0]
    return 2, [rr[0] - early, rr[1] + early]


def atrial(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    return 2, [rng.uniform(0.6, 0.85) * rr[0], rng.uniform(1.0, 1.15) * rr[1]]


def burst(rr: Floats, rng: Generator) -> tuple[int, Floats]:
    return 10, rr[0] * rng.uniform(0.4, 2.0, 10)


def bad_start(rr: Floats, rng: Generator) -> tuple[int, Floats]:
    """One to three of five are too long or too short, by a factor of 1.25 to 2.5."""
    bad, where = np.full(5, np.nan), rng.choice(5, rng.integers(1, 4), replace=False)
    bad[where] = rr[where] * rng.uniform(1.25, 2.5, len(where)) ** rng.choice([-1, 1], len(where))
    return 5, np.where(np.isnan(bad), rr[:5], bad)


def repeated_packet(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    count = int(rng.integers(2, 5))
    return count + 2, [*rr[:count], *rr[:count], rr[count : count + 2].sum()]


def t_waves(rr: Floats, rng: Generator) -> tuple[int, Floats]:
    count = int(rng.integers(3, 9))
    first = rr[:count] * rng.uniform(0.3, 0.42, count)
    return count, np.column_stack([first, rr[:count] - first]).ravel()


def slipped_mark(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    count, late_ms = int(rng.integers(2, 7)), rng.uniform(60, 120)
    return count + 1, [rr[0] + late_ms, *rr[1:count], rr[count] - late_ms]


def held_value(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    count = int(rng.integers(5, 13))
    return count + 2, [rr[0]] * (count + 1) + [rr[0] * rng.uniform(0.4, 1.9)]


def missed_and_false(rr: Floats, rng: Generator) -> tuple[int, list[float]]:
    def once(a: float, b: float, c: float) -> list[float]:
        late = rng.uniform(0.2, 0.8) * c
        return [a + b + late, c - late]

    if rng.random() < 0.5:
        return 3, once(*rr[:3])
    again = int(rng.integers(3, 7))
    return again + 3, [*once(*rr[:3]), *rr[3:again], *once(*rr[again : again + 3])]


FAULTS: dict[str, Fault] = {
    "Two or three beats missed together": missed_together,
    "A beat marked late": marked_late,
    "A burst of nonsense": burst,
    "Bad intervals among the first five": bad_start,
    "A missed beat": missed,
    "An extra beat": extra,
    "A ventricular beat": ventricular,
    "An atrial beat": atrial,
    # These were devised without sight of the guard.
    "A repeated packet": repeated_packet,
    "T waves taken for beats": t_waves,
    "Marks that slip for a few beats": slipped_mark,
    "A value that is held": held_value,
    "A missed and a false beat": missed_and_false,
}


def sighs(rr_ms: Floats, rng: Generator) -> Floats:
    """One to three: a slight quickening, and then a slowing of 15 to 45% over five to ten beats."""
    beats = np.arange(len(rr_ms))
    for at in rng.uniform(10, len(rr_ms) - 10, rng.integers(1, 4)):
        phase = (beats - at) / rng.uniform(1.3, 2.5)
        shape = np.exp(-(phase**2) / 2) - 0.3 * np.exp(-((phase + 3) ** 2) / 2)
        rr_ms = rr_ms * (1 + rng.uniform(0.15, 0.45) * shape)
    return np.round(rr_ms)


def paced_breathing(rr_ms: Floats, rng: Generator) -> Floats:
    """Six breaths a minute that swing the intervals by 10 to 25% each way, from some moment on."""
    since_s = np.maximum(0, np.cumsum(rr_ms) / 1000 - rng.uniform(-60, 120))
    return np.round(rr_ms * (1 + rng.uniform(0.1, 0.25) * np.sin(2 * np.pi * 0.1 * since_s)))


def deep_arrhythmia(rr_ms: Floats, rng: Generator) -> Floats:
    """At 50 to 65 bpm: 10 to 15 breaths a minute, of uneven depth, that swing them by 8 to 16% each way."""
    rr_ms = rr_ms * 60_000 / rng.uniform(50, 65) / rr_ms.mean()
    depths = np.interp(np.arange(len(rr_ms)), np.arange(0, len(rr_ms), 5), rng.uniform(0.6, 1.4, LENGTH // 5))
    phase = 2 * np.pi * np.cumsum(rr_ms) / 60_000 * rng.uniform(10, 15)
    return np.round(rr_ms * (1 + rng.uniform(0.08, 0.16) * depths * np.sin(phase)))


HEALTHY = {"Sighs": sighs, "Paced breathing": paced_breathing, "Deep sinus arrhythmia": deep_arrhythmia}


def stretches(folder: Path, in_view: bool) -> Iterator[tuple[str, Floats]]:
    """Spread evenly over those that each subject has."""
    for path in map(Path, list_records(str(folder))):
        if int(path.name[-3:]) % 2 != in_view:
            continue
        labels = read_annotations(str(path))
        rr_ms, is_n = 1000 * np.diff(labels.beat_times_s), labels.beat_symbols == "N"
        plain = is_n[:-2] & is_n[1:-1] & is_n[2:] & (np.abs(np.diff(rr_ms)) <= LARGEST_STEP * rr_ms[:-1])
        starts = LENGTH * np.flatnonzero(sliding_window_view(plain, LENGTH)[::LENGTH].all(axis=1))
        for share in np.array_split(starts, STRETCHES):
            if len(share):
                yield path.name, np.round(rr_ms[share[0] : share[0] + LENGTH])


def in_exercise(rr_ms: Floats, rng: Generator) -> Floats:
    """At 120 to 170 bpm, with swings that are 0.3 to 1 times as deep for that rate."""
    return np.round(60_000 / rng.uniform(120, 170) * (rr_ms / rr_ms.mean()) ** rng.uniform(0.3, 1))


def with_faults(rr_ms: Floats, fault: Fault, rng: Generator) -> tuple[Floats, Floats]:
    """The faulty series, and the true one with NaN for each interval that was touched."""
    slots = rng.choice(len(rr_ms) // SPACING - 1, rng.integers(1, MOST_FAULTS + 1), replace=False)
    places = [0] if fault is bad_start else SPACING * slots + rng.integers(5, SPACING, len(slots))
    faulty, untouched, end = [], rr_ms.copy(), 0
    for drawn in sorted(places):
        at = max(drawn, end)
        count, put = fault(rr_ms[at:], rng)
        faulty += [rr_ms[end:at], put]
        end = at + count
        untouched[at:end] = np.where(put == rr_ms[at:end], put, np.nan) if len(put) == count else np.nan
    return np.round(np.concatenate([*faulty, rr_ms[end:]])), untouched


def rmssd_of(events: list[Event]) -> float:
    """As the summary of a recording gives it. NaN if it is withheld."""
    whole = Tachogram()
    for event in events:
        whole.add(event)
    result = whole.hrv()
    return (result and result.rmssd_ms) or np.nan


def error(name: str, rr_ms: Floats, true_ms: Floats) -> float:
    monitor, _ = held_out_monitor(name, SETTINGS)
    return abs(rmssd_of(monitor.feed(RrChunk(rr_ms))) / (hrv(true_ms).rmssd_ms or np.nan) - 1)


def described(errors: list[float]) -> str:
    return (
        f"{np.mean(np.array(errors) > WRONG):.1%} wrong, {np.isfinite(errors).mean():.1%} with a value, "
        f"median error {np.nanmedian(errors):.1%}"
    )


def nsr2db(folder: Path, in_view: bool, only: str) -> None:
    at_rest, rng = list(stretches(folder, in_view)), np.random.default_rng(0)
    both = at_rest, [(name, in_exercise(rr_ms, rng)) for name, rr_ms in at_rest]
    print(f"{len(at_rest)} stretches | at rest | in exercise")
    print("Untouched", *(described([error(name, rr, rr) for name, rr in own]) for own in both), sep=" | ")
    for title, vary in HEALTHY.items():
        varied = [(name, vary(rr, rng)) for name, rr in at_rest]
        print(title, described([error(name, rr, rr) for name, rr in varied]), sep=" | ")
    for title, fault in FAULTS.items():
        if not re.search(only, title):
            continue
        rng = np.random.default_rng(zlib.crc32(title.encode()))
        errors = ([error(name, *with_faults(rr, fault, rng)) for name, rr in own] for own in both)
        print(title, *map(described, errors), sep=" | ", flush=True)


def mitdb(folder: Path) -> None:
    """Real ectopy, scored as in hrv.py."""
    errors = VariabilityErrors()
    for source in list_records(str(folder)):
        labels = read_annotations(source)
        errors += score_variability(ours(labels.beat_times_s, source), labels, SETTINGS.window)
    show("mitdb, from RR intervals", errors)


def capnobase(folder: Path) -> None:
    """Against all the intervals, but for those that span artefact, in which no beat is marked."""
    from_rr, from_ecg = [], []
    for source in list_records(str(folder)):
        rr_ms = 1000 * np.diff(read_annotations(source).beat_times_s)
        from_rr.append(error("capnobase", rr_ms, _without_gaps(rr_ms)))
        monitor, _ = held_out_monitor("capnobase", SETTINGS)
        events = [event for chunk in open_source(source).chunks(60) for event in monitor.feed(chunk)]
        found_ms = np.array([event.rr_ms for event in events if isinstance(event, Beat)], float)
        from_ecg.append(abs(rmssd_of(events) / (hrv(_without_gaps(found_ms)).rmssd_ms or np.nan) - 1))
    print(f"capnobase, from the marked beats: {described(from_rr)}; from the ECG: {described(from_ecg)}")


def _without_gaps(rr_ms: Floats) -> Floats:
    return np.where(rr_ms < 1.75 * np.nanmedian(rr_ms), rr_ms, np.nan)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("physionet", type=Path)
    parser.add_argument("--capnobase", type=Path)
    parser.add_argument("--in-view", action="store_true")
    parser.add_argument("--without", choices=("guard", "model"))
    parser.add_argument("--only", default="", help="the faults whose title matches this regular expression")
    given = parser.parse_args()
    if given.without == "guard":
        IntervalGuard.fits = lambda *_: True
    elif (
        given.without == "model"
    ):  # Its first verdict is that all is NN. So only RR feeds are scored rightly.
        normal._judge = lambda *_: (0, 0, 0.0)
    nsr2db(given.physionet / "nsr2db", given.in_view, given.only)
    mitdb(given.physionet / "mitdb")
    if given.capnobase:
        capnobase(given.capnobase)
