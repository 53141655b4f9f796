"""Polar straps: the Polar Sensor Logger app's messages, and the H10's raw ECG frames."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from hrvstream.devices.clocks import Stamped
from hrvstream.devices.notifications import NotificationDecoder
from hrvstream.devices.payloads import Decoded, Limits, Parser, ecg_ending_at
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_T_S, EcgChunk, RrChunk

POLAR_EPOCH_T = 946_684_800  # 2000-01-01T00:00:00Z
H10_FS_HZ = 130.0

_HEADER_BYTES = 10
_ECG_MEASUREMENT = _PLAIN_FRAME = 0


class _LoggerMessage(Struct, rename="camel"):
    device_id: Annotated[str, Meta(max_length=200)] | int | None = None
    time_stamp: float | None = None
    sensor_time_stamp: float | None = None
    sample_rate: float | None = None
    ecg: list[float | None] | None = None
    hr: float | None = None
    rr: list[float] | None = None


class SensorLoggerDecoder:
    """The strap's clock is steady but restarts at 2019; the phone's is right but jitters. Both are used."""

    def __init__(self, _: FeedSettings, limits: Limits) -> None:
        self._parse: Parser[_LoggerMessage] = Parser(_LoggerMessage, limits)

    def __call__(self, topic: str, payload: bytes) -> list[Decoded]:
        message = self._parse(payload)
        device = None if message.device_id is None else str(message.device_id)
        t = None if message.time_stamp is None else message.time_stamp / 1e3
        if message.ecg is not None:
            if message.sample_rate is None:
                raise InputError("the ECG message has no sampleRate")
            samples = np.array(message.ecg, dtype=np.float64)
            if message.sensor_time_stamp is None:
                return [(device, ecg_ending_at(t, samples, message.sample_rate, "uV"))]
            strap_t = POLAR_EPOCH_T + message.sensor_time_stamp / 1e9
            ecg = ecg_ending_at(strap_t, samples, message.sample_rate, "uV")
            return [(device, Stamped(ecg, t) if t is not None and abs(t) < 2 * MAX_T_S else ecg)]
        if message.hr is not None or message.rr is not None:
            rr = RrChunk(message.rr or (), t=t, contact=message.hr != 0)  # Off the skin, the rate is 0.
            return [(device, Stamped(rr, t) if message.rr and t is not None else rr)]
        if topic.endswith(("/ecg", "/hr")):
            raise InputError("the message has none of ecg, hr and rr")
        return []  # Acceleration and the like


def h10_frame_decoder(settings: FeedSettings, limits: Limits) -> NotificationDecoder:
    return NotificationDecoder(
        settings, limits, lambda frame: read_h10_frame(frame, settings.fs or H10_FS_HZ)
    )


def read_h10_frame(frame: bytes, fs_hz: float = H10_FS_HZ) -> EcgChunk | None:
    """A measurement type, the last sample's time in ns, a frame type, then 24-bit samples in µV."""
    if len(frame) < _HEADER_BYTES:
        raise InputError(f"a Polar frame has a {_HEADER_BYTES}-byte header, and this is {len(frame)} bytes")
    if frame[0] & 0x3F != _ECG_MEASUREMENT:
        return None  # The same characteristic carries acceleration.
    if frame[9] != _PLAIN_FRAME:
        raise InputError(
            f"Polar ECG frame type {frame[9]} is not the H10's, which is 0", "unsupported_format"
        )
    if (len(frame) - _HEADER_BYTES) % 3:
        raise InputError("the Polar frame ends in the middle of a sample")
    octets = np.frombuffer(frame, np.uint8, offset=_HEADER_BYTES).reshape(-1, 3)
    samples = octets[:, 2].view(np.int8) * 65536.0 + octets[:, :2] @ np.array([1.0, 256.0])
    t = POLAR_EPOCH_T + int.from_bytes(frame[1:9], "little") / 1e9
    return ecg_ending_at(t, samples, fs_hz, "uV")
