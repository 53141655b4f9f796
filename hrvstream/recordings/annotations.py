"""WFDB annotation files, in the MIT format of annot(5).

`wfdb.rdann` is not used: it never returns from a file that opens with an unknown "## " comment.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.errors import InputError

# Where several files hold beats, audited labels come before a detector's.
BEAT_ANNOTATORS = ("atr", "qrsc", "ecg", "ari", "qrs", "gqrs", "wqrs", "sqrs", "xqrs")
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
SYMBOL_OF_CODE = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
GAP = "beats are missing"
"""The text of a label between two beats that no interval joins. The alarm log's downloads have it."""

_NOTE, _SKIP, _AUX = 22, 59, 63
_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")


@dataclass(frozen=True, slots=True, eq=False)
class Annotations:
    """One annotator's labels, in order of time. All four sequences have the same length."""

    annotator: str
    times_s: Floats
    """From the record's start."""
    symbols: tuple[str, ...]
    aux_notes: tuple[str, ...]
    """Such as "(AFIB" on a "+", and "" where there is none."""
    is_beat: Bools
    comment: str = ""
    """What the file says of itself, before its first label."""

    @property
    def beat_times_s(self) -> Floats:
        return self.times_s[self.is_beat]

    @property
    def beat_symbols(self) -> NDArray[np.str_]:
        return np.array(self.symbols, dtype=np.str_)[self.is_beat]

    @classmethod
    def of(cls, annotator: str, labels: Sequence[tuple[float, str, str]], comment: str = "") -> Self:
        """From each label's time, symbol and note, in order."""
        return cls(
            annotator,
            np.array([at_s for at_s, _, _ in labels], dtype=np.float64),
            tuple(symbol for _, symbol, _ in labels),
            tuple(aux for _, _, aux in labels),
            np.array([symbol in BEAT_SYMBOLS for _, symbol, _ in labels], dtype=np.bool_),
            comment,
        )

    def intervals(self) -> tuple[Floats, Floats]:
        """In ms, and when each ended. A beat may be marked once in each lead."""
        beats_s = np.unique(self.beat_times_s)
        gaps_s = self.times_s[np.array([note == GAP for note in self.aux_notes], dtype=np.bool_)]
        is_whole = np.diff(np.searchsorted(gaps_s, beats_s)) == 0
        return np.round(np.diff(beats_s) * 1000, 6)[is_whole], beats_s[1:][is_whole]


def annotation_path(record: Path, annotator: str) -> Path:
    if not re.fullmatch(r"\w{1,32}", annotator):
        raise InputError(f"--annotator takes a file extension such as atr, not {annotator!r}")
    return record.with_name(f"{record.name}.{annotator}")


def read_annotation_file(record: Path, annotator: str, fs_hz: float) -> Annotations:
    """`fs_hz` is the record's frame rate, which applies unless the file states its own resolution."""
    path = annotation_path(record, annotator)
    if not path.is_file():
        raise InputError(f"there is no annotation file {path.name}")
    labels = _parse(path.read_bytes(), path.name)
    kept, comment = [], ""
    for tick, code, aux in labels:
        if tick == 0 and code == _NOTE:  # A definition that applies to the file, not an event.
            if stated := _RESOLUTION.match(aux):
                fs_hz = float(stated[1])
            else:
                comment = comment or aux
        elif code:
            kept.append((tick, SYMBOL_OF_CODE[code : code + 1].strip() or f"[{code}]", aux))
    if not fs_hz > 0:
        raise InputError(f"{path.name} has no time resolution, and no header gives one; pass --fs")
    kept.sort(key=lambda label: label[0])
    return Annotations.of(annotator, [(tick / fs_hz, symbol, aux) for tick, symbol, aux in kept], comment)


def read_beat_annotations(record: Path, fs_hz: float) -> Annotations | None:
    """From the first of the usual annotators that holds beats: some hold only rhythms."""
    for annotator in BEAT_ANNOTATORS:
        if annotation_path(record, annotator).is_file():
            annotations = read_annotation_file(record, annotator, fs_hz)
            if annotations.is_beat.sum() >= 2:
                return annotations
    return None


def _parse(data: bytes, name: str) -> list[tuple[int, int, str]]:
    """Each 16-bit word is a 6-bit code and 10 bits of data; for a label, the ticks since the last one."""
    words: list[int] = np.frombuffer(data, "<u2", len(data) // 2).tolist()
    labels: list[tuple[int, int, str]] = []
    tick = at = 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code == _SKIP:
            tick += int.from_bytes(
                data[2 * at + 2 : 2 * at + 4] + data[2 * at : 2 * at + 2], "little", signed=True
            )
            at += 2
        elif code == _AUX:
            if labels:
                text = data[2 * at : 2 * at + value].partition(b"\0")[0].decode("latin-1")
                labels[-1] = (*labels[-1][:2], text)
            at += (value + 1) // 2
        elif code < _SKIP:
            tick += value
            labels.append((tick, code, ""))
    if at >= len(words) or any(words[at:]):
        raise InputError(f"{name} is cut short, or is not a WFDB annotation file")
    return labels
