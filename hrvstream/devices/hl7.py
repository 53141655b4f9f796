"""HL7 v2 waveform messages as an integration engine publishes them: one or several, framed or not."""

import logging
from collections.abc import Iterator

from hrvstream.devices.payloads import Decoded, Limits, Remark, too_many
from hrvstream.devices.settings import FeedSettings
from hrvstream.devices.topics import TopicPattern
from hrvstream.errors import InputError
from hrvstream.hl7.claims import Claims
from hrvstream.hl7.lead_codes import LeadCodes
from hrvstream.hl7.leads import describe_left_out
from hrvstream.hl7.messages import split_messages, time_zone
from hrvstream.hl7.passed_over import PassedOverLog
from hrvstream.hl7.stream_ids import stream_id_from
from hrvstream.hl7.waveforms import BedError, BedReport, read_report

MAX_LINES = 200_000
_OTHER_COMPONENTS = 1000
_NAME_A_LEAD = 'name its lead in the feed, as in lead_codes = {{ "{}" = "II" }}'
_MIXED = "two monitors send to this stream, and may be on two patients; let the format name the streams"
_REMEDY = "set the feed's main_facility, or give the beds different names"

_log = logging.getLogger(__name__)


class Hl7Decoder:
    def __init__(self, settings: FeedSettings, limits: Limits) -> None:
        self._zone = time_zone(settings.timezone)
        self._codes = LeadCodes(settings.lead_codes)
        self._max_samples = limits.max_samples
        self._stream, self._pattern = settings.stream, TopicPattern(settings.topic)
        self._claims = Claims(settings.main_facility, remedy=_REMEDY)
        self._passed_over = PassedOverLog(_log, _NAME_A_LEAD)

    def __call__(self, topic: str, payload: bytes, arrived_t: float) -> list[Decoded]:
        """`arrived_t` tells whether a monitor has fallen silent, and so whose a bed's id is."""
        if payload.count(b"^") > self._max_samples + _OTHER_COMPONENTS:
            raise too_many(self._max_samples, "values")
        if max(payload.count(b"\r"), payload.count(b"\n")) > MAX_LINES:
            raise too_many(MAX_LINES, "segments")
        messages = split_messages(payload)
        if not messages:
            raise InputError("it is not HL7 v2: no segment begins with MSH|^~\\&")
        match = self._pattern.match(topic) if self._pattern.names_stream else None
        fixed = match["stream"] if match else self._stream
        decoded: list[Decoded] = []
        for message in messages:
            try:
                report = read_report(message, self._zone, codes=self._codes)
            except BedError as error:
                decoded.append((self._last_stream(error.report), error))
            else:
                decoded += self._parts(report, fixed, arrived_t)
        return decoded

    def _parts(self, report: BedReport, fixed: str | None, arrived_t: float) -> Iterator[Decoded]:
        """`fixed` is the id that the feed's settings give. Senders that share it cannot be kept apart."""
        stream, name = self._last_stream(report), stream_id_from(fixed) if fixed else report.stream
        if name and report.chunks:
            granted = self._claims.grant(name, report, arrived_t)
            stream = stream if fixed else granted.stream
            if granted.clash:
                yield stream, Remark("shared_stream", _MIXED if fixed else granted.clash)
            if granted.clash and granted.rival and not fixed:
                yield granted.rival, Remark("shared_stream", granted.clash)
        yield from ((stream, chunk) for chunk in report.chunks)
        unknown = dict.fromkeys(one for one in report.passed_over if name and one.why == "unknown")
        self._passed_over.name((one for one in report.passed_over if one not in unknown), "an HL7 feed")
        left_out = [describe_left_out(report.left_out)] if report.left_out else []
        for sentence in (*left_out, *report.doubts, *(one.describe(_NAME_A_LEAD) for one in unknown)):
            yield stream, Remark("ignored_field", sentence)

    def _last_stream(self, report: BedReport) -> str | None:
        return report.stream and self._claims.last_granted(report.stream, report)
