"""Bluetooth's Heart Rate Measurement characteristic, 0x2A37."""

import numpy as np

from hrvstream.devices.notifications import NotificationDecoder
from hrvstream.devices.payloads import Limits
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import RrChunk

_WIDE_RATE, _CONTACT, _CONTACT_SUPPORTED, _ENERGY, _INTERVALS = (1 << bit for bit in range(5))
_MS_PER_TICK = 1000 / 1024


def heart_rate_decoder(settings: FeedSettings, limits: Limits) -> NotificationDecoder:
    return NotificationDecoder(settings, limits, read_heart_rate)


def read_heart_rate(packet: bytes) -> RrChunk:
    """The rate in the packet is an average, and is passed over: only the intervals are beats.

    A strap that sets no contact bits, like Polar's H10, shows that it is off the skin by a rate of 0.
    """
    flags = packet[0] if packet else 0
    if flags >= 2 * _INTERVALS:
        # In practice these are the first character of text, which must not be read as intervals.
        raise InputError("reserved flag bits are set; if the gateway sends text, set encoding or data_field")
    rate_end = 2 + bool(flags & _WIDE_RATE)
    start = rate_end + 2 * bool(flags & _ENERGY)
    if len(packet) < start or (flags & _INTERVALS and (len(packet) - start) % 2):
        raise InputError(
            f"a Heart Rate Measurement with flags {flags:#04x} cannot be {len(packet)} bytes long"
        )
    if not (flags & _CONTACT if flags & _CONTACT_SUPPORTED else any(packet[1:rate_end])):
        return RrChunk((), contact=False)
    return RrChunk(np.frombuffer(packet[start:] if flags & _INTERVALS else b"", "<u2") * _MS_PER_TICK)
