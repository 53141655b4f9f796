"""What a database's annotators say about AF, and the records that the detector is fitted on."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.recordings import Annotations, Progress, read_annotations, resolve_record
from hrvstream.research.spans import rhythm_spans
from hrvstream.research.tally import Span

AF_NOTE = "(AFIB"  # Flutter, "(AFL", is another rhythm: calling it AF counts against the detector.
NORMAL_SYMBOLS = tuple("NLRej")  # Class N of EC57.
ECTOPIC_SYMBOLS = tuple("AaJSVEFr")

# svdb has no rhythm labels, and calls conducted beats normal. In these stretches (s) the intervals are
# irregularly irregular, and no P wave comes before the beats. They are model-labelled, from plots.
_UNLABELLED_AF: dict[str, list[Span]] = {
    "804": [(0, 1800)],
    "841": [(505, 700), (1020, 1150)],
    "845": [(410, 820)],
    "849": [(425, 530), (1070, 1100)],
}


def unlabelled_af(database: str, record: str) -> list[Span]:
    """Stretches that look like AF and are not labelled so. Nothing is fitted on them."""
    return _UNLABELLED_AF.get(record, []) if database == "svdb" else []


def af_spans(annotations: Annotations, duration_s: float) -> list[Span]:
    """The reference episodes, in seconds from the record's start."""
    return rhythm_spans(annotations, (AF_NOTE,), duration_s)


def inside(spans: list[Span], times_s: Floats) -> Bools:
    return np.asarray(np.searchsorted(np.ravel(spans), times_s, side="right") % 2 == 1)


def subject_of(record_name: str) -> str:
    """The CAST records e002a and e002b are one person, before and on treatment. So are mitdb 201 and 202."""
    return "201" if record_name == "202" else re.sub(r"^([efm]\d{3})[ab]$", r"\1", record_name.lower())


@dataclass(frozen=True, slots=True, eq=False)
class LabelledRecord:
    name: str
    beats_s: Floats
    af: list[Span]
    symbols: NDArray[np.str_] | None = None
    """Each beat's label. Without them, all are normal."""

    @property
    def normal(self) -> Bools:
        return self._labelled(NORMAL_SYMBOLS)

    @property
    def judged(self) -> Bools:
        """Whether the beat is known to be either normal or ectopic."""
        return self._labelled((*NORMAL_SYMBOLS, *ECTOPIC_SYMBOLS))

    @property
    def subject(self) -> str:
        return subject_of(self.name)

    def _labelled(self, symbols: tuple[str, ...]) -> Bools:
        return (
            np.ones(len(self.beats_s), np.bool_) if self.symbols is None else np.isin(self.symbols, symbols)
        )


def read_labelled(source: str, progress: Progress | None = None) -> LabelledRecord:
    """The beats, with the rhythms of the `atr` file. A record that has no rhythm labels has no AF."""
    beats = rhythms = read_annotations(source, progress=progress)
    record = resolve_record(source, signals=False)
    if beats.annotator != "atr" and Path(f"{record}.atr").is_file():
        rhythms = read_annotations(source, "atr")
    beats_s, firsts = np.unique(beats.beat_times_s, return_index=True)
    return LabelledRecord(
        record.name, beats_s, af_spans(rhythms, float(beats_s[-1])), beats.beat_symbols[firsts]
    )
