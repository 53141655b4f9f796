"""A JetStream key-value bucket, with the few things that workers ask of one."""

from typing import Self

from nats.js.api import KeyValueConfig
from nats.js.errors import KeyNotFoundError, NotFoundError
from nats.js.kv import KeyValue

from hrvstream.runners.cluster.connection import NatsConnection


class Bucket:
    """A key that is absent has revision 0."""

    def __init__(self, connection: NatsConnection, name: str, store: KeyValue, ttl_s: float | None) -> None:
        self.ttl_s = ttl_s
        self.put = store.put
        self.swap = store.update
        """Write only if the key still has that revision, or raise `KeyWrongLastSequenceError`."""
        self._connection = connection
        self._store = store
        self._stream = f"KV_{name}"
        self._root = f"$KV.{name}."

    @classmethod
    async def open(
        cls, connection: NatsConnection, role: str, replicas: int, ttl_s: float | None = None
    ) -> Self:
        name, jetstream = f"{connection.name}-{role}", connection.jetstream
        try:
            store = await jetstream.key_value(name)
        except NotFoundError:
            # With direct reads, a replica that is behind could answer.
            config = KeyValueConfig(name, ttl=ttl_s, replicas=replicas, direct=False)
            store = await jetstream.create_key_value(config)
        return cls(connection, name, store, (await store.status()).ttl)

    async def get(self, key: str) -> tuple[bytes, int]:
        try:
            entry = await self._store.get(key)
        except KeyNotFoundError as error:
            return b"", (error.entry and error.entry.revision) or 0
        return entry.value or b"", entry.revision or 0

    async def keys(self, pattern: str) -> list[str]:
        """As the leader has them now. The client's own listing sets up a consumer each time."""
        info = await self._connection.api(
            f"STREAM.INFO.{self._stream}", {"subjects_filter": self._root + pattern}
        )
        if "cluster" in info and not info["cluster"].get("leader"):
            raise TimeoutError
        return sorted(subject.removeprefix(self._root) for subject in info["state"].get("subjects") or ())

    async def remove(self, key: str, revision: int | None = None) -> None:
        """Leaves no trace of the key. With `revision`, any later value stays."""
        before = None if revision is None else revision + 1
        await self._connection.jetstream.purge_stream(self._stream, before, self._root + key)
