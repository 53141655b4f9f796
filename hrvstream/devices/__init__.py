"""Message payloads as chunks. A `Router` picks the decoder by topic; each format is one module."""

from hrvstream.devices.native import encode, native_topic
from hrvstream.devices.payloads import Limits, Remark
from hrvstream.devices.router import Part, Refusal, Router
from hrvstream.devices.settings import FeedSettings

__all__ = ["FeedSettings", "Limits", "Part", "Refusal", "Remark", "Router", "encode", "native_topic"]
