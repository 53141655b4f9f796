"""What the rows under a waveform say of it: its rate, its scale, and which of its samples are no signal.

OBX|1|NA|131330^MDC_ECG_ELEC_POTL_II^MDC|1.1|-41^-32768^-38|uV   the waveform
OBX|2|NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|1.1.1|240                an attribute
OBX|3|NR|68323^MDC_ATTR_DATA_RANGE^MDC|1.1.2|-32751^32767
OBX|4|NM|197376^MDC_EVT_DATA_INVALID^MDC|1.1.2.1|-32768          a marker, which may be at any depth
"""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.hl7.messages import Segment
from hrvstream.monitor.chunks import MV_PER_UNIT, Unit
from hrvstream.units import PER_SECOND, TimeUnit, time_unit, voltage_unit

MV_DECIMALS = 9  # Scaling leaves float dust, which would treble the size of the samples as JSON.
NARROWEST_RANGE_MV = 0.1  # No ECG fits in less, so such a range is in some other unit than the samples.

# Attributes go by their names, since the codes vary from one maker to the next.
_RATE = ("MDC_ATTR_SAMP_RATE", "MDC_ATTR_SAMPLE_RATE")
_PERIOD = ("MDC_ATTR_TIME_PD_SAMP",)
_RESOLUTION = ("MDC_ATTR_NU_MSMT_RES", "MDC_ATTR_SA_MSMT_RES")
_RANGE = ("MDC_ATTR_DATA_RANGE",)
_MARKER = ("MDC_EVT_INOP", "MDC_EVT_DATA_INVALID", "MDC_EVT_DATA_MISSING")
_NAME_OF_CODE = {  # For a row that has no name
    "68320": "MDC_ATTR_SAMPLE_RATE",
    "67981": "MDC_ATTR_TIME_PD_SAMP",
    "67945": "MDC_ATTR_SA_MSMT_RES",
    "68323": "MDC_ATTR_DATA_RANGE",
    "197376": "MDC_EVT_DATA_INVALID",
    "197378": "MDC_EVT_DATA_MISSING",
}
_KNOWN = frozenset((*_RATE, *_PERIOD, *_RESOLUTION, *_RANGE, *_MARKER))
_FLAGS = (0, 1)  # Some gateways send MDC_EVT_INOP as a flag. These are ordinary samples, never to be masked.
_MDC_VOLTAGES: dict[str, Unit] = {
    "MDC_DIM_MILLI_VOLT": "mV",
    "MDC_DIM_MICRO_VOLT": "uV",
    "MDC_DIM_VOLT": "V",
    "MDC_DIM_DIMLESS": "adc",
    "266418": "mV",
    "266419": "uV",
    "266400": "V",
    "262656": "adc",
}
_MDC_TIMES: dict[str, TimeUnit] = {
    "MDC_DIM_SEC": "s",
    "MDC_DIM_MILLI_SEC": "ms",
    "MDC_DIM_MICRO_SEC": "us",
    "264320": "s",
    "264338": "ms",
    "264339": "us",
}


def attribute_name(row: Segment) -> str | None:
    """None if the row is no attribute that is read here."""
    code, label = row.text(3), row.text(3, 2)
    name = label if label in _KNOWN else code if label else _NAME_OF_CODE.get(code, code)
    return name if name in _KNOWN else None


def is_marker(name: str) -> bool:
    """Whether the attribute gives a value that stands for a missing sample."""
    return name in _MARKER


@dataclass(frozen=True, slots=True)
class WaveformRow:
    """A waveform's OBX, with what applies to it."""

    segment: Segment
    lead: str
    request: Segment
    attributes: list[tuple[str, Segment]]

    def named(self, names: tuple[str, ...]) -> list[Segment]:
        return [row for name, row in self.attributes if name in names]


def may_be_voltage(row: WaveformRow) -> bool:
    try:
        _scale(row)
    except InputError:
        return False
    return True


def read_rate(row: WaveformRow) -> float:
    what = f"the sampling rate of lead {row.lead}"
    _, at, after_at = row.segment.text(3, 2).rpartition("@")
    if stated := row.named(_RATE):
        fs_hz = _number(stated[0].text(5), what)
    elif periods := row.named(_PERIOD):
        fs_hz = _rate_of_period(periods[0], row.lead)
    else:
        fs_hz = _number(after_at, what) if at else 0.0
    if not 0 < fs_hz < 1e6:
        raise InputError(
            f"lead {row.lead} has no sampling rate: it needs a row {_RATE[0]} or {_PERIOD[0]}",
            "unsupported_rate",
        )
    return fs_hz


def read_samples(row: WaveformRow, doubts: list[str]) -> tuple[Floats, Unit]:
    """In mV, unless they are uncalibrated. What the sender should hear of is added to `doubts`."""
    tokens = row.segment.raw(5).split(row.segment.delimiters[1])
    try:
        samples = np.array([token or "nan" for token in tokens] if "" in tokens else tokens, dtype=np.float64)
    except ValueError:
        raise InputError(f"the samples of lead {row.lead} (OBX-5) are not all numbers") from None
    if markers := {value for one in row.named(_MARKER) for value in _numbers(one)}.difference(_FLAGS):
        samples[np.isin(samples, list(markers))] = np.nan
    mv_per_count = _scale(row)
    for stated in row.named(_RANGE)[:1]:
        _mask_outside(samples, stated, mv_per_count, row.lead, doubts)
    return (samples, "adc") if mv_per_count is None else (np.round(samples * mv_per_count, MV_DECIMALS), "mV")


def _rate_of_period(row: Segment, lead: str) -> float:
    """A period is rounded: 3.333333 ms stands for 300 Hz, and so does 3.33."""
    period = _number(row.text(5), f"the sampling period of lead {lead}")
    units = [_MDC_TIMES.get(text) or time_unit(text) for text in _unit_spellings(row)]
    if not (per_second := next((PER_SECOND[unit] for unit in units if unit), None)):
        raise InputError(
            f"the sampling period of lead {lead} needs a unit of time in OBX-6, such as ms", "unknown_unit"
        )
    if not 1e-6 < period / per_second < 1:
        return 0.0
    fs_hz = per_second / period
    _, digits, exponent = Decimal(repr(period)).normalize().as_tuple()
    is_whole = len(digits) >= 3 and round(per_second / round(fs_hz), -int(exponent)) == period
    return round(fs_hz) if is_whole else fs_hz


def _scale(row: WaveformRow) -> float | None:
    """The size of one count in mV, or None if the samples are uncalibrated."""
    unit, scale = None, 1.0
    if resolutions := row.named(_RESOLUTION):
        unit = _voltage(resolutions[0], row.lead)
        scale = _number(resolutions[0].text(5), f"the resolution of lead {row.lead}")
        if not scale:
            raise InputError(f"the resolution of lead {row.lead} is 0")
    if unit in (None, "adc"):
        unit = _voltage(row.segment, row.lead)
    return None if unit is None or unit == "adc" else scale * MV_PER_UNIT[unit]


def _mask_outside(
    samples: Floats, stated: Segment, mv_per_count: float | None, lead: str, doubts: list[str]
) -> None:
    """A range that is misread would blank a live ECG, so it is read in the way that keeps the most."""
    bounds = _numbers(stated)
    unit = _stated_voltage(stated)
    if mv_per_count and unit and unit != "adc":  # It may be of voltages, while the samples are counts.
        bounds = [bound * max(1.0, MV_PER_UNIT[unit] / abs(mv_per_count)) for bound in bounds]
    low, high = bounds if len(bounds) == 2 else (-math.inf, math.inf)
    outside = (samples < low) | (samples > high)
    if not outside.any():
        return
    if high <= low or (mv_per_count and (high - low) * abs(mv_per_count) < NARROWEST_RANGE_MV):
        doubts.append(f"the {_RANGE[0]} of lead {lead} is too narrow for an ECG, and is not applied")
    else:
        samples[outside] = np.nan
        doubts.append(f"lead {lead} has samples outside its {_RANGE[0]}, which are taken as missing")


def _unit_spellings(row: Segment) -> list[str]:
    return [text for text in (row.text(6, 2), row.text(6)) if text]


def _stated_voltage(row: Segment) -> Unit | None:
    units = (_MDC_VOLTAGES.get(text) or voltage_unit(text) for text in _unit_spellings(row))
    return next(filter(None, units), None)


def _voltage(row: Segment, lead: str) -> Unit | None:
    unit = _stated_voltage(row)
    if unit is None and _unit_spellings(row):
        raise InputError(f"the unit of lead {lead} (OBX-6) is not a voltage", "unknown_unit")
    return unit


def _numbers(row: Segment) -> list[float]:
    """Of all the components and repetitions of OBX-5. Other text there can equal no sample."""
    between, repetition = row.delimiters[1], row.delimiters[2]
    values = map(_finite, row.raw(5).replace(repetition, between).split(between))
    return [value for value in values if value is not None]


def _number(text: str, what: str) -> float:
    if (number := _finite(text)) is None:
        raise InputError(f"{what} is not a number")
    return number


def _finite(text: str) -> float | None:
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None
