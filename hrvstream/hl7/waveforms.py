"""The ECG in an HL7 v2 observation message: IHE's waveform layout, its variants, and Vital Recorder's.

    PV1||I|ICU^12^1                                                  the bed
    OBR|1||1|^WAVEFORM|||20200120100000.000+0100|...                 start and end of the rows below
    OBX|1|NA|131330^MDC_ECG_ELEC_POTL_II^MDC|1.1|-41^-44^-38         one lead's samples
    OBX|2|NM|0^MDC_ATTR_SAMP_RATE^MDC|1.1.1|500                      an attribute of the row with OBX-4 1.1

The PID segment is never looked at, so nothing that names a patient can get out of here.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from hrvstream.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.hl7.leads import ECG_CODES, LEAD_OF_CODE, Waveform, join_leads, lead_name, named_lead
from hrvstream.hl7.messages import Segment, read_segments, read_time, stated_zone
from hrvstream.hl7.stream_ids import stream_id_from
from hrvstream.monitor.chunks import MV_PER_UNIT, UNNAMED_LEAD, EcgChunk, Unit
from hrvstream.units import voltage_unit

MV_DECIMALS = 9  # Scaling leaves float dust, which would treble the size of the samples as JSON.

# Attributes go by their names, since the codes vary from one maker to the next.
_RATE = ("MDC_ATTR_SAMP_RATE", "MDC_ATTR_SAMPLE_RATE")
_RESOLUTION = ("MDC_ATTR_NU_MSMT_RES", "MDC_ATTR_SA_MSMT_RES")
_INVALID = ("MDC_EVT_INOP", "MDC_EVT_DATA_INVALID", "MDC_EVT_DATA_MISSING")
_FLAGS = (0, 1)  # Some gateways send MDC_EVT_INOP as a flag. These are ordinary samples, never to be masked.
_MDC_UNITS: dict[str, Unit] = {
    "MDC_DIM_MILLI_VOLT": "mV",
    "MDC_DIM_MICRO_VOLT": "uV",
    "MDC_DIM_VOLT": "V",
    "MDC_DIM_DIMLESS": "adc",
    "266418": "mV",
    "266419": "uV",
    "266400": "V",
    "262656": "adc",
}
_ECG_LABEL = re.compile(r"(?<![A-Z])E[CK]G(?![A-Z])", re.IGNORECASE)
_OTHER_LABEL = re.compile("RESP|IMPED|PACE", re.IGNORECASE)  # Measured through the ECG's electrodes


@dataclass(frozen=True, slots=True)
class BedReport:
    """What one message says."""

    stream: str | None = None
    """Named after the bed, or else after the device."""
    device: str = ""
    chunks: list[EcgChunk] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """Leads that could not join the others."""


class BedError(InputError):
    """A message is refused. `report` says whose it was."""

    def __init__(self, error: InputError, report: BedReport) -> None:
        super().__init__(str(error), error.reason)
        self.report = report


@dataclass(slots=True)
class _Row:
    """A waveform's OBX, with what applies to it."""

    segment: Segment
    lead: str
    request: Segment | None
    attributes: list[Segment]


def read_report(message: bytes, zone: tzinfo | None = None, near_t: float | None = None) -> BedReport:
    """Of one message from `split_messages`. Alarms, numerics and other waveforms give no chunks.

    `zone` and `near_t` are for times that name no zone: see `read_time`. Raises `BedError`.
    """
    sender = BedReport()
    try:
        header, *segments = read_segments(message)
        sender = _sender(header, segments)
        if not header.text(9):
            raise InputError("MSH-9 gives no message type")
        if header.text(9) != "ORU":
            return sender
        zone = stated_zone(header.text(7)) or zone
        with np.errstate(all="ignore"):  # Scaling may overflow; the monitor takes infinity as missing.
            waveforms = [_waveform(row, zone, near_t) for row in _ecg_rows(segments) if row.segment.raw(5)]
            return BedReport(sender.stream, sender.device, *join_leads(waveforms))
    except InputError as error:
        raise BedError(error, sender) from None


def _sender(header: Segment, segments: list[Segment]) -> BedReport:
    equipment = (one.text(18) for one in segments if one.name == "OBX")
    device = header.text(3, 2) or next(filter(None, equipment), "")
    visits = [one for one in segments if one.name == "PV1"]
    if len({visit.raw(3) for visit in visits}) > 1:
        raise InputError("the message covers several beds; send one for each", "unsupported_format")
    place = [visits[0].text(3, component) for component in (1, 2, 3)] if visits else []
    if visits and header.delimiters[1] in visits[0].raw(3) and not any(place[1:]):
        place.append(device)  # A unit with no room and no bed, which many monitors share.
    name = "-".join(filter(None, place)) or device
    return BedReport(stream_id_from(name) if name else None, device)


def _ecg_rows(segments: list[Segment]) -> Iterator[_Row]:
    groups: list[tuple[Segment | None, list[Segment]]] = [(None, [])]
    for segment in segments:
        if segment.name == "OBR":
            groups.append((segment, []))
        elif segment.name == "OBX":
            groups[-1][1].append(segment)
    for request, rows in groups:
        # Channels may share a sub-id, so an attribute belongs to the last waveform that had it.
        attributes: dict[str, list[Segment]] = defaultdict(list)
        seen: set[str] = set()
        found: dict[tuple[str, str], _Row] = {}
        for row in rows:
            sub_id = row.raw(4)
            if row.raw(2) != "NA":
                attributes[sub_id.rpartition(".")[0] or sub_id].append(row)
                continue
            if sub_id in seen:
                attributes[sub_id] = []
            seen.add(sub_id)
            if (lead := _lead(row)) is None:
                continue
            if (lead, row.text(14)) in found:  # Two channels of one name, at one time
                lead = f"{lead[:26]} {len(found) + 1}"
            found[lead, row.text(14)] = _Row(row, lead, request, attributes[sub_id])
        yield from found.values()


def _lead(row: Segment) -> str | None:
    """None if the waveform is not an ECG. Its name counts for more than its code, which gateways make up."""
    code, label = row.text(3), row.text(3, 2)
    if code == "ECG_WAV":  # Vital Recorder: device/track@rate
        track = label.rpartition("/")[2].partition("@")[0]
        return named_lead(track) or lead_name(track) or UNNAMED_LEAD
    if label.upper().startswith("MDC_ECG_") and (lead := named_lead(label)):
        return lead
    if code in ECG_CODES and (label == "MDC_ECG_ELEC_POTL" or not label.startswith("MDC_")):
        return named_lead(label) or LEAD_OF_CODE.get(code, UNNAMED_LEAD)
    label = label or code
    if _ECG_LABEL.search(label) and not _OTHER_LABEL.search(label):
        if label in ("MDC_ECG_ELEC_POTL", "MDC_ECG_LEAD"):
            return UNNAMED_LEAD
        return None if label.startswith("MDC_") else named_lead(label) or lead_name(label)
    return None


def _waveform(row: _Row, zone: tzinfo | None, near_t: float | None) -> Waveform:
    samples, unit = _samples(row)
    request = row.request or Segment([], row.segment.delimiters)
    start, end = (
        read_time(text, where, zone, near_t) if text else None
        for text, where in ((request.text(7), "OBR-7"), (request.text(8), "OBR-8"))
    )
    fs_hz = _rate(row)
    if fs_hz is None or not 0 < fs_hz < 1e6:
        raise InputError(
            f"lead {row.lead} has no sampling rate: it needs a row {_RATE[0]}", "unsupported_rate"
        )
    if own := row.segment.text(14):  # The standard lets a row overrule its OBR, often less exactly.
        own_t = read_time(own, "OBX-14", zone, near_t)
        is_coarser = start is not None and own_t.is_integer() and abs(own_t - start) < 1
        start = start if is_coarser or own_t == end else own_t
    if start is None and end is not None:
        start = end - len(samples) / fs_hz
    return Waveform(row.lead, samples, fs_hz, unit, start)


def _rate(row: _Row) -> float | None:
    if stated := _attributes(row, _RATE):
        return _number(stated[0].text(5), f"the sampling rate of lead {row.lead}")
    _, at, rate = row.segment.text(3, 2).rpartition("@")
    return _number(rate, f"the sampling rate of lead {row.lead}") if at else None


def _samples(row: _Row) -> tuple[Floats, Unit]:
    """In mV, unless they are uncalibrated."""
    tokens = row.segment.raw(5).split(row.segment.delimiters[1])
    try:
        samples = np.array([token or "nan" for token in tokens] if "" in tokens else tokens, dtype=np.float64)
    except ValueError:
        raise InputError(f"the samples of lead {row.lead} (OBX-5) are not all numbers") from None
    stated = (one.text(5) for one in _attributes(row, _INVALID))
    invalid = {_number(text, f"the invalid value of lead {row.lead}") for text in stated if text}
    if invalid := invalid.difference(_FLAGS):
        samples[np.isin(samples, list(invalid))] = np.nan
    unit, scale = None, 1.0
    if resolutions := _attributes(row, _RESOLUTION):
        unit = _unit(resolutions[0], row.lead)
        scale = _number(resolutions[0].text(5), f"the resolution of lead {row.lead}")
        if not scale:
            raise InputError(f"the resolution of lead {row.lead} is 0")
    if unit in (None, "adc"):
        unit = _unit(row.segment, row.lead)
    if unit is None or unit == "adc":
        return samples, "adc"
    return np.round(samples * (scale * MV_PER_UNIT[unit]), MV_DECIMALS), "mV"


def _attributes(row: _Row, names: tuple[str, ...]) -> list[Segment]:
    return [one for one in row.attributes if one.text(3, 2) in names or one.text(3) in names]


def _unit(segment: Segment, lead: str) -> Unit | None:
    spellings = [text for text in (segment.text(6, 2), segment.text(6)) if text]
    for text in spellings:
        if unit := _MDC_UNITS.get(text) or voltage_unit(text):
            return unit
    if spellings:
        raise InputError(f"the unit of lead {lead} (OBX-6) is not a voltage", "unknown_unit")
    return None


def _number(text: str, what: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{what} is not a number")
