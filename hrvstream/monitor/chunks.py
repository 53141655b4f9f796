"""What goes into a `Monitor`. A chunk that could be built is valid."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.beats import MAX_LEADS as MAX_LEADS
from hrvstream.ecg.trace import MAX_FS_HZ as MAX_FS_HZ
from hrvstream.errors import InputError

Unit = Literal["mV", "uV", "V", "adc"]

MV_PER_UNIT: dict[str, float] = {"mV": 1.0, "uV": 1e-3, "V": 1e3, "adc": 1.0}
MIN_FS_HZ = 100.0
MAX_T_S = 1e10  # The year 2286. A larger value is a time in ms, µs or ns.
MAX_LEAD_NAME = 32
UNNAMED_LEAD = "ECG"

_STREAM_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")
_assign = object.__setattr__  # A chunk is frozen.


def check_stream_id(stream: str) -> str:
    """Return `stream`, or refuse it if it could not stand in a topic or a metric label."""
    if not _STREAM_ID.fullmatch(stream):
        raise InputError(
            f"stream id {stream[:80]!r} must be 1 to 64 letters, digits, '_' or '-'", "bad_stream_id"
        )
    return stream


@dataclass(frozen=True, slots=True, init=False, eq=False)
class EcgChunk:
    """Consecutive samples of one lead or of several. NaN (or None) is a missing sample.

    `samples` is a list of numbers, or a mapping from each lead's name to its samples, all of one length.
    `fs_hz` is their rate, from 100 to 2,000, and `unit` is `mV`, `uV`, `V` or `adc`.
    `t` is the first sample's time in Unix seconds. Without it, chunks are taken as contiguous.
    `seq` counts chunks, and reveals losses and repeats. Anything else raises `InputError`.

    >>> chunk = EcgChunk({"II": [0.1, 0.2], "V": [0.3, None]}, 250, t=0.0)
    >>> list(chunk.leads), chunk.samples.tolist()
    (['II', 'V'], [0.1, 0.2])
    """

    samples: Floats
    """Those of the first lead."""
    leads: dict[str, Floats]
    """Every lead, by name. A lead that was given without one is called `ECG`."""
    fs_hz: float
    unit: Unit
    t: float | None
    seq: int | None

    def __init__(
        self,
        samples: ArrayLike | Mapping[str, ArrayLike],
        fs_hz: float,
        *,
        unit: str = "mV",
        t: float | None = None,
        seq: int | None = None,
    ) -> None:
        if unit not in MV_PER_UNIT:
            raise InputError(f"unknown unit {unit[:20]!r}: use mV, uV, V or adc", "unknown_unit")
        if not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
            raise InputError(
                f"a sampling rate of {fs_hz:g} Hz is outside {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz",
                "unsupported_rate",
            )
        if not isinstance(samples, np.ndarray) and isinstance(samples, Mapping):  # The second test is slow.
            leads = _leads(samples)
            first = next(iter(leads.values()))
        else:
            first = _vector(samples, "samples")
            leads = {UNNAMED_LEAD: first}
        _assign_place(self, t, seq)
        _assign(self, "samples", first)
        _assign(self, "leads", leads)
        _assign(self, "fs_hz", float(fs_hz))
        _assign(self, "unit", unit)


@dataclass(frozen=True, slots=True, init=False, eq=False)
class RrChunk:
    """Consecutive RR intervals. `t` is when the last one ended, in Unix seconds.

    `contact=False` says that the sensor is off the skin; any intervals that come with it are ignored.
    """

    rr_ms: Floats
    t: float | None
    seq: int | None
    contact: bool

    def __init__(
        self, rr_ms: ArrayLike, *, t: float | None = None, seq: int | None = None, contact: bool = True
    ) -> None:
        _assign(self, "rr_ms", _vector(rr_ms, "rr_ms"))
        _assign(self, "contact", contact)
        _assign_place(self, t, seq)


Chunk = EcgChunk | RrChunk


def _leads(given: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    if not 1 <= len(given) <= MAX_LEADS:
        raise InputError(f"leads must hold 1 to {MAX_LEADS} leads, not {len(given)}")
    for name in given:
        if not (isinstance(name, str) and 0 < len(name) <= MAX_LEAD_NAME and name.isprintable()):
            raise InputError(
                f"a lead's name must be 1 to {MAX_LEAD_NAME} printable characters, not {str(name)[:40]!r}"
            )
    leads = {name: _vector(values, f"lead {name!r}") for name, values in given.items()}
    if len({len(values) for values in leads.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(values)}" for name, values in leads.items())
        raise InputError(f"all leads must have the same number of samples: {lengths}")
    return leads


def _vector(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a list of numbers") from error
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers")
    return array


def _assign_place(chunk: Chunk, t: float | None, seq: int | None) -> None:
    if t is not None and not (math.isfinite(t) and abs(t) <= MAX_T_S):
        raise InputError(f"t = {t:g} is not a time in Unix seconds; is it in ms, µs or ns?", "bad_time")
    if seq is not None and not 0 <= seq < 2**63:
        raise InputError("seq must be a whole number from 0 to 2^63 - 1")
    _assign(chunk, "t", None if t is None else float(t))
    _assign(chunk, "seq", None if seq is None else int(seq))
