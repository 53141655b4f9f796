"""Taking a stream out of one `Engine` and carrying it on in another, wherever the bytes go meanwhile."""

import time
from dataclasses import dataclass

from hrvstream.engine.checkpoint import DAMAGED, Checkpoint, Waiting, unpack
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Arrival, Item
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.engine.stream import Stream
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk, Monitor


@dataclass(slots=True)
class Tally:
    written: int = 0
    failed: int = 0
    damaged: int = 0


def capture(engine: Engine, name: str, with_waiting: bool = False) -> Checkpoint:
    """The stream as far as it has been analysed; and, if asked, the input that is still in its queue."""
    stream = engine.streams[name]
    items = engine.admission.decode_all(name) if with_waiting else engine.inbox.waiting(name)
    checkpoint = stream.save(time.time() - engine.clock())
    stream.unsaved = False
    if with_waiting:
        checkpoint.clocks = engine.admission.router.clocks.get(name)
        checkpoint.waiting = [
            Waiting.of(item.chunk, item.arrival.t, item.after_gap, item.begun)
            for item in items
            if isinstance(item.chunk, Chunk)
        ]
    elif items:
        checkpoint.lost_input = items[0].after_gap
    return checkpoint


def revive(engine: Engine, data: bytes) -> tuple[Stream, Checkpoint]:
    """A stream under the engine's own settings, ready for `adopt`. Raises `InputError`."""
    checkpoint = unpack(data, Checkpoint)
    monitor = Monitor.restore(checkpoint.monitor, engine.settings.monitor_for(checkpoint.stream))
    if monitor.stream != checkpoint.stream:
        raise InputError("its parts are of different streams", DAMAGED)
    now = engine.clock()
    stream = Stream(monitor, RateLimit(engine.settings.limits, now), now)
    stream.restore(checkpoint, time.time() - now)
    checkpoint.monitor = b""
    return stream, checkpoint


def adopt(engine: Engine, stream: Stream, checkpoint: Checkpoint) -> None:
    engine.streams[stream.id] = stream
    engine.admission.router.clocks.put(stream.id, checkpoint.clocks)
    epoch_t = time.time() - engine.clock()
    for one in checkpoint.waiting:
        arrival = Arrival(one.arrived_t - epoch_t, one.arrived_t)
        engine.inbox.put(stream.id, Item(one.chunk(), arrival, one.after_gap, one.begun))
