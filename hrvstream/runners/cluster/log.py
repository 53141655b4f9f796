"""The JetStream streams that hold the input, and how messages get into them.

On one server the log listens to the devices' subjects. In a cluster that would lose acknowledged messages:
while the log elects a leader, MQTT publishes still succeed. So a replicated log takes them from
`$MQTT_msgs`, the stream whose write is the very thing that the server acknowledges.

What the server cannot partition by itself goes to a second stream, the intake, and a `Relay` moves it on:
the formats whose topics do not name the stream and, in a cluster, all that was sent at QoS 0.
"""

import logging
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import msgspec
from nats.js.errors import APIError, NotFoundError

from hrvstream.config import Settings
from hrvstream.devices import FeedSettings
from hrvstream.devices.topics import STREAM, covers
from hrvstream.engine.commands import Command
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.net.topics import Topics
from hrvstream.runners.cluster.connection import NatsConnection
from hrvstream.runners.cluster.subjects import partition_of, subject_of, subjects_matching, topic_of

ACKNOWLEDGED = "$MQTT.msgs."
NOTICE = "notice"
"""After the partition's number, this alone. A device's message has its stream id and more there."""
DECODED = "Hrvstream-Decoded"
"""The header of a native message that a relay made from another format."""
COMMAND = "Hrvstream-Command"
"""The header of a notice that is a `Command`. No MQTT client can set a header, so no device can forge one."""
INTAKE_SHARE = 4  # The intake may take a quarter as much disk as the log.
LAYOUT = "1"

_NO_ROOM, _OVERLAP = 10047, 10065
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Usage:
    size_bytes: int
    limit_bytes: int
    age_s: float
    first_position: int
    last_position: int
    created_t: float


class Log:
    def __init__(self, connection: NatsConnection, prefix: str, config: dict[str, Any]) -> None:
        """`config` is the stream's, as the server has it."""
        if config["metadata"].get("layout") != LAYOUT:
            raise InputError(f"the log {config['name']} is from a newer hrvstream; upgrade", "newer_state")
        self.connection = connection
        self.name: str = config["name"]
        self.partitions = int(config["metadata"]["partitions"])
        self.replicas: int = config["num_replicas"]
        self.is_sourced = bool(config.get("sources"))
        self.intake: str | None = None
        self.input_subject = f"{subject_of(Topics(prefix).root)}.in"

    @classmethod
    async def find(cls, connection: NatsConnection, prefix: str) -> Self | None:
        try:
            info = await connection.api(f"STREAM.INFO.{connection.name}-log")
        except NotFoundError:
            return None
        return cls(connection, prefix, info["config"])

    @classmethod
    async def set_up(cls, connection: NatsConnection, settings: Settings) -> Self:
        """Make the streams, or bring their retention and feeds up to date."""
        wanted, relayed = settings.cluster, _relayed(settings)
        log = await cls.find(connection, settings.prefix)
        if log is None:
            config = {
                "name": f"{connection.name}-log",
                "num_replicas": wanted.replicas or (3 if connection.is_clustered else 1),
                "metadata": {"layout": LAYOUT, "partitions": str(wanted.partitions)},
                "sources": connection.is_clustered,
            }
            await _apply(connection, "CREATE", cls(connection, settings.prefix, config)._config(settings))
            log = await cls.find(connection, settings.prefix)
            if log is None:
                raise TimeoutError
        else:
            await _apply(connection, "UPDATE", log._config(settings))
        if log.partitions != wanted.partitions:
            _log.warning("The log has %d partitions; cluster.partitions cannot change that.", log.partitions)
        if relayed or log.is_sourced:
            log.intake = f"{connection.name}-intake"
            config = log._intake_config(settings, relayed)
            try:
                await _apply(connection, "UPDATE", config)
            except NotFoundError:
                await _apply(connection, "CREATE", config)
        return log

    def subject(self, partition: int | str, rest: str) -> str:
        return f"{self.connection.root}.log.{partition}.{rest}"

    def intake_subject(self, partition: int | str, rest: str) -> str:
        return f"{self.connection.root}.intake.{partition}.{rest}"

    def notice_topic(self, partition: int) -> str:
        """Workers write by MQTT, as devices do, so that a notice never overtakes acknowledged data."""
        if self.is_sourced:
            return topic_of(f"{self.connection.root}.{NOTICE}.{partition}")
        return topic_of(self.subject(partition, NOTICE))

    async def append(self, command: Command) -> None:
        """Trying again is safe: the server drops a repeat by its id."""
        subject = self.subject(partition_of(command.stream, self.partitions), NOTICE)
        headers = {COMMAND: "1", "Nats-Msg-Id": command.id}
        await self.connection.jetstream.publish(subject, msgspec.json.encode(command), headers=headers)

    async def usage(self) -> Usage:
        info = await self.connection.api(f"STREAM.INFO.{self.name}")
        state = info["state"]
        age_s = unix_t(info["ts"]) - unix_t(state["first_ts"]) if state["messages"] else 0.0
        limit_bytes, created_t = info["config"]["max_bytes"], unix_t(info["created"])
        return Usage(state["bytes"], limit_bytes, age_s, state["first_seq"], state["last_seq"], created_t)

    def _config(self, settings: Settings) -> dict[str, Any]:
        devices = f"{self.input_subject}.*.>"
        partitioned = self.subject(f"{{{{partition({self.partitions},1)}}}}", "{{wildcard(1)}}.>")
        config: dict[str, Any] = {
            "name": self.name,
            "subjects": [self.subject("*", ">")],
            "num_replicas": self.replicas,
            "max_age": nanoseconds(settings.cluster.retention_s),
            "max_bytes": settings.cluster.retention_bytes,
            "discard": "old",
            "metadata": {"layout": LAYOUT, "partitions": str(self.partitions)},
        }
        if self.is_sourced:
            notices = f"{ACKNOWLEDGED}{self.connection.root}.{NOTICE}.*"
            transforms = [
                {"src": ACKNOWLEDGED + devices, "dest": partitioned},
                {"src": notices, "dest": self.subject("{{wildcard(1)}}", NOTICE)},
            ]
            config["sources"] = [{"name": "$MQTT_msgs", "subject_transforms": transforms}]
        else:
            config["subjects"].append(devices)
            config["subject_transform"] = {"src": devices, "dest": partitioned}
        return config

    def _intake_config(self, settings: Settings, feeds: list[FeedSettings]) -> dict[str, Any]:
        filters = _widest([subject for feed in feeds for subject in subjects_matching(feed.topic)])
        wanted = settings.cluster
        config: dict[str, Any] = {
            "name": self.intake,
            "subjects": filters + [f"{self.input_subject}.*.>"] * self.is_sourced,
            "subject_transform": {
                "src": ">",
                "dest": self.intake_subject(f"{{{{partition({self.partitions})}}}}", ">"),
            },
            "num_replicas": self.replicas,
            "max_age": nanoseconds(min(wanted.retention_s, wanted.max_catch_up_s + settings.checkpoint_s)),
            "max_bytes": wanted.retention_bytes // INTAKE_SHARE,
            "discard": "old",
            "no_ack": True,
        }
        if self.is_sourced and filters:
            config["sources"] = [{"name": "$MQTT_msgs", "filter_subject": ACKNOWLEDGED + f} for f in filters]
        return config


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


def unix_t(rfc3339: str) -> float:
    return datetime.fromisoformat(rfc3339).timestamp()


def _widest(subjects: list[str]) -> list[str]:
    """Those that no other one covers."""

    def as_filter(subject: str) -> str:
        return "/".join({"*": "+", ">": "#"}.get(token, token) for token in subject.split("."))

    unique = list(dict.fromkeys(subjects))
    return [
        one
        for one in unique
        if not any(
            other != one and other.count(".") <= one.count(".") and covers(as_filter(other), as_filter(one))
            for other in unique
        )
    ]


def _relayed(settings: Settings) -> list[FeedSettings]:
    """The feeds whose messages do not reach the log by themselves."""
    inside = f"{Topics(settings.prefix).root}/in/"
    for feed in settings.feeds:
        if feed.topic.startswith(inside) and not feed.topic.startswith(f"{inside}{STREAM}/"):
            raise InputError(
                f"on NATS, a feed under {inside} must go on with {STREAM}/, which {feed.topic!r} does not",
                "bad_setting",
            )
    return [feed for feed in settings.feeds if not feed.topic.startswith(inside)]


async def _apply(connection: NatsConnection, verb: str, config: dict[str, Any]) -> None:
    try:
        await connection.api(f"STREAM.{verb}.{config['name']}", config)
    except APIError as error:
        if error.err_code == _NO_ROOM:
            raise HrvstreamError("NATS has no room for the log: lower cluster.retention_bytes") from None
        if error.err_code == _OVERLAP or "overlap" in (error.description or ""):
            raise InputError(
                f"NATS cannot keep {config['name']}: {error.description}. Start each feed's topic with a "
                "level of its own, or use another broker with --broker",
                "bad_setting",
            ) from None
        raise
