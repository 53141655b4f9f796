"""A stream's input as the log on NATS holds it, to be sent again under another id."""

import asyncio
import math
from datetime import UTC, datetime

from nats.aio.msg import Msg

from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import background
from hrvstream.runners.cluster.connection import TROUBLE, NatsConnection
from hrvstream.runners.cluster.log import Log
from hrvstream.runners.cluster.reader import PATIENCE_S, Reader
from hrvstream.runners.cluster.subjects import topic_of
from hrvstream.simulate.player import Outgoing

STALL_S = 4 * PATIENCE_S


def parse_moment(text: str) -> float:
    """Unix seconds, or ISO 8601, which is in local time if it names no zone."""
    try:
        t = float(text) if ":" not in text and "-" not in text else datetime.fromisoformat(text).timestamp()
        datetime.fromtimestamp(t, UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{text!r} is neither Unix seconds nor a time like 2026-03-01T14:30") from None
    return t


def write_moment(t: float) -> str:
    return datetime.fromtimestamp(t, UTC).astimezone().isoformat(timespec="seconds")


async def read_stored(
    connection: NatsConnection, prefix: str, stream: str, name: str, since_t: float | None, duration_s: float
) -> tuple[float, list[Outgoing]]:
    """When the first arrived, and the messages: unchanged, and spaced as they came by the server's clock."""
    try:
        log = await Log.find(connection, prefix)
    except TROUBLE:
        raise HrvstreamError("JetStream does not answer") from None
    if log is None:
        raise InputError(f"this NATS cluster has no log for the prefix {prefix!r}")
    messages: list[Outgoing] = []
    first_t, done = math.inf, asyncio.Event()

    def keep(leaf: str, message: Msg) -> None:
        nonlocal first_t
        first_t = min(first_t, reader.t)
        is_past = reader.t >= (first_t if since_t is None else since_t) + duration_s
        if not is_past:
            messages.append(Outgoing(reader.t - first_t, name, topic_of(leaf), message.data))
        if is_past or not reader.pending:
            reader.stop()
            done.set()

    reader = Reader(connection, log.name, log.subject("*", f"{stream}.>"), keep)
    if since_t is not None:
        reader.jump(since_t)
    loop = asyncio.get_running_loop()
    async with background(reader.run()):
        position, moved_at = 0, loop.time()
        while not done.is_set() and reader.pending != 0:
            await asyncio.sleep(0.02)
            if reader.position != position:
                position, moved_at = reader.position, loop.time()
            elif loop.time() - moved_at > STALL_S:
                raise HrvstreamError("the log has stopped answering")
    if not messages and first_t < math.inf:
        raise InputError(
            f"the log holds nothing of {stream} in that time; the next is at {write_moment(first_t)}"
        )
    if not messages:
        raise InputError(f"the log holds nothing of {stream}{' since then' if since_t is not None else ''}")
    return first_t, messages
