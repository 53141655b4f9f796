"""Fits how an ECG's evidence of AF is weighed: a logistic regression on `WaveformEvidence.terms`.

Each record is streamed with the beat network of the other half, which errs on it as on a new patient.
"""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.ecg.network import SHIPPED
from hrvstream.errors import InputError
from hrvstream.monitor import Monitor
from hrvstream.monitor.rhythm import waveform
from hrvstream.monitor.rhythm.af import CALIBRATION, RhythmTracker, Verdict
from hrvstream.monitor.status import StreamStatus
from hrvstream.recordings import list_records, open_source
from hrvstream.research.beats.halves import HALVES, half_of
from hrvstream.research.beats.held_out import use_held_out_weights
from hrvstream.research.rhythm.reference import inside, read_labelled, unlabelled_af

FILE = Path(waveform.__file__).with_name("weights") / "waveform.json"
HAND_HELD = "challenge-2017"
WINDOW_WEIGHTS = {HAND_HELD: 1.0, "mitdb": 0.05, "svdb": 0.05}  # One patient's windows are much alike.
PENALTY = 1.0
LEANING = 0.8  # Log-odds added towards AF, since a missed episode is worse than a doubtful label.
ROUNDS = 4


@dataclass(frozen=True, slots=True, eq=False)
class Judged:
    """A record's windows that got a verdict."""

    database: str
    name: str
    times_s: list[float]
    terms: Floats
    af: Bools
    labelled: Bools
    """False where AF is likely and has no label."""


@dataclass(slots=True)
class Recorder(RhythmTracker):
    times_s: list[float] = field(default_factory=list)
    terms: list[list[float]] = field(default_factory=list)

    def weigh(self, t: float, terms: list[float]) -> float:
        self.times_s.append(t)
        self.terms.append(terms)
        return -10.0  # So that noise makes no window `unknown`.


def refit_waveform(physionet: Path, say: Callable[[str], None]) -> None:
    say("Streaming the records, to weigh their evidence of AF")
    save([judged for database in WINDOW_WEIGHTS for judged in _streamed(physionet / database)])


def save(records: Sequence[Judged]) -> None:
    weights = {
        name: fit([one for one in records if name in (SHIPPED, half_of(one.database, one.name))])
        for name in (*HALVES, SHIPPED)
    }
    FILE.write_bytes(msgspec.json.encode(weights) + b"\n")


def hand_held_labels(folder: Path) -> dict[str, str]:
    """`N` is normal, `A` AF, `O` another rhythm, and `~` noise."""
    with (folder / "REFERENCE.csv").open() as file:
        return dict(csv.reader(file))


def fit(records: Sequence[Judged]) -> list[float]:
    """The verdict adds what went before, which depends on the weights. So it is fitted a few times over."""
    records = [one for one in records if one.times_s]
    terms, af = np.concatenate([one.terms for one in records]), np.concatenate([one.af for one in records])
    counts = np.concatenate([one.labelled * WINDOW_WEIGHTS[one.database] for one in records])

    def loss(weights: Floats, added: Floats) -> tuple[float, Floats]:
        log_odds = CALIBRATION * (terms @ weights + added)
        value = counts @ (np.logaddexp(0, log_odds) - af * log_odds) + PENALTY / 2 * weights @ weights
        return float(value), CALIBRATION * terms.T @ (counts * (expit(log_odds) - af)) + PENALTY * weights

    weights = np.eye(terms.shape[1])[1]
    for _ in range(ROUNDS):
        added = np.concatenate([list(_added(one, weights)) for one in records])
        weights = minimize(loss, weights, (added,), jac=True).x
    weights[0] += LEANING
    return [round(weight, 4) for weight in weights.tolist()]


def _added(record: Judged, weights: Floats) -> Iterator[float]:
    verdict, status = Verdict(), StreamStatus("fit")
    for t, evidence in zip(record.times_s, (record.terms @ weights).tolist(), strict=True):
        verdict.decide(t, evidence, True, status)
        yield verdict.log_odds - evidence


def _streamed(folder: Path) -> Iterator[Judged]:
    if not folder.is_dir():
        raise InputError(f"fitting needs the records of {folder.name} in {str(folder)!r}")
    labels = hand_held_labels(folder) if folder.name == HAND_HELD else {}
    for path in map(Path, list_records(str(folder))):
        recording, monitor, recorder = open_source(str(path)), Monitor("fit"), Recorder()
        use_held_out_weights(monitor, path)
        monitor._state.reporter.rhythm = recorder
        for chunk in recording.chunks(60):
            monitor.feed(chunk)
        times_s = np.array(recorder.times_s) - recording.start_t
        af = (
            np.full(len(times_s), labels[path.name] == "A")
            if labels
            else inside(read_labelled(str(path)).af, times_s)
        )
        labelled = ~inside(unlabelled_af(folder.name, path.name), times_s)
        yield Judged(folder.name, path.name, recorder.times_s, np.array(recorder.terms), af, labelled)
