"""AF from single-lead ECGs of about 30 s: the last verdict on each record of challenge-2017.

    python benchmarks/hand_held_af.py PHYSIONET_FOLDER

Every record is judged by models that were fitted on the other half of the records.
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

from hrvstream.monitor import MonitorSettings, Rhythm, Window
from hrvstream.recordings import list_records, open_source
from hrvstream.research.evaluation.published import publish
from hrvstream.research.rhythm.calibration import HEADER, Calibration
from hrvstream.research.rhythm.waveform_fitting import HAND_HELD, hand_held_labels


def last_verdict(source: str) -> Rhythm:
    """That of the last `window` event, even if it is `unknown`. A record of under 10 s has none."""
    events = publish(open_source(source), MonitorSettings(), Path(source)).slow
    return next((event.rhythm for event in reversed(events) if isinstance(event, Window)), Rhythm())


def show(verdicts: list[tuple[str, Rhythm]]) -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for truth, rhythm in verdicts:
        counts[truth][rhythm.label] += 1
    for truth, own in sorted(counts.items()):
        shares = ", ".join(f"{label} {count / own.total():.1%}" for label, count in sorted(own.items()))
        print(f"{truth}, {own.total()} records: {shares}")
    judged = [(p, truth == "A") for truth, rhythm in verdicts if (p := rhythm.af_probability) is not None]
    print(*HEADER, sep=" | ")
    for band, count, mean, really in Calibration.of(judged).rows():
        print(f"{band} | {count} | {mean:.1f} | {really:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("physionet", type=Path)
    folder = parser.parse_args().physionet / HAND_HELD
    labels = hand_held_labels(folder)
    show([(labels[Path(source).name], last_verdict(source)) for source in list_records(str(folder))])
