"""HRV from RR intervals, beside NeuroKit2's Kubios-style correction, and with a strap's faults put in.

    python benchmarks/hrv.py PHYSIONET_FOLDER

Every record is judged by models that were not fitted on it. `hrvstream evaluate` scores HRV from the ECG.
"""

import argparse
import warnings
from pathlib import Path

import neurokit2
import numpy as np

from hrvstream.arrays import Floats
from hrvstream.features import Hrv, hrv
from hrvstream.monitor import Beat, RrChunk, Window, WindowSettings
from hrvstream.monitor.rhythm.network import FINAL, packaged
from hrvstream.recordings import list_records, read_annotations
from hrvstream.research.evaluation.variability import VariabilityErrors, score_variability
from hrvstream.research.rhythm.held_out import held_out_monitor
from hrvstream.research.rhythm.interval_examples import with_strap_faults
from hrvstream.research.rhythm.reference import LabelledRecord, read_labelled
from hrvstream.research.rhythm.replay import Replay
from hrvstream.research.rhythm.scoring import RhythmScore

WINDOW = WindowSettings()
FAULTY_SHARE = 1 / 50
FAULTY_HRV_S = 3600  # Of each record. AF is scored on the whole of it.

Published = list[tuple[float, Hrv | None]]


def ours(beats_s: Floats, source: str) -> Published:
    monitor, _ = held_out_monitor(Path(source).name, None, Path(source))
    published: Published = []
    beat = None
    for event in monitor.feed(RrChunk(1000 * np.diff(beats_s), t=float(beats_s[-1]))):
        if isinstance(event, Beat):
            beat = event
        elif isinstance(event, Window) and beat:
            published.append((beat.t, beat.hrv))
    return published


def kubios_style(beats_s: Floats, times_s: list[float]) -> Published:
    """It corrects the whole record at once, so unlike ours it sees all that follows."""
    with warnings.catch_warnings(action="ignore"):
        _, peaks = neurokit2.signal_fixpeaks(np.round(1000 * beats_s).astype(int), 1000, method="kubios")
    peaks = np.unique(peaks)
    rr_ms, ends = np.diff(peaks), np.searchsorted(peaks[1:] / 1000, np.array(times_s) + 0.15).tolist()
    return [(t, hrv(rr_ms[max(0, end - WINDOW.size) : end])) for t, end in zip(times_s, ends, strict=True)]


def show(name: str, errors: VariabilityErrors) -> None:
    rmssd, sdnn = (100 * np.quantile(each, (0.5, 0.9)) for each in (errors.rmssd, errors.sdnn))
    windows = len(errors.rmssd) + errors.unpublished
    print(
        f"{name}: a value in {len(errors.rmssd) / windows:.1%} of {windows} windows; median and 90th "
        f"percentile error: RMSSD {rmssd[0]:.1f}%, {rmssd[1]:.1f}%; SDNN {sdnn[0]:.1f}%, {sdnn[1]:.1f}%",
        flush=True,
    )


def against_labels(folder: Path) -> None:
    own = theirs = VariabilityErrors()
    for source in list_records(str(folder)):
        labels = read_annotations(source)
        published = ours(labels.beat_times_s, source)
        own += score_variability(published, labels, WINDOW)
        theirs += score_variability(
            kubios_style(labels.beat_times_s, [t for t, _ in published]), labels, WINDOW
        )
    show(f"{folder.name}, hrvstream", own)
    show(f"{folder.name}, NeuroKit2's correction", theirs)


def with_faults(folder: Path) -> None:
    errors, rng = VariabilityErrors(), np.random.default_rng(0)
    clean = faulty = RhythmScore()
    gained = 0
    for source in list_records(str(folder)):
        record = read_labelled(source)
        beats_s, _ = with_strap_faults(record.beats_s, np.zeros(len(record.beats_s), int), FAULTY_SHARE, rng)
        published = ours(beats_s[beats_s < beats_s[0] + FAULTY_HRV_S], source)
        errors += score_variability(published, read_annotations(source), WINDOW)
        network = packaged(held_out_monitor(record.name)[1] or FINAL)
        before, after = (
            Replay.of(one).score(network) for one in (record, LabelledRecord(record.name, beats_s, []))
        )
        clean, faulty, gained = clean + before, faulty + after, gained + (after.alarms > before.alarms)
    show(f"{folder.name}, with one beat in {1 / FAULTY_SHARE:.0f} missed or doubled", errors)
    print(f"AF alarms: {clean.alarms} without the faults, {faulty.alarms} with; {gained} records have more")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("physionet", type=Path)
    physionet = parser.parse_args().physionet
    against_labels(physionet / "svdb")
    against_labels(physionet / "mitdb")
    with_faults(physionet / "nsr2db")
