"""Gets a replicated log to take messages from `$MQTT_msgs` again, after a node has died.

A stream's new leader asks for its source at once. If the cluster's other elections are not over, nobody
answers, and the server waits 40 s before it asks again. Nothing is lost, but nobody is monitored either.
So the leader is asked to step down, which takes no election timeout, and its successor asks anew.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from hrvstream.runners.cluster.connection import TROUBLE, NatsConnection
from hrvstream.runners.cluster.log import nanoseconds

LOOK_S = 0.5
SILENT_S = 2.5  # An idle source sends a heartbeat each second.
SETTLE_S = 0.9  # For a new leader's request to be answered.
QUICK_TRIES, SLOW_RETRY_S = 10, 30.0  # If that many have not helped, the cause is another.

_log = logging.getLogger(__name__)


async def keep_flowing(connection: NatsConnection, stream: str, is_our_job: Callable[[], bool]) -> None:
    stalled_at, tries = None, 0
    while True:
        await asyncio.sleep(LOOK_S)
        with contextlib.suppress(*TROUBLE):
            if not (is_our_job() and _is_stalled(await connection.api(f"STREAM.INFO.{stream}"))):
                stalled_at, tries = None, 0
                continue
            stalled_at = stalled_at or time.monotonic()
            if time.monotonic() - stalled_at >= (SETTLE_S if tries < QUICK_TRIES else SLOW_RETRY_S):
                await connection.api(f"STREAM.LEADER.STEPDOWN.{stream}")
                _log.warning("%s was taking no messages, so its leader was asked to step down.", stream)
                stalled_at, tries = None, tries + 1


def _is_stalled(info: dict[str, Any]) -> bool:
    """A source's `active` is the time since it was last heard, or -1 for never."""
    return any(not 0 <= one["active"] < nanoseconds(SILENT_S) for one in info.get("sources") or ())
