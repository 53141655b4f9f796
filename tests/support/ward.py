"""Many live devices and a watcher of their results, which are checked against an undisturbed `Monitor`.

with Ward(sources, 200, endpoint) as ward:
    ...                                      # disturb the service
    outcome = ward.finish()
"""

import asyncio
import itertools
import secrets
import threading
import time
from dataclasses import dataclass

import msgspec
import numpy as np

from hrvstream.addresses import BrokerUrl
from hrvstream.config import MqttSettings
from hrvstream.devices import encode
from hrvstream.lifetime import background
from hrvstream.monitor import Monitor
from hrvstream.net.mqtt import Endpoint, MqttLink
from hrvstream.net.outbox import Message, Outbox
from tests.support.brokers import DEADLINE_S, wait_for

ANYONE = "anyone"


def endpoint_of(broker):
    return Endpoint(BrokerUrl.parse(broker.url))


class Source:
    """One recording's messages, and for each event that they must give, the message that completes it."""

    def __init__(self, chunks, encode=encode, feed=None):
        """`feed` stands in for that of a new `Monitor` named ANYONE."""
        self.chunk_s = len(chunks[0].samples) / chunks[0].fs_hz
        self.payloads = [encode(chunk) for chunk in chunks]
        feed = feed or Monitor(ANYONE).feed
        self.events = {
            msgspec.json.encode(event): index for index, chunk in enumerate(chunks) for event in feed(chunk)
        }


@dataclass
class Outcome:
    messages: int
    """That the broker acknowledged."""
    expected: int
    lost: list
    wrong: list
    """Results that an undisturbed analysis does not give: a changed repeat, or a false `signal_lost`."""
    repeats: int
    """Of beats."""
    beats: np.ndarray
    """A row for each beat: when its message was sent, and the delay until the beat first arrived."""

    def delays_s(self, since=0.0, until=np.inf):
        return self.beats[(self.beats[:, 0] >= since) & (self.beats[:, 0] < until), 1]


class Ward:
    """Devices publish to `endpoints` in turn as they fail. The watcher has a persistent session."""

    def __init__(self, sources, streams, *endpoints, watch_at=None, speed=1.0, name="bed", firsts=None):
        """`firsts` has the number of each stream's first message, where that is not 0."""
        self.names = [f"{name}-{index}" for index in range(streams)]
        self.sources = dict(zip(self.names, itertools.cycle(sources), strict=False))
        self.sent_at = {name: [] for name in self.names}
        self.received = []
        self.sending = streams
        """How many of the streams still send."""
        self._speed = speed
        self._firsts = dict(zip(self.names, firsts or [0] * streams, strict=True))
        self._stopped_at = None
        self._closing = False
        self._started = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        identity, settings = secrets.token_hex(4), MqttSettings()
        self._devices = MqttLink(
            endpoints[0],
            settings,
            f"devices-{identity}",
            Outbox(2**40),
            next_endpoint=itertools.cycle(endpoints).__next__,
            max_backoff_s=0.5,
        )
        # A few streams beside a large ward need not hear all of its results.
        topics = [f"hrvstream/v1/out/{name}/#" for name in (self.names if streams < 20 else "+")]
        self._watcher = MqttLink(
            watch_at or endpoints[0],
            settings,
            f"watcher-{identity}",
            Outbox(1),
            topics,
            on_message=lambda one: self.received.append((time.monotonic(), one.topic, one.payload)),
            persistent=True,
            max_backoff_s=0.5,
        )
        self._read = self._repeats = 0
        self._first_seen = {name: {} for name in self.names}

    def __enter__(self):
        self._thread.start()
        wait_for(lambda: self._started.is_set() or not self._thread.is_alive(), "the ward to connect")
        assert self._started.is_set()
        return self

    def __exit__(self, *exception):
        self._closing = True
        self._thread.join(DEADLINE_S)

    def until_current(self):
        """Wait until every stream has had a result of a message that was sent after this call."""
        since = {name: self._firsts[name] + len(self.sent_at[name]) for name in self.names[: self.sending]}

        def is_current(name):
            events = self.sources[name].events
            newest = next(reversed(self._first_seen[name]), None)
            return events.get(newest, -1) >= since[name]

        def all_are_current():
            self._sort()
            for name in [name for name in since if is_current(name)]:
                del since[name]
            return not since

        wait_for(all_are_current, "every stream to be monitored")

    def finish(self, patience_s=DEADLINE_S, signal_lost_s=10.0):
        """Stop the devices, and wait for the results of all that the broker has acknowledged."""
        self._stopped_at = time.monotonic()
        time.sleep(0.1)
        wait_for(lambda: not self._devices.pending, "the broker to acknowledge the last messages")
        missing = expected = [
            (name, payload, index - self._firsts[name])
            for name, source in self.sources.items()
            for payload, index in source.events.items()
            if 0 <= index - self._firsts[name] < len(self.sent_at[name])
        ]
        deadline = time.monotonic() + patience_s
        while missing and time.monotonic() < deadline:
            time.sleep(0.2)
            self._sort()
            missing = [one for one in missing if one[1] not in self._first_seen[one[0]]]
        silent_at = self._stopped_at + signal_lost_s - 2  # From here on, the devices really are silent.
        wrong = [
            (name, payload)
            for name, seen in self._first_seen.items()
            for payload, at in seen.items()
            if payload not in self.sources[name].events and at < silent_at
        ]
        beats = [
            (sent_at := self.sent_at[name][index], self._first_seen[name][payload] - sent_at)
            for name, payload, index in expected
            if payload.startswith(b'{"type":"beat"') and payload in self._first_seen[name]
        ]
        messages = sum(map(len, self.sent_at.values()))
        return Outcome(messages, len(expected), missing, wrong, self._repeats, np.array(beats).reshape(-1, 2))

    def _sort(self):
        fresh = self.received[self._read :]
        self._read += len(fresh)
        for at, topic, payload in fresh:
            name = topic.split("/")[3]
            if (seen := self._first_seen.get(name)) is not None:
                event = payload.replace(b'"%b"' % name.encode(), b'"%b"' % ANYONE.encode(), 1)
                self._repeats += event in seen and topic.endswith("/beat")
                seen.setdefault(event, at)

    async def _run(self):
        await self._watcher.connect()
        await self._devices.connect()
        async with background(self._watcher.run(), self._devices.run(), self._send()):
            self._started.set()
            while not self._closing:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        for link in (self._devices, self._watcher):
            await link.close(1)

    async def _send(self):
        """Each stream has its own instant within the period."""
        first = self.sources[self.names[0]]
        period_s, began = first.chunk_s / self._speed, time.monotonic()
        for turn in range(len(first.payloads) - max(self._firsts.values())):
            names = self.names[: self.sending]
            for place, name in enumerate(names):
                if (wait_s := began + (turn + place / len(names)) * period_s - time.monotonic()) > 0:
                    await asyncio.sleep(wait_s)
                if self._stopped_at:
                    return
                self.sent_at[name].append(time.monotonic())
                payload = self.sources[name].payloads[self._firsts[name] + turn]
                self._devices.outbox.put(Message(f"hrvstream/v1/in/{name}/ecg", payload))
