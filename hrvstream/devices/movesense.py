"""Movesense notifications as its mobile library gives them: /Meas/ECG/{rate} and /Meas/HR."""

import re

import numpy as np
from msgspec import Struct, field

from hrvstream.compiled.arrays import Floats
from hrvstream.devices.payloads import Decoded, Limits, Parser
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import EcgChunk, RrChunk
from hrvstream.units import MOVESENSE_UV_PER_COUNT

_ECG_PATH = re.compile(r"Meas/ECG/(\d{1,5})(/mV)?", re.IGNORECASE)
_SERIAL = re.compile(r"([\w-]+)/Meas/", re.IGNORECASE)


class _Body(Struct, rename="pascal", kw_only=True):
    samples: list[float | None] | None = None
    timestamp: float | None = None
    rr_data: list[float] | None = field(name="rrData", default=None)


class _Notification(_Body, rename="pascal", kw_only=True):
    """A gateway may pass on the body alone."""

    body: _Body | None = None
    uri: str = ""


class MovesenseDecoder:
    """`Timestamp` is the first sample's, in ms since the sensor started."""

    def __init__(self, settings: FeedSettings, limits: Limits) -> None:
        self._parse: Parser[_Notification] = Parser(_Notification, limits)
        self._fs_hz, self._unit = settings.fs, settings.unit

    def __call__(self, topic: str, payload: bytes) -> list[Decoded]:
        message = self._parse(payload)
        body, uri = message.body or message, message.uri[:200]
        serial = _SERIAL.search(uri)
        device = serial[1] if serial else None
        if body.rr_data is not None:
            return [(device, RrChunk(body.rr_data))]
        path = _ECG_PATH.search(uri) or _ECG_PATH.search(topic)
        if path is None and re.search("Meas/(?!ECG|HR)", uri, re.IGNORECASE):
            return []  # Acceleration and the like
        if body.samples is None:
            raise InputError("the message has neither Samples nor rrData")
        fs_hz = float(path[1]) if path else self._fs_hz
        if fs_hz is None:
            raise InputError("no Uri gives the sampling rate; set fs for this feed", "unsupported_rate")
        t = None if body.timestamp is None else body.timestamp / 1e3
        samples = np.array(body.samples, dtype=np.float64)
        if self._is_in_mv(samples, path, topic):
            return [(device, EcgChunk(samples, fs_hz, unit="mV", t=t))]
        return [(device, EcgChunk(samples * MOVESENSE_UV_PER_COUNT, fs_hz, unit="uV", t=t))]

    def _is_in_mv(self, samples: Floats, path: re.Match[str] | None, topic: str) -> bool:
        """A body alone does not say which path it came from; but counts are whole numbers."""
        if path and path[2]:
            return True
        if self._unit is not None:
            return self._unit == "mV"
        return topic.lower().endswith("/mv") or bool((samples % 1 > 0).any())
