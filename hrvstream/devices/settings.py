"""One `[[feeds]]` table of the configuration file. docs/guides/devices.md describes each field."""

import math
from typing import Literal

from msgspec import Struct

from hrvstream.devices.payloads import known_unit
from hrvstream.devices.topics import STREAM, TopicPattern
from hrvstream.errors import InputError
from hrvstream.hl7.lead_codes import LeadCodes
from hrvstream.hl7.messages import time_zone
from hrvstream.monitor.chunks import MAX_FS_HZ, MIN_FS_HZ, EcgChunk, check_stream_id
from hrvstream.units import TimeUnit

Format = Literal[
    "native", "polar-sensor-logger", "ble-heart-rate", "polar-h10-ecg", "movesense", "fhir", "hl7", "json"
]

_COMMON = ("format", "topic", "stream", "stream_field", "clock")
_OWN_FIELDS: dict[Format, tuple[str, ...]] = {
    "native": (),
    "polar-sensor-logger": (),
    "ble-heart-rate": ("data_field", "encoding"),
    "polar-h10-ecg": ("data_field", "encoding", "fs"),
    "movesense": ("fs", "unit"),
    "fhir": ("code",),
    "hl7": ("timezone", "lead_codes", "main_facility"),
    "json": (
        *("samples_field", "lead_field", "fs", "fs_field", "unit", "scale", "rr_field", "rr_unit"),
        *("time_field", "time_unit", "time_of", "seq_field"),
    ),
}
_NAME_THEIR_DEVICE = ("polar-sensor-logger", "movesense", "fhir", "hl7")


class FeedSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Binds a format to a topic pattern.

    The stream id is `stream`, or the topic's `{stream}` level, or the payload's `stream_field`.
    With none of these, it is the id that the format itself carries.
    """

    format: Format
    topic: str
    stream: str | None = None
    stream_field: str | None = None
    clock: Literal["device", "arrival"] = "device"

    data_field: str | None = None
    encoding: Literal["hex", "base64"] | None = None
    code: str | None = None
    timezone: str | None = None
    lead_codes: dict[str, str] | None = None
    main_facility: str | None = None

    samples_field: str | dict[str, str] | None = None
    lead_field: str | None = None
    fs: float | None = None
    fs_field: str | None = None
    unit: str | None = None
    scale: float | None = None
    rr_field: str | None = None
    rr_unit: TimeUnit | None = None
    time_field: str | None = None
    time_unit: TimeUnit | None = None
    time_of: Literal["first", "last"] | None = None
    seq_field: str | None = None

    def __post_init__(self) -> None:
        if self.format not in _OWN_FIELDS:
            raise self._invalid(f"format must be one of {', '.join(_OWN_FIELDS)}")
        for name in self.__struct_fields__:
            if getattr(self, name) is not None and name not in _COMMON + _OWN_FIELDS[self.format]:
                raise self._invalid(f"{name} does not apply to the format {self.format}")
        ways = (
            TopicPattern(self.topic).names_stream
            + (self.stream is not None)
            + (self.stream_field is not None)
        )
        if ways > 1 or (ways == 0 and self.format not in _NAME_THEIR_DEVICE):
            raise self._invalid(
                f"give the stream id in one way: {STREAM} in the topic, stream, or stream_field"
            )
        if self.stream is not None:
            check_stream_id(self.stream)
        if self.fs is not None and not MIN_FS_HZ <= self.fs <= MAX_FS_HZ:
            raise self._invalid(f"fs must be from {MIN_FS_HZ:g} to {MAX_FS_HZ:g}")
        if self.format == "movesense" and self.unit not in (None, "mV", "adc"):
            raise self._invalid("unit must be mV, or adc for the sensor's counts")
        time_zone(self.timezone)
        LeadCodes(self.lead_codes)
        if self.format == "json":
            self._check_mapping()

    def _check_mapping(self) -> None:
        if self.samples_field is None and self.rr_field is None:
            raise self._invalid("set samples_field, rr_field or both")
        if self.samples_field is not None:
            if (self.fs is None) == (self.fs_field is None):
                raise self._invalid("samples_field needs either fs or fs_field")
            if self.unit is None:
                raise self._invalid("samples_field needs a unit: mV, uV, V or adc")
            known_unit(self.unit)
        if self.lead_field is not None and not isinstance(self.samples_field, str):
            raise self._invalid("lead_field needs one path as samples_field")
        if isinstance(self.samples_field, dict):
            try:
                EcgChunk(dict.fromkeys(self.samples_field, ()), MIN_FS_HZ)
            except InputError as error:
                raise self._invalid(f"samples_field: {error}") from None
        if self.scale is not None and not (math.isfinite(self.scale) and self.scale):
            raise self._invalid("scale must be a number other than 0")

    def _invalid(self, problem: str) -> InputError:
        return InputError(f"the feed on {self.topic!r}: {problem}", "bad_setting")
