"""EDF, EDF+ and BDF.

edfio is handed a few data records at a time, as it would load a whole BDF file into memory.
"""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import accumulate, islice, pairwise, starmap

import edfio
import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.annotations import Annotations
from hrvstream.recordings.assemble import MAX_DURATION_S, Block, ecg_recording, library_errors, rr_recording
from hrvstream.recordings.channels import ecg_rate
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.leads import Channel, Signals, choose_leads
from hrvstream.recordings.recording import Part, Recording, RoutineNote, SourceOptions

_BLOCK_BYTES = 1 << 21
_BDF_MAGIC = b"\xffBIOSEMI"
_EDF_VERSION = b"0       "
_ONSET = re.compile(rb"([+-]\d+\.?\d*)\x14")
_ANNOTATION = re.compile(rb"([+-]\d{1,12}\.?\d*)(?:\x15(\d{1,12}\.?\d*))?\x14([^\0]*)")
_DAMAGED = "its EDF header is damaged"
_MAX_MARKS = 100_000


def is_edf(start: bytes) -> bool:
    """Some recorders put a date in the version field, so the header's own sizes count too."""
    counts = [field.strip() for field in (start[184:192], start[252:256])]
    sized = all(map(bytes.isdigit, counts)) and int(counts[0]) == 256 * (int(counts[1]) + 1)
    unbroken = not re.search(rb"[\r\n]", start[:256])
    return start.startswith(_BDF_MAGIC) or (unbroken and (start.startswith(_EDF_VERSION) or sized))


@dataclass(frozen=True, slots=True)
class _Records:
    """The file as a header and equal data records."""

    data: Bytes
    header: bytes
    record_bytes: int
    annotations: list[slice]
    """Where they stand in each record. The first is the record's start time."""

    def __len__(self) -> int:
        return (self.data.size - len(self.header)) // self.record_bytes

    def raw(self, first: int, stop: int) -> bytes:
        return self.data.read(
            len(self.header) + first * self.record_bytes, (stop - first) * self.record_bytes
        )

    def parse(self, first: int, stop: int) -> edfio.Edf | edfio.Bdf:
        read = edfio.read_bdf if self.header.startswith(_BDF_MAGIC) else edfio.read_edf
        return read(self.header + self.raw(first, stop), header_encoding="latin-1")

    def annotation_bytes(self, index: int) -> Iterator[bytes]:
        for span in self.annotations:
            yield self.data.read(
                len(self.header) + index * self.record_bytes + span.start, span.stop - span.start
            )

    def marks(self) -> Iterator[tuple[float, float, str]]:
        """Each annotation's onset from the first sample, its duration or 0, and its text.

        edfio would time them from the first record that it is handed.
        """
        origin_s = None
        for index in range(len(self)):
            for onset, duration, texts in _ANNOTATION.findall(b"\0".join(self.annotation_bytes(index))):
                origin_s = float(onset) if origin_s is None else origin_s
                for text in filter(None, texts.split(b"\x14")):
                    yield (
                        round(float(onset) - origin_s, 6),
                        float(duration or 0),
                        text.decode(errors="replace"),
                    )

    def onsets_s(self, record_s: float) -> Floats:
        if self.header[193:197] != b"DF+D":  # Only then may records have gaps between them.
            return np.arange(len(self), dtype=np.float64) * record_s
        onsets = np.empty(len(self))
        for index in range(len(self)):
            onset = _ONSET.match(next(self.annotation_bytes(index), b""))
            if onset is None:
                raise InputError(f"its data record {index} has no start time")
            onsets[index] = float(onset[1])
        if (np.diff(onsets) < record_s / 2).any():
            raise InputError("its data records overlap in time")
        return onsets - float(onsets[0])


def open_edf(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    with library_errors(_DAMAGED, quote=False):
        records = _split(data)
        if not len(records):
            raise InputError("it holds no samples")
        first = records.parse(0, 1)
        if not first.signals and options.kind != "ecg":
            return _open_beats(name, records.parse(0, len(records)), notes)
        if options.kind == "rr":
            raise InputError("an EDF file with signals is read as ECG; leave out --kind rr")
        leads = choose_leads([_channel(signal) for signal in first.signals], options, notes)
        signal = first.signals[leads.channels[0]]
        notes.append(RoutineNote(f"{'BDF' if isinstance(first, edfio.Bdf) else 'EDF'} {leads.listing}"))
        fs_hz = ecg_rate(signal.sampling_frequency, options.fs_hz, notes)
        record_s = signal.samples_per_data_record / fs_hz
        if not 0 < record_s < MAX_DURATION_S:
            raise ValueError("a data record cannot last so long")
        stated = int(records.header[236:244])
    if stated > len(records):
        notes.append(f"it is cut short: it holds {len(records):,} of {stated:,} data records")
    onsets_s = records.onsets_s(record_s)
    after_gaps = (np.flatnonzero(np.abs(np.diff(onsets_s) - record_s) > 0.5 / fs_hz) + 1).tolist()
    if after_gaps:
        notes.append(f"gaps between data records: {len(after_gaps):,}")

    def read(start: int, stop: int) -> Signals:
        with library_errors("its EDF data is damaged", quote=False):
            signals = records.parse(start, stop).signals
            return {channel: signals[channel].data for channel in leads.needed}

    def blocks() -> Iterator[Block]:
        step = max(1, _BLOCK_BYTES // records.record_bytes)
        for run in starmap(range, pairwise([0, *after_gaps, len(records)])):
            for record, rows in leads.blocks(read, run, step, signal.samples_per_data_record):
                yield float(onsets_s[record]), rows

    recording = ecg_recording(
        name,
        blocks,
        leads=leads.names,
        fs_hz=fs_hz,
        unit=leads.unit,
        start_t=_start_t(first),
        duration_s=float(onsets_s[-1]) + record_s,
        notes=notes,
    )
    return replace(recording, segments=lambda: _segments(records))


def read_segments(data: Bytes) -> tuple[list[Part], float]:
    """Those of a file that may hold nothing else, such as a hypnogram; and its start, or 0."""
    with library_errors(_DAMAGED, quote=False):
        records = _split(data)
        return _segments(records), _start_t(records.parse(0, 1))


def _segments(records: _Records) -> list[Part]:
    """The annotations that have a duration. If none has, each lasts until the next."""
    marks = sorted(islice(records.marks(), _MAX_MARKS + 1))
    if not 0 < len(marks) <= _MAX_MARKS:
        raise InputError(
            f"it has {f'over {_MAX_MARKS:,}' if marks else 'no'} annotations to take as segments"
        )
    if lasting := [Part(text, at_s, at_s + length_s) for at_s, length_s, text in marks if length_s]:
        return lasting
    next_s = dict(pairwise([*sorted({at_s for at_s, _, _ in marks}), math.inf]))
    return [Part(text, at_s, next_s[at_s]) for at_s, _, text in marks]


def _open_beats(name: str, edf: edfio.Edf | edfio.Bdf, notes: list[str]) -> Recording:
    """An EDF+ file of annotations alone, in which a beat is one of WFDB's symbols."""
    annotations = Annotations.of("edf", [(one.onset, one.text, one.text) for one in edf.annotations])
    if (beats := int(annotations.is_beat.sum())) < 2:
        raise InputError("it holds no signal, and its annotations are not beats")
    notes.append(RoutineNote(f"{beats:,} beats from its EDF+ annotations"))
    return rr_recording(name, *annotations.intervals(), start_t=_start_t(edf), notes=notes)


def _channel(signal: edfio.EdfSignal | edfio.BdfSignal) -> Channel:
    try:
        calibrated = signal.physical_min != signal.physical_max and signal.digital_min != signal.digital_max
    except ValueError:  # A damaged field matters only if its channel is read.
        calibrated = False
    unit = _text(signal.physical_dimension) if calibrated else ""
    return Channel(_text(signal.label), unit, signal.sampling_frequency)


def _split(data: Bytes) -> _Records:
    """The header is 256 bytes, then 256 per signal: all the labels first, and the sample counts ninth."""
    count = int(data.read(252, 4))
    header = data.read(0, 256 * (max(count, 0) + 1))
    if not header.startswith(_BDF_MAGIC):
        header = _EDF_VERSION + header[8:]
    sample_bytes = 3 if header.startswith(_BDF_MAGIC) else 2
    sizes = [sample_bytes * int(header[at : at + 8]) for at in range(256 + 216 * count, 256 + 224 * count, 8)]
    if min(sizes) < 0 or int(header[184:192]) != len(header):
        raise ValueError("the sizes in the header disagree")
    labels = [header[at + 1 : at + 16].strip() for at in range(256, 256 + 16 * count, 16)]
    spans = starmap(slice, pairwise([0, *accumulate(sizes)]))
    annotations = [span for span, label in zip(spans, labels, strict=True) if label == b"DF Annotations"]
    return _Records(data, header, sum(sizes), annotations)


def _text(field: str) -> str:
    """The standard says ASCII; recorders write µ in Latin-1 or in UTF-8."""
    return field.replace("Âµ", "µ").replace("Î¼", "µ").strip("\0 ")


def _start_t(edf: edfio.Edf | edfio.Bdf) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            return edf.startdatetime.replace(tzinfo=UTC).timestamp()
    except (ValueError, IndexError, OverflowError):  # The date is withheld, or unreadable.
        return 0.0
