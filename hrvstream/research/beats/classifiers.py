"""Fits the two small dense networks of `hrvstream.ecg.classifier`: it, and the timing model."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
import wfdb
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats, Ints, Singles
from hrvstream.compiled.subroutines import entry
from hrvstream.ecg import classifier, timing
from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.ecg.classifier import BEAT
from hrvstream.ecg.detector import Detector, Peak
from hrvstream.ecg.model import ModelName
from hrvstream.ecg.perceptron import HIDDEN, Layers
from hrvstream.ecg.quality import Condition
from hrvstream.ecg.trace import FS_HZ, HOP
from hrvstream.errors import InputError
from hrvstream.recordings.annotations import BEAT_SYMBOLS
from hrvstream.research.beats.corpus import KINDS_OF_SYMBOL
from hrvstream.research.beats.labelled import (
    ANY_KIND,
    FRAME_HZ,
    NORMAL,
    PACED,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
    Labelled,
    Track,
)

TIMING_DATABASES = {"ltafdb": "atr", "incartdb": "atr", "nsr2db": "ecg", "chf2db": "ecg"}
TIMING_BEATS = {NORMAL: 5000, SUPRAVENTRICULAR: 1500, VENTRICULAR: 800}  # At most, from each record.
MATCH_S = 0.12
BEAT_WEIGHT = 3.0
_describe, _pool = entry(timing.describe), entry(classifier.pool)


@dataclass(frozen=True, slots=True, eq=False)
class Examples:
    inputs: Singles
    kinds: Ints
    """The set of kinds that each may be."""
    weights: Singles
    """How much each one's kind counts."""
    beats: Singles
    """1 for a beat, 0 for none, or UNKNOWN."""

    @classmethod
    def joined(cls, parts: "list[Examples]") -> "Examples":
        return cls(
            *map(np.concatenate, zip(*((p.inputs, p.kinds, p.weights, p.beats) for p in parts), strict=True))
        )


def timing_examples(physionet: Path, rng: Generator) -> Examples:
    """From databases of labelled beats without signals. None of their subjects is scored for beat kinds."""
    parts = []
    for database, annotator in TIMING_DATABASES.items():
        paths = sorted((physionet / database).glob(f"*.{annotator}"))
        if not paths:
            raise InputError(f"fitting needs the annotations of {database} in {str(physionet / database)!r}")
        for path in paths:
            parts.append(_timing_examples(wfdb.rdann(str(path.with_suffix("")), annotator), rng))
    return Examples.joined(parts)


def _timing_examples(labels: wfdb.Annotation, rng: Generator) -> Examples:
    beats = [k for k, symbol in enumerate(labels.symbol) if symbol in BEAT_SYMBOLS]
    intervals_s = np.clip(np.diff(labels.sample[beats]) / labels.fs, 0.15, classifier.LONGEST_INTERVAL_S)
    labelled = np.array([KINDS_OF_SYMBOL.get(labels.symbol[k], 0) for k in beats[1:]])
    of_each = (
        rng.permutation(np.flatnonzero(labelled == kind))[:most] for kind, most in TIMING_BEATS.items()
    )
    chosen = np.concatenate(list(of_each))
    rows = np.zeros((len(chosen), timing.DESCRIPTORS))
    for at, row in zip(chosen.tolist(), rows, strict=True):
        count = timing.KEPT if rng.random() < 0.9 else rng.integers(2, timing.KEPT)
        _describe(intervals_s[max(0, at + 1 - count) : at + 1] * np.exp(rng.normal(0, 0.15)), row)
    ones = np.ones(len(chosen), np.float32)
    return Examples(np.array(rows, np.float32), labelled[chosen], ones, ones)


@dataclass
class _Recorder(Detector):
    """Keeps what its classifier was asked."""

    asked: list[tuple[float, float, Floats, Floats, Floats]] = field(default_factory=list)

    def judge(self, frame: int, near: int, needed: float, start: int, condition: Condition) -> Peak | None:
        peak = super().judge(frame, near, needed, start, condition)
        judged, leads = self.joint["judged"][0].copy(), len(self.leads)
        if judged["asked"]:
            described = judged["described"].reshape(-1, classifier.PER_LEAD)[:leads]
            self.asked.append(
                (judged["index"], judged["chance"], described, judged["shown"][:leads], judged["context"])
            )
        return peak


def streamed_examples(
    record: Labelled, start_s: float, speed: float, signal: Floats, weights: str
) -> Examples:
    """Streams `signal`, the record's leads from `start_s` at `speed`, through the live detector.

    Each complex that it judges is an example. For its kind, a beat is also one for each lead alone.
    """
    recorder, present = (
        _Recorder(NETWORK_ALONE, ModelName(weights, None)),
        np.zeros((len(signal), HOP), np.bool_),
    )
    for _ in signal:
        recorder.add_lead(FS_HZ, True, 0)
    for first in range(0, signal.shape[1] - HOP + 1, HOP):
        recorder.step(signal[:, first : first + HOP].copy(), present, HOP)
    rows, labels, beats = [], [], []
    for index, chance, described, trusts, context in recorder.asked:
        t = start_s + index / FS_HZ * speed
        nearest = int(np.searchsorted(record.beats_s, t - MATCH_S * speed))
        is_beat = nearest < len(record.beats_s) and record.beats_s[nearest] < t + MATCH_S * speed
        kind = int(record.kinds[nearest]) if is_beat else ANY_KIND
        complete = record.tracks[Track.COMPLETE].take(int(t * FRAME_HZ), mode="clip") == 1
        if not complete and kind == ANY_KIND:
            continue
        choices = [slice(None)]
        if len(trusts) > 1 and kind != ANY_KIND:
            choices += [slice(k, k + 1) for k in range(len(trusts)) if trusts[k] > 0.3]
        for chosen in choices:
            rows.append(np.zeros(classifier.INPUTS))
            _pool(chance, described[chosen].ravel(), trusts[chosen], context, rows[-1])
            labels.append(kind)
            beats.append(float(is_beat) if complete and chosen is choices[0] else UNKNOWN)
    inputs, kinds = np.array(rows, np.float32).reshape(-1, classifier.INPUTS), np.array(labels, np.int64)
    return Examples(inputs, kinds, _balanced(kinds), np.array(beats, np.float32))


def _balanced(labels: Ints) -> Singles:
    """So that one patient's thousand ectopic beats count for less than a hundred each from ten patients."""
    weights = np.ones(len(labels), np.float32)
    for kind in (SUPRAVENTRICULAR, VENTRICULAR, PACED):
        count = int(np.count_nonzero(labels == kind))
        weights[labels == kind] = min(2.5, (1500 / max(count, 1)) ** 0.5)
    return weights


def fit(examples: Examples, outputs: int, corrects: bool, steps: int, decay: float, seed: int = 0) -> Layers:
    """If it `corrects`, its outputs are added to the first inputs, and the decay keeps it close to those."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    mean, scale = examples.inputs.mean(axis=0), examples.inputs.std(axis=0) + 0.1
    linear = [torch.nn.Linear(*sizes) for sizes in pairwise((len(mean), *HIDDEN, outputs))]
    model = torch.nn.Sequential(
        linear[0], torch.nn.ReLU(), torch.nn.Dropout(0.1), linear[1], torch.nn.ReLU(), linear[2]
    )
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, steps, pct_start=0.1)
    inputs, labels, weights, beats = map(
        torch.from_numpy, (examples.inputs, examples.kinds, examples.weights, examples.beats)
    )
    count = min(outputs, BEAT)
    for _ in range(steps):
        rows = torch.randint(len(inputs), (512,))
        values = (inputs[rows] - torch.from_numpy(mean)) / torch.from_numpy(scale)
        log_odds = (
            model(values + 0.15 * corrects * torch.randn_like(values)) + corrects * inputs[rows, :outputs]
        )
        allowed = (labels[rows, None] >> torch.arange(count) & 1).bool()
        chances = log_odds[:, :count].log_softmax(-1).masked_fill(~allowed, -1e4).logsumexp(-1)
        loss = -(weights[rows] * chances).mean()
        if outputs > BEAT:
            known, target = BEAT_WEIGHT * (beats[rows] >= 0), beats[rows].clamp(min=0)
            loss += torch.nn.functional.binary_cross_entropy_with_logits(log_odds[:, BEAT], target, known)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    first, second, last = (
        np.vstack((part.weight.detach().numpy().T, part.bias.detach().numpy())) for part in linear
    )
    first[:-1] /= scale[:, None]
    first[-1] -= mean @ first[:-1]
    return first.astype(np.float64), second.astype(np.float64), last.astype(np.float64)


def save(layers: Layers, path: Path) -> None:
    np.savez_compressed(path, **{f"layer_{k}": layer.astype(np.float32) for k, layer in enumerate(layers)})  # type: ignore[arg-type]
