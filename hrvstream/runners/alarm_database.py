"""The alarm log in a data folder, as one SQLite file."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from hrvstream.engine.alarm_log.store import INDEXED, REMEMBER_REMOVED_S, Receiver, StoreError
from hrvstream.lifetime import forever
from hrvstream.net import tls
from hrvstream.runners.data_dir import DataDir

VERSION = 1
LOADED_AT_ONCE = 500
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, removed_t REAL, value BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS removals ON records (removed_t) WHERE removed_t IS NOT NULL;
PRAGMA user_version = {VERSION};
COMMIT;
"""

_T = TypeVar("_T")


class AlarmDatabase:
    """An `alarm_log.store.AlarmStore`. Its one thread does all that waits for the disk."""

    max_value_bytes = 2**29

    def __init__(self, folder: DataDir) -> None:
        self._folder = folder
        self._path = folder.root / "alarms" / "log.sqlite"
        self._connection: sqlite3.Connection | None = None
        self._thread = ThreadPoolExecutor(1)

    async def load(self, receive: Receiver) -> None:
        def read(database: sqlite3.Connection) -> list[tuple[str, bytes]]:
            query = "SELECT key, value FROM records WHERE key GLOB ? ORDER BY rowid"
            return [row for kind in INDEXED for row in database.execute(query, [f"{kind}*"])]

        for number, (key, value) in enumerate(await self._run(read), 1):
            receive(key, value)
            if number % LOADED_AT_ONCE == 0:
                await asyncio.sleep(0)

    async def follow(self) -> None:
        await forever()

    async def write(self, values: Mapping[str, bytes]) -> None:
        def write(database: sqlite3.Connection) -> None:
            t = time.time()
            rows = [(key, None if value else t, value) for key, value in values.items()]
            with database:
                database.execute("DELETE FROM records WHERE removed_t < ?", [t - REMEMBER_REMOVED_S])
                database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", rows)

        await self._run(write)

    async def read(self, key: str) -> bytes:
        query = "SELECT value FROM records WHERE key = ?"
        row = await self._run(lambda database: database.execute(query, [key]).fetchone())
        return bytes(row[0]) if row else b""

    def close(self) -> None:
        self._thread.submit(self._disconnect)
        self._thread.shutdown(wait=False)

    async def _run(self, job: Callable[[sqlite3.Connection], _T]) -> _T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._attempt, job)
        except (sqlite3.Error, OSError) as error:
            problem = tls.describe(error) if isinstance(error, OSError) else error
            raise StoreError(f"{self._path} cannot be used ({problem})") from None

    def _attempt(self, job: Callable[[sqlite3.Connection], _T]) -> _T:
        try:
            return job(self._connection or self._connect())
        except sqlite3.Error as error:
            self._disconnect()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _DAMAGE:
                raise
            self._folder.set_aside(self._path, error)
        return job(self._connect())

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(mode=0o700, exist_ok=True)
        self._path.touch(mode=0o600)
        database = self._connection = sqlite3.connect(self._path)
        version = database.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            self._disconnect()
            raise StoreError(f"{self._path} is from a newer hrvstream")
        if version < VERSION:
            database.executescript(_SCHEMA)
        database.execute("PRAGMA secure_delete = ON")  # What is deleted is patient data.
        return database

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
