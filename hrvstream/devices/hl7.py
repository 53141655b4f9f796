"""HL7 v2 waveform messages as an integration engine publishes them: one or several, framed or not."""

from hrvstream.devices.payloads import Decoded, Limits, Remark, too_many
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.hl7.leads import describe_left_out
from hrvstream.hl7.messages import split_messages, time_zone
from hrvstream.hl7.waveforms import BedError, read_report

MAX_LINES = 200_000
_OTHER_COMPONENTS = 1000


class Hl7Decoder:
    def __init__(self, settings: FeedSettings, limits: Limits) -> None:
        self._zone = time_zone(settings.timezone)
        self._max_samples = limits.max_samples

    def __call__(self, _: str, payload: bytes) -> list[Decoded]:
        if payload.count(b"^") > self._max_samples + _OTHER_COMPONENTS:
            raise too_many(self._max_samples, "values")
        if max(payload.count(b"\r"), payload.count(b"\n")) > MAX_LINES:
            raise too_many(MAX_LINES, "segments")
        messages = split_messages(payload)
        if not messages:
            raise InputError("it is not HL7 v2: no segment begins with MSH|^~\\&")
        decoded: list[Decoded] = []
        for message in messages:
            try:
                report = read_report(message, self._zone)
            except BedError as error:
                decoded.append((error.report.stream, error))
                continue
            decoded += [(report.stream, chunk) for chunk in report.chunks]
            if report.left_out:
                decoded.append((report.stream, Remark("ignored_field", describe_left_out(report.left_out))))
        return decoded
