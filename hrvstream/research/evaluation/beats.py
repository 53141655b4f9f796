"""Beat-by-beat comparison, by the rules of ANSI/AAMI EC57."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.recordings import Annotations
from hrvstream.research.tally import Span, Tally, share

MATCH_S = 0.15
LEARNING_S = 300.0


@dataclass(frozen=True, slots=True)
class BeatCounts(Tally):
    found: int = 0
    missed: int = 0
    false: int = 0

    @property
    def sensitivity(self) -> float | None:
        return share(self.found, self.found + self.missed)

    @property
    def positive_predictivity(self) -> float | None:
        return share(self.found, self.found + self.false)

    @property
    def f1(self) -> float | None:
        return share(2 * self.found, 2 * self.found + self.missed + self.false)


@dataclass(frozen=True, slots=True)
class Comparison:
    annotated_s: Floats
    symbols: NDArray[np.str_]
    detected_s: Floats
    was_found: Bools
    is_true: Bools
    left_out: list[Span]

    @classmethod
    def of(cls, annotations: Annotations, detected_s: Floats, duration_s: float) -> "Comparison":
        within = annotations.beat_times_s <= duration_s
        annotated_s, symbols = annotations.beat_times_s[within], annotations.beat_symbols[within]
        spans = fibrillation_spans(annotations, duration_s)
        return cls(annotated_s, symbols, detected_s, *match(annotated_s, detected_s), spans)

    def counts(self, from_s: float = 0.0) -> BeatCounts:
        found = self.was_found[self.scored(self.annotated_s, from_s)]
        false = ~self.is_true[self.scored(self.detected_s, from_s)]
        return BeatCounts(int(found.sum()), int((~found).sum()), int(false.sum()))

    def counts_among(self, chosen: Bools) -> BeatCounts:
        """Of some of the detections alone, so none is missed."""
        true = self.is_true[chosen & self.scored(self.detected_s, 0.0)]
        return BeatCounts(int(true.sum()), 0, int((~true).sum()))

    def scored(self, times_s: Floats, from_s: float) -> Bools:
        scored = times_s >= from_s if from_s else np.ones(len(times_s), dtype=np.bool_)
        for start, end in self.left_out:
            scored &= (times_s < start) | (times_s > end)
        return scored


def match(annotated_s: Floats, detected_s: Floats, within_s: float = MATCH_S) -> tuple[Bools, Bools]:
    """Pair the beats one to one. A beat passes up a partner only to a nearer beat that has no other."""
    found, true = np.zeros(len(annotated_s), np.bool_), np.zeros(len(detected_s), np.bool_)
    a, d = [*annotated_s.tolist(), np.inf], [*detected_s.tolist(), np.inf]
    i = j = 0
    while i < len(found) and j < len(true):
        distance = abs(d[j] - a[i])
        detection_first = d[j] < a[i]
        rival = abs(d[j + 1] - a[i]) if detection_first else abs(d[j] - a[i + 1])
        rival_has_another = abs(d[j + 1] - a[i + 1]) < rival
        if distance <= within_s + 1e-9 and (distance <= rival or rival_has_another):
            found[i] = true[j] = True
            i, j = i + 1, j + 1
        elif detection_first:
            j += 1
        else:
            i += 1
    return found, true


def fibrillation_spans(annotations: Annotations, duration_s: float) -> list[Span]:
    """From each "[" to its "]", or to the record's end."""
    spans, start = [], None
    for t, symbol in zip(annotations.times_s.tolist(), annotations.symbols, strict=True):
        if symbol == "[" and start is None:
            start = t
        elif symbol == "]" and start is not None:
            spans.append((start, t))
            start = None
    return spans if start is None else [*spans, (start, duration_s)]
