"""Bounds `$MQTT_msgs`, where NATS keeps each message until every persistent MQTT session has had it.

One subscriber that never comes back would make it grow for ever. The server has no setting for its size, so
it is set through JetStream. `mqtt.consumer_inactive_threshold` is no remedy: a subscriber that returns after
that time is connected, and is never sent another message.
"""

import contextlib
import logging
from typing import Any, NamedTuple

from nats.js.errors import APIError

from hrvstream.config import ClusterSettings
from hrvstream.lifetime import doze
from hrvstream.runners.cluster.connection import TROUBLE, NatsConnection
from hrvstream.runners.cluster.log import nanoseconds

STREAM = "$MQTT_msgs"
SHARE = 4  # It may take a quarter as much disk as the log.
LOOK_S = 2.0
_OURS = "hrvstream-limits"

_log = logging.getLogger(__name__)


class Usage(NamedTuple):
    size_bytes: int
    limit_bytes: int
    """0 for none."""


class SubscriberQueue:
    def __init__(self, connection: NatsConnection, settings: ClusterSettings) -> None:
        self.usage: Usage | None = None
        self._connection = connection
        self._settings = settings

    async def run(self, replace_limits: bool = True) -> None:
        """Limits that somebody else has set stay. `replace_limits` says whether an earlier worker's go."""
        has_tried = False
        while True:
            with contextlib.suppress(*TROUBLE):  # The stream is made for the server's first MQTT client.
                info = await self._connection.api(f"STREAM.INFO.{STREAM}")
                config = info["config"]
                self.usage = Usage(info["state"]["bytes"], max(0, config["max_bytes"]))
                is_unbounded = config["max_bytes"] < 0 and not config["max_age"]
                if is_unbounded or (replace_limits and not has_tried and _OURS in config.get("metadata", {})):
                    await self._bound(config, say_why_not=not has_tried)
                has_tried = True
            await doze(LOOK_S)

    async def _bound(self, config: dict[str, Any], say_why_not: bool) -> None:
        age_ns = nanoseconds(self._settings.retention_s)
        # The largest message must still fit.
        size_bytes = max(self._settings.retention_bytes // SHARE, 2 * self._connection.client.max_payload)
        limits = {
            "max_age": age_ns,
            "max_bytes": size_bytes,
            "duplicate_window": min(age_ns, config["duplicate_window"]),
            "metadata": config.get("metadata", {}) | {_OURS: "1"},
        }
        try:
            await self._connection.api(f"STREAM.UPDATE.{STREAM}", config | limits)
        except APIError as error:
            if say_why_not:
                _log.warning("%s cannot be bounded, and may fill the disk: %s.", STREAM, error.description)
