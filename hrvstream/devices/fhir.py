"""HL7 FHIR Observations with `valueSampledData`, in R4 and R5, alone or in a Bundle."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct, field

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.devices.payloads import Decoded, Limits, Parser, Remark, convert, iso_time, known_unit, words
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.hl7.leads import (
    ANY_LEAD_CODE,
    ECG_CODES,
    LEAD_OF_CODE,
    SAME_RATE,
    Waveform,
    describe_left_out,
    join_leads,
    lead_name,
    named_lead,
)
from hrvstream.hl7.stream_ids import stream_id_from
from hrvstream.monitor.chunks import MAX_LEADS, UNNAMED_LEAD, EcgChunk, Unit
from hrvstream.units import PER_SECOND, time_unit, voltage_unit

_LOINC_ECG_STUDY = "11524-6"
_ECG_TEXT = re.compile(r"e[ck]g|electrocardio|^(?:lead )?(?:i{1,3}|av[rlf]|v[1-6])$", re.IGNORECASE)
_NO_NUMBER = frozenset("ELU")  # Error, below the lower limit, above the upper limit
_WITHDRAWN = ("entered-in-error", "cancelled")


class _Coding(Struct):
    code: str = ""
    display: str = ""


class _Concept(Struct):
    coding: list[_Coding] = []
    text: str = ""

    @property
    def codes(self) -> set[str]:
        return {coding.code for coding in self.coding}

    @property
    def texts(self) -> list[str]:
        return [*(coding.display for coding in self.coding), self.text, *sorted(self.codes)]

    @property
    def lead(self) -> str:
        """One name for every waveform of this code, and another for every other code."""
        coded = (LEAD_OF_CODE.get(code) for code in sorted(self.codes))
        own_code = min(self.codes - {"", ANY_LEAD_CODE, _LOINC_ECG_STUDY}, default="")
        names = (*map(named_lead, self.texts), *coded, lead_name(own_code), UNNAMED_LEAD)
        return next(filter(None, names))

    @property
    def is_ecg(self) -> bool:
        return (
            bool(self.codes & ECG_CODES)
            or _LOINC_ECG_STUDY in self.codes
            or any(map(_ECG_TEXT.search, self.texts))
        )


class _Quantity(Struct):
    value: float = 0.0
    unit: str = ""
    code: str = ""

    @property
    def voltage(self) -> Unit | None:
        return voltage_unit(self.code) or voltage_unit(self.unit)

    @property
    def ecg_unit(self) -> Unit:
        """The specification's own ECG example has no unit; "1" is UCUM's way to say so."""
        stated = self.code or self.unit
        return self.voltage or ("adc" if stated in ("", "1") else known_unit(stated))


class _SampledData(Struct, rename="camel"):
    origin: _Quantity | None = None  # Required, but another signal's lack of it must not refuse the ECG.
    dimensions: int = 1
    factor: float = 1.0
    lower_limit: float | None = None
    upper_limit: float | None = None
    period: float | None = None  # R4, in ms
    interval: float | None = None  # R5
    interval_unit: str = ""
    offsets: str | None = None
    data: str = ""


class _Component(Struct, rename="camel", kw_only=True):
    code: _Concept = field(default_factory=_Concept)
    value_sampled_data: _SampledData | None = None


class _Period(Struct):
    start: str | None = None


class _Identifier(Struct):
    value: str = ""


class _Reference(Struct):
    reference: str | None = None
    identifier: _Identifier | None = None

    @property
    def id(self) -> str | None:
        """Of "Patient/12", with or without a server and a version; of "urn:uuid:..."; or the identifier."""
        if self.reference:  # Ids may hold points.
            return re.split("[/:]", self.reference[:300].partition("/_history")[0])[-1].replace(".", "_")
        return stream_id_from(self.identifier.value) if self.identifier and self.identifier.value else None


class _Observation(_Component, rename="camel", kw_only=True):
    status: str = ""
    subject: _Reference | None = None
    device: _Reference | None = None
    effective_date_time: str | None = None
    effective_instant: str | None = None
    effective_period: _Period | None = None
    component: list[_Component] = []


class _Coded(Struct):
    """Just enough of an Observation to tell whether it is an ECG."""

    code: _Concept = field(default_factory=_Concept)
    component: list["_Coded"] = []


class _Entry(Struct):
    resource: dict[str, Any] = {}  # Of any type, so it is checked only once it is known to be an Observation.


class _Resource(_Observation, rename="camel", kw_only=True):
    resource_type: str
    entry: list[_Entry] = []


class FhirDecoder:
    def __init__(self, settings: FeedSettings, limits: Limits) -> None:
        self._parse: Parser[_Resource] = Parser(_Resource, limits)
        self._code = settings.code
        self._limits = limits

    def __call__(self, _: str, payload: bytes) -> list[Decoded]:
        """In a Bundle, an Observation that is refused costs only itself."""
        decoded: list[Decoded] = []
        waveforms: dict[str | None, list[Waveform]] = {}
        unknown: dict[str | None, str] = {}
        for observation in self._observations(payload):
            if isinstance(observation, InputError):
                decoded.append((None, observation))
            elif observation.status not in _WITHDRAWN:
                device = next((r.id for r in (observation.subject, observation.device) if r and r.id), None)
                try:
                    if parts := self._ecg_parts(observation):
                        found = _waveforms(parts, _start_t(observation), self._limits)
                        waveforms.setdefault(device, []).extend(found)
                    elif self._code is None and (doubt := _unknown_voltage(observation)):
                        unknown.setdefault(device, doubt)
                except InputError as error:
                    decoded.append((device, error))
        for device, found in waveforms.items():
            decoded += [(device, part) for part in _joined(found)]
        for device, doubt in unknown.items():
            decoded.append(
                (device, Remark("ignored_field", doubt) if device in waveforms else InputError(doubt))
            )
        return decoded

    def _observations(self, payload: bytes) -> Iterator[_Observation | InputError]:
        resource = self._parse(payload)
        if resource.resource_type == "Observation":
            yield resource
        elif resource.resource_type == "Bundle":
            for entry in resource.entry:
                if entry.resource.get("resourceType") == "Observation":
                    try:
                        yield convert(entry.resource, _Observation)
                    except InputError as error:
                        if self._may_be_ecg(entry.resource):
                            yield error
        else:
            raise InputError(
                f"resourceType must be Observation or Bundle, not {resource.resource_type[:40]!r}"
            )

    def _may_be_ecg(self, resource: dict[str, Any]) -> bool:
        try:
            coded = convert(resource, _Coded)
        except InputError:
            return True
        return any(one.code.is_ecg or self._code in one.code.codes for one in (coded, *coded.component))

    def _ecg_parts(self, observation: _Observation) -> list[_Component]:
        """Other vital signs on the same topic are passed over."""
        parts = _sampled_parts(observation)
        if self._code is not None:
            return [part for part in parts if self._code in part.code.codes]
        coded = [part for part in parts if part.code.is_ecg]
        if coded or not parts:
            return coded
        first = parts[0]
        if not first.code.codes:  # Nothing says whether the next part is another lead, or more of this one.
            return [first] if observation.code.is_ecg or _is_voltage(first) else []
        if not observation.code.is_ecg:
            return []
        return [part for part in parts if part.code.codes == first.code.codes or _is_voltage(part)]


def _sampled_parts(observation: _Observation) -> list[_Component]:
    return [part for part in (observation, *observation.component) if part.value_sampled_data is not None]


def _is_voltage(part: _Component) -> bool:
    sampled = part.value_sampled_data
    return bool(sampled and sampled.origin and sampled.origin.voltage)


def _unknown_voltage(observation: _Observation) -> str | None:
    """It could be an EEG, so it is not taken; but nor is it passed over in silence."""
    parts = _sampled_parts(observation)
    if not parts or not _is_voltage(parts[0]):
        return None
    code = min(parts[0].code.codes)[:40]
    return f"the code {code!r} is not known as an ECG; if it is one, set code for this feed"


def _joined(waveforms: list[Waveform]) -> list[EcgChunk | Remark | InputError]:
    try:
        chunks, left_out = join_leads(waveforms)
    except InputError as error:
        return [error]
    return [*chunks, Remark("ignored_field", describe_left_out(left_out))] if left_out else [*chunks]


def _start_t(observation: _Observation) -> float | None:
    period = observation.effective_period
    text = observation.effective_date_time or observation.effective_instant or (period and period.start)
    return iso_time(text) if text else None


def _waveforms(parts: list[_Component], t: float | None, limits: Limits) -> list[Waveform]:
    """One for each lead. Components of one code follow on from each other, as HealthKitOnFHIR cuts them."""
    pieces: dict[str, list[Waveform]] = {}
    for part in parts:
        for piece in _dimensions(part, t, limits):
            pieces.setdefault(piece.lead, []).append(piece)
    for lead, (first, *rest) in pieces.items():
        if any(one.unit != first.unit or abs(one.fs_hz / first.fs_hz - 1) > SAME_RATE for one in rest):
            raise InputError(f"the components of lead {lead} differ in rate or unit", "unsupported_format")
    return [replace(run[0], samples=np.concatenate([one.samples for one in run])) for run in pieces.values()]


def _dimensions(part: _Component, t: float | None, limits: Limits) -> list[Waveform]:
    """Each dimension is a lead, unless the code names one lead: that is then the first."""
    sampled, lead = part.value_sampled_data, part.code.lead
    assert sampled is not None
    if sampled.origin is None:
        raise InputError("valueSampledData has no `origin`")
    if sampled.dimensions < 1:
        raise InputError("dimensions must be 1 or more")
    tokens = words(sampled.data, limits)
    if len(tokens) % sampled.dimensions:
        raise InputError(f"{len(tokens)} values do not divide into {sampled.dimensions} dimensions")
    fs_hz, first_s = _timing(sampled, len(tokens) // sampled.dimensions, limits)
    count = min(sampled.dimensions, MAX_LEADS) if lead == UNNAMED_LEAD else 1
    return [
        Waveform(
            f"{lead} {index + 1}" if index else lead,
            _values(tokens[index :: sampled.dimensions], sampled, sampled.origin.value),
            fs_hz,
            sampled.origin.ecg_unit,
            None if t is None else t + first_s,
        )
        for index in range(count)
    ]


def _values(tokens: list[str], sampled: _SampledData, origin: float) -> Floats:
    """A clipped sample is put at its limit, so that an R wave that is too tall stays an R wave."""
    if _NO_NUMBER.isdisjoint(tokens):
        return _numbers(tokens, "data") * sampled.factor + origin
    values = _numbers(["nan" if token in _NO_NUMBER else token for token in tokens], "data")
    values = values * sampled.factor + origin
    is_measured = np.isfinite(values)
    measured = values[is_measured]
    for mark, sign, limit in (("U", 1, sampled.upper_limit), ("L", -1, sampled.lower_limit)):
        clipped = np.array([token == mark for token in tokens])
        edges = [float((sign * measured).max())] if len(measured) else []
        # Senders give the limit scaled or unscaled. The right reading is the nearest that the data keep to.
        readings = [] if limit is None else [sign * limit, sign * (limit * sampled.factor + origin)]
        kept_to = [one for one in readings if not edges or one >= edges[0] - abs(sampled.factor) / 2]
        if kept_to:
            values[clipped] = sign * min(kept_to)
        elif edges:
            values[_peaks(clipped, is_measured)] = sign * edges[0]
    return values


def _peaks(clipped: Bools, is_measured: Bools) -> Bools:
    """The runs of clipped samples that touch only measured ones. With no limit, the rest stay missing."""
    run = np.cumsum(~clipped)
    lost = np.pad(~clipped & ~is_measured, 1)
    return clipped & ~np.isin(run, run[clipped & (lost[:-2] | lost[2:])])


def _timing(sampled: _SampledData, count: int, limits: Limits) -> tuple[float, float]:
    """The rate in Hz, and the first sample's offset in seconds."""
    step, first = sampled.period if sampled.interval is None else sampled.interval, 0.0
    unit_of_time = (
        time_unit(sampled.interval_unit) if sampled.period is None or sampled.interval_unit else "ms"
    )
    if step is None and sampled.offsets is not None:
        step, first = _even_step(_numbers(words(sampled.offsets, limits), "offsets"), count)
    if step is None or unit_of_time is None or not 1e-9 < step < 1e12:
        raise InputError(
            "it needs a positive period in ms (R4), or interval with intervalUnit s, ms, us or ns (R5)"
        )
    return PER_SECOND[unit_of_time] / step, first / PER_SECOND[unit_of_time]


def _numbers(tokens: list[str], name: str) -> Floats:
    try:
        return np.array(tokens, dtype=np.float64)
    except ValueError:
        raise InputError(f"{name} must be numbers with spaces between them, or E, L or U") from None


def _even_step(offsets: Floats, count: int) -> tuple[float, float]:
    if len(offsets) != count or count < 2:
        raise InputError("offsets must give a time for each of two or more samples")
    step = float(offsets[-1] - offsets[0]) / (count - 1)
    if not np.abs(np.diff(offsets) - step).max() < step / 2:
        raise InputError("offsets are uneven; send evenly spaced samples", "unsupported_format")
    return float(f"{step:.9g}"), float(offsets[0])
