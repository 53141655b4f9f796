"""An episode's strip as a file that `analyze` and other programs read. Neither kind holds a name or a note.

WFDB is written here and not by its package, whose import would take seconds of a running engine's time.
"""

import io
import math
import re
import struct
import zipfile
from datetime import UTC, datetime

import edfio
import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Floats
from hrvstream.engine.alarm_log.blocks import MISSING, Storage, as_counts
from hrvstream.engine.alarm_log.episodes import Episode
from hrvstream.engine.alarm_log.history import SYMBOLS
from hrvstream.engine.alarm_log.strips import EcgStrip, RrStrip
from hrvstream.recordings.annotations import GAP, SYMBOL_OF_CODE
from hrvstream.recordings.channels import best_first, is_ecg_label

INTERVAL_TICKS_HZ = 1_000_000
_EDF_LARGEST = 9e6  # It has eight characters for each end of a signal's range.
_EDF_DIGITAL = 2**15 - 1
_EDF_YEARS = range(1985, 2085)
_COMMENT, _NOISE = '"', "~"
_SKIP, _AUX = 59, 63

_Mark = tuple[float, str, str]
"""Seconds from the start, a symbol of WFDB's, and any text."""


def as_edf(episode: Episode, strip: EcgStrip | RrStrip) -> tuple[str, bytes]:
    """The file's name and content. EDF has no missing sample, so a lead with any gets a lead-off channel."""
    signals, record_s = _edf_signals(strip) if isinstance(strip, EcgStrip) else ([], None)
    start = _start(strip)
    is_dated = start is not None and start.year in _EDF_YEARS
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date() if start and is_dated else None),
        starttime=start.time() if start and is_dated else None,
        data_record_duration=record_s,
        annotations=[
            edfio.EdfAnnotation(round(at_s, 6), None, text or symbol)
            for at_s, symbol, text in _marks(episode, strip)
        ],
    )
    return f"{record_name(episode)}.edf", edf.to_bytes()


def as_wfdb(episode: Episode, strip: EcgStrip | RrStrip) -> tuple[str, bytes]:
    """The name and content of a zip file that holds the record."""
    return f"{record_name(episode)}.zip", zipped(wfdb_files(episode, strip))


def wfdb_files(episode: Episode, strip: EcgStrip | RrStrip) -> dict[str, bytes]:
    name, start, files = record_name(episode), _start(strip), {}
    dated = f" {start:%H:%M:%S.%f %d/%m/%Y}" if start else ""
    if isinstance(strip, EcgStrip):
        fs_hz = strip.fs_hz
        storage, gain, counts = _wfdb_counts(np.column_stack(list(strip.leads.values())))
        bits, unit = 8 * counts.itemsize, "adu" if strip.unit == "adc" else strip.unit
        lines = [f"{name} {counts.shape[1]} {fs_hz:.12g} {len(counts)}{dated}"]
        for label, lead in zip(labels(list(strip.leads)), counts.T, strict=True):
            checksum = (int(lead.sum(dtype=np.int64)) + 2**15) % 2**16 - 2**15
            lines.append(f"{name}.dat {bits} {gain:.12g}(0)/{unit} {bits} 0 {lead[0]} {checksum} 0 {label}")
        lines += [f"# Signal {number} was sent as: {plain(lead)}" for number, lead in enumerate(strip.leads)]
        files[f"{name}.dat"] = counts.astype(storage).tobytes()
    else:
        fs_hz, lines = INTERVAL_TICKS_HZ, [f"{name} 0 {INTERVAL_TICKS_HZ} 0{dated}"]
    lines.append(
        f"# {episode.name}: {plain(episode.message)}. The beats are labelled by hrvstream, unaudited."
    )
    files[f"{name}.hea"] = "".join(f"{line}\n" for line in lines).encode()
    files[f"{name}.qrs"] = _annotation_file(_marks(episode, strip), fs_hz)
    return files


def zipped(files: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return packed.getvalue()


def record_name(episode: Episode) -> str:
    """Only what WFDB allows in one."""
    return re.sub(r"[^A-Za-z0-9_]", "_", f"{episode.stream[:24]}_{episode.name}_{episode.id[:6]}")


def _start(strip: EcgStrip | RrStrip) -> datetime | None:
    """None for a device whose clock counts from its own start."""
    return datetime.fromtimestamp(strip.t, UTC) if strip.t > 86_400 * 365 else None


def _marks(episode: Episode, strip: EcgStrip | RrStrip) -> list[_Mark]:
    marks: list[_Mark] = []
    if isinstance(strip, EcgStrip):
        marks += [(t - strip.t, SYMBOLS[kind], "") for t, kind in strip.beats]
        end_s = len(next(iter(strip.leads.values()))) / strip.fs_hz
    else:
        end_s = 0.0
        for t, rr_ms in strip.runs:  # From the intervals themselves, so that these can be read back exactly.
            start_s = max(t - strip.t, end_s + 0.002) if marks else 0.0
            marks += [((end_s + start_s) / 2, _NOISE, GAP)] * bool(marks)
            marks += [
                (at_s, SYMBOLS["unknown"], "")
                for at_s in (start_s + np.r_[0, rr_ms.cumsum()] / 1000).tolist()
            ]
            end_s = marks[-1][0]
    for t, what in ((episode.onset, "onset"), (episode.raised, "raised")):
        marks += [(t - strip.t, _COMMENT, f"{episode.name} {what}")] * (0 < t - strip.t <= end_s)
    return sorted(mark for mark in marks if mark[0] >= 0)


def labels(names: list[str]) -> list[str]:
    """A lead's name is any text. Unless all are plain and known for ECG leads, they are numbered instead."""
    are_plain = all(re.fullmatch(r"[A-Za-z0-9]{1,11}", name) and is_ecg_label(name) for name in names)
    numbers = list(range(len(names)))
    if are_plain and len({name.lower() for name in names}) == len(best_first(names, numbers)) == len(names):
        return names
    return [f"ECG{number + 1}" for number in numbers]


def plain(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text)


def _largest(values: Floats) -> float:
    return float(np.nanmax(np.abs(values), initial=1e-9))


def _wfdb_counts(values: Floats) -> tuple[Storage, float, NDArray[np.integer]]:
    storage, gain, exact = as_counts(values)
    if storage in MISSING:
        return storage, gain, np.frombuffer(exact, storage).reshape(values.shape)
    gain = 10.0 ** min(11, math.floor(math.log10(2e9 / _largest(values))))
    return "<i4", gain, np.nan_to_num(np.rint(values * gain), nan=MISSING["<i4"]).astype("<i4")


def _annotation_file(marks: list[_Mark], fs_hz: float) -> bytes:
    """In the MIT format, which `recordings.annotations` describes."""
    words, last = b"", 0
    for at_s, symbol, text in marks:
        ticks, last = round(at_s * fs_hz) - last, round(at_s * fs_hz)
        while ticks > 1023:
            skipped = min(ticks, 2**31 - 1)
            words, ticks = words + struct.pack("<3H", _SKIP << 10, *divmod(skipped, 2**16)), ticks - skipped
        words += struct.pack("<H", SYMBOL_OF_CODE.index(symbol) << 10 | ticks)
        if text:
            words += struct.pack("<H", _AUX << 10 | len(text)) + text.encode() + b"\0" * (len(text) % 2)
    return words + b"\0\0"


def _edf_signals(strip: EcgStrip) -> tuple[list[edfio.EdfSignal], float]:
    size, record_s = _edf_record(strip.fs_hz)
    fs_hz, signals, flags = size / record_s, [], []
    divisor = 10.0 ** max(0, math.ceil(math.log10(max(map(_largest, strip.leads.values())) / _EDF_LARGEST)))
    for label, (name, samples) in zip(labels(list(strip.leads)), strip.leads.items(), strict=True):
        samples = np.pad(samples / divisor, (0, -len(samples) % size), constant_values=np.nan)
        is_missing = np.isnan(samples)
        samples[is_missing] = 0.0 if is_missing.all() else samples[~is_missing][0]
        physical, digital = _edf_ranges(samples)
        signals.append(
            edfio.EdfSignal(
                *(samples, fs_hz),
                label=label,
                transducer_type=plain(name),
                physical_dimension=strip.unit if strip.unit != "adc" and divisor == 1 else "",
                physical_range=physical,
                digital_range=(-digital, digital),
                prefiltering=f"{strip.unit} divided by {divisor:g}" * (divisor > 1),
            )
        )
        if is_missing.any():
            flag, name = is_missing.astype(np.float64), f"LOFF {label}"
            flags.append(
                edfio.EdfSignal(flag, fs_hz, label=name, physical_range=(0, 1), digital_range=(0, 1))
            )
    return signals + flags, record_s


def _edf_ranges(samples: Floats) -> tuple[tuple[float, float], int]:
    """The physical range, and the largest digital value. If it can be, a step is one of the device's own."""
    storage, per_unit, _ = as_counts(samples)
    if storage == "<i2" and _largest(samples) <= (units := _EDF_DIGITAL // per_unit):
        return (-units, units), round(units * per_unit)
    low, high = math.floor(1e4 * samples.min()) - 1, math.ceil(1e4 * samples.max()) + 1
    return (low / 1e4, high / 1e4), _EDF_DIGITAL


def _edf_record(fs_hz: float) -> tuple[int, float]:
    """A short data record, so that little is added to fill the last. Its duration has eight characters."""
    sizes = range(math.ceil(fs_hz / 10), math.ceil(fs_hz) + 1)
    size = min(sizes, key=lambda size: round(abs(round(size / fs_hz, 6) * fs_hz / size - 1), 12))
    return size, round(size / fs_hz, 6)
