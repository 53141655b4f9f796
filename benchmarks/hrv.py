"""HRV from the ECG and from RR intervals, beside NeuroKit2's correction, and with a strap's faults put in.

    python benchmarks/hrv.py PHYSIONET_FOLDER

Every record is judged by models that were not fitted on it.
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import neurokit2
import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.features import Hrv, hrv
from hrvstream.monitor import Beat, MonitorSettings, RrChunk, Window, WindowSettings
from hrvstream.monitor.rhythm.network import FINAL, packaged
from hrvstream.recordings import list_records, open_source, read_annotations
from hrvstream.research.evaluation.published import publish
from hrvstream.research.evaluation.variability import VariabilityErrors, score_variability
from hrvstream.research.rhythm.held_out import held_out_monitor
from hrvstream.research.rhythm.interval_examples import with_strap_faults
from hrvstream.research.rhythm.reference import (
    LabelledRecord,
    af_spans,
    read_labelled,
    unlabelled_af,
)
from hrvstream.research.rhythm.replay import Replay
from hrvstream.research.rhythm.scoring import RhythmScore, score_against

WINDOW = WindowSettings()
FAULTY_SHARE = 1 / 50
FAULTY_HRV_S = 3600  # Of each record. AF is scored on the whole of it.

Published = list[tuple[float, Hrv | None]]


def ours(beats_s: Floats, source: str) -> Published:
    monitor, _ = held_out_monitor(Path(source).name)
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
    return windows_of(np.diff(peaks), peaks[1:] / 1000, times_s)


def windows_of(rr_ms: Floats, ends_s: Floats, times_s: list[float]) -> Published:
    ends = np.searchsorted(ends_s, np.array(times_s) + 0.15).tolist()
    return [(t, hrv(rr_ms[max(0, end - WINDOW.size) : end])) for t, end in zip(times_s, ends, strict=True)]


def show(name: str, errors: VariabilityErrors) -> None:
    rmssd, sdnn = (100 * np.quantile(each, (0.5, 0.9)) for each in (errors.rmssd, errors.sdnn))
    windows = len(errors.rmssd) + errors.unpublished
    print(
        f"{name}: a value in {len(errors.rmssd) / windows:.1%} of {windows} windows; median and 90th "
        f"percentile error: RMSSD {rmssd[0]:.1f}%, {rmssd[1]:.1f}%; SDNN {sdnn[0]:.1f}%, {sdnn[1]:.1f}%",
        flush=True,
    )


def against_labels(folder: Path, max_leads: int) -> None:
    errors: dict[str, VariabilityErrors] = defaultdict(VariabilityErrors)
    rhythm = RhythmScore()
    for source in list_records(str(folder)):
        labels, likely_af = read_annotations(source), unlabelled_af(folder.name, Path(source).name)
        recording = open_source(source)
        from_ecg = publish(recording, MonitorSettings(max_leads=max_leads), Path(source))
        from_rr = ours(labels.beat_times_s, source)
        times_s = [t for t, _ in from_rr]
        for name, published, detected_s in (
            ("from the ECG", from_ecg.hrv, np.array(from_ecg.beats_s)),
            ("from RR intervals", from_rr, None),
            ("NeuroKit2's correction", kubios_style(labels.beat_times_s, times_s), None),
        ):
            errors[name] += score_variability(published, labels, WINDOW, detected_s)
        af = likely_af or af_spans(labels, recording.duration_s)
        rhythm += score_against(from_ecg.slow, af, recording.duration_s, recording.start_t)
    for name, own in errors.items():
        show(f"{folder.name}, {name}", own)
    print(
        f"{folder.name}, AF from the ECG: {rhythm.called_af_share:.2%} is called so, and "
        f"{rhythm.af_s / rhythm.duration_s:.2%} is labelled or likely; Se {rhythm.sensitivity:.2%}, Sp "
        f"{rhythm.specificity:.2%}; {rhythm.detected_episodes} of {rhythm.episodes} episodes; "
        f"{rhythm.true_alarms} of {rhythm.alarms} alarms are true; "
        f"median delay {rhythm.median_delay_s:.0f} s",
        flush=True,
    )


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
    parser.add_argument("--max-leads", type=int, default=MonitorSettings().max_leads)
    given = parser.parse_args()
    against_labels(given.physionet / "svdb", given.max_leads)
    against_labels(given.physionet / "mitdb", given.max_leads)
    with_faults(given.physionet / "nsr2db")
